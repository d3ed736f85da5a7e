"""Readers of the tables that users bring: measured times, and the matrices of Markov chains."""
