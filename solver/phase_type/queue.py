"""The MAP/PH/m/K queue with any load dependence, at a cost that grows with log K."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.phase_type import slabs
from queuecraft.solver.phase_type.fitting import Arrivals, kron, kron_sum
from queuecraft.solver.phase_type.passage import mean_time_to_overflow
from queuecraft.solver.phase_type.servers import ServerLevel
from queuecraft.solver.phase_type.slabs import Joint, Level, Slab


class PhaseTypeQueue:
    """Level n holds the states (arrival phase, server state) with n jobs present.

    The levels below `first` differ from one another. From `first` to the top they are equal: the `middle`
    slab and one top level, where arrivals are lost. Without a capacity the load must be below 1, and the top
    is put so high that it is reached with a probability under 1e-20.
    """

    def __init__(self, arrivals: Arrivals, servers: Sequence[ServerLevel], capacity: int | None) -> None:
        self.arrivals, self.capacity = arrivals, capacity
        self.servers = servers if capacity is None else servers[: capacity + 1]
        self.first = len(self.servers) - 1
        self._levels = [_level(arrivals, level) for level in self.servers]
        self.unit = slabs.single(self._levels[-1])
        self._bottoms = [slabs.single(self._levels[0])]
        for level in self._levels[1:-1]:
            self._bottoms.append(slabs.stack(self._bottoms[-1], slabs.single(level)))
        self.middle = self._middle()
        self.top = self.first + (self.middle.height if self.middle else 0)
        self._solve()

    def _middle(self) -> Slab | None:
        if self.capacity is not None:
            return (
                slabs.repeated(self.unit, self.capacity - self.first) if self.capacity > self.first else None
            )
        middle = slabs.impassable(self.unit)
        if middle is None:
            raise np.linalg.LinAlgError("the queue is not stable")
        return middle

    def _solve(self) -> None:
        unit, middle = self.unit, self.middle
        # A lost job leaves the top level as it is, which is to enter it once more.
        entries = slabs.visits(unit.up_through, unit.up_back.sum(axis=1))
        back = top_back = entries @ unit.up_back
        to_top = np.eye(len(entries))
        if middle is not None:
            to_top = middle.up_through @ slabs.visits(
                top_back @ middle.down_back, top_back @ middle.down_through.sum(axis=1)
            )
            back = middle.up_back + to_top @ top_back @ middle.down_through
        rising = slabs.stationary(back @ self._bottoms[-1].down_back)
        rising /= max(1.0, (rising @ to_top).sum())
        lower, weight = self._descend(rising @ back)
        rising = rising * weight
        top_rising = rising @ to_top @ entries
        top_falling = rising @ to_top @ top_back
        top = top_rising @ self._levels[-1].from_below @ self._levels[-1].dwell

        # Counting from the end that holds the mass keeps the variance from cancelling.
        self._origin = self.top if top.sum() > lower[-1].sum() else 0
        sums = np.outer(float(self.top - self._origin) ** np.arange(3), top)
        if middle is not None:
            sums += slabs.moments(middle, rising, top_falling, self.first - self._origin)
        total = sums[0].sum() + sum(level.sum() for level in lower)
        self.lower = [level / total for level in lower]
        self._upper_sums, self._top = sums / total, top / total
        self.rising, self._top_rising, self._top_falling = (
            rising / total,
            top_rising / total,
            top_falling / total,
        )

    def _descend(self, falling: Array) -> tuple[list[Array], float]:
        """The mass on the levels below `first`, and the factor by which it was scaled to stay in range."""
        masses, logs, log = [], [], 0.0
        for bottom, level in zip(reversed(self._bottoms), reversed(self._levels[:-1]), strict=True):
            size = max(falling.sum(), 1e-300)
            entering, log = falling / size, log + np.log(size)
            rising = np.zeros(0)
            if isinstance(bottom.content, Joint):
                rising, falling = bottom.content.flows(rising, entering)
            masses.append(level.probabilities(rising, entering))
            logs.append(log)
        largest = max(0.0, *logs)
        scaled = [mass * np.exp(log - largest) for mass, log in zip(masses, logs, strict=True)]
        return scaled[::-1], float(np.exp(-largest))

    @property
    def _masses(self) -> list[Array]:
        """By level, with all the equal levels as one."""
        return [*self.lower, self._upper_sums[0]]

    @cached_property
    def throughput(self) -> float:
        return float(
            sum(
                mass @ level.downward.sum(axis=1)
                for mass, level in zip(self._masses, self._levels, strict=True)
            )
        )

    @cached_property
    def loss_rate(self) -> float:
        rate = float((self._top_rising @ self.unit.up_through).sum())
        return rate if self.capacity is not None and rate > slabs.NEGLIGIBLE * self.throughput else 0.0

    @property
    def busy_servers(self) -> float:
        return float(
            sum(mass.sum() * level.busy for mass, level in zip(self._masses, self.servers, strict=True))
        )

    def _moment(self, order: int) -> float:
        offsets = np.arange(self.first, dtype=float) - self._origin
        return float(self._upper_sums[order].sum() + offsets**order @ [level.sum() for level in self.lower])

    @property
    def mean_jobs(self) -> float:
        return self._origin + self._moment(1)

    @property
    def variance_jobs(self) -> float:
        return max(0.0, self._moment(2) - self._moment(1) ** 2)

    @cached_property
    def departure_scv(self) -> float:
        """From E[T²] = 2 E[T] E[time from a random moment to the next departure]."""
        work = self.servers[-1].work
        ahead = np.tile(np.linalg.solve(-work, np.ones(len(work))), len(self.arrivals.silent))
        residual = self._upper_sums[0] @ ahead
        for n in reversed(range(self.first)):
            ahead = self._levels[n].dwell @ (
                1 + self._levels[n].upward @ (self._levels[n + 1].from_below @ ahead)
            )
            residual += self.lower[n] @ ahead
        return float(2 * self.throughput * residual - 1)

    @cached_property
    def loss_scv(self) -> float | None:
        """None where no job is lost."""
        if self.loss_rate == 0:
            return None
        below = self._bottoms[-1] if self.middle is None else slabs.stack(self._bottoms[-1], self.middle)
        whole = slabs.stack(below, self.unit).content
        assert isinstance(whole, Joint)
        return 2 * self.loss_rate * mean_time_to_overflow(whole, self._top_rising, self._top_falling) - 1

    @cached_property
    def by_level(self) -> tuple[Array, Array]:
        """P(n jobs) for n up to `top`, and the flows into the equal levels from below, a row per level."""
        level = self._levels[-1]
        lower = [mass.sum() for mass in self.lower]
        if self.middle is None:
            return np.array([*lower, self._top.sum()]), self.rising[None, :]
        rising, falling = slabs.flows_by_level(self.middle, self.rising, self._top_falling)
        stay = level.dwell.sum(axis=1)
        middle = rising @ (level.from_below @ stay) + falling @ (level.from_above @ stay)
        accepted = rising[-1] @ self.unit.up_through + falling[-1] @ self.unit.down_back
        return np.concatenate([lower, middle, [self._top.sum()]]), np.vstack([rising, accepted])


def _level(arrivals: Arrivals, servers: ServerLevel) -> Level:
    same_arrivals = np.eye(len(arrivals.silent))
    return Level(
        dwell=np.maximum(np.linalg.inv(-kron_sum(arrivals.silent, servers.work)), 0.0),
        from_below=kron(arrivals.restart, np.eye(len(servers.work)) if servers.busy else np.zeros((0, 1))),
        from_above=kron(same_arrivals, servers.resume),
        upward=kron(arrivals.emit, servers.admit),
        downward=kron(same_arrivals, servers.finish),
    )
