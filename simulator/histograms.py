"""The distributions of jobs and of times, and the percentiles with their intervals."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve
from queuecraft.simulator.binning import Binning, Family
from queuecraft.simulator.intervals import allow_for_skew, jackknife, leave_one_out
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.measures import journey_classes, subjects_of
from queuecraft.simulator.rows import Subject

_FEWEST_IN_TAIL, _FEWEST_SPELLS = 10, 5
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


class Bins(NamedTuple):
    """`counts` is [group, subject, bin], and the edges are [subject, bin], in the model's unit of time."""

    subjects: list[Subject]
    counts: Array
    lower: Array
    upper: Array


def _bins(
    family: Family,
    members: Mapping[Subject, Sequence[Subject]],
    counts: Array,
    extremes: list[Array],
    tick: float,
) -> Bins:
    """`members` lists, for each subject, those of the family that it adds up."""
    rows = [sorted({family.row_of[member] for member in each}) for each in members.values()]
    starts, parts = np.cumsum([0, *map(len, rows[:-1])]), np.concatenate(rows)
    groups = family.cut(counts)
    if not (len(parts) == len(rows) and np.array_equal(parts, np.arange(groups.shape[1]))):
        groups = np.add.reduceat(groups[:, parts], starts, axis=1)
    edges = family.edges([each[0] for each in rows])
    lower, upper = edges[:, :-1], edges[:, 1:]
    if extremes[0].size:
        least = np.minimum.reduceat(family.cut(np.min([e[:, 0] for e in extremes], axis=0))[parts], starts)
        most = np.maximum.reduceat(family.cut(np.max([e[:, 1] for e in extremes], axis=0))[parts], starts)
        # The times in the first bin differ by rounding alone.
        is_seen = (least <= most) & (upper != lower)
        lower, upper = np.where(is_seen, least, lower), np.where(is_seen, most, upper)
    return Bins(list(members), groups, lower * tick, upper * tick)


class Times:
    """The distributions of one kind of time."""

    def __init__(self, bins: Bins) -> None:
        self.subjects, self._groups, self._lower, self._upper = bins
        self._counts = self._groups.sum(axis=0)
        self._totals = self._groups.sum(axis=2)
        self._below = self._counts.cumsum(axis=1)
        self._each = np.arange(len(self.subjects))

    def sampling_errors(self, share: float, relaxations: Array) -> Array:
        """Woodruff's half-widths: the interval for the share of the times in the tail, read back as times.

        NaN where the run has too few times in the tail, or too few separate spells of them. A calm
        run overrates itself, so it counts for no more than its length in `relaxations`, where that is known.
        """
        column, part = self._locate(share)
        tail, outwards = (1 - share, 1) if share >= 0.5 else (share, -1)
        within = (1 - part if outwards > 0 else part) * self._groups[:, self._each, column]
        margin = jackknife(self._shares(self._beyond(column, outwards) + within))
        spells, count = tail * np.fmin(self._independent, relaxations), self._below[:, -1]
        margin = np.maximum(margin, 1.96 * np.sqrt(tail * (1 - tail) / count))
        inner = self.quantiles(np.clip(share - outwards * allow_for_skew(tail, margin), 0.0, 1.0))
        # The tail shrinks by a factor, so that a wide margin does not reach past the most extreme time.
        outer = self.quantiles(share - outwards * tail * np.expm1(-margin / tail))
        quantiles = self.quantiles(share)
        errors = np.maximum(np.abs(inner - quantiles), np.abs(outer - quantiles))
        return np.where((tail * count >= _FEWEST_IN_TAIL) & ~(spells < _FEWEST_SPELLS), errors, np.nan)

    def binning_errors(self, share: float) -> Array:
        """How far interpolation can be off: up to the bin's width, where the density is not smooth."""
        column, _ = self._locate(share)
        near = np.clip(column + np.arange(-1, 2)[:, None], 0, self._counts.shape[1] - 1)
        widths = self._upper[self._each, near] - self._lower[self._each, near]
        before, here, after = self._counts[self._each, near] / widths
        roughness = (np.abs(after - before) / 8 + np.abs(here - (before + after) / 2)) / here
        return widths[1] * np.where(column > 1, np.fmin(roughness, 1.0), 1.0)

    def curve(self, row: int) -> Curve | None:
        if not (total := self._below[row, -1]):
            return None
        after = self._below[row] / total
        before = np.append(0.0, after[:-1])
        used = (after > before) & (before < 1 - _NEGLIGIBLE) & np.isfinite(self._upper[row])
        times = np.column_stack([self._lower[row, used], self._upper[row, used]]).ravel()
        shares = np.column_stack([before[used], after[used]]).ravel()
        fresh = (np.diff(times, prepend=-1.0) > 0) | (np.diff(shares, prepend=-1.0) > 0)
        return Curve(times[fresh], shares[fresh]) if fresh.any() else None

    def quantiles(self, share: Array | float) -> Array:
        column, part = self._locate(share)
        lower = self._lower[self._each, column]
        return lower + part * (self._upper[self._each, column] - lower)

    @cached_property
    def _independent(self) -> Array:
        """How many independent times the run is worth; NaN or infinite where they do not vary.

        Long times come in spells. A run that has missed the worst ones cannot tell from its tail, so this is
        judged by the share above the median.
        """
        shares = self._shares(self._beyond(self._locate(0.5)[0], 1))
        return np.asarray(shares[0] * (1 - shares[0]) * (1.96 / jackknife(shares)) ** 2)

    def _beyond(self, column: np.ndarray, outwards: int) -> Array:
        """[group, subject]: the count in the bins above each subject's `column`, or for -1 below it."""
        is_beyond = outwards * (np.arange(self._counts.shape[1]) - column[:, None]) > 0
        return np.asarray(np.einsum("gsb,sb->gs", self._groups, is_beyond.astype(float)))

    def _shares(self, counts: Array) -> Array:
        return leave_one_out(counts) / leave_one_out(self._totals)

    def _locate(self, share: Array | float) -> tuple[np.ndarray, Array]:
        """The bin of each subject's quantile, and how far into that bin it lies."""
        rank = np.maximum(share * self._below[:, -1] * (1 - 1e-12), 1e-9)
        column = (self._below >= rank[:, None]).argmax(axis=1)
        return column, 1 - (self._below[self._each, column] - rank) / self._counts[self._each, column]


class Distributions(NamedTuple):
    """None where no such times were kept."""

    responses: Times | None
    waits: Times | None
    journeys: Times | None


def time_distributions(model: Model, counts: Array, extremes: list[Array], by_class: bool) -> Distributions:
    kinds = time_bins(model, model.binning, counts, extremes, by_class)
    return Distributions(*(Times(bins) if bins else None for bins in kinds))


def time_bins(
    model: Model, binning: Binning, counts: Array, extremes: list[Array], by_class: bool
) -> list[Bins | None]:
    """In the order of `Distributions`. `counts` is [group, cell], and `extremes` are by replication."""
    classes_at = model.topology.classes_at

    def at(nodes: list[int]) -> dict[Subject, list[Subject]]:
        return {
            (node, c): [(node, each) for each in (classes_at(node) if c is None else [c])]
            for node, c in subjects_of(model, nodes, by_class and binning.responses.is_by_class)
            if node is not None
        }

    journeys: dict[Subject, list[Subject]] = {
        subject: [(None, c) for c in classes] for subject, classes in journey_classes(model, by_class).items()
    }
    return [
        _bins(family, members, counts, extremes, model.tick) if family.row_of and members else None
        for family, members in zip(
            binning.families, (at(model.timed), at(model.stations), journeys), strict=True
        )
    ]
