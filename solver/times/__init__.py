"""Laws of waits and response times, and the arithmetic on them. Nothing here knows a network."""
