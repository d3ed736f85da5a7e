"""The transitions of a network's chain, found for many states at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.solver.markov.structure import Mask
from queuecraft.solver.state_space.layout import Phases, Stop
from queuecraft.solver.state_space.size import Counts
from queuecraft.solver.state_space.states import Change, States

Stream = tuple[Literal["arrival", "departure", "loss"], int]
SERVED_EXITS: Stream = ("departure", -1)
"""Jobs that leave the network other than as losses."""
_MOST_BATCH_CELLS = 4_000_000


class Event(NamedTuple):
    """Jobs that a transition adds to a node's stream: their mean number, and the chance of any."""

    stream: Stream
    jobs: float | Array = 1.0
    chance: float | Array = 1.0


@dataclass(frozen=True)
class Moves:
    """Transitions of one kind, out of the states `origins`, as far as they have been followed."""

    states: States
    origins: Counts
    rates: Array
    changes: dict[int, Change]
    events: tuple[Event, ...] = ()

    def __len__(self) -> int:
        return len(self.origins)

    def __getitem__(self, column: int) -> Counts:
        return self.states.columns[column][self.origins].astype(np.int64) + self.changes.get(column, 0)

    def where(self, mask: Mask) -> Moves:
        if mask.all():
            return self
        rows = np.flatnonzero(mask)
        changes = {column: c[rows] if isinstance(c, np.ndarray) else c for column, c in self.changes.items()}
        events = tuple(
            Event(stream, jobs[rows], np.asarray(chance)[rows])
            if isinstance(jobs, np.ndarray)
            else Event(stream)
            for stream, jobs, chance in self.events
        )
        return Moves(self.states, self.origins[rows], self.rates[rows], changes, events)

    def times(self, factor: float | Array) -> Moves:
        return Moves(self.states, self.origins, self.rates * factor, self.changes, self.events)

    def adding(self, column: int, change: Change) -> Moves:
        changes = {**self.changes, column: self.changes.get(column, 0) + change}
        return Moves(self.states, self.origins, self.rates, changes, self.events)

    def noting(self, *events: Event) -> Moves:
        return Moves(self.states, self.origins, self.rates, self.changes, self.events + events)


class Transitions:
    """Iterates over every transition, those that lead back to their own state included."""

    def __init__(self, states: States) -> None:
        self.states, self.layout, self.topology = states, states.layout, states.layout.topology

    def __iter__(self) -> Iterator[Moves]:
        for node, phases in self.layout.sources.items():
            yield from filter(len, self._of_source(node, phases))
        for stop in self.layout.stops.values():
            yield from filter(len, self._of_station(stop))

    def _of_source(self, node: int, phases: Phases) -> Iterator[Moves]:
        column = phases.first_column
        for phase in range(phases.count):
            origins = np.flatnonzero(self.states.columns[column] == phase)
            here = Moves(self.states, origins, np.ones(len(origins)), {})
            for other, rate in _positive(phases.silent[phase]):
                yield here.times(rate).adding(column, other - phase)
            for other, rate in _positive(phases.renewals[phase]):
                for target, probability in self._routes(node):
                    yield from self._offer(
                        here.times(rate * probability).adding(column, other - phase), target
                    )

    def _of_station(self, stop: Stop) -> Iterator[Moves]:
        phases, columns = stop.phases, self.states.columns
        for phase in range(phases.count):
            column = phases.first_column + phase
            origins = np.flatnonzero(columns[column])
            pace = columns[column][origins] * self._pace(stop, columns[stop.jobs_column][origins])
            ended = Moves(self.states, origins, pace, {column: -1})
            for other, rate in _positive(phases.silent[phase]):
                yield ended.times(rate).adding(phases.first_column + other, 1)
            for target, probability in self._routes(stop.node) if phases.exits[phase] else ():
                yield from self._send(ended.times(phases.exits[phase] * probability), stop, target)

    def _pace(self, stop: Stop, jobs: NDArray) -> Array:
        """How fast each seated job is served."""
        queue = self.topology.queue(stop.node)
        jobs = jobs.astype(np.int64)
        pace = np.minimum(1.0, stop.servers / np.minimum(jobs, stop.seats))
        if queue and queue.speed:
            pace *= np.array(queue.speed)[np.minimum(jobs, len(queue.speed)) - 1]
        return pace

    def _routes(self, node: int) -> list[tuple[int | None, float]]:
        """The target is None for jobs that leave without passing a sink."""
        place = node, self.layout.job_class
        routes = [(hop.target, hop.probability) for hop in self.topology.hops(*place)]
        leaving = self.topology.leaving(*place)
        return [*routes, (None, leaving)] if leaving else [*routes]

    def _send(self, moves: Moves, sender: Stop, target: int | None) -> Iterator[Moves]:
        """A job has been served, and is bound for `target`."""
        stop = None if target is None else self.layout.stops.get(target)
        if stop and stop is not sender and stop.when_full in ("block", "repeat"):
            full = moves[stop.jobs_column] == stop.room
            refused, moves = moves.where(full), moves.where(~full)
            if stop.when_full == "repeat":
                yield from _begin_service(refused, sender, np.ones(len(refused), dtype=bool))
            else:
                line = refused[stop.line_column]
                joined = self.states.lines[stop].joined[line, stop.senders.index(sender)]
                yield refused.adding(stop.line_column, joined - line)
        # The freed place goes to a blocked job before this one can be lost anywhere, and so come back.
        can_be_lost = stop is not None and stop is not sender and stop.when_full == "drop"
        for left in _leave(moves, sender):
            if can_be_lost:
                for freed in self._unblock(left, sender):
                    yield from self._offer(freed, target)
            else:
                for arrived in self._offer(left, target):
                    yield from self._unblock(arrived, sender)

    def _offer(self, moves: Moves, target: int | None) -> Iterator[Moves]:
        """A job that no server holds any more arrives, and is lost if there is no room."""
        if target is None or target not in self.layout.stops:
            moves = moves.noting(Event(SERVED_EXITS))
        elif self.layout.can_refuse(target):
            stop = self.layout.stops[target]
            full = moves[stop.jobs_column] == stop.room
            if full.any():
                yield from self._lose(moves.where(full), target)
                moves = moves.where(~full)
        yield from self._enter(moves, target)

    def _enter(self, moves: Moves, target: int | None) -> Iterator[Moves]:
        if target is not None:
            moves = moves.noting(Event(("arrival", target)))
        if target is None or target not in self.layout.stops:
            yield moves
        else:
            stop = self.layout.stops[target]
            seated = moves[stop.jobs_column] < stop.seats
            yield from _begin_service(moves.adding(stop.jobs_column, 1), stop, seated)

    def _lose(self, moves: Moves, node: int) -> Iterator[Moves]:
        """Follow a lost job from one full queue to the next, round any loops, to where it ends up."""
        nodes = self.layout.overflow(node)
        if len(nodes) == 1 and not self.layout.onward(node):
            yield moves.noting(Event(("arrival", node)), Event(("loss", node)))
            return
        ends: list[int | None] = [*nodes, None]
        finite = [k for k, other in enumerate(nodes) if self.layout.can_refuse(other)]
        routing = np.zeros((len(ends), len(ends)))
        for k in finite:
            for hop in self.topology.hops(nodes[k], self.layout.job_class, "lost"):
                routing[k, nodes.index(hop.target)] = hop.probability
            routing[k, -1] = self.topology.leaving(nodes[k], self.layout.job_class, "lost")
        batch = np.arange(len(moves)) // max(1, _MOST_BATCH_CELLS // len(ends) ** 2)
        for number in range(batch[-1] + 1):
            part = moves.where(batch == number)
            full = np.zeros((len(part), len(ends)), dtype=bool)
            for k in finite:
                stop = self.layout.stops[nodes[k]]
                full[:, k] = part[stop.jobs_column] == stop.room
            offers = _offers(routing, full)
            for last, end in enumerate(ends):
                reached = ~full[:, last] & (offers[:, 0, last] > 0)
                if not reached.any():
                    continue
                paths, events = offers[reached], []
                for k in finite:
                    jobs = full[reached, k] * paths[:, 0, k] * paths[:, k, last] / paths[:, 0, last]
                    if jobs.any():
                        chance = jobs / paths[:, k, k]
                        events += [
                            Event(("arrival", nodes[k]), jobs, chance),
                            Event(("loss", nodes[k]), jobs, chance),
                        ]
                yield from self._enter(part.where(reached).times(paths[:, 0, last]).noting(*events), end)

    def _unblock(self, moves: Moves, stop: Stop) -> Iterator[Moves]:
        """A job has left: the first blocked one takes its place, and so on upstream."""
        pending = [(moves, stop)]
        while pending:
            moves, stop = pending.pop()
            if not stop.senders:
                yield moves
                continue
            lines, line = self.states.lines[stop], moves[stop.line_column]
            waiting = (line > 0) & (moves[stop.jobs_column] < stop.room)
            yield moves.where(~waiting)
            moves = moves.adding(stop.line_column, lines.rest[line] - line)
            for first in np.unique(lines.first[line[waiting]]):
                sender = stop.senders[first]
                for left in _leave(moves.where(waiting & (lines.first[line] == first)), sender):
                    pending += [(entered, sender) for entered in self._enter(left, stop.node)]


def _offers(routing: Array, full: Mask) -> Array:
    """[state, i, j]: how often a job that is offered to i is offered to j, given which queues are full."""
    packed = np.packbits(full, axis=1)
    _, examples, pattern = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    step = routing * full[examples, :, None]
    # I + P + P² + ... by squaring: unlike an inverse, it leaves an impossible path at exactly 0.
    offers = np.eye(len(routing)) + step
    for _ in range(64):
        step = step @ step
        if not step.any():
            break
        offers += offers @ step
    return offers[pattern]


def _leave(moves: Moves, stop: Stop) -> Iterator[Moves]:
    moves = moves.adding(stop.jobs_column, -1).noting(Event(("departure", stop.node)))
    return _begin_service(moves, stop, moves[stop.jobs_column] >= stop.seats)


def _begin_service(moves: Moves, stop: Stop, begins: Mask) -> Iterator[Moves]:
    choices = _positive(stop.phases.start)
    if len(choices) == 1:
        outcomes = [moves.adding(stop.phases.first_column + choices[0][0], begins.astype(np.int64))]
    else:
        begun = moves.where(begins)
        outcomes = [begun.times(share).adding(stop.phases.first_column + k, 1) for k, share in choices]
        outcomes.append(moves.where(~begins))
    return filter(len, outcomes)


def _positive(values: Array) -> list[tuple[int, float]]:
    return [(int(k), float(values[k])) for k in np.flatnonzero(values > 0)]
