"""The values and intervals of each step and of the whole period. Each replication is one group."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.measures import percentiles_of
from queuecraft.network.results import Key
from queuecraft.simulator.cautions import unbounded_measures
from queuecraft.simulator.estimate import MOST_UNFINISHED
from queuecraft.simulator.histograms import Bins, Times, job_distributions, time_bins, time_distributions
from queuecraft.simulator.intervals import allow_for_skew, jackknife, leave_one_out
from queuecraft.simulator.kernel.layout import STEP_COLUMN
from queuecraft.simulator.measures import Measured, measure, unfinished_shares
from queuecraft.simulator.report import Report, key_of
from queuecraft.simulator.rows import Subject
from queuecraft.simulator.timeline.lowering import TimelineModel
from queuecraft.simulator.timeline.measures import period_measures, step_measures
from queuecraft.simulator.timeline.repetitions import Observations

FEWEST_REPLICATIONS = 4
QUIET_STEP = 0.1
"""A step with less than this share of a station's mean jobs needs only the precision of one with as many."""
_NUMBERS_AT_ONCE = 2**21
_ROUNDING = 1e-9
_OF_FINISHED_JOBS = ("_wait", "_response", "wait_probability", "service_level", "on_time")
"""How the names end of the measures that a job adds to only once its turn has come."""

_Estimates = tuple[str, list[Subject], Array, Array]
"""(measure, subjects, values, half-widths). The arrays are [step, subject], with NaN for what is left out."""


class TimelineEstimate:
    """`unsettled` marks the stations whose cycle still drifts, and `lines` lists such regions.

    Make and read it under `np.errstate`.
    """

    def __init__(
        self, model: TimelineModel, seen: Observations, unsettled: NDArray[np.bool_], lines: list[int]
    ) -> None:
        self.model, self.seen, self.unsettled, self.unsettled_lines = model, seen, unsettled, lines
        self.groups, self.steps = len(seen.sums), model.timeline.steps
        self.has_intervals = self.groups >= FEWEST_REPLICATIONS
        self._sums = seen.sums[:, :-1]
        self._step_ticks = leave_one_out(np.full(self.groups, seen.periods * model.step_ticks))
        self._stations = self._sums[:, :, : len(model.stations)]
        self.unvisited: NDArray[np.bool_] = np.asarray(~self._stations.any(axis=(0, 1, 3)))

    @cached_property
    def precision(self) -> float | None:
        """The worst relative half-width of the mean jobs, over the steps and the stations that had a job."""
        if not self.has_intervals or self.unsettled.any() or self.unsettled_lines or self.unvisited.all():
            return None
        regions = self._sums[:, :, [self.model.node_row[region] for region in self.model.regions]]
        with_lines = regions[..., STEP_COLUMN["area"]] + regions[..., STEP_COLUMN["outside_area"]]
        areas = np.concatenate([self._stations[..., STEP_COLUMN["area"]], with_lines], axis=2)
        jobs = leave_one_out(areas) / self._step_ticks[:, None, None]
        half_widths = allow_for_skew(jobs[0], jackknife(jobs))
        scale = np.maximum(jobs[0], QUIET_STEP * jobs[0].mean(axis=0))
        return float(np.where(scale > 0, half_widths / scale, 0.0).max())

    @cached_property
    def cut_short(self) -> set[int | None]:
        """The nodes where jobs that have not finished make up much of a repeating period's time."""
        if not self.model.timeline.repeats:
            return set()
        shares = unfinished_shares(
            self.model, np.sum([batch.sums for batch in self.seen.totals], axis=0)[None]
        )
        return {node for (node, _), share in shares.items() if share > MOST_UNFINISHED}

    def stranded(self) -> Array:
        """By tallied node: the mean number of jobs that a single run leaves there for ever."""
        counts = self.seen.sums[:, :, : self.model.tallied_nodes, STEP_COLUMN["stranded"]]
        return np.asarray(counts.sum(axis=(0, 1)) / (self.groups * self.seen.periods))

    def report(self) -> Report:
        model, totals = self.model, self.seen.totals
        counts = np.array([batch.counts for batch in totals], float)
        times = time_distributions(model, counts, self.seen.extremes, model.topology.has_classes)
        occupancy = np.sum([batch.occupancy for batch in totals], axis=0, dtype=float)
        made = Report(job_distributions=job_distributions(model, occupancy))
        made.add_curves(model.topology, times)
        whole = list(self._of_period())
        for kind in filter(None, times):
            for name, values, half_widths in self._percentiles(kind, is_wait=kind is times.waits):
                whole.append((name, kind.subjects, values[None], half_widths[None]))
        for key, value, half_width in self._rows(whole):
            made.values[key] = float(value[0])
            if np.isfinite(half_width[0]):
                made.half_widths[key] = float(half_width[0])
        for key, values, half_widths in self._rows(self._of_steps()):
            if key in made.values:
                made.step_values[key], made.step_half_widths[key] = values, half_widths
        return made

    def _rows(self, estimates: Iterable[_Estimates]) -> Iterator[tuple[Key, Array, Array]]:
        model, unbounded = self.model, unbounded_measures(self.model)
        drifting: set[int | None] = {model.stations[row] for row in np.flatnonzero(self.unsettled)}
        drifting.update(self.unsettled_lines)
        for name, subjects, values, half_widths in estimates:
            values = np.where(np.isfinite(values), np.maximum(values, 0.0), np.nan).T.copy()
            half_widths = np.where(np.isfinite(values + half_widths.T), half_widths.T, np.nan)
            is_time = name.endswith(_OF_FINISHED_JOBS)
            for row in np.flatnonzero(np.isfinite(values).any(axis=1)):
                node = subjects[row][0]
                has_drift = node in drifting or (drifting and node not in model.stations)
                if has_drift or (node, name) in unbounded or (is_time and node in self.cut_short):
                    half_widths[row] = np.nan
                yield key_of(model.topology, subjects[row], name), values[row], half_widths[row]

    def _of_period(self) -> Iterator[_Estimates]:
        model, ticks = self.model, self._step_ticks * self.steps
        sums = leave_one_out(self._sums.sum(axis=1))
        servers = np.tile(self._servers.mean(axis=0), (len(sums), 1))
        measures = [*step_measures(model, sums, ticks, servers), *period_measures(model, sums)]
        if model.timeline.repeats:
            tallies = leave_one_out(np.array([batch.sums for batch in self.seen.totals]))
            streams = measure(model, tallies, ticks, model.topology.has_classes)
            measures += [each for each in streams if each.measure.endswith("_scv")]
        return map(self._with_intervals, measures)

    def _of_steps(self) -> Iterator[_Estimates]:
        """Some steps at a time, to save memory."""
        length = max(1, _NUMBERS_AT_ONCE // max(self._sums[:, 0].size, self.seen.counts[:, 0].size))
        stretches = [slice(first, first + length) for first in range(0, self.steps, length)]
        chunks = [[*self._step_measures(steps), *self._step_percentiles(steps)] for steps in stretches]
        for parts in zip(*chunks, strict=True):
            names, subjects, values, half_widths = zip(*parts, strict=True)
            yield names[0], subjects[0], np.vstack(values), np.vstack(half_widths)

    def _step_measures(self, steps: slice) -> Iterator[_Estimates]:
        sums = leave_one_out(self._sums[:, steps])
        ticks, servers = (
            np.repeat(self._step_ticks, sums.shape[1]),
            np.tile(self._servers[steps], (len(sums), 1)),
        )
        measures = step_measures(self.model, sums.reshape(-1, *sums.shape[2:]), ticks, servers)
        return map(self._with_intervals, measures)

    @cached_property
    def _servers(self) -> Array:
        """[step, station]"""
        queues = map(self.model.topology.queue, self.model.stations)
        return np.array([(q and q.shifts) or [q.servers if q else 1] * self.steps for q in queues], float).T

    def _with_intervals(self, measured: Measured) -> _Estimates:
        name, subjects, values, evidence, is_share = measured
        shape = self.groups + 1, len(values) // (self.groups + 1), len(subjects)
        values, evidence = values.reshape(shape), evidence.reshape(shape)
        if not self.has_intervals:
            return name, subjects, values[0], np.full(shape[1:], np.nan)
        sizes = np.minimum(values, 1 - values) if is_share else values
        half_widths = np.maximum(allow_for_skew(sizes[0], jackknife(values)), _ROUNDING * sizes[0])
        is_evident = 2 * (evidence[1:] < evidence[0]).sum(axis=0) >= self.groups
        # What cannot happen is the same in every sum, and needs no evidence.
        is_known = is_evident | ((evidence > 0) & (sizes == 0)).all(axis=0)
        return name, subjects, values[0], np.where(is_known, half_widths, np.nan)

    def _step_percentiles(self, steps: slice) -> Iterator[_Estimates]:
        """One subject at a time, whose steps stand in for the subjects of its `Times`."""
        model, counts = self.model, self.seen.counts[:, steps]
        if model.step_binning is None:
            return
        extremes = [self._coarsened(each, counts.shape[2]) for each in self.seen.extremes]
        cells: NDArray[Any] = counts.reshape(-1, counts.shape[2])
        for kind, bins in enumerate(
            time_bins(model, model.step_binning, cells, extremes, model.topology.has_classes)
        ):
            for row, subject in enumerate(bins.subjects if bins else ()):
                assert bins is not None
                own = bins.counts[:, row].reshape(*counts.shape[:2], -1).astype(float)
                edges = (np.broadcast_to(each[row], own.shape[1:]) for each in (bins.lower, bins.upper))
                times = Times(Bins([subject] * counts.shape[1], own, *edges))
                for name, values, half_widths in self._percentiles(times, is_wait=kind == 1):
                    yield name, [subject], values[:, None], half_widths[:, None]

    def _coarsened(self, extremes: Array, cells: int) -> Array:
        if not extremes.size:
            return extremes
        coarse = np.full((cells, 2), [np.inf, -np.inf])
        np.minimum.at(coarse[:, 0], self.model.coarse_cells, extremes[:, 0])
        np.maximum.at(coarse[:, 1], self.model.coarse_cells, extremes[:, 1])
        return coarse

    def _percentiles(self, times: Times, is_wait: bool) -> Iterator[tuple[str, Array, Array]]:
        unknown = np.full(len(times.subjects), np.nan)
        for name, (level, kind) in percentiles_of(self.model.topology.network).items():
            if (kind == "wait") == is_wait:
                quantiles = times.quantiles(level / 100)
                errors = times.sampling_errors(level / 100, unknown) if self.has_intervals else unknown
                yield name, quantiles, errors + _ROUNDING * quantiles + times.binning_errors(level / 100)
