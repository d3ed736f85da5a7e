"""Percentiles, service levels and times from end to end, for the solution of any method."""
