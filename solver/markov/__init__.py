"""The mathematics of finite Markov chains.

A chain is given by `rates`, the off-diagonal part of its generator. The diagonal is always summed from it,
never subtracted, which keeps small probabilities accurate.
"""
