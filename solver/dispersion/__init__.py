"""Traffic described by its variability at every time scale, for the method `correlated`."""
