"""The states of a queue, each of its servers and of its line, and the moves between them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.solver.markov.structure import Mask, reachable
from queuecraft.solver.station_chain.servers import Indices, Servers


class Entrance(NamedTuple):
    """Jobs of one rank that come in groups. `sizes[k]` is the probability of k together."""

    rank: int
    sizes: Array


class Moves(NamedTuple):
    """`jobs` leave in a move, as served or as lost. Of those that arrive, some start `at_once`."""

    origin: Indices
    target: Indices
    weight: Array
    jobs: Indices
    at_once: Indices
    queued: Indices

    @classmethod
    def of(cls, origin: Indices, target: Indices, weight: Array, jobs: Indices | int = 0) -> "Moves":
        none = np.zeros_like(origin)
        return cls(origin, target, weight, none + jobs, none, none)

    def times(self, by_state: Array) -> "Moves":
        return self._replace(weight=self.weight * by_state[self.origin])

    def where(self, kept: Mask) -> "Moves":
        return Moves._make(column[kept] for column in self)

    def renumbered(self, numbers: Indices) -> "Moves":
        kept = self.where(numbers[self.origin] >= 0)
        return kept._replace(origin=numbers[kept.origin], target=numbers[kept.target])


def joined(parts: Sequence[Moves]) -> Moves:
    return Moves(*map(np.concatenate, zip(*parts, strict=True)))


class Chain:
    """The states that can be reached from the empty one, which is state 0, by rising number of jobs.

    A state is one of the `servers`, `at_servers`, and the jobs `waiting` by rank for their first start. It
    holds at most `most_jobs`, and at most `longest` by rank in its line. Where the chain is only cut off, a
    group that does not fit is ignored as a whole, so that a count that is always even stays so.

    The weights of `serving`, and of `pausing` for setups, failures and repairs, are rates. Those of
    `arriving`, by entrance, and of `abandoning`, by rank, are probabilities given the event.
    """

    def __init__(
        self,
        servers: Servers,
        entrances: Sequence[Entrance],
        longest: Sequence[int],
        most_jobs: float = math.inf,
        loses: bool = False,
    ) -> None:
        self.servers, self.entrances = servers, entrances
        self._most_jobs, self._loses, self._longest = most_jobs, loses, np.array(longest)
        present = (servers.by_kind["jobs"] + servers.by_kind["interrupted"]).sum(axis=1).astype(np.intp)
        lines = np.indices(self._longest + 1).reshape(len(longest), -1).T
        lines = lines[lines.sum(axis=1) <= most_jobs]
        # Rounding a batch up can pass the limit.
        room = most_jobs + bool(servers.equipment.sizes) * present[:, None]
        fits = present[:, None] + lines.sum(axis=1) <= room
        is_stable = ~np.isin(servers.start_key(np.arange(len(present))[:, None], lines), servers.starts.key)
        self.at_servers, line = np.nonzero(fits & is_stable)
        self.waiting = lines[line]
        self.jobs = present[self.at_servers] + self.waiting.sum(axis=1)
        self._codes = self._code(self.at_servers, self.waiting)
        self.serving, self.pausing = self._working(True), self._working(False)
        self.arriving = [self._arriving(entrance) for entrance in entrances]
        self.abandoning = [self._abandoning(rank) for rank in range(len(longest))]
        self._keep_reachable()

    def __len__(self) -> int:
        return len(self.jobs)

    def _code(self, at_servers: Indices, waiting: Indices) -> Indices:
        shape = len(self.servers.states), *(self._longest + 1)
        return np.asarray(np.ravel_multi_index((at_servers, *waiting.T), shape))

    def _settled(self, at_servers: Indices, waiting: Indices) -> tuple[Indices, Indices, Array]:
        """Starts every job that can start. For each outcome: its case, its state and its probability."""
        starts, case, chance = self.servers.starts, np.arange(len(at_servers)), np.ones(len(at_servers))
        done: list[tuple[Indices, Indices, Array]] = []
        while len(case) or not done:
            which, rows = starts.entries(self.servers.start_key(at_servers, waiting))
            stays = np.bincount(which, minlength=len(case)) == 0
            states = np.searchsorted(self._codes, self._code(at_servers[stays], waiting[stays]))
            done.append((case[stays], states, chance[stays]))
            # A batch takes the jobs in the order of their ranks.
            through = np.maximum(np.cumsum(waiting[which], axis=1) - starts.jobs[rows, None], 0)
            case, at_servers, chance = case[which], starts.target[rows], chance[which] * starts.weight[rows]
            waiting = np.diff(through, axis=1, prepend=0)
            if len(done) > 1:  # Many starts in a row reach the same state in many ways.
                ways = np.column_stack([case, at_servers, waiting])
                ways, same = np.unique(ways, axis=0, return_inverse=True)
                case, at_servers, waiting = ways[:, 0], ways[:, 1], ways[:, 2:]
                chance = np.bincount(same.ravel(), chance, len(ways)).astype(float)
        cases, states, chances = map(np.concatenate, zip(*done, strict=True))
        return cases, states, chances

    def _working(self, is_service: bool) -> Moves:
        timed = self.servers.timed
        origin, rows = timed.entries(self.at_servers)
        kept = timed.is_service[rows] == is_service
        origin, rows = origin[kept], rows[kept]
        case, target, chance = self._settled(timed.target[rows], self.waiting[origin])
        return Moves.of(origin[case], target, chance * timed.weight[rows[case]], timed.jobs[rows[case]])

    def _arriving(self, entrance: Entrance) -> Moves:
        """A group joins the line as far as there is room, and only then do the free servers start."""
        rank, sizes = entrance
        origin, size = (grid.ravel() for grid in np.meshgrid(np.arange(len(self)), np.flatnonzero(sizes)))
        room = np.maximum(self._most_jobs - self.jobs[origin], 0)
        admitted = (np.minimum(size, room) if self._loses else size * (size <= room)).astype(np.intp)
        lost = (size - admitted) * self._loses
        admitted *= self.waiting[origin, rank] + admitted <= self._longest[rank]
        waiting = self.waiting[origin]
        waiting[:, rank] += admitted
        case, target, chance = self._settled(self.at_servers[origin], waiting)
        queued = np.minimum(admitted[case], self.waiting[target, rank])
        return Moves(
            origin[case], target, chance * sizes[size[case]], lost[case], admitted[case] - queued, queued
        )

    def _abandoning(self, rank: int) -> Moves:
        origin = np.flatnonzero(self.waiting[:, rank])
        waiting = self.waiting[origin]
        waiting[:, rank] -= 1
        case, target, chance = self._settled(self.at_servers[origin], waiting)
        return Moves.of(origin[case], target, chance)

    def _keep_reachable(self) -> None:
        every = joined([self.serving, self.pausing, *self.arriving, *self.abandoning])
        links = sparse.csr_array((every.weight, (every.origin, every.target)), shape=(len(self), len(self)))
        kept = np.flatnonzero(reachable(links, [0]))
        kept = kept[np.argsort(self.jobs[kept], kind="stable")]
        numbers = np.full(len(self), -1)
        numbers[kept] = np.arange(len(kept))
        self.at_servers, self.waiting, self.jobs = self.at_servers[kept], self.waiting[kept], self.jobs[kept]
        self.serving, self.pausing = self.serving.renumbered(numbers), self.pausing.renumbered(numbers)
        self.arriving = [moves.renumbered(numbers) for moves in self.arriving]
        self.abandoning = [moves.renumbered(numbers) for moves in self.abandoning]
