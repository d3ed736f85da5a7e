"""How finely a queue's chain follows its times: as finely as a budget of states allows."""

from typing import NamedTuple

from queuecraft.network.distributions import Distribution
from queuecraft.network.model import NON_PREEMPTIVE, Failures, Queue
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations.lost_time import Cumulants, mean_speed, with_repairs
from queuecraft.solver.station_chain import groups
from queuecraft.solver.station_chain.servers import ALONE, Equipment, Kind


class Detail(NamedTuple):
    """The most phases of each time, sizes of a batch, and speeds.

    Without `repair`, failures are part of the service, and without `arrivals` those are Poisson. A chain
    that is this coarse may take `leeway` times its budget.
    """

    service: int
    arrivals: int
    repair: int
    up: int
    sizes: int
    speeds: int
    leeway: int = 1


DETAILS = (
    Detail(10, 10, 6, 4, 24, 8),
    Detail(10, 4, 4, 2, 12, 6),
    Detail(6, 4, 3, 2, 8, 6),
    Detail(4, 3, 2, 2, 8, 4),
    Detail(4, 2, 2, 1, 6, 4),
    Detail(3, 2, 2, 1, 5, 3),
    Detail(2, 2, 2, 1, 4, 3, leeway=2),
    Detail(2, 1, 1, 1, 3, 2, leeway=2),
    Detail(1, 1, 2, 1, 3, 2, leeway=3),
    Detail(1, 1, 1, 1, 2, 2, leeway=3),
    Detail(1, 1, 1, 1, 2, 1, leeway=3),
    Detail(2, 1, 0, 0, 2, 1, leeway=6),
    Detail(1, 1, 0, 0, 2, 1, leeway=20),
    Detail(1, 0, 0, 0, 2, 1, leeway=20),
)
FINEST = DETAILS[0]._replace(repair=10, up=10)
"""As other queues take their times. What is more regular still is left to `regularity`."""


MOST_SECONDS = 2.0


def can_follow(queue: Queue) -> bool:
    """Whether the coarsest chain of its servers is small enough, and worth more than their pooled queue."""
    coarsest = equipment(queue, Cumulants(1.0, 1.0, 2.0), 0.0, DETAILS[-1], 0.0)
    is_small = seconds(coarsest, 1, (queue.servers + 10) * coarsest.batch.max) <= MOST_SECONDS / 2
    return is_small and queue.discipline in NON_PREEMPTIVE and (queue.servers <= 40 or bool(queue.batch))


def fitted(law: Distribution, phases: int) -> Distribution:
    shape = Shape() if phases == 1 else Shape.of([law], groups.SINGLE[1:])
    return shape.law(law.mean, phases)


def equipment(queue: Queue, work: Cumulants, setup: float, detail: Detail, scale: float) -> Equipment:
    """For one kind of job, whose `work` at a server of the mean speed includes a mean `setup`."""
    failures, batch, setup = queue.failures, queue.batch or ALONE, min(setup, work.mean)
    if failures and detail.repair:
        failures = Failures(
            fitted(failures.up, detail.up), fitted(failures.down, detail.repair), failures.clock
        )
    else:
        work, setup, failures = (
            with_repairs(work, failures, scale),
            setup * with_repairs(work, failures).mean / work.mean,
            None,
        )
    service = (work.mean - setup) * mean_speed(queue)
    speeds = [work.mean / (service / speed + setup) for speed in queue.server_speeds] or [1.0] * queue.servers
    sizes = groups.spaced(batch.min, batch.max, detail.sizes) if batch.max - batch.min >= detail.sizes else ()
    kind = Kind(fitted(work, detail.service))
    return Equipment(_in_groups(speeds, detail.speeds), (kind,), None, failures, batch, sizes)


def _in_groups(speeds: list[float], most: int) -> tuple[float, ...]:
    """Servers of the nearest speeds get their mean, until there are at most so many different ones."""
    alike = [[speed] * speeds.count(speed) for speed in sorted(set(speeds))]
    if len(alike) > 50:
        ordered = sorted(speeds)
        alike = [ordered[len(speeds) * k // 50 : len(speeds) * (k + 1) // 50] for k in range(50)]
    while len(alike) > most:
        k = min(range(len(alike) - 1), key=lambda k: alike[k + 1][-1] / alike[k][0])
        alike[k : k + 2] = [alike[k] + alike[k + 1]]
    return tuple(sum(group) / len(group) for group in alike for _ in group)


def completion(equipment: Equipment, scale: float) -> Cumulants:
    return with_repairs(Cumulants.of(equipment.kinds[0].service), equipment.failures, scale)


def seconds(equipment: Equipment, arrival_phases: int, levels: int) -> float:
    """About what one solution takes: the factors of the levels, and a share of listing the states."""
    full, whole = (min(count, 1e30) for count in equipment.counts())
    block = full * arrival_phases
    return 2e-7 * levels * block * (block + 15) + 1e-5 * whole * arrival_phases
