"""Stations that block one another, as overlapping chains of two (after Brandwajn and Jow 1988).

Each route that can block has a chain of the states of its two ends. What else happens to either end enters
as a rate given that end's state, which the neighbouring chains supply. A `Hinge` gives it for both ends.
"""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated import kernels
from queuecraft.solver.correlated.stations.machine import DEPARTURES, Machine, Move, numbered
from queuecraft.solver.correlated.traffic import Numbers, Rows, sums

_SWEEPS = 10
_LONG = 12


class Pair:
    """A state is (that of `sender`, that of `target`, the sender's jobs that the target has blocked).

    The first two are `first` and `second`. It gives its neighbours the chance that the target is `full`, the
    rate of `releasing` a blocked job, and the rate of `arriving`; by its own states, those are `is_full`,
    `freeing` and `passing`. `share` of the sender's jobs take the route. In a closed network each job at the
    target lowers the logarithm of the sender's arrival rate by `crowding`.
    """

    first: Rows
    second: Rows
    is_full: Numbers
    _is_next: Array

    def __init__(self, sender: Machine, target: Machine, blocks: bool) -> None:
        self.sender, self.target, self.blocks, self.share, self.crowding = sender, target, blocks, 1.0, 0.0
        sender.outputs.append(self)
        target.inputs.append(self)
        self.full, self.releasing = np.full((2, len(sender.level)), 0.1)
        self.arriving, self.chances = np.zeros(len(target.level)), np.zeros(0)
        self.behind: Hinge | None = None
        self.ahead: Hinge | None = None

    def start(self) -> None:
        """Lists the transitions, once all pairs are known. Each has a slot in the table of `relax`."""
        if len(self.chances):
            return
        sender, target = self.sender, self.target
        own, number = self._states()
        first, second, full = self.first, self.second, self.is_full
        ours, theirs, ones = sender.after[:, first], target.after[:, second], np.ones(len(first))
        routed = len(Move)
        held = (
            (ours[Move.BLOCK], theirs[Move.ARRIVE], own + 1)
            if self.blocks
            else (ours[Move.RESTART], second, own)
        )
        moves = [((ours[move], second, own), int(move), ones) for move in Move]
        moves += [
            ((ours[Move.LEAVE], theirs[Move.ARRIVE], own), routed, 1.0 * ~full),
            (held, routed, 1.0 * full),
        ]
        for move in Move:
            row, frees = routed + 1 + move, self._is_next * (move >= Move.LEAVE)
            moves.append(((first, theirs[move], own), row, 1 - frees))
            moves += [((ours[Move.RELEASE], theirs[move], own - 1), row, frees)] * (move >= Move.LEAVE)
        ends = np.concatenate([number[end] for end, _, _ in moves])
        origins = np.tile(np.arange(len(first)), len(moves))
        slots = np.repeat([row for _, row, _ in moves], len(first)) * len(first) + origins
        weights, possible = (
            np.concatenate([weight for _, _, weight in moves]),
            sender.can_move(self)[:, first],
        )
        possible = np.vstack([possible, possible[Move.LEAVE], target.can_move(self)[:, second]]).ravel()
        kept = np.flatnonzero((ends >= 0) & (weights > 0) & (ends != origins) & (possible[slots] > 0))
        kept = kept[np.argsort(ends[kept], kind="stable")]
        self.origins, self.ends = origins[kept], ends[kept]
        self._slots, self._weights = slots[kept], weights[kept]
        self._starts = np.searchsorted(self.ends, np.arange(len(first) + 1))
        self.chances = sender.chances[first] * target.chances[second]
        self.releasing *= 5 * target.speed
        self.freeing, self.passing = target.speed * self._is_next, sender.finishing[first] * ~full

    def _states(self) -> tuple[Rows, Rows]:
        sender, target = self.sender, self.target
        most = min(sender.servers, sender.room) * self.blocks
        first, second, own = grid = np.indices((len(sender.level), len(target.level), most + 1))
        queued = np.maximum(target.level - target.room, 0)[second]
        elsewhere = sender.servers * any(link.blocks for link in sender.outputs if link is not self)
        valid = (own <= sender.blocked[first]) & (sender.blocked[first] <= own + elsewhere)
        valid &= (own <= queued) & (queued <= own + target.held - most)
        self.first, self.second, own = grid[:, valid]
        self.is_full = target.level[self.second] >= target.room
        self._is_next = own / np.maximum(queued[valid], 1)
        return own, numbered(valid)

    def flows(self) -> Array:
        """Of probability, from `origins` to `ends`."""
        return np.asarray(self._weights * self._table[self._slots] * self.chances[self.origins])

    def relax(self) -> None:
        sender, target = self.sender, self.target
        first, second, chances = self.first, self.second, self.chances
        ours = sender.rates(self, first, arriving=self.behind.arriving() if self.behind else None)
        theirs = target.rates(self, second, holding=self.ahead.holding() if self.ahead else None)
        if self.crowding:
            thinning = np.exp(-self.crowding * target.jobs)[second]
            thinning *= (sums(first, chances) / sums(first, chances * thinning))[first]
            ours[[Move.TICK, Move.ARRIVE]] *= thinning
        routed = sender.finishing[first] * self.share
        self._table = np.vstack([ours, routed, theirs]).ravel() / target.speed
        kernels.gauss_seidel(
            chances, self._starts, self.origins, self._slots, self._weights, self._table, _SWEEPS
        )
        self._share_chances()
        self.freeing = theirs[DEPARTURES].sum(axis=0) * self._is_next
        self.passing = routed * (self.blocks | ~self.is_full)
        self.full = sums(first, chances * self.is_full) / sender.chances
        self.releasing = sums(first, chances * self.freeing) / sender.chances
        self.arriving = sums(second, chances * self.passing) / target.chances
        for machine, states in ((target, second), (sender, first)):
            if machine.room > _LONG:
                chances *= np.sqrt(machine.rebalancing())[states]  # The whole step can circle for ever.
                self._share_chances()

    def _share_chances(self) -> None:
        np.maximum(self.chances / self.chances.sum(), 1e-150, out=self.chances)
        self.sender.chances = sums(self.first, self.chances)
        self.target.chances = sums(self.second, self.chances)


class Hinge:
    """Where one pair ends and the next begins. The two alone take its two sides as independent, given it.

    The states of the stations on either side fall into groups, `left` and `right`. By (left group, own state,
    right group), `ties` is how much likelier the three are together than that.
    """

    def __init__(self, before: Pair, after: Pair, left: Rows, right: Rows) -> None:
        self.before, self.after, self.machine = before, after, before.target
        self.ties = np.ones((left.max() + 1, len(self.machine.level), right.max() + 1))
        _, states, rights = self.ties.shape
        self.left_cells = left[before.first] * states + before.second
        self.right_cells = after.first * rights + right[after.second]
        before.ahead = after.behind = self

    def on_left(self, values: Numbers | float = 1.0) -> Array:
        """By (left group, own state): the chances of the pair before, times its `values`."""
        shape = self.ties.shape[:2]
        return sums(self.left_cells, self.before.chances * values, shape[0] * shape[1]).reshape(shape)

    def on_right(self, values: Numbers | float = 1.0) -> Array:
        shape = self.ties.shape[1:]
        return sums(self.right_cells, self.after.chances * values, shape[0] * shape[1]).reshape(shape)

    def arriving(self) -> Array:
        """By the states of the pair after."""
        whole, passing = (
            np.einsum("us,usv->sv", self.on_left(v), self.ties) for v in (1, self.before.passing)
        )
        return np.asarray((passing / (whole + 1e-300)).ravel()[self.right_cells])

    def holding(self) -> Array:
        """By those of the pair before: the chance that the next station is full, and its releasing."""
        whole, *parts = (
            np.einsum("sv,usv->us", self.on_right(values), self.ties).ravel()
            for values in (1, self.after.is_full, self.after.freeing)
        )
        return np.asarray((np.array(parts) / (whole + 1e-300))[:, self.left_cells])
