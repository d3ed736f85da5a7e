"""The laws that have a formula."""

import math
from functools import lru_cache

import numpy as np

from queuecraft.network import distributions as laws
from queuecraft.network.distributions import Array
from queuecraft.solver.times.law import TINY, ZERO, Law, Survival

_MOST_PHASES = 200


@lru_cache(maxsize=256)
def of_distribution(law: laws.Distribution) -> Law:
    """A gamma law stands in for a phase-type one of hundreds of phases."""
    if not law.mean:
        return ZERO
    survival = _survival_of(law)
    if survival is None:
        return delayed(1.0, law.mean, law.scv)
    return Law(law.mean, law.scv * law.mean**2, survival, exact=True)


def delayed(
    chance: float, mean: float, scv: float, family: type[laws.TwoMomentDistribution] = laws.Gamma
) -> Law:
    """An approximation: 0, or with this chance a time of this SCV. `mean` is that of the whole."""
    if chance <= 0 or mean <= 0:
        return ZERO
    late = _survival_of(family(mean / chance, scv=scv) if scv > 1e-9 else laws.Deterministic(mean / chance))
    assert late is not None
    return Law(mean, mean**2 * ((1 + scv) / chance - 1), lambda times: chance * late(times))


def matrix_survival(start: Array, generator: Array) -> Survival:
    """start exp(generator t) 1, with t taken apart into powers of two and a small rest."""
    unit = 1e-3 / float(np.abs(generator).sum(axis=1).max())
    small = generator * unit
    # Squaring exp(small) - I, and not exp(small), keeps slow phases from vanishing in the rounding.
    square = small @ small
    changes = [small + square / 2 + square @ (small / 6 + square / 24)]
    slope, bend = small.sum(axis=1), square.sum(axis=1) / 2

    def survival(times: Array) -> Array:
        steps, rest = np.divmod(np.maximum(times, 0.0) / unit, 1.0)
        bits = int(steps.max()).bit_length()
        while len(changes) < bits:
            changes.append(2 * changes[-1] + changes[-1] @ changes[-1])
        rows = np.tile(start, (len(times), 1))
        for taken, change in zip(
            np.floor(steps / 2.0 ** np.arange(bits)[:, None]) % 2, changes, strict=False
        ):
            rows += taken[:, None] * (rows @ change)
        return np.asarray(rows.sum(axis=1) + rest * (rows @ slope + rest * (rows @ bend)))

    return survival


def _log(values: Array) -> Array:
    return np.log(np.maximum(values, TINY))


def _survival_of(law: laws.Distribution) -> Survival | None:
    mean = law.mean
    if law.is_exponential or (isinstance(law, laws.Gamma) and abs(law.scv - 1) < 1e-9):
        return lambda times: np.exp(-times / mean)
    match law:
        case laws.Deterministic():
            return lambda times: (times < mean).astype(float)
        case laws.Uniform(low=low, high=high):
            return lambda times: np.interp(times, [low, high], [1.0, 0.0])
        case laws.Empirical():
            ordered = np.sort(law.array)
            return lambda times: 1 - np.searchsorted(ordered, times, "right") / len(ordered)
        case laws.Pareto(minimum=minimum, shape=shape):
            return lambda times: (minimum / np.maximum(times, minimum)) ** shape
        case laws.Weibull(scale=scale, shape=shape):
            return lambda times: np.exp(-np.exp(np.minimum(shape * _log(times / scale), 700.0)))
        case laws.Moments(is_series=False):
            shares, means = np.array(law.branches()).T
            return lambda times: np.exp(-times[:, None] / means) @ shares
        case laws.Erlang() | laws.Gamma():
            from scipy.special import gammaincc

            return lambda times: gammaincc(1 / law.scv, times / (mean * law.scv))
        case laws.Normal(cut=cut, deviation=deviation):
            from scipy.special import ndtr

            return lambda times: ndtr(-cut - times / deviation) / ndtr(-cut)
        case laws.Lognormal():
            from scipy.special import ndtr

            spread = math.sqrt(math.log1p(law.scv))
            return lambda times: ndtr(-_log(times / mean) / spread - spread / 2)
    if (law.phase_count or math.inf) > _MOST_PHASES or (matrices := law.phase_type()) is None:
        return None
    return matrix_survival(*matrices)
