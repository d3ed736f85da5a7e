"""A queue's chain under given rates: its steady state, and the cumulants of what leaves it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.station_chain.chain import Chain, Moves, joined

_SHIFT = 1e-13
_ROUNDS, _LEAST_ROUNDS = 40, 4


class Rates(NamedTuple):
    """Each is by state of the chain, and `paces` also by entrance: the groups that come in a unit of time.

    `impatience` is the rate at which one waiting job abandons. `speed` multiplies the rates of service. Where
    there is one entrance, its groups may come as the process `arrivals`, which is (D0, D1) at rate 1.
    """

    paces: Sequence[Array]
    impatience: Array
    speed: Array
    arrivals: tuple[Array, Array] = -np.ones((1, 1)), np.ones((1, 1))


def _with_phases(moves: Moves, matrix: Array) -> Moves:
    """Each move together with each step of the arrival process that `matrix` gives."""
    moves = moves.where(moves.weight > 0)
    before, after = np.nonzero(matrix > 0)
    return Moves.of(
        np.add.outer(moves.origin * len(matrix), before).ravel(),
        np.add.outer(moves.target * len(matrix), after).ravel(),
        np.outer(moves.weight, matrix[before, after]).ravel(),
        np.repeat(moves.jobs, len(before)),
    )


class Steady:
    """`chances` are by state of the chain. The weights of `serving` and `arriving` are their steady flows."""

    def __init__(self, chain: Chain, rates: Rates) -> None:
        self.chain, self.rates = chain, rates
        silent, marked = rates.arrivals
        same, every = np.eye(len(silent)), np.arange(len(chain))
        self.serving = chain.serving.times(rates.speed)
        self._serving = _with_phases(joined([self.serving, chain.pausing]), same)
        self._arriving = joined(
            [_with_phases(m.times(pace), marked) for m, pace in zip(chain.arriving, rates.paces, strict=True)]
            + [_with_phases(Moves.of(every, every, rates.paces[0]), silent)]
        )
        abandoning = [
            _with_phases(moves.times(rates.impatience * jobs), same)
            for moves, jobs in zip(chain.abandoning, chain.waiting.T, strict=True)
        ]
        self._size = size = len(chain) * len(silent)
        origin, target, weight, *_ = joined([self._serving, self._arriving, *abandoning])
        weight = weight * (origin != target)
        leaving = sums_by(origin, weight, size)
        self._negated = sparse.csc_array(
            (np.r_[leaving, -weight], (np.r_[:size, target], np.r_[:size, origin])), shape=(size, size)
        )
        self._balance = self._stationary(float(leaving.max()))
        by_phase = self._balance.reshape(len(chain), -1)
        self.chances, offered = by_phase.sum(axis=1), by_phase @ marked.sum(axis=1)
        self.serving = self.serving.times(self.chances)
        self.arriving = [m.times(offered * pace) for m, pace in zip(chain.arriving, rates.paces, strict=True)]

    def _factors(self, s: float) -> SuperLU:
        """Of (sI - Q)ᵀ, which is diagonally dominant and needs no pivoting."""
        matrix = self._negated + s * sparse.eye_array(self._size, format="csc")
        return splu(
            matrix,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )

    def _stationary(self, fastest: float) -> Array:
        """Inverse iteration from the empty state. It only adds, so that rare states keep their digits."""
        factors, balance = self._factors(_SHIFT * fastest), np.eye(1, self._size)[0]
        for number in range(_ROUNDS):
            before, balance = balance, np.abs(factors.solve(balance))
            balance /= balance.sum()
            if number >= _LEAST_ROUNDS and np.abs(balance - before).sum() < 1e-12:
                return np.asarray(balance)
        raise ConvergenceError(
            "A queue's times differ too widely for its chain, so this model needs simulation."
        )

    def profiles(self, scales: Array, with_losses: bool) -> tuple[Array, Array, float]:
        """J and K of the served jobs and of the lost, by scale, and the share of more arrivals served.

        With D_j the transitions, each weighted by the j-th power of the jobs that it sends, λ their rate and
        R = (sI - Q)⁻¹ less its pole:

            λ J = π D_2 1 + 2 π D_1 R D_1 1,
            λ K = π D_3 1 + 3 π D_2 R D_1 1 + 3 π D_1 R D_2 1 + 6 π D_1 R (D_1 - λ) R D_1 1.
        """
        balance, size = self._balance, self._size
        found, gain = np.ones((2, 2, len(scales))), 1.0
        streams = []
        for moves in [self._serving, self._arriving][: 1 + with_losses]:
            origin, target, weight, jobs, *_ = moves.where(moves.jobs > 0)
            marks = [
                sparse.csr_array((weight * jobs**j, (origin, target)), shape=(size, size)) for j in (1, 2, 3)
            ]
            streams.append((marks, [mark.sum(axis=1) for mark in marks], [balance @ mark for mark in marks]))
        for point, s in enumerate(scales):
            factors = self._factors(s)
            for stream, (marks, rates, after) in enumerate(streams):
                rate, second, third = (float(balance @ each) for each in rates)
                if rate < 1e-12 * s:
                    continue
                ahead = factors.solve(rates[0] - rate, "T")
                behind = factors.solve(after[0] - rate * balance)
                pairs = (after[1] - second * balance) @ ahead + behind @ (rates[1] - second)
                triples = behind @ (marks[0] @ ahead - rate * ahead)
                found[stream, 0, point] = (second + 2 * behind @ (rates[0] - rate)) / rate
                found[stream, 1, point] = (third + 3 * pairs + 6 * triples) / rate
                if point == stream == 0:
                    origin, target, weight, *_ = self._arriving
                    gain = float(balance[origin] * weight @ (ahead[target] - ahead[origin]))
        return found[0], found[1], gain
