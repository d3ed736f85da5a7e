"""Dense chains by block elimination. Nothing is subtracted, so every entry has a small relative error."""

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array


def sums_by(groups: NDArray, values: Array, size: int = 0) -> Array:
    """The sum of the values in each group, for at least `size` groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)


def fundamental_matrix(rates: Array, exits: Array) -> Array:
    """The mean time in state j, from state i, until the chain takes an exit.

    This is the inverse of diag(rates 1 + exits) - rates. The diagonal of `rates` is ignored.
    """
    size = len(exits)
    if size == 1:
        return 1 / exits[:, None]
    head, tail = slice(size // 2), slice(size // 2, size)
    within = fundamental_matrix(rates[head, head], exits[head] + rates[head, tail].sum(axis=1))
    onward, back = within @ rates[head, tail], rates[tail, head] @ within
    times = np.empty((size, size))
    times[tail, tail] = fundamental_matrix(
        rates[tail, tail] + rates[tail, head] @ onward, exits[tail] + back @ exits[head]
    )
    times[head, tail] = onward @ times[tail, tail]
    times[tail, head] = times[tail, tail] @ back
    times[head, head] = within + onward @ times[tail, head]
    return times


def passage_matrix(rates: Array, clock: Array) -> Array:
    """Mean first passage times of an irreducible chain in which time runs at `clock[i]` in state i.

    Each half of the states is solved as the chain watched in that half only, so the cost is cubic.
    """
    size = len(clock)
    times = np.zeros((size, size))
    halves = slice(size // 2), slice(size // 2, size)
    for kept, hidden in (halves, halves[::-1]) if size > 1 else ():
        within = fundamental_matrix(rates[hidden, hidden], rates[hidden, kept].sum(axis=1))
        entry, delay = within @ rates[hidden, kept], within @ clock[hidden]
        times[kept, kept] = passage_matrix(
            rates[kept, kept] + rates[kept, hidden] @ entry, clock[kept] + rates[kept, hidden] @ delay
        )
        times[hidden, kept] = delay[:, None] + entry @ times[kept, kept]
    return times
