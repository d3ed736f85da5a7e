"""The rates of the classes between the nodes, given the share of jobs that each station serves."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.model import Stream
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import emission_rate, multiplication, solve_flows

Rows = NDArray[np.intp]
Numbers = NDArray[Any]
"""Whole or not."""
STREAMS: tuple[Stream, ...] = ("served", "lost", "abandoned")
SERVED, LOST, ABANDONED = range(3)


def sums(groups: Rows, values: Numbers, count: int = 0) -> Array:
    """Of the values in each group, from 0."""
    return np.asarray(np.bincount(groups, values, count), dtype=float)


class Traffic:
    """A row is a place other than a sink, and a link is a hop between two rows.

    `offered` is the rate into each row, and `fates` the shares of it that are served, lost and abandon.
    A link takes `shares` jobs for each job of its origin's stream. A join's rate is that of whole jobs, so it
    comes by a `whole` link straight from its fork, and the links that bring its tasks do not carry a rate.

    A job that goes straight back to its queue makes one visit here, of as many `rounds` on average. With one
    class the queue is as long that way.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology, sinks, joins = topology, set(topology.sinks), set(topology.joins)
        # By name, so that no result depends on the order in which the nodes were drawn.
        self.places: list[Place] = sorted(
            (place for place in topology.places if place[0] not in sinks),
            key=lambda place: (topology.names[place[0]], place[1]),
        )
        self.row = row = {place: number for number, place in enumerate(self.places)}
        self.rounds = np.array([_rounds(topology, place) for place in self.places])
        links = [
            (row[place], row[target, c], stream, share * self._jobs_sent(place, stream), 0)
            for place in self.places
            for stream, name in enumerate(STREAMS)
            for target, c, share in topology.hops(*place, name)
            if target not in sinks
            and not (target == place[0] and stream == SERVED and self.rounds[row[place]] > 1)
        ]
        links += [
            (row[fork], row[span.join], SERVED, 1, 1) for fork, span in topology.spans.items() if span.join
        ]
        table = np.array(sorted(links), dtype=float).reshape(-1, 5)
        self.origins, self.targets, self.streams = table[:, :3].T.astype(np.intp)
        self.shares, self.whole = table[:, 3].copy(), table[:, 4] > 0
        self.nodes = np.array([node for node, _ in self.places])
        self.carries = self.whole | ~np.isin(self.nodes[self.targets], list(joins))
        rules = {
            row[place]: len(topology.hops(*place))
            for place, rule in topology.routing_rules.items()
            if rule == "round_robin"
        }
        self.turns = np.array([rules.get(origin, 1) for origin in self.origins.tolist()], np.intp)
        self.turns[self.streams != SERVED] = 1
        self.offered = np.zeros(len(row))
        self.fates = np.tile([1.0, 0.0, 0.0], (len(row), 1))
        self.emitted = np.zeros(len(row))
        for source in topology.sources:
            self.emitted[self.rows_at([source])] = emission_rate(topology, source)

    def _jobs_sent(self, place: Place, stream: int) -> float:
        return (
            multiplication(self.topology, place[0]) * self.rounds[self.row[place]]
            if stream == SERVED
            else 1.0
        )

    def rows_at(self, nodes: Collection[int]) -> Rows:
        return np.array([self.row[node, c] for node in nodes for c in self.topology.classes_at(node)])

    def links_into(self, rows: Rows) -> Rows:
        return np.flatnonzero(np.isin(self.targets, rows))

    def weights(self, links: Rows) -> Array:
        """The jobs that take each link for each job that is offered to its origin."""
        return np.asarray(self.shares[links] * self.fates[self.origins[links], self.streams[links]])

    def flows(self, links: Rows) -> Array:
        return np.asarray(self.weights(links) * self.offered[self.origins[links]])

    def balanced(self, rows: Rows, links: Rows, anchors: Rows) -> tuple[Array, bool]:
        """The rates of `rows` that balance under the present fates, and whether there are such.

        `links` are those into the rows. `anchors` keep their rates: one row of each closed chain.
        Where jobs multiply faster than the fates remove them, the rates take one step of that growth.
        """
        links = links[self.carries[links] & ~np.isin(self.targets[links], anchors)]
        position = np.full(len(self.places), -1)
        position[rows] = np.arange(len(rows))
        origins, targets = position[self.origins[links]], position[self.targets[links]]
        inner, flows = origins >= 0, self.flows(links)
        inflow = self.emitted[rows] + sums(targets[~inner], flows[~inner], len(rows))
        inflow[position[anchors]] = self.offered[anchors]
        loop = zip(origins[inner].tolist(), targets[inner].tolist(), self.weights(links[inner]), strict=True)
        rates = solve_flows(inflow, list(loop)) if inflow.any() else inflow
        if rates is None:
            return inflow + sums(targets[inner], flows[inner], len(rows)), False
        return rates, True


def _rounds(topology: Topology, place: Place) -> float:
    node, queue = place[0], topology.queue(place[0])
    if (
        queue is None
        or queue.patience
        or queue.batch
        or queue.multiplication != 1
        or len(topology.classes_at(node)) > 1
    ):
        return 1.0
    back = sum(hop.probability for hop in topology.hops(*place) if hop.target == node)
    return 1 / (1 - back) if back < 1 - 1e-9 and place not in topology.routing_rules else 1.0
