"""The ways that jobs take through a network, as graphs whose links take the times of the stations.

A node is a place, which a job has been accepted at, a door, at which it may still be lost, or a region's
border.
"""

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from queuecraft.network.model import Stream
from queuecraft.network.topology import Hop, Place, Topology
from queuecraft.network.traffic import emission_rate, multiplication
from queuecraft.solver.flows import admissions_on, hops_taken, share_leaving
from queuecraft.solver.passage_times.paths import END, START, Link, leading_to_the_end, passage
from queuecraft.solver.passage_times.stays import Measures, Stay, accepted
from queuecraft.solver.solution import Admission, Solution
from queuecraft.solver.times.families import delayed
from queuecraft.solver.times.law import ZERO, Law, scaled, tabulated
from queuecraft.solver.times.quorum import Tasks, still_forked

_GONE = "gone"
_MOST_GRIDS = 4


@dataclass(frozen=True)
class Door:
    """Before a place at which a job may be lost."""

    place: Place


@dataclass(frozen=True)
class Border:
    """Of a region, at which a job may be dropped or have to wait."""

    admission: Admission
    beyond: Hashable


def multiplied_classes(topology: Topology) -> set[int]:
    """Those whose jobs can turn into several, or none, and so have no time from end to end."""
    stations = [station for station in topology.stations if multiplication(topology, station) != 1]
    multiplied = {c for station in stations for c in topology.classes_at(station)}
    return multiplied | {c for (_, c), span in topology.spans.items() if not span.joins}


class Journeys:
    """`since_fork` has the law of the time from a fork to its join, by the place of the fork."""

    def __init__(
        self,
        topology: Topology,
        measures: Mapping[Place, Measures],
        stays: Mapping[Place, Stay],
        solution: Solution,
    ) -> None:
        self._topology, self._measures, self._stays = topology, measures, stays
        self._solution = solution
        self._stations, self._sinks = set(topology.stations), set(topology.sinks)
        # A task's way ends at its join. Once the branches are known, only whole jobs are followed.
        self._ends: Container[int] = set(topology.joins)
        self._losing = self._loss_shares()
        self.since_fork: dict[Place, Law] = {}
        for fork, span in topology.spans.items():
            if span.join:
                self.since_fork[fork] = self._slowest_branch(fork, span.join)
        self._ends = ()

    def through(self, sources: Iterable[int]) -> list[Link]:
        """The ways of the jobs that these sources emit, to where they leave as served."""
        topology = self._topology
        rates = {
            (source, topology.classes_at(source)[0]): emission_rate(topology, source) for source in sources
        }
        return self._explored(
            [Link(START, place, rate / sum(rates.values())) for place, rate in rates.items()]
        )

    def around(self, home: Place) -> list[Link]:
        """The cycles from leaving this place to leaving its station again, in any class."""
        links = [
            Link(START, target, share * chance)
            for stream, share, _ in self._outcomes(home)
            for target, chance in self._onward(home, stream)
        ]
        return self._explored(links, homes={(home[0], c) for c in self._topology.classes_at(home[0])})

    def _explored(self, links: list[Link], homes: Container[Hashable] = ()) -> list[Link]:
        seen: set[Hashable] = {END, _GONE}
        for link in links:  # It grows as nodes are met.
            if link.target not in seen:
                seen.add(link.target)
                links += self._links_from(link.target, link.target in homes)
        return leading_to_the_end(links)

    def _links_from(self, node: Hashable, is_home: bool) -> Iterator[Link]:
        if isinstance(node, Door):
            lost = self._losing[node.place]
            yield Link(node, node.place, 1 - lost)
            yield from (Link(node, to, lost * chance) for to, chance in self._onward(node.place, "lost"))
            return
        if isinstance(node, Border):
            lost, wait, chance, _ = node.admission
            yield Link(node, node.beyond, 1 - lost, delayed(chance, wait, 1.0))
            return
        assert isinstance(node, tuple)
        if node in self.since_fork:
            yield Link(node, self._topology.spans[node].join, 1.0, self.since_fork[node])
        elif node in self._stays:
            for stream, share, law in self._outcomes(node):
                onward = [(END, 1.0)] if is_home else self._onward(node, stream)
                yield from (Link(node, target, share * chance, law) for target, chance in onward)
        elif node[0] not in self._stations:
            yield from (Link(node, target, chance) for target, chance in self._onward(node, "served"))

    def _outcomes(self, place: Place) -> list[tuple[Stream, float, Law]]:
        share, stay = (
            self._measures[place]["throughput"] / accepted(self._measures[place]),
            self._stays[place],
        )
        outcomes: list[tuple[Stream, float, Law]] = [("served", share, stay.served)]
        return [*outcomes, ("abandoned", 1 - share, stay.abandoned)] if share < 1 else outcomes

    def _onward(self, place: Place, stream: Stream) -> list[tuple[Hashable, float]]:
        out = END if stream == "served" else _GONE
        hops = hops_taken(self._topology, self._solution, place, stream)
        targets = [(self._entry(place, stream, hop) or out, hop.probability) for hop in hops]
        return [*targets, (out, share_leaving(self._topology, self._solution, place, stream))]

    def _entry(self, sender: Place, stream: Stream, hop: Hop) -> Hashable | None:
        """None at a sink. A task that reaches its join is at the end of its way."""
        place = hop.target, hop.job_class
        if hop.target in self._sinks:
            return None
        if hop.target in self._ends:
            return END
        is_door = place in self._losing and self._may_lose(sender, stream, place)
        entry: Hashable = Door(place) if is_door else place
        for _, admission in reversed(admissions_on(self._topology, self._solution, sender[0], place)):
            entry = Border(admission, entry) if any(admission) else entry
        return entry

    def _may_lose(self, sender: Place, stream: Stream, place: Place) -> bool:
        queue = self._topology.queue(place[0])
        has_server = stream == "served" and sender in self._stays
        return queue is not None and (queue.when_full == "drop" or not has_server)

    def _loss_shares(self) -> dict[Place, float]:
        """Of the jobs that may be lost at each place. That leaves out those that a server holds back."""
        losing = {place: m for place, m in self._measures.items() if m.get("loss_rate", 0.0) > 0}
        kept: dict[Place, float] = defaultdict(float)
        for sender in self._stays if losing else ():
            for target, c, share in hops_taken(self._topology, self._solution, sender, "served"):
                if (target, c) in losing and not self._may_lose(sender, "served", (target, c)):
                    kept[target, c] += share * self._measures[sender]["throughput"]
        return {
            place: m["loss_rate"] / max(m["arrival_rate"] - kept[place], m["loss_rate"])
            for place, m in losing.items()
        }

    def _slowest_branch(self, fork: Place, join: Place) -> Law:
        """Between independent branches and those that are slow together, and scaled to the method's mean."""
        topology, hops = self._topology, self._topology.hops(*fork)
        laws = [
            passage(self._explored([Link(START, self._entry(fork, "served", hop), 1.0)]), exact=False).law
            for hop in hops
        ]
        longest = sorted(laws, key=lambda law: -law.mean)[:_MOST_GRIDS]
        times = np.unique(np.concatenate([law.table[0] for law in longest]))
        branches = [
            Tasks(hop.probability, count, 1 - law.rough(times))
            for hop, count, law in zip(hops, topology.branch_tasks(*fork), laws, strict=True)
        ]
        dependence = self._solution.branch_dependence.get(fork, 0.0)
        law = tabulated(times, still_forked(branches, dependence, topology.quorum(fork))[0])
        forks = sum(span.join == join for span in topology.spans.values()) + (join in topology.passed_joins)
        mean = self._measures.get(join, {}).get("mean_response")
        return scaled(law, mean / law.mean) if mean and law.mean and forks == 1 else law if law.mean else ZERO
