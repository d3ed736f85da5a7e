"""Stations that block one another, as overlapping chains of two (after Brandwajn and Jow 1988).

Each route that can block has a chain of the states of its two ends. What else happens to either end enters
as a rate given that end's state, which the neighbouring chains supply.
"""

from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated import kernels
from queuecraft.solver.correlated.stations.machine import DEPARTURES, Machine, Move, numbered
from queuecraft.solver.correlated.traffic import Numbers, Rows, sums
from queuecraft.solver.decomposition.fixed_point import iterate

_SWEEPS, _MOST_PASSES = 10, 300
_LONG = 12
_FLOOR = 1e-6


class Pair:
    """A state is (that of `sender`, that of `target`, the sender's jobs that the target has blocked).

    It gives its neighbours the chance that the target is `full`, the rate of `releasing` a blocked job, and
    the rate of `arriving`. `share` of the sender's jobs take the route. In a closed network each job at the
    target lowers the logarithm of the sender's arrival rate by `crowding`.
    """

    def __init__(self, sender: Machine, target: Machine, blocks: bool) -> None:
        self.sender, self.target, self.blocks, self.share, self.crowding = sender, target, blocks, 1.0, 0.0
        sender.outputs.append(self)
        target.inputs.append(self)
        self.full, self.releasing = np.full((2, len(sender.level)), 0.1)
        self._is_thinned = False
        self._is_full: Numbers
        self._is_next: Array
        self.arriving, self._chances = np.zeros(len(target.level)), np.zeros(0)

    def start(self) -> None:
        """Lists the transitions, once all pairs are known. Each has a slot in the table of `relax`."""
        if len(self._chances):
            return
        sender, target = self.sender, self.target
        first, second, own, number = self._states()
        ours, theirs, full = sender.after[:, first], target.after[:, second], self._is_full
        size, ones = len(sender.level), np.ones(len(first))
        routed, behind = len(Move) * size + first, (len(Move) + 1) * size
        held = (
            (ours[Move.BLOCK], theirs[Move.ARRIVE], own + 1)
            if self.blocks
            else (ours[Move.RESTART], second, own)
        )
        moves = [((ours[move], second, own), move * size + first, ones) for move in Move]
        moves += [
            ((ours[Move.LEAVE], theirs[Move.ARRIVE], own), routed, 1.0 * ~full),
            (held, routed, 1.0 * full),
        ]
        for move in Move:
            slots, frees = behind + move * len(target.level) + second, self._is_next * (move >= Move.LEAVE)
            moves.append(((first, theirs[move], own), slots, 1 - frees))
            moves += [((ours[Move.RELEASE], theirs[move], own - 1), slots, frees)] * (move >= Move.LEAVE)
        ends = np.concatenate([number[end] for end, _, _ in moves])
        slots, weights = (
            np.concatenate([move[1] for move in moves]),
            np.concatenate([move[2] for move in moves]),
        )
        origins, possible = np.tile(np.arange(len(first)), len(moves)), sender.can_move(self)
        possible = np.concatenate([possible.ravel(), possible[Move.LEAVE], target.can_move(self).ravel()])
        kept = np.flatnonzero((ends >= 0) & (weights > 0) & (ends != origins) & (possible[slots] > 0))
        kept = kept[np.argsort(ends[kept], kind="stable")]
        self._starts = np.searchsorted(ends[kept], np.arange(len(first) + 1))
        self._origins, self._slots, self._weights = origins[kept], slots[kept], weights[kept]
        self._arrivals = np.flatnonzero(np.isin(self._slots // size, [Move.TICK, Move.ARRIVE]))
        self._chances = sender.chances[first] * target.chances[second]
        self.releasing *= 5 * target.speed

    def _states(self) -> tuple[Rows, Rows, Rows, Rows]:
        sender, target = self.sender, self.target
        most = min(sender.servers, sender.room) * self.blocks
        first, second, own = grid = np.indices((len(sender.level), len(target.level), most + 1))
        queued = np.maximum(target.level - target.room, 0)[second]
        elsewhere = sender.servers * any(link.blocks for link in sender.outputs if link is not self)
        valid = (own <= sender.blocked[first]) & (sender.blocked[first] <= own + elsewhere)
        valid &= (own <= queued) & (queued <= own + target.held - most)
        self._first, self._second, own = grid[:, valid]
        self._is_full = target.level[self._second] >= target.room
        self._is_next = own / np.maximum(queued[valid], 1)
        return self._first, self._second, own, numbered(valid)

    def relax(self) -> None:
        sender, target = self.sender, self.target
        first, second, chances = self._first, self._second, self._chances
        if self.crowding or self._is_thinned:
            self._is_thinned = bool(self.crowding)
            thinning = np.exp(-self.crowding * target.jobs)[second]
            thinning *= (sums(first, chances) / sums(first, chances * thinning))[first]
            self._weights[self._arrivals] = thinning[self._origins[self._arrivals]]
        routed, behind = sender.finishing * self.share, target.rates(self)
        table = np.concatenate([sender.rates(self).ravel(), routed, behind.ravel()]) / target.speed
        kernels.gauss_seidel(chances, self._starts, self._origins, self._slots, self._weights, table, _SWEEPS)
        self._share_chances()
        freeing = behind[DEPARTURES].sum(axis=0)[second] * self._is_next
        self.full = sums(first, chances * self._is_full) / sender.chances
        self.releasing = sums(first, chances * freeing) / sender.chances
        self.arriving = sums(second, chances * routed[first]) / target.chances
        self.arriving *= self.blocks | (target.level < target.room)
        for machine, states in ((target, second), (sender, first)):
            if machine.room > _LONG:
                chances *= machine.rebalancing()[states]
                self._share_chances()

    def _share_chances(self) -> None:
        np.maximum(self._chances / self._chances.sum(), 1e-150, out=self._chances)
        self.sender.chances = sums(self._first, self._chances)
        self.target.chances = sums(self._second, self._chances)


def relax(pairs: Sequence[Pair], tolerance: float) -> bool:
    """Goes down and up the `pairs`, which follow the flow, until they agree. Whether that happened."""

    def state() -> Array:
        """What the way up hands to the next way down."""
        tables = [table for pair in pairs for table in (pair.full, pair.releasing / pair.target.speed)]
        means = [pair.target.chances @ pair.target.level for pair in pairs]
        return np.log(np.concatenate([*tables, means]) + _FLOOR)

    def sweep(point: Array) -> Array:
        tables = np.split(np.maximum(np.exp(point) - _FLOOR, 0.0), ends)
        for pair, full, releasing in zip(pairs, tables[::2], tables[1::2], strict=False):
            pair.full, pair.releasing = np.minimum(full, 1.0), releasing * pair.target.speed
        for pair in (*pairs, *pairs[-2::-1]):
            pair.relax()
        weights = [
            pair.sender.chances * table for pair in pairs for table in (pair.full, pair.sender.blocked)
        ]
        importance[: ends[-1]] = np.sqrt(np.concatenate(weights))
        return state()

    ends = np.repeat([len(pair.full) for pair in pairs], 2).cumsum()
    importance = np.ones(ends[-1] + len(pairs))
    for pair in pairs:
        pair.start()
    return iterate(sweep, state(), tolerance, _MOST_PASSES, importance).converged
