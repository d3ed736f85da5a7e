"""What the batches so far say: the warm-up, which stations have an interval, and the precision."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place, closure
from queuecraft.simulator.controls import Controls, fit_controls
from queuecraft.simulator.intervals import FEWEST_GROUPS, allow_for_skew, jackknife, leave_one_out
from queuecraft.simulator.kernel.layout import COLUMN
from queuecraft.simulator.measures import unfinished_shares
from queuecraft.simulator.outlook import MOST_JOBS, Outlook
from queuecraft.simulator.probing import Probes
from queuecraft.simulator.replication import Batch
from queuecraft.simulator.rows import Subject
from queuecraft.simulator.warmup import find_line_warmup, find_warmup, jobs_in_and_outside

Mask = NDArray[np.bool_]

_TOO_SHORT, _LONG_ENOUGH = 10, 200
"""Run lengths, in relaxation times. Between them the run alone often shows too little variance."""
_MEMORIES_NEEDED = 20
MOST_UNFINISHED = 0.1
_MOST_CORRELATION = 0.3
"""Of neighbouring batches, in a run that is to use control variates."""


class Estimate:
    """`runs` holds each replication's batches. Arrays are by station unless they say otherwise.

    Make and read it under `np.errstate(all="ignore")`: what cannot be estimated is NaN.
    """

    def __init__(
        self,
        outlook: Outlook,
        runs: Sequence[Sequence[Batch]],
        probes: Probes | None = None,
        periodic: bool = False,
    ) -> None:
        self.outlook, self.model, self.periodic = outlook, outlook.model, periodic
        self.warmup = find_warmup(runs)
        self._lines = [self.model.node_row[region] for region in outlook.lines]
        self.line_warmup = find_line_warmup(runs, self._lines)
        self._dropped = max(self.warmup.batches, self.line_warmup.batches)
        self._pieces = -(-FEWEST_GROUPS // len(runs))
        self.controls: Controls | None = None
        self._keep(runs, self._dropped)
        if probes and self._is_long_enough_for_controls():
            self._control(runs, probes)

    def _keep(self, runs: Sequence[Sequence[Batch]], dropped: int) -> None:
        """`sums` and `ticks` are corrected by the controls, if any. `seen` are the sums as they were."""
        self.warmup_events = sum(batch.events for run in runs for batch in run[:dropped])
        self._groups = self._grouped(runs, dropped)
        self.has_intervals = not self.periodic and len(self._groups) >= FEWEST_GROUPS
        self.sums, self.ticks = (leave_one_out(self.by_group(part)) for part in ("sums", "time"))
        self.seen = leave_one_out(self._plain_by_group("sums")) if self.controls else self.sums
        self._stations = self.sums[:, : len(self.model.stations)]
        self._empty: Mask = self._stations[0, :, COLUMN["area"]] == 0
        self.unvisited: Mask = self._empty & (self._stations[0, :, COLUMN["departures"]] == 0)
        self.relaxations = self.ticks[0] * self.model.tick / self.outlook.known_relaxations

    def _grouped(self, runs: Sequence[Sequence[Batch]], dropped: int) -> list[Sequence[Batch]]:
        return [piece for run in runs for piece in _split(run[dropped:], self._pieces) if piece]

    def _is_long_enough_for_controls(self) -> bool:
        """A batch must outlast the queues' memory, or it would not show what its own draws have caused."""
        has_memory = any(
            (each.unsettled | (each.correlation > _MOST_CORRELATION)).any()
            for each in (self.warmup, self.line_warmup)
        )
        return self.has_intervals and not (has_memory or self.undersampled)

    def _control(self, runs: Sequence[Sequence[Batch]], probes: Probes) -> None:
        # A trace of the start that is lost in the plain noise could stand out from what the controls leave.
        dropped = self._dropped + 1
        inherited = np.array([batch.jobs for run in runs for batch in run[dropped - 1 : -1]], float)
        self.controls = fit_controls(self.model, probes, self._grouped(runs, dropped), inherited)
        if self.controls:
            self._keep(runs, dropped)

    def by_group(self, part: str) -> Array:
        """One part of the batches, summed within each group. Only the total is sure not to be negative."""
        if self.controls is None:
            return self._plain_by_group(part)
        return self.controls.by_group([getattr(batch, part) for group in self._groups for batch in group])

    def _plain_by_group(self, part: str) -> Array:
        totals = np.zeros((len(self._groups), *np.shape(getattr(self._groups[0][0], part))))
        for index, group in enumerate(self._groups):
            for batch in group:
                totals[index] += getattr(batch, part)
        return totals

    def is_evident(self, evidence: Array) -> Mask:
        """Whether at least half of the groups add to a sum that was `seen`."""
        return np.asarray(2 * (evidence[1:] < evidence[0]).sum(axis=0) >= len(self._groups))

    @property
    def undersampled(self) -> list[Place]:
        """The places with an erratic law that the run has drawn from too seldom to meet its long times."""
        model = self.model

        def time_drawn(place: Place) -> float:
            if place not in model.tally_of:
                return float(self.ticks[0] * model.tick)
            return float(self.sums[0, model.tally_of[place], COLUMN["departures"]] * model.laws[place].mean)

        return [p for p, memory in self.outlook.erratic if 0 < time_drawn(p) < _MEMORIES_NEEDED * memory]

    @cached_property
    def unfinished(self) -> dict[Subject, float]:
        return unfinished_shares(self.model, self.sums)

    def cut_short(self, subjects: Sequence[Subject]) -> Array:
        """About how far the unfinished jobs can move a percentile, relative to it; NaN if too far to say."""
        shares = np.array([self.unfinished[subject] for subject in subjects])
        return np.where(shares > MOST_UNFINISHED, np.nan, 2 * shares)

    @cached_property
    def starving(self) -> Mask:
        """Where jobs that were passed over and never left make up a noticeable part of the time spent."""
        shares = np.array([self.unfinished[station, None] for station in self.model.stations])
        return self.model.passes_over & (shares > MOST_UNFINISHED)

    @cached_property
    def maybe_overloaded(self) -> Mask:
        """The unsettled stations that neither rates nor their measured load show to be stable."""
        topology, doubted = self.model.topology, np.zeros(len(self.unvisited), bool)
        loads = self._stations[..., COLUMN["load"]] / self.ticks[:, None]
        most = loads[0] + jackknife(loads)
        for row in self.outlook.suspects:
            station = self.model.stations[row]
            queue = topology.queue(station)
            is_plain = not self.outlook.holders(station) and len(topology.classes_at(station)) == 1
            doubted[row] = not (is_plain and queue and most[row] < queue.speed_at(MOST_JOBS))
        return doubted & self.warmup.unsettled

    @cached_property
    def too_short(self) -> Mask:
        """Where the run says nothing reliable about its own error."""
        misled = {node for node, _ in closure(self.undersampled, self.model.topology.successors)}
        # A run of few relaxation times is bound to have correlated batches; `widening` allows for it.
        drifting = self.warmup.unsettled & (self.relaxations >= _LONG_ENOUGH)
        is_misled = np.array([station in misled for station in self.model.stations])
        return drifting | is_misled | (self.relaxations < _TOO_SHORT) | (not self.has_intervals)

    @cached_property
    def widening(self) -> Array:
        """A factor for each station's intervals; NaN where it has none."""
        if not self.has_intervals:
            return np.full(len(self.too_short), np.nan)
        factor = np.sqrt(1 + np.clip(self.warmup.correlation, 0, 0.8) * (self._pieces > 1))
        half_widths = jackknife(self._mean_jobs)
        error = self.warmup.error
        if self.controls:
            factor, error = factor * self.controls.widening, self.controls.error
        # A few groups can agree by luck, and a run that watches its precision would stop just then.
        factor = np.fmax(factor, np.minimum(2 * error / half_widths, 1.5))
        # The mean of a reflected Brownian motion over n relaxation times has a relative variance of 2 / n.
        waiting = self._mean_jobs[0] - self._stations[0, :, COLUMN["busy"]] / self.ticks[0]
        foreseen = 1.96 * np.sqrt(2 / self.relaxations) * waiting / half_widths
        factor = np.where(self.relaxations < _LONG_ENOUGH, np.fmax(factor, foreseen), factor)
        return np.where(self.too_short, np.nan, factor)

    @property
    def network_widening(self) -> float:
        """The same for sinks, regions and the whole network: the stations count by their jobs."""
        jobs, known = self._mean_jobs[0], np.isfinite(self.widening)
        if self.line_warmup.unsettled.any():
            return np.nan
        if known.all() and self._empty.all():
            return 1.0
        if not jobs[known].sum() > 0.99 * jobs.sum():
            return np.nan
        correlation = np.clip(self.line_warmup.correlation.max(initial=0.0), 0, 0.8) * (self._pieces > 1)
        of_stations = float(np.average(self.widening[known], weights=jobs[known]))
        return max(of_stations, float(np.sqrt(1 + correlation))) if self._lines else of_stations

    @property
    def network_relaxations(self) -> float:
        """The run's length in relaxation times of the whole, to which the stations add by their jobs."""
        jobs = self._mean_jobs[0]
        return float(jobs.sum() / (jobs / self.relaxations).sum())

    @cached_property
    def precisions(self) -> Array:
        """The relative half-width of the mean jobs."""
        if not self.has_intervals:
            return np.full(len(self.too_short), 0.0 if self.periodic else np.nan)
        jobs = self._mean_jobs
        half_widths = allow_for_skew(jobs[0], jackknife(jobs) * self.widening)
        relative = np.where(self._empty, half_widths, half_widths / jobs[0])
        seen = self.seen[:, : len(self.model.stations)]
        ended = seen[..., COLUMN["departures"]] + seen[..., COLUMN["abandonments"]]
        return np.where(self.is_evident(ended), relative, np.nan)

    @property
    def precision(self) -> float | None:
        """The worst of the stations that had a job, and of the regions with their lines outside.

        None while one of them has no interval.
        """
        visited = self.precisions[~self.unvisited]
        if self._lines and self.has_intervals:
            jobs = jobs_in_and_outside(self.sums[:, self._lines]) / self.ticks[:, None]
            half_widths = allow_for_skew(jobs[0], jackknife(jobs) * self.network_widening)
            visited = np.append(visited, (half_widths / jobs[0])[jobs[0] > 0])
        return float(visited.max()) if visited.size and np.isfinite(visited).all() else None

    @property
    def _mean_jobs(self) -> Array:
        return self._stations[..., COLUMN["area"]] / self.ticks[:, None]


def _split(batches: Sequence[Batch], pieces: int) -> list[Sequence[Batch]]:
    count = len(batches)
    return [batches[count * piece // pieces : count * (piece + 1) // pieces] for piece in range(pieces)]
