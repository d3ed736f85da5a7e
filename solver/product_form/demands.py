"""A model reduced to what product form depends on: the work that each chain brings to each station."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import open_flows, visit_ratios
from queuecraft.solver.product_form.mixing import slowed
from queuecraft.solver.product_form.rates import Rates


class ClosedNetwork(NamedTuple):
    """`demands[k, r]` is the work that chain r brings to station k in one cycle."""

    populations: tuple[int, ...]
    demands: Array
    rates: tuple[Rates, ...]

    @property
    def delays(self) -> list[int]:
        return [k for k, rates in enumerate(self.rates) if rates.is_delay]

    @property
    def queues(self) -> list[int]:
        return [k for k, rates in enumerate(self.rates) if not rates.is_delay]


@dataclass
class Equilibrium:
    """The solution of a closed network: cycles per unit of time by chain, and mean `jobs[k, r]`.

    Where a solver has them, `marginals[k]` is the distribution of the jobs at station k, `found[k, r]` that
    of the jobs which an arrival of chain r finds, and `variances[k]` stands in for a delay's distribution.
    """

    throughputs: Array
    jobs: Array
    marginals: dict[int, Array] = field(default_factory=dict)
    found: dict[tuple[int, int], Array] = field(default_factory=dict)
    variances: dict[int, float] = field(default_factory=dict)
    convergence: list[float] = field(default_factory=list)


class Size(NamedTuple):
    """What the cost of a solution depends on. `steps` is the length of each queue's table of rates."""

    populations: tuple[int, ...]
    steps: tuple[int, ...]
    delays: int

    @property
    def states(self) -> float:
        """The number of population vectors."""
        return math.exp(min(700.0, sum(math.log(jobs + 1) for jobs in self.populations)))

    @property
    def is_load_dependent(self) -> bool:
        return any(steps > 1 for steps in self.steps)

    def why_no_room(self, entries_per_state: float, most: int) -> str | None:
        if self.states * entries_per_state <= most:
            return None
        return f"Its {self.states:.3g} population vectors need tables past the limit of {most:,} entries."


class Demands:
    """`stations` are those that closed jobs visit; row k of a closed network is `stations[k]`."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.chains = [chain for chain in topology.chains if chain.population]
        self.populations = tuple(chain.population or 0 for chain in self.chains)
        self.column = {c: r for r, chain in enumerate(self.chains) for c in chain.classes}
        self.stations = [s for s in topology.stations if self.column.keys() & topology.classes_at(s)]
        self.rates = {station: Rates.of_station(topology, station) for station in topology.stations}

    @cached_property
    def size(self) -> Size:
        steps = [min(len(self.rates[s].table), sum(self.populations) + 1) for s in self.stations]
        return Size(self.populations, tuple(filter(None, steps)), steps.count(0))

    @cached_property
    def flows(self) -> dict[Place, float]:
        """Arrivals per unit of time in an open class, and visits per cycle in a closed one."""
        flows = open_flows(self.topology) if self.topology.sources else {}
        for chain in self.chains:
            flows |= visit_ratios(self.topology, chain)
        return flows

    def work(self, station: int, job_class: int) -> float:
        return self.flows[station, job_class] * self.topology.service(station, job_class).mean

    def open_classes(self, station: int) -> list[int]:
        return [c for c in self.topology.classes_at(station) if c not in self.column]

    def open_load(self, station: int) -> float:
        return sum(self.work(station, c) for c in self.open_classes(station))

    def by_chain(self, per_place: dict[Place, float]) -> Array:
        """The sums over the classes of each closed chain, at each of `stations`."""
        table = np.zeros((len(self.stations), len(self.chains)))
        for k, station in enumerate(self.stations):
            for c in self.column.keys() & self.topology.classes_at(station):
                table[k, self.column[c]] += per_place[station, c]
        return table

    @cached_property
    def closed(self) -> ClosedNetwork:
        """The closed chains, at stations that the open ones have slowed down."""
        work = {(s, c): self.work(s, c) for s in self.stations for c in self.topology.classes_at(s)}
        # The variance of the open jobs looks two jobs past the population.
        most = sum(self.populations) + 2
        rates = tuple(slowed(self.rates[s], self.open_load(s), most) for s in self.stations)
        return ClosedNetwork(self.populations, self.by_chain(work), rates)
