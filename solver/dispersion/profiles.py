"""A stream's profile: the second and third cumulant of its counts, over their mean, at each time scale.

A profile is an array of two rows, J and K, with a column for each scale s. The counts are taken over a window
of about 1 / s. For a Poisson stream every entry is 1.
"""

import math

import numpy as np

from queuecraft.network.distributions import Array, Distribution, Empirical, is_replayed
from queuecraft.solver.decomposition.streams import count_dispersion
from queuecraft.solver.dispersion import counts, replay
from queuecraft.solver.phase_type.fitting import Arrivals, as_phase_type
from queuecraft.solver.phase_type.slabs import stationary

_SCALE_RATIO = 2.5
_WIDEST_RANGE = 1e12
_LEAST_DISPERSION, _MOST_SKEW = 0.05, 5.0


def multiplied(profile: Array, factor: float) -> Array:
    """Each job becomes floor(factor) jobs, and one more with the remaining probability."""
    second, third = profile
    own = count_dispersion(factor)
    skew = factor**2 * third + 3 * factor * own * second + own * (1 - 2 * (factor % 1))
    return np.array([factor * second + own, skew])


def in_groups(profile: Array, sizes: Array) -> Array:
    """Each event becomes k jobs with the probability `sizes[k]`."""
    (second, third), (mean, variance, skew) = profile, _cumulants(sizes)
    return np.array([mean * second + variance / mean, mean**2 * third + 3 * variance * second + skew / mean])


def of_groups(profile: Array, sizes: Array) -> Array:
    """That of the events which `in_groups` would give this profile."""
    mean, variance, skew = _cumulants(sizes)
    second = (profile[0] - variance / mean) / mean
    return feasible(np.array([second, (profile[1] - 3 * variance * second - skew / mean) / mean**2]))


def _cumulants(sizes: Array) -> tuple[float, float, float]:
    mean = float(sizes @ np.arange(len(sizes)))
    variance, skew = (float(sizes @ (np.arange(len(sizes)) - mean) ** order) for order in (2, 3))
    return mean, variance, skew


def scales_between(slowest: float, fastest: float) -> Array:
    count = math.ceil(math.log(min(fastest / slowest, _WIDEST_RANGE), _SCALE_RATIO))
    return np.asarray(fastest * _SCALE_RATIO ** np.arange(-max(count, 4), 1.0))


def rate_matrices(law: Distribution) -> tuple[Array, Array]:
    """(D0, D1) of a law's arrivals at rate 1."""
    arrivals = Arrivals.of(as_phase_type(law))
    return arrivals.silent * law.mean, arrivals.emit @ arrivals.restart * law.mean


def of_law(law: Distribution, scales: Array) -> Array:
    if law.is_exponential:
        return np.ones((2, len(scales)))
    if isinstance(law, Empirical) and is_replayed(law):
        return feasible(replay.cumulants(law, scales * law.mean))
    return counts.cumulants(*rate_matrices(law), np.maximum(scales * law.mean, 1e-9))


def is_poisson(profile: Array) -> bool:
    return bool(np.abs(profile - 1).max() < 1e-7)


def at(scale: float, scales: Array, values: Array) -> float:
    return float(np.interp(math.log(scale), np.log(scales), values))


def passed_on(excess: Array, scales: Array, relaxation: float) -> Array:
    """What a station that relaxes at this rate lets through of a difference between two profiles.

    A first-order filter with rate g turns J(s) into (g² J(s) - s g J(g)) / (g² - s²). A third cumulant passes
    the filter once more.
    """
    corner = np.where(np.abs(np.log(relaxation / scales)) < 0.05, 1.06 * scales, relaxation)
    at_corner = np.array([np.interp(np.log(corner), np.log(scales), row) for row in excess])
    passed = corner * (corner * excess - scales * at_corner) / (corner**2 - scales**2)
    passed[1] *= relaxation / (relaxation + scales)
    return np.asarray(passed)


def feasible(profile: Array) -> Array:
    """Linear corrections can leave what any stream could have, and a loop would then amplify the excess."""
    second = np.maximum(profile[0], _LEAST_DISPERSION)
    most_skew = _MOST_SKEW * second * (1 + second)
    return np.array([second, np.clip(profile[1], -most_skew, most_skew)])


def excess_spectrum(law: Distribution, frequencies: Array) -> Array:
    """The spectral density of a law's stream over its rate, less the 1 of a Poisson stream."""
    if law.is_exponential:
        return np.zeros(len(frequencies))
    silent, marked = rate_matrices(law)
    balance, points = stationary(silent + marked), 1j * np.maximum(frequencies * law.mean, 1e-9)
    shifted = points[:, None, None] * np.eye(len(silent)) - silent - marked
    ahead = np.linalg.solve(shifted, marked.sum(axis=1, keepdims=True) - 1)[:, :, 0]
    return np.asarray(2 * (ahead @ (balance @ marked - balance)).real)
