"""The Markov chain of one queue, built from the states of its servers. docs/stations.md describes it."""
