"""The stationary vector of a large chain, by multilevel aggregation.

Sweeps over the states even out local errors only. So each round lumps strongly tied states into ever
smaller chains, which carry probability far and across weak ties (Horton and Leutenegger, 1994), and then
uses the same levels to precondition a Krylov iteration (the K-cycle of Notay and Vassilevski, 2008).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.markov import kernels
from queuecraft.solver.markov.banded import Band, Elimination
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.markov.structure import Mask, off_diagonal

_TOLERANCE = 1e-9
_MOST_ROUNDS = 60
_KRYLOV_STEPS = 16
_ROUNDS_FOR_RARE_STATES = 8
_SMALLEST = 1e-150
"""Probabilities are kept above this, so that no flow underflows and every lumped chain is irreducible."""


def iterate(rates: sparse.csr_array, watched: Sequence[Mask]) -> tuple[Array, list[int]]:
    """The probabilities, and the numbers of the `watched` sets of states too rare to have settled."""
    inflows = (rates.T / rates.data.max()).tocsr()
    x = np.full(rates.shape[0], 1 / rates.shape[0])
    spare_rounds = _ROUNDS_FOR_RARE_STATES
    for round_ in range(_MOST_ROUNDS):
        level, previous = _Level(inflows, x, budget=inflows.nnz), x
        # Far from the answer the levels misjudge where the probability lies, and a linear step would too.
        is_near = np.abs(level.x - x).sum() < 0.15 or round_ > _MOST_ROUNDS / 4
        x = level.improved() if is_near else level.x
        del level
        changes = np.abs(x - previous)
        if changes.sum() <= _TOLERANCE:
            sums = [(x[states].sum(), changes[states].sum()) for states in watched]
            vanishing = [k for k, (total, _) in enumerate(sums) if 0 < total < 1e20 * _SMALLEST]
            moving = [
                k for k, (total, change) in enumerate(sums) if change > 1e-6 * total and k not in vanishing
            ]
            if not moving or not spare_rounds:
                return x, moving + vanishing
            spare_rounds -= 1
    raise ConvergenceError(
        f"The probabilities of the {len(x):,} states did not settle in {_MOST_ROUNDS} rounds: "
        f"the last one still moved {changes.sum():.1g} of the probability."
    )


class _Level:
    """A chain, where `inflows[i, j]` is the rate from j to i, and the lumped chains below it.

    Building it improves the guess, without a subtraction, into `x`. `budget` is the number of matrix
    entries that one visit may touch.
    """

    def __init__(self, inflows: sparse.csr_array, guess: Array, budget: float) -> None:
        self.inflows, self.totals = inflows, inflows.sum(axis=0)
        self.coarse: _Level | None = None
        band = Band(inflows.T) if 4 * inflows.nnz < budget or len(guess) <= 200 else None
        if band and (band.size <= 200 or (band.cells <= 2 * budget and band.work <= 200 * budget)):
            self.x = _positive(Elimination(band).stationary())
            # A leak makes the equations regular; nothing flows through it, as a residual sums to 0.
            leak = np.where(np.arange(band.size) == self.x.argmax(), self.totals, 0.0)
            self.factors = Elimination(band, leak)
            return
        x = self._smoothed(guess)
        self.groups, lumped = _lump(inflows, x, self.totals)
        masses = sums_by(self.groups, x)
        lumped.data /= masses[lumped.indices]
        self.visits = 2 if 2 * lumped.nnz <= 1.2 * budget else 1
        budget *= 0.75 / self.visits
        self.coarse = _Level(lumped, masses, budget)
        if self.visits == 2 and self.coarse.coarse:
            self.coarse = _Level(lumped, self.coarse.x, budget)
        self.shares = x / masses[self.groups]
        self.x = self._smoothed(self.shares * self.coarse.x[self.groups])

    def improved(self) -> Array:
        residual = -self._net_outflow(self.x)
        rounding = 1e-15 * float(np.linalg.norm(self.x * self.totals))
        x = self.x + self._krylov(
            residual, _KRYLOV_STEPS, max(rounding, 1e-5 * float(np.linalg.norm(residual)))
        )
        return self._smoothed(np.where(x > 0, x, self.x / 100))

    def _krylov(self, residual: Array, steps: int, enough: float) -> Array:
        """An approximate e with net outflow `residual`, by generalized conjugate residuals."""
        residual, correction = residual.copy(), np.zeros(len(residual))
        basis: list[tuple[Array, Array]] = []
        while len(basis) < steps and np.linalg.norm(residual) > enough:
            direction = self._cycle(residual)
            direction -= direction.sum() * self.x
            effect = self._net_outflow(direction)
            for earlier, earlier_effect in basis:
                overlap = effect @ earlier_effect
                direction -= overlap * earlier
                effect -= overlap * earlier_effect
            length = np.linalg.norm(effect)
            if not length > 0:
                break
            direction /= length
            effect /= length
            step = effect @ residual
            correction += step * direction
            residual -= step * effect
            basis.append((direction, effect))
        return correction

    def _cycle(self, residual: Array) -> Array:
        if self.coarse is None:
            return self.factors.times_in(residual)
        correction = np.zeros(len(residual))
        self._relax(residual, correction)
        left = sums_by(self.groups, residual - self._net_outflow(correction))
        if self.visits == 1 or self.coarse.coarse is None:
            lumped = self.coarse._cycle(left)
        else:
            lumped = self.coarse._krylov(left, self.visits, 0.0)
        correction += self.shares * lumped[self.groups]
        self._relax(residual, correction)
        return correction

    def _net_outflow(self, x: Array) -> Array:
        return self.totals * x - self.inflows @ x

    def _relax(self, supply: Array, x: Array) -> None:
        kernels.relax(self.inflows.indptr, self.inflows.indices, self.inflows.data, self.totals, supply, x)

    def _smoothed(self, guess: Array) -> Array:
        x, nothing = guess.copy(), np.zeros(len(guess))
        for _ in range(3):
            self._relax(nothing, x)
        return _positive(x)


def _positive(x: Array) -> Array:
    return np.maximum(x / x.sum(), _SMALLEST)


def _lump(inflows: sparse.csr_array, x: Array, totals: Array) -> tuple[kernels.Indices, sparse.csr_array]:
    """Each state's group of about four, and the flows between the groups."""
    flows = sparse.csr_array(
        (inflows.data * x[inflows.indices], inflows.indices, inflows.indptr), inflows.shape
    )
    groups, bulk = np.arange(len(x), dtype=np.int32), x * totals
    weakest = 1 / (4 + 2 * inflows.nnz / len(x))
    for _ in range(2):
        ties = flows + flows.T
        pairs = np.full(len(bulk), -1, dtype=np.int32)
        count = kernels.pair_up(ties.indptr, ties.indices, ties.data, bulk, weakest, pairs)
        del ties
        if count == 1 and len(bulk) < len(x):
            break
        flows = off_diagonal(np.repeat(pairs, np.diff(flows.indptr)), pairs[flows.indices], flows.data, count)
        groups, bulk = pairs[groups], sums_by(pairs, bulk)
    return groups, flows
