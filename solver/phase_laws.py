"""Phase-type laws for the methods that are exact on them, and the stand-in for any other law."""

import numpy as np

from network.distributions import Array, Distribution, Moments
from network.topology import Topology
from solver.phase_type.fitting import SMALLEST_SCV


def phase_type_law(law: Distribution) -> Distribution:
    """The law itself, or its two-moment fit with at most ten phases."""
    return law if law.phase_count else Moments(law.mean, scv=max(law.scv, SMALLEST_SCV))


def fit_notes(topology: Topology) -> list[str]:
    """A sentence for each law of a single-class network that `phase_type_law` replaces."""
    job_class = topology.chains[0].classes[0]
    laws = {node: topology.arrivals(node) for node in topology.sources}
    laws |= {node: topology.service(node, job_class) for node in topology.stations}
    return [
        f"{topology.names[node]}: its {law.label.lower()} law was replaced by a phase-type one with the same "
        + ("mean and SCV." if law.scv >= SMALLEST_SCV else f"mean and an SCV of {SMALLEST_SCV:g}.")
        for node, law in laws.items()
        if not law.phase_count
    ]


def exit_rates(generator: Array) -> Array:
    """The rate at which the time ends in each phase. A row that sums to 0 but for rounding has none."""
    exits = -generator.sum(axis=1)
    return np.where(exits > -1e-14 * generator.diagonal(), exits, 0.0)
