"""Regions, by splitting a network at their borders. docs/regions.md gives the method."""
