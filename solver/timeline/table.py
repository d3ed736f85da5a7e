"""Measures by step and for the whole period, as they are collected."""

import math
from dataclasses import dataclass, field

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.measures import TimeKind, percentiles_of
from queuecraft.network.results import Curve, Key
from queuecraft.network.topology import Topology
from queuecraft.solver.passage_times.measures import Row
from queuecraft.solver.timeline.stays import percentile

_CURVE_POINTS = 129


@dataclass
class Table:
    topology: Topology
    values: dict[Key, float] = field(default_factory=dict)
    step_values: dict[Key, Array] = field(default_factory=dict)
    estimates: set[Key] = field(default_factory=set)
    curves: dict[Row, Curve] = field(default_factory=dict)

    def key(self, row: Row, measure: str) -> Key:
        node, c = row
        names, classes = self.topology.names, self.topology.class_names
        return Key(None if node is None else names[node], None if c is None else classes[c], measure)

    def put(self, row: Row, measure: str, by_step: Array, whole: float) -> None:
        if math.isfinite(whole):
            self.values[self.key(row, measure)] = float(whole)
            self.step_values[self.key(row, measure)] = by_step

    def ratio(self, row: Row, measure: str, amounts: Array, per: Array | None = None) -> None:
        """A time average, or else `amounts` for each of `per`. A step without any of those has no value."""
        per = np.ones(len(amounts)) if per is None else counted(per)
        if per.any():
            by_step = np.divide(amounts, per, out=np.full(len(per), np.nan), where=per > 0)
            self.put(row, measure, by_step, amounts.sum() / per.sum())

    def share(self, row: Row, measure: str, part: Array, whole: Array) -> None:
        self.ratio(row, measure, np.clip(part, 0.0, counted(whole)), whole)

    def percentiles(self, row: Row, kind: TimeKind, times: Array, late: Array, jobs: Array) -> None:
        """Of each step's `jobs`, `late` exceed the `times`."""
        late, jobs = np.r_[late, late.sum(axis=0, keepdims=True)], np.r_[counted(jobs), jobs.sum()]
        for name, (level, of) in percentiles_of(self.topology.network).items():
            if of == kind:
                found = percentile(times, late, jobs, level / 100)
                self.put(row, name, found[:-1], found[-1])
        if kind == "response" and None in row and jobs[-1] > 0 and late[-1, 0] > 0:
            points = np.linspace(0.0, percentile(times, late[-1:], jobs[-1:], 0.999)[0], _CURVE_POINTS)
            self.curves[row] = Curve(
                points, np.clip(1 - np.interp(points, times, late[-1] / jobs[-1]), 0.0, 1.0)
            )


def counted(jobs: Array) -> Array:
    """Without the traces that rounding leaves in a step to which nobody comes."""
    return np.where(jobs > 1e-9 * jobs.max(), jobs, 0.0)
