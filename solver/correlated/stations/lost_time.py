"""A job's time at its server by three moments, with its setup and the repairs that fall into it."""

import math
from dataclasses import dataclass
from typing import Self

from queuecraft.network.distributions import Distribution
from queuecraft.network.model import Failures, Queue

_MOST_THIRD = 1e12


@dataclass(frozen=True)
class Cumulants(Distribution):
    """A law of which only the mean, the variance and the third cumulant are known."""

    type, label = "cumulants", "Three moments"
    mean: float = 0.0
    variance: float = 0.0
    third: float = 0.0

    @classmethod
    def of(cls, law: Distribution, chance: float = 1.0) -> Self:
        """Of a time that is 0 but with this chance."""
        if not law.mean:
            return cls()
        first, second, third = (chance * min(law.moment(k), _MOST_THIRD * law.mean**k) for k in (1, 2, 3))
        return cls(first, max(second - first**2, 0.0), third - 3 * first * second + 2 * first**3)

    @property
    def scv(self) -> float:
        return self.variance / self.mean**2 if self.mean else 0.0

    def moment(self, order: int) -> float:
        mean, variance = self.mean, self.variance
        return (mean, variance + mean**2, self.third + 3 * mean * variance + mean**3)[order - 1]

    def with_mean(self, mean: float) -> Self:
        factor = mean / self.mean if self.mean else 0.0
        return self.__class__(mean, self.variance * factor**2, self.third * factor**3)

    def plus(self, other: "Cumulants") -> "Cumulants":
        return Cumulants(self.mean + other.mean, self.variance + other.variance, self.third + other.third)


def mean_speed(queue: Queue) -> float:
    return sum(queue.server_speeds) / len(queue.server_speeds) if queue.server_speeds else 1.0


def with_setup(queue: Queue, service: Distribution, changes: float) -> Cumulants:
    """At a server of the mean speed, which is set up anew for this share of the jobs."""
    work = Cumulants.of(service).with_mean(service.mean / mean_speed(queue))
    return work.plus(Cumulants.of(queue.setup, changes)) if queue.setup else work


def with_repairs(work: Cumulants, failures: Failures | None, scale: float = math.inf) -> Cumulants:
    """The completion time (Gaver 1962): each unit of work brings a compound Poisson sum of repairs.

    Regular failures make that vary less, but only for a queue that remembers for longer than they are apart.
    It forgets at the rate `scale`.
    """
    if failures is None:
        return work
    up, down = failures.up, Cumulants.of(failures.down)
    count_scv = 1 + (up.scv - 1) / (1 + scale * (up.mean + down.mean) / 2)
    stretch = 1 + down.mean / up.mean
    second = (down.variance + count_scv * down.mean**2) / up.mean
    third = down.moment(3) / up.mean * (second * up.mean / down.moment(2)) ** 2
    return Cumulants(
        work.mean * stretch,
        work.variance * stretch**2 + work.mean * second,
        work.third * stretch**3 + 3 * work.variance * stretch * second + work.mean * third,
    )


def wait_for_repair(queue: Queue) -> float:
    """What failures of idle servers add to the mean wait. Exact for one server with Poisson failures."""
    failures = queue.failures
    if failures is None or failures.clock == "busy":
        return 0.0
    up, down = failures.up, failures.down
    return float((down.mean / (up.mean + down.mean)) ** queue.servers * rest_of(down) / queue.servers)


def rest_of(law: Distribution) -> float:
    """The mean of what is left of the time at a random instant."""
    return law.mean * (1 + law.scv) / 2
