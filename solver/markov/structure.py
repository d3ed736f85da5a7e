"""Which states lead to which."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

States = NDArray[np.intp]
Mask = NDArray[np.bool_]


def off_diagonal(rows: NDArray, columns: NDArray, values: NDArray, size: int) -> sparse.csr_array:
    """The matrix of these entries, repeated ones summed, without its diagonal and without stored zeros."""
    kept = (rows != columns) & (values != 0)
    places = rows[kept].astype(np.int32, copy=False), columns[kept].astype(np.int32, copy=False)
    return sparse.csr_array((values[kept], places), shape=(size, size))


def reachable(rates: sparse.sparray, starts: ArrayLike) -> Mask:
    return np.isfinite(dijkstra(rates, indices=starts, unweighted=True, min_only=True))


def closed_classes(rates: sparse.csr_array, start: ArrayLike | None = None) -> list[States]:
    """The sets of states that the chain never leaves again; given `start`, those that it can get to."""
    count, labels = connected_components(rates, connection="strong")
    if count == 1:
        return [np.arange(len(labels))]
    origins = np.repeat(labels, np.diff(rates.indptr))
    closed = np.ones(count, dtype=bool)
    closed[origins[origins != labels[rates.indices]]] = False
    members = np.flatnonzero(closed[labels] & (True if start is None else reachable(rates, start)))
    members = members[np.argsort(labels[members], kind="stable")]
    classes = np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)
    return sorted(classes, key=lambda states: states[0])


def restricted(rates: sparse.csr_array, states: States) -> sparse.csr_array:
    """The transitions among `states`, which are in rising order."""
    return rates if len(states) == rates.shape[0] else rates[states][:, states]
