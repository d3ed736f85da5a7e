"""The sizes of the groups in which jobs come. Entry k of an array is the probability of k jobs, from 0."""

import math

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.model import Source
from queuecraft.network.topology import Topology
from queuecraft.solver.markov.dense import sums_by

SINGLE = np.array([0.0, 1.0])
MOST_SIZES = 10
"""Of the groups that travel between stations."""


def of_node(topology: Topology, node: int) -> Array:
    """Those that a source emits."""
    source = topology.nodes[node]
    sizes = np.trim_zeros(np.array([0.0, *(source.group_sizes if isinstance(source, Source) else ())]), "b")
    return sizes / sizes.sum() if len(sizes) else SINGLE


def routed(sizes: Array, share: float) -> Array:
    """Each job takes a route by this chance."""
    if share > 1 - 1e-9:
        return sizes
    found = np.zeros(0)
    for chance in sizes[::-1]:  # Horner's rule on the generating function.
        found = np.convolve(found, [1 - share, share]) if len(found) else np.zeros(1)
        found[0] += chance
    return found


def dealt(sizes: Array, factor: float) -> Array:
    """A group of k becomes one of k × `factor`, rounded at random."""
    counts = np.arange(len(sizes)) * factor
    whole = np.floor(counts + 1e-9).astype(np.intp)
    rest = np.maximum(counts - whole, 0.0)
    return np.trim_zeros(sums_by(np.r_[whole, whole + 1], np.r_[sizes * (1 - rest), sizes * rest]), "b")


def rounded(sizes: Array, count: int) -> Array:
    """Without empty groups, and with at most `count` sizes, which keep the mean."""
    sizes = np.where(sizes > 1e-7 * sizes[1:].max(), sizes, 0.0)
    sizes[0] = 0.0
    present = np.flatnonzero(sizes)
    if len(present) > count:
        kept = spaced(int(present[0]), int(present[-1]), count)
        upper = np.clip(np.searchsorted(kept, present), 1, len(kept) - 1)
        low, high = np.array(kept)[upper - 1], np.array(kept)[upper]
        up = sizes[present] * (present - low) / (high - low)
        sizes = sums_by(np.r_[low, high], np.r_[sizes[present] - up, up])
    return np.trim_zeros(sizes / sizes.sum(), "b")


def spaced(least: int, most: int, count: int) -> tuple[int, ...]:
    return tuple(sorted({math.floor(size + 0.5) for size in np.linspace(least, most, count).tolist()}))
