"""Small Markov chains that send one another jobs, solved together by Galerkin's method.

The joint chain is far too large. Its distribution is sought as the product of the chains' own `chances`
times a sum of products of their `functions`. That sum is chosen so that the mean of each such product does
not change in time: E[Q f] = 0. Dai and Harrison (1992) solve Brownian networks in a like way.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, gmres

from queuecraft.network.distributions import Array

_TOLERANCE, _MOST_STEPS = 1e-5, 300


class Chain(NamedTuple):
    """The rates of its moves: `sending` a job, and the `silent` rest. `admitting` is what an arrival does."""

    silent: sparse.csr_array
    sending: sparse.csr_array
    admitting: sparse.csr_array

    def generator(self, arrival_rate: float = 0.0) -> sparse.csr_array:
        moves = self.silent + self.sending + arrival_rate * self.admitting
        return moves - sparse.diags_array(moves.sum(axis=1))


class Projected:
    """A chain on a `basis` that is orthonormal under `chances`, and whose first column is 1.

    `alone` is its generator under Poisson arrivals at its mean rate.
    """

    def __init__(
        self, chain: Chain, chances: Array, functions: Sequence[NDArray[Any]], arrival_rate: float
    ) -> None:
        roots, columns = np.sqrt(chances)[:, None], np.array(functions).reshape(-1, len(chances)).T
        spread = (columns - chances @ columns) * roots
        spread /= np.sqrt(chances @ columns**2 + 1e-300)
        varying = np.linalg.norm(spread, axis=0) > 1e-7
        self.basis = np.hstack([roots, orth(spread[:, varying], 1e-6)]) / roots
        self.chances = chances
        self.own, self.sending, admitting = (
            (self.basis.T * chances) @ (moves @ self.basis)
            for moves in (chain.generator(), chain.sending, chain.admitting)
        )
        self.admitting = admitting - np.eye(len(admitting))
        self.alone = self.own + arrival_rate * self.admitting


class Link(NamedTuple):
    """`share` of what the chain `origin` sends arrives at `target`."""

    origin: int
    target: int
    share: float


def joint_moments(chains: Sequence[Projected], links: Sequence[Link]) -> Array | None:
    """The mean of each product of the bases' columns, with an axis for each chain. None if none is found.

    The generator is a sum of Kronecker products, and is applied axis by axis. GMRES is preconditioned with
    the chains as independent, which their eigenvectors make diagonal.
    """
    shape = tuple(len(chain.own) for chain in chains)

    def along(moments: NDArray[Any], axis: int, matrix: NDArray[Any]) -> NDArray[Any]:
        if axis == len(shape) - 1:
            return np.asarray(moments.reshape(-1, shape[axis]) @ matrix).ravel()
        return np.asarray(matrix.T @ moments.reshape(math.prod(shape[:axis]), shape[axis], -1)).ravel()

    values, vectors = zip(*(np.linalg.eig(chain.alone) for chain in chains), strict=True)
    inverses = [np.linalg.pinv(each) for each in vectors]
    decays = np.asarray(sum(np.ix_(*values))).ravel()
    slowest, following = np.argsort(np.abs(decays))[:2]
    unit = decays[slowest] = abs(decays[following])

    def independent(changes: NDArray[Any]) -> Array:
        for axis, matrix in enumerate(vectors):
            changes = along(changes, axis, matrix)
        changes = changes * unit / decays
        for axis, matrix in enumerate(inverses):
            changes = along(changes, axis, matrix)
        return np.asarray(changes.real)

    def drift(moments: Array) -> Array:
        """The mean of 1 never changes, so its equation says that it is 1."""
        changes = np.sum([along(moments, axis, chain.own) for axis, chain in enumerate(chains)], axis=0)
        for origin, target, share in links:
            sent = along(moments, origin, share * chains[origin].sending)
            changes += along(sent, target, chains[target].admitting)
        changes[0] = unit * moments[0]
        return np.asarray(changes / unit)

    system = LinearOperator((len(decays),) * 2, lambda changes: drift(independent(changes)), dtype=float)
    found, failed = gmres(system, np.eye(1, len(decays))[0], rtol=_TOLERANCE, restart=_MOST_STEPS, maxiter=1)
    moments = independent(found)
    return None if failed else np.asarray(moments / moments[0]).reshape(shape)


def marginal(moments: Array, axes: Sequence[int]) -> Array:
    """The moments of some chains alone, with their axes in the order given."""
    kept = moments[tuple(slice(None) if axis in axes else 0 for axis in range(moments.ndim))]
    return np.asarray(kept.transpose(np.argsort(np.argsort(axes))))
