"""Streams by the cumulants of their counts at every time scale, and what one queue does to them."""
