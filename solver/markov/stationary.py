"""The stationary vector of an irreducible chain, by elimination where that is affordable."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.markov import multilevel
from queuecraft.solver.markov.banded import MOST_CELLS, Band, Elimination
from queuecraft.solver.markov.structure import Mask

_LARGEST_RESIDUAL = 1e-10
_TRIFLING_WORK = 3e8
_WORK_PER_TRANSITION = 10_000
"""The iteration takes about as long, per transition, as this many steps of the elimination."""


class Stationary(NamedTuple):
    """`unsettled` numbers the watched sets of states whose probability is too small to be accurate."""

    probabilities: Array
    unsettled: Sequence[int] = ()


def stationary(rates: sparse.csr_array, watched: Sequence[Mask] = ()) -> Stationary:
    """Raises ConvergenceError unless the flows into and out of the states balance."""
    if rates.shape[0] == 1:
        return Stationary(np.ones(1))
    band = Band(rates)
    if band.cells <= MOST_CELLS and band.work <= _TRIFLING_WORK + _WORK_PER_TRANSITION * rates.nnz:
        found = Stationary(Elimination(band).stationary())
    else:
        del band
        found = Stationary(*multilevel.iterate(rates, watched))
    outflow = found.probabilities * rates.sum(axis=1)
    residual = np.abs(found.probabilities @ rates - outflow).sum() / outflow.sum()
    if not residual <= _LARGEST_RESIDUAL:
        raise ConvergenceError(
            f"The balance equations of the {rates.shape[0]:,} states were not solved: "
            f"the relative residual is {residual:.1g}, above {_LARGEST_RESIDUAL:g}."
        )
    return found
