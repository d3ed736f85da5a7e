"""The two networks that a region's border cuts a model into. Nodes and classes keep their indices in both."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from queuecraft.network.distributions import Array, Deterministic, Distribution, Exponential
from queuecraft.network.measures import STREAM_RATES
from queuecraft.network.model import (
    Delay,
    JobClass,
    Network,
    Node,
    Queue,
    Region,
    Route,
    Routing,
    RoutingNode,
    Sink,
    Source,
    Station,
    Stream,
)
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.regions.gates import MOST_LOAD, Gate

Entries = Mapping[tuple[Place, Place], float]
"""The rates into a region, by origin and target."""

_SPEEDS = 1e-5, 1e5


class Cut:
    """A region that lies in no other. Gate k is the node after the model's own and the k gates before it."""

    def __init__(self, topology: Topology, number: int, gates: Sequence[Gate]) -> None:
        self.topology, self.number, self.gates = topology, number, gates
        self.region = topology.regions[number]
        self.nodes = self.region.nodes
        self.node_of = {c: len(topology.nodes) + k for k, gate in enumerate(gates) for c in gate.classes}
        self._names = list(topology.names)
        for gate in gates:
            name = self.region.name
            name += f" ({topology.class_names[gate.classes[0]]})" if len(gates) > 1 else ""
            while name in self._names:
                name += "'"
            self._names.append(name)
        self.gate_names = self._names[len(topology.nodes) :]
        self.border = [(origin, target) for origin, target in topology.entries(number) if origin is not None]

    def node(self, gate: Gate) -> int:
        return self.node_of[gate.classes[0]]

    def to_stand_in(self, target: Place | None) -> Place | None:
        return (self.node_of[target[1]], target[1]) if target and target[0] in self.nodes else target

    def to_gate(self, origin: Place) -> Callable[[Place | None], Place | None]:
        gate = self.gates[self.node_of[origin[1]] - len(self.topology.nodes)]
        back = (self.node(gate), gate.classes[0]) if gate.limit else None
        return lambda target: target if target and target[0] in self.nodes else back

    def thinned(self) -> Network:
        """The whole model without the region and those in it. Its losses happen on the way there."""
        lost = {c: gate.lost for gate in self.gates for c in gate.dropping}
        network = replace(self.topology.network, regions=self._regions(inside=False))
        if not lost:
            return network
        routes = [
            replace(route, probability=route.probability * (1 - lost.get(target[1], 0.0)))
            if place[0] not in self.nodes and target[0] in self.nodes
            else route
            for place in self.topology.places
            for target, route in self._routes(place, lambda target: target)
        ]
        return replace(network, routes=routes)

    def outer(self, homes: Mapping[int, Place]) -> Network:
        """The model with one station in place of each gate and all that lies behind it.

        `homes` has, by class, where a job goes that would leave: the gate of the region around this one.
        """
        topology = self.topology
        places = [place for place in topology.places if place[0] not in self.nodes]
        routes = [route for place in places for _, route in self._routes(place, self.to_stand_in)]
        for gate in self.gates:
            for c in gate.classes:
                origin, lost = (self.node(gate), c), gate.crowded_out * (c in gate.dropping)
                exits = [*((to, (1 - lost) * share) for to, share in gate.exits[c].items()), (None, lost)]
                routes += [self._route(origin, end, p) for to, p in exits if (end := to or homes.get(c))]
                if gate.drops_all and c in homes:
                    routes.append(self._route(origin, homes[c], 1.0, stream="lost"))
        classes = [
            replace(job_class, reference=self._names[(self.to_stand_in((start, c)) or (start,))[0]])
            if job_class.population and (start := topology.start(c)) is not None
            else job_class
            for c, job_class in enumerate(topology.network.classes)
        ]
        nodes = [*self._weighted(topology.nodes), *map(self._stand_in, self.gates)]
        return Network(nodes, routes, classes, regions=self._regions(inside=False))

    def _stand_in(self, gate: Gate) -> Station:
        """A job that is `crowded_out` passes in no time, which shortens the mean."""
        topology, name = self.topology, self._names[self.node(gate)]
        if gate.limit is None:
            times = {topology.class_names[c] or "": Exponential(gate.times[c]) for c in gate.classes}
            return Delay(
                name,
                Exponential(gate.times[gate.classes[0]]),
                class_service=times if gate.classes[1:] else {},
            )
        rates = gate.leaving()[1:].copy()
        rates[-1] = max(rates[-1], gate.waiting_rate / MOST_LOAD)
        laws = {
            c: Exponential(gate.times[c] * max(1 - gate.crowded_out * (c in gate.dropping), 1e-9) / rates[-1])
            for c in gate.classes
        }
        differ = len(set(laws.values())) > 1
        return Queue(
            name,
            laws[gate.classes[0]],
            class_service={topology.class_names[c] or "": law for c, law in laws.items() if differ},
            discipline="ps" if differ else "fcfs",
            capacity=gate.limit if gate.drops_all else None,
            speed=speeds(rates / rates[-1]),
            by_priority=False,
        )

    def inner(self, entries: Entries, doors: Sequence[Node]) -> Network:
        """The region's places circle as closed jobs. The free ones wait at their gate's door."""
        topology = self.topology
        nodes = [Sink(node.name) if isinstance(node, Source) else node for node in topology.nodes]
        for _, (node, _) in self.border:  # A gate has no server to hold a job back.
            nodes[node] = replace(queue, when_full="drop") if (queue := topology.queue(node)) else nodes[node]
        places = [place for place in topology.places if place[0] in self.nodes]
        routes = [route for place in places for _, route in self._routes(place, self.to_gate(place))]
        classes = [JobClass(c.name, priority=c.priority) for c in topology.network.classes] or [
            JobClass("jobs")
        ]
        for gate, door in zip(self.gates, doors, strict=True):
            first = gate.classes[0]
            if gate.limit:
                classes[first] = replace(classes[first], population=gate.limit, reference=door.name)
                for c in gate.classes[1:]:
                    classes[c] = replace(classes[c], population=0)
            own = {move: rate for move, rate in entries.items() if move[1][1] in gate.classes}
            shares: dict[Place, float] = defaultdict(float)
            for (origin, target), rate in own.items():
                shares[origin if self.chooses_inside(origin) else target] += rate / sum(own.values())
            for origin in (place for place in shares if place[0] not in self.nodes):
                nodes[origin[0]] = _router(topology.nodes[origin[0]])
                routes += [route for _, route in self._routes(origin, lambda target: target, ["served"])]
            routes += [self._route((self.node(gate), first), to, share) for to, share in shares.items()]
        return Network([*self._weighted(nodes), *doors], routes, classes, regions=self._regions(inside=True))

    def chooses_inside(self, origin: Place) -> bool:
        """Whether a rule outside picks among the region's nodes alone, so that it is solved with them."""
        hops = self.topology.hops(*origin)
        return self.topology.routing_rules.get(origin, "load_dependent") != "load_dependent" and all(
            hop.target in self.nodes and hop.job_class == origin[1] for hop in hops
        )

    def door(self, gate: Gate, law: Distribution, rates: Array | None = None) -> Node:
        """The node that lets jobs in, after times of this law and at `rates[n]` while n are inside."""
        name = self._names[self.node(gate)]
        if gate.limit is None:
            return Source(name, law, job_class=self.topology.class_names[gate.classes[0]])
        if rates is None:
            return Delay(name, law)
        return Queue(name, law.with_mean(_rounded(1 / rates[0])), speed=speeds(rates[::-1] / rates[0]))

    def _regions(self, inside: bool) -> list[Region]:
        listed = zip(self.topology.network.regions, self.topology.regions, strict=True)
        return [
            r for r, limits in listed if limits is not self.region and (limits.nodes <= self.nodes) == inside
        ]

    def _weighted(self, nodes: Collection[Node]) -> Iterator[Node]:
        """Several routes of a round robin may now lead to one node, which their weights then say."""
        for node in nodes:
            if isinstance(node, RoutingNode) and node.uses_rule("round_robin"):
                own = {name: _weighted(rule) for name, rule in dict(node.class_routing).items()}
                yield replace(node, routing=_weighted(node.routing), class_routing=own)
            else:
                yield node

    def _routes(
        self,
        place: Place,
        redirect: Callable[[Place | None], Place | None],
        streams: Collection[Stream] = STREAM_RATES,
    ) -> Iterator[tuple[Place, Route]]:
        """Those of a place, each with its old target. `redirect` also says where the jobs go that leave."""
        topology = self.topology
        rule = topology.routing(*place)
        for stream in streams:
            hops = topology.hops(*place, stream)
            details: list[dict[str, Any]] = [{} for _ in hops]
            left: dict[str, Any] = {}
            if stream == "served" and place in topology.spans:
                details = [{"branch_tasks": tasks} for tasks in topology.branch_tasks(*place)]
            elif stream == "served" and rule == "weighted_round_robin":
                details = [{"weight": weight} for weight in topology.hop_weights(*place)]
            elif stream == "served" and rule == "load_dependent":
                rows = np.array(topology.shares_by_jobs(*place))
                details = [{"probabilities": column} for column in rows.T.tolist()]
                left = {"probabilities": (1 - rows.sum(axis=1)).clip(0).tolist()}
            for hop, more in zip(hops, details, strict=True):
                if target := redirect(hop[:2]):
                    yield hop[:2], self._route(place, target, hop.probability, stream=stream, **more)
            can_happen = stream == "served" or (topology.capacity if stream == "lost" else topology.patience)(
                place[0]
            )
            if can_happen and (share := topology.leaving(*place, stream)) and (target := redirect(None)):
                yield target, self._route(place, target, share, stream=stream, **left)

    def _route(self, origin: Place, target: Place, share: float, **details: Any) -> Route:
        names, classes = self._names, self.topology.class_names
        return Route(
            names[origin[0]],
            names[target[0]],
            share,
            job_class=classes[origin[1]],
            becomes=classes[target[1]],
            **details,
        )


def _weighted(rule: Routing) -> Routing:
    return "weighted_round_robin" if rule == "round_robin" else rule


def _router(sender: Node) -> Delay:
    assert isinstance(sender, RoutingNode)
    return _as_delay(sender, Deterministic(0))


def _as_delay(node: RoutingNode, service: Distribution | None, **more: Any) -> Delay:
    rules: dict[str, Any] = {field.name: getattr(node, field.name) for field in fields(RoutingNode)}
    return Delay(service=service, **rules, **more)


def _rounded(value: float) -> float:
    """So that a part which differs from the last round's only by rounding is not solved again."""
    return float(f"{value:.10g}")


def speeds(factors: Array) -> list[float]:
    """As a queue takes them: without a level end, and none at all if they are all 1."""
    listed = [_rounded(factor) for factor in np.clip(factors, *_SPEEDS)]
    while len(listed) > 1 and listed[-1] == listed[-2]:
        listed.pop()
    return [] if listed == [1.0] else listed


def without_queues(network: Network) -> Network:
    """Every station as a delay, which gives first rates whatever is overloaded."""
    nodes = [
        _as_delay(n, n.service, class_service=n.class_service, multiplication=n.multiplication)
        if isinstance(n, Queue)
        else n
        for n in network.nodes
    ]
    return replace(network, nodes=nodes, regions=())
