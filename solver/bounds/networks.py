"""The bounds that hold for one model, adapted to its servers, speeds and service laws."""

from collections.abc import Iterator

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Chain, Topology
from queuecraft.solver import requirements
from queuecraft.solver.bounds import formulas
from queuecraft.solver.bounds.formulas import Bound
from queuecraft.solver.features import undeclared
from queuecraft.solver.product_form import conditions
from queuecraft.solver.product_form.demands import Demands
from queuecraft.solver.product_form.rates import Rates

_ONE_CHAIN = {
    "balanced": formulas.balanced,
    "proportional": formulas.proportional,
    "geometric": formulas.geometric,
}
_SEVERAL_CHAINS = {"balanced": formulas.balanced_by_class, "composite": formulas.composite}


def why_not(topology: Topology) -> str | None:
    """Every bound rests on the visits per job, which losses and repeats change."""
    return (
        undeclared(topology, ("lcfs", "random"))
        or requirements.no_multiplication(topology)
        or requirements.no_queue(
            topology,
            lambda station, queue: (
                topology.capacity(station) and (queue.when_full != "block" or topology.sources)
            ),
            "can be full and turn jobs away, so the service demands are not known in advance",
        )
    )


class NetworkBounds:
    """`bounds` lists (name, chain, bound), and `notes` what was adapted or left out."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._demands = topology, Demands(topology)
        self._product_form = conditions.holds(topology)
        self.notes: list[str] = []
        if not self._product_form:
            self.notes.append(f"{_breach(topology)} Only the asymptotic bounds hold without product form.")
        self.bounds = [*self._closed(), *self._open()]

    def think_time(self, chain: Chain) -> float:
        """Per cycle, at the delays; none in an open chain, whose response time includes them."""
        delays = [self._topology.queue(station) is None for station in self._topology.stations]
        return float(self._work(chain)[delays].sum()) if chain.population else 0.0

    def rate(self, chain: Chain) -> float:
        """At which the jobs of an open chain enter."""
        topology = self._topology
        return sum(
            topology.arrivals(s).rate for s in topology.sources if topology.classes_at(s)[0] in chain.classes
        )

    def _work(self, chain: Chain) -> Array:
        """At each station, per cycle or per job that enters."""
        topology = self._topology
        work = [
            sum(self._demands.work(station, c) for c in topology.classes_at(station) if c in chain.classes)
            for station in topology.stations
        ]
        return np.array(work) / (1.0 if chain.population else self.rate(chain))

    def _least_times(self, chain: Chain) -> tuple[float, float]:
        """The time that a job needs if it never waits, and the least time between jobs at the bottleneck."""
        alone = between = 0.0
        for station, work in zip(self._topology.stations, self._work(chain).tolist(), strict=True):
            queue, rates = self._topology.queue(station), self._demands.rates[station]
            alone += work / (rates.table.max() if queue and queue.speed else 1.0)
            if not rates.is_delay:
                taken = self._demands.open_load(station) if chain.population else 0.0
                between = max(between, work / (rates.table.max() - taken))
        return float(alone), float(between)

    def _closed(self) -> Iterator[tuple[str, Chain, Bound]]:
        chains = self._demands.chains
        if not chains:
            return
        populations = np.array(self._demands.populations, dtype=float)
        alone, between = np.array([self._least_times(chain) for chain in chains]).T
        ceilings = 1 / np.maximum(alone / populations, between)
        intervals: dict[str, tuple[Array | None, Array]] = {"asymptotic": (self._floors(), ceilings)}
        if self._product_form:
            intervals |= self._tighter(ceilings)
        for name, (lower, upper) in intervals.items():
            for r, chain in enumerate(chains):
                least = None if lower is None else lower[r]
                yield (
                    name,
                    chain,
                    formulas.with_response(populations[r], self.think_time(chain), least, upper[r]),
                )

    def _floors(self) -> Array | None:
        """With one chain, some server works unless all jobs are at delays, whatever the service laws."""
        topology, network = self._topology, self._demands.closed
        if not self._product_form and (len(topology.chains) > 1 or requirements.unlimited_queues(topology)):
            self.notes.append(
                "Blocking or other classes may hold a job for any time, so there is no lower throughput."
            )
            return None
        slowest = np.array([network.rates[k].table.min() for k in network.queues])
        queued = (network.demands[network.queues] / slowest[:, None]).sum(axis=0)
        return network.populations / (
            sum(network.populations) * queued + network.demands[network.delays].sum(axis=0)
        )

    def _tighter(self, ceilings: Array) -> dict[str, tuple[Array, Array]]:
        network = self._demands.closed
        demands, rates = network.demands[network.queues], [network.rates[k] for k in network.queues]
        think = network.demands[network.delays].sum(axis=0)
        dependent = any(table.is_load_dependent for table in rates)
        if not demands.any():  # No job ever waits.
            return dict.fromkeys(_ONE_CHAIN if len(think) == 1 else _SEVERAL_CHAINS, (ceilings, ceilings))
        fast = demands / np.array([[table.table.max()] for table in rates])
        if len(network.populations) > 1:
            if dependent:
                self.notes.append(
                    "The balanced and composite bounds are left out: with several classes they need one "
                    "server of constant speed at every queue."
                )
                return {}
            populations = np.array(network.populations, dtype=float)
            return {name: bound(populations, fast.T, think) for name, bound in _SEVERAL_CHAINS.items()}
        if dependent:
            self.notes.append(
                "For the upper throughput, m servers count as one that is m times as fast; for the lower, as "
                "that server and a delay for the rest of the service time. A speed list counts at its "
                "extremes."
            )
        slow, rest = np.array([_slower(d, table) for d, table in zip(demands[:, 0], rates, strict=True)]).T
        (population,) = network.populations
        return {
            name: (
                np.array([bound(population, slow, think[0] + rest.sum())[0]]),
                np.minimum(ceilings, bound(population, fast[:, 0], think[0])[1]),
            )
            for name, bound in _ONE_CHAIN.items()
        }

    def _open(self) -> Iterator[tuple[str, Chain, Bound]]:
        topology = self._topology
        chains = [chain for chain in topology.chains if not chain.population]
        for chain in chains:
            alone, between = self._least_times(chain)
            yield "asymptotic", chain, Bound(None, 1 / between if between else None, alone, None)
        if not chains or not self._product_form:
            return
        rates = [self._demands.rates[station] for station in topology.stations]
        if len(topology.chains) > 1 or any(table.is_load_dependent for table in rates):
            self.notes.append(
                "The balanced bounds of open jobs are left out: they need one chain of classes, and one "
                "server of constant speed at every queue."
            )
            return
        work, delays = self._work(chains[0]), [table.is_delay for table in rates]
        if (queued := work / [table.final for table in rates]).any():
            yield (
                "balanced",
                chains[0],
                formulas.open_balanced(self.rate(chains[0]), queued, work[delays].sum()),
            )


def _breach(topology: Topology) -> str:
    if blocking := requirements.no_queue(
        topology, lambda s, _: topology.capacity(s), "blocks when it is full"
    ):
        return blocking
    if conditions.poisson_sources(topology):
        return "Not every source is a Poisson source."
    name = topology.names[conditions.sensitive_stations(topology)[0]]
    return f"{name} does not have one exponential service time for all classes."


def _slower(demand: float, rates: Rates) -> tuple[float, float]:
    """The demands of a plain queue and a delay that together are never faster than the station.

    One chain's throughput cannot fall when a station speeds up (Shanthikumar and Yao, 1986).
    """
    servers = len(rates.table)
    if np.array_equal(rates.table, Rates.of_servers(servers).table):
        return demand / servers, demand - demand / servers
    return demand / rates.table.min(), 0.0
