"""Compiled algebra for matrices of a few rows, which are too small to repay a call to LAPACK.

benchmarks/correlated_kernels.py measures that.
"""

import numpy as np

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array


@kernel(fastmath=True)
def invert(matrix: Array) -> None:
    """In place, without pivoting: every matrix here is diagonally dominant."""
    size = len(matrix)
    for k in range(size):
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            factor = matrix[i, k]
            if i != k and factor != 0:
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]


@kernel()
def copy_scaled(out: Array, factor: float, matrix: Array) -> None:
    """As a loop, because assigning to a slice takes seconds to compile."""
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            out[i, j] = factor * matrix[i, j]


@kernel(fastmath=True)
def add_product(out: Array, factor: float, left: Array, right: Array) -> None:
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            entry = factor * left[i, k]
            if entry != 0:
                for j in range(right.shape[1]):
                    out[i, j] += entry * right[k, j]


@kernel(fastmath=True)
def add_applied(out: Array, factor: float, matrix: Array, vector: Array) -> None:
    for i in range(matrix.shape[0]):
        total = 0.0
        for j in range(matrix.shape[1]):
            total += matrix[i, j] * vector[j]
        out[i] += factor * total


@kernel(fastmath=True)
def add_carried(out: Array, factor: float, vector: Array, matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        entry = factor * vector[i]
        for j in range(matrix.shape[1]):
            out[j] += entry * matrix[i, j]


@kernel(fastmath=True)
def dot(left: Array, right: Array) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel()
def stationary(rates: Array) -> Array:
    """By state elimination, which reads the off-diagonal rates only."""
    size, rates = len(rates), rates.copy()
    for k in range(size - 1, 0, -1):
        leaving = max(rates[k, :k].sum(), 1e-300)
        for i in range(k):
            rates[i, k] /= leaving
            for j in range(k):
                rates[i, j] += rates[i, k] * rates[k, j]
    weights = np.zeros(size)
    weights[0] = 1.0
    for k in range(1, size):
        for i in range(k):
            weights[k] += weights[i] * rates[i, k]
        total = weights.sum()
        for i in range(k + 1):
            weights[i] /= total
    return weights
