"""The state probabilities of two phase-type queues in a closed cycle."""

from typing import NamedTuple

from queuecraft.network.distributions import Array
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.model import Network
from queuecraft.network.validation import prepare
from queuecraft.solver.features import undeclared
from queuecraft.solver.methods import two_node
from queuecraft.solver.phase_type.fitting import fit_notes

__all__ = ["StateProbabilities", "state_probabilities"]

_MOST_STATES = 50_000_000


class StateProbabilities(NamedTuple):
    """Phases are numbered as in each law's `phase_type()`. The three arrays together sum to 1.

    `both_busy[m - 1, i, j]` is the probability of m jobs at the first of `stations`, which is in phase i,
    while the second is in phase j. `first_empty[j]` and `second_empty[i]` are by the busy station's phase.
    """

    stations: tuple[str, str]
    first_empty: Array
    both_busy: Array
    second_empty: Array


def state_probabilities(network: Network) -> StateProbabilities:
    """For a model that the method `two-node` solves exactly. The stations keep the model's order."""
    topology, _ = prepare(network)
    if reason := undeclared(topology) or two_node.why_not(topology):
        raise NotApplicableError(f"two-node does not apply. {reason}")
    if fit_notes(topology):
        names = " and ".join(topology.names[node] for node in topology.stations)
        raise NotApplicableError(
            f"{names} both need a phase-type service time for their states to have phases."
        )
    (fast, slow), cycle = two_node.solve_cycle(topology)
    states = cycle.population * len(cycle.first_empty) * len(cycle.second_empty)
    if states > _MOST_STATES:
        raise NotApplicableError(f"There are about {states:,} states; at most {_MOST_STATES:,} are listed.")
    fast_name, slow_name, both_busy = topology.names[fast], topology.names[slow], cycle.both_busy()
    if fast < slow:
        return StateProbabilities((fast_name, slow_name), cycle.first_empty, both_busy, cycle.second_empty)
    mirrored = both_busy[::-1].transpose(0, 2, 1)
    return StateProbabilities((slow_name, fast_name), cycle.second_empty, mirrored, cycle.first_empty)
