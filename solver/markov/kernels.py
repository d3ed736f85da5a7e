"""The compiled loops. A band holds the rate from i to j at `band[i, j - i + lower]`."""

import math

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array

Indices = NDArray[np.int32]


@kernel()
def eliminate(band: Array, lower: int, exits: Array, pivots: Array) -> None:
    """Remove the states from the last to the first (Grassmann, Taksar and Heyman, 1985).

    Left of the diagonal remain jump probabilities; right of it, rates into the removed state.
    """
    upper = band.shape[1] - lower - 1
    for k in range(len(band) - 1, -1, -1):
        width = min(lower, k)
        while width > 0 and band[k, lower - width] == 0:
            width -= 1
        jumps = band[k, lower - width : lower]
        pivot = exits[k]
        for j in range(width):
            pivot += jumps[j]
        pivots[k] = pivot
        if pivot == 0:
            continue
        for j in range(width):
            jumps[j] /= pivot
        for gap in range(1, min(upper, k) + 1):
            rate = band[k - gap, lower + gap]
            if rate != 0:
                exits[k - gap] += rate * (exits[k] / pivot)
                row = band[k - gap, lower + gap - width : lower + gap]
                for j in range(width):
                    row[j] += rate * jumps[j]


@kernel()
def balance(band: Array, lower: int, pivots: Array, weights: Array, exponents: Array) -> None:
    """The stationary vector as weights × 2^exponents, since it may span more than a float's range."""
    upper = band.shape[1] - lower - 1
    weights[0] = 1.0
    for k in range(1, len(band)):
        first = max(0, k - upper)
        inflow = largest = 0.0
        for i in range(first, k):
            inflow += weights[i] * band[i, lower + k - i]
            largest = max(largest, weights[i])
        weights[k], exponents[k] = inflow / pivots[k], exponents[k - 1]
        largest = max(largest, weights[k])
        if not 1e-20 < largest < 1e20:
            shift = math.frexp(largest)[1]
            for i in range(first, k + 1):
                weights[i] = math.ldexp(weights[i], -shift)
                exponents[i] += shift


@kernel()
def substitute_left(band: Array, lower: int, pivots: Array, vector: Array) -> None:
    upper = band.shape[1] - lower - 1
    for k in range(len(band) - 1, 0, -1):
        for j in range(max(0, k - lower), k):
            vector[j] += vector[k] * band[k, lower + j - k]
    for k in range(len(band)):
        vector[k] /= pivots[k]
        for gap in range(1, min(upper, len(band) - 1 - k) + 1):
            vector[k + gap] += vector[k] * band[k, lower + gap]


@kernel()
def substitute_right(band: Array, lower: int, pivots: Array, vector: Array) -> None:
    upper = band.shape[1] - lower - 1
    for k in range(len(band) - 1, -1, -1):
        for gap in range(1, min(upper, len(band) - 1 - k) + 1):
            vector[k] += band[k, lower + gap] * vector[k + gap]
        vector[k] /= pivots[k]
    for k in range(1, len(band)):
        for j in range(max(0, k - lower), k):
            vector[k] += band[k, lower + j - k] * vector[j]


@kernel()
def relax(starts: Indices, origins: Indices, rates: Array, totals: Array, supply: Array, x: Array) -> None:
    """A Gauss-Seidel sweep each way on: outflow of x = inflow of x + supply."""
    size = len(x)
    for turn in range(2 * size):
        i = turn if turn < size else 2 * size - 1 - turn
        inflow = supply[i]
        # Unsigned indices spare numba its test for negative ones.
        for entry in range(np.uint32(starts[i]), np.uint32(starts[i + 1])):
            inflow += rates[entry] * x[np.uint32(origins[entry])]
        x[i] = inflow / totals[i]


@kernel()
def pair_up(
    starts: Indices, neighbours: Indices, flows: Array, bulk: Array, weakest: float, groups: Indices
) -> int:
    """Fill `groups` (all -1 so far) with pairs of strongly tied states, and return their number.

    A tie is the flow between two states relative to the `bulk` of each (Notay, 2012). A state whose good
    partners are all taken joins the best one's group.
    """
    count = 0
    for i in range(len(groups)):
        if groups[i] >= 0:
            continue
        free = taken = -1
        free_tie = taken_tie = weakest
        for entry in range(starts[i], starts[i + 1]):
            j = neighbours[entry]
            tie = flows[entry] / bulk[i] + flows[entry] / bulk[j]
            if groups[j] < 0 and tie > 1.001 * free_tie:
                free, free_tie = j, tie
            elif groups[j] >= 0 and flows[entry] / bulk[i] > taken_tie:
                taken, taken_tie = j, flows[entry] / bulk[i]
        if taken >= 0 and (free < 0 or free_tie < taken_tie / 4):
            groups[i] = groups[taken]
        else:
            groups[i] = count
            if free >= 0:
                groups[free] = count
            count += 1
    return count
