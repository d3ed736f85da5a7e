"""Failures, setups and unequal servers, taken over time as part of the service times."""

from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import Distribution, Moments
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.loads import availability
from queuecraft.network.model import Queue
from queuecraft.network.results import Key
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import open_flows
from queuecraft.solver.correlated.stations import changeovers, lost_time
from queuecraft.solver.timeline.solution import SolutionOverTime

_LONG_REPAIR = 0.25
"""Of a step. A queue then swings between two states, of which the analysis has only the mean."""


class Folding:
    """`plain` is the model without those features."""

    def __init__(self, topology: Topology) -> None:
        self._topology, self._working = topology, dict[Key, float]()
        queues = {node: queue for node in topology.stations if (queue := topology.queue(node))}
        self._queues = {n: q for n, q in queues.items() if q.failures or q.setup or q.server_speeds}
        self.plain = topology
        if self._queues:
            self._flows = open_flows(topology, evenly=True)
            folded = [self._folded(node, queue) for node, queue in self._queues.items()]
            self.plain = Topology(replace_nodes(topology.network, folded))

    def _folded(self, node: int, queue: Queue) -> Queue:
        topology, classes = self._topology, self._topology.classes_at(node)
        services = [topology.service(node, c) for c in classes]
        rates = np.array([self._flows[node, c] for c in classes]) + 1e-100
        bare, changes = np.array([law.mean for law in services]) / lost_time.mean_speed(queue), 0 * rates
        if queue.setup and len(classes) > 1:
            staffed = replace(queue, servers=max(round(queue.mean_servers), 1))
            times, scvs = (
                bare / availability(queue) / staffed.servers,
                np.array([law.scv for law in services]),
            )
            order, ranks = changeovers.Order(0 * rates, 1 + 0 * rates), np.zeros(len(rates), np.intp)
            changes = changeovers.changes(staffed, rates, times, scvs, ranks, order, np.inf + rates)
        laws: dict[str | None, Distribution] = {}
        works = [lost_time.with_setup(queue, *each) for each in zip(services, changes.tolist(), strict=True)]
        for c, own, work in zip(classes, bare, works, strict=True):
            whole = lost_time.with_repairs(work, queue.failures)
            laws[topology.class_names[c]] = Moments(whole.mean, scv=min(max(whole.scv, 0.05), 1e3))
            self._working[Key(queue.name, topology.class_names[c], "offered_load")] = own / work.mean
        self._working[Key(queue.name, None, "offered_load")] = (
            rates @ bare / (rates @ [w.mean for w in works])
        )
        service = laws.pop(None, None)
        by_class = {name: law for name, law in laws.items() if name is not None}
        return replace(
            queue, service=service, class_service=by_class, failures=None, setup=None, server_speeds=()
        )

    def restore(self, solution: SolutionOverTime) -> None:
        """A server that is down does not count as busy, and a setup is no part of the offered load."""
        topology, values, steps = self._topology, solution.period.values, solution.step_values
        for node, queue in self._queues.items():
            up, busy = availability(queue), Key(queue.name, None, "utilization")
            if queue.failures and busy in values:
                key, is_always = busy._replace(measure="availability"), queue.failures.clock == "always"
                values[key] = up if is_always else max(1 - values[busy] * (1 - up), up)
                steps[key] = np.maximum(
                    1 - (0 * steps[busy] + 1 if is_always else steps[busy]) * (1 - up), up
                )
            for key in [key for key in values if key.node == queue.name]:
                factor = up if key.measure == "utilization" else self._working.get(key, 1.0)
                values[key] *= factor
                steps |= {key: steps[key] * factor} if key in steps else {}
            timeline, failures = topology.network.timeline, queue.failures
            if timeline and failures and lost_time.rest_of(failures.down) > _LONG_REPAIR * timeline.step:
                solution.hints[node] = "Its repairs are long beside a step; trust the simulation."
            elif queue.setup or queue.server_speeds:
                solution.hints[node] = "Its setups or speeds are taken at their means; trust the simulation."
            solution.assumptions.append(
                f"{queue.name}: its setups, repairs and speeds are part of the service time."
            )
        if self._queues:
            solution.exact = False
