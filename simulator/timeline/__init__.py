"""Simulates a model with a timeline, period after period. Start reading at `run`."""
