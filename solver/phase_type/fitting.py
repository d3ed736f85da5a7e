"""Phase-type forms of service laws and arrival streams."""

from typing import NamedTuple, Self

import numpy as np

from queuecraft.network.distributions import Array, Distribution, MarkovArrivals, Moments
from queuecraft.network.topology import Topology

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
    """The rate at which the time ends in each phase. A row that sums to 0 but for rounding has none."""
    exits = -generator.sum(axis=1)
    return np.where(exits > -1e-14 * generator.diagonal(), exits, 0.0)


def fit_moments(mean: float, scv: float) -> Distribution:
    """The two-moment fit, with the SCV clamped so that it has at most ten phases."""
    return Moments(mean, scv=min(max(scv, SMALLEST_SCV), LARGEST_SCV))


def is_held_exactly(law: Distribution, any_size: bool = False) -> bool:
    """`any_size` is for the methods that limit their states rather than each law's phases."""
    most = MOST_FITTED_PHASES if isinstance(law, Moments) else MOST_GIVEN_PHASES
    return law.phase_count is not None and (any_size or law.phase_count <= most)


def as_phase_type(law: Distribution, any_size: bool = False) -> Distribution:
    """The law itself, or its two-moment fit with at most ten phases."""
    if is_held_exactly(law, any_size):
        return law
    return Moments(law.mean, scv=max(law.scv, SMALLEST_SCV))


def fitting_note(law: Distribution) -> str | None:
    """How `as_phase_type` changes the law, as the end of a sentence; None if it does not."""
    if is_held_exactly(law):
        return None
    if law.scv < SMALLEST_SCV:
        return f"has SCV {law.scv:.3g} and is taken as Erlang with {MOST_FITTED_PHASES} phases (SCV 0.1)"
    return f"is {law.label.lower()}, and is fitted by a phase-type law with the same mean and SCV"


def fit_notes(topology: Topology) -> list[str]:
    """A sentence for each law of a single-class network that is not phase-type at any size."""
    job_class = topology.chains[0].classes[0]
    laws = [(node, "time between arrivals", topology.arrivals(node)) for node in topology.sources]
    laws += [(node, "service time", topology.service(node, job_class)) for node in topology.stations]
    return [
        f"{topology.names[node]}: the {time} {fitting_note(law)}."
        for node, time, law in laws
        if not is_held_exactly(law, any_size=True)
    ]


def kron(left: Array, right: Array) -> Array:
    """`numpy.kron` for two matrices, at a fifth of its overhead."""
    shape = left.shape[0] * right.shape[0], left.shape[1] * right.shape[1]
    return (left[:, None, :, None] * right[None, :, None, :]).reshape(shape)


def kron_sum(left: Array, right: Array) -> Array:
    return kron(left, np.eye(len(right))) + kron(np.eye(len(left)), right)
