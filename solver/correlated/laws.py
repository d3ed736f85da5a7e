"""The phase-type law that stands in for a station's times, from their first three moments."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from queuecraft.network.distributions import (
    Array,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Moments,
    PhaseType,
    is_replayed,
)
from queuecraft.solver.phase_type.fitting import (
    LARGEST_SCV,
    MOST_FITTED_PHASES,
    SMALLEST_SCV,
    is_held_exactly,
)

_LEAST_SKEW, _MOST_SKEW = 1.02, 4.0


class Shape(NamedTuple):
    """A law of mean 1. `skew` is E[X³] over 1.5 E[X²]², which is 1 for an exponential time.

    Two exponential branches can have any skew above 1.
    """

    scv: float = 1.0
    skew: float = 1.0

    @classmethod
    def of(cls, laws: Sequence[Distribution], shares: Array) -> Self:
        """Of a mixture."""
        mean = float(shares @ [law.mean for law in laws])
        parts = [
            (share, law.with_mean(law.mean / mean))
            for share, law in zip(shares, laws, strict=True)
            if law.mean
        ]
        second, third = (sum(share * law.moment(order) for share, law in parts if share) for order in (2, 3))
        scv = 1.0 if abs(second - 2) < 1e-9 else max(second - 1, 0.0)
        return cls(scv, min(third / (1.5 * second**2), 1e6))

    def scaled(self, factor: float) -> Self:
        """With `factor` times the SCV's distance from 1."""
        return self.with_scv(1 + factor * (self.scv - 1))

    def with_scv(self, scv: float) -> Self:
        kept = (1 - 1 / scv) / (1 - 1 / self.scv) if min(scv, self.scv) > 1 else 1.0
        return type(self)(scv, 1 + (self.skew - 1) * kept)

    @property
    def residual_scv(self) -> float:
        """Of what is left of the time at a random instant."""
        return 2 * min(self.skew, _MOST_SKEW) - 1

    def law(self, mean: float = 1.0, most_phases: int = MOST_FITTED_PHASES) -> Distribution:
        """Phases in series up to an SCV of 1, and beyond it two branches (Whitt 1982)."""
        if abs(self.scv - 1) < 1e-6:
            return Exponential(mean)
        if self.scv < SMALLEST_SCV and most_phases > MOST_FITTED_PHASES:
            return Erlang(mean, phases=round(1 / max(self.scv, 1 / most_phases)))
        if self.scv < 1:
            return Moments(mean, scv=max(self.scv, SMALLEST_SCV, 1 / most_phases))
        second = (1 + min(self.scv, LARGEST_SCV)) / 2
        least = 1 + (_LEAST_SKEW - 1) * (1 - 1 / second)
        third = min(max(self.skew, least), _MOST_SKEW) * second**2
        # The branches' means are the two points whose first moments are 1, `second` and `third`.
        total = (third - second) / (second - 1)
        long = (total + math.sqrt(total**2 - 4 * (total - second))) / 2
        short = (total - second) / long
        rare = (1 - short) / (long - short)
        return PhaseType([1 - rare, rare], np.diag([-1 / (short * mean), -1 / (long * mean)]))


def arrival_law(law: Distribution) -> Distribution:
    """A source's own law, with its correlations, where that is of phase type or a replay."""
    return law if is_held_exactly(law) or is_replayed(law) else Shape.of([law], np.ones(1)).law(law.mean)


def repeated(law: Distribution, rounds: float) -> Distribution:
    """The sum of a geometric number of such times, `rounds` on average."""
    if rounds == 1 or not law.mean:
        return law
    again, own = rounds - 1, Shape.of([law], np.ones(1))
    second = rounds * (1 + own.scv) + 2 * again * rounds
    third = rounds * own.skew * 1.5 * (1 + own.scv) ** 2 + 3 * again * (rounds * (1 + own.scv) + second)
    whole = Shape(second / rounds**2 - 1, third * rounds / (1.5 * second**2))
    return whole.law(rounds * law.mean) if whole.scv > 1 - 1e-6 else Gamma(rounds * law.mean, scv=whole.scv)
