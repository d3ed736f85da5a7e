"""The model: an immutable value. It may be unfinished or wrong; `validation` says how.

Each field is declared here or in `nodes`, `queues`, `routes` or `regions`, and nowhere else;
`declarations` says how.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from queuecraft.network import limits
from queuecraft.network.declarations import BELOW_ONE, Need, Part, Point, Range, about, signature
from queuecraft.network.nodes import (
    A_NODE,
    DRAWING,
    GOAL,
    GOAL_SHARE,
    Delay,
    Fork,
    Join,
    Node,
    Routing,
    RoutingNode,
    Sink,
    Source,
    Station,
)
from queuecraft.network.queues import NON_PREEMPTIVE, Batch, Discipline, Failures, Queue, WhenFull
from queuecraft.network.regions import Region
from queuecraft.network.routes import Route, RouteKey, Stream
from queuecraft.network.sweeps import Sweep
from queuecraft.network.timeline import Timeline

__all__ = [
    "FIRST_POPULATION",
    "NODE_KINDS",
    "NON_PREEMPTIVE",
    "Batch",
    "Delay",
    "Discipline",
    "Failures",
    "Fork",
    "JobClass",
    "Join",
    "Network",
    "Node",
    "Note",
    "Point",
    "Queue",
    "Region",
    "Route",
    "RouteKey",
    "Routing",
    "RoutingNode",
    "SimulationSettings",
    "Sink",
    "Source",
    "Station",
    "Stream",
    "Timeline",
    "WhenFull",
]

NODE_KINDS: dict[str, type[Node]] = {kind.kind: kind for kind in (Source, Queue, Delay, Fork, Join, Sink)}

FIRST_POPULATION = 10
"""The jobs that a network starts with when it is first closed."""


@dataclass(frozen=True)
class JobClass(Part):
    """Closed if it has a `population`; its jobs then start, and its cycles are counted, at `reference`.

    Waiting jobs of a larger `priority` go first. Only at a `preemptive` queue do they interrupt.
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
        metadata=A_NODE
        | about("Reference", "The station where the jobs start, and where their cycles are counted."),
    )
    priority: int = field(
        default=0,
        metadata=about(
            "Priority",
            "Waiting jobs with a larger priority are served first. A queue may also let them interrupt.",
            limits=Range(-limits.PRIORITY, limits.PRIORITY),
            needs=Need(lambda _, network: len(network.classes) > 1, "there is no other class"),
        ),
    )
    _: KW_ONLY
    response_goal: float | None = field(
        default=None,
        metadata=GOAL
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
    control_variates: bool = field(
        default=True,
        metadata=about(
            "Estimates",
            "Control variates correct the averages for the luck of the random draws, which reaches a "
            "precision several times sooner. A short run always gives plain averages.",
            choices={True: "Control variates", False: "Plain averages"},
            needs=Need(lambda _, network: not network.timeline, "a timeline always gives plain averages"),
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
    timeline: Timeline | None = field(default=None, metadata=about("Timeline", file_rank=-2, section=None))
    regions: Sequence[Region] = field(
        default=(), metadata=about(noun="region", most_entries=limits.REGIONS, section=None)
    )
    notes: Sequence[Note] = field(default=(), metadata=DRAWING | about(noun="note"))
    simulation: SimulationSettings = field(
        default=SimulationSettings(), metadata=about(affects="nothing", section=None)
    )
    sweeps: Sequence[Sweep] = field(default=(), metadata=about(affects="nothing", noun="sweep", section=None))
    response_goal: float | None = field(
        default=None,
        metadata=GOAL
        | about(
            "Response goal",
            "The time within which a job should get through the network, or round a cycle. "
            "It gives the share that is on time.",
            file_rank=-2,
        ),
    )
    response_goal_share: float | None = field(
        default=None,
        metadata=GOAL_SHARE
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
    def regions_by_name(self) -> Mapping[str, Region]:
        return {region.name: region for region in self.regions}

    @cached_property
    def places(self) -> Mapping[str, Node | Region]:
        """Whatever has results under its name: the nodes, then the regions."""
        return {**self.nodes_by_name, **self.regions_by_name}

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

    @property
    def stations_and_regions(self) -> list[str]:
        """By name: the places that plots set side by side."""
        return [*(station.name for station in self.stations), *self.regions_by_name]

    @cached_property
    def has_priorities(self) -> bool:
        return len({job_class.priority for job_class in self.classes}) > 1

    @property
    def has_response_goal(self) -> bool:
        return self.response_goal is not None or any(c.response_goal is not None for c in self.classes)

    @property
    def step_labels(self) -> list[str]:
        """When each step of the timeline begins, such as 08:30. Empty without a timeline."""
        return self.timeline.labels(self.time_unit) if self.timeline else []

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

    def with_region(self, name: str, /, **changes: Any) -> Self:
        """A copy with fields of one region changed: `network.with_region("Pool", capacity=8)`."""
        if name not in self.regions_by_name:
            raise KeyError(f"The network has no region named {name!r}.")
        return replace(self, regions=[replace(r, **changes) if r.name == name else r for r in self.regions])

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
