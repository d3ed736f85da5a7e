"""The stationary vector of an irreducible chain, by elimination where that is affordable."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from network.distributions import Array
from network.errors import ConvergenceError
from solver.markov import multilevel
from solver.markov.banded import MOST_CELLS, Band, Elimination

_LARGEST_RESIDUAL = 1e-10
_TRIFLING_WORK = 3e8
_WORK_PER_TRANSITION = 10_000
"""The iteration takes about as long, per transition, as this many steps of the elimination."""


class Stationary(NamedTuple):
    """`unresolved` is the total probability of the rare states that an iteration left inaccurate."""

    probabilities: Array
    unresolved: float = 0.0


def stationary(rates: sparse.csr_array) -> Stationary:
    """Raises ConvergenceError unless the flows into and out of the states balance."""
    if rates.shape[0] == 1:
        return Stationary(np.ones(1))
    band = Band(rates)
    if band.cells <= MOST_CELLS and band.work <= _TRIFLING_WORK + _WORK_PER_TRANSITION * rates.nnz:
        found = Stationary(Elimination(band).stationary())
    else:
        del band
        found = Stationary(*multilevel.iterate(rates))
    outflow = found.probabilities * rates.sum(axis=1)
    residual = np.abs(found.probabilities @ rates - outflow).sum() / outflow.sum()
    if not residual <= _LARGEST_RESIDUAL:
        raise ConvergenceError(
            f"The balance equations of the {rates.shape[0]:,} states were not solved: "
            f"the relative residual is {residual:.1g}, above {_LARGEST_RESIDUAL:g}."
        )
    return found
