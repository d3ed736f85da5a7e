"""The model: an immutable value. It may be unfinished or wrong; `validation` says how."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

from queuecraft.network.distributions import Distribution
from queuecraft.network.sweeps import Sweep

Point = tuple[float, float]
Stream = Literal["served", "lost", "abandoned"]
Discipline = Literal["fcfs", "ps", "lcfs_pr", "lcfs", "random"]
Routing = Literal["probability", "shortest_queue", "round_robin"]
WhenFull = Literal["drop", "block", "repeat"]

NON_PREEMPTIVE: tuple[Discipline, ...] = ("fcfs", "lcfs", "random")
"""The disciplines under which a job waits and then is served, so that priorities and patience apply."""


def _point(point: Sequence[float]) -> Point:
    x, y = point
    return float(x), float(y)


@dataclass(frozen=True)
class Node:
    kind: ClassVar[str]
    name: str
    _: KW_ONLY
    position: Point | None = None

    def __post_init__(self) -> None:
        if self.position is not None:
            object.__setattr__(self, "position", _point(self.position))


@dataclass(frozen=True, kw_only=True)
class RoutingNode(Node):
    """A node that picks one route for each job that it sends on. Lost and abandoned jobs go by probability.

    `class_routing` may be given as a dict; it is kept as sorted pairs.
    """

    routing: Routing = "probability"
    class_routing: Mapping[str, Routing] | tuple[tuple[str, Routing], ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "class_routing", tuple(sorted(dict(self.class_routing).items())))

    def routing_for(self, job_class: str | None) -> Routing:
        return self.routing if job_class is None else dict(self.class_routing).get(job_class, self.routing)


@dataclass(frozen=True)
class Source(RoutingNode):
    kind = "source"
    arrivals: Distribution | None = None
    _: KW_ONLY
    job_class: str | None = None


@dataclass(frozen=True)
class Sink(Node):
    kind = "sink"


@dataclass(frozen=True)
class Fork(Node):
    """Sends `tasks` tasks down each route, whose probability is the chance that its branch is taken."""

    kind = "fork"
    tasks: int = 1


@dataclass(frozen=True)
class Join(RoutingNode):
    """Lets a forked job go on once all its tasks have come, in the class in which they came."""

    kind = "join"


@dataclass(frozen=True)
class Station(RoutingNode):
    """A queue or a delay. `class_service` may be given as a dict; it is kept as sorted pairs."""

    service: Distribution | None = None
    _: KW_ONLY
    class_service: Mapping[str, Distribution] | tuple[tuple[str, Distribution], ...] = ()
    multiplication: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "class_service", tuple(sorted(dict(self.class_service).items())))

    def service_for(self, job_class: str | None) -> Distribution | None:
        return self.service if job_class is None else dict(self.class_service).get(job_class, self.service)


@dataclass(frozen=True)
class Delay(Station):
    """A station with a server for every job."""

    kind = "delay"


@dataclass(frozen=True, kw_only=True)
class Queue(Station):
    """`capacity` counts the jobs in service. With n jobs present, work goes `speed[n - 1]` times as fast.

    A job abandons if its service has not begun within its `patience`. `by_priority` heeds priorities.
    """

    kind = "queue"
    servers: int = 1
    capacity: int | None = None
    discipline: Discipline = "fcfs"
    when_full: WhenFull = "drop"
    speed: Sequence[float] = ()
    by_priority: bool = True
    patience: Distribution | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "speed", tuple(map(float, self.speed)))

    def speed_at(self, jobs: int) -> float:
        return self.speed[min(jobs, len(self.speed)) - 1] if self.speed else 1.0


class RouteKey(NamedTuple):
    """What tells one route from another."""

    origin: str
    target: str
    stream: Stream = "served"
    job_class: str | None = None
    becomes: str | None = None

    def __str__(self) -> str:
        details = [
            *([f"{self.stream} jobs"] if self.stream != "served" else []),
            *([f"class {self.job_class}"] if self.job_class is not None else []),
        ]
        return f"{self.origin} → {self.target}" + (f" ({', '.join(details)})" if details else "")


@dataclass(frozen=True)
class Route:
    """`automatic` marks a probability that the designer chose, and may share out again."""

    origin: str
    target: str
    probability: float = 1.0
    _: KW_ONLY
    stream: Stream = "served"
    job_class: str | None = None
    becomes: str | None = None
    bends: Sequence[Point] = ()
    automatic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "bends", tuple(map(_point, self.bends)))

    @property
    def key(self) -> RouteKey:
        return RouteKey(self.origin, self.target, self.stream, self.job_class, self.becomes)


@dataclass(frozen=True)
class JobClass:
    """Closed if it has a `population`; its jobs then start, and its cycles are counted, at `reference`.

    Waiting jobs of a larger `priority` are served first, but interrupt no service.
    """

    name: str
    population: int | None = None
    reference: str | None = None
    priority: int = 0


@dataclass(frozen=True)
class Note:
    text: str
    position: Point = (0.0, 0.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", _point(self.position))


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """A run lasts exactly `events` if that is set; otherwise until `precision`, or `max_events` at most."""

    seed: int = 1
    precision: float = 0.01
    events: int | None = None
    max_events: int = 200_000_000


@dataclass(frozen=True)
class Network:
    nodes: Sequence[Node] = ()
    routes: Sequence[Route] = ()
    classes: Sequence[JobClass] = ()
    _: KW_ONLY
    name: str = ""
    time_unit: str = ""
    notes: Sequence[Note] = ()
    simulation: SimulationSettings = SimulationSettings()
    sweeps: Sequence[Sweep] = ()

    def __post_init__(self) -> None:
        for part in ("nodes", "routes", "classes", "notes", "sweeps"):
            object.__setattr__(self, part, tuple(getattr(self, part)))

    @cached_property
    def nodes_by_name(self) -> Mapping[str, Node]:
        return {node.name: node for node in self.nodes}

    @cached_property
    def routes_by_key(self) -> Mapping[RouteKey, Route]:
        return {route.key: route for route in self.routes}

    @cached_property
    def branching(self) -> frozenset[str]:
        """The nodes with several routes for the jobs that they send on."""
        counts = Counter(route.origin for route in self.routes if route.stream == "served")
        return frozenset(name for name, count in counts.items() if count > 1)

    @property
    def stations(self) -> tuple[Station, ...]:
        return tuple(node for node in self.nodes if isinstance(node, Station))

    def node(self, name: str) -> Node:
        try:
            return self.nodes_by_name[name]
        except KeyError:
            raise KeyError(f"The network has no node named {name!r}.") from None

    def with_node(self, name: str, /, **changes: Any) -> Self:
        """A copy with fields of one node changed: `network.with_node("Disk", servers=2)`."""
        if "name" in changes:
            raise TypeError("with_node cannot rename a node, because routes refer to it by name")
        changed = replace(self.node(name), **changes)
        return replace(self, nodes=[changed if node.name == name else node for node in self.nodes])

    def with_routes_changed(self, changed: Iterable[Route]) -> Self:
        """A copy in which each of `changed` takes the place of the route with the same key."""
        by_key = {route.key: route for route in changed}
        return replace(self, routes=[by_key.get(route.key, route) for route in self.routes])

    def with_class(self, name: str, /, **changes: Any) -> Self:
        """A copy with fields of one class changed: `network.with_class("jobs", population=20)`."""
        if "name" in changes:
            raise TypeError("with_class cannot rename a class, because routes refer to it by name")
        if all(job_class.name != name for job_class in self.classes):
            raise KeyError(f"The network has no class named {name!r}.")
        return replace(self, classes=[replace(c, **changes) if c.name == name else c for c in self.classes])

    @cached_property
    def _behaviour(self) -> tuple[Any, ...]:
        nodes = [(type(node), {**vars(node), "position": None}) for node in self.nodes]
        return nodes, [(route.key, route.probability) for route in self.routes], self.classes

    def behaves_like(self, other: Network) -> bool:
        """Whether results hold for both: they differ at most in drawing, title, unit, settings and sweeps."""
        return self is other or self._behaviour == other._behaviour


NODE_KINDS: dict[str, type[Node]] = {kind.kind: kind for kind in (Source, Queue, Delay, Fork, Join, Sink)}
