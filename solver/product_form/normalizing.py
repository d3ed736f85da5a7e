"""Buzen's convolution for any number of chains, in logarithms and without a subtraction.

G(n) sums product form over all ways to place the population vector n. The distribution at a station is its
own factor times G of the other stations, so no probability is ever found as one less the others.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.product_form.demands import ClosedNetwork, Equilibrium, Size
from queuecraft.solver.product_form.rates import DELAY, Rates, log_factorials, normalized, safe_log

MOST_ENTRIES = 20_000_000
MOST_SECONDS = 120.0


def seconds(size: Size) -> float:
    chains, queues = len(size.populations), len(size.steps)
    sweep = chains * (size.states * (3e-8 if chains > 1 else 5e-8) + 6e-6)
    levels = sum(size.populations) * 1.2e-5 if chains > 1 else 0.0
    every_queue = (2 * sum(size.steps) - queues) * sweep + queues * levels
    passes = math.log2(queues + 1) + size.delays
    return passes * every_queue + (queues + size.delays) * 3 * sweep


def why_too_large(size: Size) -> str | None:
    if reason := size.why_no_room(len(size.populations) + len(size.steps) / 4, MOST_ENTRIES):
        return reason
    if seconds(size) > MOST_SECONDS:
        return f"It would take about {seconds(size):,.0f} s, past the limit of {MOST_SECONDS:.0f} s."
    return None


def solve(network: ClosedNetwork) -> Equilibrium:
    lattice = _Lattice(network.populations)
    # Demands in units of a rough cycle time keep the logarithms, and so their rounding errors, small.
    finals = np.array([rates.final for rates in network.rates])
    units = np.maximum(
        (network.demands / finals[:, None]).max(axis=0), network.demands.sum(axis=0) / network.populations
    )
    scaled = network._replace(demands=network.demands / units)
    result = Equilibrium(np.zeros(len(units)), np.zeros(network.demands.shape))
    for k, others in _complements(lattice, scaled):
        own = lattice.factor(scaled.demands[k], network.rates[k])
        joint = normalized(own + others[::-1])
        result.marginals[k] = lattice.by_total(joint)
        jobs = np.arange(1, len(result.marginals[k]))
        work_per_job = network.rates[k].up_to(len(jobs)) / jobs
        for r in np.flatnonzero(network.demands[k]).tolist():
            present = lattice.by_total(joint * lattice.counts[r])[1:]
            # Chain r leaves n - 1 jobs behind as often as it finds them.
            departures = present * work_per_job
            result.jobs[k, r] = present.sum()
            result.found[k, r] = departures / departures.sum()
            if k == network.demands[:, r].argmax():
                result.throughputs[r] = departures.sum() / network.demands[k, r]
    return result


class _Lattice:
    """All population vectors up to the full one, flattened, so that reversing an array maps n to N - n."""

    def __init__(self, populations: tuple[int, ...]) -> None:
        self.populations = populations
        shape = [jobs + 1 for jobs in populations]
        self.counts = np.indices(shape, dtype=np.int32).reshape(len(shape), -1)
        self.totals = self.counts.sum(axis=0)
        size = len(self.totals)
        strides = size // np.cumprod(shape)
        # Where a chain has no job to remove, the index points at a weight of 0 past the end.
        self._before = np.where(self.counts > 0, np.arange(size) - strides[:, None], size)
        self._orderings = log_factorials(sum(populations))[self.totals]

    def by_total(self, weights: Array) -> Array:
        """The sums over the vectors with 0, 1, 2, ... jobs in all."""
        return np.asarray(np.bincount(self.totals, weights), dtype=float)

    def factor(self, demands: Array, rates: Rates) -> Array:
        """log of |n|! Π (demand^n / n!) / (rate(1) ··· rate(|n|))."""
        logs = np.zeros(1)
        for demand, jobs in zip(demands, self.populations, strict=True):
            logs = np.add.outer(logs, DELAY.log_weights(jobs, demand)).ravel()
        if rates.is_delay:
            return logs
        return np.asarray(logs + self._orderings + rates.log_weights(sum(self.populations))[self.totals])

    def with_queue(self, constants: Array, demands: Array, rates: Rates) -> Array:
        """log G after adding a queue: one term for each number of jobs there, until its rate is constant."""
        if not demands.any():
            return constants
        log_demands = safe_log(demands)[:, None]
        head, term = np.full(len(constants), -np.inf), constants
        table = rates.table[: sum(self.populations) + 1]
        for rate in table[:-1]:
            head = np.logaddexp(head, term)
            term = np.logaddexp.reduce(np.append(term, -np.inf)[self._before] + log_demands) - math.log(rate)
        return np.asarray(np.logaddexp(head, self._geometric_sum(term, log_demands - math.log(table[-1]))))

    def _geometric_sum(self, first: Array, log_ratios: Array) -> Array:
        """Solves U(n) = first(n) + Σ ratio(r) U(n - one job of chain r)."""
        if len(self.populations) == 1:
            powers = self.totals * log_ratios[0]
            return np.asarray(np.logaddexp.accumulate(first - powers) + powers)
        sums = np.append(first, -np.inf)
        for level in self._levels[1:]:
            carried = np.logaddexp.reduce(sums[self._before[:, level]] + log_ratios)
            sums[level] = np.logaddexp(sums[level], carried)
        return sums[:-1]

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        return np.split(np.argsort(self.totals, kind="stable"), np.cumsum(np.bincount(self.totals))[:-1])


def _complements(lattice: _Lattice, network: ClosedNetwork) -> Iterator[tuple[int, Array]]:
    """Each station, with log G of all the others. Halving the queues takes K log K additions, not K²."""

    def with_queues(constants: Array, queues: list[int]) -> Array:
        for k in queues:
            constants = lattice.with_queue(constants, network.demands[k], network.rates[k])
        return constants

    def leaving_out_each(constants: Array, queues: list[int]) -> Iterator[tuple[int, Array]]:
        if len(queues) == 1:
            yield queues[0], constants
        elif queues:
            first, second = queues[: len(queues) // 2], queues[len(queues) // 2 :]
            yield from leaving_out_each(with_queues(constants, second), first)
            yield from leaving_out_each(with_queues(constants, first), second)

    def of_delays(delays: list[int]) -> Array:
        return lattice.factor(network.demands[delays].sum(axis=0), DELAY)

    delays, queues = network.delays, network.queues
    yield from leaving_out_each(of_delays(delays), queues)
    for k in delays:
        yield k, with_queues(of_delays([other for other in delays if other != k]), queues)
