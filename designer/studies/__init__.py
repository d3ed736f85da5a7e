"""The tabs for sweeps, sizing, and before and after."""
