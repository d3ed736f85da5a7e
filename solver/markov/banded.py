"""Subtraction-free elimination of a sparse chain, in an order that keeps its transitions in a band."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from queuecraft.network.distributions import Array
from queuecraft.solver.markov import kernels

MOST_CELLS = 110_000_000


class Band:
    """The order and the cost of an elimination, known before its memory is taken."""

    def __init__(self, rates: sparse.sparray) -> None:
        self.rates = rates.tocoo()
        self.size = rates.shape[0]
        natural = np.arange(self.size, dtype=np.int32)
        narrow = np.empty_like(natural)
        narrow[reverse_cuthill_mckee(rates.tocsr())] = natural
        self.lower, self.upper, self.position = min(
            ((*self._widths(position), position) for position in (natural, narrow)),
            key=lambda choice: choice[0] * choice[1],
        )
        self.cells = self.size * (self.lower + self.upper + 1)
        self.work = self.size * self.lower * self.upper

    def _widths(self, position: kernels.Indices) -> tuple[int, int]:
        gaps = position[self.rates.col] - position[self.rates.row]
        return -int(gaps.min(initial=0)), int(gaps.max(initial=0))


class Elimination:
    """The factors of M = diag(rates 1 + exits) - rates."""

    def __init__(self, band: Band, exits: Array | None = None) -> None:
        self._position, self._lower = band.position, band.lower
        self._band = np.zeros((band.size, band.lower + band.upper + 1))
        rows = band.position[band.rates.row]
        self._band[rows, band.position[band.rates.col] - rows + band.lower] = band.rates.data
        self._pivots = np.empty(band.size)
        exits = np.zeros(band.size) if exits is None else self._ordered(exits)
        kernels.eliminate(self._band, self._lower, exits, self._pivots)

    def stationary(self) -> Array:
        """For an irreducible chain without exits."""
        weights, exponents = np.zeros((2, len(self._pivots)))
        kernels.balance(self._band, self._lower, self._pivots, weights, exponents)
        with np.errstate(invalid="ignore"):
            weights *= np.exp2(exponents - exponents.max())
            return (weights / weights.sum())[self._position]

    def times_in(self, start: Array) -> Array:
        """x M = start: the mean time in each state until an exit."""
        vector = self._ordered(start)
        kernels.substitute_left(self._band, self._lower, self._pivots, vector)
        return vector[self._position]

    def times_from(self) -> Array:
        """M x = 1: the mean time from each state to an exit."""
        vector = np.ones(len(self._pivots))
        kernels.substitute_right(self._band, self._lower, self._pivots, vector)
        return vector[self._position]

    def _ordered(self, vector: Array) -> Array:
        ordered = np.empty(len(vector))
        ordered[self._position] = vector
        return ordered
