"""The rate at which waiting jobs abandon, where that depends on how long they wait.

A job with the patience X that would be served after V waits min(V, X), and abandons with the chance
P(X < V). So those who wait abandon at the rate P(X < V) / E[min(V, X)]. V is taken to be Erlang-2.
"""

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.timeline.service import survival_table

_OFFERED_WAITS = np.geomspace(1e-4, 1e2, 100)
"""The means of V, in units of the mean patience."""


class Impatience:
    """`factor` is what calibration adds."""

    def __init__(self, law: Distribution) -> None:
        times, late = survival_table(law)
        chances, middles = -np.diff(late), (times[1:] + times[:-1]) / 2
        means = law.mean * _OFFERED_WAITS
        phases = 2 * middles / means[:, None]
        abandoning = (np.exp(-phases) * (1 + phases)) @ chances
        self._waits = means * ((1 - np.exp(-phases) * (1 + phases / 2)) @ chances)
        self._logs = np.log(np.maximum(abandoning / self._waits, 1e-3 * law.rate))
        self.factor = 1.0

    def rate(self, waiting: Array, all_busy: Array, flow: Array) -> Array:
        """From the mean jobs that wait, the chance that no server is free, and the rate through the line."""
        waits = waiting / np.maximum(all_busy * flow, 1e-300)
        return np.asarray(self.factor * np.exp(np.interp(waits, self._waits, self._logs)))
