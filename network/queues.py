"""The queue, with the one declaration of each of its fields. `model` offers it too."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from queuecraft.network import limits
from queuecraft.network.declarations import Need, Range, about
from queuecraft.network.distributions import Distribution, Exponential
from queuecraft.network.nodes import GOAL, GOAL_SHARE, Station

Discipline = Literal["fcfs", "ps", "lcfs_pr", "lcfs", "random", "sept", "lept"]
WhenFull = Literal["drop", "block", "repeat"]

NON_PREEMPTIVE: tuple[Discipline, ...] = ("fcfs", "lcfs", "random", "sept", "lept")
"""The disciplines under which a job waits and then is served, so that priorities and patience apply."""

_UP, _DOWN = Exponential(100), Exponential(5)


@dataclass(frozen=True)
class Failures:
    """Of each server on its own. An interrupted job stays at its server, and resumes after the repair."""

    up: Distribution = field(
        default=_UP,
        metadata=about(
            "Uptime", "The time from a repair to the next failure. Its mean is the MTTF.", short_label="Up"
        ),
    )
    down: Distribution = field(
        default=_DOWN, metadata=about("Repair", "The time that a repair takes. Its mean is the MTTR.")
    )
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
            "Smallest batch",
            "A free server starts once this many jobs wait.",
            short_label="Batches from",
            limits=Range(1, limits.GROUP),
        ),
    )
    max: int = field(
        default=2,
        metadata=about(
            "Largest batch",
            "The most jobs that share one service time.",
            short_label="up to",
            limits=Range(1, limits.GROUP),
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
            limits=Range(0, limits.LONGEST_MEAN),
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
