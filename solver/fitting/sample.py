"""What measured durations show by themselves: the clock's tick, their histogram, correlation and trend."""

import math
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array

LAGS = 50
_TESTED_LAGS = 20
_BLOCKS = 20


class Histogram(NamedTuple):
    """`densities[i]` holds from `edges[i]` to `edges[i + 1]`. The longest 1% of the values may lie beyond."""

    edges: Array
    densities: Array


def clock_tick(values: Array) -> float:
    """The step of which all values are multiples; 0 if they are too fine, or too few differ, to show one."""
    distinct = np.unique(values)
    steps = np.diff(distinct)
    steps = steps[steps > 1e-9 * distinct[-1]]
    if not len(steps) or len(distinct) > 0.9 * len(values) or (len(distinct) < 4 and distinct[0] > 0):
        return 0.0
    tick = float(steps[steps < 1.01 * steps.min()].mean())
    multiples = distinct[:200] / tick
    # A few values with wide holes between them are a discrete law, not the work of a clock.
    is_dense = np.median(steps[:20]) < 3.5 * tick
    return tick if is_dense and np.abs(multiples - multiples.round()).max() < 0.05 else 0.0


def ties_are_the_clocks(gaps: Array, tick: float) -> bool:
    """Whether equal timestamps are about as common as those one tick apart, and so are no batches."""
    ties = np.count_nonzero(gaps == 0)
    next_tick = np.count_nonzero(np.abs(gaps - tick) < tick / 2)
    return bool(tick and ties > 0.005 * len(gaps) and (gaps.mean() < 2 * tick or ties < 2 * next_tick))


def ties_warning(tick: str, share: float) -> str:
    return (
        f"The clock ticks every {tick}, and {share:.1%} of the timestamps equal the one before. "
        "They were spread at random within their ticks, which keeps the rate but no finer pattern."
    )


def spread_within_ticks(gaps: Array, tick: float) -> Array:
    """Each timestamp moved to a random place in its tick, which restores a Poisson stream exactly."""
    times = np.append(0.0, np.cumsum(gaps)) + tick * np.random.default_rng(0).random(len(gaps) + 1)
    spread = np.diff(np.sort(times))
    return spread * (gaps.mean() / spread.mean())


def histogram(values: Array, tick: float) -> Histogram:
    end = float(np.quantile(values, 0.99 if len(values) >= 200 else 1.0)) or float(values.max())
    start = float(values.min()) if end / 2 < values.min() < end else 0.0
    bins = min(60, max(5, round(2 * len(values) ** (1 / 3))))
    if tick:
        # Each bar holds the same number of ticks, or the bars would be a comb.
        width = tick * math.ceil((end - start) / bins / tick)
        edges = np.maximum(0.0, start - tick / 2 + width * np.arange((end - start + tick / 2) // width + 2))
    else:
        edges = np.linspace(start, end, bins + 1)
    return Histogram(edges, np.histogram(values, edges)[0] / (len(values) * np.diff(edges)))


def autocorrelation(values: Array) -> Array:
    """At lags 1, 2 and so on, up to a quarter of the values or `LAGS`. Empty for constant values."""
    centred = values / values.mean() - 1
    total = centred @ centred
    lags = range(1, min(LAGS, len(values) // 4) + 1) if total > 1e-20 * len(values) else ()
    return np.array([centred[lag:] @ centred[:-lag] / total for lag in lags])


def is_correlated(values: Array, correlations: Array) -> bool:
    """Ljung and Box's test at 0.1%, on ranks lest a heavy tail fool it, and large enough to matter."""
    from scipy.special import chdtrc

    if not len(correlations) or max(np.abs(correlations).max(), abs(correlations.sum()) / 5) < 0.02:
        return False
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranked, count = autocorrelation((np.cumsum(counts) - counts / 2)[which])[:_TESTED_LAGS], len(values)
    statistic = count * (count + 2) * np.sum(ranked**2 / (count - np.arange(1, len(ranked) + 1)))
    return bool(chdtrc(len(ranked), statistic) < 1e-3)


def exceed_chance(correlations: Array, count: int) -> bool:
    """Whether the first, or their sum, is four standard errors from 0."""
    largest = max(abs(correlations[0]), correlations.sum() / math.sqrt(len(correlations)))
    return bool(largest > 4 / math.sqrt(count))


def trend(values: Array) -> tuple[float, float] | None:
    """The means of the first and the last quarter, if they differ by a tenth and the drift is steady.

    Steady means that the ranks of 20 block means, which bursts leave nearly independent, correlate with time
    at the 0.2% level (Spearman's test).
    """
    if len(values) < 2 * _BLOCKS:
        return None
    means = np.array([block.mean() for block in np.array_split(values, _BLOCKS)])
    early, late = float(means[: _BLOCKS // 4].mean()), float(means[-_BLOCKS // 4 :].mean())
    if abs(late - early) <= 0.1 * means.mean():
        return None
    steadiness = np.corrcoef(means.argsort().argsort(), np.arange(_BLOCKS))[0, 1]
    return (early, late) if abs(steadiness) > 0.66 else None
