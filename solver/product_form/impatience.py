"""M/M/m(/K) whose waiting jobs abandon after an exponential time (Palm's Erlang A), with any priorities."""

import math

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.model import Queue
from queuecraft.network.topology import Topology
from queuecraft.solver.product_form.priorities import levels
from queuecraft.solver.product_form.rates import (
    E_FOLDS,
    LONGEST_DISTRIBUTION,
    Rates,
    mean_and_variance,
    normalized,
    trimmed,
)
from queuecraft.solver.solution import Solution, WaitShape
from queuecraft.solver.times.law import Visit, tabulated

_MOST_STATES = 4_000_000


def add_station(topology: Topology, solution: Solution, station: int) -> None:
    """Completes a station whose `throughput` so far is the rate of arrivals.

    While all servers are busy, the waiting jobs of the first k priorities come and go as if there were no
    others. So each k has a birth-death chain of its own, and a priority has the difference between two.
    """
    queue, parts = (
        topology.queue(station),
        {c: solution.per_class[station, c] for c in topology.classes_at(station)},
    )
    assert queue is not None
    assert queue.patience is not None
    rates, service_time = (
        {c: part["throughput"] for c, part in parts.items()},
        topology.service(station, min(parts)).mean,
    )
    rate = sum(rates.values())
    jobs = normalized(_log_weights(queue, rate, service_time))
    is_reached = queue.capacity is not None and len(jobs) > queue.capacity
    lost, accepted = (float(jobs[-1]), float(jobs[:-1].sum())) if is_reached else (0.0, 1.0)
    all_busy = float(jobs[queue.servers :].sum())
    busy = float(jobs @ np.minimum(np.arange(len(jobs)), queue.servers))
    stay = busy * service_time / float(jobs[1:] @ _pace(queue, len(jobs) - 1))
    ahead_rate = ahead_waiting = 0.0
    for level in levels(topology, station):
        level_rate = sum(rates[c] for c in level)
        ahead_rate += level_rate
        found = normalized(_log_weights(queue, ahead_rate, service_time)[queue.servers :])
        waiting = all_busy * mean_and_variance(found)[0]
        for c in level:
            own = max(0.0, waiting - ahead_waiting) * rates[c] / level_rate
            served = max(0.0, rates[c] * accepted - own * queue.patience.rate)
            parts[c] |= {
                "throughput": served,
                "loss_rate": rates[c] * lost,
                "abandonment_rate": own * queue.patience.rate,
                "utilization": served * stay / queue.servers,
                "mean_jobs": own + served * stay,
                "mean_wait": own / (rates[c] * accepted),
            }
        ahead_waiting = waiting
    chance = float(jobs[queue.servers : queue.capacity].sum()) / accepted
    if chance > 0 and (queue.speed or topology.has_priorities(station)):
        solution.waits |= {(station, c): WaitShape(chance, 1.0) for c in parts}
    elif chance > 0:
        solution.times |= dict.fromkeys(
            ((station, c) for c in parts), _visit(queue, rate, service_time, chance)
        )
    solution.totals[station]["variance_jobs"] = mean_and_variance(jobs)[1]
    if len(distribution := trimmed(jobs)) <= LONGEST_DISTRIBUTION:
        solution.job_distributions[station] = distribution


def _visit(queue: Queue, rate: float, service_time: float, chance: float) -> Visit:
    """Under FCFS. The offered wait has a density in proportion to exp(-c t) Σ x^j / j!.

    Here x = rate × E[min(t, patience)], c is the rate of all servers, and j stays below the waiting places.
    """
    assert queue.patience is not None
    pace, impatience = queue.servers / service_time, queue.patience.rate
    places = math.inf if queue.capacity is None else queue.capacity - queue.servers

    def log_density(times: Array) -> Array:
        return _log_exponential_sum(rate * -np.expm1(-impatience * times) / impatience, places) - pace * times

    # The density is log-concave. Each pass narrows the times to where it is not negligible.
    times = np.append(0.0, np.geomspace(1e-3, 1e12, 300)) / pace
    for points in (257, 257, 8193):
        logs = log_density(times)
        kept = np.flatnonzero(logs > logs.max() - 30)
        times = np.linspace(times[max(kept[0] - 1, 0)], times[min(kept[-1] + 1, len(times) - 1)], points)
    masses = normalized(log_density((times[1:] + times[:-1]) / 2))
    late = chance * np.append(np.cumsum(masses[::-1])[::-1], 0.0)
    if times[0]:
        early = np.linspace(0.0, times[0], 1024, endpoint=False)
        times, late = np.append(early, times), np.append(np.full(len(early), chance), late)
    wait = tabulated(times, late * np.exp(-impatience * times), exact=True)
    return Visit(wait, offered_wait=tabulated(times, late, exact=True))


def _log_exponential_sum(x: Array, terms: float) -> Array:
    """The logarithm of Σ x^j / j! over j < `terms`."""
    if math.isinf(terms):
        return x
    from scipy.special import gammaincc

    share = gammaincc(terms, x)
    # Where that underflows, the last terms make the sum, and fall off nearly geometrically.
    large = np.maximum(x, terms)
    last = (terms - 1) * np.log(large) - math.lgamma(terms) - np.log1p(-(terms - 1) / (large + 1))
    return np.where(share > 1e-280, x + np.log(np.maximum(share, 1e-280)), last)


def _pace(queue: Queue, jobs: int) -> Array:
    return (Rates.of_speeds(queue.speed) if queue.speed else Rates.of_servers(queue.servers)).up_to(jobs)


def _log_weights(queue: Queue, rate: float, service_time: float) -> Array:
    """Of 0, 1, 2, ... jobs, up to the capacity or to where they are negligible even among those who wait."""
    assert queue.patience is not None
    most = queue.servers + len(queue.speed) + 256
    while most <= _MOST_STATES:
        count = min(most, queue.capacity or most)
        waiting = np.maximum(np.arange(1, count + 1) - queue.servers, 0)
        deaths = _pace(queue, count) / service_time + waiting * queue.patience.rate
        logs = np.concatenate(([0.0], np.cumsum(np.log(rate / deaths))))
        if count == queue.capacity or logs[-1] < logs[queue.servers :].max() - 2 * E_FOLDS:
            return logs
        most *= 2
    raise NotApplicableError(
        f"{queue.name}: its jobs are so patient that millions may wait, which is too many to sum over.",
        [queue.name],
    )
