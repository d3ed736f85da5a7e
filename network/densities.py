"""The density of a distribution, for plots. Only the Weibull and the normal law need SciPy."""

import math

import numpy as np

from queuecraft.network.distributions import (
    Array,
    Distribution,
    Empirical,
    Erlang,
    Gamma,
    Lognormal,
    Moments,
    Normal,
    Pareto,
    Uniform,
    Weibull,
)

_POINTS = 240
_MOST_PHASES = 120


def density(law: Distribution, end: float, points: int = _POINTS) -> Array | None:
    """At the middles of `points` equal steps up to `end`. A histogram of values; None for too many phases."""
    step = end / points
    times = (np.arange(points) + 0.5) * step
    is_large = (law.phase_count or 0) > _MOST_PHASES
    with np.errstate(over="ignore", under="ignore"):
        match law:
            case Uniform():
                return ((law.low <= times) & (times <= law.high)) / (law.high - law.low)
            case Empirical():
                bars = min(points, max(10, round(3 * len(law.values) ** (1 / 3))))
                counts = np.histogram(law.array, bars, (0, end))[0]
                return counts[(times * bars / end).astype(int)] * bars / (end * len(law.values))
            case Lognormal():
                variance = math.log1p(law.scv)
                spread = (np.log(times / law.mean) + variance / 2) ** 2 / (2 * variance)
                return np.exp(-spread) / (times * math.sqrt(2 * math.pi * variance))
            case Normal(cut=cut, deviation=deviation):
                mass = deviation * math.sqrt(math.pi / 2) * math.erfc(cut / math.sqrt(2))
                return np.exp(-((cut + times / deviation) ** 2) / 2) / mass
            case Weibull():
                powers = law.shape * np.log(times / law.scale)
                return law.shape / times * np.exp(powers - np.exp(powers))
            case Pareto():
                tail = np.minimum(1.0, law.minimum / times) ** law.shape
                return (times >= law.minimum) * law.shape / times * tail
        # A fit with that many phases in series is, to the eye, the gamma law with its SCV.
        if isinstance(law, Gamma | Erlang) or (isinstance(law, Moments) and is_large):
            shape, scaled = 1 / law.scv, times / (law.mean * law.scv)
            return np.exp(shape * np.log(scaled) - scaled - math.lgamma(shape)) / times
        phases = None if is_large else law.phase_type()
        return None if phases is None else _phase_density(*phases, step, points)


def _phase_density(alpha: Array, generator: Array, step: float, points: int) -> Array:
    """alpha exp(Tt) (-T1), with the exponential by scaling and squaring."""
    squarings = max(0, math.ceil(math.log2(np.abs(generator).max() * step))) + 10
    small = generator * step / 2 ** (squarings + 1)
    # Squaring exp(small) - I, and not exp(small), keeps slow phases from vanishing in the rounding.
    change = small + small @ small / 2
    for _ in range(squarings):
        change = 2 * change + change @ change
    half = np.eye(len(alpha)) + change
    state, whole, exits, values = alpha @ half, half @ half, -generator.sum(axis=1), np.empty(points)
    for index in range(points):
        values[index], state = state @ exits, state @ whole
    return np.maximum(values, 0.0)
