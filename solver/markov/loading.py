"""Loads the kernels from the cache, or compiles them, so that a result's `seconds` does not count that."""

from functools import cache

import numpy as np

from queuecraft.solver.markov import kernels


@cache
def load_kernels() -> None:
    band, pivots, ones = np.ones((1, 1)), np.ones(1), np.ones(1)
    kernels.eliminate(band, 0, ones, pivots)
    kernels.balance(band, 0, pivots, ones, np.zeros(1))
    kernels.substitute_left(band, 0, pivots, ones)
    kernels.substitute_right(band, 0, pivots, ones)
    starts, no_entries = np.zeros(2, np.int32), np.zeros(0, np.int32)
    kernels.relax(starts, no_entries, ones, ones, ones, ones)
    kernels.pair_up(starts, no_entries, ones, ones, 0.0, np.zeros(1, np.int32))
