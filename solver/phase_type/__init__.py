"""Phase-type queues, solved exactly: one with Markovian arrivals, or two in a `cycle`."""
