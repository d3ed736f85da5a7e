"""Marie's method (IEEE Transactions on Software Engineering 5, 1979) for closed networks.

Each station is solved alone, under Poisson arrivals whose rate depends on the jobs present. Its completion
rates make it a load-dependent station of a product-form network, which in turn gives those arrival rates.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

from queuecraft.network.topology import Topology
from queuecraft.network.traffic import visit_ratios
from queuecraft.solver import requirements
from queuecraft.solver.decomposition import assumptions, hints, report
from queuecraft.solver.decomposition.flow_network import FlowNetwork, fold_classes
from queuecraft.solver.decomposition.marie_iteration import (
    Completions,
    Equilibrium,
    completion_rates,
    equilibrium,
)
from queuecraft.solver.decomposition.stations import has_exact_servers, server_levels, why_too_many_levels
from queuecraft.solver.product_form.rates import mean_and_variance, trimmed
from queuecraft.solver.solution import Solution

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
    model = Model.of(topology)
    solution = model.solution(
        topology, equilibrium(model.network, model.visits, model.population, model.completions)
    )
    poisson = (
        "Each station sees Poisson arrivals whose rate depends on its jobs, however bursty they really are."
    )
    solution.assumptions.insert(0, poisson)
    solution.hints = hints.behind_bursts(model.network)
    return solution


@dataclass(frozen=True)
class Model:
    """`exact_servers` has the stations where the shape of the service time matters."""

    network: FlowNetwork
    population: int
    visits: Mapping[int, float]
    exact_servers: Mapping[int, bool]

    @classmethod
    def of(cls, topology: Topology) -> Self:
        chain, network = topology.chains[0], fold_classes(topology)
        population = chain.population or 0
        # Solving N levels costs as much as solving one with the cube root of N times as many states.
        weight = 2 * math.ceil(population ** (1 / 3))
        exact_servers = {
            node: has_exact_servers(station, weight, solved_often=True)
            for node, station in network.stations.items()
            if not station.service.is_exponential and (station.servers or population) < population
        }
        visits = {node: ratio for (node, _), ratio in visit_ratios(topology, chain).items()}
        return cls(network, population, visits, exact_servers)

    @cached_property
    def completions(self) -> dict[int, Completions]:
        return {
            node: partial(completion_rates, server_levels(self.network.stations[node], exact))
            for node, exact in self.exact_servers.items()
        }

    def solution(self, topology: Topology, found: Equilibrium) -> Solution:
        solution = Solution(exact=False, convergence=found.changes)
        for node, totals in self._means(found).items():
            jobs = found.distributions[node]
            report.share_out(solution, topology, self.network, node, totals)
            solution.totals[node] = {"variance_jobs": mean_and_variance(jobs)[1]}
            solution.job_distributions[node] = trimmed(jobs)
        solution.assumptions = [
            *assumptions.model_assumptions(topology, self.network),
            *assumptions.fitting_assumptions(self.network, self.exact_servers),
        ]
        return solution

    def _means(self, found: Equilibrium) -> dict[int, dict[str, float]]:
        """The throughput fits the distributions only to the iteration's tolerance.

        The waiting jobs take up the difference, so that the population is kept and none waits at a delay.
        """
        stations, busy, waiting = self.network.stations, {}, {}
        for node, jobs in found.distributions.items():
            station, throughput = stations[node], found.throughput * self.visits[node]
            busy[node] = float(jobs[1:].sum()) if station.speed else throughput * station.service.mean
            if (station.servers or self.population) < self.population:
                waiting[node] = max(mean_and_variance(jobs)[0] - busy[node], 1e-300)
        pace = min(self.population / sum(busy.values()), 1.0)
        spare, all_waiting = max(self.population - sum(busy.values()), 0.0), sum(waiting.values())
        return {
            node: {
                "throughput": pace * found.throughput * self.visits[node],
                "mean_jobs": pace * busy[node]
                + (waiting[node] / all_waiting * spare if node in waiting else 0),
                "utilization": pace * busy[node] / (stations[node].servers or 1),
            }
            for node in busy
        }
