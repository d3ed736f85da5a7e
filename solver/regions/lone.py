"""A region around one station, where the two together are just another queue."""

import math
from dataclasses import replace

import numpy as np

from queuecraft.network.model import Delay, Queue
from queuecraft.network.routing import BY_STATE
from queuecraft.network.topology import Topology
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.product_form import conditions
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.solution import Admission, Solution

_KEPT_TOTALS = ("departure_scv", "availability")


class Lone:
    """`queue` takes the place of both. It is None where no queue behaves like them."""

    def __init__(self, topology: Topology, number: int) -> None:
        self.topology, self.region = topology, topology.regions[number]
        self.node = min(self.region.nodes)
        self._classes = topology.classes_at(self.node)
        self._limit = int(min(min(map(self.region.room_for, self._classes), default=0), 2**31))
        self._drops = any(self.region.drops[c] for c in self._classes)
        self.queue = self._equivalent(number) if self._is_lone() else None

    def _is_lone(self) -> bool:
        topology, region, node, classes = self.topology, self.region, self.node, self._classes
        return (
            len(region.nodes) == len(topology.regions_at(node)) == 1
            and node in topology.stations
            and len({region.drops[c] for c in classes}) == 1
            and (len(classes) == 1 or all(region.room_for(c) == region.capacity for c in classes))
            and not any(node in dict(topology.successors((node, c))) for c in classes)
        )

    def _equivalent(self, number: int) -> Queue | None:
        topology, station, limit = self.topology, self.topology.station(self.node), self._limit
        if isinstance(station, Delay):
            station = Queue(**{**vars(station), "servers": limit})
        assert isinstance(station, Queue)
        has_spares = station.servers > limit
        if (
            (station.capacity or limit) < limit
            or station.batch
            or (has_spares and (station.failures or station.server_speeds or station.setup))
        ):
            return None
        if any(topology.hops(self.node, c, "lost") for c in self._classes):
            return None
        queue = replace(
            station, servers=min(station.servers, limit), speed=station.speed[:limit], capacity=None
        )
        if self._drops:
            return replace(queue, capacity=limit, when_full="drop")
        is_compared = any(
            topology.routing_rules.get(origin) in BY_STATE for origin, _ in topology.entries(number) if origin
        )
        is_by_jobs = any(
            topology.routing_rules.get((self.node, c)) == "load_dependent" for c in self._classes
        )
        if is_compared or is_by_jobs:
            return None
        if station.servers >= limit:
            return replace(
                queue,
                discipline="fcfs",
                by_priority=False,
                preemptive=False,
                patience=None,
                class_weights=(),
                shares_by_class=False,
            )
        is_in_order = station.discipline == "fcfs" or (
            conditions.is_memoryless(topology, self.node) and not station.class_weights
        )
        return (
            queue if is_in_order and not station.patience and not topology.has_priorities(self.node) else None
        )

    @property
    def needs_distribution(self) -> bool:
        return self.queue is not None and not self._drops and self.queue.servers < self._limit

    def restore(self, solution: Solution) -> None:
        """Moves the queue's losses, or its jobs beyond the limit, to the region."""
        assert self.queue is not None
        topology, node = self.topology, self.node
        own, parts = topology.queue(node), {c: solution.per_class[node, c] for c in self._classes}
        totals = solution.totals.get(node, {})
        for measures in (totals, *parts.values()):
            if "utilization" in measures:
                measures["utilization"] *= self.queue.servers / (own.servers if own else 1)
            for name in ("arrival_rate", "arrival_scv", "loss_probability", "loss_scv", "offered_load"):
                measures.pop(name, None)
        if own is None:
            solution.waits = {place: shape for place, shape in solution.waits.items() if place[0] != node}
        if not self._drops:
            self._split(solution, parts)
            return
        for c, measures in parts.items():
            lost = measures.pop("loss_rate", 0.0)
            accepted = measures["throughput"] + measures.get("abandonment_rate", 0.0)
            solution.admissions[self.region.name, c] = Admission(lost / (lost + accepted + 1e-300))
        totals.pop("loss_rate", None)

    def _split(self, solution: Solution, parts: dict[int, dict[str, float]]) -> None:
        """The last in line are outside. Their classes are mixed as those of all waiting jobs are."""
        assert self.queue is not None
        topology, node, limit, servers = self.topology, self.node, self._limit, self.queue.servers
        waits = {c: self._mean_wait(c, measures) for c, measures in parts.items()}
        rate = sum(measures["throughput"] for measures in parts.values()) + 1e-300
        busy = sum(measures["throughput"] * topology.service(node, c).mean for c, measures in parts.items())
        totals = solution.totals.get(node, {})
        totals = solution.totals[node] = {name: totals[name] for name in _KEPT_TOTALS if name in totals}
        # This rough chance of waiting serves only where the method gives nothing better.
        outside, longer, chance = 1.0, 0.0, min(busy / servers, 1.0) ** (math.sqrt(2 * servers + 2) - 1)
        if (jobs := solution.job_distributions.get(node)) is not None:
            counts = np.arange(len(jobs))
            waiting = float(jobs @ np.maximum(counts - servers, 0))
            outside = float(jobs @ np.maximum(counts - limit, 0)) / waiting if waiting else 0.0
            longer = max(((limit - servers) * busy / servers - (1 - outside) * waiting) / rate, 0.0)
            # As many jobs find n there as leave n behind.
            speeds = np.array([self.queue.speed_at(n) for n in range(1, len(jobs))])
            found = (jobs * np.minimum(counts, servers))[1:] * speeds + 1e-300
            chance = float(found[limit:].sum() / found.sum()) if len(found) else 0.0
            solution.job_distributions[node] = sums_by(np.minimum(counts, limit), jobs)
            totals["variance_jobs"] = mean_and_variance(solution.job_distributions[node])[1]
        if servers == limit and (shape := solution.waits.get((node, self._classes[0]))):
            chance = shape.probability
        for c, measures in parts.items():
            solution.times.pop((node, c), None)
            solution.waits.pop((node, c), None)
            solution.admissions[self.region.name, c] = Admission(0.0, outside * waits[c], chance, longer)
            measures["mean_jobs"] -= outside * waits[c] * measures["throughput"]
            for name in ("variance_wait", "variance_jobs", "mean_response"):
                measures.pop(name, None)
            measures["mean_wait"] = (1 - outside) * waits[c]
            if topology.patience(node):
                measures["abandonment_rate"] = 0.0

    def _mean_wait(self, c: int, measures: dict[str, float]) -> float:
        if "mean_wait" in measures or not measures["throughput"]:
            return measures.get("mean_wait", 0.0)
        own = self.topology.queue(self.node)
        busy = measures["throughput"] * self.topology.service(self.node, c).mean
        busy = measures["utilization"] * (own.servers if own else 1) if "utilization" in measures else busy
        return max(measures["mean_jobs"] - busy, 0.0) / measures["throughput"]
