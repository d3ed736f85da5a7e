"""The method `timeline`: stations followed through a period. docs/timeline-method.md has its equations."""
