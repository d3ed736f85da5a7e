"""Where a chain is after a given time, and how long it has spent in each state by then.

A continuous chain is uniformized: it steps by P = I + Q / Λ at the events of a Poisson process of rate Λ.
A long time is halved until it is short, and the matrix squared back, which makes stiff chains cheap.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError

_MOST_DENSE_STATES = 4_000
_MOST_SECONDS = 300


class Evolution(NamedTuple):
    probabilities: Array
    sojourns: Array


def after_steps(rates: sparse.csr_array, start: Array, steps: int) -> Evolution:
    """The sojourns count the steps 0 to `steps`, both included."""
    step = _step_matrix(rates, 1.0)
    if not _squaring_pays(step, steps):
        return _walk(step, start, np.append(np.zeros(steps), 1.0), np.broadcast_to(1.0, steps + 1))
    # `power` is P^m, and `visits` counts the m steps that follow the start.
    dense = step.toarray()
    power, visits = dense, start @ dense
    for bit in f"{steps:b}"[1:]:
        visits, power = visits + visits @ power, _stochastic(power @ power)
        if bit == "1":
            power = power @ dense
            visits = visits + start @ power
    return Evolution(start @ power, start + visits)


def after_time(rates: sparse.csr_array, start: Array, time: float) -> Evolution:
    fastest = float(rates.sum(axis=1).max())
    events = fastest * time
    if events == 0:
        return Evolution(start, start * time)
    step = _step_matrix(rates, fastest)
    if not _squaring_pays(step, events):
        probabilities, sojourns = _walk(step, start, *_poisson(events))
        return Evolution(probabilities, sojourns / fastest)
    halvings = max(0, math.ceil(math.log2(events)))
    power, sojourns = _walk(step, np.eye(len(start)), *_poisson(math.ldexp(events, -halvings)))
    sojourns = start @ sojourns / fastest
    for _ in range(halvings):
        sojourns, power = sojourns + sojourns @ power, _stochastic(power @ power)
    return Evolution(start @ power, sojourns)


def _step_matrix(rates: sparse.csr_array, fastest: float) -> sparse.csr_array:
    staying = np.maximum(1 - rates.sum(axis=1) / fastest, 0.0)
    return (rates / fastest + sparse.diags_array(staying)).tocsr()


def _squaring_pays(step: sparse.csr_array, steps: float) -> bool:
    """Raises InputError if neither way ends within minutes."""
    size = step.shape[0]
    walking = steps * (1e-5 + 2e-9 * (step.nnz + 3 * size))
    squaring = 2e-3 + 1e-10 * size**3 * math.log2(steps + 1) + 3e-8 * size * step.nnz
    if size > _MOST_DENSE_STATES:
        squaring = math.inf
    if min(walking, squaring) > _MOST_SECONDS:
        raise InputError(
            f"Following {size:,} states through {steps:.3g} steps would take too long. "
            "Ask for an earlier time, or for the stationary probabilities."
        )
    return squaring < walking


def _poisson(mean: float) -> tuple[Array, Array]:
    """P(N = k) and P(N > k), for k up to where the rest is negligible."""
    mode, last = int(mean), int(mean + 12 * math.sqrt(mean) + 30)
    below = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    chances = np.concatenate([below, [1.0], np.cumprod(mean / np.arange(mode + 1, last + 1))])
    chances /= chances.sum()
    return chances, np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)


def _walk(step: sparse.csr_array, start: Array, ending: Array, passing: Array) -> Evolution:
    """Σ ending[k] start Pᵏ and Σ passing[k] start Pᵏ."""
    backwards, current = step.T.tocsr(), start.T
    ended, passed = np.zeros((2, *current.shape))
    for ends, passes in zip(ending, passing, strict=True):
        if ends:
            ended += ends * current
        passed += passes * current
        current = backwards @ current
    return Evolution(ended.T, passed.T)


def _stochastic(matrix: Array) -> Array:
    """Each squaring would double the error in the row sums."""
    return matrix / matrix.sum(axis=1, keepdims=True)
