"""Discrete-event simulation. Internal: import from `queuecraft`."""
