"""A queue solved level by level, for the profiles of what leaves it and for load-dependent arrivals."""

from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.decomposition.flow_network import FlowStation
from queuecraft.solver.decomposition.marie_iteration import nominal_rates
from queuecraft.solver.dispersion import kernels
from queuecraft.solver.dispersion.profiles import Stream
from queuecraft.solver.phase_type.fitting import exit_rates, fit_moments, matrices
from queuecraft.solver.product_form.rates import mean_and_variance, normalized

POISSON = -np.ones((1, 1)), np.ones((1, 1))
HIGHEST_LOAD = 20
"""Far beyond this, a regular server so rarely gains on its arrivals that the chance is lost in rounding."""
_RARE_LOSS = 1e-12


class Outflow(NamedTuple):
    """`gain` is the share of a lasting change in the arrival rate that the served stream follows."""

    served: Stream
    lost: Stream
    variance_jobs: float
    gain: float


class LevelQueue:
    """Service has two moments, and several servers are one that is as fast as those that are busy."""

    def __init__(self, station: FlowStation, arrivals: tuple[Array, Array], capacity: int) -> None:
        self._matrices = (*arrivals, *matrices(fit_moments(1.0, station.service.scv)))
        self._service_rates = np.append(0.0, nominal_rates(station, capacity))

    def completion_rates(self, arrival_rates: Array) -> Array:
        """Those of the birth-death queue that has the same distribution of jobs under these arrival rates."""
        arrival_rates = np.minimum(arrival_rates, HIGHEST_LOAD * self._service_rates[1:])
        paces = np.array([np.append(arrival_rates, 0.0), self._service_rates])
        _, logs = kernels.queue_balance(*self._matrices, paces)
        return np.asarray(arrival_rates * np.exp(np.clip(-np.diff(logs), -100, 100)))

    def outflow(self, rate: float, scales: Array, evaluated: slice, with_losses: bool) -> Outflow:
        """Outside `evaluated`, a profile is level towards long scales and fades towards short ones."""
        silent, marked, alpha, generator = self._matrices
        paces = np.array([np.ones(len(self._service_rates)), self._service_rates / rate])
        balance, logs = kernels.queue_balance(*self._matrices, paces)
        jobs = normalized(logs)
        balance *= jobs[:, None, None]

        # For each stream: its rate in each state, and the flow into each state that its events make.
        serving, losing, after_service, after_loss, nudge = np.zeros((5, *balance.shape))
        serving += np.outer(paces[1], exit_rates(generator))[:, :, None]
        after_service[:-1] = (balance * serving)[1:].sum(axis=1, keepdims=True) * alpha[:, None]
        losing[-1], after_loss[-1] = marked.sum(axis=1), balance[-1] @ marked
        nudge += balance @ silent + after_loss
        nudge[1:] += balance[:-1] @ marked
        shares = np.array([after_service.sum(), after_loss.sum()])
        count = 2 if with_losses and shares[1] > _RARE_LOSS else 1
        sides = np.array([serving - shares[0], losing - shares[1]][:count])
        weights = [
            after / share - balance
            for after, share in zip((after_service, after_loss), shares[:count], strict=False)
        ]
        marks = np.column_stack([np.arange(count), shares[:count]])

        found, gains = np.zeros((2, 2, len(scales))), []
        for point in range(len(scales))[evaluated]:
            ahead = kernels.queue_resolve(*self._matrices, paces, scales[point] / rate, marks, sides)
            gains.append(float(np.vdot(nudge, ahead[0, 0])))
            for stream, weight in enumerate(weights):
                found[stream, :, point] = ahead[stream].reshape(2, -1) @ weight.ravel()
        nearest = np.clip(np.arange(len(scales)), evaluated.start, evaluated.stop - 1)
        found = found[:, :, nearest] * np.minimum(scales[nearest] / scales, 1.0) ** np.array([[1], [2]])
        served, lost = (
            Stream(rate * share, np.array([1 + 2 * second, 1 + 6 * second + 6 * third]))
            for share, (second, third) in zip(shares, found, strict=True)
        )
        return Outflow(served, lost, mean_and_variance(jobs)[1], min(max(gains[0], 1e-3), 1.0))
