"""The wait of a queue's jobs, by the step in which they come.

A job that must wait is held up only by those ahead of it, and they form the queue's chain without arrivals.
The jobs of one cell are a cohort, which follows that chain from the middle of the cell through the shifts.
Whether a job sees the next shift within a time w changes at w before the end of its step. So every age at
which the wait is evaluated is the edge of a cell, counted back from there, and the error is of second order.
"""

import math
from dataclasses import dataclass

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.timeline import kernels
from queuecraft.solver.timeline.chain import Chain, Load
from queuecraft.solver.timeline.kernels import ALL_BUSY, LOT, RATE, REFUSING, SERVERS

_KINKS = 12
_LONGEST = 1e8
"""The longest wait, in steps or service times."""


@dataclass
class Waits:
    """Numbers of jobs by step, and in `waiting` and `waited` also by age.

    `waiting` still wait at each of the `ages`, and `waited` is the time that all have spent waiting by then.
    The `stranded` never could be served. They count among the `accepted`, but in neither of those two.
    """

    ages: Array
    offered: Array
    accepted: Array
    delayed: Array
    stranded: Array
    waiting: Array
    waited: Array
    patience: Array

    @property
    def started(self) -> Array:
        """The jobs whose service has begun, by age. Jobs abandon at the rate `patience` while they wait."""
        gone = (self.accepted - self.stranded)[:, None] - self.waiting
        started = gone - self.patience[:, None] * self.waited
        return np.where(started > 1e-9 * self.accepted[:, None], started, 0.0)


def waits_of(chain: Chain, load: Load, goal: float | None, growth: float) -> Waits:
    """`chain` has been solved for `load`. Each age is up to 1 + `growth` times the one before it."""
    timeline, shifts = chain.timeline, chain.shifts
    busiest = max(shifts[:, SERVERS].max(), 1) * shifts[:, RATE].max() / shifts[:, LOT].min()
    edges = _edges(timeline.step, 1 / (busiest + load.patience.max()), growth, goal)
    ages = _ages(edges, _LONGEST * max(timeline.step, 1 / shifts[:, RATE].min()), growth, goal)
    cells = load if (shifts == shifts[0]).all() else _recut(load, edges)
    # The cohorts go from the last cell to the first.
    remaining = np.cumsum(cells.widths[::-1]) - cells.widths[::-1] / 2
    follower = _Follower(chain, ages, load.patience)
    tallies, _ = chain.sweep(
        cells,
        lambda step, met: follower.add(
            step, met[::-1], (cells.arrivals[step] * cells.widths)[::-1], remaining
        ),
    )
    jobs = cells.arrivals * cells.widths
    refused, delayed = ((jobs * tallies[:, :, column]).sum(axis=1) for column in (REFUSING, ALL_BUSY))
    offered = jobs.sum(axis=1)
    used = min(np.count_nonzero(follower.waiting.any(axis=0)) + 2, len(ages))
    waited = np.maximum(follower.waited[:, 0, :used] + np.cumsum(follower.waited[:, 1, :used], axis=1), 0.0)
    return Waits(
        ages[:used],
        offered,
        np.maximum(offered - refused, 0.0),
        delayed,
        follower.stranded,
        follower.waiting[:, :used],
        waited,
        load.patience,
    )


class _Follower:
    def __init__(self, chain: Chain, ages: Array, patience: Array) -> None:
        steps = chain.timeline.steps
        self._chain, self._ages, self._patience = chain, ages, patience
        self.waiting, self.waited = np.zeros((steps, len(ages))), np.zeros((steps, 2, len(ages) + 1))
        self.stranded = np.zeros(steps)
        self._masses = np.zeros((2, kernels.MOST_JUMPS))
        self._lasting = _steps_unchanged(chain)

    def add(self, step: int, met: Array, jobs: Array, remaining: Array) -> None:
        """`jobs` come in each cell, `remaining` before the end of the step, and meet the states `met`."""
        chain, timeline = self._chain, self._chain.timeline
        shares = met.sum(axis=(1, 2))
        kept = (shares > 1e-14) & (jobs > 0)
        if not kept.any():
            return
        layers, columns = _extent(np.tensordot(kept / np.maximum(shares, 1e-14), met, 1))
        cohorts = met[kept, :layers, : columns + 1] / shares[kept, None, None]
        cohorts[:, :, -1], weights = 0.0, (jobs * shares)[kept]
        ages, now = np.zeros(len(weights)), step
        durations = remaining[kept] + (self._lasting[step] - 1) * timeline.step
        while True:
            shift = chain.shifts[now]
            if self._lasting[now] == math.inf and not shift[SERVERS] and not self._patience[step]:
                self._strand(step, weights * cohorts.sum(axis=(1, 2)), ages)
                return
            scratch = np.zeros((kernels.SCRATCH_PLANES, *cohorts.shape[1:]))
            tallies = self._ages, self.waiting[step], self.waited[step]
            kernels.follow(
                cohorts,
                weights,
                ages,
                durations,
                shift,
                self._patience[step],
                *tallies,
                scratch,
                self._masses,
                chain.budget,
            )
            chain.budget[0] -= 100_000  # What a round of this loop costs.
            chain.check_budget()
            if not (left := weights > 0).any():
                return
            now = (now + int(self._lasting[now])) % timeline.steps
            cohorts, weights, ages = (
                self._shifted(cohorts[left], shift, chain.shifts[now]),
                weights[left],
                ages[left],
            )
            durations = np.full(len(weights), self._lasting[now] * timeline.step)

    def _shifted(self, cohorts: Array, before: Array, after: Array) -> Array:
        layers, columns = _extent(cohorts.sum(axis=0))
        layers_after = max(int(layers + before[SERVERS] - after[SERVERS]), 1)
        moved = self._chain.zeros(
            len(cohorts), layers_after, math.ceil(columns * before[LOT] / after[LOT]) + 2
        )
        cohorts = np.ascontiguousarray(cohorts[:, :layers])
        for cohort, target in zip(cohorts, moved, strict=True):
            kernels.change_shift(cohort, before, after, target, True)
        return moved

    def _strand(self, step: int, jobs: Array, ages: Array) -> None:
        """Takes the jobs that wait for a queue that has closed for good out of the tallies again."""
        self.stranded[step] = jobs.sum()
        self.waiting[step] = np.maximum(self.waiting[step] - jobs @ (self._ages < ages[:, None]), 0.0)
        self.waited[step, 0, :-1] -= jobs @ np.minimum(self._ages, ages[:, None])


def _extent(state: Array) -> tuple[int, int]:
    """The layers and the columns, the first margin included, that hold more than a trace."""
    layers, columns = np.nonzero(state > 1e-10)
    return int(layers.max(initial=0)) + 1, int(columns.max(initial=1)) + 1


def _steps_unchanged(chain: Chain) -> Array:
    """How many steps from each on have the same shift. The last of a single run stays for ever."""
    steps = chain.timeline.steps
    shifts = np.tile(chain.shifts, (2 if chain.timeline.repeats else 1, 1))
    changes = np.r_[np.flatnonzero((shifts[1:] != shifts[:-1]).any(axis=1)) + 1, math.inf]
    return changes[np.searchsorted(changes, np.arange(steps), side="right")] - np.arange(steps)


def _edges(step: float, shortest: float, growth: float, goal: float | None) -> Array:
    """From 0 to `step`: close where the `shortest` waits end, then wider, and close again at the end."""
    edges, widest = [0.0], step * growth / 4
    while edges[-1] < step or len(edges) < 3:
        edges.append(
            edges[-1]
            + max(min(growth * (edges[-1] + 3 * shortest), widest), min(growth * shortest, step / 2))
        )
    points = np.array(edges) * (step / edges[-1])
    points = np.r_[points[:-1], step - (step - points[-2]) * np.array([0.5, 0.2, 0.05, 0.0])]
    return _with_point(points, (goal or 0.0) % step)


def _with_point(points: Array, point: float) -> Array:
    return points if np.isclose(points, point, rtol=1e-9, atol=0).any() else np.union1d(points, [point])


def _ages(edges: Array, longest: float, growth: float, goal: float | None) -> Array:
    """The edges, and of those a whole number of steps later the ones that keep the ages close enough."""
    step, ages = edges[-1], list(edges)
    while ages[-1] < longest:
        whole, rest = divmod(ages[-1] * (1 + growth / 4 if ages[-1] < 1e3 * step else 1 + growth), step)
        ages.append(whole * step + edges[np.searchsorted(edges, rest)])
    # The law has a kink at each whole number of steps.
    kinks = step * np.arange(1, _KINKS)[:, None] + edges[[1, -4, -2, -1]]
    points = np.union1d(ages, kinks)
    return _with_point(points[np.r_[True, np.diff(points) > 1e-12 * points[1:]]], goal or 0.0)


def _recut(load: Load, edges: Array) -> Load:
    """The same rates, in cells that also end at the `edges` before the end of a step."""
    ends, step = np.cumsum(load.widths), edges[-1]
    cuts = np.union1d(step - edges, ends[:-1])
    cuts = cuts[np.r_[True, np.diff(cuts) > 1e-12 * step]]
    old = np.minimum(np.searchsorted(ends, (cuts[1:] + cuts[:-1]) / 2), len(ends) - 1)
    arrivals, services = (np.ascontiguousarray(rates[:, old]) for rates in (load.arrivals, load.services))
    return Load(np.diff(cuts), arrivals, services, load.patience)
