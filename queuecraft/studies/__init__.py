"""Studies of a model: sweeps, sizing, and before and after. Internal: import from `queuecraft`."""
