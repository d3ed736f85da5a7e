"""What a method hands back. `solver.laws` derives the remaining measures from it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place
from queuecraft.solver.times.law import Visit


class WaitShape(NamedTuple):
    """The share of the accepted jobs that cannot start at once, and the SCV of their wait until they do.

    `interrupted` is the part of the mean wait of all that comes after a preemption.
    """

    probability: float
    scv: float
    interrupted: float = 0.0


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
    job_distributions: dict[int, Array] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hints: dict[int, str] = field(default_factory=dict)
    convergence: list[float] = field(default_factory=list)
