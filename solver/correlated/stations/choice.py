"""The choice of the shortest queue among stations that are too unlike to be solved as one."""

from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import Rows, sums
from queuecraft.solver.product_form.rates import log_factorials, normalized

_LONGEST = 2_000
_TIE_POINTS, _TIE_WEIGHTS = np.polynomial.legendre.leggauss(8)


class Choice:
    """Each member gets the share of the time that it is the shortest, were their lengths independent.

    `links` has a row for each place that chooses, and a column for each member.
    """

    def __init__(self, members: Sequence[Part], links: Rows) -> None:
        self.members, self._links, self._traffic = members, links, members[0].traffic
        self._sent = self._traffic.shares[links].sum(axis=1, keepdims=True)
        self.shares = np.full(len(members), 1 / len(members))

    def choose(self, shares: Array) -> None:
        self.shares = shares / shares.sum()
        self._traffic.shares[self._links] = self._sent * self.shares

    def update(self) -> None:
        """Ties are broken by adding a uniform fraction to each length."""
        chances = np.array([_jobs(member) for member in self.members])
        longer = (
            (1 - chances.cumsum(axis=1))[:, :, None].clip(0)
            + chances[:, :, None] * (1 + _TIE_POINTS) / 2
            + 1e-300
        )
        others = np.exp(np.log(longer).sum(axis=0) - np.log(longer))
        shortest = (chances * (others @ _TIE_WEIGHTS)).sum(axis=1) + 1e-9
        self.choose(self.shares**0.7 * shortest**0.3)


def _jobs(member: Part) -> Array:
    if isinstance(member, Queue):
        return sums(np.minimum(np.arange(len(member.jobs)), _LONGEST), member.jobs, _LONGEST + 1)
    mean = member.traffic.offered[member.rows] @ member.visits.busy[member.rows]
    return normalized(np.arange(_LONGEST + 1) * np.log(mean + 1e-300) - log_factorials(_LONGEST))
