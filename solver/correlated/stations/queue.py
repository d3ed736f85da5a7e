"""A queue with its classes folded into one: servers, speeds, sharing, a capacity and patience."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.loads import availability, is_only_bounded, least_demand
from queuecraft.network.model import NON_PREEMPTIVE
from queuecraft.network.traffic import SATURATED, overload_error
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations import changeovers, classes, lost_time
from queuecraft.solver.correlated.stations.part import Delay, Visits
from queuecraft.solver.correlated.stations.patience import abandonment_rates
from queuecraft.solver.correlated.stations.servers import MOST_STATES, Servers
from queuecraft.solver.correlated.traffic import LOST, SERVED, Numbers, Rows, Traffic
from queuecraft.solver.dispersion.level_queue import HIGHEST_LOAD, POISSON, LevelQueue
from queuecraft.solver.phase_type.fitting import SMALLEST_SCV
from queuecraft.solver.product_form.priorities import precedence
from queuecraft.solver.product_form.rates import mean_and_variance, normalized
from queuecraft.solver.station_chain.groups import SINGLE

_MOST_LEVELS = 3_000_000
_WHOLE_BUFFER = 20_000
"""Up to this, a buffer is solved to its end, so that the rarest losses have a value."""
_TAIL_DECAYS = 25
_OVERLOAD_STAND_IN = 0.99


class Levels(NamedTuple):
    """With 0 to `top` jobs: the rates of service and of abandonment, and the jobs that wait."""

    serving: Array
    abandoning: Array
    waiting: Array

    @property
    def leaving(self) -> Array:
        return self.serving + self.abandoning

    def at(self, jobs: Rows) -> "Levels":
        return Levels(*(by_jobs[jobs] for by_jobs in self))


class Queue(Delay):
    """`begin` fixes the shapes and sizes for a round of iterations, and `solve` is one of those.

    From outside come `arrivals`, as (D0, D1) at rate 1, with their `dispersion`; a `service_factor` on
    1 + SCV, which gives the effective service; and what sets its classes apart: `bias`, and the factor on the
    waits of those that are `released` in bursts.
    """

    solved_levels = 600, 600
    """Of a longer queue, so many are solved at each end. Between them the ratios of chances barely move."""
    least_levels = 0
    takes_pace = True
    fitted_scv = SMALLEST_SCV
    """The least SCV that its service was solved with."""
    is_in_chain = is_solved_once = False
    returning = 0.0
    """About the share of its open jobs that have been here before."""
    takes_groups, groups, batches = False, SINGLE, SINGLE
    """The sizes of the groups in which jobs come, if it follows those, and in which they leave."""
    scale, clock = math.inf, np.zeros(0)
    """The rate at which it forgets, and the parameters of its `arrivals` if they are a two-speed clock."""
    elastic, common_wait = 1.0, np.zeros(1)
    """The share of the wait that grows with variability, and by class the wait that no priority shortens."""

    def __init__(self, traffic: Traffic, visits: Visits, nodes: tuple[int, ...]) -> None:
        super().__init__(traffic, visits, nodes)
        topology, queue = self.topology, self.topology.queue(nodes[0])
        assert queue is not None
        if queue.batch and queue.capacity and queue.batch.max > queue.capacity:
            queue = replace(queue, batch=replace(queue.batch, max=queue.capacity))
        self.queue, self.servers = queue, queue.servers
        self.capacity, self.shared = topology.capacity(nodes[0]), queue.discipline not in NON_PREEMPTIVE
        self.patience: Distribution | None = queue.patience
        self.ranks = classes.ranks([precedence(topology, *place) for place in self.places])
        self.priorities = classes.ranks([precedence(topology, *place)[:1] for place in self.places])
        self.priorities *= queue.preemptive
        self.weights = classes.weights(queue, [topology.class_names[c] for _, c in self.places])
        self.batch_size, self.availability = queue.batch.max if queue.batch else 1, availability(queue)
        self.populations = np.array([topology.chain_of(c).population or math.inf for _, c in self.places])
        self.chains = np.array([topology.chain_of(c).classes[0] for _, c in self.places])
        self.arrivals, self.dispersion, self.service_factor = POISSON, 1.0, 1.0
        self.source_scv: float | None = None
        self.bias = classes.Bias.none(self.ranks)
        self.jobs, self.seen, self.pace = np.ones(1), np.ones(1), np.ones(1)
        self.wait_chance, self.top = 1.0, 0
        self._services, self.works, self.changes = self.laws, self.laws, np.zeros(len(self.rows))
        self.leading, self.released = np.ones((2, len(self.rows)))
        self._fold()

    def _fold(self) -> None:
        """Makes setups and repairs part of the `laws`. `works` lack the repairs.

        A job's share of `times` is that of a full batch, whose length the classes set as they are `leading`.
        """
        settings = [queue for node, _ in self.places if (queue := self.topology.queue(node))]
        if not any(queue.failures or queue.setup or queue.server_speeds or queue.batch for queue in settings):
            return
        if self.queue.setup and self.rate and len(self.rows) > 1:
            self.changes = self._changeovers()
        works = list(map(lost_time.with_setup, settings, self._services, self.changes.tolist()))
        self.works = list(works)
        self.laws = [
            lost_time.with_repairs(w, q.failures, self.scale) for w, q in zip(works, settings, strict=True)
        ]
        self.times = np.array([law.mean for law in self.laws])
        if self.batch_size > 1:
            own = 1 / self.batch_size
            led = self.shares * self.leading @ self.times
            self.times = (led + own * (self.times - self.shares @ self.times) * led / self.times.max()) * own
        self.scvs = np.array([law.scv for law in self.laws])
        self.visits.busy[self.rows] = self.times * self.batch_size
        self.visits.working[self.rows] = [availability(queue) for queue in settings]

    def _changeovers(self) -> Array:
        traffic, queue = self.traffic, self.queue
        works = [lost_time.with_setup(queue, law, 0.0) for law in self._services]
        laws = [lost_time.with_repairs(work, queue.failures) for work in works]
        times, scvs = np.array([[law.mean / self.servers, law.scv] for law in laws]).T
        rates = traffic.offered[self.rows] * traffic.fates[self.rows, SERVED] + 1e-12 * self.rate
        order = changeovers.arriving_order(traffic).at(self.rows).with_dispersion(self.dispersion, rates)
        return changeovers.changes(queue, rates, times, scvs, self.ranks, order, self.populations)

    @property
    def is_closed(self) -> bool:
        return bool(np.isfinite(self.populations).any())

    @property
    def most_throughput(self) -> float:
        return self.servers * (self.queue.speed[-1] if self.queue.speed else 1.0) / self.mean

    @property
    def load(self) -> float:
        return self.rate / self.most_throughput

    @property
    def burst(self) -> float:
        """The jobs that a group, a batch or a repair brings together at any load."""
        return 0.0

    @property
    def all_busy(self) -> float:
        return float(self.jobs[int(self.servers) :].sum())

    @property
    def repair_wait(self) -> float:
        """The wait behind servers that failed while idle, if the distribution of the jobs lacks it."""
        return lost_time.wait_for_repair(self.queue) if self.is_unlimited and not self.is_closed else 0.0

    @property
    def open_load(self) -> float:
        """That of the open classes, which no slowing of the closed ones can lower."""
        work = (self.traffic.offered[self.rows] * self.times)[np.isinf(self.populations)].sum()
        return float(work / (self.most_throughput * self.mean))

    @property
    def is_unlimited(self) -> bool:
        return self.capacity is None and self.patience is None

    @property
    def is_overloaded(self) -> bool:
        return self.is_unlimited and self.open_load >= SATURATED

    @property
    def variance_jobs(self) -> float:
        return mean_and_variance(self.jobs)[1]

    @property
    def saturation(self) -> float:
        """How nearly the servers act as one: the chance of waiting over the load, 1 for a single server."""
        load = min(max(self.rate / self.most_throughput, 1e-9), 1.0)
        return 1.0 if self.servers == 1 else min(self.wait_chance / load, 1.0)

    def mixed_shape(self) -> Shape:
        return (
            Shape.of(self.laws, self.shares * self.leading) if self.batch_size > 1 else super().mixed_shape()
        )

    def mixed_work(self) -> lost_time.Cumulants:
        """Of a job or a batch of any class, without repairs."""
        shares, means = self.shares * self.leading, np.array([law.mean for law in self.works])
        shape = Shape.of(self.works, shares)
        third = 1.5 * shape.skew * (1 + shape.scv) ** 2 - 3 * shape.scv - 1
        return lost_time.Cumulants(1.0, shape.scv, third).with_mean(max(shares @ means, 1e-9 * means.max()))

    def own_shape(self) -> Shape:
        """Sharing a server hides how the times vary."""
        return Shape() if self.shared else self.mixed_shape()

    def effective_shape(self) -> Shape:
        own = self.own_shape()
        return (
            own.with_scv(
                max(self.service_factor * (1 + own.scv) - 1, 0.1 if self.shared else min(own.scv, 1.0))
            )
            if self.service_factor != 1
            else own
        )

    @property
    def pooling(self) -> float:
        """How much of the service's distance from exponential remains with all servers as one clock."""
        fates = self.traffic.fates[self.rows].mean(axis=0)
        return float(self.saturation * fates[SERVED] / max(1 - fates[LOST], 1e-12))

    @property
    def stream_pooling(self) -> float:
        """How much of it shapes the stream that leaves."""
        return float(self.pooling**tuned.STREAM_POOLING)

    def begin(self) -> None:
        self._fold()
        self.shape = self.effective_shape()
        self.top = self.levels_needed()
        self._jobs = jobs = np.arange(self.top + 1)
        self._busy = self.busy_servers(jobs)
        self._abandoning = self.abandonment_rates(jobs)
        self.solved = jobs
        first, last = self.solved_levels
        if self.top > (first := first + int(self.servers) + len(self.queue.speed)) + last:
            self.solved = np.r_[:first, self.top + 1 - last : self.top + 1]
        self.pooled = self.shape.scaled(self.pooling)
        followed = (self.servers > 1 or self.patience) and self.servers < MOST_STATES
        self._each_server = (
            Servers(self.shape, int(self.servers)) if followed and self.shape.scv != 1 else None
        )
        self._last: tuple[Array, Array, Array] | None = None

    def busy_servers(self, jobs: Rows) -> Array:
        """The work that is done in a unit of time."""
        speeds = np.array(self.queue.speed or [1.0])
        return np.asarray(
            np.minimum(jobs, self.servers * self.batch_size)
            / self.batch_size
            * speeds[np.clip(jobs, 1, len(speeds)) - 1]
        )

    def abandonment_rates(self, jobs: Rows) -> Array:
        if self.patience is None:
            return np.zeros(len(jobs))
        waiting = np.maximum(jobs - int(self.servers), 0)
        return abandonment_rates(self.patience, self.most_throughput, int(waiting[-1]))[waiting]

    def levels(self) -> Levels:
        return Levels(
            self._busy / self.mean,
            self._abandoning,
            np.maximum(self._jobs - self.servers * self.batch_size, 0),
        )

    def open_pace(self) -> Array:
        """The arrival rate with 0 to `top` jobs. An overload is judged only once the rates have settled."""
        return np.full(
            self.top + 1, _OVERLOAD_STAND_IN * self.most_throughput if self.is_overloaded else self.rate
        )

    def offer(self, pace: Array) -> None:
        self.pace = pace

    def solve(self) -> Array:
        """log P(n jobs) up to a constant, under arrivals that run at the `pace` offered."""
        levels = self.levels()
        leaving = levels.leaving
        if self._last is None or not (_same(self.pace, self._last[0]) and _same(leaving, self._last[1])):
            steps, seen = self._steps(self.pace[self.solved], levels.at(self.solved))
            if len(self.solved) <= self.top:
                steps, seen = (
                    np.interp(self._jobs[1:], self.solved[1:], steps),
                    np.interp(self._jobs, self.solved, seen),
                )
            self.seen = seen
            steps += np.log(np.maximum(self.pace[:-1], 1e-300)) - np.log(leaving[1:])
            self._last = self.pace, leaving, np.append(0.0, np.cumsum(steps))
        return self._last[2]

    def _steps(self, pace: Array, levels: Levels) -> tuple[Array, Array]:
        """log P(n) / P(n - 1) beyond that of the birth-death queue, and the relative arrival rate at each n.

        The pooled queue knows the arrivals, and a finer model may know the servers better. That one is solved
        under Poisson arrivals, and corrects the pooled queue by as much as it differs from it under those.
        """
        pace = self.bearable(pace, levels)
        steps, seen = LevelQueue(self.arrivals, self.pooled.law(), pace, levels.leaving).occupancy()
        return steps + self._refinement(pace * seen, levels), seen

    @staticmethod
    def bearable(pace: Array, levels: Levels) -> Array:
        leaving = levels.leaving
        return np.maximum(
            np.minimum(pace, HIGHEST_LOAD * np.append(leaving[1:], leaving[-1])), 1e-100 * leaving[-1]
        )

    def _refinement(self, arrivals: Array, levels: Levels) -> Array | float:
        if self._each_server is None:
            return 0.0
        leaving, finer = levels.leaving, self._each_server
        speeds = levels.serving / np.clip(self.solved, 1, self.servers)
        steps = np.log(leaving[1:] / finer.completion_rates(arrivals, speeds, levels.abandoning))
        if not finer.reach:
            return 0.0
        pooled = self.pooled if finer.reach == 1 else self.pooled.scaled(1 / finer.reach)
        return np.asarray(
            finer.reach * (steps - LevelQueue(POISSON, pooled.law(), arrivals, leaving).occupancy()[0])
        )

    def measure(self, jobs: Array) -> None:
        """Finds the fates and the visits of the classes from the distribution of the jobs."""
        self.jobs, levels = jobs, self.levels()
        arriving = normalized(np.log(np.maximum(jobs * self.pace * self.seen, 1e-300)))
        lost = float(arriving[-1]) if self.top == self.capacity else 0.0
        self.record(levels, arriving[: self.capacity], lost)

    def record(self, levels: Levels, arriving: Array, lost: float | Numbers) -> None:
        """`arriving` weighs the numbers of jobs that the accepted ones find."""
        rows, visits = self.rows, self.visits
        serving, abandoning, waiting = (float(self.jobs @ by_level) for by_level in levels)
        ahead = arriving[int(self.servers) :]
        self.wait_chance = self.chance_to_wait(arriving)
        mean_wait = waiting / max(serving + abandoning, 1e-300) + self.repair_wait
        leaving = abandoning / max(serving + abandoning, 1e-300)
        # The approximations must not let more jobs through than the servers can serve.
        most = float(levels.serving.max()) / max(self.rate, 1e-300) if not self.is_closed else math.inf
        if self.patience is not None:
            leaving = max(leaving, 1 - most / max(1 - float(np.mean(lost)), 1e-12))
        elif self.top == self.capacity and self.takes_pace:
            lost = np.maximum(lost, 1 - most)
        self.traffic.fates[rows, LOST] = lost = np.minimum(lost, 1 - 1e-12)
        waits, gone, later = classes.split(self, mean_wait, leaving)
        waits = waits * self.released
        visits.busy[rows] = self.times / self._mean_speed()
        self.traffic.fates[rows] = np.column_stack(
            [(1 - lost) * (1 - gone), lost + 0 * gone, (1 - lost) * gone]
        )
        visits.wait[rows], visits.wait_chance[rows] = waits + later, classes.wait_chances(self)
        visits.interrupted[rows] = later / np.maximum(waits + later, 1e-300)
        visits.wait_scv[rows] = classes.wait_scvs(self, ahead)
        visits.response_variance[rows] = classes.response_variances(self)

    def chance_to_wait(self, arriving: Array) -> float:
        return float(arriving[int(self.servers) :].sum() / arriving.sum())

    def _mean_speed(self) -> float:
        if not self.queue.speed:
            return 1.0
        working = self.jobs[1:] + 1e-300
        return float(working @ self.busy_servers(np.arange(1, len(self.jobs))) / working.sum())

    def check_load(self) -> None:
        if not self.is_overloaded:
            return
        topology, node = self.topology, self.nodes[0]
        if len(self.nodes) > 1 or not (self.queue.setup or self.queue.batch):
            raise overload_error(topology, dict.fromkeys(self.nodes, self.open_load))
        opened = self.traffic.offered[self.rows] * np.isinf(self.populations) * self.traffic.rounds[self.rows]
        demand = least_demand(
            topology, node, {c: rate for (_, c), rate in zip(self.places, opened, strict=True)}
        )
        if (load := demand.load(self.queue)) < SATURATED:
            raise self.refusal("may be overloaded, by the order in which its classes come")
        raise overload_error(topology, {node: load}, is_only_bounded(topology, node), {node: demand})

    def levels_needed(self) -> int:
        """Enough that the open classes next to never reach the last."""
        closed = np.isfinite(self.populations)
        if closed.all() and self.most_jobs < math.inf:
            return int(min(self.most_jobs, self.capacity or math.inf))
        if self.capacity is not None and self.capacity <= _WHOLE_BUFFER:
            return self.capacity
        load, spread = self.open_load, max(self.dispersion, 1.0) + self.batch_size * max(self.shape.scv, 1.0)
        if self.is_unlimited and load >= SATURATED:
            load = _OVERLOAD_STAND_IN
        crowd = sum(dict(zip(self.chains[closed].tolist(), self.populations[closed], strict=True)).values())
        tail = (
            (_TAIL_DECAYS + 2 * crowd) * spread / (-2 * math.log(max(load, 1e-9))) if load < 1 else math.inf
        )
        if self.patience is not None:
            patient = self.rate * self.patience.mean * (1 + self.patience.scv) / 2
            tail = min(tail, 3 * patient * max(1 - 1 / max(load, 1e-9), 0) + 8 * math.sqrt(spread * patient))
        needed = min(
            self.servers * self.batch_size
            + len(self.queue.speed)
            + self.least_levels
            + crowd
            + 20
            + tail
            + _TAIL_DECAYS * self.burst,
            self.capacity or math.inf,
        )
        if needed > _MOST_LEVELS:
            raise self.refusal("would hold millions of jobs")
        return int(needed)


def _same(first: Array, second: Array) -> bool:
    return bool((np.abs(first - second) <= 1e-12 * second).all())
