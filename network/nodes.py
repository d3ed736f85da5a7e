"""The kinds of node, with the one declaration of each of their fields. `model` offers them too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar, Literal

from queuecraft.network import limits
from queuecraft.network.declarations import ABOVE_ZERO, Need, Part, Point, Range, about
from queuecraft.network.distributions import Distribution, Exponential

Discipline = Literal["fcfs", "ps", "lcfs_pr", "lcfs", "random", "sept", "lept"]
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
WhenFull = Literal["drop", "block", "repeat"]

NON_PREEMPTIVE: tuple[Discipline, ...] = ("fcfs", "lcfs", "random", "sept", "lept")
"""The disciplines under which a job waits and then is served, so that priorities and patience apply."""

# Declarations that the other parts of the model share.
DRAWING = about(affects="nothing", section=None)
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


_UP, _DOWN = Exponential(100), Exponential(5)


@dataclass(frozen=True)
class Failures:
    """Of each server on its own. An interrupted job stays at its server, and resumes after the repair."""

    up: Distribution = field(
        default=_UP, metadata=about("Time to failure", "From a repair to the next failure.")
    )
    down: Distribution = field(default=_DOWN, metadata=about("Time to repair"))
    clock: Literal["busy", "always"] = field(
        default="busy",
        metadata=about(
            "Wears",
            "Whether the time to failure passes only while the server works, or also while it is idle.",
            choices={"busy": "While it works", "always": "All the time"},
        ),
    )


@dataclass(frozen=True)
class Batch:
    """A free server starts once `min` jobs wait, and takes up to `max` for one service time."""

    min: int = field(
        default=1,
        metadata=about(
            "At least", "A free server starts once this many jobs wait.", limits=Range(1, limits.GROUP)
        ),
    )
    max: int = field(
        default=2,
        metadata=about(
            "At most", "The most jobs that share one service time.", limits=Range(1, limits.GROUP)
        ),
    )


_FACTORS = Range(limits.SLOWEST_SPEED, limits.FASTEST_SPEED)
_SHARED = Need(
    lambda queue, network: queue.discipline == "ps" and len(network.classes) > 1,
    "no classes share its servers under ps",
)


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
            "Servers",
            "How many jobs can be in service at once.",
            limits=Range(1, limits.SERVERS),
            needs=Need(lambda queue, _: not queue.shifts, "its shifts give the servers"),
            section="",
        ),
    )
    shifts: Sequence[int] = field(
        default=(),
        metadata=about(
            "Shifts",
            "The servers in each step of the timeline; 0 is closed. When the number falls, services in "
            "progress finish, and none begins while the busy servers are at or above the number.",
            limits=Range(0, limits.SERVERS),
            by_step=True,
            section=None,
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
                "sept": "Shortest expected time",
                "lept": "Longest expected time",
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
            limits=_FACTORS,
            most_entries=limits.SPEEDS,
            noun="speed",
            blank="constant",
            needs=Need(lambda queue, _: queue.most_servers == 1, "it has several servers"),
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
    preemptive: bool = field(
        default=False,
        metadata=about(
            "Preemption",
            "Whether a job of higher priority interrupts one of the lowest, which later resumes, "
            "first in its class.",
            choices={False: "None", True: "Interrupt and resume"},
            needs=Need(
                lambda queue, network: network.has_priorities and queue.by_priority,
                "no class comes before another here",
            ),
            section="Order of service",
        ),
    )
    class_weights: Mapping[str, float] | tuple[tuple[str, float], ...] = field(
        default=(),
        metadata=about(
            "Weight",
            "Under processor sharing, each job gets service in proportion to the weight of its class.",
            limits=_FACTORS,
            noun="weight",
            blank="1",
            needs=_SHARED,
            section="Order of service",
        ),
    )
    shares_by_class: bool = field(
        default=False,
        metadata=about(
            "Shares",
            "Whether the weights share the servers among the jobs, or among the classes that are present, "
            "however many jobs each has.",
            choices={False: "Among the jobs", True: "Among the classes"},
            needs=_SHARED,
            section="Order of service",
        ),
    )
    server_speeds: Sequence[float] = field(
        default=(),
        metadata=about(
            "Server speeds",
            "How many times as fast each server works, such as 1; 1; 2. A job takes the fastest free one, "
            "and stays there.",
            limits=_FACTORS,
            most_entries=limits.SERVERS,
            noun="speed",
            blank="all alike",
        ),
    )
    failures: Failures | None = field(
        default=None,
        metadata=about("Failures", "Each server fails and is repaired on its own.", section="Failures"),
    )
    batch: Batch | None = field(
        default=None,
        metadata=about("Batches", "Several jobs share one service time.", section="Batches and setups"),
    )
    setup: Distribution | None = field(
        default=None,
        metadata=about(
            "Setup",
            "The time that a server spends first, when its next job is of another class than its last.",
            blank="none",
            needs=Need(lambda _, network: len(network.classes) > 1, "there is only one class"),
            section="Batches and setups",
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
        metadata=GOAL
        | about(
            "Wait goal",
            'The time within which service should begin: the 20 s of "80% answered in 20 s". '
            "It gives the service level.",
            limits=_TIMES._replace(least=0),
        ),
    )
    wait_goal_share: float | None = field(
        default=None,
        metadata=GOAL_SHARE
        | about(
            "Goal share",
            "The goal is met if at least this share of the offered jobs, such as 80%, starts in time.",
            needs=Need(lambda queue, _: queue.wait_goal is not None, "it has no wait_goal"),
        ),
    )

    def servers_in(self, step: int) -> int:
        return self.shifts[step] if self.shifts else self.servers

    @property
    def most_servers(self) -> int:
        return max(self.shifts) if self.shifts else self.servers

    @property
    def mean_servers(self) -> float:
        return sum(self.shifts) / len(self.shifts) if self.shifts else self.servers

    def speed_at(self, jobs: int) -> float:
        return self.speed[min(jobs, len(self.speed)) - 1] if self.speed else 1.0


NODE_KINDS: dict[str, type[Node]] = {kind.kind: kind for kind in (Source, Queue, Delay, Fork, Join, Sink)}
