"""The laws that may stand for a sample, and how far each is from it."""

import math
from typing import NamedTuple

import numpy as np

from queuecraft.network import limits
from queuecraft.network.densities import density
from queuecraft.network.distributions import (
    Array,
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    MarkovArrivals,
    Moments,
    Pareto,
    Uniform,
    Weibull,
)

_MOST_POINTS, _STEPS = 1_000, 4_000
_MOST_SERIES_PHASES = 20


class Candidate(NamedTuple):
    """`distance` is Kolmogorov and Smirnov's: the largest gap between the distribution functions."""

    distribution: Distribution
    distance: float


def matching_moments(mean: float, scv: float) -> list[Distribution]:
    """Each family's member with this mean and, as nearly as it can, this SCV. The simplest come first."""
    laws: list[Distribution] = [Exponential(mean)]
    if scv < 0.05:
        laws.insert(0, Deterministic(mean))
    if scv < limits.SMALLEST_SCV:
        return laws
    if 1 / limits.PHASES <= scv < 2 / 3:
        laws.append(Erlang(mean, phases=round(1 / scv)))
    if scv >= 1 / _MOST_SERIES_PHASES:
        laws.append(Moments(mean, scv=scv))
    laws += [family(mean, scv=scv) for family in (Gamma, Lognormal, Weibull, Pareto)]
    if scv < 0.4:
        reach = mean * min(1.0, math.sqrt(3 * scv))
        laws.append(Uniform(mean - reach, mean + reach))
    return laws


def distance(law: Distribution, ordered: Array, tick: float) -> float:
    """A value on a clock with a `tick` stands for all that round to it.

    Of a long sample it looks at 1,000 evenly spaced ranks, which understates the distance by 0.001 at most.
    """
    count = len(ordered)
    points = np.unique(ordered[np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)])
    # An empirical law keeps seven digits of each value.
    reach = tick / 2 or (1e-6 * points if isinstance(law, Empirical) else 0) + 1e-9 * law.mean
    below, through = (
        np.searchsorted(ordered, points - reach),
        np.searchsorted(ordered, points + reach, "right"),
    )
    times = np.maximum(np.concatenate([points - reach, points + reach]), 0.0)
    return float(np.abs(_cdf(law, times) - np.concatenate([below, through]) / count).max())


def lag_correlations(law: MarkovArrivals, lags: int) -> Array:
    """Of the gaps, from E[X₀ Xₖ] = α M Pᵏ M 1, with M = (−D0)⁻¹ and P = M D1."""
    alpha, d0 = law.phase_type()
    times = np.linalg.inv(-d0)
    step, state, products = times @ law.matrices()[1], alpha @ times, np.empty(lags)
    for lag in range(lags):
        state = state @ step
        products[lag] = state @ times.sum(axis=1)
    return (products / law.mean**2 - 1) / law.scv


def _cdf(law: Distribution, times: Array) -> Array:
    from scipy.special import gammainc, ndtr

    with np.errstate(divide="ignore", over="ignore"):
        match law:
            case Deterministic():
                return (times >= law.mean).astype(float)
            case Empirical():
                return np.searchsorted(np.sort(law.array), times, "right") / len(law.values)
            case Uniform():
                return np.clip((times - law.low) / (law.high - law.low), 0.0, 1.0)
            case Exponential() | Erlang() | Gamma():
                return gammainc(1 / law.scv, times / (law.mean * law.scv))
            case Lognormal():
                variance = math.log1p(law.scv)
                return ndtr((np.log(times / law.mean) + variance / 2) / math.sqrt(variance))
            case Weibull():
                return -np.expm1(-((times / law.scale) ** law.shape))
            case Pareto():
                return 1 - np.minimum(1.0, law.minimum / times) ** law.shape
    phases = law.phase_type()
    assert phases is not None
    alpha, generator = phases
    if isinstance(law, Moments) and law.is_series:
        grid = np.linspace(0, law.mean * (1 + 12 * math.sqrt(law.scv)), _STEPS + 1)
        heights = density(law, grid[-1], _STEPS)
        assert heights is not None
        return np.interp(times, grid, np.append(0.0, np.cumsum(heights) * grid[1]))
    # The other fits are Erlang branches, each from a phase that is entered to the next that is left.
    lasts = np.flatnonzero(np.append(generator.diagonal(1), 0.0) == 0)
    firsts = np.append(0, lasts[:-1] + 1)
    return gammainc(lasts - firsts + 1, -generator.diagonal()[firsts] * times[:, None]) @ alpha[firsts]
