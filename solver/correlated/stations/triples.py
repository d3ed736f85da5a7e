"""Three stations in a row as one chain, in which the outer two are followed coarsely.

Pairs forget a burst, or a jam, once it is two stations away. This chain tells them of it.
"""

from typing import Self

import numpy as np
from scipy import sparse

from queuecraft.solver.correlated import kernels
from queuecraft.solver.correlated.stations.machine import Machine
from queuecraft.solver.correlated.stations.pairs import Hinge, Pair
from queuecraft.solver.correlated.traffic import Numbers, Rows, sums

_SWEEPS, _PHASES, _EXACT_JOBS = 16, 3, 5
_MOST_STATES = 150_000


def _groups(machine: Machine, distance: Rows, marks: Numbers | int) -> Rows:
    """Jobs count one by one near where they matter to the neighbour, and by doublings beyond."""
    near = machine.servers + _EXACT_JOBS
    steps = np.where(
        distance < near, distance, near + np.log2(np.maximum(distance - near, 0) + 1).astype(int)
    )
    phases = machine.phase * _PHASES // (machine.phase.max() + 1)
    return np.asarray(np.unique((steps * _PHASES + phases) * 2 + marks, return_inverse=True)[1])


class Triple(Hinge):
    """The pair before gives the moves of the left station and the arrivals, and the pair after the rest.

    The left station's groups leave out its blocked jobs, so that releasing one changes none of them.
    """

    @classmethod
    def of(cls, before: Pair, after: Pair) -> Self | None:
        """None where it is too large. Such buffers are long, and keep their two sides well apart."""
        first, last = before.sender, after.target
        left = _groups(first, first.level - first.blocked, 0)
        right = _groups(last, last.room + last.held - last.level, last.blocked > 0)
        size = (left.max() + 1) * len(before.target.level) * (right.max() + 1)
        return cls(before, after, left, right) if size <= _MOST_STATES else None

    def __init__(self, before: Pair, after: Pair, left: Rows, right: Rows) -> None:
        super().__init__(before, after, left, right)
        level = self.machine.level
        lefts, states, rights = self.ties.shape
        was, now = before.second[before.origins], before.second[before.ends]
        self._left = _Grouped(
            before, self.left_cells, (level[now] > level[was]) | (now == was), lefts * states
        )
        was, now = after.first[after.origins], after.first[after.ends]
        self._right = _Grouped(after, self.right_cells, level[now] <= level[was], states * rights)
        self._right.slots.data += self._left.slots.nnz
        chances = (self.on_left()[:, :, None] * self.on_right() / self.machine.chances[:, None]).ravel()
        self._valid = np.flatnonzero((self.on_left() > 0)[:, :, None] & (self.on_right() > 0))
        slots = sparse.kron(self._left.slots, sparse.eye_array(rights), "csr")
        slots += sparse.kron(sparse.eye_array(lefts), self._right.slots, "csr")
        slots = slots[self._valid][:, self._valid]
        self._starts, self._origins, self._slots = (
            each.astype(np.intp) for each in (slots.indptr, slots.indices, slots.data - 1)
        )
        self._chances = np.maximum(chances[self._valid], 1e-150)

    def tie(self) -> None:
        before, after = self.before.target.speed, self.after.target.speed
        table = np.append(
            self._left.rates(self.on_left()) * before / after, self._right.rates(self.on_right())
        )
        ones = np.ones(len(self._slots))
        kernels.gauss_seidel(self._chances, self._starts, self._origins, self._slots, ones, table, _SWEEPS)
        self._chances /= self._chances.sum()
        joint = np.zeros(self.ties.shape)
        joint.flat[self._valid] = self._chances
        self.ties = joint / (joint.sum(axis=2, keepdims=True) + 1e-300) / (joint.sum(axis=0) + 1e-300)
        self.ties *= joint.sum(axis=(0, 2))[:, None]


class _Grouped:
    """A pair's `chosen` transitions between its `cells`. `slots` numbers them from 1, by (end, origin)."""

    def __init__(self, pair: Pair, cells: Rows, chosen: Numbers, size: int) -> None:
        origins, ends = cells[pair.origins], cells[pair.ends]
        self._pair, self._chosen = pair, np.flatnonzero(chosen & (origins != ends))
        codes, self._numbers = np.unique((ends * size + origins)[self._chosen], return_inverse=True)
        self._origins = codes % size
        self.slots = sparse.csr_array((np.arange(len(codes)) + 1.0, divmod(codes, size)), shape=(size, size))

    def rates(self, chances: Numbers) -> Numbers:
        return sums(self._numbers, self._pair.flows()[self._chosen]) / chances.ravel()[self._origins]
