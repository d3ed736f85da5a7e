"""Finds the warm-up, and the stations that have not settled, from the batches' mean jobs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel.layout import COLUMN
from queuecraft.simulator.replication import Batch

FEWEST_BATCHES = 8
MOST_CORRELATION = 0.65
_FALSE_ALARMS = 1e-3
_ROUNDING = 1e-8


class Warmup(NamedTuple):
    """`batches` are dropped from each replication. The arrays are by station.

    `error` is the standard error of the mean jobs, as the single batches and their correlation give it.
    """

    batches: int
    unsettled: NDArray[np.bool_]
    correlation: Array
    error: Array


def find_warmup(runs: Sequence[Sequence[Batch]]) -> Warmup:
    """Of the stations."""
    stations = len(runs[0][0].jobs)
    return _find(runs, stations, lambda sums: sums[:stations, COLUMN["area"]])


def find_line_warmup(runs: Sequence[Sequence[Batch]], tallies: list[int]) -> Warmup:
    """Of regions, by their jobs inside and outside. The arrays are then by region."""
    return _find(runs, len(tallies), lambda sums: jobs_in_and_outside(sums[tallies]))


def jobs_in_and_outside(sums: Array) -> Array:
    return sums[..., COLUMN["area"]] + sums[..., COLUMN["outside_area"]]


def _find(runs: Sequence[Sequence[Batch]], stations: int, areas_of: Callable[[Array], Array]) -> Warmup:
    """Drop one batch, and then more while what comes next differs from the end of the run, up to half."""
    count = min(map(len, runs))
    if not stations:
        return Warmup(0, np.zeros(0, bool), *np.zeros((2, 0)))
    if count < FEWEST_BATCHES:
        return Warmup(min(1, max(0, count - 1)), np.ones(stations, bool), *np.zeros((2, stations)))
    areas = np.array([[areas_of(batch.sums) for batch in run[:count]] for run in runs])
    times = np.array([[[batch.time] for batch in run[:count]] for run in runs])
    means = np.divide(areas, times, out=np.zeros_like(areas), where=times > 0)
    for cut in range(1, count // 2 + 1):
        differs = _starts_differently(means[:, cut:])
        if not differs.any():
            break
    correlation = _lag_correlation(means[:, cut:])
    return Warmup(
        cut, differs | (correlation > MOST_CORRELATION), correlation, standard_error(means[:, cut:])
    )


def standard_error(means: Array) -> Array:
    """Of the mean of [run, batch, station], where only neighbouring batches are correlated."""
    variance = means.var(axis=(0, 1), ddof=1) * np.maximum(1 + 2 * _lag_correlation(means), 0)
    return np.asarray(np.sqrt(variance / (means.shape[0] * means.shape[1])))


def _starts_differently(means: Array) -> NDArray[np.bool_]:
    """Whether the first 1, 2, 4... batches differ from the last half, given [run, batch, station]."""
    replications, count, stations = means.shape
    late = means[:, count // 2 :]
    level, profile = late.mean(axis=(0, 1)), means.mean(axis=0)
    spread = late.std(axis=(0, 1), ddof=1) + _ROUNDING * level
    limit = -stdtrit(replications * late.shape[1] - 1, _FALSE_ALARMS / 2 / stations)
    differs = np.zeros(stations, bool)
    for width in (2**power for power in range((count // 2).bit_length())):
        error = spread * np.sqrt((1 / width + 1 / late.shape[1]) / replications)
        differs |= np.abs(profile[:width].mean(axis=0) - level) > limit * error
    # A station that is seldom visited is far from normal, and its rare visits are no trend.
    return differs & ((late > 0).mean(axis=(0, 1)) > 0.9)


def _lag_correlation(means: Array) -> Array:
    """Of neighbouring batches, about the mean of all replications."""
    level = means.mean(axis=(0, 1))
    excess = means - level
    variance = (excess**2).mean(axis=(0, 1)) + (_ROUNDING * level) ** 2
    covariance = (excess[:, 1:] * excess[:, :-1]).mean(axis=(0, 1))
    return np.divide(covariance, variance, out=np.zeros_like(level), where=variance > 0)
