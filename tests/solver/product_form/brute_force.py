"""The BCMP distribution, summed state by state in 40 digits. It shares no code with the solver."""

from collections import defaultdict
from itertools import product

import mpmath
import numpy as np


def solve(network, most_open=0):
    """{(station, class): mean jobs} and {station: distribution}, for classes that do not switch.

    An open class must visit each station once, and is cut off at `most_open` jobs a station.
    """
    stations = network.stations
    closed = [c for c in network.classes if c.population]
    rate = sum(node.arrivals.rate for node in network.nodes if node.kind == "source")
    visits = {c.name: _visits(network, c.name) for c in closed}
    with mpmath.workdps(40):
        # For each station and vector of closed jobs, the weight of each number of open jobs.
        weights = {
            (k, counts): [
                _weight(
                    station,
                    {
                        **{c.name: (n, visits[c.name][k]) for c, n in zip(closed, counts, strict=True)},
                        "open": (extra, rate),
                    },
                )
                for extra in range(most_open + 1)
            ]
            for k, station in enumerate(stations)
            for counts in product(*(range(c.population + 1) for c in closed))
        }
        sums = {key: mpmath.fsum(parts) for key, parts in weights.items()}
        shares = defaultdict(mpmath.mpf)
        for placement in product(*(_placements(c.population, len(stations)) for c in closed)):
            state = list(enumerate(zip(*placement, strict=True)))
            weight = mpmath.fprod(sums[key] for key in state)
            for key in state:
                shares[key] += weight
        total = mpmath.fsum(shares.values()) / len(stations)
        jobs = defaultdict(float)
        distributions = {
            s.name: np.zeros(sum(c.population for c in closed) + most_open + 1) for s in stations
        }
        for (k, counts), share in shares.items():
            for extra, weight in enumerate(weights[k, counts]):
                probability = float(share / total * weight / sums[k, counts])
                distributions[stations[k].name][sum(counts) + extra] += probability
                for name, count in zip([*(c.name for c in closed), "open"], [*counts, extra], strict=True):
                    jobs[stations[k].name, name] += probability * count
    return {key: mean for key, mean in jobs.items() if mean}, distributions


def _visits(network, job_class):
    names = [station.name for station in network.stations]
    balance = -np.eye(len(names))
    for route in network.routes:
        if route.job_class in (None, job_class):
            balance[names.index(route.target), names.index(route.origin)] += route.probability
    balance[0] = 1.0
    return np.linalg.solve(balance, np.eye(len(names))[0])


def _placements(jobs, stations):
    return [
        (*counts, jobs - sum(counts))
        for counts in product(range(jobs + 1), repeat=stations - 1)
        if sum(counts) <= jobs
    ]


def _weight(station, present):
    total = sum(count for count, _ in present.values())
    weight = mpmath.factorial(total)
    for name, (count, flow) in present.items():
        if count:
            weight *= mpmath.mpf(flow * station.service_for(name).mean) ** count / mpmath.factorial(count)
    for n in range(1, total + 1):
        weight /= n if station.kind == "delay" else min(n, station.servers) * station.speed_at(n)
    return weight
