"""One station with Poisson arrivals, whose classes have priorities or go by their mean times."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from queuecraft.network.topology import Topology
from queuecraft.solver.product_form.rates import erlang_c
from queuecraft.solver.solution import Solution, WaitShape


def precedence(topology: Topology, station: int, job_class: int) -> tuple[int, float]:
    """The least is served first."""
    queue = topology.queue(station)
    sign = {"sept": 1, "lept": -1}.get(queue.discipline if queue else "", 0)
    return -topology.priority(station, job_class), sign * topology.service(station, job_class).mean


def ranks_at(topology: Topology, station: int) -> dict[int, int]:
    """By class: 0 for those that are served first, 1 for the next, and so on."""
    keys = {c: precedence(topology, station, c) for c in topology.classes_at(station)}
    order = sorted(set(keys.values()))
    return {c: order.index(key) for c, key in keys.items()}


def levels(topology: Topology, station: int) -> list[list[int]]:
    """The station's classes in groups of one rank, those served first in front."""
    ranks = ranks_at(topology, station)
    return [[c for c in ranks if ranks[c] == rank] for rank in range(max(ranks.values()) + 1)]


def preempts(topology: Topology, station: int) -> bool:
    queue = topology.queue(station)
    return queue is not None and queue.preemptive and topology.has_priorities(station)


def reorder(topology: Topology, solution: Solution, station: int, wait_probability: float) -> None:
    """Replaces the times in the solution of M/G/1 or M/M/m under FCFS with those under priorities."""
    parts = {c: solution.per_class[station, c] for c in topology.classes_at(station)}
    rates = {c: part["throughput"] for c, part in parts.items()}
    totals, total_mean, total_square = solution.totals[station], 0.0, 0.0
    for measures in (totals, *parts.values()):
        for name in ("mean_wait", "variance_wait"):
            measures.pop(name, None)
    for c, chance, mean, square, later in _wait_moments(topology, station, rates, wait_probability):
        response = mean + later + topology.service(station, c).mean
        parts[c] |= {"mean_wait": mean + later, "mean_jobs": rates[c] * response}
        solution.times.pop((station, c), None)
        if mean or later:
            scv = chance * square / mean**2 - 1 if mean else 1.0
            solution.waits[station, c] = WaitShape(chance, scv, later)
        square = math.inf if later else square  # The variance of the whole wait is not known.
        if math.isfinite(square):
            parts[c]["variance_wait"] = square - mean**2
        total_mean += mean * rates[c] / sum(rates.values())
        total_square += square * rates[c] / sum(rates.values())
    if math.isfinite(total_square):
        totals["variance_wait"] = total_square - total_mean**2


def _wait_moments(
    topology: Topology, station: int, rates: Mapping[int, float], wait_probability: float
) -> Iterator[tuple[int, float, float, float, float]]:
    """Each class with its chance to wait, E[W] (Cobham, 1954) and E[W²] (Kesten and Runnenburg, 1957) until
    its first start, and its mean wait after preemptions.

    While m exponential servers are all busy they work as one that is m times as fast, so M/M/m differs from
    that M/M/1 only in the probability of having to wait. Under preemption the classes down to a rank do not
    feel the others, and hold as many jobs as in a queue of their own.
    """
    queue = topology.queue(station)
    assert queue is not None

    def work(classes: list[int], order: int) -> float:
        return (
            sum(rates[c] * topology.service(station, c).moment(order) for c in classes) / queue.servers**order
        )

    present, before, chance = list(rates), list[int](), wait_probability
    waiting_before = 0.0
    for level in levels(topology, station):
        ahead, through, slowing = work(before, 1), work(before + level, 1), 0.0
        if preempts(topology, station):
            present = before + level
            chance = float(erlang_c(queue.servers, np.array(through))) if through else 0.0
            waiting = chance * through / (1 - through)
            if before and through > ahead:
                in_all = (waiting - waiting_before) / (through - ahead)
                slowing = max(in_all - chance / ((1 - through) * (1 - ahead)), 0.0) / queue.servers
            waiting_before = waiting
        scale = chance / work(present, 1) if chance else 0.0
        mean = work(present, 2) / (2 * (1 - ahead) * (1 - through))
        square = work(present, 3) / (3 * (1 - ahead) ** 2 * (1 - through)) + mean / (1 - ahead) * (
            work(before + level, 2) / (1 - through) + work(before, 2) / (1 - ahead)
        )
        for c in level:
            yield c, chance, scale * mean, scale * square, slowing * topology.service(station, c).mean
        before = before + level
