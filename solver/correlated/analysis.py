"""The whole fixed point: rates under Poisson streams first, then in turn the streams and the rates again."""

from contextlib import suppress

import numpy as np

from queuecraft.network.errors import ConvergenceError
from queuecraft.network.features import beyond
from queuecraft.network.topology import Topology
from queuecraft.solver.correlated import linear, releases, tuned
from queuecraft.solver.correlated.component import Component, closed_chains
from queuecraft.solver.correlated.joins import Joins
from queuecraft.solver.correlated.lines import Detail
from queuecraft.solver.correlated.parts import components, parts_of
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.cluster import Cluster
from queuecraft.solver.correlated.stations.part import Part, Visits, numbers_by_row
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.streams import Streams
from queuecraft.solver.correlated.traffic import Traffic

_CORRECTIONS = 2
_MOST_FIRST_QUEUES, _MOST_FIRST_CLUSTERS = 4, 8


class Analysis:
    """Solves on construction. Without a queue there are no `streams`.

    `stages` has each row's mean response after each pass: under Poisson streams, under independent streams,
    and after each correction by the linear network.
    """

    def __init__(self, topology: Topology, detail: Detail = Detail.RINGS) -> None:
        self.traffic = traffic = Traffic(topology)
        self.visits = Visits.of(traffic)
        self.joins, self.chains = Joins(traffic, self.visits), closed_chains(traffic)
        parts, choices = parts_of(traffic, self.visits, detail)
        groups = components(traffic, parts, choices)
        self.components = [Component(group, self.joins, self.chains, choices) for group in groups]
        self.parts = [part for group in groups for part in group]
        self.part_of = [self.parts[number] for number in numbers_by_row(self.parts)]
        self.queues = [queue for component in self.components for queue in component.queues]
        self.is_corrected = len(traffic.places) <= linear.MOST_ROWS
        for component in self.components:
            component.balance()
            component.settle(is_final=not self.queues)
        self.stages = [self.visits.response(traffic)]
        self.streams = Streams(traffic, self.joins, self.parts, self.part_of) if self.queues else None
        if self.streams is not None:
            self._refine(self.streams)

    def senders(self, part: Part) -> list[Part]:
        return list(dict.fromkeys(self.part_of[row] for row in self.traffic.origins[part.links].tolist()))

    def _refine(self, streams: Streams) -> None:
        # In a tree of one class all streams are independent, and a second pass only refines the scales.
        is_tree = not self.chains and all(len(part.rows) == 1 >= len(part.feeds) for part in self.parts)
        is_tree |= all(queue.is_in_chain for queue in self.queues)
        last = 1 if is_tree else _CORRECTIONS
        for number in range(last + 1):
            self.joins.times()
            if number and self.is_corrected and not is_tree:
                self._correct(streams)
            for component in self.components:
                _pass(component, streams, is_final=number == last)
            self.stages.append(self.visits.response(self.traffic))
        for cluster in self._first_clusters():
            _solve(cluster, streams)
            self.rebalance()

    def rebalance(self) -> None:
        """After a change in the fates, which can overload a queue further on."""
        for component in self.components:
            component.balance()
            for queue in component.queues:
                if not isinstance(queue, Blocking):
                    queue.check_load()

    def _first_clusters(self) -> list[Cluster]:
        """The groups of a few single servers that get jobs only from sources and one another, largest first.

        Where there are many, all go without, so that equal queues still come out equal.
        """
        sources, clusters = set(self.traffic.topology.sources), {}
        for queue in (queue for queue in self.queues if not queue.is_in_chain):
            group: list[Part] = [queue]
            for part in group:
                if len(group) <= _MOST_FIRST_QUEUES:
                    group += [p for p in self.senders(part) if p not in group and p.nodes[0] not in sources]
            if len(group) <= _MOST_FIRST_QUEUES and all(
                isinstance(p, Queue) and p.servers == 1 for p in group
            ):
                cluster = Cluster(sorted(group, key=lambda part: part.name))
                if cluster.is_possible and cluster.is_fed_by_sources:
                    clusters[frozenset(group)] = cluster
        found = sorted(clusters.values(), key=lambda cluster: -len(cluster.queues))
        return found if len(found) <= _MOST_FIRST_CLUSTERS else []

    def _correct(self, streams: Streams) -> None:
        for queue, ratios, bias in linear.corrections(self.traffic, self.joins, self.parts, streams):
            if queue.is_in_chain:
                continue
            queue.bias = bias
            queue.released = 1 + tuned.RELEASE * releases.overflow(queue, self.part_of)
            ratios, before = ratios ** _coupling(queue), streams.filters[queue].ratios
            # In an open loop of one class the second correction overshoots, so the two meet halfway.
            is_damped = len(queue.rows) == 1 and queue.returning > 0.4
            streams.correct(queue, np.sqrt(ratios * before) if is_damped and before is not None else ratios)


def analyse(topology: Topology) -> Analysis:
    """A line that does not settle is followed less closely. The rough model's results carry hints."""
    if any(use.feature in ("block", "repeat") for use in beyond(topology, ())):
        for detail in (Detail.RINGS, Detail.PAIRS)[topology.is_open :]:
            with suppress(ConvergenceError):
                return Analysis(topology, detail)
    return Analysis(topology, Detail.ROUGH)


def _pass(component: Component, streams: Streams, is_final: bool) -> None:
    component.balance()
    streams.sweep(component.parts, at_once=component.closure is not None)
    filters = [streams.filters[queue] for queue in component.queues]
    if component.closure is not None and filters:
        # In heavy traffic, arrival rates fall with a queue's jobs in proportion to the variability.
        spreads = np.sqrt([known.variance_jobs + 1e-12 for known in filters])
        dispersion = np.average([known.dispersion for known in filters], weights=spreads)
        component.closure.slope = min(dispersion / 2, 1.0)
    component.settle(is_final)
    for queue, known in zip(component.queues, filters, strict=True):
        if queue.is_closed:
            known.variance_jobs = queue.variance_jobs
    if is_final and (cluster := Cluster(component.parts)).is_tight_loop:
        _solve(cluster, streams)
        component.balance()


def _solve(cluster: Cluster, streams: Streams) -> None:
    cluster.solve([streams.entering(links, cluster.queues) for links in cluster.entries])


def _coupling(queue: Queue) -> float:
    """The power of a ratio. Feedback does more the further a service is from exponential."""
    if queue.is_closed:
        return tuned.CLOSED_COUPLING[len(queue.rows) > 1]
    variability = (1 + min(queue.own_shape().scv, 4.0)) / 2
    variability = max(variability, 1 / variability)
    return (
        float(variability ** (tuned.OWN_FEEDBACK * queue.returning))
        if len(queue.rows) == 1
        else tuned.CLASS_COUPLING
    )
