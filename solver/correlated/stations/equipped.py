"""A queue with failures, batches or unequal servers, or one that gets groups, as a chain of its own."""

import math

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.stations import changeovers, detail, lost_time
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.own_chain import Means, OwnChain
from queuecraft.solver.correlated.stations.queue import Levels, Queue
from queuecraft.solver.correlated.traffic import Numbers, sums
from queuecraft.solver.dispersion import profiles
from queuecraft.solver.dispersion.level_queue import Outflow
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.station_chain import waits
from queuecraft.solver.times.law import Law

_FINAL_SECONDS, _REPEATED_SECONDS = 0.12, 0.012
"""The budgets for a chain that is solved once, and for one that is solved often."""
_DECAYS, _STREAM_DECAYS = 11, 7
_WAIT_WORK = 3e7
_UNCHANGED = np.array([0.02, 0.02, 0.12, 0.05, 0.7])
"""The relative changes in the rate, mean time, dispersion, group size and scale that keep an outflow."""


class Equipped(Queue):
    """Its `arrivals` are those of whole groups, whose sizes are `groups`. The classes are still folded.

    Where the chain has fewer phases than the times need, the part of the wait that congestion causes is
    scaled by the dispersion that is missing.
    """

    takes_groups = True
    _means: Means | None = None
    _passed: tuple[Array, tuple[Outflow, Array, Array]] | None = None

    @property
    def burst(self) -> float:
        failures, piled = self.queue.failures, 0.0
        if failures:
            stopped = self.rate - 0.8 * self.most_throughput * (1 - 1 / self.servers)
            piled = max(stopped, 0.1 * self.rate / self.servers) * lost_time.rest_of(failures.down)
        return (len(self.groups) - 2 + self.batch_size - 1) / 2 + piled

    @property
    def all_busy(self) -> float:
        return float(self._means.all_taken) if self._means else 1.0

    @property
    def saturation(self) -> float:
        return 1.0 if self.servers == 1 else min(self.all_busy / max(self.load, 1e-9), 1.0)

    @property
    def is_coarse(self) -> bool:
        """Whether its chain had to do without the failures, the differences in speed or most batch sizes."""
        equipment = self._chain.equipment
        is_even = len(set(equipment.speeds)) == 1 < len(set(self.queue.server_speeds))
        is_rounded = np.diff(equipment.sizes).max(initial=0) > 4
        return is_even or bool(is_rounded) or bool(self.queue.failures and not equipment.failures)

    @property
    def repair_wait(self) -> float:
        return super().repair_wait if self._chain.equipment.failures is None else 0.0

    def begin(self) -> None:
        self._grouping = np.zeros(len(self.rows))
        if self.ranks.any():
            runs = changeovers.arriving_order(self.traffic).run[self.rows]
            self.leading = self._leading(runs) if self.batch_size > 1 else self.leading
            # By class, the work of its own that comes just before a job, over the mean of that.
            before = runs / (1 - runs)
            self._grouping = (
                np.minimum(before / max(float(self.shares @ before), 1e-9), 1 / self.shares) * self.work
            )
            self._grouping *= min(
                float(self.shares @ before) / max(mean_and_variance(self.groups)[0] - 1, 1e-9), 1.0
            )
        super().begin()
        # Where classes abandon, their mix feeds back.
        is_once = self.is_solved_once and not (self.patience and len(self.rows) > 1)
        budget = _FINAL_SECONDS if is_once else _REPEATED_SECONDS
        self._chain = chain = OwnChain(self, budget, _DECAYS)
        finest, taken = (
            self.batch_size * detail.completion(equipment, self.scale).scv
            for equipment in (chain.servers_at(detail.FINEST), chain.equipment)
        )
        arriving = self.dispersion
        if self.scale < math.inf:
            arriving = chain.arriving_profile(np.array([self.scale]))[0, 0]
        self.fitted_scv, self._dispersion_taken = finest, arriving + taken
        self._missing = self.dispersion - arriving, finest - taken

    def _leading(self, runs: Array) -> Array:
        """By class, the share of the batches that it leads over its share of the jobs.

        A batch is led by the highest rank that has come since the last one began.
        """
        size = self._mean_batch() if self._means else self.batch_size * min(self.load, 1.0)
        by_rank = sums(self.ranks, self.shares)
        lower = np.clip(1 - np.cumsum(by_rank), 1e-300, 1.0)
        new_runs = np.cumsum(sums(self.ranks, self.shares * (1 - runs))) / np.cumsum(by_rank)
        spread = max(tuned.LEADER_SPREAD * self.all_busy * self.scvs.mean() ** 0.5, 1e-3)
        absent = lower * (1 - spread * max(size - 1, 0.0) * np.log(lower) * new_runs) ** (-1 / spread)
        absent = np.minimum.accumulate(np.append(absent[:-1], 0.0))
        return np.asarray((-np.diff(absent, prepend=1.0) / by_rank)[self.ranks] + 1e-9)

    def _mean_batch(self) -> float:
        assert self._means is not None
        return max(float(self._means.serving) / max(float(self._means.leading), 1e-300), 1.0)

    def solve(self) -> Array:
        given = np.append(self.pace, self.mean)
        if self._last is None or not np.allclose(given, self._last[0], rtol=1e-12, atol=0):
            self._steady = self._chain.steady(self.pace)
            logs, self._given = self._chain.by_jobs(self._steady)
            arriving = self._given.lost + self._given.at_once + self._given.queued
            self.seen = np.maximum(arriving, 1e-300) / np.maximum(self.pace, 1e-300)
            self._last = given, given, logs
        return self._last[2]

    def measure(self, jobs: Array) -> None:
        self.jobs, arriving = jobs, jobs * self.pace * self.seen + 1e-300
        self.record(self.levels(), arriving[: self.capacity], float(jobs @ self._given.lost / arriving.sum()))

    def chance_to_wait(self, arriving: Array) -> float:
        assert self._means is not None
        return float(self._means.queued / max(float(self._means.queued + self._means.at_once), 1e-300))

    def record(self, levels: Levels, arriving: Array, lost: float | Numbers) -> None:
        given, visits, rows = self._given, self.visits, self.rows
        self._means = means = Means(*(self.jobs @ by_jobs for by_jobs in given))
        served = max(float(means.serving), 1e-300)
        factor = self._wait_factor(float(means.waiting) / (served + float(means.abandoning)), served, means)
        super().record(Levels(given.serving, given.abandoning, factor * given.waiting), arriving, lost)
        own = np.array([law.mean for law in self.laws]) / (self.mean * self.batch_size)
        visits.busy[rows] = float(means.at_servers) / served * self._in_batches(own)
        working = float(means.working) / served * self.leading * own
        working *= self.availability if self._chain.equipment.failures is None else 1.0
        visits.working[rows] = working / np.maximum(visits.busy[rows], 1e-300)
        visits.response_variance[rows] += self.scvs * (visits.busy[rows] ** 2 - self.times**2).clip(0)

    def _wait_factor(self, wait: float, served: float, means: Means) -> float:
        """On the chain's mean wait. By Kingman's formula, congestion grows with the dispersion."""
        is_failing = self._chain.equipment.failures is not None
        fixed = min(float(means.filling) / served + is_failing * lost_time.wait_for_repair(self.queue), wait)
        congested = min(
            self.all_busy * self._dispersion_taken / (2 * max(self.most_throughput - served, 1e-9 * served)),
            max(wait - fixed - self._wait_within_group(), 0.0),
        )
        missing = (self._missing[0] + self._missing[1] * self.pooling) / self._dispersion_taken
        added = congested * min(max(missing, -0.9), 1.0 if self.capacity is None else 0.0)
        self.elastic = (congested + added) / max(wait + added, 1e-300)
        # Whatever its rank, a job waits for a batch to fill, for a whole one to end, and behind its group.
        self.common_wait = self._wait_within_group() * self._grouping + fixed
        self.common_wait += self.all_busy * (self.batch_size - 1) / (2 * self.most_throughput)
        return 1 + added / max(wait, 1e-300)

    def _wait_within_group(self) -> float:
        """Of a group that finds the queue empty."""
        later = 1 - np.cumsum(self.groups)[:-1]
        rounds = np.arange(len(later)) // (self.servers * self.batch_size)
        return float(later @ rounds / later.sum() * self.mean * self.batch_size)

    def _in_batches(self, own: Array) -> Array:
        """By class, the relative time at a server: its `own`, or that of a leader of its rank or above."""
        if self.batch_size == 1:
            return own
        leads, leaders = np.minimum(self.leading / self._mean_batch(), 1.0), self.shares * self.leading
        above = np.cumsum(sums(self.ranks, leaders * own)) / np.cumsum(sums(self.ranks, leaders))
        return np.asarray(leads * own + (1 - leads) * above[self.ranks])

    def offered_wait(self) -> Law | None:
        if self.ranks.any():
            return None
        return waits.offered_wait(self._steady, max(self.dispersion, 0.05), False, _WAIT_WORK)

    def outflow(self, scales: Array, evaluated: slice, with_losses: bool) -> tuple[Outflow, Array, Array]:
        """Then the profile of the arrivals as its chain took them, and what the servers' has lost there."""
        size = mean_and_variance(self.groups)[0]
        given = np.array([self.rate + 1e-300, self.mean, self.dispersion, size, self.scale])
        # What a small change in the arrivals does is passed on as what the fit has missed.
        if self._passed is None or (np.abs(np.log(given / self._passed[0])) > _UNCHANGED).any():
            self._passed = given, self._outflow(scales, evaluated, with_losses)
        return self._passed[1]

    def _outflow(self, scales: Array, evaluated: slice, with_losses: bool) -> tuple[Outflow, Array, Array]:
        chain = OwnChain(self, _REPEATED_SECONDS, _STREAM_DECAYS)
        out, self.batches = chain.outflow(scales, evaluated, with_losses)
        fine, coarse = (
            profiles.of_law(law.with_mean(law.mean / self.servers), scales)
            for law in (chain.servers_at(detail.FINEST).kinds[0].service, chain.equipment.kinds[0].service)
        )
        is_alike = self.queue.failures is None or chain.equipment.failures is not None
        removed = is_alike * (fine - coarse) * self.pooling * self.batch_size ** np.array([[1], [2]])
        return out, chain.arriving_profile(scales), removed


class EquippedBlocking(Blocking, Equipped):
    """In no pair: the jobs that it holds up queue here beyond its room."""

    def measure(self, jobs: Array) -> None:
        super().measure(jobs)
        if self.overflows:  # Of the jobs that wait in the chain, and not in a line of full batches.
            held = jobs @ np.maximum(np.arange(len(jobs)) - self.room, 0)
            self._held_jobs = min(float(held) / max(float(jobs @ self._given.waiting), 1e-300), 1.0)
