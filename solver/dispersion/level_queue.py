"""A queue solved level by level, for the distribution of its jobs and the profiles of what leaves it."""

from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.dispersion import levels
from queuecraft.solver.phase_type.fitting import exit_rates, matrices
from queuecraft.solver.product_form.rates import mean_and_variance, normalized

POISSON = -np.ones((1, 1)), np.ones((1, 1))
HIGHEST_LOAD = 20
"""Far beyond this, a regular server so rarely gains on its arrivals that the chance is lost in rounding."""
_RARE_LOSS = 1e-12


class Outflow(NamedTuple):
    """The profiles of two streams. `gain` is the share of a lasting change in arrivals that is served."""

    served: Array
    lost: Array
    served_share: float
    lost_share: float
    variance_jobs: float
    gain: float


class LevelQueue:
    """Two clocks, each of rate 1, that run at a pace which depends on the jobs present.

    One is the arrival process (D0, D1). The other is the service, for all servers together. Arrivals at the
    last level are lost.
    """

    def __init__(self, arrivals: tuple[Array, Array], service: Distribution, up: Array, down: Array) -> None:
        self._is_birth_death = arrivals is POISSON and service.is_exponential
        self._matrices = (*arrivals, *matrices(service))
        self._up, self._down = up, down

    def occupancy(self) -> tuple[Array, Array]:
        """log P(n) / P(n - 1) less log up(n - 1) / down(n), and the arrival clock's mean rate at each n."""
        if self._is_birth_death:
            return np.zeros(len(self._up) - 1), np.ones(len(self._up))
        balance, logs = levels.queue_balance(
            *self._matrices, np.array([self._up, self._down]) / self._down[-1]
        )
        seen = balance.sum(axis=1) @ self._matrices[1].sum(axis=1)
        steps = np.diff(logs) - np.log(self._up[:-1] / self._down[1:])
        return np.clip(steps, -100, 100), np.maximum(seen, 1e-100)

    def outflow(self, serving: Array, scales: Array, evaluated: slice, with_losses: bool) -> Outflow:
        """For arrivals at one pace. `serving` is the part of `down` that is not abandonment.

        Outside `evaluated`, a profile is level towards long scales and fades towards short ones.
        """
        silent, marked, alpha, generator = self._matrices
        rate = self._up[0]
        paces = np.array([self._up, self._down, serving]) / rate
        balance, logs = levels.queue_balance(*self._matrices, paces)
        jobs = normalized(logs)
        balance *= jobs[:, None, None]

        # For each stream: its rate in each state, and the flow into each state that its events make.
        served, losing, after_service, after_loss, by_arrivals = np.zeros((5, *balance.shape))
        served += np.outer(paces[2], exit_rates(generator))[:, :, None]
        after_service[:-1] = (balance * served)[1:].sum(axis=1, keepdims=True) * alpha[:, None]
        losing[-1], after_loss[-1] = marked.sum(axis=1), balance[-1] @ marked
        by_arrivals += balance @ silent + after_loss
        by_arrivals[1:] += balance[:-1] @ marked
        shares = np.array([after_service.sum(), after_loss.sum()])
        count = 2 if with_losses and shares[1] > _RARE_LOSS else 1
        sides = np.array([served - shares[0], losing - shares[1]][:count])
        weights = [
            after / share - balance
            for after, share in zip((after_service, after_loss), shares[:count], strict=False)
        ]
        marks = np.column_stack([np.arange(count), shares[:count]])

        found, gains = np.zeros((2, 2, len(scales))), []
        for point in range(len(scales))[evaluated]:
            ahead = levels.queue_resolve(*self._matrices, paces, scales[point] / rate, marks, sides)
            gains.append(float(np.vdot(by_arrivals, ahead[0, 0])))
            for stream, weight in enumerate(weights):
                found[stream, :, point] = ahead[stream].reshape(2, -1) @ weight.ravel()
        nearest = np.clip(np.arange(len(scales)), evaluated.start, evaluated.stop - 1)
        found = found[:, :, nearest] * np.minimum(scales[nearest] / scales, 1.0) ** np.array([[1], [2]])
        first, second = (np.array([1 + 2 * g2, 1 + 6 * g2 + 6 * g3]) for g2, g3 in found)
        return Outflow(
            first, second, shares[0], shares[1], mean_and_variance(jobs)[1], min(max(gains[0], 1e-3), 1.0)
        )
