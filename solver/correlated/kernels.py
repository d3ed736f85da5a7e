"""Compiled loops for the twin of a closed network and for the chains of blocking."""

import numpy as np

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.traffic import Rows


@kernel()
def log_convolution(first: Array, second: Array, start: int, stop: int) -> Array:
    """The terms `start` to `stop` - 1 of the convolution of two sequences. All are logarithms."""
    result = np.full(stop - start, -np.inf)
    for n in range(start, stop):
        low, high, largest, total = max(0, n - len(second) + 1), min(n + 1, len(first)), -np.inf, 0.0
        for k in range(low, high):
            largest = max(largest, first[k] + second[n - k])
        for k in range(low, high):
            gap = first[k] + second[n - k] - largest
            if gap > -36.0:
                total += np.exp(gap)
        if total > 0:
            result[n - start] = largest + np.log(total)
    return result


@kernel(fastmath=True)
def gauss_seidel(
    chances: Array,
    starts: Rows,
    origins: Rows,
    slots: Rows,
    weights: Array,
    table: Array,
    sweeps: int,
) -> None:
    """Moves `chances` towards a chain's stationary vector, forwards and backwards in turn.

    The transitions into state s are those from `starts[s]` on. Each has the rate weight × table[slot].
    """
    count = len(chances)
    # Unsigned indices spare the check for negative ones, which takes as long as the sums.
    rates, stays, sources = np.empty(len(origins)), np.full(count, 1e-300), origins.astype(np.uint32)
    for t in range(len(origins)):
        rates[t] = weights[t] * table[slots[t]]
        stays[sources[t]] += rates[t]
    for state in range(count):
        stays[state] = 1 / stays[state]
    for sweep in range(sweeps):
        for step in range(count):
            end, inflow = np.uint32(count - 1 - step if sweep % 2 else step), 0.0
            for t in range(np.uint32(starts[end]), np.uint32(starts[end + 1])):
                inflow += chances[sources[t]] * rates[t]
            chances[end] = min(max(inflow * stays[end], 1e-150), 1e50)
