"""A line that is closed into a ring, whose stations together hold a fixed number of jobs.

The numbers of jobs n are given the chance Π ψ_k(n_k, n_k+1) if they add up to the population, and none
otherwise. Iterative proportional fitting makes the `factors` ψ give each pair its own distribution.
"""

from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.stations.pairs import Hinge, Pair
from queuecraft.solver.correlated.traffic import sums

MOST_STATIONS, MOST_CELLS = 40, 2_000_000
"""The second is of the jobs at four stations in a row."""
_MOST_ROUNDS, _MOST_MISCOUNT = 300, 0.04
_FLOOR, _UNTIED = 1e-30, 1e-9


class Ring:
    """Pair k leads from station k to the next, and hinge k is at station k."""

    def __init__(self, pairs: Sequence[Pair], population: int) -> None:
        self._pairs, self._population = pairs, population
        self._hinges = [
            Hinge(pairs[k - 1], pair, pairs[k - 1].sender.jobs, pair.target.jobs)
            for k, pair in enumerate(pairs)
        ]
        self._factors = [np.ones((pair.sender.room + 1, pair.target.room + 1)) for pair in pairs]

    def relax(self, tolerance: float) -> bool:
        """Goes round until the mean jobs stay put. Whether they did, and about add up."""
        means = self._mean_jobs()
        for _ in range(_MOST_ROUNDS):
            for k in range(len(self._pairs)):
                self._relax(k)
            before, means = means, self._mean_jobs()
            if np.allclose(before, means, tolerance, 0):
                return bool(abs(means.sum() / self._population - 1) < _MOST_MISCOUNT)
        return False

    @property
    def throughput(self) -> float:
        return float(np.mean([pair.chances @ pair.passing for pair in self._pairs]))

    def _mean_jobs(self) -> Array:
        return np.array([pair.target.chances @ pair.target.jobs for pair in self._pairs])

    def _relax(self, k: int) -> None:
        """Relaxes one pair under what the population says of its neighbours, and fits its factor."""
        pair, following = self._pairs[k], (k + 1) % len(self._pairs)
        rest = self._rest(k)
        left = self._population - np.add.outer(*map(np.arange, self._factors[k].shape))
        # States that cannot occur must not hold the chain for ever, so they are as the nearest that can.
        nearest = np.clip(left, 0, np.flatnonzero(rest.any(axis=(0, 2)))[-1])
        around = np.einsum(
            "ua,bv,vabu->uabv", self._factors[k - 1], self._factors[following], rest[:, nearest]
        )
        others = around.sum(axis=(0, 3))
        around /= others[:, :, None] + 1e-300
        behind = around.sum(axis=3) / self._jobs(k - 1)[:, :, None]
        ahead = around.sum(axis=0) / self._jobs(following)
        self._hinges[k].ties = behind[:, pair.sender.jobs] + _UNTIED
        self._hinges[following].ties = ahead[:, pair.target.jobs] + _UNTIED
        pair.relax()
        factor = self._jobs(k) / (others + 1e-300) * (left == nearest)
        self._factors[k] = np.maximum(factor / factor.max(), _FLOOR)

    def _jobs(self, k: int) -> Array:
        """The joint distribution of the jobs at the two ends of a pair."""
        pair, shape = self._pairs[k], self._factors[k].shape
        cells = pair.sender.jobs[pair.first] * shape[1] + pair.target.jobs[pair.second]
        return sums(cells, pair.chances, shape[0] * shape[1]).reshape(shape)

    def _rest(self, k: int) -> Array:
        """The weight of all other stations: by the jobs at the first of them, at all, and at the last."""
        count, most = len(self._pairs), self._population
        firsts = self._factors[(k + 1) % count].shape[1]
        weights = np.zeros((firsts, most + 1, firsts))
        weights[(np.arange(firsts),) * 3] = 1.0
        for step in range(k + 2, k + count - 1):
            onward = weights @ self._factors[step % count]
            earlier = np.arange(most + 1)[:, None] - np.arange(onward.shape[2])
            weights = onward[:, earlier, np.arange(onward.shape[2])] * (earlier >= 0)
            weights /= weights.max()
        return weights
