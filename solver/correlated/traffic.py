"""The rates of the classes between the nodes, given the share of jobs that each station serves."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.model import Stream
from queuecraft.network.routing import BY_STATE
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
    A fork's link takes `tasks` at once, and under a round robin one job in `turns` takes a link.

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
            (row[place], row[target, c], stream, share * self._jobs_sent(place, stream, hop), 0, hop)
            for place in self.places
            for stream, name in enumerate(STREAMS)
            for hop, (target, c, share) in enumerate(topology.hops(*place, name))
            if target not in sinks
            and not (target == place[0] and stream == SERVED and self.rounds[row[place]] > 1)
        ]
        links += [
            (row[fork], row[span.join], SERVED, 1, 1, 0) for fork, span in topology.spans.items() if span.join
        ]
        table = np.array(sorted(links), dtype=float).reshape(-1, 6)
        self.origins, self.targets, self.streams = table[:, :3].T.astype(np.intp)
        self.shares, self.whole, self._hops = table[:, 3].copy(), table[:, 4] > 0, table[:, 5].astype(np.intp)
        self.nodes = np.array([node for node, _ in self.places])
        sends_tasks = np.array([p in topology.task_places or p in topology.spans for p in self.places])
        self.carries = self.whole | ~(
            np.isin(self.nodes[self.targets], list(joins)) & sends_tasks[self.origins]
        )
        self._counted = self._counts_at_joins()
        self.hop_shares = {
            place: np.array([hop.probability for hop in topology.hops(*place)])
            for place, rule in topology.routing_rules.items()
            if rule in BY_STATE
        }
        self.turns, self.tasks = np.ones((2, len(self.shares)))
        for place in topology.routing_rules.keys() - self.hop_shares.keys():
            links_out = self._served_links(place)
            self.turns[links_out] = self._jobs_sent(place, SERVED) / self.shares[links_out]
        for place in topology.spans:
            links_out = self._served_links(place)
            self.tasks[links_out] = np.array(topology.branch_tasks(*place))[self._hops[links_out]]
        self.offered = np.zeros(len(row))
        self.fates = np.tile([1.0, 0.0, 0.0], (len(row), 1))
        self.emitted = np.zeros(len(row))
        for source in topology.sources:
            self.emitted[self.rows_at([source])] = emission_rate(topology, source)

    def _jobs_sent(self, place: Place, stream: int, hop: int = 0) -> float:
        if place in self.topology.spans:
            return self.topology.branch_tasks(*place)[hop]
        factor = multiplication(self.topology, place[0]) * self.rounds[self.row[place]]
        return float(factor) if stream == SERVED else 1.0

    def _served_links(self, place: Place) -> Rows:
        return np.flatnonzero((self.origins == self.row[place]) & (self.streams == SERVED) & ~self.whole)

    def _counts_at_joins(self) -> Array:
        """What each link's flow adds to its target's rate.

        Where whole jobs come to a join by its tasks' links, all count, and the forks take the tasks off.
        """
        is_whole = np.array([place in self.topology.whole_places for place in self.places])
        is_fork = np.isin(self.nodes, self.topology.forks)
        mixed = np.isin(self.targets, self.targets[~self.carries & (is_whole & ~is_fork)[self.origins]])
        tasks = sums(self.origins, self.shares * ~self.whole, len(self.places))
        return np.where(mixed, np.where(self.whole, 1 - tasks[self.origins], 1.0), self.carries)

    def sent(self, place: Place) -> float:
        """The rate of the jobs that a rule shares out."""
        row = self.row[place]
        return float(self.offered[row] * self.fates[row, SERVED]) * self._jobs_sent(place, SERVED)

    def share_out(self, place: Place, shares: Array) -> None:
        """Sets the share of each hop, where a rule goes by the state."""
        self.hop_shares[place], links = shares, self._served_links(place)
        self.shares[links] = self._jobs_sent(place, SERVED) * shares[self._hops[links]]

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
        links = links[(self._counted[links] != 0) & ~np.isin(self.targets[links], anchors)]
        position = np.full(len(self.places), -1)
        position[rows] = np.arange(len(rows))
        origins, targets = position[self.origins[links]], position[self.targets[links]]
        inner, flows = origins >= 0, self.flows(links) * self._counted[links]
        inflow = self.emitted[rows] + sums(targets[~inner], flows[~inner], len(rows))
        inflow[position[anchors]] = self.offered[anchors]
        weights = self.weights(links[inner]) * self._counted[links[inner]]
        loop = zip(origins[inner].tolist(), targets[inner].tolist(), weights, strict=True)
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
