"""The time that a chain spends in a set of states before it leaves them."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError, InputError
from queuecraft.solver.markov.banded import MOST_CELLS, Band, Elimination
from queuecraft.solver.markov.structure import Mask, reachable, restricted

_MOST_FACTORED_STATES = 1_000_000
_WIDEST_FACTORED_BAND = 2_000
_LARGEST_ERROR = 1e-6


def times_within(rates: sparse.csr_array, inside: Mask, start: Array | None = None) -> Array:
    """The mean time in each state before the chain leaves `inside`, which it must be sure to do.

    Without `start`, the mean time until it leaves, from each state. Both are 0 outside.
    """
    times, states = np.zeros(len(inside)), np.flatnonzero(inside)
    if states.size:
        inner, exits = restricted(rates, states), (rates @ ~inside)[states]
        band = Band(inner)
        if band.cells <= MOST_CELLS:
            factors = Elimination(band, exits)
            times[states] = factors.times_from() if start is None else factors.times_in(start[states])
        else:
            times[states] = _by_sparse_factors(band, exits, None if start is None else start[states])
    return times


def passage_times(rates: sparse.csr_array, targets: Mask) -> tuple[Array, Mask]:
    """The mean time from each state until it is in one of `targets`, and the states that may never be."""
    until_there = (sparse.diags_array((~targets).astype(float)) @ rates).T.tocsr()
    until_there.eliminate_zeros()
    hopeless = ~reachable(until_there, np.flatnonzero(targets))
    unsure = reachable(until_there, np.flatnonzero(hopeless)) if hopeless.any() else hopeless
    return times_within(rates, ~unsure & ~targets), unsure


def _by_sparse_factors(band: Band, exits: Array, start: Array | None) -> Array:
    if band.size > _MOST_FACTORED_STATES or min(band.lower, band.upper) > _WIDEST_FACTORED_BAND:
        raise InputError(
            f"The {band.size:,} states on the way are too many, or too densely linked, for mean times. "
            f"The limit is {_MOST_FACTORED_STATES:,} states with a bandwidth of {_WIDEST_FACTORED_BAND:,}."
        )
    totals = band.rates.sum(axis=1) + exits
    try:
        factors = splu(
            (sparse.diags_array(totals) - band.rates).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0
        )
        # Every state is sure to be left, so this measures what the subtractions have cost.
        error = np.abs(factors.solve(exits) - 1).max()
    except RuntimeError:
        error = np.inf
    if not error <= _LARGEST_ERROR:
        raise ConvergenceError(f"Rounding errors overwhelmed the mean times of the {band.size:,} states.")
    return factors.solve(np.ones(band.size)) if start is None else factors.solve(start, "T")
