"""What every node, or group of nodes that is solved as one, has in common."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from queuecraft.network.distributions import Array, Exponential
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import server_time
from queuecraft.solver.correlated.laws import Shape, repeated
from queuecraft.solver.correlated.traffic import ABANDONED, LOST, SERVED, Rows, Traffic, sums

_INSTANT = 1e-4
"""A chain needs a rate, so a buffer of no time takes this share of the shortest time in the network."""


@dataclass
class Visits:
    """By row of the traffic, what a job meets on a visit.

    `wait` and `response_variance` are over the accepted jobs, and `busy` (which counts repeated services) and
    `blocked` over the served ones. `wait_scv` is that of the jobs that do wait, and `interrupted` is the
    share of the wait that follows a preemption. For the share `working` of its busy time, a job counts as a
    server at work: less where the server is down or serves a batch.
    """

    wait: Array
    busy: Array
    blocked: Array
    wait_chance: Array
    wait_scv: Array
    response_variance: Array
    interrupted: Array
    working: Array

    @classmethod
    def of(cls, traffic: Traffic) -> "Visits":
        visits = cls(*np.zeros((len(fields(cls)), len(traffic.places))))
        visits.working += 1
        return visits

    def response(self, traffic: Traffic) -> Array:
        served, abandoning = traffic.fates[:, SERVED], traffic.fates[:, ABANDONED]
        return np.asarray(
            self.wait + (self.busy + self.blocked) * served / np.maximum(served + abandoning, 1e-300)
        )


def keeps_groups(topology: Topology, node: int) -> bool:
    """Whether jobs that come to the node together also leave it together."""
    if node not in topology.stations:
        return node in topology.forks
    laws = {topology.service(node, c) for c in topology.classes_at(node)}
    return all(not law.mean or (not topology.queue(node) and len(laws) == 1 and not law.scv) for law in laws)


class Part:
    """By itself a node that takes no time: a source, a fork, a join or a router.

    `doubts` are the reasons to trust its numbers less, each the start of a sentence.
    """

    def __init__(self, traffic: Traffic, visits: Visits, nodes: tuple[int, ...]) -> None:
        self.traffic, self.topology, self.visits, self.nodes = traffic, traffic.topology, visits, nodes
        self.rows = traffic.rows_at(nodes)
        self.places = [traffic.places[row] for row in self.rows]
        self.links = traffic.links_into(self.rows)
        self.feeds = self.links[~traffic.whole[self.links]]
        self.doubts: list[str] = []

    @property
    def name(self) -> str:
        return self.topology.names[self.nodes[0]]

    @property
    def rate(self) -> float:
        return float(self.traffic.offered[self.rows].sum())

    @property
    def fed_rate(self) -> float:
        """The rate that its `feeds` bring: the links whose streams make up its arrival process."""
        return self.rate

    def by_row(self, rows: Rows, values: Array) -> Array:
        """The sums of values that each belong to one of its rows."""
        return sums(np.searchsorted(self.rows, rows), values, len(self.rows))

    def refusal(self, fault: str) -> NotApplicableError:
        return NotApplicableError(f"{self.name} {fault}, so this model needs simulation.")


def numbers_by_row(parts: Sequence[Part]) -> Rows:
    """For each row of the traffic, the place of its part among all `parts`."""
    numbers = np.empty(len(parts[0].traffic.places), np.intp)
    for index, part in enumerate(parts):
        numbers[part.rows] = index
    return numbers


class Delay(Part):
    """A station with a server for every job, and the base of those that have fewer."""

    def __init__(self, traffic: Traffic, visits: Visits, nodes: tuple[int, ...]) -> None:
        super().__init__(traffic, visits, nodes)
        rounds = traffic.rounds[self.rows]
        self.laws = [repeated(self.topology.service(*p), n) for p, n in zip(self.places, rounds, strict=True)]
        self.times = rounds * np.array([server_time(self.topology, *place) for place in self.places])
        if not self.times.any():
            means = (self.topology.service(*p).mean for p in traffic.places if p[0] in self.topology.stations)
            self.times += _INSTANT * min(filter(None, means))
            self.laws = [Exponential(time) for time in self.times]
        self.scvs = np.array([law.scv for law in self.laws])
        self.most_jobs = sum(map(self.topology.most_jobs, nodes))
        visits.busy[self.rows] = self.times
        visits.response_variance[self.rows] = self.scvs * self.times**2
        self.servers: float = math.inf

    @property
    def shares(self) -> Array:
        """Of the served jobs."""
        served = self.traffic.offered[self.rows] * self.traffic.fates[self.rows, SERVED] + 1e-300
        return np.asarray(served / served.sum())

    @property
    def accepted(self) -> Array:
        return np.asarray(self.traffic.offered[self.rows] * (1 - self.traffic.fates[self.rows, LOST]))

    @property
    def mean(self) -> float:
        return max(float(self.shares @ self.times), 1e-9 * self.times.max())

    @property
    def work(self) -> Array:
        """By class: the mean time, over that of all classes."""
        return self.times / self.mean

    def mixed_shape(self) -> Shape:
        return (
            Shape.of(self.laws, self.shares)
            if self.shares @ self.times > 1e-9 * self.times.max()
            else Shape()
        )
