"""What a delay or a queue makes of the rates at which its classes come, cell by cell."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution, Gamma
from queuecraft.network.model import Stream
from queuecraft.network.shifts import working_servers
from queuecraft.network.timeline import Timeline
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import SATURATED
from queuecraft.solver.timeline.chain import Chain, Load, shift_rows
from queuecraft.solver.timeline.kernels import ALL_BUSY, BUSY, LEFT_WAITING, RATE, REFUSING, WAITING
from queuecraft.solver.timeline.patience import Impatience
from queuecraft.solver.timeline.service import Lag
from queuecraft.solver.timeline.waits import Waits, waits_of

_LEAST_SCV = 0.15
"""More regular services would keep a full queue's servers in step, and its rates would never settle."""


class Grid(NamedTuple):
    """Each step is cut into `per_step` equal cells."""

    timeline: Timeline
    per_step: int

    @property
    def width(self) -> float:
        return self.timeline.step / self.per_step

    @property
    def cells(self) -> int:
        return self.timeline.steps * self.per_step

    def by_step(self, rates: Array) -> Array:
        """With the last axis of cells parted into steps and their cells."""
        return rates.reshape(*rates.shape[:-1], self.timeline.steps, self.per_step)

    def lag(self, law: Distribution) -> Lag:
        return Lag(law, self.width, self.cells, self.timeline.repeats)


class Traffic(NamedTuple):
    """Means by class and cell: four rates, and the jobs in service and waiting."""

    offered: Array
    served: Array
    lost: Array
    abandoned: Array
    busy: Array
    waiting: Array

    def of(self, stream: Stream) -> Array:
        return {"served": self.served, "lost": self.lost, "abandoned": self.abandoned}[stream]


class Delay:
    def __init__(self, topology: Topology, node: int, grid: Grid) -> None:
        self._lags = [grid.lag(topology.service(node, c)) for c in topology.classes_at(node)]

    def carry(self, offered: Array) -> Traffic:
        served, busy = _lagged(self._lags, offered)
        none = np.zeros_like(offered)
        return Traffic(offered, served, none, none, busy, none)


class Queue:
    """A chain whose servers work at the rate that the jobs in service have, by their classes and ages.

    `rates` has that rate, and the one at which waiting jobs abandon, by cell. If they vary, they are found by
    iteration: `carry` uses them, and leaves better ones in `next_rates`.
    """

    def __init__(self, topology: Topology, node: int, grid: Grid, budget: Array, tolerance: float) -> None:
        queue = topology.queue(node)
        assert queue is not None
        laws = [topology.service(node, c) for c in topology.classes_at(node)]
        self._queue, self._grid, self._tolerance = queue, grid, tolerance
        self.means = np.array([law.mean for law in laws])
        self._is_memoryless, patience = is_memoryless(laws), queue.patience
        self.impatience = Impatience(patience) if patience and not patience.is_exponential else None
        self.varies = not self._is_memoryless or self.impatience is not None
        smooth = [law if law.scv >= _LEAST_SCV else Gamma(law.mean, scv=_LEAST_SCV) for law in laws]
        self._lags = [] if self._is_memoryless and len(laws) == 1 else [grid.lag(law) for law in smooth]
        self.servers = np.array([queue.servers_in(step) for step in range(grid.timeline.steps)], dtype=float)
        self.rates: Array | None = None
        self.next_rates = np.repeat(
            [[1 / self.means[0]], [patience.rate if patience else 0.0]], grid.cells, 1
        )
        self.overload: float | None = None
        """The load of the last `carry`, if it was 1 or more and had to be thinned."""
        lot = (1 + np.mean([law.scv for law in laws])) / 2
        self.chain = Chain(queue.name, grid.timeline, shift_rows(self.servers, lot, queue.capacity), budget)

    def set_lot(self, lot: float) -> None:
        self.chain = replace(
            self.chain, shifts=shift_rows(self.servers, lot, self._queue.capacity), start=None
        )

    def carry(self, offered: Array) -> Traffic:
        offered, grid = self._bearable(offered), self._grid
        if self.rates is None:
            if self._lags:
                self._set_service_rates(*_lagged(self._lags, offered))
            self.rates = self.next_rates.copy()
        services, patience = self.rates[0], self.rates[1] * (self._queue.patience is not None)
        arrivals, patience = grid.by_step(offered.sum(axis=0)), grid.by_step(patience).mean(axis=1)
        self._load = Load(np.full(grid.per_step, grid.width), arrivals, grid.by_step(services), patience)
        tallies = self.chain.solve(self._load, self._tolerance).reshape(grid.cells, -1).T
        busy, waiting, lost = tallies[BUSY], tallies[WAITING], offered * tallies[REFUSING]
        served, abandoned = busy * services, waiting * np.repeat(patience, grid.per_step)
        if self.impatience:
            flow = ((offered - lost).sum(axis=0) + served + abandoned) / 2
            means = grid.by_step(np.array([waiting, tallies[ALL_BUSY], flow])).mean(axis=-1)
            self.next_rates[1] = np.repeat(self.impatience.rate(*means), grid.per_step)
        if not self._lags:
            return Traffic(offered, served[None], lost, abandoned[None], busy[None], waiting[None])
        leaving, in_line = self._in_order(offered - lost, tallies[LEFT_WAITING])
        starts = np.maximum(leaving.sum(axis=0) - abandoned, 0.0) * _shares(leaving, offered)
        finishing, in_service = _lagged(self._lags, starts)
        self._set_service_rates(finishing, in_service)
        in_line = _shares(in_line, offered)
        served, busy = (
            served * _shares(finishing, offered),
            busy * _shares(in_service, offered * self.means[:, None]),
        )
        return Traffic(offered, served, lost, abandoned * in_line, busy, waiting * in_line)

    def waits(self, growth: float) -> Waits:
        """Of the last `carry`."""
        shifts = self.chain.shifts.copy()
        shifts[:, RATE] = self._load.services.mean(axis=1)
        return waits_of(replace(self.chain, shifts=shifts), self._load, self._queue.wait_goal, growth)

    def _bearable(self, offered: Array) -> Array:
        """On the way to the fixed point a queue may look overloaded, and then has no cycle."""
        queue, timeline, rates = self._queue, self._grid.timeline, offered.mean(axis=1)
        work, self.overload = float(rates @ self.means), None
        if not timeline.repeats or queue.capacity or queue.patience or work < SATURATED * queue.mean_servers:
            return offered
        servers = working_servers(queue, timeline, work / rates.sum()) if work else 1.0
        if work < SATURATED * servers:
            return offered
        self.overload = work / servers if servers else math.inf
        return offered * (0.9 / self.overload)

    def _set_service_rates(self, finishing: Array, in_service: Array) -> None:
        if self._is_memoryless:
            return
        busy = in_service.sum(axis=0)
        idle = 1e-4 * busy.max() + 1e-300
        rates = (finishing.sum(axis=0) + idle / self.means.mean()) / (busy + idle)
        self.next_rates[0] = np.clip(rates, 0.01 / self.means.max(), 10 / self.means.min())

    def _in_order(self, accepted: Array, left: Array) -> tuple[Array, Array]:
        """By class, the rate out of the line and the jobs in it, if they leave it as they came.

        `left` wait at the end of each cell. They are the last that many to have come.
        """
        grid = self._grid
        come = np.cumsum(np.pad(accepted, ((0, 0), (1, 0))), axis=1) * grid.width
        total = come.sum(axis=0)
        through = total - np.r_[left[-1] if grid.timeline.repeats else 0.0, left]
        periods = np.floor(through / (total[-1] or 1.0)) * grid.timeline.repeats
        gone = np.array([np.interp(through - periods * total[-1], total, c) + periods * c[-1] for c in come])
        in_line = np.maximum(come - gone, 0.0)
        return np.maximum(np.diff(gone) / grid.width, 0.0), (in_line[:, 1:] + in_line[:, :-1]) / 2


def is_memoryless(laws: list[Distribution]) -> bool:
    return all(law.is_exponential and math.isclose(law.mean, laws[0].mean, rel_tol=1e-12) for law in laws)


def _lagged(lags: list[Lag], starts: Array) -> tuple[Array, Array]:
    finishing, present = np.swapaxes([lag(rates) for lag, rates in zip(lags, starts, strict=True)], 0, 1)
    return finishing, present


def _shares(parts: Array, usual: Array) -> Array:
    """Each class's share of `parts` by cell. Where those are next to nothing, its mean share of `usual`."""
    parts = parts + (1e-9 * parts.max() + 1e-200) * (
        usual.mean(axis=1, keepdims=True) / (usual.mean() or 1.0) + 1e-50
    )
    return np.asarray(parts / parts.sum(axis=0))
