"""The states and moves of one station in a line of stations that block one another."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.correlated.traffic import Numbers, Rows, sums
from queuecraft.solver.phase_type.fitting import exit_rates, matrices


class Move(IntEnum):
    """`TICK` and `ADVANCE` begin the next phase of an arrival and of a service. `LOSE` drops an arrival."""

    TICK, LOSE, ADVANCE, ARRIVE, BLOCK, RESTART, LEAVE, RELEASE, ABANDON = range(9)


DEPARTURES = slice(Move.LEAVE, None)


class Link(Protocol):
    """What a pair tells its ends: `arriving` is by the target's state, the rest by the sender's."""

    blocks: bool
    share: float
    full: Array
    releasing: Array
    arriving: Array


class Layout(NamedTuple):
    """It holds `room` jobs, and blocks up to `held` more. `blocks` says whether its own can be blocked."""

    servers: int
    room: int
    held: int
    blocks: bool
    service_phases: int
    arrival_phases: int


class Machine:
    """A state is (`level`, `blocked` servers, phase of the service, phase of the arrivals from outside).

    The level counts the `jobs` here, and beyond them those that are blocked upstream. The working servers
    drive one clock together. `after[move]` is the state that follows each, or -1.
    """

    def __init__(self, layout: Layout) -> None:
        self.servers, self.room, self.held = servers, room, held = layout[:3]
        shape = room + held + 1, min(servers, room) * layout.blocks + 1, *layout[-2:]
        level, blocked, phase, _ = grid = np.indices(shape)
        working = np.minimum(np.minimum(level, room), servers) - blocked
        valid = (working > 0) | ((working == 0) & (phase == 0))
        number = numbered(valid)
        self.level, self.blocked, self.phase, self._arrival_phase = x, b, p, a = grid[:, valid]
        self.jobs, self._working = np.minimum(x, room), working[valid]
        ends = {
            Move.TICK: (x, b, p, a + 1),
            Move.LOSE: (x, b, p, 0),
            Move.ADVANCE: (x, b, p + 1, a),
            Move.ARRIVE: (x + 1, b, p, 0),
            Move.BLOCK: (x, b + 1, 0, a),
            Move.RESTART: (x, b, 0, a),
            Move.LEAVE: (x - 1, b, 0, a),
            Move.RELEASE: (x - 1, b - 1, p, a),
            Move.ABANDON: (x - 1, b, p, a),
        }
        self.after = np.array([number[ends[move]] for move in Move])
        self.inputs: list[Link] = []
        self.outputs: list[Link] = []
        self.chances = np.full(len(x), 1 / len(x))

    def drive(
        self, service: Distribution, arrivals: Distribution, speeds: Array, pace: Array, abandoning: Array
    ) -> None:
        """The laws have mean 1. The rest is by jobs, and `speeds` is that of one server."""
        advancing, finishing = _in_series(service)[:, self.phase] * speeds[self.jobs] * self._working
        ticking, self.emitting = _in_series(arrivals)[:, self._arrival_phase]
        self.speed, self.finishing, pace = speeds.max(), finishing, pace[self.jobs]
        self._own = own = np.zeros(self.after.shape)
        own[Move.TICK], own[Move.ADVANCE], own[Move.ABANDON] = (
            pace * ticking,
            advancing,
            abandoning[self.jobs],
        )
        own[Move.ARRIVE] = pace * self.emitting * (self.level < self.room)
        own[Move.LOSE] = pace * self.emitting - own[Move.ARRIVE]
        own[Move.LEAVE] = finishing * max(1 - sum(link.share for link in self.outputs), 0.0)

    def rates(
        self,
        without: Link | None = None,
        states: Rows | None = None,
        arriving: Array | None = None,
        holding: Array | None = None,
    ) -> Array:
        """Of each move in these states, but for those that one pair makes itself.

        `arriving`, and `holding` as (full, releasing), take the place of what its only such link says.
        """
        states = np.arange(len(self.level)) if states is None else states
        rates = self._own.take(states, axis=1)
        for link in self.inputs:
            if link is not without:
                rates[Move.ARRIVE] += link.arriving[states] if arriving is None else arriving
        for link in self.outputs:
            if link is not without:
                routed = self.finishing[states] * link.share
                full, releasing = (link.full[states], link.releasing[states]) if holding is None else holding
                rates[Move.LEAVE] += routed * np.maximum(1 - full, 0.0)
                rates[Move.BLOCK if link.blocks else Move.RESTART] += routed * full
                rates[Move.RELEASE] += releasing
        return rates

    def can_move(self, without: Link) -> Array:
        """Where `rates` can ever be other than 0."""
        possible, others = np.ones(self.after.shape), [link for link in self.outputs if link is not without]
        possible[Move.ADVANCE], possible[Move.ABANDON] = self._working, self._own[Move.ABANDON]
        possible[Move.LOSE], possible[Move.LEAVE] = self.level >= self.room, self._working
        possible[Move.BLOCK] = self._working * any(link.blocks for link in others)
        possible[Move.RESTART] = self._working * any(not link.blocks for link in others)
        return possible

    def given_jobs(self, values: Numbers) -> Array:
        return np.asarray(sums(self.jobs, self.chances * values) / sums(self.jobs, self.chances))

    def rebalancing(self) -> Array:
        """The factors on the chances that balance the flows between levels, which sweeps do slowly."""
        rates, chances = self.rates(), self.chances
        up = sums(self.level, chances * rates[Move.ARRIVE])[:-1]
        down = sums(self.level, chances * rates[DEPARTURES].sum(axis=0))[1:]
        logs = np.append(0.0, np.cumsum(np.log(up + 1e-300) - np.log(down + 1e-300)))
        logs -= (logs + np.log(sums(self.level, chances))).max()
        return np.asarray(np.exp(logs)[self.level])


def numbered(valid: Numbers) -> Rows:
    """The valid states' numbers. An index one beyond either end gives -1, as an invalid state does."""
    return np.pad(np.where(valid, valid.cumsum().reshape(valid.shape) - 1, -1), (0, 1), constant_values=-1)


def _in_series(law: Distribution) -> Array:
    """Coxian form: by phase, the rates at which the next begins and at which the time ends."""
    alpha, generator = matrices(law)
    exits = exit_rates(generator)
    if alpha[0] < 1:
        onward = np.array([alpha[1] * (exits[0] - exits[1]), 0.0])
        return np.array([onward, exits - onward])
    return np.array([np.append(generator.diagonal(1), 0.0), exits])
