"""Every state that a queue's servers can be in, and what moves them, whatever waits in the line."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.model import Batch, Failures
from queuecraft.solver.phase_type.fitting import exit_rates, matrices

Indices = NDArray[np.intp]
ALONE = Batch(1, 1)
_END = -1
_Whole = TypeVar("_Whole", int, Indices)


class Kind(NamedTuple):
    """Jobs with one service law. They are this `share` of their rank, and rank 0 is served first."""

    service: Distribution
    rank: int = 0
    share: float = 1.0


@dataclass(frozen=True)
class Equipment:
    """All laws are of phase type. A job's kind is drawn when it starts, so the line need not remember it.

    A server remembers its batch as one of `sizes`, if those are given, and rounds at random between them.
    With `seated`, the servers keep their places in the list, of which a job takes the first that is free.
    """

    speeds: tuple[float, ...]
    kinds: tuple[Kind, ...]
    setup: Distribution | None = None
    failures: Failures | None = None
    batch: Batch = ALONE
    sizes: tuple[int, ...] = ()
    preemptive: bool = False
    seated: bool = False

    @property
    def ranks(self) -> int:
        return 1 + max(kind.rank for kind in self.kinds)

    @property
    def keeps_order(self) -> bool:
        """Whether it matters which job of a rank is interrupted."""
        phases = sum(kind.service.phase_count or 1 for kind in self.kinds if kind.rank)
        differ = self.failures or len(set(self.speeds)) > 1 or phases >= self.ranks
        return self.preemptive and len(self.speeds) > 1 and bool(differ)

    def counts(self) -> tuple[int, int]:
        """About how many states the servers have while none is free, and in all, without listing them."""
        up, down = (
            (self.failures.up.phase_count or 1, self.failures.down.phase_count or 1)
            if self.failures
            else (1, 0)
        )
        setting = self.setup.phase_count or 1 if self.setup else 0
        phases = [kind.service.phase_count or 1 for kind in self.kinds]
        sizes = len(self.sizes) or self.batch.max - self.batch.min + 1
        taken = sum(count + setting for count in phases) * sizes * (up + down)
        last = len(self.kinds) if self.setup else 1
        taken += last * down if self.failures and self.failures.clock == "always" else 0
        alike = [1] * len(self.speeds) if self.seated else Counter(self.speeds).values()
        full, whole = (
            math.prod(math.comb(n + each - 1, n) for n in alike) for each in (taken, taken + last * up)
        )
        if self.preemptive:
            servers, ways = len(self.speeds), 1
            for rank in range(1, self.ranks):
                own = sum(count for count, kind in zip(phases, self.kinds, strict=True) if kind.rank == rank)
                ways *= sum(own**waiting for waiting in range(servers + 1))
            ways *= math.factorial(min(servers, 20)) if self.keeps_order else 1
            full, whole = full * ways // 2, whole * ways // 2
        return full, whole


class Server(NamedTuple):
    """`health` is the phase of its time to failure, or of its repair. An idle one keeps its last `kind`.

    `later` counts the jobs of its rank that started before its own and are still in service.
    """

    seat: int
    jobs: int = 0
    kind: int = 0
    is_setting: bool = False
    phase: int = 0
    is_down: bool = False
    health: int = 0
    later: int = 0

    @property
    def is_free(self) -> bool:
        return not self.jobs and not self.is_down


class State(NamedTuple):
    """How many servers are in each state, and the kind and phase of each interrupted job, the next first."""

    servers: tuple[tuple[Server, int], ...]
    interrupted: tuple[tuple[int, int], ...] = ()

    def swapped(self, old: Server, new: Server) -> "State":
        counts = dict(self.servers)
        counts[old] -= 1
        counts[new] = counts.get(new, 0) + 1
        return State(tuple(sorted(item for item in counts.items() if item[1])), self.interrupted)


class Table(NamedTuple):
    """Moves of the servers, sorted by `key`. A `weight` is a rate or a probability."""

    key: Indices
    target: Indices
    weight: Array
    jobs: Indices
    is_service: NDArray[np.bool_]

    @classmethod
    def of(cls, rows: Iterable[tuple[int, int, float, int, bool]]) -> "Table":
        key, target, weight, jobs, is_service = np.array(sorted(rows), float).reshape(-1, 5).T
        return cls(key.astype(np.intp), target.astype(np.intp), weight, jobs.astype(np.intp), is_service > 0)

    def entries(self, keys: Indices) -> tuple[Indices, Indices]:
        """For every move of each of the keys: which of the keys it is, and its row here."""
        first, end = np.searchsorted(self.key, keys), np.searchsorted(self.key, keys, "right")
        which = np.repeat(np.arange(len(keys)), end - first)
        return which, np.arange(len(which)) + (end - np.cumsum(end - first))[which]


@cache
def _starts(law: Distribution) -> list[tuple[int, float]]:
    return [(phase, chance) for phase, chance in enumerate(matrices(law)[0].tolist()) if chance > 0]


@cache
def _steps(law: Distribution) -> list[list[tuple[int, float]]]:
    """From each phase: the next one or the end, with its rate."""
    generator = matrices(law)[1]
    return [
        [(to, rate) for to, rate in [*enumerate(row), (_END, end)] if rate > 0]
        for row, end in zip(generator.tolist(), exit_rates(generator).tolist(), strict=True)
    ]


class Servers:
    """State 0 is idle. `timed` has the moves that take time, by state, with the jobs that they finish.

    `starts` has those that take none, by `start_key`, with the jobs that they take from the line.
    """

    def __init__(self, equipment: Equipment) -> None:
        self.equipment = equipment
        order = sorted(equipment.speeds, reverse=True)
        self._speeds = order if equipment.seated else sorted(set(order), reverse=True)
        seats = range(len(order)) if equipment.seated else map(self._speeds.index, order)
        health = _starts(equipment.failures.up)[0][0] if equipment.failures else 0
        self.states = [State(tuple(sorted(Counter(Server(seat, health=health) for seat in seats).items())))]
        self._numbers = {self.states[0]: 0}
        self._keeps_order, self._ranks, batch = equipment.keeps_order, equipment.ranks, equipment.batch
        lines = [(rank, size) for rank in range(self._ranks) for size in range(batch.min, batch.max + 1)]
        timed, starts = [], []
        for number, state in enumerate(self.states):
            timed += [(number, self._number(move[0]), *move[1:]) for move in self._timed(state)]
            if equipment.preemptive or any(server.is_free for server, _ in state.servers):
                starts += [
                    (self._key(number, rank, size), self._number(to), chance, taken, False)
                    for rank, size in [*lines, (self._ranks, 0)]
                    for to, chance, taken in self._started(state, rank, size)
                ]
        self.timed, self.starts = Table.of(timed), Table.of(starts)

    def start_key(self, states: Indices, waiting: Indices) -> Indices:
        """`waiting` has a row of the jobs in the line, by rank, for each of the states."""
        size, batch = waiting.sum(axis=-1), self.equipment.batch
        is_ready = size >= batch.min
        rank = np.where(is_ready, (waiting > 0).argmax(axis=-1), self._ranks)
        return np.asarray(self._key(states, rank, np.minimum(size, batch.max) * is_ready))

    def _key(self, state: _Whole, rank: _Whole, size: _Whole) -> _Whole:
        return (state * (self._ranks + 1) + rank) * (self.equipment.batch.max + 1) + size

    @cached_property
    def by_kind(self) -> dict[str, Array]:
        """By state and the kind that leads: `jobs` at servers, servers `held` by them, and those `working`.

        And the jobs that are `interrupted`.
        """
        tables = np.zeros((4, len(self.states), len(self.equipment.kinds)))
        for number, state in enumerate(self.states):
            for server, count in state.servers:
                if server.jobs:
                    tables[:3, number, server.kind] += (
                        count * server.jobs,
                        count,
                        count * (not server.is_down),
                    )
            for kind, _ in state.interrupted:
                tables[3, number, kind] += 1
        return dict(zip(("jobs", "held", "working", "interrupted"), tables, strict=True))

    @cached_property
    def down(self) -> Array:
        return np.array(
            [sum(n for server, n in state.servers if server.is_down) for state in self.states], float
        )

    @cached_property
    def has_free(self) -> NDArray[np.bool_]:
        return np.array([any(server.is_free for server, _ in state.servers) for state in self.states])

    def _number(self, state: State) -> int:
        if state not in self._numbers:
            self._numbers[state] = len(self.states)
            self.states.append(state)
        return self._numbers[state]

    def _timed(self, state: State) -> Iterator[tuple[State, float, int, bool]]:
        equipment, failures = self.equipment, self.equipment.failures
        for server, count in state.servers:
            if failures and (server.jobs or failures.clock == "always"):
                now, then = (failures.down, failures.up) if server.is_down else (failures.up, failures.down)
                for to, rate in _steps(now)[server.health]:
                    for health, chance in _starts(then) if to == _END else [(to, 1.0)]:
                        new = server._replace(health=health, is_down=server.is_down != (to == _END))
                        yield state.swapped(server, new), count * rate * chance, 0, False
            if not server.jobs or server.is_down:
                continue
            service = equipment.kinds[server.kind].service
            if server.is_setting and equipment.setup:
                for to, rate in _steps(equipment.setup)[server.phase]:
                    for phase, chance in _starts(service) if to == _END else [(to, 1.0)]:
                        new = server._replace(phase=phase, is_setting=to != _END)
                        yield state.swapped(server, new), count * rate * chance, 0, False
                continue
            for to, rate in _steps(service)[server.phase]:
                after = (
                    self._freed(state, server)
                    if to == _END
                    else state.swapped(server, server._replace(phase=to))
                )
                yield after, count * rate * self._speeds[server.seat], server.jobs * (to == _END), True

    def _freed(self, state: State, server: Server) -> State:
        kind = server.kind if self.equipment.setup else 0
        state = state.swapped(server, server._replace(jobs=0, kind=kind, phase=0, later=0))
        for other, _ in state.servers if self._keeps_order else ():
            if other.later > server.later and self._rank(other) == self._rank(server):
                state = state.swapped(other, other._replace(later=other.later - 1))
        return state

    def _rank(self, server: Server) -> int:
        return self.equipment.kinds[server.kind].rank

    def _started(self, state: State, rank: int, size: int) -> Iterator[tuple[State, float, int]]:
        """What happens at once if the first in the line is of this rank, and `size` jobs would start."""
        kinds = self.equipment.kinds
        if state.interrupted and kinds[state.interrupted[0][0]].rank <= rank:
            (kind, phase), *rest = state.interrupted
            for after, chance in self._seated(State(state.servers, tuple(rest)), kind, [(phase, 1.0)], 1):
                yield after, chance, 0
            return
        for kind, (service, own_rank, share) in enumerate(kinds):
            for jobs, rounded in self._remembered(size) if own_rank == rank and share else ():
                for after, chance in self._seated(state, kind, _starts(service), jobs):
                    yield after, chance * share * rounded, size

    def _remembered(self, size: int) -> list[tuple[int, float]]:
        sizes = self.equipment.sizes
        if not sizes or size in sizes:
            return [(size, 1.0)]
        low, high = max(s for s in sizes if s < size), min(s for s in sizes if s > size)
        return [(low, (high - size) / (high - low)), (high, (size - low) / (high - low))]

    def _seated(
        self, state: State, kind: int, phases: list[tuple[int, float]], jobs: int
    ) -> Iterator[tuple[State, float]]:
        equipment, rank = self.equipment, self.equipment.kinds[kind].rank
        setup = equipment.setup

        def preference(server: Server) -> tuple[float, bool, int]:
            return -self._speeds[server.seat], bool(setup) and server.kind != kind, server.seat

        if free := [(server, count) for server, count in state.servers if server.is_free]:
            best = min(preference(server) for server, _ in free)
            chosen = [(server, count) for server, count in free if preference(server) == best]
        else:
            busy = [server for server, _ in state.servers if server.jobs and equipment.preemptive]
            victim = max(busy, key=lambda server: (self._rank(server), server.later), default=None)
            if victim is None or self._rank(victim) <= rank:
                return
            interrupted = [(victim.kind, victim.phase), *state.interrupted]
            interrupted.sort(key=lambda job: equipment.kinds[job[0]].rank)
            state, chosen = State(state.servers, tuple(interrupted)), [(victim, 1)]
        later = (
            sum(n for s, n in state.servers if s.jobs and self._rank(s) == rank)
            if self._keeps_order and rank
            else 0
        )
        total = sum(count for _, count in chosen)
        for server, count in chosen:
            is_setting = setup is not None and server.kind != kind
            for phase, chance in _starts(setup) if is_setting else phases:
                new = server._replace(jobs=jobs, kind=kind, is_setting=is_setting, phase=phase, later=later)
                yield state.swapped(server, new), chance * count / total
