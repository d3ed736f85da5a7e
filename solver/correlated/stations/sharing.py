"""What weights do to the waits of the classes that share a queue's servers."""

import numpy as np

from queuecraft.network.distributions import Array

_ROUNDS = 60


def weighted_waits(loads: Array, times: Array, weights: Array, by_class: bool) -> Array:
    """By class: the wait over that under equal sharing, at one server with these loads.

    Where the classes share, and not the jobs, a class's weight is divided among the jobs that it has on
    average while it is present. The two are found together.
    """
    times, load, each = np.maximum(times, 1e-9 * times.max()), loads.sum(), weights
    for _ in range(_ROUNDS if by_class else 1):
        slowdowns = _slowdowns(loads, times, each)
        each = np.sqrt(each * weights / (1 + loads * slowdowns))
    return np.asarray(np.maximum(slowdowns - 1, 0.0) * (1 - load) / load)


def _slowdowns(loads: Array, times: Array, weights: Array) -> Array:
    """Response over service, exact for exponential times (Fayolle, Mitrani and Iasnogorodski 1980)."""
    paces = weights / times
    pairs = loads * paces / np.add.outer(paces, paces)
    matrix = np.diag(1 - pairs.sum(axis=1)) - pairs * times / times[:, None]
    return np.linalg.solve(matrix, np.ones(len(loads)))
