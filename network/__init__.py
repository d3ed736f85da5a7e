"""The model, its validation, measures and results. Internal: import from `queuecraft`."""
