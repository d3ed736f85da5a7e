"""A station that open and closed jobs share.

Summing product form over the open jobs leaves a closed station with the weights
w(n) = Σ_t C(t, n) load^(t - n) / (rate(1) ··· rate(t)), where t counts all jobs and n the closed ones.
"""

import math

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.product_form.rates import (
    E_FOLDS,
    Rates,
    log_factorials,
    mean_and_variance,
    safe_log,
    trimmed,
)

_LARGEST_TABLE = 5_000_000


def slowed(rates: Rates, load: float, jobs: int) -> Rates:
    """The rates that up to `jobs` closed jobs get beside the open `load`."""
    if not load or rates.is_delay:
        return rates
    count = min(jobs, len(rates.table) - 1)
    return Rates(np.append(np.exp(-np.diff(_log_weights(rates, load, count))), rates.final - load))


def open_jobs_given_closed(closed_rates: Rates, load: float, count: int) -> Array:
    """The mean number of open jobs beside 0, 1, ..., count - 1 closed ones."""
    return load * np.arange(1, count + 1) / closed_rates.up_to(count)


def variance_of_all(closed: Array, closed_rates: Rates, load: float) -> float:
    """The variance of all jobs, from the distribution of the closed ones."""
    means = open_jobs_given_closed(closed_rates, load, len(closed) + 1)
    within = float(closed @ (means[:-1] * (1 + np.diff(means))))
    return within + mean_and_variance(closed, np.arange(len(closed)) + means[:-1])[1]


def distribution_of_all(closed: Array, rates: Rates, load: float) -> Array | None:
    """The distribution of all jobs, from that of the closed ones; None if it is too long a list."""
    closed = trimmed(closed)
    if not load:
        return closed
    most = len(closed) - 1
    beside = open_jobs_given_closed(slowed(rates, load, most + 2), load, most + 1).max()
    ratio = load / rates.final
    spread = 9 * math.sqrt(beside / (1 - ratio)) + E_FOLDS / (1 - ratio)
    length = int(most + len(rates.table) + beside + spread)
    if length * len(closed) > _LARGEST_TABLE:
        return None
    factorials, weights = log_factorials(length), rates.log_weights(length, load)
    result = np.zeros(length + 1)
    for n in np.flatnonzero(closed):
        logs = weights[n:] + factorials[n:] - factorials[: length + 1 - n]
        result[n:] += closed[n] * np.exp(logs - np.logaddexp.reduce(logs))
    return trimmed(result)


def mean_slowness(closed: Array, rates: Rates, load: float) -> float:
    """E[1 / rate(t + 1)] over all jobs t. Times a class's load, it is that class's utilization."""
    most = len(closed) - 1
    if not load:
        return float(closed @ (1 / rates.up_to(most + 1)))
    onward = Rates(rates.table[1:]) if rates.is_load_dependent else rates
    ratios = np.exp(_log_weights(onward, load, most) - _log_weights(rates, load, most))
    return float(closed @ ratios / rates.table[0])


def _log_weights(rates: Rates, load: float, most: int) -> Array:
    """log w(n) for n ≤ `most`, as sums of positive terms: t below the table's length m, and the rest.

    Pascal's rule gives the rest as V(n) = (rate(m) × (the term for t = m) + V(n - 1)) / (rate(m) - load).
    """
    m = len(rates.table)
    factorials, weights = log_factorials(m), rates.log_weights(m, load)
    head, last = np.full((2, most + 1), -np.inf)
    for n in range(min(most, m) + 1):
        terms = weights[n:] + factorials[n:] - factorials[: m + 1 - n] - factorials[n] - n * math.log(load)
        head[n], last[n] = np.logaddexp.reduce(terms[:-1], initial=-np.inf), terms[-1]
    powers = np.arange(most + 1) * safe_log(rates.final - load)
    rest = np.logaddexp.accumulate(last + powers) - powers + math.log(rates.final / (rates.final - load))
    return np.asarray(np.logaddexp(head, rest))
