"""The 95th percentile of a time, and its distribution function for plots."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve

SHARE = 0.95
# By Cantelli's inequality, at least 95% of any law lies within √19 standard deviations above its mean.
_SURE_DEVIATIONS = 4.5
_CURVE_POINTS = 129
_MOST_WORK = 3e9

_Complex = NDArray[np.complex128]
_OnGrid = Callable[[Array], Array]
"""A distribution function on evenly spaced times."""


def of_matrix_law(start: Array, generator: Array, mean: float, deviation: float) -> tuple[float, Curve]:
    """For P(X > t) = start exp(generator t) 1."""
    from scipy.linalg import expm

    def distribution(times: Array) -> Array:
        rows = (start @ expm(generator * times[0]) if times[0] else start)[None, :]
        step = expm(generator * (times[1] - times[0]))
        while len(rows) < len(times):
            rows, step = np.vstack([rows, rows @ step]), step @ step
        return 1 - rows[: len(times)].sum(axis=1)

    percentile = _percentile(distribution, mean + _SURE_DEVIATIONS * deviation)
    return percentile, _curve(distribution, mean, deviation, percentile)


def of_transform(
    transform: Callable[[_Complex], _Complex], mean: float, deviation: float, cost: float
) -> tuple[float, Curve] | tuple[None, None]:
    """For E[exp(-s X)], at `cost` multiplications a point. Refines until the percentile stays put."""
    reach = mean + _SURE_DEVIATIONS * deviation
    terms = max(128, math.ceil(12 * reach / deviation))
    while terms * (cost + 2_000) < _MOST_WORK:
        period = 1.25 * reach
        points = (10 + 1j * np.pi * np.arange(terms, dtype=np.complex128)) / period
        samples = transform(points) / points
        distribution = _fourier_series(samples, points, period)
        percentile = _percentile(distribution, reach)
        coarser = _fourier_series(samples[: terms * 3 // 4], points[: terms * 3 // 4], period)
        around = np.array([1 - 1e-6, 1 + 1e-6]) * percentile
        before, after = coarser(around)
        if before <= SHARE <= after:
            return percentile, _curve(distribution, mean, deviation, percentile, reach)
        if percentile < reach / 8:
            reach /= 4  # A very skewed law: its percentile is near 0, where the series is least sharp.
        else:
            terms *= 2
    return None, None


def _fourier_series(samples: _Complex, points: _Complex, period: float) -> _OnGrid:
    """The trapezoidal rule on the Bromwich line. Fading the last terms out makes it converge quickly."""
    weights = samples * np.exp(-30 * (np.arange(len(samples)) / len(samples)) ** 6) / period
    weights[0] /= 2

    def distribution(times: Array) -> Array:
        terms, step = weights * np.exp(points * times[0]), np.exp(points * (times[1] - times[0]))
        values = np.empty(len(times))
        for index in range(len(times)):
            values[index] = terms.real.sum()
            terms *= step
        return values

    return distribution


def _percentile(distribution: _OnGrid, high: float) -> float:
    low = 0.0
    for _ in range(12):
        times = np.linspace(low, high, 33)
        values = distribution(times)
        above = min(max(int(np.count_nonzero(values < SHARE)), 1), len(times) - 1)
        low, high = times[above - 1 : above + 1]
        if values[above] - values[above - 1] < 2e-5:
            break
    return float(np.interp(SHARE, values[above - 1 : above + 1], [low, high]))


def _curve(
    distribution: _OnGrid, mean: float, deviation: float, percentile: float, reach: float = math.inf
) -> Curve:
    start = max(0.0, mean - 5 * deviation)
    times = np.linspace(start, min(start + 2 * (percentile - start), reach), _CURVE_POINTS)
    values = np.where(times > 0, distribution(times), 0.0)
    return Curve(times, np.maximum.accumulate(np.clip(values, 0.0, 1.0)))
