"""Where jobs can go: a model's routes resolved per node, class and stream, by index."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

from network.distributions import Distribution
from network.model import Network, Queue, Route, Sink, Source, Station, Stream

PROBABILITY_SLACK = 1e-6

Place = tuple[int, int]
"""(node, class), as indices into `Topology.nodes` and `Topology.class_names`."""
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

    `sources`, `stations` and `sinks` hold only the nodes that jobs can reach.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.nodes = tuple(network.nodes)
        self.names = tuple(node.name for node in self.nodes)
        self.index = {name: index for index, name in enumerate(self.names)}
        self.class_names: tuple[str | None, ...] = tuple(c.name for c in network.classes) or (None,)
        self.populations = tuple(c.population for c in network.classes) or (None,)
        self._class_index = {name: index for index, name in enumerate(self.class_names)}
        self._routes: dict[tuple[int, Stream], list[Route]] = defaultdict(list)
        for route in network.routes:
            self._routes[self.index[route.origin], route.stream].append(route)
        self._hops: dict[tuple[int, int, Stream], tuple[tuple[Hop, ...], float]] = {}

        self.places = sorted(closure(self._entrances(), self.successors))
        self._classes_at: dict[int, list[int]] = defaultdict(list)
        for node, job_class in self.places:
            self._classes_at[node].append(job_class)
        self.sources, self.stations, self.sinks = (
            tuple(node for node in self._classes_at if isinstance(self.nodes[node], kind))
            for kind in (Source, Station, Sink)
        )

    def routes(self, node: int, job_class: int, stream: Stream = "served") -> list[Route]:
        applying = (None, self.class_names[job_class])
        return [route for route in self._routes.get((node, stream), ()) if route.job_class in applying]

    def hops(self, node: int, job_class: int, stream: Stream = "served") -> tuple[Hop, ...]:
        """Where a job can go next. Empty for the lost stream of a node without a capacity."""
        return self._resolve(node, job_class, stream)[0]

    def leaving(self, node: int, job_class: int, stream: Stream = "served") -> float:
        """The probability that no hop is taken, so that the job leaves without passing a sink."""
        return self._resolve(node, job_class, stream)[1]

    def successors(self, place: Place) -> list[Place]:
        return [(hop.target, hop.job_class) for hop in self.hops(*place) + self.hops(*place, "lost")]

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
        queue = self.queue(node)
        if queue is None or queue.capacity is None:
            return None
        return queue.capacity if self.most_jobs(node) > queue.capacity else None

    def most_jobs(self, node: int) -> float:
        """How many jobs could want to be at the node at once: infinite if an open class visits it."""
        populations = [chain.population for chain in {self.chain_of(c) for c in self.classes_at(node)}]
        return sum(math.inf if population is None else population for population in populations)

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
        return next(chain for chain in self.chains if job_class in chain.classes)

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

    def _entrances(self) -> Iterable[Place]:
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
            queue = self.queue(node)
            flows = stream == "served" or (queue is not None and queue.capacity is not None)
            shares: dict[Place, float] = defaultdict(float)
            for route in self.routes(*key) if flows else ():
                if route.probability > 0:
                    becomes = job_class if route.becomes is None else self._class_index[route.becomes]
                    shares[self.index[route.target], becomes] += route.probability
            total = sum(shares.values())
            whole = total > 1 - PROBABILITY_SLACK
            hops = tuple(Hop(*place, share / total if whole else share) for place, share in shares.items())
            self._hops[key] = hops, 0.0 if whole else 1 - total
        return self._hops[key]
