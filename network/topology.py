"""Where jobs can go: a model's routes resolved per node, class and stream, by index."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

from queuecraft.network.distributions import Deterministic, Distribution
from queuecraft.network.forks import Place as Place
from queuecraft.network.forks import Span, find_spans
from queuecraft.network.model import (
    NON_PREEMPTIVE,
    Fork,
    Join,
    Network,
    Queue,
    Route,
    Routing,
    RoutingNode,
    Sink,
    Source,
    Station,
    Stream,
)

PROBABILITY_SLACK = 1e-6
_NO_TIME = Deterministic(0)

_Item = TypeVar("_Item", bound=Hashable)


class Hop(NamedTuple):
    target: int
    job_class: int
    probability: float


@dataclass(frozen=True)
class Chain:
    """Classes that turn into one another. An open chain has no population and no reference node."""

    classes: tuple[int, ...]
    population: int | None
    reference: int | None


def closure(starts: Iterable[_Item], neighbours: Callable[[_Item], Iterable[_Item]]) -> set[_Item]:
    """Everything that can be reached from `starts`, themselves included."""
    seen = set(starts)
    pending = list(seen)
    while pending:
        for item in neighbours(pending.pop()):
            if item not in seen:
                seen.add(item)
                pending.append(item)
    return seen


class Topology:
    """Built for a network whose names resolve. Solvers and the simulator get one from `validation.prepare`.

    `sources`, `stations`, `forks`, `joins` and `sinks` hold only the nodes that jobs can reach.
    """

    def __init__(self, network: Network, _never_full: set[int] | None = None) -> None:
        self.network = network
        self._never_full = _queues_with_room_for_all(network) if _never_full is None else _never_full
        self.nodes = tuple(network.nodes)
        self.names = tuple(node.name for node in self.nodes)
        self.index = {name: index for index, name in enumerate(self.names)}
        self.class_names: tuple[str | None, ...] = tuple(c.name for c in network.classes) or (None,)
        self.populations = tuple(c.population for c in network.classes) or (None,)
        self._class_index = {name: index for index, name in enumerate(self.class_names)}
        self._priorities = {c.priority for c in network.classes}
        self._routes: dict[tuple[int, Stream], list[Route]] = defaultdict(list)
        for route in network.routes:
            self._routes[self.index[route.origin], route.stream].append(route)
        self._hops: dict[tuple[int, int, Stream], tuple[tuple[Hop, ...], float]] = {}

        self.places = sorted(closure(self.entrances(), self.successors))
        self._classes_at: dict[int, list[int]] = defaultdict(list)
        for node, job_class in self.places:
            self._classes_at[node].append(job_class)
        self.sources, self.stations, self.forks, self.joins, self.sinks = (
            tuple(node for node in self._classes_at if isinstance(self.nodes[node], kind))
            for kind in (Source, Station, Fork, Join, Sink)
        )

    def routes(self, node: int, job_class: int, stream: Stream = "served") -> list[Route]:
        applying = (None, self.class_names[job_class])
        return [route for route in self._routes.get((node, stream), ()) if route.job_class in applying]

    def hops(self, node: int, job_class: int, stream: Stream = "served") -> tuple[Hop, ...]:
        """Where a job can go next. Empty for the lost or abandoned stream of a node that can have none.

        Under round robin and shortest queue the hops have equal shares. A fork's need not sum to 1.
        """
        return self._resolve(node, job_class, stream)[0]

    def leaving(self, node: int, job_class: int, stream: Stream = "served") -> float:
        """The probability that no hop is taken, so that the job leaves without passing a sink."""
        return self._resolve(node, job_class, stream)[1]

    def successors(self, place: Place) -> list[Place]:
        return [(hop.target, hop.job_class) for hop in self.hops(*place) + self.diverted_hops(place)]

    def diverted_hops(self, place: Place) -> tuple[Hop, ...]:
        """Those of the jobs that are not served."""
        queue = self.queue(place[0])
        if queue is None or (queue.capacity is None and queue.patience is None):
            return ()
        return self.hops(*place, "lost") + self.hops(*place, "abandoned")

    def routing(self, node: int, job_class: int) -> Routing:
        """The rule as the model gives it. `routing_rules` has those that make a difference."""
        sender = self.nodes[node]
        return (
            sender.routing_for(self.class_names[job_class])
            if isinstance(sender, RoutingNode)
            else "probability"
        )

    @cached_property
    def routing_rules(self) -> dict[Place, Routing]:
        """The places that choose among several hops other than by probability."""
        rules = {place: self.routing(*place) for place in self.places}
        return {p: rule for p, rule in rules.items() if rule != "probability" and len(self.hops(*p)) > 1}

    @cached_property
    def instant_services(self) -> tuple[Place, ...]:
        """The places whose service takes no time."""
        return tuple(
            (node, c)
            for node in self.stations
            for c in self.classes_at(node)
            if self.station(node).service_for(self.class_names[c]) == _NO_TIME
        )

    @cached_property
    def spans(self) -> dict[Place, Span]:
        return find_spans(self)

    @cached_property
    def task_places(self) -> set[Place]:
        """The places between a fork and its join. In a valid model no whole job visits them."""
        return {place for span in self.spans.values() if span.joins for place in span.places}

    def classes_at(self, node: int) -> list[int]:
        return self._classes_at.get(node, [])

    def station(self, node: int) -> Station:
        station = self.nodes[node]
        assert isinstance(station, Station)
        return station

    def queue(self, node: int) -> Queue | None:
        """None at any other kind of node."""
        queue = self.nodes[node]
        return queue if isinstance(queue, Queue) else None

    def fork(self, node: int) -> Fork:
        fork = self.nodes[node]
        assert isinstance(fork, Fork)
        return fork

    def patience(self, node: int) -> Distribution | None:
        queue = self.queue(node)
        return None if queue is None else queue.patience

    def priority(self, node: int, job_class: int) -> int:
        """The class's priority if the node heeds it, else 0."""
        queue = self.queue(node)
        heeds = queue is not None and queue.by_priority and queue.discipline in NON_PREEMPTIVE
        return self.network.classes[job_class].priority if heeds and self.network.classes else 0

    def has_priorities(self, node: int) -> bool:
        """Whether the node serves some of its classes before others."""
        return len(self._priorities) > 1 and len({self.priority(node, c) for c in self.classes_at(node)}) > 1

    def service(self, node: int, job_class: int = 0) -> Distribution:
        service = self.station(node).service_for(self.class_names[job_class])
        assert service is not None
        return service

    def arrivals(self, node: int) -> Distribution:
        source = self.nodes[node]
        assert isinstance(source, Source)
        assert source.arrivals is not None
        return source.arrivals

    def capacity(self, node: int) -> int | None:
        """The capacity, or None where the node can never turn a job away."""
        return self._capacities.get(node)

    @cached_property
    def _capacities(self) -> dict[int, int]:
        given = {node: queue.capacity for node in self.stations if (queue := self.queue(node))}
        return {
            node: room for node, room in given.items() if room is not None and self.most_jobs(node) > room
        }

    def can_drop(self, place: Place) -> bool:
        """Whether jobs from within the network can be lost here."""
        queue = self.queue(place[0])
        if queue is None or self.capacity(place[0]) is None:
            return False
        return queue.when_full == "drop" or place in self._reached_without_server

    @cached_property
    def _reached_without_server(self) -> set[Place]:
        """Where jobs come that have no server to hold or repeat them, and are dropped whatever the rule."""
        hops = [
            hop
            for node in self._capacities
            for c in self.classes_at(node)
            for hop in self.hops(node, c, "lost")
        ]
        for place in self.places:
            if self.patience(place[0]):
                hops += self.hops(*place, "abandoned")
            elif isinstance(self.nodes[place[0]], Fork | Join):
                hops += self.hops(*place)
        return {(hop.target, hop.job_class) for hop in hops}

    def most_jobs(self, node: int) -> float:
        """How many jobs or tasks could want to be at the node: infinite if an open class visits it."""
        return self._most_jobs.get(node, 0)

    @cached_property
    def _most_jobs(self) -> dict[int, float]:
        tasks: dict[tuple[int, int], int] = {}
        for (_, job_class), span in self.spans.items():
            for node, count in span.most_tasks.items():
                key = node, self._chain_numbers[job_class]
                tasks[key] = max(count, tasks.get(key, 1))
        return {
            node: sum(
                (self.chains[chain].population or math.inf) * tasks.get((node, chain), 1)
                for chain in {self._chain_numbers[c] for c in classes}
            )
            for node, classes in self._classes_at.items()
        }

    def start(self, job_class: int) -> int | None:
        """The station where a closed class's jobs start."""
        reference = self.network.classes[job_class].reference
        if reference is not None:
            return self.index[reference]
        stations = (index for index, node in enumerate(self.nodes) if isinstance(node, Station))
        return next((node for node in stations if self.routes(node, job_class)), None)

    @cached_property
    def chains(self) -> tuple[Chain, ...]:
        """The chains that have jobs. The first class with jobs gives a closed chain its reference."""
        linked: dict[int, set[int]] = defaultdict(set)
        for place in self.places:
            for _, other in self.successors(place):
                linked[place[1]].add(other)
                linked[other].add(place[1])
        chains: list[Chain] = []
        for job_class in sorted({job_class for _, job_class in self.places}):
            if all(job_class not in chain.classes for chain in chains):
                members = tuple(sorted(closure([job_class], linked.__getitem__)))
                first = next((c for c in members if self.populations[c]), None)
                population = sum(self.populations[c] or 0 for c in members)
                chains.append(
                    Chain(members, population or None, None if first is None else self.start(first))
                )
        return tuple(chains)

    def chain_of(self, job_class: int) -> Chain:
        return self.chains[self._chain_numbers[job_class]]

    @cached_property
    def _chain_numbers(self) -> dict[int, int]:
        return {c: number for number, chain in enumerate(self.chains) for c in chain.classes}

    @property
    def is_open(self) -> bool:
        return all(chain.population is None for chain in self.chains)

    @property
    def is_closed(self) -> bool:
        return all(chain.population is not None for chain in self.chains)

    @property
    def has_classes(self) -> bool:
        """Whether there are several classes. Results then have rows per class beside the totals."""
        return len(self.class_names) > 1

    def entrances(self) -> Iterable[Place]:
        """Where jobs are emitted, or start."""
        for index, node in enumerate(self.nodes):
            if isinstance(node, Source):
                open_classes = [c for c, population in enumerate(self.populations) if population is None]
                yield index, open_classes[0] if node.job_class is None else self._class_index[node.job_class]
        for job_class, population in enumerate(self.populations):
            if population and (start := self.start(job_class)) is not None:
                yield start, job_class

    def _resolve(self, node: int, job_class: int, stream: Stream) -> tuple[tuple[Hop, ...], float]:
        key = node, job_class, stream
        if key not in self._hops:
            self._hops[key] = self._share_out(*key)
        return self._hops[key]

    def _share_out(self, node: int, job_class: int, stream: Stream) -> tuple[tuple[Hop, ...], float]:
        queue = self.queue(node)
        cause = queue and (queue.capacity if stream == "lost" else queue.patience)
        if stream != "served" and (cause is None or (stream == "lost" and node in self._never_full)):
            return (), 1.0
        by_rule = stream == "served" and self.routing(node, job_class) != "probability"
        branches = [
            Hop(
                self.index[route.target],
                job_class if route.becomes is None else self._class_index[route.becomes],
                route.probability,
            )
            for route in self.routes(node, job_class, stream)
            if by_rule or route.probability > 0
        ]
        if isinstance(self.nodes[node], Fork):
            return tuple(Hop(t, c, 1.0 if p > 1 - PROBABILITY_SLACK else p) for t, c, p in branches), 0.0
        shares: dict[Place, float] = defaultdict(float)
        for target, becomes, probability in branches:
            shares[target, becomes] = 1.0 if by_rule else shares[target, becomes] + probability
        total = sum(shares.values())
        whole = total > 1 - PROBABILITY_SLACK
        hops = tuple(Hop(*place, share / total if whole else share) for place, share in shares.items())
        return hops, 0.0 if whole else 1 - total


def _queues_with_room_for_all(network: Network) -> set[int]:
    """Those that the closed jobs cannot fill. Their lost routes must lead to no station, class or sink."""
    found: set[int] = set()
    if any(c.population for c in network.classes) and any(r.stream == "lost" for r in network.routes):
        # Each route that goes may keep a chain from a further queue.
        while more := _with_room(Topology(network, found)) - found:
            found |= more
    return found


def _with_room(topology: Topology) -> set[int]:
    return {
        s for s in topology.stations if (q := topology.queue(s)) and q.capacity and not topology.capacity(s)
    }
