"""Bounds for product-form networks of single-server queues, from their service demands.

Those for a closed network give the least and the greatest throughput. With several classes, `demands[c, k]`
is that of class c at queue k, and every class has a job and some work to do.
"""

import math
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array

Interval = tuple[float, float]


class Bound(NamedTuple):
    """Limits on the throughput and on the mean response time; None where there is none."""

    throughput_lower: float | None
    throughput_upper: float | None
    response_lower: float | None
    response_upper: float | None


def with_response(population: float, think: float, lower: float | None, upper: float) -> Bound:
    """Adds the response time, population / throughput - think time."""
    rounding = 1e-15 * think  # What the subtraction can lose.
    quickest = max(0.0, float(population / upper - think - rounding))
    if lower is None:
        return Bound(None, float(upper), quickest, None)
    lower = min(lower, upper)  # Where the two meet, rounding must not cross them.
    return Bound(float(lower), float(upper), quickest, float(population / lower - think + rounding))


def asymptotic(population: int, demands: Array, think: float) -> Interval:
    """At best no job waits, or the bottleneck never rests; at worst each waits for all others everywhere."""
    return population / (population * demands.sum() + think), _ceiling(population, demands, think)


def balanced(population: int, demands: Array, think: float) -> Interval:
    """Between the networks whose demands all equal the largest, and the mean (Zahorjan and others, 1982)."""
    total, others = demands.sum(), population - 1
    longest = others * demands.max() / (1 + think / (population * total))
    shortest = others * demands[demands > 0].mean() / (1 + think / total)
    return population / (total + think + longest), min(
        1 / demands.max(), population / (total + think + shortest)
    )


def proportional(population: int, demands: Array, think: float) -> Interval:
    """Queue lengths grow at least like the demands, and at most like their powers (Hsieh and Lam, 1987)."""
    total, others = demands.sum(), population - 1
    longest = others * np.average(demands, weights=(demands / demands.max()) ** others)
    shortest = (others - think * _ceiling(others, demands, think)) * np.average(demands, weights=demands)
    return population / (total + think + longest), min(
        1 / demands.max(), population / (total + think + shortest)
    )


def geometric(population: int, demands: Array, think: float) -> Interval:
    """Each queue but the bottleneck is held between two geometric sums (Casale, Muntz and Serazzi, 2008)."""
    total, largest, others = demands.sum(), demands.max(), population - 1
    lesser, longest = demands[(demands > 0) & (demands < largest)], think + total + others * largest

    def throughput(pace: float, thinkers: int) -> float:
        logs = np.log(np.clip(lesser * pace, 1e-300, 1 - 1e-16))
        lengths = np.exp(logs) * np.expm1(others * logs) / np.expm1(logs)
        cycle = longest - (largest - lesser) @ lengths
        discriminant = cycle**2 - 4 * think * largest * thinkers
        return 2 * population / (cycle + math.sqrt(discriminant)) if discriminant >= 0 else math.inf

    ceiling = _ceiling(population, demands, think)
    upper = min(ceiling, throughput(_ceiling(others, demands, think), population))
    return throughput(others / longest, others), upper


def asymptotic_by_class(populations: Array, demands: Array, think: Array) -> tuple[Array, Array]:
    lower = populations / (populations.sum() * demands.sum(axis=1) + think)
    return lower, _ceilings(populations, demands, think)


def balanced_by_class(populations: Array, demands: Array, think: Array) -> tuple[Array, Array]:
    """An arrival finds the other jobs at its slowest queue at worst, and at its quickest at best."""
    others, largest = populations.sum() - 1, demands.max(axis=1)
    queued = max(0.0, others - think @ _ceilings(populations, demands, think))
    visited = demands[:, demands.any(axis=0)]
    shortest = think + visited.min(axis=1) * (visited.shape[1] + queued)
    lower = populations / (think + demands.sum(axis=1) + others * largest)
    return lower, 1 / np.maximum(largest, shortest / populations)


def composite(populations: Array, demands: Array, think: Array) -> tuple[Array, Array]:
    """A class gets at most the capacity that the others leave at their lower bounds (Kerola, 1986)."""
    lower = balanced_by_class(populations, demands, think)[0]
    used = lower[:, None] * demands
    left = np.maximum(1 - used.sum(axis=0), 0.0) + used
    limits = np.divide(left, demands, out=np.full(demands.shape, np.inf), where=demands > 0).min(axis=1)
    return lower, np.where(np.isfinite(limits), limits, lower)


def open_asymptotic(demands: Array) -> Bound:
    return Bound(None, float(1 / demands.max()), float(demands.sum()), None)


def open_balanced(rate: float, demands: Array, delay: float = 0.0) -> Bound:
    """Between the networks whose demands all equal the mean, and the largest."""
    extremes = demands[demands > 0].mean(), demands.max()
    lower, upper = (float(delay + demands.sum() / (1 - rate * demand)) for demand in extremes)
    return Bound(None, float(1 / demands.max()), lower, upper)


def _ceiling(population: int, demands: Array, think: float) -> float:
    return float(min(population / (demands.sum() + think), 1 / demands.max()))


def _ceilings(populations: Array, demands: Array, think: Array) -> Array:
    return 1 / np.maximum((demands.sum(axis=1) + think) / populations, demands.max(axis=1))
