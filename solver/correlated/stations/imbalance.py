"""How unevenly a given number of jobs lies over queues whose arrivals join the shortest.

Two groups of exponential queues are solved as one chain of (jobs in the first, jobs in the second), and then
stand as one group. The chain also tells each half how its arrivals depend on its jobs, for the next round.
That is exact for two queues.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.stations.chains import stationary
from queuecraft.solver.correlated.traffic import sums

_ROUNDS = 4


class Member(NamedTuple):
    """The rate at which jobs leave with 0, 1... present, and the arrivals that do not and that do choose."""

    leaving: tuple[float, ...]
    dedicated: float
    choosing: float


@lru_cache(maxsize=4)
def lengths_given_total(members: tuple[Member, ...]) -> Array:
    """[queue, n, x] is the chance that this queue holds x of n jobs."""
    group = _Group(members)
    for _ in range(_ROUNDS if len(members) > 2 else 1):
        group.solve()
    # The halving treats equal queues unequally if their number is no power of two.
    alike = np.array([[first == second for second in members] for first in members])
    return np.tensordot(alike / alike.sum(axis=1, keepdims=True), group.lengths, 1)


class _Group:
    """With n jobs in it, `least[n, x]` is P(every queue holds x or more).

    `choosing[n, x]` is the rate at which arrivals pick it, if its shortest queue holds x.
    """

    def __init__(self, members: tuple[Member, ...]) -> None:
        size, half = len(members[0].leaving), len(members) // 2
        self.dedicated = sum(member.dedicated for member in members)
        self.choosing = np.full((len(members) * (size - 1) + 1, size), sum(m.choosing for m in members))
        self.lengths, self.least = np.eye(size)[None], np.tri(size, size + 1)
        self.leaving = np.array(members[0].leaving)
        self._halves = [_Group(members[:half])] if half else []
        self._halves += (
            [_Group(members[half:])] if half and members[:half] != members[half:] else self._halves
        )

    def solve(self) -> None:
        if not self._halves:
            return
        first, second = self._halves
        for half in dict.fromkeys(self._halves):
            half.solve()
        in_first, in_second = np.indices((len(first.least), len(second.least)))
        total = in_first + in_second
        shortest = -np.diff(first.least)[:, None], -np.diff(second.least)[None]
        # A tie goes by how many queues of each half are that short.
        tied = first.tied(shortest[0][:, 0])[:, None], second.tied(shortest[1][0])
        won = tied[0] / (tied[0] + tied[1])
        to_first = self.choosing[total] * (second.least[:, 1:] + won * shortest[1])
        to_second = self.choosing[total] * (first.least[:, None, 1:] + (1 - won) * shortest[0])
        chances = self._joint_chances(np.array([shortest[0] * to_first, shortest[1] * to_second]).sum(axis=3))
        first.choosing = np.einsum("ab,abx->ax", chances / chances.sum(axis=1)[:, None], to_first) + 1e-9
        second.choosing = np.einsum("ab,abx->bx", chances / chances.sum(axis=0), to_second) + 1e-9
        chances /= sums(total.ravel(), chances.ravel())[total]
        split_first, split_second = (np.zeros((len(self.choosing), size)) for size in chances.shape)
        split_first[total, in_first], split_second[total, in_second] = chances, chances
        self.lengths = np.concatenate([split_first @ first.lengths, split_second @ second.lengths])
        self.leaving = split_first @ first.leaving + split_second @ second.leaving
        both = zip(first.least.T, second.least.T, strict=True)
        self.least = np.array([sums(total.ravel(), (chances * np.outer(*x)).ravel()) for x in both]).T

    def tied(self, shortest: Array) -> Array:
        return np.clip(self.lengths.sum(axis=0) / np.maximum(shortest, 1e-12), 1, len(self.lengths))

    def _joint_chances(self, up: Array) -> Array:
        first, second = self._halves
        state = np.arange(up[0].size).reshape(up[0].shape)
        moves = [
            (state[:-1], state[1:], first.dedicated + up[0, :-1].clip(0)),
            (state[:, :-1], state[:, 1:], second.dedicated + up[1, :, :-1].clip(0)),
            (state[1:], state[:-1], first.leaving[1:, None] + 0 * state[1:]),
            (state[:, 1:], state[:, :-1], second.leaving[1:] + 0 * state[:, 1:]),
        ]
        origins, targets, rates = (np.concatenate([move[k].ravel() for move in moves]) for k in range(3))
        chain = sparse.csr_array((rates, (origins, targets)), shape=(state.size, state.size))
        return stationary(chain).reshape(state.shape)
