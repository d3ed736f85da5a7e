"""The model: an immutable value. It may be unfinished or wrong; `validation` says how.

Each field is declared here and nowhere else; `declarations` says how.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

from queuecraft.network import limits
from queuecraft.network.declarations import ABOVE_ZERO, BELOW_ONE, Need, Part, Range, about, signature
from queuecraft.network.declarations import Point as Point
from queuecraft.network.distributions import Distribution
from queuecraft.network.sweeps import Sweep

Stream = Literal["served", "lost", "abandoned"]
Discipline = Literal["fcfs", "ps", "lcfs_pr", "lcfs", "random"]
Routing = Literal["probability", "shortest_queue", "round_robin"]
WhenFull = Literal["drop", "block", "repeat"]

NON_PREEMPTIVE: tuple[Discipline, ...] = ("fcfs", "lcfs", "random")
"""The disciplines under which a job waits and then is served, so that priorities and patience apply."""

_DRAWING = about(affects="nothing", section=None)
_A_NODE = about(refers_to="node", section=None)
_A_CLASS = about(refers_to="class", section=None)
_TIMES = Range(limits.SHORTEST_MEAN, limits.LONGEST_MEAN)
_GOAL = about(unit="time", limits=_TIMES, affects="measures", section="Goal", blank="none")
_GOAL_SHARE = about(
    unit="share",
    limits=Range(ABOVE_ZERO, 1, "be above 0 and at most 1, which is 100%"),
    affects="nothing",
    section="Goal",
    short_label="for",
    shares_row=True,
    blank="share",
)

FIRST_POPULATION = 10
"""The jobs that a network starts with when it is first closed."""


@dataclass(frozen=True)
class Node(Part):
    kind: ClassVar[str]
    name: str = field(metadata=about(file_rank=-4, section=None))
    _: KW_ONLY
    position: Point | None = field(default=None, metadata=_DRAWING | about(file_rank=2))


@dataclass(frozen=True, kw_only=True)
class RoutingNode(Node):
    """A node that picks one route for each job that it sends on. Lost and abandoned jobs go by probability.

    `class_routing` may be given as a dict; it is kept as sorted pairs.
    """

    routing: Routing = field(
        default="probability",
        metadata=about(
            "Routing",
            "How a job's next node is chosen among the routes: by their probabilities, as the one with the "
            "fewest jobs, or each in turn.",
            choices={
                "probability": "Probability",
                "shortest_queue": "Shortest queue",
                "round_robin": "Round robin",
            },
            file_rank=1,
            section=None,
        ),
    )
    class_routing: Mapping[str, Routing] | tuple[tuple[str, Routing], ...] = field(
        default=(), metadata=about(noun="routing", file_rank=1, section=None)
    )

    def routing_for(self, job_class: str | None) -> Routing:
        return self.routing if job_class is None else dict(self.class_routing).get(job_class, self.routing)


@dataclass(frozen=True)
class Source(RoutingNode):
    kind = "source"
    arrivals: Distribution | None = field(
        default=None, metadata=about("Time between arrivals", law_may_be="correlated", section=None)
    )
    _: KW_ONLY
    job_class: str | None = field(
        default=None,
        metadata=_A_CLASS | about("Emits", "The open class of the jobs from this source.", file_name="class"),
    )


@dataclass(frozen=True)
class Sink(Node):
    kind = "sink"


@dataclass(frozen=True)
class Fork(Node):
    """Sends `tasks` tasks down each route, whose probability is the chance that its branch is taken."""

    kind = "fork"
    tasks: int = field(
        default=1,
        metadata=about(
            "Tasks", "How many tasks a job sends down each branch.", limits=Range(1, limits.TASKS), section=""
        ),
    )


@dataclass(frozen=True)
class Join(RoutingNode):
    """Lets a forked job go on once all its tasks have come, in the class in which they came."""

    kind = "join"


@dataclass(frozen=True)
class Station(RoutingNode):
    """A queue or a delay. `class_service` may be given as a dict; it is kept as sorted pairs."""

    service: Distribution | None = field(
        default=None, metadata=about("Service time", law_may_be="zero", section=None)
    )
    _: KW_ONLY
    class_service: Mapping[str, Distribution] | tuple[tuple[str, Distribution], ...] = field(
        default=(), metadata=about(noun="distribution", law_may_be="zero", section=None)
    )
    multiplication: float = field(
        default=1.0,
        metadata=about(
            "Multiplication",
            "The mean number of jobs that leave for each job served. For open networks.",
            limits=Range(
                ABOVE_ZERO, limits.MULTIPLICATION, f"be above 0 and at most {limits.MULTIPLICATION:,}"
            ),
        ),
    )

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
    "80% within 20 s" is a `wait_goal` of 20 with a `wait_goal_share` of 0.8.
    """

    kind = "queue"
    servers: int = field(
        default=1,
        metadata=about(
            "Servers", "How many jobs can be in service at once.", limits=Range(1, limits.SERVERS), section=""
        ),
    )
    capacity: int | None = field(
        default=None,
        metadata=about(
            "Capacity",
            "The most jobs at the station, those in service included. Leave it empty for no limit.",
            limits=Range(1, limits.CAPACITY),
            blank="unlimited",
            section="",
            shares_row=True,
        ),
    )
    discipline: Discipline = field(
        default="fcfs",
        metadata=about(
            "Discipline",
            "The order in which jobs are served.",
            choices={
                "fcfs": "First come first served",
                "ps": "Processor sharing",
                "lcfs": "Last come first served",
                "lcfs_pr": "Preemptive LCFS",
                "random": "Random order",
            },
            section="Order of service",
        ),
    )
    when_full: WhenFull = field(
        default="drop",
        metadata=about(
            "When full",
            "A dropped job joins the lost stream. A blocked sender holds its job until there is room. "
            "Or the sender serves it again and routes it anew. Jobs from a source are always dropped.",
            choices={"drop": "Drop the job", "block": "Block the sender", "repeat": "Repeat the service"},
            needs=Need(lambda queue, _: queue.capacity is not None, "it has no capacity to fill"),
            section="",
        ),
    )
    speed: Sequence[float] = field(
        default=(),
        metadata=about(
            "Speed",
            "How many times as fast the server works with 1, 2, 3... jobs present, such as 1; 1.8; 2.4. "
            "The last holds from there on.",
            limits=Range(limits.SLOWEST_SPEED, limits.FASTEST_SPEED),
            most_entries=limits.SPEEDS,
            noun="speed",
            blank="constant",
            needs=Need(lambda queue, _: queue.servers == 1, "it has several servers"),
        ),
    )
    by_priority: bool = field(
        default=True,
        metadata=about(
            "Priorities",
            "Whether the priorities of the classes come before the discipline here.",
            choices={True: "Larger first", False: "Ignored"},
            needs=Need(lambda _, network: network.has_priorities, "the classes do not differ in priority"),
            section="Order of service",
        ),
    )
    patience: Distribution | None = field(
        default=None,
        metadata=about(
            "Patience",
            "How long a job waits for its service to start before it abandons.",
            blank="unlimited",
            needs=Need(lambda queue, _: queue.discipline in NON_PREEMPTIVE, "no job waits for its service"),
            section="Abandonment",
        ),
    )
    wait_goal: float | None = field(
        default=None,
        metadata=_GOAL
        | about(
            "Wait goal",
            'The time within which service should begin: the 20 s of "80% answered in 20 s". '
            "It gives the service level.",
            limits=_TIMES._replace(least=0),
        ),
    )
    wait_goal_share: float | None = field(
        default=None,
        metadata=_GOAL_SHARE
        | about(
            "Goal share",
            "The goal is met if at least this share of the offered jobs, such as 80%, starts in time.",
            needs=Need(lambda queue, _: queue.wait_goal is not None, "it has no wait_goal"),
        ),
    )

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
class Route(Part):
    """`automatic` marks a probability that the designer chose, and may share out again."""

    origin: str = field(metadata=_A_NODE | about("From", file_name="from"))
    target: str = field(metadata=_A_NODE | about("To", file_name="to"))
    probability: float = field(
        default=1.0, metadata=about(limits=Range(0, 1 + 1e-6, "lie between 0 and 1"), section=None)
    )
    _: KW_ONLY
    stream: Stream = field(default="served", metadata=about(section=None))
    job_class: str | None = field(default=None, metadata=_A_CLASS | about("Class", file_name="class"))
    becomes: str | None = field(default=None, metadata=_A_CLASS)
    bends: Sequence[Point] = field(default=(), metadata=_DRAWING)
    automatic: bool = field(default=False, metadata=_DRAWING)

    @property
    def key(self) -> RouteKey:
        return RouteKey(self.origin, self.target, self.stream, self.job_class, self.becomes)


@dataclass(frozen=True)
class JobClass(Part):
    """Closed if it has a `population`; its jobs then start, and its cycles are counted, at `reference`.

    Waiting jobs of a larger `priority` are served first, but interrupt no service.
    """

    name: str = field(metadata=about(section=None))
    population: int | None = field(
        default=None,
        metadata=about(
            "Population",
            "The number of jobs that circle in the network.",
            limits=Range(0, limits.POPULATION),
            section=None,
        ),
    )
    reference: str | None = field(
        default=None,
        metadata=_A_NODE
        | about("Reference", "The station where the jobs start, and where their cycles are counted."),
    )
    priority: int = field(
        default=0,
        metadata=about(
            "Priority",
            "Waiting jobs with a larger priority are served first. No service is interrupted.",
            limits=Range(-limits.PRIORITY, limits.PRIORITY),
            needs=Need(lambda _, network: len(network.classes) > 1, "there is no other class"),
        ),
    )
    _: KW_ONLY
    response_goal: float | None = field(
        default=None,
        metadata=_GOAL
        | about(
            "Response goal",
            "The response goal of this class, in place of the network's.",
            short_label="Goal",
            blank="",
        ),
    )


@dataclass(frozen=True)
class Note(Part):
    text: str
    position: Point = (0.0, 0.0)


_EVENTS = Range(1_000, 10**15, "be a whole number from 1,000 to 10^15")
_OPEN_ENDED = Need(lambda settings, _: settings.events is None, "events fixes the length of the run")


@dataclass(frozen=True, kw_only=True)
class SimulationSettings:
    """A run lasts exactly `events` if that is set; otherwise until `precision`, or `max_events` at most."""

    seed: int = field(
        default=1,
        metadata=about(
            "Seed",
            "The same seed gives the same numbers.",
            limits=Range(0, 2**64 - 1, "be a whole number from 0 to 2^64 - 1"),
        ),
    )
    precision: float = field(
        default=0.01,
        metadata=about(
            "Precision",
            "The run ends when the 95% interval of every station's mean jobs is within this share of it.",
            unit="share",
            limits=Range(1e-6, BELOW_ONE, "be at least 0.000001 and below 1 (0.01 is 1%)"),
            needs=_OPEN_ENDED,
        ),
    )
    events: int | None = field(
        default=None,
        metadata=about("Events", "Arrivals and service completions, warm-up included.", limits=_EVENTS),
    )
    max_events: int = field(
        default=200_000_000,
        metadata=about(
            "Most events",
            "The run ends here even if it is not yet precise.",
            limits=_EVENTS,
            needs=_OPEN_ENDED,
        ),
    )


@dataclass(frozen=True)
class Network(Part):
    """`response_goal` is a time for the whole way through, or for a cycle. `percentiles` are like 99.9."""

    nodes: Sequence[Node] = field(
        default=(), metadata=about(noun="node", most_entries=limits.NODES, section=None)
    )
    routes: Sequence[Route] = field(
        default=(), metadata=about(noun="route", most_entries=limits.ROUTES, section=None)
    )
    classes: Sequence[JobClass] = field(
        default=(), metadata=about(noun="class", most_entries=limits.CLASSES, file_rank=-1, section=None)
    )
    _: KW_ONLY
    name: str = field(
        default="",
        metadata=about(
            "Name",
            "The title of the model in results and exports.",
            affects="nothing",
            blank="untitled",
            file_rank=-4,
            section="",
        ),
    )
    time_unit: str = field(
        default="",
        metadata=about(
            "Time unit",
            "That of every time and rate. With one such as s, min or h, a field also takes 20 s or 100/h. "
            "Changing it converts no number.",
            affects="nothing",
            blank="such as s or min",
            file_rank=-3,
            section="",
        ),
    )
    notes: Sequence[Note] = field(default=(), metadata=_DRAWING | about(noun="note"))
    simulation: SimulationSettings = field(
        default=SimulationSettings(), metadata=about(affects="nothing", section=None)
    )
    sweeps: Sequence[Sweep] = field(default=(), metadata=about(affects="nothing", noun="sweep", section=None))
    response_goal: float | None = field(
        default=None,
        metadata=_GOAL
        | about(
            "Response goal",
            "The time within which a job should get through the network, or round a cycle. "
            "It gives the share that is on time.",
            file_rank=-2,
        ),
    )
    response_goal_share: float | None = field(
        default=None,
        metadata=_GOAL_SHARE
        | about(
            "Goal share",
            "A response goal is met if at least this share of the jobs, such as 95%, is on time.",
            needs=Need(lambda network, _: network.has_response_goal, "there is no response_goal"),
            file_rank=-2,
        ),
    )
    percentiles: Sequence[float] = field(
        default=(),
        metadata=about(
            "Percentiles",
            "The percentiles of the wait and the response to be given, such as 50; 95; 99.9.",
            affects="measures",
            unit="percent",
            limits=Range(limits.LOWEST_PERCENTILE, limits.HIGHEST_PERCENTILE),
            most_entries=limits.PERCENTILES,
            noun="percentile",
            blank="such as 50; 99",
            file_rank=-2,
            section="Goal",
        ),
    )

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

    @cached_property
    def has_priorities(self) -> bool:
        return len({job_class.priority for job_class in self.classes}) > 1

    @property
    def has_response_goal(self) -> bool:
        return self.response_goal is not None or any(c.response_goal is not None for c in self.classes)

    def response_goal_for(self, job_class: str | None) -> float | None:
        """The class's own goal, or else the network's. None stands for a model's only class too."""
        meant = (c for c in self.classes if c.name == job_class or len(self.classes) == 1)
        return next((c.response_goal for c in meant if c.response_goal is not None), self.response_goal)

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
    def _signature(self) -> Any:
        return signature(self)

    def behaves_like(self, other: Network) -> bool:
        """Whether results hold for both: they differ at most in fields that affect nothing."""
        return self is other or self._signature == other._signature


NODE_KINDS: dict[str, type[Node]] = {kind.kind: kind for kind in (Source, Queue, Delay, Fork, Join, Sink)}
