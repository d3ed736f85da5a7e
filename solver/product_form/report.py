"""From the equilibrium of the closed chains to the measures of every station."""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Topology
from queuecraft.solver.product_form import conditions, mixing, response_times
from queuecraft.solver.product_form.birth_death import BirthDeath, poisson_distribution
from queuecraft.solver.product_form.demands import Demands, Equilibrium
from queuecraft.solver.product_form.rates import LONGEST_DISTRIBUTION, Rates, mean_and_variance
from queuecraft.solver.solution import Solution
from queuecraft.solver.times.law import Visit

NO_CLOSED_CHAINS = Equilibrium(np.zeros(0), np.zeros((0, 0)))


def seconds(topology: Topology) -> float:
    """The time that an exact report takes, most of it for the percentiles."""
    timed = [
        s for s in topology.stations if queues_in_order(topology, s) or conditions.never_waits(topology, s)
    ]
    visits = sum(len(topology.classes_at(station)) for station in timed)
    return 1e-4 * len(topology.places) + visits * (4e-4 if topology.is_open else 1.5e-3)


def queues_in_order(topology: Topology, station: int) -> bool:
    """Whether a job's wait depends only on the jobs that it finds."""
    queue = topology.queue(station)
    return queue is not None and queue.discipline == "fcfs" and not queue.speed


def solution(demands: Demands, equilibrium: Equilibrium, details: bool = True) -> Solution:
    """`details` needs an exact equilibrium. Without them, it has means alone and is not called exact."""
    topology = demands.topology
    breaches = conditions.breaches(topology)
    result = Solution(
        exact=details and not breaches, assumptions=breaches, convergence=equilibrium.convergence
    )
    for station in conditions.sensitive_stations(topology):
        result.hints[station] = "Only its mean service times are used; trust the simulation."
    rows = {station: k for k, station in enumerate(demands.stations)}
    for station in topology.stations:
        for c in topology.classes_at(station):
            cycles = equilibrium.throughputs[demands.column[c]] if c in demands.column else 1.0
            result.per_class[station, c] = {
                "throughput": cycles * demands.flows[station, c],
                "mean_jobs": 0.0,
            }
        if station in rows:
            _add_shared_station(result, demands, equilibrium, rows[station])
        else:
            add_open_station(result, topology, station)
    return result


def add_open_station(result: Solution, topology: Topology, station: int) -> BirthDeath | None:
    """Completes a station without closed jobs, whose `throughput` so far is the rate of arrivals."""
    classes, queue = topology.classes_at(station), topology.queue(station)
    load = sum(_loads(result, topology, station, classes).values())
    if not load:
        return None
    chain = None if queue is None else BirthDeath(load, Rates.of_station(topology, station), queue.capacity)
    if chain is not None and chain.capacity is not None:
        for c in classes:
            measures = result.per_class[station, c]
            measures["loss_rate"] = measures["throughput"] * chain.loss_probability
            measures["throughput"] *= chain.accepted_share
    slowness = chain.busy_probability / (load * chain.accepted_share) if chain else 1.0
    _share_out(result, topology, station, classes, chain.mean_jobs if chain else load, slowness)
    if result.exact:
        distribution = chain.distribution() if chain else poisson_distribution(load)
        _add_jobs(result, station, chain.variance_jobs if chain else load, distribution)
        if conditions.never_waits(topology, station):
            _add_service_times(result, topology, station)
        elif chain and queues_in_order(topology, station):
            visit = response_times.in_birth_death(chain, topology.service(station, classes[0]).mean)
            response_times.record(result, station, dict.fromkeys(_served(result, topology, station), visit))
    return chain


def _add_shared_station(result: Solution, demands: Demands, equilibrium: Equilibrium, k: int) -> None:
    topology, station = demands.topology, demands.stations[k]
    rates, closed_rates, load = demands.rates[station], demands.closed.rates[k], demands.open_load(station)
    queue, marginal = topology.queue(station), equilibrium.marginals.get(k)
    # Each class belongs to a closed chain r, or to None: an open arrival finds the whole population.
    groups: dict[int | None, list[int]] = {}
    for c in _served(result, topology, station):
        groups.setdefault(demands.column.get(c), []).append(c)
    found = {r: marginal if r is None else equilibrium.found.get((k, r)) for r in groups}
    for r, classes in groups.items():
        slowness = 1 / (rates.final if queue and queue.speed else 1.0)
        if queue and queue.speed and rates.is_load_dependent and (seen := found[r]) is not None:
            slowness = mixing.mean_slowness(seen, rates, load)
        jobs = _open_jobs(demands, equilibrium, k) if r is None else equilibrium.jobs[k, r]
        _share_out(result, topology, station, classes, jobs, slowness)
    if not result.exact or not groups:
        return
    if not load and all(np.count_nonzero(demands.closed.demands[:, r]) == 1 for r in groups if r is not None):
        # No job ever comes or goes, and the recursions would leave a rounding error.
        jobs = round(equilibrium.jobs[k].sum())
        _add_jobs(
            result, station, 0.0, np.append(np.zeros(jobs), 1.0) if jobs < LONGEST_DISTRIBUTION else None
        )
    elif marginal is not None:
        variance = mixing.variance_of_all(marginal, closed_rates, load)
        _add_jobs(result, station, variance, mixing.distribution_of_all(marginal, rates, load))
    elif k in equilibrium.variances:
        _add_jobs(result, station, equilibrium.variances[k] + load, None)
    if conditions.never_waits(topology, station):
        _add_service_times(result, topology, station)
    elif queue and queues_in_order(topology, station):
        visits: dict[int, Visit] = {}
        for r, classes in groups.items():
            if (seen := found[r]) is None or (ahead := mixing.distribution_of_all(seen, rates, load)) is None:
                return
            visit = response_times.behind(ahead, queue.servers, topology.service(station, classes[0]).mean)
            visits |= dict.fromkeys(classes, visit)
        response_times.record(result, station, visits)


def _open_jobs(demands: Demands, equilibrium: Equilibrium, k: int) -> float:
    rates, load = demands.closed.rates[k], demands.open_load(demands.stations[k])
    closed = float(equilibrium.jobs[k].sum())
    if not rates.is_load_dependent:
        return load if rates.is_delay else load * (1 + closed) / rates.final
    marginal = equilibrium.marginals[k]
    # An approximate distribution may stop short of the mean; the jobs beyond it meet the final rate.
    beyond = closed - mean_and_variance(marginal)[0]
    beside = float(marginal @ mixing.open_jobs_given_closed(rates, load, len(marginal)))
    return beside + (load * beyond / rates.final if beyond > 1e-6 * closed else 0.0)


def _served(result: Solution, topology: Topology, station: int) -> list[int]:
    return [c for c in topology.classes_at(station) if result.per_class[station, c]["throughput"] > 0]


def _loads(result: Solution, topology: Topology, station: int, classes: list[int]) -> dict[int, float]:
    return {
        c: result.per_class[station, c]["throughput"] * topology.service(station, c).mean for c in classes
    }


def _share_out(
    result: Solution, topology: Topology, station: int, classes: list[int], jobs: float, slowness: float
) -> None:
    """Divides `jobs` among classes: by load, or under FCFS so that all of them wait equally long."""
    loads, queue = _loads(result, topology, station, classes), topology.queue(station)
    load = sum(loads.values())
    throughput = sum(result.per_class[station, c]["throughput"] for c in classes)
    for c in classes:
        measures = result.per_class[station, c]
        measures["mean_jobs"] = jobs * loads[c] / load
        if queues_in_order(topology, station):
            measures["mean_jobs"] = loads[c] + max(0.0, jobs - load) * measures["throughput"] / throughput
        if queue and queue.speed:
            measures["utilization"] = loads[c] * slowness


def _add_jobs(result: Solution, station: int, variance: float, distribution: Array | None) -> None:
    result.totals.setdefault(station, {})["variance_jobs"] = variance
    if distribution is not None and len(distribution) <= LONGEST_DISTRIBUTION:
        result.job_distributions[station] = distribution


def _add_service_times(result: Solution, topology: Topology, station: int) -> None:
    """Where no job waits, a visit is a service time. With a speed list there is one job at most."""
    queue = topology.queue(station)
    speed = queue.speed_at(1) if queue else 1.0
    laws = {c: topology.service(station, c) for c in _served(result, topology, station)}
    visits = {law: response_times.without_wait(law.with_mean(law.mean / speed)) for law in set(laws.values())}
    response_times.record(result, station, {c: visits[law] for c, law in laws.items()})
