"""The law of a time, as its survival function P(T > t), and what can be read off it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve

Survival = Callable[[Array], Array]

TINY = 1e-300
_LEAST_LOG = -600.0
_CURVE_POINTS, _CURVE_TAIL = 129, 1e-3
_STEPS = np.linspace(0.0, 1.0, 17)
_DEVIATIONS = np.linspace(-4.0, 6.0, 31)


@dataclass(frozen=True, eq=False)
class Law:
    """`exact` says that `survival` is the true one, to about five digits or more.

    `sketch` stands in for a costly `survival` where three digits will do. An approximate law may be
    just the `points` that it interpolates. `variance` may be infinite.
    """

    mean: float
    variance: float
    survival: Survival
    exact: bool = False
    sketch: Survival | None = None
    points: tuple[Array, Array] | None = None

    def beyond(self, time: float) -> float:
        """P(T > time). A constant time that equals `time` but for rounding is not beyond it."""
        return min(1.0, max(0.0, float(self.survival(np.array([time * (1 + 1e-12)]))[0])))

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Times that cover the law, and the survival at them."""
        if self.points:
            return self.points
        times = grid(self.mean, self.variance)
        return times, falling((self.sketch or self.survival)(times))

    @cached_property
    def rough(self) -> Survival:
        """A quick survival function, to about three digits."""
        return self.survival if self.points else interpolation(*self.table)

    def percentile(self, share: float) -> float:
        """The least time that this share of the law stays within."""
        tail, (times, late) = 1 - share, self.table
        if late[0] <= tail and (self.sketch is None or self.beyond(0.0) <= tail):
            return 0.0
        step = min(max(1, int(np.count_nonzero(late > tail))), len(times) - 1)
        low, high = float(times[step - 1]), float(times[step])
        if self.points and late[step] <= tail:
            return low + (high - low) * math.log(late[step - 1] / tail) / math.log(
                late[step - 1] / max(late[step], TINY)
            )
        straight = (1e-5 if self.exact else 5e-2) * min(tail, share)
        for _ in range(60):
            times = low + (high - low) * _STEPS
            late = self.survival(times)
            # The table may come from the sketch, and so miss the place.
            if late[-1] > tail:
                low, high = high, 2 * high
            elif late[0] <= tail:
                low, high = low / 2, low
            else:
                step = int(np.argmax(late <= tail))
                low, high, fall = float(times[step - 1]), float(times[step]), late[step - 1] - late[step]
                if fall < straight:
                    return low + (high - low) * float((late[step - 1] - tail) / fall)
            if high - low <= 1e-12 * high:  # A jump never gets straight.
                break
        return high

    def curve(self) -> Curve:
        """The distribution function, for plots."""
        times, late = self.table
        start = times[max(0, int(np.count_nonzero(late > 1 - 1e-6)) - 1)]
        end = times[min(int(np.count_nonzero(late > _CURVE_TAIL)), len(times) - 1)]
        times = np.linspace(start if end / 2 < start < 0.999 * end else 0.0, end, _CURVE_POINTS)
        return Curve(times, 1 - falling((self.sketch or self.survival)(times)))


ZERO = Law(0.0, 0.0, np.zeros_like, exact=True)


class Visit(NamedTuple):
    """What a method knows of a visit to a station.

    `wait` covers every accepted job. `response` is left out where it is the wait and then an independent
    service. With patience, `offered_wait` is what a job would wait if it never abandoned.
    """

    wait: Law
    response: Law | None = None
    offered_wait: Law | None = None


def grid(mean: float, variance: float, density: int = 7) -> Array:
    """Times from 0 far into the tail, `density` of them to each e-fold, and more around the mean."""
    if mean <= 0:
        return np.array([0.0, TINY])
    scv = min(variance / mean**2, 1e6) if math.isfinite(variance) else 1e3
    reach = math.asinh(100 * (20 + 40 * scv) * density)
    around = 1 + max(math.sqrt(min(scv, 0.3)), 1e-13) * _DEVIATIONS
    times = np.concatenate((_spread(density)[: int(reach * density) + 2], around[around > 0]))
    times.sort()
    return mean * times


@cache
def _spread(density: int) -> Array:
    return 0.01 * np.sinh(np.arange(30 * density) / density)


def falling(values: Array) -> Array:
    """Without the wiggles that rounding leaves in a survival function."""
    return np.minimum.accumulate(np.minimum(np.maximum(values, 0.0), 1.0))


def interpolation(times: Array, late: Array) -> Survival:
    """In logarithms, which is exact for an exponential tail. The last slope goes on beyond the table."""
    logs = np.log(np.maximum(late, TINY))
    last = int(0.9 * (len(times) - 1))
    slope = min((logs[-1] - logs[last]) / (times[-1] - times[last] + TINY), -2 / times[-1])
    if logs[-1] > _LEAST_LOG:
        times = np.concatenate((times, [times[-1] + (_LEAST_LOG - logs[-1]) / slope]))
        logs = np.concatenate((logs, [_LEAST_LOG]))
    return lambda at: np.exp(np.interp(at, times, logs, left=0.0))


def _through(mean: float, variance: float, times: Array, late: Array) -> Law:
    return Law(mean, variance, interpolation(times, late), points=(times, late))


def tabulated(times: Array, late: Array, exact: bool = False) -> Law:
    """The law with this survival at times from 0. Its moments are those of the table."""
    late = falling(late)
    if late[0] <= TINY:
        return ZERO
    survival = interpolation(times, late)
    middles = (times[1:] + times[:-1]) / 2
    within = survival(middles)
    # Simpson's rule on the integrals of S(t) and 2 t S(t).
    widths = times[1:] - times[:-1]
    mean = float(widths @ (late[:-1] + 4 * within + late[1:])) / 6
    moment = times * late
    square = float(widths @ (moment[:-1] + 4 * middles * within + moment[1:])) / 3
    return Law(mean, max(0.0, square - mean**2), survival, exact, points=None if exact else (times, late))


def mixture(parts: Iterable[tuple[float, Law]]) -> Law:
    """Each law with a chance in proportion to its weight."""
    weights: dict[Law, float] = {}
    for weight, law in parts:
        if weight > 0:
            weights[law] = weights.get(law, 0.0) + weight
    if len(weights) <= 1:
        return next(iter(weights), ZERO)
    total = sum(weights.values())
    shares = [(weight / total, law) for law, weight in weights.items()]
    mean = sum(share * law.mean for share, law in shares)
    variance = sum(share * (law.variance + (law.mean - mean) ** 2) for share, law in shares)

    def survival(times: Array) -> Array:
        return np.asarray(sum(share * law.survival(times) for share, law in shares))

    def sketch(times: Array) -> Array:
        return np.asarray(sum(share * (law.sketch or law.survival)(times) for share, law in shares))

    return Law(mean, variance, survival, all(law.exact for law in weights), sketch)


def scaled(law: Law, factor: float) -> Law:
    """An approximation: `factor` times the time."""
    if not law.mean or factor <= 0:
        return ZERO
    return _through(law.mean * factor, law.variance * factor**2, law.table[0] * factor, law.table[1])


def plus(first: Law, second: Law) -> Law:
    """An approximation of the sum of two independent times, by quadrature over the narrower."""
    if not first.mean or not second.mean:
        return first if first.mean else second
    narrow, wide = sorted((first, second), key=lambda law: law.variance)
    values, weights = _points(narrow)
    mean, variance = first.mean + second.mean, first.variance + second.variance
    times = grid(mean, variance)
    return _through(mean, variance, times, falling(weights @ wide.rough(times - values[:, None])))


def times_factor(law: Law, factor: Law, offset: float) -> Law:
    """An approximation of the time multiplied by `offset` + an independent `factor`."""
    mean = law.mean * (offset + factor.mean)
    if not mean:
        return ZERO
    variance = (law.variance + law.mean**2) * factor.variance + law.variance * (offset + factor.mean) ** 2
    times = grid(mean, variance)
    # The quadrature goes over the one that is narrower in proportion.
    if law.variance / law.mean**2 < factor.variance / (offset + factor.mean) ** 2:
        values, weights = _points(law)
        late = weights @ factor.rough(times / (values[:, None] + TINY**0.5) - offset)
    else:
        values, weights = _points(factor)
        late = law.rough(times[:, None] / np.maximum(offset + values, TINY**0.5)) @ (
            weights * (offset + values > 0)
        )
    return _through(mean, variance, times, falling(late))


def _points(law: Law) -> tuple[Array, Array]:
    """Values and their probabilities: 0, and the middle of each step of the table."""
    times, late = law.table
    values = np.concatenate(([0.0], (times[1:] + times[:-1]) / 2, times[-1:]))
    late = np.concatenate(([1.0], late, [0.0]))
    weights = late[:-1] - late[1:]
    values, weights = values[kept := weights > 1e-9], weights[kept]
    found = float(values @ weights)
    return values * (law.mean / found if found else 1.0), weights / weights.sum()
