"""A model's diagram, for the canvas and the reports alike."""
