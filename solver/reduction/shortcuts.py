"""Stations that take no time. They only route jobs, so the routes through them can be joined up."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from queuecraft.network.measures import STREAM_RATES
from queuecraft.network.model import Network, Route, RoutingNode
from queuecraft.network.topology import Hop, Place, Topology, closure
from queuecraft.network.traffic import multiplication
from queuecraft.solver.features import described
from queuecraft.solver.flows import moves
from queuecraft.solver.solution import Solution

_MOST_PLACES = 1_000


class _Passages:
    """How often a job that enters one instant place visits each, before it reaches a node of another kind."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._rows = rows = {place: row for row, place in enumerate(topology.instant_services)}
        matrix = np.eye(len(rows))
        for place, row in rows.items():
            for target, job_class, probability in topology.hops(*place):
                if (target, job_class) in rows:
                    matrix[row, rows[target, job_class]] -= probability
        self._visits = np.linalg.inv(matrix)

    def __contains__(self, place: Place) -> bool:
        return place in self._rows

    def visits(self, start: Place) -> dict[Place, float]:
        reached = closure([start], lambda place: filter(self.__contains__, self._topology.successors(place)))
        return {place: float(self._visits[self._rows[start], self._rows[place]]) for place in sorted(reached)}

    def ends(self, hops: Iterable[Hop]) -> dict[Place, float]:
        """Where these hops lead in the end, and with what probability."""
        ends: dict[Place, float] = defaultdict(float)
        for target, job_class, probability in hops:
            if (target, job_class) not in self:
                ends[target, job_class] += probability
                continue
            for place, visits in self.visits((target, job_class)).items():
                for hop in self._topology.hops(*place):
                    if (hop.target, hop.job_class) not in self:
                        ends[hop.target, hop.job_class] += probability * visits * hop.probability
        return ends


def bypassed(topology: Topology) -> Network | None:
    """The model in which no job reaches an instant station. None if there is none, or it would differ."""
    if not _can_bypass(topology):
        return None
    try:
        passages = _Passages(topology)
    except np.linalg.LinAlgError:
        return None
    names, class_names, classes = topology.names, topology.class_names, list(topology.network.classes)
    for start, c in topology.entrances():
        if topology.populations[c]:
            ends = passages.ends([Hop(start, c, 1.0)])
            reference = next((names[node] for node, job_class in ends if job_class == c), None)
            if reference is None:
                return None
            classes[c] = replace(classes[c], reference=reference)
    routes = [
        Route(
            names[node],
            names[target],
            share,
            stream=stream,
            job_class=class_names[c],
            becomes=class_names[to],
        )
        for node, c in topology.places
        if (node, c) not in passages
        for stream in STREAM_RATES
        for (target, to), share in passages.ends(topology.hops(node, c, stream)).items()
    ]
    # A policy with one route had no choice, but the joined routes may be several.
    nodes = [
        replace(node, routing="probability", class_routing=()) if isinstance(node, RoutingNode) else node
        for node in topology.nodes
    ]
    return replace(topology.network, nodes=nodes, routes=routes, classes=classes)


def add_bypassed(topology: Topology, solution: Solution) -> None:
    """Gives the instant stations the flows that the rest of the solution sends through them."""
    passages, flows = _Passages(topology), dict.fromkeys(topology.instant_services, 0.0)
    for move in moves(topology, solution):
        if move.target is not None and move.target in passages:
            for passed, visits in passages.visits(move.target).items():
                flows[passed] += move.rate * visits
    times = {"variance_wait": 0.0}
    for place, flow in flows.items():
        solution.per_class[place] = {"throughput": flow, "mean_jobs": 0.0, "mean_wait": 0.0}
        solution.per_class[place] |= times if flow else {}
        solution.totals[place[0]] = {"variance_jobs": 0.0, **times}
        solution.job_distributions[place[0]] = np.ones(1)
    # A lost job that passes an instant station leaves as a served one, which only flow balance knows.
    solution.network.clear()


def _can_bypass(topology: Topology) -> bool:
    """A station that takes no time still holds a job that is blocked, or that waits for another class."""
    places = set(topology.instant_services)
    stations = {node for node, _ in places}
    if not 0 < len(places) <= _MOST_PLACES or len(stations) == len(topology.stations):
        return False
    if described(topology, ignored=("zero_service", "lcfs", "random", "priorities", "patience")):
        return False
    queues = {s: queue for s in topology.stations if (queue := topology.queue(s))}
    return all(q.when_full == "drop" or not topology.capacity(s) for s, q in queues.items()) and all(
        places.issuperset((s, c) for c in topology.classes_at(s))
        and not (topology.capacity(s) or topology.patience(s))
        and multiplication(topology, s) == 1
        for s in stations
    )
