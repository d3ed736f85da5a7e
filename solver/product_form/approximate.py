"""Approximate mean value analysis: what an arrival finds is estimated, not found by recursion.

Bard and Schweitzer let every chain keep its shares of the stations when one job is removed. Linearizer
(Chandy and Neuse, 1982) solves the networks with one job fewer too, and corrects for the change in shares.
"""

from collections.abc import Callable

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.product_form import normalizing
from queuecraft.solver.product_form.demands import ClosedNetwork, Equilibrium, Size
from queuecraft.solver.product_form.rates import Rates, normalized, safe_log

_TOLERANCE = 1e-11
_MOST_ROUNDS = 5_000
_ROUNDS_BEFORE_NEWTON, _MOST_NEWTON_UNKNOWNS = 300, 1_000
_MOST_WORK = 1e9
_LONGEST_SHAPE = 5_000
_TILTS = 0.002 * np.sinh(np.linspace(-10.5, 10.5, 301))


def solve(network: ClosedNetwork, visit_times: Array, corrections: int) -> Equilibrium:
    """Without `corrections` it is Bard-Schweitzer.

    A job of chain r at station k delays the others in proportion to `visit_times[k, r]`.
    """
    full = np.array(network.populations, dtype=float)
    populations = np.vstack([full, full - np.eye(len(full))]) if corrections else full[None]
    shapes = {
        k: _Shape(rates, rates.log_weights(_longest(network, k), rates.final))
        for k, rates in enumerate(network.rates)
        if rates.is_load_dependent
    }
    equations = _Equations(network, visit_times, shapes, populations)
    shares = np.tile(network.demands / network.demands.sum(axis=0), (len(populations), 1, 1))
    if shapes:
        shares = _fixed_point(equations.step, shares, [])
        shapes |= _shapes_in_one_chain(network, equations.throughputs[0])
    for _ in range(corrections):
        shares = _fixed_point(equations.step, shares, [])
        equations.correct(shares)
    changes: list[float] = []
    shares = equations.step(_fixed_point(equations.step, shares, changes))
    result = Equilibrium(equations.throughputs[0], shares[0] * full, convergence=changes)
    for k, shape in shapes.items():
        result.marginals[k] = shape.with_mean(result.jobs[k].sum())
        result.found |= {(k, r): shape.with_mean(mean) for r, mean in enumerate(equations.found[0, k])}
    return result


class _Shape:
    """The jobs found at a load-dependent station, given their mean: p(n) ∝ weight(n) θ^n for some θ."""

    def __init__(self, rates: Rates, log_weights: Array) -> None:
        self._log_weights, self._jobs = log_weights, np.arange(len(log_weights))
        times = (self._jobs + 1) / rates.up_to(len(self._jobs))
        tilted = (self._tilted(tilt) for tilt in _TILTS)
        means, self._times = np.array([(p @ self._jobs, p @ times) for p in tilted]).T
        self._means, self._final = np.maximum.accumulate(means), rates.final

    def stretch(self, mean: Array) -> Array:
        """The response time in service times, E[(n + 1) / rate(n + 1)]."""
        beyond = np.maximum(mean - self._means[-1], 0.0)
        return np.asarray(np.interp(mean, self._means, self._times) + beyond / self._final)

    def with_mean(self, mean: float) -> Array:
        return self._tilted(float(np.interp(mean, self._means, _TILTS)))

    def _tilted(self, tilt: float) -> Array:
        return normalized(self._log_weights + tilt * self._jobs)


def _longest(network: ClosedNetwork, k: int) -> int:
    visitors = int(np.dot(network.populations, network.demands[k] > 0))
    return max(0, min(visitors - 1, len(network.rates[k].table) + _LONGEST_SHAPE))


def _shapes_in_one_chain(network: ClosedNetwork, throughputs: Array) -> dict[int, _Shape]:
    """Better shapes, where they come cheaply: the exact ones of the network with its chains merged."""
    jobs = sum(network.populations)
    size = Size((jobs,), tuple(len(network.rates[k].table) for k in network.queues), len(network.delays))
    if jobs > _LONGEST_SHAPE or normalizing.seconds(size) > 0.3:
        return {}
    merged = ClosedNetwork((jobs,), (network.demands @ throughputs)[:, None], network.rates)
    return {
        k: _Shape(network.rates[k], safe_log(found[: _longest(network, k) + 1] + 1e-300))
        for (k, _), found in normalizing.solve(merged).found.items()
        if network.rates[k].is_load_dependent
    }


class _Equations:
    """Arrays run over (population, station, chain). `shares` is a chain's part at each station."""

    def __init__(
        self, network: ClosedNetwork, visit_times: Array, shapes: dict[int, _Shape], populations: Array
    ) -> None:
        self._network, self._times, self._shapes = network, visit_times, shapes
        self._populations = populations[:, None, :]
        self._slowness = np.array([1 / rates.final for rates in network.rates])[:, None]
        self._delays, self._uneven = network.delays, bool((visit_times != 1).any())
        self._job_drift = self._work_drift = np.zeros(1)
        self.throughputs = self.found = np.zeros(1)

    def step(self, shares: Array) -> Array:
        self.found = self._ahead(shares, self._job_drift)
        stretch = (1 + self.found) * self._slowness
        stretch[:, self._delays] = 1.0
        for k, shape in self._shapes.items():
            stretch[:, k] = shape.stretch(self.found[:, k])
        if self._uneven:
            work = self._ahead(shares * self._times, self._work_drift) / self._times
            stretch += (stretch - 1) * (work - self.found) / np.maximum(self.found, 1e-300)
        residences = self._network.demands * stretch
        cycles = residences.sum(axis=1, keepdims=True)
        self.throughputs = (self._populations / cycles)[:, 0]
        return np.asarray(residences / cycles)

    def correct(self, shares: Array) -> None:
        """Takes the change in the shares from removing one job to be the same at every population."""
        drift = (shares[1:] - shares[0]) * (self._populations[1:] > 0)

        def summed(change: Array) -> Array:
            everyone = np.einsum("br,skr->bks", self._populations[:, 0], change, optimize=True)
            return np.asarray(everyone - np.einsum("sks->ks", change))

        self._job_drift, self._work_drift = summed(drift), summed(drift * self._times)

    def _ahead(self, shares: Array, drift: Array) -> Array:
        everyone = (shares * self._populations).sum(axis=2, keepdims=True)
        return np.asarray(np.maximum(everyone - shares * (self._populations > 0) + drift, 0.0))


def _fixed_point(step: Callable[[Array], Array], shares: Array, changes: list[float]) -> Array:
    """Iterates on the logarithms of the shares, and appends the change in each round to `changes`.

    Near-equal bottlenecks trade jobs very slowly, which squared extrapolation and then Newton's method speed
    up. A station that works faster when it is fuller makes the steps swing, and they are then shortened.
    """
    visited = shares > 0

    def as_shares(logs: Array) -> Array:
        table = np.full(shares.shape, -np.inf)
        table[visited] = logs
        return normalized(table.swapaxes(1, 2)).swapaxes(1, 2)

    def move_from(logs: Array) -> Array:
        current = as_shares(logs)
        return np.asarray(np.log(step(current)[visited] / current[visited]))

    logs, pace, longest = np.log(shares[visited]), 1.0, 1.0
    first = move_from(logs)
    for rounds in range(1, int(min(_MOST_ROUNDS, max(200, _MOST_WORK / shares.size)))):
        if rounds % _ROUNDS_BEFORE_NEWTON == 0 and logs.size <= _MOST_NEWTON_UNKNOWNS:
            from scipy.optimize import root

            with np.errstate(all="ignore"):  # A wild trial step is merely rejected.
                logs = np.log(as_shares(logs)[visited])
                found = root(lambda x: np.log(step(as_shares(x))[visited]) - x, logs, tol=1e-13)
            if np.abs(found.fun).max() < np.abs(first).max():
                logs, first = found.x, move_from(found.x)
        changes.append(float(np.abs(first).max()))
        if changes[-1] < _TOLERANCE:
            return as_shares(logs)
        second = move_from(logs + pace * first)
        if first @ second < -0.5 * (first @ first):
            pace /= 2
            continue
        logs, bend = logs + pace * (first + second), second - first
        length = max(1.0, min(longest, float(np.linalg.norm(first) / (np.linalg.norm(bend) + 1e-300))))
        leap = logs + np.clip(pace * (2 * (length - 1) * first + (length**2 - 1) * bend), -1.0, 1.0)
        leap += pace * move_from(leap)
        first = move_from(leap)
        if np.abs(first).max() <= 2 * np.abs(second).max():
            logs, longest = leap, longest * (4 if length == longest else 1)
        else:
            first, longest = move_from(logs), max(1.0, length / 4)
        pace = min(1.0, 1.2 * pace)
    raise ConvergenceError(
        f"The queue lengths did not settle: they still change by {changes[-1]:.2g} a round."
    )
