"""What a method hands back. `solver.laws` derives the remaining measures from it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.times.law import Visit


class WaitShape(NamedTuple):
    """The share of the accepted jobs that cannot start at once, and the SCV of their wait until they do.

    `interrupted` is the part of the mean wait of all that comes after a preemption.
    """

    probability: float
    scv: float
    interrupted: float = 0.0


class Admission(NamedTuple):
    """At a region: the share of the offered jobs that is lost, and of the others the mean wait outside and
    the share that has to wait. A job that has waited finds it full, and so stays `longer` than the mean.
    """

    lost: float = 0.0
    wait: float = 0.0
    wait_chance: float = 0.0
    longer: float = 0.0


@dataclass(kw_only=True)
class Solution:
    """Nodes and classes are indices into the topology.

    `per_class` has `throughput` and `mean_jobs` for every (station, class) that jobs reach, `loss_rate` where
    jobs are lost, `abandonment_rate` and `mean_wait` where they have patience,
    and `utilization` where there is `speed` or `repeat`. Where jobs can be blocked, `mean_wait` appears in
    the result only if it is given. Any other measure may be added, per class or, in `totals`, for all
    classes of a station or sink together. With one class the two are the same.

    A (join, class) has `throughput`, `mean_jobs` (the tasks that wait) and `mean_response` (since the fork).
    """

    exact: bool
    per_class: dict[Place, dict[str, float]] = field(default_factory=dict)
    totals: dict[int, dict[str, float]] = field(default_factory=dict)
    network: dict[str, float] = field(default_factory=dict)
    """Measures of the whole network that flow balance cannot give: `repeat` skews the routing shares."""
    times: dict[Place, Visit] = field(default_factory=dict)
    """The laws of the wait and the response, under first come, first served, where a method has them."""
    waits: dict[Place, WaitShape] = field(default_factory=dict)
    """With `mean_wait`, what a method knows of the wait where it has no whole distribution.

    In an exact solution, the probability must be exact.
    """
    server_times: dict[Place, float] = field(default_factory=dict)
    """The mean time at a server, where failures, setups, batches or unequal servers set it."""
    branch_dependence: dict[Place, float] = field(default_factory=dict)
    """By the place of a fork: the weight, 0 to 1, of branches that take their longest times together.

    The rest is that of independent branches. The join's own `mean_response` is the time since the fork.
    """
    shares: dict[Place, tuple[float, ...]] = field(default_factory=dict)
    """Where a routing rule goes by the state: the share of the served jobs that takes each hop."""
    whole_shares: dict[Place, float] = field(default_factory=dict)
    """Where tasks and whole jobs come to one place: the share of its visits that the whole jobs make."""
    admissions: dict[tuple[str, int], Admission] = field(default_factory=dict)
    """By the name of a region and a class. Without an entry, every job gets in at once."""
    region_hints: dict[str, str] = field(default_factory=dict)
    dispersions: dict[int, Callable[[float], float]] = field(default_factory=dict)
    """By node: the variance over the mean of the jobs that it serves within a given time."""
    job_distributions: dict[int, Array] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hints: dict[int, str] = field(default_factory=dict)
    convergence: list[float] = field(default_factory=list)


PartSolver = Callable[[Topology, Collection[int]], Solution]
"""Solves one of many parts of a model, by a method that gives the distribution of the jobs at these nodes."""
