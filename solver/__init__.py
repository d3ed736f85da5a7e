"""Analytical methods. Internal: import from `queuecraft`."""
