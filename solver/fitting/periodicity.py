"""Whether the rate of a log repeats by the day or by the week, or only wanders and bursts.

Bursts make busy hours too, but not the same ones every day. So both tests set what the periods have in
common against how they differ from one another, and assume nothing about the variance of a count.
"""

import numpy as np

from queuecraft.data_readers.nights import DAY
from queuecraft.network.distributions import Array

WEEK = 7 * DAY
FALSE_ALARMS = 1e-4
"""The nominal level of each test. Counts of bursty logs are far from normal, so the real one is higher."""

_BINS_A_DAY = 96
_DAILY_HARMONICS = tuple(range(1, 9))
_WEEKLY_HARMONICS = tuple(k for k in range(1, 21) if k % 7)
_WEAKEST = 0.04
"""A rate whose standard deviation is less than this share of its mean counts as constant."""


def period_of(seconds: Array) -> int | None:
    """DAY, WEEK or None, for sorted timestamps."""
    days = _counts_by_day(seconds)
    weeks = days[: len(days) // 7 * 7].reshape(-1, 7 * _BINS_A_DAY)
    if _weekdays_differ(days.sum(axis=1)) or _has_common_shape(weeks, _WEEKLY_HARMONICS):
        return WEEK
    return DAY if _has_common_shape(days, _DAILY_HARMONICS) else None


def _counts_by_day(seconds: Array) -> Array:
    """A row of quarter hours for each whole day from the first timestamp on."""
    bins = ((seconds - seconds[0]) * (_BINS_A_DAY / DAY)).astype(np.int64)
    days, last_bin = divmod(int(bins[-1]), _BINS_A_DAY)
    counts = np.bincount(bins, minlength=(days + 1) * _BINS_A_DAY).reshape(-1, _BINS_A_DAY).astype(float)
    # The last day is whole too if the log ends when the others do, as at closing time.
    is_whole = counts[:-1, last_bin + 1 :].sum() <= 0.02 * counts[:-1].sum()
    return counts if is_whole else counts[:-1]


def _has_common_shape(counts: Array, harmonics: tuple[int, ...]) -> bool:
    """The F test for a line in a spectrum, at each harmonic, combined by Fisher's method.

    With z the Fourier coefficients of the n periods (the rows), F = n |mean z|² / var z has 2 and 2(n - 1)
    degrees of freedom if nothing repeats, so that p = (1 + F / (n - 1))^-(n - 1).
    """
    from scipy.special import chdtrc

    periods = len(counts)
    if periods < 2:
        return False
    totals = counts.sum(axis=1)
    # Evenly spaced timestamps are a line of their own, at the number of them in a period.
    harmonics = tuple(k for k in harmonics if k <= totals.mean() / 2)
    # A trend would give every period the same slope.
    growth = np.polyfit(np.arange(periods), totals, 1)[0]
    level = counts - growth * np.arange(counts.shape[1]) / counts.shape[1] ** 2
    z = np.fft.rfft(level, axis=1)[:, list(harmonics)]
    # A quiet day has the shape of a busy one. Among very few days, chance would match shapes too easily.
    if periods >= 5:
        z *= (totals.mean() / np.maximum(totals, totals.mean() / 3))[:, None]
    common, scatter = np.abs(z.mean(axis=0)) ** 2, z.var(axis=0, ddof=1) + 1e-9
    if 2 * np.sum(common - scatter / periods) <= (_WEAKEST * totals.mean()) ** 2:
        return False
    log_p = -(periods - 1) * np.log1p(periods * common / scatter / (periods - 1))
    # One smooth wave would be lost among the other harmonics, so the first is also tested alone.
    return bool(min(chdtrc(2 * len(harmonics), -2 * log_p.sum()), np.exp(log_p[0]) / 3) < FALSE_ALARMS)


def _weekdays_differ(totals: Array) -> bool:
    """A one-way analysis of variance of the days' totals, on their roots, which vary alike at any level."""
    from scipy.special import fdtrc

    if len(totals) < 10:
        return False
    weekday, roots = np.arange(len(totals)) % 7, np.sqrt(totals)
    means = (np.bincount(weekday, roots) / np.bincount(weekday))[weekday]
    if means.std() <= _WEAKEST / 2 * roots.mean():
        return False
    between, within = (
        np.sum((means - roots.mean()) ** 2) / 6,
        np.sum((roots - means) ** 2) / (len(totals) - 7),
    )
    return bool(fdtrc(6, len(totals) - 7, between / (within + 1e-9)) < FALSE_ALARMS)
