"""The whole fixed point: rates under Poisson streams first, then in turn the streams and the rates again."""

import numpy as np

from queuecraft.network.topology import Topology
from queuecraft.solver.correlated import linear, tuned
from queuecraft.solver.correlated.component import Component, closed_chains
from queuecraft.solver.correlated.joins import Joins
from queuecraft.solver.correlated.parts import components
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.streams import Streams
from queuecraft.solver.correlated.traffic import Traffic

_ROUGH = 1e-2


class Analysis:
    """Solves on construction. Without a queue there are no `streams`."""

    def __init__(self, topology: Topology) -> None:
        self.traffic = traffic = Traffic(topology)
        self.visits = Visits.of(traffic)
        self.joins, self.chains = Joins(traffic, self.visits), closed_chains(traffic)
        self.components = [
            Component(parts, self.joins, self.chains) for parts in components(traffic, self.visits)
        ]
        self.parts = [part for component in self.components for part in component.parts]
        self.queues = [queue for component in self.components for queue in component.queues]
        for component in self.components:
            component.balance()
            component.settle(_ROUGH, is_final=False)
        self.streams = streams = Streams(traffic, self.joins, self.parts) if self.queues else None
        for number in range(tuned.PASSES + 1 if streams else 0):
            assert streams is not None
            if number and len(traffic.places) <= linear.MOST_ROWS:
                for queue, ratios, bias in linear.corrections(traffic, self.joins, self.parts, streams):
                    queue.bias = bias
                    streams.correct(
                        queue, ratios ** (tuned.CLOSED_COUPLING if queue.is_closed else tuned.FEEDBACK)
                    )
            self._pass(streams, is_final=number == tuned.PASSES)

    def _pass(self, streams: Streams, is_final: bool) -> None:
        self.joins.times()
        for component in self.components:
            component.balance()
            streams.sweep(component.parts, at_once=component.closure is not None)
            if component.closure is not None and component.queues:
                # In heavy traffic, arrival rates fall with a queue's jobs in proportion to the variability.
                filters = [streams.filters[queue] for queue in component.queues]
                spreads = np.sqrt([known.variance_jobs + 1e-12 for known in filters])
                dispersion = np.average([known.dispersion for known in filters], weights=spreads)
                component.closure.slope = min(dispersion / 2, 1.0) ** tuned.SLOPE
            component.settle(component.tolerance if is_final else _ROUGH, is_final)
            for queue in component.queues:
                if queue.is_closed and tuned.UPDATE_CLOSED:
                    streams.filters[queue].variance_jobs = queue.variance_jobs
