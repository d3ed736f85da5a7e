"""Waiting and response times of a solved first-come, first-served queue whose speed is constant.

A job that finds j jobs waiting and no server free waits for j + 1 completions. Its own service follows,
independent of that wait. The response is given only with a phase-type `service`.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.phase_type import slabs
from queuecraft.solver.phase_type.fitting import exit_rates, kron, matrices
from queuecraft.solver.phase_type.queue import PhaseTypeQueue
from queuecraft.solver.times.families import delayed, matrix_survival
from queuecraft.solver.times.law import ZERO, Law, Visit, mixture
from queuecraft.solver.times.windows import of_transform

_Complex = NDArray[np.complex128]
_CHUNK_ENTRIES = 2_000_000


def unlimited_times(queue: PhaseTypeQueue, service: Distribution | None) -> Visit:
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
    wait = Law(mean, variance, matrix_survival(waiting, decay), exact=True)
    if service is None:
        return Visit(wait)
    alpha, generator = matrices(service)
    start = np.concatenate([waiting, (1 - waiting.sum()) * alpha])
    whole = np.block(
        [[decay, np.outer(-decay.sum(axis=1), alpha)], [np.zeros((len(alpha), size)), generator]]
    )
    variance += service.scv * service.mean**2
    return Visit(wait, Law(mean + service.mean, variance, matrix_survival(start, whole), exact=True))


def finite_times(queue: PhaseTypeQueue, service: Distribution | None) -> Visit:
    """The wait's transform is a polynomial in that of the time between completions.

    Where inverting it costs too much, only the wait's chance and moments are exact.
    """
    servers = queue.servers[-1]
    size = len(servers.work)
    found = (
        queue.by_level[1][1:].reshape(-1, len(queue.arrivals.restart), size).sum(axis=1) / queue.throughput
    )
    occurring = np.flatnonzero(found.sum(axis=1) > 1e-18)
    skipped = int(occurring[0]) if occurring.size else 0
    found = found[skipped : occurring[-1] + 1] if occurring.size else np.zeros((1, size))
    chance = min(1.0, float(found.sum()))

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
    if not chance * mean > 0:
        return Visit(ZERO)
    mean, variance = float(mean), max(0.0, float(2 * half_square - mean**2))
    positive = mean / chance
    spread = max(1e-12 * positive**2, (variance + mean**2) / chance - positive**2)
    estimate = Visit(delayed(chance, mean, spread / positive**2))
    cost = size**3 + len(found) * size * len(servers.resume)

    def of_wait(points: _Complex) -> _Complex:
        values = []
        chunks = math.ceil(len(points) * (size**2 + len(found) * len(servers.resume)) / _CHUNK_ENTRIES)
        for s in np.array_split(points[:, None, None], chunks):
            first = np.linalg.solve(s * np.eye(size) - servers.work, servers.finish)
            values.append(waits(first, servers.resume @ first, found).sum(axis=1))
        return np.concatenate(values) / chance

    if (waited := of_transform(of_wait, positive, spread, cost)) is None:
        return estimate
    wait = replace(mixture([(1 - chance, ZERO), (chance, waited)]), mean=mean, variance=variance)
    if service is None:
        return Visit(wait)
    alpha, generator = matrices(service)

    def of_response(points: _Complex) -> _Complex:
        own = np.linalg.solve(
            points[:, None, None] * np.eye(len(alpha)) - generator, exit_rates(generator)[:, None]
        )
        return np.asarray((own[:, :, 0] @ alpha) * (1 - chance + chance * of_wait(points)))

    return Visit(
        wait, of_transform(of_response, mean + service.mean, variance + service.scv * service.mean**2, cost)
    )
