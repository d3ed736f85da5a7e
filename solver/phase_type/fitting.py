"""Phase-type forms of service laws and arrival streams."""

from typing import NamedTuple, Self

import numpy as np

from network.distributions import Array, Distribution, MarkovArrivals, Moments

SMALLEST_SCV, LARGEST_SCV = 0.1, 1000.0
MOST_FITTED_PHASES = 10
MOST_GIVEN_PHASES = 100


class Arrivals(NamedTuple):
    """A Markovian arrival process with D0 = `silent` and D1 = `emit` @ `restart`.

    The inner dimension is 1 for a renewal process. It, not the number of phases, sets a queue's cost.
    """

    silent: Array
    emit: Array
    restart: Array

    @classmethod
    def of(cls, law: Distribution) -> Self:
        if isinstance(law, MarkovArrivals):
            silent, marked = law.matrices()
            entered = marked.any(axis=0)
            return cls(silent, marked[:, entered], np.eye(len(silent))[entered])
        alpha, generator = matrices(law)
        return cls(generator, exit_rates(generator)[:, None], alpha[None, :])


def matrices(law: Distribution) -> tuple[Array, Array]:
    phase_type = law.phase_type()
    assert phase_type is not None
    return phase_type


def exit_rates(generator: Array) -> Array:
    return np.maximum(-generator.sum(axis=1), 0.0)


def fit_moments(mean: float, scv: float) -> Distribution:
    """The two-moment fit, with the SCV clamped so that it has at most ten phases."""
    return Moments(mean, scv=min(max(scv, SMALLEST_SCV), LARGEST_SCV))


def is_held_exactly(law: Distribution) -> bool:
    most = MOST_FITTED_PHASES if isinstance(law, Moments) else MOST_GIVEN_PHASES
    return law.phase_count is not None and law.phase_count <= most


def as_phase_type(law: Distribution) -> Distribution:
    if is_held_exactly(law):
        return law
    return Moments(law.mean, scv=max(law.scv, SMALLEST_SCV))


def fitting_note(law: Distribution) -> str | None:
    """How `as_phase_type` changes the law, as the end of a sentence; None if it does not."""
    if is_held_exactly(law):
        return None
    if law.scv < SMALLEST_SCV:
        return f"has SCV {law.scv:.3g} and is taken as Erlang with {MOST_FITTED_PHASES} phases (SCV 0.1)"
    return f"is {law.label.lower()}, and is fitted by a phase-type law with the same mean and SCV"


def kron(left: Array, right: Array) -> Array:
    """`numpy.kron` for two matrices, at a fifth of its overhead."""
    shape = left.shape[0] * right.shape[0], left.shape[1] * right.shape[1]
    return (left[:, None, :, None] * right[None, :, None, :]).reshape(shape)


def kron_sum(left: Array, right: Array) -> Array:
    return kron(left, np.eye(len(right))) + kron(np.eye(len(left)), right)
