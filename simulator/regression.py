"""Least squares with forward selection, fitted once without each fold of the batches.

It is compiled, since it runs between a simulation's rounds. It uses no BLAS, whose last digits can depend on
the number of its threads.
"""

import math

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.compiled import called, entry
from queuecraft.network.distributions import Array

Indices = NDArray[np.int64]

_COLLINEAR = 1e-8
"""A candidate is passed over once the chosen ones leave less than this share of its sum of squares."""


def fit_without_each_fold(candidates: Array, target: Array, folds: Indices, most: int) -> tuple[Array, Array]:
    """Given [batch, candidate], the coefficients as [fold, candidate], and how many each fold has.

    Each step takes the candidate that explains most of what is left, while its F statistic is near what the
    best of so many would reach by chance, which is 2 ln(candidates).
    """
    count, size = int(folds.max()) + 1, candidates.shape[1]
    table = np.ascontiguousarray(np.column_stack([candidates, target]))
    products, is_known = np.empty((size + 1, count, size + 1)), np.zeros(size + 1, bool)
    squares = np.add.reduceat(table * table, np.flatnonzero(np.diff(folds, prepend=-1)))
    coefficients, threshold = np.zeros((count, size)), max(4.0, 1.5 * math.log(size))
    factor, chosen = np.empty((most, size + 1)), np.empty(most, np.int64)
    for fold, left in enumerate(squares.sum(axis=0) - squares):
        batches = int((folds != fold).sum())
        work = factor, chosen, left, _COLLINEAR * left, np.empty(size + 1)
        _select(table, folds, fold, products, is_known, threshold, batches, work, coefficients[fold])
    return coefficients, np.count_nonzero(coefficients, axis=1)


@called
def _add_multiple(total: Array, factor: float, row: Array) -> None:
    for index in range(len(total)):
        total[index] += factor * row[index]


@called
def _gram_row(
    table: Array,
    folds: Indices,
    fold: int,
    products: Array,
    is_known: NDArray[np.bool_],
    column: int,
    row: Array,
) -> None:
    """A column's products with all others, outside the fold. `products` keeps them by fold, for the next."""
    by_fold = products[column]
    if not is_known[column]:
        is_known[column] = True
        for each in range(len(by_fold)):
            for index in range(len(row)):
                by_fold[each, index] = 0.0
        for batch in range(len(table)):
            _add_multiple(by_fold[folds[batch]], table[batch, column], table[batch])
    for index in range(len(row)):
        row[index] = 0.0
    for each in range(len(by_fold)):
        if each != fold:
            _add_multiple(row, 1.0, by_fold[each])


@entry
def _select(
    table: Array,
    folds: Indices,
    fold: int,
    products: Array,
    is_known: NDArray[np.bool_],
    threshold: float,
    batches: int,
    work: tuple[Array, Indices, Array, Array, Array],
    coefficients: Array,
) -> None:
    """A Cholesky factorization that pivots on the best candidate. The table's last column is the target.

    `left` is each column's sum of squares, and `shared` its product with the target, less what the chosen
    candidates explain.
    """
    factor, chosen, left, least, shared = work
    target, steps = len(coefficients), 0
    _gram_row(table, folds, fold, products, is_known, target, shared)
    while steps < len(chosen) and left[target] > least[target]:
        best, gain = 0, 0.0
        for index in range(target):
            if left[index] > least[index] and shared[index] * shared[index] > gain * left[index]:
                best, gain = index, shared[index] * shared[index] / left[index]
        if not gain * (batches - steps - 1) > threshold * max(left[target] - gain, 0.0):
            break
        row, scale = factor[steps], 1 / math.sqrt(left[best])
        _gram_row(table, folds, fold, products, is_known, best, row)
        for earlier in range(steps):
            _add_multiple(row, -factor[earlier, best], factor[earlier])
        for index in range(len(row)):
            row[index] *= scale
            left[index] -= row[index] * row[index]
        _add_multiple(shared, -row[target], row)
        chosen[steps], left[best] = best, 0.0
        steps += 1
    for step in range(steps - 1, -1, -1):
        rest = factor[step, target]
        for later in range(step + 1, steps):
            rest -= factor[step, chosen[later]] * coefficients[chosen[later]]
        coefficients[chosen[step]] = rest / factor[step, chosen[step]]


@entry
def add_weighted(totals: Array, weights: Array, values: NDArray[np.floating]) -> None:
    """Adds the outer product of values and weights to [value, weight]. Most of a histogram's values are 0."""
    for index in range(len(values)):
        if values[index]:
            _add_multiple(totals[index], np.float64(values[index]), weights)


def load_regression() -> None:
    """Compile it, or load it from the cache."""
    for kind in (np.float32, np.float64):
        add_weighted(np.zeros((1, 1)), np.ones(1), np.ones(1, kind))
    fit_without_each_fold(np.ones((2, 1)), np.ones(2), np.arange(2), 1)
