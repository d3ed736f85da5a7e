"""Open networks, taken apart into stations that exchange descriptions of their traffic."""
