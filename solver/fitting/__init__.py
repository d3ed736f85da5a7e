"""Distributions and arrival processes fitted to measured durations."""
