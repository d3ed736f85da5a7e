"""Sparse Markov chains of a few thousand states, given by their rates. The diagonal is ignored."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from queuecraft.network.distributions import Array


def stationary(rates: sparse.csr_array) -> Array:
    """By inverse iteration: a slight leak makes the matrix regular, with an inverse of all but rank 1."""
    factors = _factors(rates, 1e-13 * rates.max())
    chances = np.abs(factors.solve(factors.solve(np.ones(rates.shape[0]), "T"), "T"))
    return np.asarray(np.maximum(chances / chances.sum(), 1e-300))


def profile(rates: sparse.csr_array, marked: sparse.csr_array, chances: Array, scales: Array) -> Array:
    """J and K of the transitions in `marked`, by the equations of `dispersion.counts`."""
    rate = chances @ marked.sum(axis=1)
    after, found = chances @ marked / rate - chances, []
    for scale in scales:
        factors = _factors(rates, scale)
        ahead = factors.solve(marked.sum(axis=1) - rate)
        second, third = after @ ahead, after @ factors.solve(marked @ ahead - rate * ahead)
        found.append((1 + 2 * second, 1 + 6 * second + 6 * third))
    return np.array(found).T


def _factors(rates: sparse.csr_array, shift: float) -> SuperLU:
    """Of sI - Q, which is diagonally dominant and so needs no pivots."""
    rates = rates - sparse.diags_array(rates.diagonal())
    matrix = sparse.diags_array(rates.sum(axis=1) + shift) - rates
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
