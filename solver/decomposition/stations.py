"""One station in isolation, under a given arrival process."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from queuecraft.network.distributions import Distribution
from queuecraft.network.topology import Topology
from queuecraft.solver.decomposition.flow_network import FlowStation
from queuecraft.solver.decomposition.streams import Traffic
from queuecraft.solver.phase_type import servers, slabs
from queuecraft.solver.phase_type.fitting import Arrivals, as_phase_type, matrices
from queuecraft.solver.phase_type.queue import PhaseTypeQueue
from queuecraft.solver.requirements import no_queue

_MOST_LEVELS = 5_000


def why_too_many_levels(topology: Topology) -> str | None:
    """Each server, or entry of a speed list, adds a level that is solved by itself."""
    fault = f"has more than {_MOST_LEVELS:,} servers or speeds, its limit"
    return no_queue(topology, lambda _, queue: max(queue.servers, len(queue.speed)) > _MOST_LEVELS, fault)


def has_exact_servers(station: FlowStation, arrival_phases: int, solved_often: bool) -> bool:
    """Whether following the phase of every server is affordable. If not, they are pooled."""
    phases = as_phase_type(station.service).phase_count or 1
    if station.servers in (None, 1) or phases == 1:
        return True
    return servers.exact_cost(phases, station.servers or 1, arrival_phases) < (1e8 if solved_often else 2e9)


@lru_cache(maxsize=256)
def server_levels(station: FlowStation, exact: bool) -> list[servers.ServerLevel]:
    assert station.servers is not None
    build = servers.exact_levels if exact else servers.pooled_levels
    return build(as_phase_type(station.service), station.servers, station.speed)


@dataclass(frozen=True)
class Isolated:
    """`queue` is None at a delay and at an overloaded station."""

    station: FlowStation
    offered: Traffic
    arrivals: Distribution
    exact_servers: bool

    @cached_property
    def queue(self) -> PhaseTypeQueue | None:
        if self.station.servers is None or self.station.is_overloaded(self.offered.rate):
            return None
        levels = server_levels(self.station, self.exact_servers)
        return PhaseTypeQueue(Arrivals.of(self.arrivals), levels, self.station.capacity)

    @cached_property
    def served(self) -> Traffic:
        rate, service = self.offered.rate, self.station.service
        if self.queue is not None:
            accepted = self.queue.throughput / (self.queue.throughput + self.queue.loss_rate)
            return Traffic(rate * accepted, self.queue.departure_scv)
        if self.station.servers is not None:
            return Traffic(self.station.most_throughput, as_phase_type(service).scv)
        # Random delays shuffle the stream towards Poisson once they spread wider than its intervals.
        kept = 1 / (1 + rate * service.mean * math.sqrt(service.scv))
        return Traffic(rate, 1 + kept * (self.offered.scv - 1))

    @property
    def loss_rate(self) -> float:
        if self.queue is None:
            return 0.0
        return self.offered.rate * self.queue.loss_rate / (self.queue.throughput + self.queue.loss_rate)

    @property
    def lost(self) -> Traffic:
        scv = self.queue.loss_scv if self.queue is not None else None
        return Traffic(self.loss_rate, 1.0 if scv is None else scv)

    @property
    def mean_jobs(self) -> float:
        if self.queue is not None:
            return self.queue.mean_jobs
        return self.offered.rate * self.station.service.mean if self.station.servers is None else math.inf

    @property
    def variance_jobs(self) -> float:
        if self.queue is not None:
            return self.queue.variance_jobs
        return delay_variance(Arrivals.of(self.arrivals), as_phase_type(self.station.service))


def delay_variance(arrivals: Arrivals, service: Distribution) -> float:
    """Of the jobs in MAP/PH/∞: Var N = E[N] + 2 ∫∫ G(u) G(u + τ) c(τ) du dτ.

    G is the service time's survival function and c the covariance density of the arrivals.
    """
    from scipy.linalg import solve_sylvester

    alpha, generator = matrices(service)
    marked = arrivals.emit @ arrivals.restart
    phases = arrivals.silent + marked
    balance, rates = slabs.stationary(phases), marked.sum(axis=1)
    rate = float(balance @ rates)
    overlap = solve_sylvester(generator.T, generator, -np.outer(alpha, alpha)).sum(axis=0)
    ahead = solve_sylvester(generator, phases.T, -np.outer(np.ones(len(alpha)), rates - rate))
    return max(0.0, rate * service.mean + 2 * float(overlap @ ahead @ (balance @ marked)))
