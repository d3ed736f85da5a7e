"""Conditional mean value analysis (Casale, 2008): one closed chain, with one load-dependent station at most.

Given that it is busy, that station behaves like one with a job fewer and its rates shifted by one place. The
recursion therefore runs over the population and the shift, and needs no probabilities.
"""

import numpy as np

from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.product_form import conditions, report
from queuecraft.solver.product_form.demands import ClosedNetwork, Demands, Equilibrium, Size
from queuecraft.solver.product_form.mean_values import delay_variance, from_tail
from queuecraft.solver.solution import Solution

MOST_SECONDS = 60.0
MOST_ENTRIES = 20_000_000


def why_not(topology: Topology) -> str | None:
    if reason := requirements.closed_network(topology) or conditions.why_not(topology):
        return reason
    demands = Demands(topology)
    if len(demands.chains) > 1:
        return f"It takes one chain of classes, and this network has {len(demands.chains)}."
    dependent = [topology.names[s] for s, rates in demands.rates.items() if rates.is_load_dependent]
    if len(dependent) > 1:
        return f"{dependent[0]} and {dependent[1]} both have several servers or a speed list; it takes one."
    if _seconds(demands.size) > MOST_SECONDS or demands.size.states * len(demands.stations) > MOST_ENTRIES:
        return (
            f"The population is past its limits of {MOST_SECONDS:.0f} s and {MOST_ENTRIES:,} table entries."
        )
    return None


def exact_seconds(topology: Topology) -> float | None:
    return _seconds(Demands(topology).size) + report.seconds(topology) if conditions.holds(topology) else None


def solve(topology: Topology) -> Solution:
    demands = Demands(topology)
    return report.solution(demands, _recurse(demands.closed))


def _seconds(size: Size) -> float:
    return size.states * (2e-5 + 5e-9 * max(size.steps, default=1) * (len(size.steps) + 4))


def _recurse(network: ClosedNetwork) -> Equilibrium:
    (population,), demands = network.populations, network.demands[:, 0]
    special = next((k for k in network.queues if network.rates[k].is_load_dependent and demands[k]), None)
    plain = [k for k in network.queues if k != special]
    plain_demands = demands[plain] / [network.rates[k].final for k in plain]
    think = demands[network.delays].sum()
    # Each array has a row per shift. The last shift, where the rate is constant, is its own successor.
    special_demand = np.zeros(1) if special is None else demands[special] / network.rates[special].table
    last = len(special_demand) - 1
    shifted = np.minimum(np.arange(last + 1) + 1, last)
    special_jobs, plain_jobs = np.zeros(last + 1), np.zeros((last + 1, len(plain)))
    throughputs, busy = np.zeros(population + 1), np.zeros((2, population + 1))
    for n in range(1, population + 1):
        special_time = special_demand * (1 + special_jobs[shifted])
        plain_times = plain_demands * (1 + plain_jobs)
        throughput = n / (think + special_time + plain_times.sum(axis=1))
        special_jobs, plain_jobs = throughput * special_time, throughput[:, None] * plain_times
        throughputs[n] = throughput[0]
        for removed in (0, 1):
            shift = min(population - removed - n, last)
            busy[removed, n] = throughput[shift] * special_demand[shift]
        special_demand = special_demand * throughput / throughput[shifted]

    result = Equilibrium(throughputs[-1:], network.demands * throughputs[-1])
    result.jobs[plain, 0] = plain_jobs[0]
    utilizations = {k: np.tile(throughputs * d, (2, 1)) for k, d in zip(plain, plain_demands, strict=True)}
    if special is not None:
        result.jobs[special, 0], utilizations[special] = special_jobs[0], busy
    for k, (whole, one_fewer) in utilizations.items():
        result.marginals[k] = from_tail(np.cumprod(np.append(1.0, whole[:0:-1])))
        result.found[k, 0] = from_tail(np.cumprod(np.append(1.0, one_fewer[-2:0:-1])))
    for k in network.delays:
        result.variances[k] = delay_variance(result.jobs[k], network.demands[k] * throughputs[-2])
    return result
