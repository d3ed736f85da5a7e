"""The distributions of jobs and of response time, and the 95th percentile with its interval."""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve
from queuecraft.simulator.intervals import allow_for_skew, jackknife, leave_one_out
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.measures import subjects_of
from queuecraft.simulator.rows import Subject

_TAIL = 0.05
_NEGLIGIBLE = 1e-4


def job_distributions(model: Model, occupancy: Array) -> dict[str, Array]:
    """Left out where the number of jobs is often past the cells."""
    distributions = {}
    for name, node, most in zip(model.names, model.blank.nodes, model.most_jobs, strict=False):
        cells = occupancy[node["first_cell"] : node["last_cell"] + 1]
        shares = cells / cells.sum()
        if most < len(shares):
            distributions[name] = np.trim_zeros(shares, "b")
        elif shares[-1] < _NEGLIGIBLE:
            distributions[name] = np.trim_zeros(shares[:-1], "b")
    return distributions


class Responses:
    """`groups` holds counts as [group, histogram, bin], and `extremes` those of every replication."""

    def __init__(self, model: Model, groups: Array, extremes: list[Array], by_class: bool) -> None:
        self._model = model
        by_class = by_class and len(model.histogram_of) == groups.shape[1]
        self.subjects: list[Subject] = subjects_of(model, model.timed, by_class)
        classes_at = model.topology.classes_at
        rows = [
            sorted({model.histogram_of[node, each] for each in (classes_at(node) if c is None else [c])})
            for node, c in self.subjects
            if node is not None
        ]
        starts, members = np.cumsum([0, *map(len, rows[:-1])]), np.concatenate(rows)
        is_same = np.array_equal(members, np.arange(len(rows)))
        self._groups = groups if is_same else np.add.reduceat(groups[:, members], starts, axis=1)
        self._counts = self._groups.sum(axis=0)
        self._below = self._counts.cumsum(axis=1)
        self._each = np.arange(len(rows))

        nodes = model.blank.nodes[[model.tally_of[node, None] for node, _ in self.subjects]]
        bins = nodes["first_bin"][:, None] + np.arange(groups.shape[2] + 1)
        edges = (bins << model.blank.clock["bin_shift"][0]).view(np.float64)
        edges[:, 0], edges[:, -1] = 0.0, np.nan
        edges += nodes["least_response"][:, None]
        self._has_constant = nodes["least_response"] > 0
        self._lower, self._upper = edges[:, :-1], edges[:, 1:]
        if extremes[0].size:
            least = np.minimum.reduceat(np.min([e[members, :, 0] for e in extremes], axis=0), starts)
            most = np.maximum.reduceat(np.max([e[members, :, 1] for e in extremes], axis=0), starts)
            self._lower = np.where(least <= most, least, self._lower)
            self._upper = np.where(least <= most, most, self._upper)
        self._lower, self._upper = self._lower * model.tick, self._upper * model.tick

    def percentiles(self) -> Array:
        return self._quantile(1 - _TAIL)

    def sampling_errors(self) -> Array:
        """Woodruff's half-widths: the interval for the share of slower visits, read back as times."""
        column, part = self._locate(1 - _TAIL)
        slower = (self._groups * (np.arange(self._counts.shape[1]) > column[:, None])).sum(axis=2)
        slower += (1 - part) * self._groups[:, self._each, column]
        margin = jackknife(leave_one_out(slower) / leave_one_out(self._groups.sum(axis=2)))
        margin = np.maximum(margin, 1.96 * np.sqrt(_TAIL * (1 - _TAIL) / self._below[:, -1]))
        low = self._quantile(np.maximum(1 - _TAIL - allow_for_skew(_TAIL, margin), 0.0))
        # The share shrinks by a factor, so that a wide margin does not reach past the slowest visit.
        high = self._quantile(1 - _TAIL * np.exp(-margin / _TAIL))
        percentile = self.percentiles()
        enough = _TAIL * self._below[:, -1] >= 10
        return np.where(enough, np.maximum(percentile - low, high - percentile), np.nan)

    def binning_errors(self) -> Array:
        """How far interpolation can be off: up to the bin's width, where the density is not smooth."""
        column, _ = self._locate(1 - _TAIL)
        near = np.clip(column + np.arange(-1, 2)[:, None], 0, self._counts.shape[1] - 1)
        widths = (self._upper - self._lower)[self._each, near]
        before, here, after = self._counts[self._each, near] / widths
        roughness = (np.abs(after - before) / 8 + np.abs(here - (before + after) / 2)) / here
        return widths[1] * np.where(column > 0, np.fmin(roughness, 1.0), 1.0)

    def curves(self) -> dict[str, Curve]:
        curves = {}
        for row, (node, job_class) in enumerate(self.subjects):
            total = self._below[row, -1]
            if node is None or job_class is not None or not total:
                continue
            after = self._below[row] / total
            before = np.append(0.0, after[:-1])
            used = (after > before) & (before < 1 - _NEGLIGIBLE) & np.isfinite(self._upper[row])
            times = np.column_stack([self._lower[row, used], self._upper[row, used]]).ravel()
            shares = np.column_stack([before[used], after[used]]).ravel()
            fresh = (np.diff(times, prepend=-1.0) > 0) | (np.diff(shares, prepend=-1.0) > 0)
            if fresh.any():
                curves[self._model.topology.names[node]] = Curve(times[fresh], shares[fresh])
        return curves

    def _locate(self, share: Array | float) -> tuple[np.ndarray, Array]:
        """The bin of each subject's quantile, and how far into that bin it lies."""
        rank = np.maximum(share * self._below[:, -1] * (1 - 1e-12), 1e-9)
        column = (self._below >= rank[:, None]).argmax(axis=1)
        return column, 1 - (self._below[self._each, column] - rank) / self._counts[self._each, column]

    def _quantile(self, share: Array | float) -> Array:
        column, part = self._locate(share)
        lower = self._lower[self._each, column]
        # The first bin above a constant service time holds mostly the visits that did not wait at all.
        part = np.where((column == 0) & self._has_constant, 0 * part, part)
        return lower + part * (self._upper[self._each, column] - lower)
