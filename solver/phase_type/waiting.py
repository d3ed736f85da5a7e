"""Waiting and response times of a solved first-come, first-served queue whose speed is constant.

A job that finds j jobs waiting and no server free waits for j + 1 completions. Its own service follows,
independent of that wait.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.results import Curve
from queuecraft.solver.phase_type import percentiles, slabs
from queuecraft.solver.phase_type.fitting import exit_rates, kron, matrices
from queuecraft.solver.phase_type.queue import PhaseTypeQueue

_Complex = NDArray[np.complex128]
_CHUNK_ENTRIES = 2_000_000


class Times(NamedTuple):
    """The percentile and the curve are None where they cannot be had to full accuracy at a fair cost."""

    variance_wait: float
    p95_response: float | None
    response: Curve | None


def unlimited_times(queue: PhaseTypeQueue, service: Distribution) -> Times:
    """P(W > t) = w exp(T t) 1 with T = work + R completions, since R commutes with that sum.

    R carries the upward flow from one level to the next. See Horváth, Van Houdt and Telek, Commuting
    matrices in the queue length and sojourn time analysis of MAP/MAP/1 queues (2014).
    """
    assert queue.middle is not None
    servers, unit, returning = queue.servers[-1], queue.unit, queue.middle.up_back
    onward = unit.up_through @ slabs.visits(
        returning @ unit.down_back, returning @ unit.down_through.sum(axis=1)
    )
    same_arrivals, size = np.eye(len(queue.arrivals.restart)), len(onward)
    decay = kron(same_arrivals, servers.work) + onward @ kron(same_arrivals, servers.finish @ servers.resume)
    waiting = np.linalg.solve((np.eye(size) - onward).T, queue.rising @ onward) / queue.throughput
    mean_ahead = np.linalg.solve(-decay, np.ones(size))
    mean = float(waiting @ mean_ahead)
    variance = max(0.0, float(2 * waiting @ np.linalg.solve(-decay, mean_ahead)) - mean**2)

    alpha, generator = matrices(service)
    start = np.concatenate([waiting, (1 - waiting.sum()) * alpha])
    whole = np.block(
        [[decay, np.outer(-decay.sum(axis=1), alpha)], [np.zeros((len(alpha), size)), generator]]
    )
    return Times(
        variance, *percentiles.of_matrix_law(start, whole, *_response_spread(mean, variance, service))
    )


def finite_times(queue: PhaseTypeQueue, service: Distribution) -> Times:
    """The wait's transform is a polynomial in that of the time between completions."""
    servers = queue.servers[-1]
    size = len(servers.work)
    found = (
        queue.by_level[1][1:].reshape(-1, len(queue.arrivals.restart), size).sum(axis=1) / queue.throughput
    )
    occurring = np.flatnonzero(found.sum(axis=1) > 1e-18)
    skipped = int(occurring[0]) if occurring.size else 0
    found = found[skipped : occurring[-1] + 1] if occurring.size else np.zeros((1, size))
    at_once = max(0.0, 1 - found.sum())

    def waits(first: NDArray[Any], step: NDArray[Any], ahead: Array) -> NDArray[Any]:
        """Σ_j ahead[j] first step^j, for a batch of (first, step)."""
        terms = ahead @ first
        power = step
        while terms.shape[1] > 1:
            if terms.shape[1] % 2:
                terms = np.pad(terms, ((0, 0), (0, 1), (0, 0)))
            terms, power = terms[:, ::2] + terms[:, 1::2] @ power, power @ power
        return (terms @ np.linalg.matrix_power(step, skipped))[:, 0]

    # Power series in -s, cut after s², multiply like block triangular matrices.
    dwell = np.linalg.inv(-servers.work)
    series = [np.linalg.matrix_power(dwell, order + 1) @ servers.finish for order in range(3)]
    step = sum(kron(np.eye(3, k=order), servers.resume @ term) for order, term in enumerate(series))
    _, mean, half_square = (
        waits(np.hstack(series)[None], np.array([step]), found).reshape(3, -1).sum(axis=1).real
    )
    variance = max(0.0, float(2 * half_square - mean**2))

    alpha, generator = matrices(service)

    def transform(points: _Complex) -> _Complex:
        values = []
        chunks = math.ceil(len(points) * (size**2 + len(found) * len(servers.resume)) / _CHUNK_ENTRIES)
        for s in np.array_split(points[:, None, None], chunks):
            first = np.linalg.solve(s * np.eye(size) - servers.work, servers.finish)
            own = np.linalg.solve(s * np.eye(len(alpha)) - generator, exit_rates(generator)[:, None])[:, :, 0]
            values.append((own @ alpha) * (at_once + waits(first, servers.resume @ first, found).sum(axis=1)))
        return np.concatenate(values)

    cost = size**3 + len(found) * size * len(servers.resume)
    return Times(
        variance, *percentiles.of_transform(transform, *_response_spread(mean, variance, service), cost)
    )


def _response_spread(mean_wait: float, variance_wait: float, service: Distribution) -> tuple[float, float]:
    return mean_wait + service.mean, math.sqrt(variance_wait + service.scv * service.mean**2)
