"""Open networks through the steps of a timeline: exact for a Markovian queue and for delays.

`solver.timeline` holds the method, and docs/timeline-method.md its equations.
"""

from collections.abc import Callable

from queuecraft.network.features import uses
from queuecraft.network.model import Network, Queue, Source
from queuecraft.network.results import Result
from queuecraft.network.topology import Topology
from queuecraft.solver.features import EQUIPMENT
from queuecraft.solver.solution import Solution

BUILDS_ON_AUTO = True
_ONLY_IF_STEADY: tuple[str, ...] = ("fork", "shortest_queue", "priorities", "lcfs", "random", "sept", "lept")
_ONLY_IF_STEADY += ("preemptive", "batch", "class_weights", "shares_by_class")
FEATURES = ("timeline", "patience", "round_robin", "zero_service", *_ONLY_IF_STEADY, *EQUIPMENT)
_NOT_OVER_TIME = {*_ONLY_IF_STEADY, "ps", "lcfs_pr", "speed", "block", "repeat"}


def why_not(topology: Topology) -> str | None:
    if topology.network.timeline is None:
        return "The model has no timeline."
    if _is_steady(topology):
        return None
    closed = [topology.class_names[chain.classes[0]] for chain in topology.chains if chain.population]
    instant = [topology.names[node] for node, _ in topology.instant_services if topology.queue(node)]
    queues = map(topology.queue, topology.stations)
    faults = [
        *(f"Class {name} is closed" for name in closed),
        *(str(use) for use in uses(topology) if use.feature in _NOT_OVER_TIME),
        *(f"{name} has a service time of zero" for name in instant),
        *(f"{q.name} has unequal servers in shifts" for q in queues if q and q.server_speeds and q.shifts),
    ]
    return f"{faults[0]}, which is not analysed over time." if faults else None


def load(topology: Topology) -> None:
    from queuecraft.solver.timeline import analysis, folding  # noqa: F401

    if not _is_steady(topology):
        from queuecraft.solver.timeline.loading import load_kernels

        load_kernels()


def solve(topology: Topology, auto: Callable[[Network], Result]) -> Solution:
    from queuecraft.solver.timeline import analysis
    from queuecraft.solver.timeline.folding import Folding

    if _is_steady(topology):
        return analysis.as_steady_state(topology, auto)
    folding = Folding(topology)
    solution = analysis.analyse(folding.plain, auto)
    folding.restore(solution)
    return solution


def _is_steady(topology: Topology) -> bool:
    """Whether it is a cycle whose steps are all alike, with nothing closed."""
    network = topology.network
    lists = [
        node.profile if isinstance(node, Source) else node.shifts
        for node in network.nodes
        if isinstance(node, Source | Queue)
    ]
    is_cycle = network.timeline is not None and network.timeline.repeats
    return is_cycle and all(0 < min(each) == max(each) for each in lists if each)
