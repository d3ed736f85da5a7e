"""One queue with Markovian arrivals and phase-type service, solved exactly."""
