"""The measures that follow from the laws of the times: percentiles, service levels and shares on time."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from queuecraft.network.measures import TimeKind, percentiles_of
from queuecraft.network.results import Curve
from queuecraft.network.topology import Chain, Place, Topology
from queuecraft.network.traffic import emission_rate
from queuecraft.solver.flows import entries
from queuecraft.solver.passage_times import dependence, waits
from queuecraft.solver.passage_times.journeys import Journeys, multiplied_classes
from queuecraft.solver.passage_times.paths import passage
from queuecraft.solver.passage_times.stays import Station, Stay, accepted
from queuecraft.solver.solution import Solution
from queuecraft.solver.times.law import Law, mixture

Row = tuple[int | None, int | None]
"""(node, class). None stands for the whole network, or for all classes."""


class _Group(NamedTuple):
    """The jobs that set out in one class. `law` is that of the share that is `finishing`."""

    rate: float
    finishing: float
    law: Law
    goal: float | None


class TimeMeasures:
    """Adds its measures to `table`, which holds the means.

    `estimated` names those that do not follow exactly from an exact solution. `curves` has the distribution
    functions of the response, for whole nodes and for the network.
    """

    def __init__(self, topology: Topology, solution: Solution, table: Mapping[Row, dict[str, float]]) -> None:
        self._topology, self._solution, self._table = topology, solution, table
        self._percentiles = percentiles_of(topology.network)
        # Classes often share a law.
        self._percentile, self._curve = cache(Law.percentile), cache(Law.curve)
        self.estimated: set[tuple[Row, str]] = set()
        self.curves: dict[Row, Curve] = {}
        self._places = {place: table[place] for place in topology.places if place in table}
        self._shares = {chain: self._population_shares(chain) for chain in topology.chains}
        self._stays: dict[Place, Stay] = {}
        for station in topology.stations:
            self._add_station(station)
        journeys = Journeys(topology, self._places, self._stays, solution)
        self._add_joins(journeys)
        self._add_network(journeys)

    def _population_shares(self, chain: Chain) -> dict[int, float]:
        """Empty for an open chain. Other chains' jobs at a station are taken to vary freely."""
        if not chain.population:
            return {}
        jobs: dict[int, float] = defaultdict(float)
        for (node, c), measures in self._places.items():
            if c in chain.classes and "utilization" in measures:
                jobs[node] += measures["mean_jobs"]
        shares = waits.population_shares(self._topology, jobs)
        return {
            n: share * jobs[n] / (self._table[n, None]["mean_jobs"] or 1.0) for n, share in shares.items()
        }

    def _add_station(self, node: int) -> None:
        topology = self._topology
        parts = {c: part for c in topology.classes_at(node) if accepted(part := self._places[node, c]) > 0}
        if not parts:
            return
        narrowing = max(0.0, 1 - sum(shares.get(node, 0.0) for shares in self._shares.values()))
        station = Station(topology, self._solution, node, parts, narrowing)
        stays = {c: station.stay(c) for c in parts}
        self._stays |= {(node, c): stay for c, stay in stays.items()}
        self._add_stays((node, None), [(parts[c], stays[c]) for c in parts])
        for c in parts if topology.has_classes else ():
            self._add_stays((node, c), [(parts[c], stays[c])])

    def _add_stays(self, row: Row, parts: list[tuple[dict[str, float], Stay]]) -> None:
        assert row[0] is not None
        measures, queue = self._table[row], self._topology.queue(row[0])
        served = [(part["throughput"], stay.served) for part, stay in parts]
        abandoned = [(part.get("abandonment_rate", 0.0), stay.abandoned) for part, stay in parts]
        self._add_response(row, mixture(served + abandoned))
        if "mean_wait" not in measures:
            return  # The method cannot tell waiting from being blocked.
        rate = sum(accepted(part) for part, _ in parts)
        measures["mean_waiting_jobs"] = measures["mean_wait"] * rate
        chance = sum(accepted(part) * stay.chance for part, stay in parts) / rate
        self._put(row, "wait_probability", min(chance, 1.0), all(stay.exact_chance for _, stay in parts))
        self._add_percentiles(row, "wait", mixture((accepted(part), stay.wait) for part, stay in parts))
        if queue and queue.wait_goal is not None:
            wait = mixture((part["throughput"], stay.served_wait) for part, stay in parts)
            share = min(1.0, measures["throughput"] / measures["arrival_rate"])
            self._put(row, "service_level", share * (1 - wait.beyond(queue.wait_goal)), wait.exact)

    def _add_joins(self, journeys: Journeys) -> None:
        by_join: dict[Place, list[Law]] = defaultdict(list)
        for fork, law in journeys.since_fork.items():
            if (join := self._topology.spans[fork].join) and self._places.get(join, {}).get("throughput"):
                by_join[join].append(law)
        # Jobs that pass a join would mix a time of 0 into its law.
        for node in {join[0] for join in by_join} - {join[0] for join in self._topology.passed_joins}:
            laws = {
                c: mixture((1.0, law) for law in each) for (join, c), each in by_join.items() if join == node
            }
            self._add_response(
                (node, None), mixture((self._places[node, c]["throughput"], laws[c]) for c in laws)
            )
            for c in laws if self._topology.has_classes else ():
                self._add_response((node, c), laws[c])

    def _add_network(self, journeys: Journeys) -> None:
        """A job counts in the class in which it sets out. Where jobs multiply, none has a time of its own."""
        topology, multiplied = self._topology, multiplied_classes(self._topology)
        independent = self._solution.exact and dependence.are_independent(topology)
        utilizations = {node: self._table[node, None]["utilization"] for node in topology.stations}
        groups: list[_Group] = []
        for chain in topology.chains:
            for c in chain.classes if multiplied.isdisjoint(chain.classes) else ():
                if chain.reference is None:
                    sources = [source for source in topology.sources if topology.classes_at(source) == [c]]
                    rate, links = sum(emission_rate(topology, s) for s in sources), journeys.through(sources)
                elif (home := (chain.reference, c)) in self._stays:
                    rate, links = accepted(self._places[home]), journeys.around(home)
                else:
                    continue
                chance, law = passage(links, independent)
                if not independent:
                    added = dependence.covariance(
                        topology, links, self._stays, utilizations, self._shares[chain]
                    )
                    law = dependence.with_variance(law, law.variance + added + self._at_borders(chain))
                if rate:
                    goal = topology.network.response_goal_for(topology.class_names[c])
                    groups.append(_Group(rate, chance, law, goal))
                    if topology.has_classes:
                        self._add_groups((None, c), groups[-1:])
        if groups and not multiplied:
            self._add_groups((None, None), groups)

    def _at_borders(self, chain: Chain) -> float:
        """Twice the covariance of a job's waits outside regions with its times inside."""
        topology = self._topology
        found = [entry for entry in entries(topology, self._solution) if entry.job_class in chain.classes]
        rates = [
            emission_rate(topology, s) for s in topology.sources if topology.classes_at(s)[0] in chain.classes
        ]
        rates += [
            accepted(part)
            for (node, c), part in self._places.items()
            if node == chain.reference and c in chain.classes
        ]
        return (
            2 * sum(e.admitted * e.admission.wait * e.admission.longer for e in found) / (sum(rates) or 1.0)
        )

    def _add_groups(self, row: Row, groups: list[_Group]) -> None:
        if any(group.finishing for group in groups):
            self._add_response(row, mixture((group.rate * group.finishing, group.law) for group in groups))
        timely = [g.rate * g.finishing * (1 - g.law.beyond(g.goal)) for g in groups if g.goal is not None]
        if len(timely) == len(groups):
            share = min(1.0, sum(timely) / sum(group.rate for group in groups))
            self._put(row, "on_time", share, all(group.law.exact for group in groups))

    def _add_response(self, row: Row, law: Law) -> None:
        self._add_percentiles(row, "response", law)
        if law.mean and None in row:
            self.curves[row] = self._curve(law)

    def _add_percentiles(self, row: Row, kind: TimeKind, law: Law) -> None:
        for name, percentile in self._percentiles.items():
            if percentile.kind == kind:
                self._put(row, name, self._percentile(law, percentile.level / 100), law.exact)

    def _put(self, row: Row, name: str, value: float, exact: bool) -> None:
        self._table[row][name] = value
        if not exact:
            self.estimated.add((row, name))
