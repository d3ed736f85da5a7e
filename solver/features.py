"""The features that a method must declare, in its module's `FEATURES`, or else refuse."""

from collections.abc import Collection, Iterator
from typing import Literal

from queuecraft.network.topology import Topology

Feature = Literal[
    "fork", "shortest_queue", "round_robin", "lcfs", "random", "priorities", "zero_service", "patience"
]

_PHRASES: dict[str, str] = {
    "fork": "forks jobs into tasks",
    "shortest_queue": "routes to the shortest queue",
    "round_robin": "routes in round robin",
    "lcfs": "serves the last to come first",
    "random": "serves in random order",
    "priorities": "serves by class priority",
    "zero_service": "has a service time of zero",
    "patience": "has jobs that abandon",
}


def undeclared(topology: Topology, declared: Collection[Feature] = ()) -> str | None:
    """A sentence that names each feature in use beyond `declared`, at its first node, or else None."""
    faults = described(topology, declared)
    return f"{faults}, which it does not model." if faults else None


def described(topology: Topology, ignored: Collection[Feature] = ()) -> str:
    """A clause that names each feature in use but those `ignored`, at its first node. It may be empty."""
    first: dict[str, int] = {}
    for feature, node in _in_use(topology):
        if feature not in ignored:
            first.setdefault(feature, node)
    return " and ".join(f"{topology.names[node]} {_PHRASES[feature]}" for feature, node in first.items())


def _in_use(topology: Topology) -> Iterator[tuple[str, int]]:
    yield from (("fork", node) for node in topology.forks)
    yield from ((rule, node) for (node, _), rule in topology.routing_rules.items())
    yield from (("zero_service", node) for node, _ in topology.instant_services)
    for station in topology.stations:
        if queue := topology.queue(station):
            if queue.discipline in ("lcfs", "random"):
                yield queue.discipline, station
            if topology.has_priorities(station):
                yield "priorities", station
            if queue.patience is not None:
                yield "patience", station
