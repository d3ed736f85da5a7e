"""Exact mean value analysis (Reiser and Lavenberg, 1980), for delays and queues of constant rate."""

import math
from collections.abc import Callable, Collection
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.solver.product_form.demands import ClosedNetwork, Equilibrium, Size
from queuecraft.solver.product_form.rates import Rates

MOST_ENTRIES = 100_000_000
MOST_STEPS = 3e10
_MOST_TAIL_ENTRIES = 10_000_000
# Up to here the interpreter finishes before numba would have loaded.
_MOST_INTERPRETED_STEPS = 60_000
_LOADING_SECONDS = 0.6
_Counts = NDArray[np.int64]


def seconds(size: Size, loaded: bool = False) -> float:
    steps = _steps(size.populations, len(size.steps))
    passes = 2 + len(size.populations)
    if steps <= _MOST_INTERPRETED_STEPS:
        return steps * passes * 8e-7
    return steps * passes * 1e-9 + (0.0 if loaded else _LOADING_SECONDS)


def why_too_large(size: Size) -> str | None:
    ring = 2 * len(size.steps) / (max(size.populations) + 1)
    if reason := size.why_no_room(len(size.populations) + ring, MOST_ENTRIES):
        return reason
    if (steps := _steps(size.populations, len(size.steps))) > MOST_STEPS:
        return f"It would take {steps:.2g} steps, past the limit of {MOST_STEPS:.0g}."
    return None


def solve(network: ClosedNetwork, watched: Collection[int] = ()) -> Equilibrium:
    """The distributions that arrivals find are worked out for the `watched` stations alone."""
    queues, delays = network.queues, network.delays
    # With the largest chain varying slowest, the fewest earlier vectors have to be kept.
    order = np.argsort(network.populations)[::-1]
    back = np.argsort(order)
    populations = np.array(network.populations, dtype=np.int64)[order]
    states = int(np.prod(populations + 1))
    strides = states // np.cumprod(populations + 1)
    finals = np.array([network.rates[k].final for k in queues])
    demands = np.ascontiguousarray(network.demands[queues][:, order].T / finals)
    compiled = _steps(network.populations, len(queues)) > _MOST_INTERPRETED_STEPS
    recurse = _compiled(_recurse) if compiled else _recurse
    add_tails = _compiled(_add_tails) if compiled else _add_tails
    mask = (1 << int(strides[0]).bit_length()) - 1

    throughputs, residences = np.zeros((states, len(order))), np.zeros(demands.shape)
    think = network.demands[delays].sum(axis=0)[order]
    recurse(populations, strides, demands, think, np.zeros((mask + 1, len(queues))), throughputs, residences)
    result = Equilibrium(throughputs[-1, back], network.demands * throughputs[-1, back])
    result.jobs[queues] = residences[back].T * result.throughputs
    one_fewer = throughputs[states - 1 - strides][back][:, back]
    result.variances = {k: delay_variance(result.jobs[k], one_fewer @ network.demands[k]) for k in delays}

    def distributions(columns: list[int], removed: int | None) -> list[Array]:
        counts = populations - (order == removed)
        tails = np.zeros((counts.sum() + 1, len(columns)))
        chosen, weights = np.ascontiguousarray(demands[:, columns]), np.zeros((mask + 1, len(columns)))
        add_tails(populations, strides, chosen, throughputs, counts, weights, tails)
        return [from_tail(tail) for tail in tails.T]

    if sum(network.populations) * len(queues) * len(order) <= _MOST_TAIL_ENTRIES:
        result.marginals = dict(zip(queues, distributions(list(range(len(queues))), None), strict=True))
        for r in range(len(order)):
            if columns := [i for i, k in enumerate(queues) if k in watched and network.demands[k, r]]:
                found = zip(columns, distributions(columns, r), strict=True)
                result.found |= {(queues[i], r): distribution for i, distribution in found}
    return result


def load(size: Size) -> None:
    if _steps(size.populations, len(size.steps)) > _MOST_INTERPRETED_STEPS:
        load_kernels()


@cache
def load_kernels() -> None:
    solve(ClosedNetwork((_MOST_INTERPRETED_STEPS,), np.ones((1, 1)), (Rates.of_servers(1),)))


def delay_variance(jobs: Array, found: Array) -> float:
    """From each chain's mean jobs and the mean that its arrivals find: E[n (n - 1)] = Σ jobs × found."""
    return max(0.0, float(jobs @ (found + 1 - jobs.sum())))


def from_tail(at_least: Array) -> Array:
    """P(n jobs) from P(n jobs or more)."""
    return np.maximum(-np.diff(at_least, append=0.0), 0.0)


def _steps(populations: tuple[int, ...], queues: int) -> float:
    return math.prod(float(jobs + 1) for jobs in populations[:40]) * len(populations) * (queues + 2)


@cache
def _compiled(function: Callable[..., None]) -> Callable[..., Any]:
    from queuecraft.network.compiled import kernel

    return kernel(fastmath={"reassoc", "contract"})(function)


def _recurse(
    populations: _Counts,
    strides: _Counts,
    demands: Array,
    think: Array,
    lengths: Array,
    throughputs: Array,
    residences: Array,
) -> None:
    """Fills `throughputs` for every population vector. `lengths` is a ring of the latest queue lengths."""
    chains, queues = demands.shape
    mask = len(lengths) - 1
    counts = np.zeros(chains, dtype=np.int64)
    for state in range(1, len(throughputs)):
        r = chains - 1
        while counts[r] == populations[r]:
            counts[r] = 0
            r -= 1
        counts[r] += 1
        here = state & mask
        for k in range(queues):
            lengths[here, k] = 0.0
        for r in range(chains):
            if counts[r]:
                before, cycle = (state - strides[r]) & mask, think[r]
                for k in range(queues):
                    residence = demands[r, k] * (1.0 + lengths[before, k])
                    residences[r, k] = residence
                    cycle += residence
                throughput = counts[r] / cycle
                throughputs[state, r] = throughput
                for k in range(queues):
                    lengths[here, k] += throughput * residences[r, k]


def _add_tails(
    populations: _Counts,
    strides: _Counts,
    demands: Array,
    throughputs: Array,
    counts: _Counts,
    weights: Array,
    tails: Array,
) -> None:
    """tails[j, k] = P(j jobs or more at queue k) with the population `counts`, which is used up.

    That is the product of the utilizations along a path that removes j jobs, summed over all such paths.
    """
    chains, queues = demands.shape
    mask, top, removed = len(weights) - 1, (counts * strides).sum(), 0
    sums = np.zeros(queues)
    for k in range(queues):
        weights[top & mask, k] = tails[0, k] = 1.0
    for state in range(top - 1, -1, -1):
        r = chains - 1
        while counts[r] == 0:
            counts[r] = populations[r]
            removed -= populations[r]
            r -= 1
        counts[r] -= 1
        removed += 1
        for r in range(chains):
            if counts[r] < populations[r]:
                above, throughput = np.uint64((state + strides[r]) & mask), throughputs[state + strides[r], r]
                for k in range(queues):
                    sums[k] += weights[above, k] * throughput * demands[r, k]
        here, level = np.uint64(state & mask), np.uint64(max(removed, 0))
        for k in range(queues):
            # Subnormal numbers would slow every later step down.
            weight = sums[k] if sums[k] > 1e-200 else 0.0
            weights[here, k], sums[k] = weight, 0.0
            tails[level, k] += weight
