"""One queue as a birth-and-death chain, followed through the period. `kernels` describes its states."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError, NotApplicableError
from queuecraft.network.timeline import Timeline
from queuecraft.solver.timeline import kernels
from queuecraft.solver.timeline.kernels import LOT, ROOM, SERVERS

MOST_WORK = 3e10
"""Updates of a state in one analysis, which take about 20 s."""
_MOST_NUMBERS = 30_000_000
_FIRST_LOTS, _CUT_OFF = 48, 1e-11
_PLAIN_SWEEPS, _MOST_SWEEPS = 3, 30
_NOT_WANTED = np.zeros((0, 0, 0))

Listener = Callable[[int, Array], None]
"""Gets a step, and by cell the states that its arrivals meet if they must wait."""


@dataclass
class Load:
    """By step and cell, the rates of arrival and of one server. `widths` are the cells' lengths."""

    widths: Array
    arrivals: Array
    services: Array
    patience: Array
    """By step, the rate at which a waiting job abandons."""


@dataclass
class Chain:
    """`shifts` has a row for each step. `budget` holds the work that is left, and is shared by all chains."""

    name: str
    timeline: Timeline
    shifts: Array
    budget: Array
    start: Array | None = None
    """The distribution at the start of step `first`, under that step's shift."""
    _lots: Array = field(init=False)

    def __post_init__(self) -> None:
        self._lots = np.full(self.timeline.steps, float(_FIRST_LOTS))

    @property
    def first(self) -> int:
        """A cycle is cut where the shift is largest, because no server is on overtime there."""
        return int(self.shifts[:, SERVERS].argmax()) if self.timeline.repeats else 0

    def solve(self, load: Load, tolerance: float) -> Array:
        """The tallies by step and cell: of a run from empty, or of the cycle that ends as it starts."""
        if not self.timeline.repeats:
            return self.sweep(load)[0]
        if self.start is None:
            self.start = self._averaged(load)
        for sweeps in range(1, _MOST_SWEEPS):
            tallies, end = self.sweep(load)
            start = _padded(self.start, len(end))
            self.start = _padded(end, len(start))
            if np.abs(self.start - start).sum() <= tolerance:
                return tallies
            if sweeps % _PLAIN_SWEEPS == 0:
                self.start = self._leap(load, start, self.start - start, tolerance)
        raise ConvergenceError(f"{self.name}: its cycle does not settle. Simulate the model.", [self.name])

    def sweep(
        self, load: Load, listener: Listener | None = None, deviation: Array | None = None
    ) -> tuple[Array, Array]:
        """The tallies of one period, and the distribution at its end.

        A `deviation`, whose entries have either sign, is followed in place of `start`, in the states so far.
        """
        steps, first = self.timeline.steps, self.first
        start = (
            deviation
            if deviation is not None
            else np.array([0.0, 1, 0])
            if self.start is None
            else self.start
        )
        state, before = start[None, :], self.shifts[first]
        tallies = np.empty((steps, len(load.widths), 5))
        for step in (*range(first, steps), *range(first)):
            shift = self.shifts[step]
            if deviation is None:
                self._make_room(step, state, before)
            while True:
                moved = self._shifted(state, before, step)
                lots = moved.shape[1] - int(shift[SERVERS])
                met = self.zeros(len(load.widths), len(moved), lots) if listener else _NOT_WANTED
                scratch = self.zeros(kernels.SCRATCH_PLANES, *moved.shape)
                rates = load.widths, load.arrivals[step], load.services[step]
                cut_off = kernels.advance(
                    moved, shift, load.patience[step], *rates, tallies[step], met, scratch, self.budget
                )
                self.check_budget()
                if cut_off < _CUT_OFF or deviation is not None:
                    break
                self._lots[step] *= 2
            if listener:
                listener(step, met)
            state, before = without_empty_layers(moved), shift
        if deviation is None:
            self._make_room(first, state, before)
        end = self._shifted(state, before, first)[0] if self.timeline.repeats else state[0]
        return tallies, end

    def zeros(self, *shape: int) -> Array:
        if math.prod(shape) > _MOST_NUMBERS:
            self.budget[0] = -1
            self.check_budget()
        return np.zeros(shape)

    def check_budget(self) -> None:
        if self.budget[0] < 0:
            raise NotApplicableError(
                f"This model needs simulation, because {self.name} has too many jobs, or too long a queue, "
                "to be followed through the period.",
                [self.name],
            )

    def _make_room(self, step: int, state: Array, before: Array) -> None:
        held = np.flatnonzero(state.max(axis=0) > _CUT_OFF / 100)
        waiting = (held[-1] - 1 - before[SERVERS]) * before[LOT]
        self._lots[step] = max(self._lots[step], math.ceil(1.1 * waiting / self.shifts[step, LOT]) + 8)

    def _shifted(self, state: Array, before: Array, step: int) -> Array:
        shift = self.shifts[step]
        layers = max(1, int(len(state) + before[SERVERS] - shift[SERVERS]))
        moved = self.zeros(layers, int(shift[SERVERS] + min(self._lots[step], shift[ROOM])) + 3)
        kernels.change_shift(state, before, shift, moved, False)
        return without_empty_layers(moved)

    def _averaged(self, load: Load) -> Array:
        """The steady state under the mean rates, which is close where the period is short."""
        arrivals = float(np.average(load.arrivals.mean(axis=0), weights=load.widths))
        service = float(load.services.mean())
        shift = self.shifts[self.first]
        servers = int(shift[SERVERS])
        slowed = service * self.shifts[:, SERVERS].mean() / max(servers, 1)
        if not load.patience.any() and shift[ROOM] == math.inf and arrivals > 0.999 * servers * slowed:
            slowed = service  # The overtime makes it stable.
        chances = steady_state(arrivals, slowed, float(load.patience.mean()), shift)
        return np.r_[0.0, chances, 0.0]

    def _leap(self, load: Load, start: Array, change: Array, tolerance: float) -> Array:
        """Where sweeps converge slowly: the period's map Φ is linear, so GMRES solves δ (I − Φ) = change."""
        from scipy.sparse.linalg import LinearOperator, gmres

        def lost(deviation: Array) -> Array:
            size = np.abs(deviation).sum() or 1.0
            end = self.sweep(load, deviation=deviation / size)[1]
            return deviation - size * _padded(end, len(start))[: len(start)]

        system = LinearOperator((len(start), len(start)), matvec=lost, dtype=float)
        reach = 0.1 * tolerance / math.sqrt(len(start))
        correction, _ = gmres(system, change, rtol=1e-7, atol=reach, restart=300, maxiter=1)
        settled = np.maximum(start + correction, 0.0)
        return np.asarray(settled / settled.sum())


def shift_rows(servers: Array, lot: float, capacity: int | None) -> Array:
    """Where there is a capacity, the lot is stretched so that a whole number of lots fills the room."""
    rows = np.zeros((len(servers), 4))
    rows[:, SERVERS], rows[:, LOT], rows[:, ROOM] = servers, lot, math.inf
    if capacity is not None:
        room = capacity - servers
        rows[:, ROOM] = np.where(room > 0, np.maximum(np.round(room / lot), 1), 0)
        rows[room > 0, LOT] = room[room > 0] / rows[room > 0, ROOM]
    return rows


def steady_state(arrivals: float, service: float, patience: float, shift: Array) -> Array:
    """The chances of 0 to all servers busy, and then of each number of waiting lots, under one shift."""
    servers, lot, lots = int(shift[SERVERS]), shift[LOT], 64
    while True:
        waiting = np.arange(1, int(min(lots, shift[ROOM])) + 1)
        downs = np.r_[np.arange(1, servers + 1) * service, servers * service + patience * lot * waiting]
        logs = np.r_[0.0, np.cumsum(np.log(arrivals + 1e-300) - np.log(downs + 1e-300))]
        if lots >= min(shift[ROOM], 2**20) or logs[-1] < logs.max() - 30:
            chances = np.exp(logs - logs.max())
            return np.asarray(chances / chances.sum())
        lots *= 2


def without_empty_layers(state: Array) -> Array:
    layers = np.flatnonzero(state.any(axis=-1))
    return state[: layers[-1] + 1 if len(layers) else 1]


def _padded(chances: Array, length: int) -> Array:
    return np.r_[chances, np.zeros(max(0, length - len(chances)))]
