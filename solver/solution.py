"""What a method hands back. `solver.laws` derives the remaining measures from it."""

from dataclasses import dataclass, field

from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve
from queuecraft.network.topology import Place


@dataclass(kw_only=True)
class Solution:
    """Nodes and classes are indices into the topology.

    `per_class` has `throughput` and `mean_jobs` for every (station, class) that jobs reach, `loss_rate` where
    jobs are lost, `abandonment_rate` and `mean_wait` where they have patience,
    and `utilization` where there is `speed` or `repeat`. Where jobs can be blocked, `mean_wait` appears in
    the result only if it is given. Any other measure may be added, per class or, in `totals`, for all
    classes of a station or sink together. With one class the two are the same.
    """

    exact: bool
    per_class: dict[Place, dict[str, float]] = field(default_factory=dict)
    totals: dict[int, dict[str, float]] = field(default_factory=dict)
    network: dict[str, float] = field(default_factory=dict)
    """Measures of the whole network that flow balance cannot give: `repeat` skews the routing shares."""
    job_distributions: dict[int, Array] = field(default_factory=dict)
    response_distributions: dict[int, Curve] = field(default_factory=dict)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hints: dict[int, str] = field(default_factory=dict)
    convergence: list[float] = field(default_factory=list)
