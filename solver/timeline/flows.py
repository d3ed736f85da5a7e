"""The rates through an open network over time: each station hands its departures on to the next."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution, MarkovArrivals
from queuecraft.network.errors import ConvergenceError
from queuecraft.network.measures import STREAM_RATES
from queuecraft.network.model import Source, Stream
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import multiplication, open_flows, overload_error
from queuecraft.solver.decomposition.fixed_point import iterate
from queuecraft.solver.timeline.chain import MOST_WORK
from queuecraft.solver.timeline.stations import Delay, Grid, Queue, Traffic

_MOST_ROUNDS = 150


class Outlet(NamedTuple):
    place: Place
    stream: Stream


class Flows:
    """`rates` has the rate by cell out of each place, after multiplication, and `traffic` each station's."""

    def __init__(self, topology: Topology, grid: Grid, tolerance: float) -> None:
        self.topology, self.grid = topology, grid
        budget = np.array([MOST_WORK])
        self.stations = {
            node: Queue(topology, node, grid, budget, tolerance / 300)
            if topology.queue(node)
            else Delay(topology, node, grid)
            for node in _upstream_first(topology)
        }
        self.queues = {node: queue for node, queue in self.stations.items() if isinstance(queue, Queue)}
        self.traffic: dict[int, Traffic] = {}
        self.changes: list[float] = []
        self.rates = dict(self._first_rates())
        self._inlets: dict[Place, list[tuple[Outlet, float]]] = defaultdict(list)
        rank = {node: number for number, node in enumerate(self.stations)}
        returning = set()
        for outlet in self.rates:
            for target, job_class, share in topology.hops(*outlet.place, outlet.stream):
                self._inlets[target, job_class].append((outlet, share))
                if rank.get(target, len(rank)) <= rank.get(outlet.place[0], -1):
                    returning.add(outlet)
        self._returning = sorted(returning)

    def into(self, place: Place) -> Array:
        return sum(
            (share * self.rates[outlet] for outlet, share in self._inlets[place]), np.zeros(self.grid.cells)
        )

    def sweep(self) -> None:
        """Once through the stations."""
        topology = self.topology
        for node, station in self.stations.items():
            classes = topology.classes_at(node)
            traffic = self.traffic[node] = station.carry(np.array([self.into((node, c)) for c in classes]))
            for stream in STREAM_RATES:
                factor = multiplication(topology, node) if stream == "served" else 1.0
                for c, rates in zip(classes, traffic.of(stream), strict=True):
                    self.rates[Outlet((node, c), stream)] = factor * rates

    def settle(self, tolerance: float) -> None:
        """Until the flows that go back, and the queues' own rates, reproduce themselves."""
        varying = [queue for queue in self.queues.values() if queue.varies]
        if not self.traffic or not (varying or self._returning):
            self.sweep()
        if varying or self._returning:
            self._iterate(varying, tolerance)
        if loads := {node: queue.overload for node, queue in self.queues.items() if queue.overload}:
            raise overload_error(self.topology, loads)

    def _iterate(self, varying: list[Queue], tolerance: float) -> None:
        least = 1e-6 * max(rates.max() for rates in self.rates.values()) + 1e-300
        scales = [
            max(self.traffic[outlet.place[0]].offered.sum(axis=0).max(), least) for outlet in self._returning
        ]
        # A rate matters as much as there are jobs that it acts on: those in service, or those that wait.
        traffic = [self.traffic[node] for node, queue in self.queues.items() if queue.varies]
        jobs = [part.sum(axis=0) for each in traffic for part in (each.busy, each.waiting)]
        importance = np.r_[
            np.ones(len(scales) * self.grid.cells), *(each / (each.max() or 1.0) for each in jobs)
        ]

        def image() -> Array:
            flows = (
                self.rates[outlet] / scale for outlet, scale in zip(self._returning, scales, strict=True)
            )
            return np.concatenate([*flows, *(np.log(queue.next_rates.ravel() + 1e-300) for queue in varying)])

        def step(point: Array) -> Array:
            rows = point.reshape(-1, self.grid.cells)
            for outlet, scale, row in zip(self._returning, scales, rows, strict=False):
                self.rates[outlet] = scale * np.maximum(row, 0.0)
            for queue, logs in zip(varying, rows[len(scales) :].reshape(-1, 2, self.grid.cells), strict=True):
                queue.rates = np.exp(logs)
            self.sweep()
            return image()

        iteration = iterate(step, image(), tolerance, _MOST_ROUNDS, importance)
        self.changes = iteration.changes
        if not iteration.converged:
            raise ConvergenceError("The flows over time do not settle. Simulate the model.")

    def _first_rates(self) -> Iterator[tuple[Outlet, Array]]:
        """The sources' own, and in a cycle the mean flows that no loss can lessen."""
        topology, timeline = self.topology, self.grid.timeline
        shedding = {s for s in topology.stations if topology.capacity(s) or topology.patience(s)}
        sure = open_flows(topology, cut=shedding) if timeline.repeats else {}
        for node, c in topology.places:
            sender = topology.nodes[node]
            if isinstance(sender, Source):
                yield Outlet((node, c), "served"), _emission(sender, topology.arrivals(node), self.grid)
            for stream in STREAM_RATES if node in self.stations else ():
                passes = stream == "served" and node not in shedding
                rate = sure.get((node, c), 0.0) * multiplication(topology, node) * passes
                yield Outlet((node, c), stream), np.full(self.grid.cells, rate)


def _emission(source: Source, gaps: Distribution, grid: Grid) -> Array:
    """A single run starts with a whole gap, so by the renewal theorem (SCV − 1) / 2 more jobs come in it.

    They come as under the two-moment fit, and for regular gaps so that the rate rises from 0.
    """
    rates = gaps.rate * np.repeat(source.profile or np.ones(grid.timeline.steps), grid.per_step)
    if grid.timeline.repeats or isinstance(gaps, MarkovArrivals):
        return np.asarray(rates * source.mean_group)
    surplus = (gaps.scv - 1) / 2
    settling = -surplus if surplus < 0 else (1 + gaps.scv) / 2
    extra = -surplus * np.expm1(-np.cumsum(rates) * grid.width / settling)
    return np.asarray(np.maximum(rates + np.diff(extra, prepend=0.0) / grid.width, 0.0) * source.mean_group)


def _upstream_first(topology: Topology) -> list[int]:
    """The stations in the reverse of the order in which a depth-first search from the sources leaves them."""

    def onward(node: int) -> Iterator[int]:
        return (target for c in topology.classes_at(node) for target, _ in topology.successors((node, c)))

    left, seen, path = [], set(), [(-1, iter(topology.sources))]
    while path:
        node = next((target for target in path[-1][1] if target not in seen), None)
        if node is None:
            left.append(path.pop()[0])
        else:
            seen.add(node)
            path.append((node, onward(node)))
    stations = set(topology.stations)
    return [node for node in reversed(left) if node in stations]
