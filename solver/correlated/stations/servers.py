"""Several servers whose phases are followed one by one, under Poisson arrivals."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.traffic import Rows
from queuecraft.solver.dispersion import levels
from queuecraft.solver.phase_type.fitting import MOST_FITTED_PHASES
from queuecraft.solver.phase_type.servers import exact_levels

MOST_STATES = 41


class Moves(NamedTuple):
    """Between the states of a queue, which hold `jobs`. `admitting` has chances, and the others have rates.

    The diagonal of `working` is minus the rate at which a phase or a service ends.
    """

    jobs: Rows
    working: sparse.csr_array
    abandoning: sparse.csr_array
    serving: sparse.csr_array
    admitting: sparse.csr_array


class Servers:
    """Of mean service time 1, by the number that are busy, padded to one size.

    `law` has as many phases as `most_states` allow. `reach` is how much further from exponential the real
    law is, in SCV.
    """

    def __init__(
        self, shape: Shape, count: int, most_states: int = MOST_STATES, most_phases: int = MOST_FITTED_PHASES
    ) -> None:
        phases = max(
            p for p in range(1, most_phases + 1) if p == 1 or math.comb(count + p - 1, count) <= most_states
        )
        self.law = shape.law(most_phases=phases) if phases > 1 else Shape().law()
        self.reach = (shape.law().scv - 1) / (self.law.scv - 1) if abs(self.law.scv - 1) > 1e-6 else 0.0
        by_busy = exact_levels(self.law, count)
        self.sizes = np.array([len(level.work) for level in by_busy])
        # The last entry of `down` is for a completion while jobs wait.
        self.work, self.up, self.down = np.zeros((3, count + 2, self.sizes[-1], self.sizes[-1]))
        for busy, level in enumerate(by_busy):
            _put(self.work[busy], level.work)
            _put(self.up[busy], level.admit)
            _put(self.down[busy + 1], by_busy[min(busy + 1, count)].finish @ level.resume)

    def completion_rates(self, arrivals: Array, speeds: Array, abandoning: Array) -> Array:
        """With 1 job or more. The arguments are by jobs from 0, and `speeds` is that of one server."""
        return levels.server_completions(
            self.work, self.up, self.down, self.sizes, arrivals, speeds, abandoning
        )

    def moves(self, serving: Array, abandoning: Array) -> Moves:
        """The arguments are the rates of all servers together and of all that wait, by jobs from 0."""
        count, jobs, width = len(self.sizes) - 1, np.arange(len(serving)), self.sizes[-1]
        busy = np.minimum(jobs, count)
        kept = np.flatnonzero(np.arange(width) < self.sizes[busy, None])

        def by_level(blocks: Array, kinds: Rows, factors: Array, step: int) -> sparse.csr_array:
            shift = sparse.eye_array(len(jobs), k=step)
            padded = sum(
                sparse.kron(sparse.diags_array(factors * (kinds == kind)) @ shift, block, "csr")
                for kind, block in enumerate(blocks)
            )
            return sparse.csr_array(padded)[kept][:, kept]

        speeds = serving / np.maximum(busy, 1)
        return Moves(
            kept // width,
            by_level(self.work, busy, speeds, 0),
            by_level(np.eye(width)[None], 0 * jobs, abandoning, -1),
            by_level(self.down, np.minimum(jobs, count + 1), speeds, -1),
            by_level(self.up, busy, np.ones(len(jobs)), 1),
        )


def _put(padded: Array, block: Array) -> None:
    padded[: block.shape[0], : block.shape[1]] = block
