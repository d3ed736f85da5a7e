"""One station with Poisson arrivals, whose classes have priorities without preemption."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from queuecraft.network.topology import Topology
from queuecraft.solver.solution import Solution, WaitShape


def levels(topology: Topology, station: int) -> list[list[int]]:
    """The station's classes in groups of one priority, those served first in front."""
    by_priority = defaultdict(list)
    for c in topology.classes_at(station):
        by_priority[topology.priority(station, c)].append(c)
    return [by_priority[priority] for priority in sorted(by_priority, reverse=True)]


def reorder(topology: Topology, solution: Solution, station: int, wait_probability: float) -> None:
    """Replaces the times in the solution of M/G/1 or M/M/m under FCFS with those under priorities."""
    parts = {c: solution.per_class[station, c] for c in topology.classes_at(station)}
    rates = {c: part["throughput"] for c, part in parts.items()}
    totals, total_mean, total_square = solution.totals[station], 0.0, 0.0
    for measures in (totals, *parts.values()):
        for name in ("mean_wait", "variance_wait"):
            measures.pop(name, None)
    for c, mean, square in _wait_moments(topology, station, rates, wait_probability):
        parts[c] |= {"mean_wait": mean, "mean_jobs": rates[c] * (mean + topology.service(station, c).mean)}
        solution.times.pop((station, c), None)
        if mean:
            solution.waits[station, c] = WaitShape(wait_probability, wait_probability * square / mean**2 - 1)
        if math.isfinite(square):
            parts[c]["variance_wait"] = square - mean**2
        total_mean += mean * rates[c] / sum(rates.values())
        total_square += square * rates[c] / sum(rates.values())
    if math.isfinite(total_square):
        totals["variance_wait"] = total_square - total_mean**2


def _wait_moments(
    topology: Topology, station: int, rates: Mapping[int, float], wait_probability: float
) -> Iterator[tuple[int, float, float]]:
    """Each class with E[W] (Cobham, 1954) and E[W²] (Kesten and Runnenburg, 1957).

    While m exponential servers are all busy they work as one that is m times as fast, so M/M/m differs from
    that M/M/1 only in the probability of having to wait.
    """
    queue = topology.queue(station)
    assert queue is not None

    def work(classes: list[int], order: int) -> float:
        return (
            sum(rates[c] * topology.service(station, c).moment(order) for c in classes) / queue.servers**order
        )

    load, second, third = (work(list(rates), order) for order in (1, 2, 3))
    scale, ahead, ahead_second = wait_probability / load, 0.0, 0.0
    for level in levels(topology, station):
        through, through_second = ahead + work(level, 1), ahead_second + work(level, 2)
        mean = second / (2 * (1 - ahead) * (1 - through))
        square = third / (3 * (1 - ahead) ** 2 * (1 - through)) + mean / (1 - ahead) * (
            through_second / (1 - through) + ahead_second / (1 - ahead)
        )
        yield from ((c, scale * mean, scale * square) for c in level)
        ahead, ahead_second = through, through_second
