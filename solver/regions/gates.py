"""A gate: one limit on a group of classes, and the birth-death chain of the jobs that are inside or wait."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place, Topology, closure
from queuecraft.solver.product_form.rates import normalized

MOST_LOAD = 0.999
"""The line outside is solved at this load at most. An overload is judged once the rates have settled."""
_SHORTEST_STRIDE, _FEW_PLACES = 0.1, 10
_TRUSTED = 1e-11
"""The ratio of two chances below this is mostly rounding."""


class Occupancy(NamedTuple):
    """`present[n]` is P(n jobs inside or waiting), up to the limit or more, and `inside[n]` P(n inside).

    `full` is the chance that a job finds no room, and `waiting` the mean jobs outside. `beyond` of those are
    beyond the gate's own limit.
    """

    present: Array
    inside: Array
    full: float
    waiting: float
    beyond: float


@dataclass(eq=False)
class Gate:
    """What is kept from round to round. Arrays go by the jobs, from 0 to `limit`.

    `rates` are those at which jobs leave, and `room` is the distribution of the places that the other
    gates leave to this one. Only open classes that nothing limits have no `limit`.
    """

    classes: tuple[int, ...]
    limit: int | None
    dropping: frozenset[int]
    rates: Array | None = None
    room: Array = field(init=False)
    demand: Array = field(init=False)
    """The distribution of the jobs that it would hold, were the other gates not there."""
    exits: dict[int, dict[Place | None, float]] = field(default_factory=dict)
    """By class: where its jobs go next."""
    times: dict[int, float] = field(default_factory=dict)
    """By class: the mean time inside and waiting. Under a limit it is relative to that of all classes."""
    lost: float = 0.0
    """The share of the dropping classes' jobs that is lost."""
    crowded_out: float = 0.0
    """The part of that which a plain capacity does not account for."""
    waiting_rate: float = 0.0
    """That of the open jobs which cannot be dropped."""

    memory: float = 1.0
    """About the time for which it remembers its past."""
    _last_step: Array | None = None
    _stride: float = 1.0

    def __post_init__(self) -> None:
        self.room = np.append(np.zeros(self.limit or 0), 1.0)
        self.demand = np.ones(1)

    @property
    def drops_all(self) -> bool:
        return len(self.dropping) == len(self.classes)

    @property
    def _room_from(self) -> Array:
        """[n] is P(room for n or more)."""
        return np.asarray(np.cumsum(self.room[::-1])[::-1] + 1e-300)

    @property
    def refusing(self) -> Array:
        """[n] is the chance that a job which finds n others finds no room."""
        if self.drops_all:  # The n are all inside, so there is room for them.
            return np.asarray((self.room + 1e-300) / self._room_from)
        return np.asarray(np.minimum(np.cumsum(self.room), 1.0))

    def leaving(self) -> Array:
        """[n] is the rate at which jobs leave while n are inside or waiting."""
        assert self.rates is not None
        if self.drops_all:
            return self.rates
        capped = np.cumsum(self.room * self.rates) + (self._room_from - self.room) * self.rates
        return np.asarray(np.maximum(capped, 1e-6 * self.rates))

    def under_poisson(self, waiting: float, dropping: Array) -> Occupancy:
        """For the rates of the jobs that would wait, and by the jobs present of those that would be lost."""
        leaving = self.leaving()[1:]
        self.demand = _birth_death(waiting + dropping[:-1], leaving)
        present = _birth_death(waiting + (dropping * (1 - self.refusing))[:-1], leaving)
        load = min(waiting / leaving[-1], MOST_LOAD)
        present[-1] /= 1 - load
        present /= present.sum()
        return self._occupancy(present, float(present @ self.refusing), present[-1] * load / (1 - load))

    def as_found(self, jobs: Array) -> Occupancy:
        """From the distribution of the jobs at the station that stands for the gate."""
        assert self.limit is not None
        counts = np.arange(max(len(jobs), self.limit + 1))
        jobs, capped = np.pad(jobs, (0, len(counts) - len(jobs))), np.minimum(counts, self.limit)
        self.demand = present = np.asarray(np.bincount(capped, jobs), float)
        # As many jobs find n there as leave n behind.
        found = (jobs * self.leaving()[capped])[1:] + 1e-300
        full = float(found @ self.refusing[capped[:-1]] / found.sum())
        return self._occupancy(present, full, float(jobs @ (counts - capped)))

    def _occupancy(self, present: Array, full: float, beyond: float) -> Occupancy:
        if self.drops_all:
            return Occupancy(present, present, full, 0.0, 0.0)
        more = np.append(np.cumsum(present[:0:-1])[::-1], 0.0)
        self.demand = inside = present * self._room_from + more * self.room
        crowded = max(float((present - inside) @ np.arange(len(present))), 0.0)
        return Occupancy(present, inside, full, crowded + beyond, beyond)

    def admitting(self, inside: Array) -> Array:
        """[n] is the rate at which jobs enter while n are inside, such that those have this distribution."""
        assert self.rates is not None
        return _filled(self.rates[1:] * inside[1:] / (inside[:-1] + 1e-300), inside, np.ones(len(inside) - 1))

    def learn(self, admitting: Array, inside: Array, time_inside: float, is_open: bool) -> None:
        """Marie's rates X(n) = λ(n - 1) P(n - 1) / P(n), scaled so that a job stays `time_inside`.

        Steps that overshoot are shortened by Aitken's rule.
        """
        jobs = np.arange(len(inside))
        rates = _filled(admitting * inside[:-1] / (inside[1:] + 1e-300), inside, jobs[1:].astype(float))
        factor = (inside[1:] + 1e-300) @ jobs[1:] / ((inside[1:] + 1e-300) @ rates * time_inside)
        # Under open arrivals, the factor comes into P(full) once for every free place.
        rates *= factor ** (1 / (1 + is_open * (inside @ jobs[::-1] / _FEW_PLACES) ** 2))
        if self.rates is not None:
            # The whole line outside hangs on the last rate.
            weights = np.append(inside[1:-1], 3 * inside[-1])
            step = np.log(rates / self.rates[1:])
            if self._last_step is not None:
                change = step - self._last_step
                weighed = weights * change
                self._stride *= -float(weighed @ self._last_step / (weighed @ change + 1e-30))
                self._stride = min(max(self._stride, _SHORTEST_STRIDE), 1.0) if self._stride > 0 else 1.0
            rates, self._last_step = self.rates[1:] * np.exp(self._stride * step), step
        self.rates = np.append(0.0, rates)


def _birth_death(births: Array, deaths: Array) -> Array:
    return normalized(np.append(0.0, np.cumsum(np.log(births + 1e-300) - np.log(deaths))))


def _filled(ratios: Array, chances: Array, shape: Array) -> Array:
    """Those between unlikely states follow the others: in `shape` below them, and level above."""
    rarer = np.minimum(chances[:-1], chances[1:])
    known = np.flatnonzero((rarer > _TRUSTED) | (rarer == rarer.max()))
    filled = np.interp(np.arange(len(ratios)), known, np.clip(ratios[known], 1e-100, 1e100))
    return np.asarray(filled * np.minimum(shape / shape[known[0]], 1.0))


def share_room(gates: list[Gate], capacity: int | None) -> None:
    """Each gate has what the others, taken as independent, leave of the region's capacity."""
    for gate in gates if capacity and len(gates) > 1 else ():
        assert capacity is not None
        assert gate.limit is not None
        taken = np.ones(1)
        for other in gates:
            taken = taken if other is gate else np.convolve(taken, other.demand)[: capacity + 1]
        left = np.minimum(capacity - np.arange(len(taken)), gate.limit)
        room = np.bincount(left, taken + 1e-300, gate.limit + 1)
        gate.room = np.asarray(room / room.sum(), float)


def class_groups(topology: Topology, nodes: frozenset[int]) -> list[tuple[int, ...]]:
    """The classes that turn into one another within these nodes."""
    linked: dict[int, set[int]] = defaultdict(set)
    places = [place for place in topology.places if place[0] in nodes]
    for place in places:
        for node, other in topology.successors(place):
            if node in nodes:
                linked[place[1]].add(other)
                linked[other].add(place[1])
    return sorted({tuple(sorted(closure([c], linked.__getitem__))) for _, c in places})


def gates_of(topology: Topology, number: int) -> list[Gate]:
    """One for each group of classes with a limit of its own, and one for the rest."""
    region = topology.regions[number]
    total = region.capacity or math.inf

    def gate(classes: tuple[int, ...], limit: float) -> Gate:
        limit = min(limit, topology.most_in(number, classes))
        dropping = frozenset(c for c in classes if region.drops[c] and topology.can_refuse(number, c))
        return Gate(classes, None if limit == math.inf else int(limit), dropping)

    gates, rest = [], defaultdict[bool, tuple[int, ...]](tuple)
    for group in class_groups(topology, region.nodes):
        own = sum(region.class_capacity[c] or math.inf for c in group)
        if own < min(total, topology.most_in(number, group)):
            gates.append(gate(group, own))
        else:
            rest[min(total, topology.most_in(number, group)) < math.inf] += group
    return gates + [gate(classes, total) for classes in rest.values()]
