"""What makes a distribution invalid."""

import math

import numpy as np
from numpy.typing import NDArray

from queuecraft.network import limits
from queuecraft.network.distributions import (
    Array,
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    MarkovArrivals,
    Matrix,
    Normal,
    PhaseType,
    TwoMomentDistribution,
    Uniform,
)

_ROUNDING = 1e-6


def distribution_fault(law: Distribution, may_be_zero: bool = False) -> str | None:
    """Why `law` is not a distribution, as a phrase that can follow its place; None if it is one."""
    match law:
        case Deterministic() if may_be_zero and law.mean == 0:
            return None
        case Normal() if law.scv > limits.LARGEST_NORMAL_SCV:
            return f"the scv of a normal law must be at most {limits.LARGEST_NORMAL_SCV}, not {law.scv:g}"
        case Uniform() if not 0 <= law.low <= law.high < math.inf:
            return f"needs 0 ≤ low ≤ high, not low {law.low:g} and high {law.high:g}"
        case Erlang() if not is_count(law.phases, 1, limits.PHASES):
            return f"phases must be a whole number from 1 to {limits.PHASES:,}, not {law.phases}"
        case TwoMomentDistribution() if not limits.SMALLEST_SCV <= law.scv <= limits.LARGEST_SCV:
            hint = " (for a constant time, use the type deterministic)" if law.scv == 0 else ""
            span = f"{limits.SMALLEST_SCV:g} and {limits.LARGEST_SCV:g}"
            return f"scv must lie between {span}, not {law.scv:g}{hint}"
        case Empirical() if fault := _values_fault(law):
            return fault
        case PhaseType() if fault := _phase_type_fault(law):
            return fault
        case MarkovArrivals() if fault := _arrival_process_fault(law):
            return fault
    if not 0 < law.mean < math.inf:
        given = "a rate of 0" if law.mean == math.inf else f"a mean of {law.mean:g}"
        hint = " (for no time at all, use the type deterministic)" if may_be_zero and law.mean == 0 else ""
        return f"the mean and the rate must be above 0, but it has {given}{hint}"
    if not limits.SHORTEST_MEAN <= law.mean <= limits.LONGEST_MEAN:
        span = f"{limits.SHORTEST_MEAN:g} and {limits.LONGEST_MEAN:g}"
        return f"the mean must lie between {span}, not {law.mean:g}"
    return None


def is_count(value: object, least: int, most: int) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and least <= int(value) <= most


def _values_fault(law: Empirical) -> str | None:
    if law.order not in ("random", "replay"):
        return f'order must be random or replay, not "{law.order}"'
    if not 1 <= len(law.values) <= limits.EMPIRICAL_VALUES:
        return f"needs 1 to {limits.EMPIRICAL_VALUES:,} values, not {len(law.values):,}"
    if (wrong := np.flatnonzero(~((law.array >= 0) & (law.array < 1e30)))).size:
        return f"value {wrong[0] + 1:,} must be a time from 0 to 1e+30, not {law.values[wrong[0]]:g}"
    return None


def _phase_type_fault(law: PhaseType) -> str | None:
    if fault := _rate_matrix_fault("generator", law.generator, len(law.alpha)):
        return fault
    if not all(share >= 0 for share in law.alpha) or not abs(sum(law.alpha) - 1) < _ROUNDING:
        return f"alpha must hold probabilities that sum to 1, but they sum to {sum(law.alpha):.9g}"
    generator = np.array(law.generator)
    exits, scale = -generator.sum(axis=1), -generator.diagonal()
    if (over := np.flatnonzero(exits < -_ROUNDING * scale)).size:
        return f"row {over[0] + 1} of generator sums to {-exits[over[0]]:g}, above 0"
    if (stuck := np.flatnonzero(~_can_reach(generator, exits > 1e-12 * scale))).size:
        return f"from phase {stuck[0] + 1} the time never ends: no path leads to a row that sums below 0"
    return None


def _arrival_process_fault(law: MarkovArrivals) -> str | None:
    size = len(law.d0)
    if fault := _rate_matrix_fault("d0", law.d0, size) or _shape_fault("d1", law.d1, size):
        return fault
    d0, d1 = np.array(law.d0), np.array(law.d1)
    if (d1 < 0).any() or not d1.any():
        return "d1 needs rates of at least 0, one of them above 0"
    sums = (d0 + d1).sum(axis=1)
    if (off := np.flatnonzero(np.abs(sums) > -_ROUNDING * d0.diagonal())).size:
        return f"row {off[0] + 1} of d0 + d1 sums to {sums[off[0]]:g}, not 0"
    first = np.arange(size) == 0
    if not (_can_reach(d0 + d1, first).all() and _can_reach((d0 + d1).T, first).all()):
        return "in d0 + d1 every phase must be able to reach every other"
    return None


def _shape_fault(name: str, matrix: Matrix, size: int) -> str | None:
    if not 1 <= size <= limits.PHASES:
        return f"needs 1 to {limits.PHASES:,} phases, not {size:,}"
    if len(matrix) != size or any(len(row) != size for row in matrix):
        return f"{name} must have {size} rows of {size} numbers"
    if not (np.abs(matrix) < 1e100).all():
        return f"{name} holds a number that is too large or not a number"
    return None


def _rate_matrix_fault(name: str, matrix: Matrix, size: int) -> str | None:
    if fault := _shape_fault(name, matrix, size):
        return fault
    rates = np.array(matrix)
    wrong = np.where(np.eye(size, dtype=bool), rates > -1e-100, rates < 0)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        rule = "below 0 on the diagonal" if row == column else "at least 0 off the diagonal"
        return f"{name} must be {rule}, but row {row + 1}, column {column + 1} is {rates[row, column]:g}"
    return None


def _can_reach(rates: Array, goals: NDArray[np.bool_]) -> NDArray[np.bool_]:
    reached, frontier = goals.copy(), goals
    while frontier.any():
        frontier = (rates[:, frontier] > 0).any(axis=1) & ~reached
        reached |= frontier
    return reached
