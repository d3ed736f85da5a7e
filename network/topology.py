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
from queuecraft.network.regions import Limits
from queuecraft.network.routing import PROBABILITY_SLACK as PROBABILITY_SLACK
from queuecraft.network.routing import is_whole, nominal_shares, shares_by_jobs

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
        self.regions = tuple(Limits.of(region, self.index, self.class_names) for region in network.regions)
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

        The shares are equal under round robin and the `COMPARING` rules, follow the weights under weighted
        round robin, and are the mean of `shares_by_jobs` under load-dependent routing. A fork's
        probabilities need not sum to 1.
        """
        return self._resolve(node, job_class, stream)[0]

    def leaving(self, node: int, job_class: int, stream: Stream = "served") -> float:
        """The probability that no hop is taken, so that the job leaves without passing a sink."""
        return self._resolve(node, job_class, stream)[1]

    def hop_weights(self, node: int, job_class: int) -> tuple[int, ...]:
        """Under weighted round robin, how many jobs of a round take each hop."""
        routes = self._targets(node, job_class, "served")
        return tuple(
            sum(route.weight for target, route in routes if target == hop[:2])
            for hop in self.hops(node, job_class)
        )

    def shares_by_jobs(self, node: int, job_class: int) -> list[tuple[float, ...]]:
        """Under load-dependent routing, each hop's probability with 0, 1, 2... jobs left at the sender.

        The last row holds from there on. What a row lacks of 1 leaves the network.
        """
        rows = shares_by_jobs(self._targets(node, job_class, "served"), isinstance(self.nodes[node], Station))
        return [tuple(row[hop[:2]] for hop in self.hops(node, job_class)) for row in rows]

    def branch_tasks(self, node: int, job_class: int) -> tuple[int, ...]:
        """How many tasks a fork sends down each of its hops."""
        routes, tasks = self.routes(node, job_class), self.fork(node).tasks
        return tuple(route.branch_tasks or tasks for route in routes if route.probability > 0)

    def quorum(self, fork: Place) -> int | None:
        """After how many tasks the fork's join lets a job go on. None if it always waits for all."""
        join = self.spans[fork].join
        quorum = getattr(self.nodes[join[0]], "quorum", None) if join else None
        return quorum if quorum and quorum < sum(self.branch_tasks(*fork)) else None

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
        """The places that choose among several hops, or by the jobs left, other than by probability."""
        rules = {place: rule for place in self.places if (rule := self.routing(*place)) != "probability"}
        return {
            place: rule
            for place, rule in rules.items()
            if len(self.shares_by_jobs(*place) if rule == "load_dependent" else self.hops(*place)) > 1
        }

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
        """The places between a fork and its join. Those in `whole_places` too see both tasks and jobs."""
        return {place for span in self.spans.values() if span.joins for place in span.places}

    @cached_property
    def whole_places(self) -> set[Place]:
        """The places that jobs visit which are no tasks."""
        return closure(self.entrances(), self._onward_as_a_whole) if self.joins else set(self.places)

    def _onward_as_a_whole(self, place: Place) -> Iterable[Place]:
        return (place in self.spans and self.spans[place].joins) or self.successors(place)

    @cached_property
    def passed_joins(self) -> set[Place]:
        """The joins that whole jobs reach without a fork, and pass at once."""
        senders = self.whole_places - self.spans.keys() if self.joins else ()
        return {target for place in senders for target in self.successors(place) if target[0] in self.joins}

    def regions_at(self, node: int | None) -> tuple[int, ...]:
        """The regions that hold the node, as indices into `regions`. None is outside the network."""
        return tuple(number for number, region in enumerate(self.regions) if node in region.nodes)

    def entered(self, origin: int | None, target: int | None) -> tuple[int, ...]:
        """The regions in which a job needs room to move from one node to the other."""
        return tuple(r for r in self.regions_at(target) if origin not in self.regions[r].nodes)

    def left(self, origin: int | None, target: int | None) -> tuple[int, ...]:
        return self.entered(target, origin)

    def entries(self, region: int) -> list[tuple[Place | None, Place]]:
        """The moves into a region, as (origin, target). The origin is None where closed jobs start."""
        inside = self.regions[region].nodes
        moves: list[tuple[Place | None, Place]] = [(None, place) for place in self.entrances()]
        moves += [(p, target) for p in self.places if p[0] not in inside for target in self.successors(p)]
        return [move for move in dict.fromkeys(moves) if move[1][0] in inside]

    def most_in(self, region: int, classes: Iterable[int]) -> float:
        """How many jobs or tasks of these classes' chains could want to be in the region."""
        inside, most = self.regions[region].nodes, 0.0
        for chain in {self.chain_of(c) for c in classes}:
            spans = [span for (n, c), span in self.spans.items() if c in chain.classes and n not in inside]
            with_tasks = inside.intersection(node for span in spans for node, _ in span.places)
            most += max(sum(map(self.most_jobs, with_tasks)), chain.population or math.inf)
        return most

    def can_refuse(self, region: int, job_class: int) -> bool:
        """Whether there are enough jobs or tasks for one of the class to find the region full."""
        limits = self.regions[region]
        present = {c for node in limits.nodes for c in self.classes_at(node)}
        total, own = limits.capacity or math.inf, limits.class_capacity[job_class] or math.inf
        return self.most_in(region, present) > total or self.most_in(region, [job_class]) > own

    def may_be_dropped(self, origin: int, hop: Hop) -> bool:
        """Whether the hop enters a region that drops such jobs when it is full."""
        return any(self.regions[r].drops[hop.job_class] for r in self.entered(origin, hop.target))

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
        found = {(hop.target, hop.job_class) for hop in hops}
        for number, region in enumerate(self.regions):
            for origin, (node, c) in self.entries(number):
                waits = origin is not None and not region.drops[c] and self.can_refuse(number, c)
                if waits and self._capacities.get(node, math.inf) < (region.capacity or math.inf):
                    found.add((node, c))
        return found

    def most_jobs(self, node: int) -> float:
        """How many jobs or tasks could want to be at the node: infinite if an open class visits it."""
        return self._most_jobs.get(node, 0)

    @cached_property
    def _most_jobs(self) -> dict[int, float]:
        tasks: dict[tuple[int, int], float] = {}
        for fork, span in self.spans.items():
            for node, count in span.most_tasks.items():
                key = node, self._chain_numbers[fork[1]]
                # The tasks that a quorum leaves behind can pile up.
                tasks[key] = math.inf if self.quorum(fork) else max(count, tasks.get(key, 1))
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
        routes = self._targets(node, job_class, stream)
        if isinstance(self.nodes[node], Fork):
            chances = ((target, route.probability) for target, route in routes if route.probability > 0)
            return tuple(Hop(*target, 1.0 if is_whole(p) else p) for target, p in chances), 0.0
        rule = self.routing(node, job_class) if stream == "served" else "probability"
        shares, leaving = nominal_shares(rule, routes, isinstance(self.nodes[node], Station))
        return tuple(Hop(*target, share) for target, share in shares.items() if share), leaving

    def _targets(self, node: int, job_class: int, stream: Stream) -> list[tuple[Place, Route]]:
        return [
            ((self.index[r.target], job_class if r.becomes is None else self._class_index[r.becomes]), r)
            for r in self.routes(node, job_class, stream)
        ]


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
