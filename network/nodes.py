"""The kinds of node but the queue, with the one declaration of each field. `model` offers them too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, Literal

from queuecraft.network import limits
from queuecraft.network.declarations import ABOVE_ZERO, Need, Part, Point, Range, about
from queuecraft.network.distributions import Distribution

Routing = Literal[
    "probability",
    "shortest_queue",
    "round_robin",
    "weighted_round_robin",
    "power_of_d",
    "shortest_response",
    "fastest_service",
    "observed_response",
    "least_utilization",
    "load_dependent",
]

# Declarations that the other parts of the model share.
DRAWING = about(affects="nothing", section=None)
A_NODE = about(refers_to="node", section=None)
A_CLASS = about(refers_to="class", section=None)
_TIMES = Range(limits.SHORTEST_MEAN, limits.LONGEST_MEAN)
GOAL = about(unit="time", limits=_TIMES, affects="measures", section="Goal", blank="none")
GOAL_SHARE = about(
    unit="share",
    limits=Range(ABOVE_ZERO, 1, "be above 0 and at most 1, which is 100%"),
    affects="nothing",
    section="Goal",
    short_label="for",
    shares_row=True,
    blank="share",
)


@dataclass(frozen=True)
class Node(Part):
    kind: ClassVar[str]
    name: str = field(metadata=about(file_rank=-4, section=None))
    _: KW_ONLY
    position: Point | None = field(default=None, metadata=DRAWING | about(file_rank=2))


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
            "fewest jobs, each in turn, or by another rule.",
            choices={
                "probability": "Probability",
                "shortest_queue": "Shortest queue",
                "round_robin": "Round robin",
                "weighted_round_robin": "Weighted round robin",
                "power_of_d": "Shortest of a few",
                "shortest_response": "Shortest response",
                "fastest_service": "Fastest service",
                "observed_response": "Best response so far",
                "least_utilization": "Least utilization",
                "load_dependent": "By the jobs here",
            },
            file_rank=1,
            section=None,
        ),
    )
    class_routing: Mapping[str, Routing] | tuple[tuple[str, Routing], ...] = field(
        default=(), metadata=about(noun="routing", file_rank=1, section=None)
    )
    sampled: int = field(
        default=2,
        metadata=about(
            "Sampled",
            "How many different routes are drawn at random. The job takes the one with the fewest jobs.",
            limits=Range(1, limits.NODES),
            needs=Need(lambda node, _: node.uses_rule("power_of_d"), "its routing is not power_of_d"),
            file_rank=1,
            section=None,
        ),
    )

    def uses_rule(self, rule: Routing) -> bool:
        return self.routing == rule or rule in dict(self.class_routing).values()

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
        metadata=A_CLASS | about("Emits", "The open class of the jobs from this source.", file_name="class"),
    )
    profile: Sequence[float] = field(
        default=(),
        metadata=about(
            "Profile",
            "By step of the timeline, how many times as fast as usual the source's clock runs. 0 is closed.",
            limits=Range(0, limits.FASTEST_PROFILE),
            by_step=True,
            section=None,
        ),
    )
    group_sizes: Sequence[float] = field(
        default=(),
        metadata=about(
            "Group sizes",
            "The probabilities that 1, 2, 3... jobs come together, such as 0.5; 0.2; 0.3. "
            "The time between arrivals is then that between groups.",
            limits=Range(0, 1),
            most_entries=limits.GROUP,
            noun="probability",
            blank="one at a time",
            section="Groups",
        ),
    )

    @property
    def mean_group(self) -> float:
        jobs = sum(size * share for size, share in enumerate(self.group_sizes, 1))
        return jobs / sum(self.group_sizes) if jobs else 1.0

    def pace_in(self, step: int) -> float:
        return self.profile[step] if self.profile else 1.0

    @property
    def mean_pace(self) -> float:
        return sum(self.profile) / len(self.profile) if self.profile else 1.0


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
    """Lets a forked job go on once all its tasks have come, in the class in which they came.

    With a `quorum` it goes on after that many. A job that was not forked passes at once.
    """

    kind = "join"
    _: KW_ONLY
    quorum: int | None = field(
        default=None,
        metadata=about(
            "Waits for",
            "How many of a job's tasks must have come before it goes on. The others are still served, "
            "and end when they get here.",
            limits=Range(1, limits.TASKS),
            blank="all tasks",
            section="",
        ),
    )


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
