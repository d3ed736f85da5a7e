"""The law of a wait, for a method that gives less than that."""

import math
from collections.abc import Mapping

import numpy as np

from queuecraft.network.distributions import Array, Lognormal, Weibull
from queuecraft.network.topology import Topology
from queuecraft.solver.product_form.rates import Rates, erlang_c, mean_and_variance
from queuecraft.solver.solution import WaitShape
from queuecraft.solver.times.families import delayed
from queuecraft.solver.times.law import Law, grid, tabulated

SPREAD_OF_ORDER = {"lcfs": 1.0, "random": 0.5}
"""In M/G/1 and M/M/m, E[W²] is that of FCFS over 1 - this × the load (Takács, 1963)."""
NEGLIGIBLE = 1e-60
"""A chance of waiting below which the squares of the times may underflow."""
_LOADS = 1 / (1 + np.exp(-np.linspace(-12.0, 20.0, 129)))


def shape_of(wait: Law, chance: float) -> WaitShape:
    return WaitShape(chance, chance * (1 + wait.variance / wait.mean**2) - 1 if wait.mean else 1.0)


def found_on_arrival(jobs: Array, rates: Rates) -> Array:
    """From P(n jobs), for exponential servers: as many arrivals find n as departures leave n."""
    leaving = jobs[1:] * rates.up_to(len(jobs) - 1)
    return np.asarray(leaving / leaving.sum())


def from_found(found: Array, servers: int, service_scv: float, stages: float | None) -> WaitShape | None:
    """A wait is a residual service, and then one more for each job ahead.

    `stages` is the mean wait over the mean time between departures from busy servers. Where `found` is rough,
    it gives a better chance of waiting.
    """
    if (chance := float(found[servers:].sum())) < NEGLIGIBLE:
        return None
    ahead, variance = mean_and_variance(found[servers:] / chance)
    residual = _residual(service_scv, servers)
    spread = variance + ahead * service_scv + residual**2 * _residual_scv(service_scv)
    chance = chance if stages is None else stages / (ahead + residual)
    return WaitShape(min(chance, 1.0), spread / (ahead + residual) ** 2)


def from_mean(wait: float, servers: int, service: Law, narrowing: float) -> WaitShape:
    """The shape at the load at which M/G/m has this mean wait. That is exact for G/M/1.

    `narrowing` is the share of the queue's variance that a closed population leaves.
    """
    scv = service.variance / service.mean**2
    stages = wait * servers / (service.mean * (1 + scv) / 2)
    chances = erlang_c(servers, _LOADS)
    load = float(np.interp(math.log(stages), np.log(chances / (1 - _LOADS)), _LOADS))
    load = stages / (1 + stages) if servers == 1 else load
    chance = min(1.0, stages * (1 - load))
    return WaitShape(chance, load * narrowing + (1 - load) * _residual_scv(scv))


def _residual(scv: float, servers: int) -> float:
    """The time to the next departure from busy servers, over the mean time between departures."""
    return (1 + scv) / 2 if servers == 1 else 1 + (min(scv, 1.0) - 1) / (servers + 1)


def _residual_scv(scv: float) -> float:
    """Of the rest of a gamma time."""
    return 4 * (1 + 2 * scv) / (3 * (1 + scv)) - 1


def population_shares(topology: Topology, jobs: Mapping[int, float]) -> dict[int, float]:
    """Each station's share of the variance that the closed jobs would have at independent stations.

    Fixing their sum takes that share off the station's own variance, as it would for normal variables.
    """
    spreads = {}
    for station, mean in jobs.items():
        queue = topology.queue(station)
        waiting = (
            max(0.0, mean - queue.servers + 1) if queue and queue.servers > 1 else mean if queue else 0.0
        )
        room = topology.capacity(station)
        spreads[station] = min(mean + waiting**2, room * (room + 2) / 12 if room else math.inf)
    total = sum(spreads.values())
    return {station: spread / total if total else 0.0 for station, spread in spreads.items()}


def with_shape(mean: float, shape: WaitShape, discipline: str, load: float) -> Law:
    """`shape` is that under first come, first served."""
    chance, scv = min(1.0, max(shape.probability, NEGLIGIBLE)), min(max(shape.scv, 0.0), 100.0)
    if discipline not in SPREAD_OF_ORDER:
        return delayed(chance, mean, scv)
    scv = max(0.02, (1 + scv) / (1 - SPREAD_OF_ORDER[discipline] * load) - 1)
    return delayed(chance, mean, scv, Lognormal if discipline == "lcfs" else Weibull)


def after_preemption(mean: float, service: Law, others: Law, servers: int) -> Law:
    """The time spent interrupted: a busy period of others for each that comes during its service."""
    load = mean / (mean + service.mean)
    period = others.mean / (servers * (1 - load))
    count = mean / period
    scv = (others.variance / others.mean**2 + load) / (1 - load)
    square = count * period**2 * (1 + scv) + mean**2 * (1 + service.variance / service.mean**2)
    chance = count / (1 + count)
    return delayed(chance, mean, min(max(chance * square / mean**2 - 1, 0.02), 100.0))


def offered_wait(wait: Law, patience: Law) -> Law:
    """A wait whose minimum with the patience has about the mean and the variance of `wait`."""
    chance, wanted, _ = shape_of(wait, wait.beyond(0.0))
    mean, scv = wait.mean, wanted
    for _ in range(6):
        offered = delayed(chance, mean, scv)
        cut = shorter(offered, patience)
        if not cut.mean or abs(cut.mean / wait.mean - 1) < 1e-3:
            break
        # Where the patience is short, it takes a large step in the one to move the other.
        mean = min(mean * (wait.mean / cut.mean) ** min(3.0, mean / cut.mean), 1e3 * wait.mean)
        scv = min(max(scv * (wanted + 0.01) / (shape_of(cut, chance).scv + 0.01), 1e-3), 20.0)
    return offered


def shorter(first: Law, second: Law) -> Law:
    """The minimum of two independent times."""
    times = np.union1d(first.table[0], second.table[0])
    return tabulated(times, first.rough(times) * second.rough(times))


def split_by_patience(offered: Law, patience: Law) -> tuple[Law, Law]:
    """The waits of the jobs that are served, and of those that abandon."""
    if offered.exact:
        chance = offered.beyond(0.0)
        positive = offered.mean / chance
        spread = max(0.0, (offered.variance + offered.mean**2) / chance - positive**2)
        around = positive + math.sqrt(spread) * np.linspace(-8.0, 8.0, 2001)
        times = np.union1d(grid(positive, spread, 300), around[around > 0])
    else:
        times = np.union1d(offered.table[0], patience.table[0])
    unserved, patient = offered.survival(times), patience.survival(times)
    starts = np.append(1 - unserved[0], -np.diff(unserved) * (patient[1:] + patient[:-1]) / 2)
    quits = np.append((1 - patient[0]) * unserved[0], -np.diff(patient) * (unserved[1:] + unserved[:-1]) / 2)
    served, abandoned = (
        tabulated(times, 1 - np.cumsum(masses) / max(masses.sum(), 1e-300), offered.exact)
        if masses.sum() > 0
        else patience
        for masses in (starts, quits)
    )
    return served, abandoned
