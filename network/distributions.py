"""Service and inter-arrival laws, as immutable values. `checks.distributions` says whether one is valid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

Matrix = tuple[tuple[float, ...], ...]
Array = NDArray[np.float64]


def _reciprocal(value: float) -> float:
    return 1 / value if value else math.inf


def _matrix(rows: Iterable[Iterable[float]], factor: float = 1.0) -> Matrix:
    return tuple(tuple(float(entry) * factor for entry in row) for row in rows)


class Distribution:
    """Every law has a `mean`, a `rate` (1 / mean), an `scv` (variance / mean²) and raw moments."""

    type: ClassVar[str]
    label: ClassVar[str]

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...

        @property
        def scv(self) -> float: ...

    @property
    def rate(self) -> float:
        return _reciprocal(self.mean)

    def moment(self, order: int) -> float:
        """E[X^order]; infinite where a heavy tail has none."""
        raise NotImplementedError

    def with_mean(self, mean: float) -> Self:
        """The same shape on another time scale."""
        raise NotImplementedError

    def phase_type(self) -> tuple[Array, Array] | None:
        """(alpha, generator) where the law is exactly phase-type, else None. For a MAP: one interval."""
        return None

    @property
    def phase_count(self) -> int | None:
        """The size of `phase_type()`, without building it."""
        return None

    @property
    def is_exponential(self) -> bool:
        return self.phase_count == 1


@dataclass(frozen=True, init=False)
class ScaledDistribution(Distribution):
    """A law that is given by its `mean` or, equally, its `rate`."""

    mean: float = 1.0

    def __init__(self, mean: float | None = None, *, rate: float | None = None) -> None:
        if (mean is None) == (rate is None):
            raise TypeError(f"{type(self).__name__} takes either a mean or a rate")
        object.__setattr__(self, "mean", float(mean) if mean is not None else _reciprocal(rate or 0.0))

    def with_mean(self, mean: float) -> Self:
        return replace(self, mean=mean)


@dataclass(frozen=True, init=False)
class Exponential(ScaledDistribution):
    type = "exponential"
    label = "Exponential"

    @property
    def scv(self) -> float:
        return 1.0

    @property
    def phase_count(self) -> int:
        return 1

    def moment(self, order: int) -> float:
        return math.factorial(order) * self.mean**order

    def phase_type(self) -> tuple[Array, Array]:
        return _series([self.mean])


@dataclass(frozen=True, init=False)
class Deterministic(ScaledDistribution):
    type = "deterministic"
    label = "Deterministic"

    @property
    def scv(self) -> float:
        return 0.0

    def moment(self, order: int) -> float:
        return self.mean**order


@dataclass(frozen=True, init=False)
class Erlang(ScaledDistribution):
    """`phases` equal exponential stages in series; `mean` is that of the whole time."""

    type = "erlang"
    label = "Erlang"
    phases: int = 2

    def __init__(self, mean: float | None = None, *, rate: float | None = None, phases: int) -> None:
        super().__init__(mean, rate=rate)
        object.__setattr__(self, "phases", phases)

    @property
    def scv(self) -> float:
        return 1 / self.phases

    @property
    def phase_count(self) -> int:
        return self.phases

    def moment(self, order: int) -> float:
        return _gamma_moment(self.mean, self.scv, order)

    def phase_type(self) -> tuple[Array, Array]:
        return _series([self.mean / self.phases] * self.phases)


@dataclass(frozen=True, init=False)
class TwoMomentDistribution(ScaledDistribution):
    """A family whose member is fixed by the mean and the SCV."""

    scv: float = 1.0

    def __init__(self, mean: float | None = None, *, rate: float | None = None, scv: float) -> None:
        super().__init__(mean, rate=rate)
        object.__setattr__(self, "scv", float(scv))


@dataclass(frozen=True, init=False)
class Moments(TwoMomentDistribution):
    """The smallest usual phase-type law with this mean and SCV (Sadre and Haverkort, section 4.5.1).

    Above SCV 1, two phases in parallel with balanced means. Below, m = ceil(1 / SCV) phases in series,
    of which the last two are stretched by 1 + d and 1 - d, with d² = m (m SCV - 1) / 2.
    """

    type = "moments"
    label = "Mean and SCV"

    @property
    def phase_count(self) -> int:
        # The slack keeps an SCV a rounding error below 1 / m from gaining a phase of no length.
        return 2 if self.scv > 1 + 1e-9 else max(1, math.ceil(1 / self.scv - 1e-7))

    def branches(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """(probability, mean) of the two parallel phases, for an SCV above 1."""
        root = math.sqrt((self.scv - 1) / (self.scv + 1))
        rare = 1 / ((self.scv + 1) * (1 + root))
        return (1 - rare, self.mean / (2 * (1 - rare))), (rare, self.mean / (2 * rare))

    def stage_means(self) -> list[float]:
        """The means of the phases in series, for an SCV of at most 1."""
        count = self.phase_count
        means = [self.mean / count] * count
        if count > 1:
            stretch = math.sqrt(max(0.0, count * (count * self.scv - 1) / 2))
            means[-2] *= 1 + stretch
            means[-1] *= 1 - stretch
        return means

    @property
    def is_series(self) -> bool:
        return self.scv <= 1 + 1e-9

    def moment(self, order: int) -> float:
        if not self.is_series:
            return math.factorial(order) * sum(share * mean**order for share, mean in self.branches())
        # E[X^k] / k! of a sum of exponentials is the complete symmetric polynomial of their means.
        sums = [1.0] + [0.0] * order
        for mean in self.stage_means():
            for degree in range(1, order + 1):
                sums[degree] += mean * sums[degree - 1]
        return math.factorial(order) * sums[order]

    def phase_type(self) -> tuple[Array, Array]:
        if self.is_series:
            return _series(self.stage_means())
        shares, means = np.array(self.branches()).T
        return shares, np.diag(-1 / means)


@dataclass(frozen=True, init=False)
class Lognormal(TwoMomentDistribution):
    type = "lognormal"
    label = "Lognormal"

    def moment(self, order: int) -> float:
        return self.mean**order * (1 + self.scv) ** (order * (order - 1) / 2)


@dataclass(frozen=True, init=False)
class Gamma(TwoMomentDistribution):
    type = "gamma"
    label = "Gamma"

    def moment(self, order: int) -> float:
        return _gamma_moment(self.mean, self.scv, order)


@dataclass(frozen=True, init=False)
class Weibull(TwoMomentDistribution):
    type = "weibull"
    label = "Weibull"

    @property
    def shape(self) -> float:
        """The k for which Γ(1 + 2/k) / Γ(1 + 1/k)² = 1 + SCV."""
        from scipy.optimize import brentq

        def excess(inverse: float) -> float:
            return math.lgamma(1 + 2 * inverse) - 2 * math.lgamma(1 + inverse) - math.log1p(self.scv)

        return 1 / float(brentq(excess, 0.0, 50.0, xtol=1e-15))

    @property
    def scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def moment(self, order: int) -> float:
        return self.scale**order * math.gamma(1 + order / self.shape)


@dataclass(frozen=True, init=False)
class Pareto(TwoMomentDistribution):
    """Type I: P(X > x) = (minimum / x)^shape for x above `minimum`."""

    type = "pareto"
    label = "Pareto"

    @property
    def shape(self) -> float:
        return 1 + math.sqrt(1 + 1 / self.scv)

    @property
    def minimum(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def moment(self, order: int) -> float:
        return self.shape * self.minimum**order / (self.shape - order) if order < self.shape else math.inf


@dataclass(frozen=True, init=False)
class Normal(TwoMomentDistribution):
    """A normal law whose negative times are drawn again. `mean` and `scv` are those of what remains."""

    type = "normal"
    label = "Normal"

    @property
    def cut(self) -> float:
        """Where 0 lies, in standard deviations above the centre of the uncut law."""
        from scipy.optimize import brentq

        lowest = -1 - 1 / math.sqrt(self.scv)
        return float(brentq(lambda cut: _beyond(cut)[1] - self.scv, lowest, 20.0, xtol=1e-14))

    @property
    def deviation(self) -> float:
        """The standard deviation of the uncut law, whose centre is -`cut` × `deviation`."""
        return self.mean / _beyond(self.cut)[0]

    def moment(self, order: int) -> float:
        cut = self.cut
        moments = [1.0, _beyond(cut)[0]]
        for k in range(1, order):
            moments.append(k * moments[-2] - cut * moments[-1])
        return moments[order] * self.deviation**order


def cut_normal(centre: float, deviation: float) -> Normal:
    """What remains above 0 of a normal law. `deviation` is above 0, and `centre` at least -10 times it."""
    excess, scv = _beyond(-centre / deviation)
    return Normal(excess * deviation, scv=scv)


def _beyond(cut: float) -> tuple[float, float]:
    """The mean and the SCV of Z - cut, given that the standard normal Z is above `cut`."""
    hazard = math.sqrt(2 / math.pi) * math.exp(-cut * cut / 2) / math.erfc(cut / math.sqrt(2))
    excess = hazard - cut
    return excess, (1 - hazard * excess) / excess**2


@dataclass(frozen=True)
class Uniform(Distribution):
    type = "uniform"
    label = "Uniform"
    low: float
    high: float

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def scv(self) -> float:
        return (self.high - self.low) ** 2 / (12 * self.mean**2)

    def moment(self, order: int) -> float:
        return sum(self.low**k * self.high ** (order - k) for k in range(order + 1)) / (order + 1)

    def with_mean(self, mean: float) -> Self:
        return replace(self, low=self.low * mean / self.mean, high=self.high * mean / self.mean)


@dataclass(frozen=True, init=False)
class Empirical(Distribution):
    """Measured times as they are: each drawn at random, or replayed in their order, round and round."""

    type = "empirical"
    label = "Measured values"
    values: Sequence[float]
    order: Literal["random", "replay"] = "random"

    def __init__(self, values: Iterable[float], order: Literal["random", "replay"] = "random") -> None:
        object.__setattr__(self, "values", tuple(map(float, values)))
        object.__setattr__(self, "order", order)

    def __hash__(self) -> int:
        # Laws are keys of many caches, and hashing every value would be the cost of each look-up.
        return hash((len(self.values), *self.values[:16]))

    def __repr__(self) -> str:
        shown = repr(self.values) if len(self.values) <= 20 else f"<{len(self.values):,} values>"
        return f"Empirical({shown}, order={self.order!r})"

    @cached_property
    def array(self) -> Array:
        array = np.array(self.values, dtype=float)
        array.flags.writeable = False
        return array

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    @cached_property
    def scv(self) -> float:
        return float(np.var(self.array / self.mean)) if self.array.min() < self.array.max() else 0.0

    def moment(self, order: int) -> float:
        return float(np.mean(self.array**order))

    def with_mean(self, mean: float) -> Self:
        return replace(self, values=(self.array * (mean / self.mean)).tolist())


class _MatrixDistribution(Distribution):
    def phase_type(self) -> tuple[Array, Array]:
        raise NotImplementedError

    @cached_property
    def mean(self) -> float:
        return self.moment(1)

    @cached_property
    def scv(self) -> float:
        return self.moment(2) / self.mean**2 - 1

    def moment(self, order: int) -> float:
        alpha, generator = self.phase_type()
        for _ in range(order):
            alpha = np.linalg.solve(-generator.T, alpha).astype(np.float64)
        return math.factorial(order) * float(alpha.sum())


@dataclass(frozen=True, init=False)
class PhaseType(_MatrixDistribution):
    """The time to absorption of a Markov chain that starts in `alpha` and moves by `generator`."""

    type = "ph"
    label = "Phase-type"
    alpha: tuple[float, ...]
    generator: Matrix

    def __init__(self, alpha: Iterable[float], generator: Iterable[Iterable[float]]) -> None:
        object.__setattr__(self, "alpha", tuple(map(float, alpha)))
        object.__setattr__(self, "generator", _matrix(generator))

    @property
    def phase_count(self) -> int:
        return len(self.alpha)

    def phase_type(self) -> tuple[Array, Array]:
        alpha, generator = np.array(self.alpha), np.array(self.generator)
        # A row that sums to a rounding error above 0 must not become a negative exit rate.
        return alpha / alpha.sum(), generator - np.diag(np.maximum(generator.sum(axis=1), 0.0))

    def with_mean(self, mean: float) -> Self:
        return replace(self, generator=_matrix(self.generator, self.mean / mean))


@dataclass(frozen=True, init=False)
class MarkovArrivals(_MatrixDistribution):
    """A Markovian arrival process: `d0` holds the silent transitions, `d1` those with an arrival."""

    type = "map"
    label = "Markovian arrivals (MAP)"
    d0: Matrix
    d1: Matrix

    def __init__(self, d0: Iterable[Iterable[float]], d1: Iterable[Iterable[float]]) -> None:
        object.__setattr__(self, "d0", _matrix(d0))
        object.__setattr__(self, "d1", _matrix(d1))

    @property
    def phase_count(self) -> int:
        return len(self.d0)

    def matrices(self) -> tuple[Array, Array]:
        """(D0, D1), with the diagonal of D0 set so that the rows of D0 + D1 sum to exactly 0."""
        d0, d1 = np.array(self.d0), np.array(self.d1)
        return d0 - np.diag((d0 + d1).sum(axis=1)), d1

    def phase_type(self) -> tuple[Array, Array]:
        d0, d1 = self.matrices()
        balance = (d0 + d1).T
        balance[0] = np.abs(d0).max()
        stationary = np.linalg.solve(balance, np.eye(len(d0))[0])
        after_arrival = np.maximum(stationary @ d1, 0.0)
        return after_arrival / after_arrival.sum(), d0

    def with_mean(self, mean: float) -> Self:
        factor = self.mean / mean
        return replace(self, d0=_matrix(self.d0, factor), d1=_matrix(self.d1, factor))


def is_replayed(law: Distribution | None) -> bool:
    return isinstance(law, Empirical) and law.order == "replay"


def _series(means: list[float]) -> tuple[Array, Array]:
    rates = 1 / np.array(means)
    alpha = np.zeros(len(means))
    alpha[0] = 1.0
    return alpha, np.diag(-rates) + np.diag(rates[:-1], 1)


def _gamma_moment(mean: float, scv: float, order: int) -> float:
    return mean**order * math.prod(1 + k * scv for k in range(order))


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    kind.type: kind
    for kind in (
        Exponential, Deterministic, Erlang, Moments, Lognormal, Gamma, Weibull, Pareto, Normal, Uniform,
        PhaseType, MarkovArrivals, Empirical,
    )
}  # fmt: skip
