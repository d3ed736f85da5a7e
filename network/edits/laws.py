"""Changes to a distribution that keep as much of it as they can."""

import math
from dataclasses import replace

import numpy as np

from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.distributions import (
    Deterministic,
    Distribution,
    Empirical,
    Erlang,
    Exponential,
    MarkovArrivals,
    Moments,
    Normal,
    PhaseType,
    ScaledDistribution,
    TwoMomentDistribution,
    Uniform,
)
from queuecraft.network.errors import InputError

_MOST_PHASES_MADE = 20


def takes_no_time(law: Distribution | None) -> bool:
    return law == Deterministic(0)


def is_sound(law: Distribution | None) -> bool:
    """A file may hold a law that has no moments to speak of."""
    return law is not None and distribution_fault(law) is None


def checked(law: Distribution) -> Distribution:
    if fault := distribution_fault(law):
        raise InputError(f"The distribution is refused: {fault}.")
    return law


def converted(law: Distribution | None, kind: type[Distribution]) -> Distribution:
    """A law of `kind` with the same mean, and with the same SCV where that kind can have it."""
    if isinstance(law, kind):
        return law
    law = law if law is not None and is_sound(law) else Exponential(1.0)
    mean, scv = float(f"{law.mean:.15g}"), min(law.scv, limits.LARGEST_SCV)
    mean = law.mean if isinstance(law, ScaledDistribution) else mean
    if kind is Erlang:
        return Erlang(mean, phases=max(2, round(1 / scv)) if scv >= 1 / limits.PHASES else 10)
    if kind is Normal and scv > limits.LARGEST_NORMAL_SCV:
        scv = 0.1
    if issubclass(kind, TwoMomentDistribution):
        return kind(mean, scv=float(f"{scv:.12g}") if scv >= limits.SMALLEST_SCV else 0.1)
    if issubclass(kind, ScaledDistribution):
        return kind(mean)
    if kind is Uniform:
        return _uniform(mean, min(scv, 1 / 3))
    if kind is Empirical:
        return _two_values(mean, scv)
    is_small = (law.phase_count or math.inf) <= _MOST_PHASES_MADE
    phases = (law if is_small else Moments(mean, scv=max(scv, 1 / _MOST_PHASES_MADE))).phase_type()
    assert phases is not None
    alpha, generator = phases
    if kind is PhaseType:
        return PhaseType(alpha, generator)
    return MarkovArrivals(generator, np.outer(np.maximum(-generator.sum(axis=1), 0.0), alpha))


def with_mean(law: Distribution | None, mean: float) -> Distribution:
    """Only a constant time can have the mean 0."""
    if mean == 0:
        return Deterministic(0)
    if law is None:
        return Exponential(mean)
    return (law if isinstance(law, ScaledDistribution) else checked(law)).with_mean(mean)


def with_scv(law: Distribution | None, scv: float) -> Distribution:
    """A family that cannot have this SCV gives way to the two-moment fit."""
    law = law or Exponential(1.0)
    if takes_no_time(law):
        raise InputError("A time of 0 does not vary. Give it a mean first.")
    if isinstance(law, PhaseType | MarkovArrivals):
        raise InputError("This SCV follows from the matrices. Edit those, or choose another distribution.")
    if isinstance(law, Empirical):
        raise InputError("This SCV follows from the values. Edit those, or choose another distribution.")
    if scv == 0:
        return checked(Deterministic(law.mean))
    if isinstance(law, TwoMomentDistribution) and not (
        isinstance(law, Normal) and scv > limits.LARGEST_NORMAL_SCV
    ):
        return checked(replace(law, scv=scv))
    if isinstance(law, Uniform) and 0 < scv <= 1 / 3:
        return checked(_uniform(law.mean, scv))
    if isinstance(law, Erlang) and 1 / limits.PHASES <= scv <= 1 and math.isclose(scv * round(1 / scv), 1):
        return checked(replace(law, phases=round(1 / scv)))
    return checked(Exponential(law.mean) if scv == 1 else Moments(law.mean, scv=scv))


def _two_values(mean: float, scv: float) -> Empirical:
    """A start that is short enough to type over."""
    reach = mean * min(0.5, math.sqrt(scv))
    return Empirical([float(f"{mean + side * reach:.12g}") for side in (-1, 1)])


def _uniform(mean: float, scv: float) -> Uniform:
    reach = mean * min(1.0, math.sqrt(3 * scv))
    return Uniform(mean - reach, mean + reach)
