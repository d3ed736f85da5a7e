"""Marie's method (IEEE Transactions on Software Engineering 5, 1979) for closed networks.

Each station is solved alone, under Poisson arrivals whose rate depends on the jobs present. Its completion
rates make it a load-dependent station of a product-form network, which in turn gives those arrival rates.
"""

from functools import partial

import numpy as np

from network.topology import Topology
from network.traffic import visit_ratios
from solver import requirements
from solver.decomposition import report
from solver.decomposition.flow_network import FlowNetwork, fold_classes
from solver.decomposition.marie_iteration import Equilibrium, completion_rates, equilibrium
from solver.decomposition.stations import has_exact_servers, server_levels, why_too_many_levels
from solver.product_form.rates import mean_and_variance, trimmed
from solver.solution import Solution

_MOST_WORK = 20_000_000


def why_not(topology: Topology) -> str | None:
    population = topology.chains[0].population or 0
    too_large = len(topology.stations) * (population + 50) ** 2 > _MOST_WORK
    return (
        requirements.closed_network(topology)
        or requirements.single_class(topology)
        or requirements.unlimited_queues(topology)
        or why_too_many_levels(topology)
        or (f"Its limit for stations × (population + 50)² is {_MOST_WORK:,}." if too_large else None)
    )


def solve(topology: Topology) -> Solution:
    chain, network = topology.chains[0], fold_classes(topology)
    population = chain.population or 0
    visits = {node: ratio for (node, _), ratio in visit_ratios(topology, chain).items()}
    exact_servers = {
        node: has_exact_servers(station, 2, solved_often=True)
        for node, station in network.stations.items()
        # Where no job ever waits, only the mean service time matters.
        if not station.service.is_exponential and (station.servers or population) < population
    }
    completions = {
        node: partial(completion_rates, server_levels(network.stations[node], exact))
        for node, exact in exact_servers.items()
    }
    solution = solution_of(topology, network, visits, equilibrium(network, visits, population, completions))
    solution.assumptions = [
        "Each station sees Poisson arrivals whose rate depends on its jobs, however bursty they really are.",
        *report.model_assumptions(topology, network),
        *report.fitting_assumptions(network, exact_servers),
    ]
    return solution


def solution_of(
    topology: Topology, network: FlowNetwork, visits: dict[int, float], found: Equilibrium
) -> Solution:
    solution = Solution(exact=False, convergence=found.changes)
    for node, jobs in found.distributions.items():
        station, throughput = network.stations[node], found.throughput * visits[node]
        mean, variance = mean_and_variance(jobs)
        busy = float(np.sum(jobs[1:])) if station.speed else throughput * station.service.mean
        totals = {"throughput": throughput, "mean_jobs": mean, "utilization": busy / (station.servers or 1)}
        report.share_out(solution, topology, network, node, totals)
        solution.totals[node] = {"variance_jobs": variance}
        solution.job_distributions[node] = trimmed(jobs)
    return solution
