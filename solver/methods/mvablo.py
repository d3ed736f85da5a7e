"""Akyildiz's mean value analysis with blocking after service (1988), for one closed class.

While a station's mean exceeds its capacity, the newest job is not counted there, and the stations that feed
it hold their jobs for longer.
"""

from importlib import import_module

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError, NoSteadyStateError
from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.product_form import conditions
from queuecraft.solver.product_form.demands import Demands
from queuecraft.solver.solution import Solution

MOST_JOBS = 100_000
_MOST_CORRECTIONS = 200_000


def why_not(topology: Topology) -> str | None:
    return (
        requirements.closed_network(topology)
        or requirements.single_class(topology)
        or requirements.single_servers(topology)
        or requirements.constant_speed(topology)
        or requirements.first_come_first_served(topology)
        or requirements.no_queue(
            topology,
            lambda station, queue: topology.capacity(station) and queue.when_full != "block",
            "drops or repeats when full, and it models blocking after service",
        )
        or (f"It takes {MOST_JOBS:,} jobs at most." if _population(topology) > MOST_JOBS else None)
    )


def load(topology: Topology) -> None:
    import_module("networkx")


def solve(topology: Topology) -> Solution:
    _check_deadlock(topology)
    stations, (job_class,) = topology.stations, topology.chains[0].classes
    flows = Demands(topology).flows
    visits = np.array([flows[station, job_class] for station in stations])
    times = np.array([topology.service(station, job_class).mean for station in stations])
    capacities = np.array([topology.capacity(station) or np.inf for station in stations])
    queueing = np.array([topology.queue(station) is not None for station in stations])
    row = {station: k for k, station in enumerate(stations)}
    links = [
        (row[s], row[hop.target], hop.probability) for s in stations for hop in topology.hops(s, job_class)
    ]
    senders, targets, shares = (np.array(column) for column in zip(*links, strict=True))
    holding = times[targets] * visits[senders] * shares / np.maximum(visits[targets], 1e-300)
    holding[senders == targets] = 0.0

    jobs: Array = np.zeros(len(stations))
    counted, blocked, corrections = np.ones(len(stations)), np.zeros(len(stations)), 0
    for population in range(1, _population(topology) + 1):
        found = jobs * queueing
        while True:
            residences = visits * (times * (counted + found) + blocked)
            throughput = population / residences.sum()
            jobs = throughput * residences
            overfull = jobs > capacities
            if not overfull.any():
                break
            if (corrections := corrections + 1) > _MOST_CORRECTIONS:
                name = topology.names[stations[overfull.argmax()]]
                raise ConvergenceError(f"{name}: mvablo cannot bring its jobs within its capacity.", [name])
            counted[overfull] = 0.0
            np.add.at(blocked, senders, holding * overfull[targets])

    solution = Solution(exact=conditions.holds(topology), assumptions=conditions.breaches(topology))
    if np.isfinite(capacities).any():
        solution.assumptions.append(
            "Blocking counts only where a station's mean jobs would pass its capacity."
        )
    for k, station in enumerate(stations):
        solution.per_class[station, job_class] = {"throughput": throughput * visits[k], "mean_jobs": jobs[k]}
    return solution


def _population(topology: Topology) -> int:
    return topology.chains[0].population or 0


def _check_deadlock(topology: Topology) -> None:
    """Sooner or later the jobs fill any cycle of finite queues that they can fill."""
    import networkx as nx

    graph = nx.DiGraph()
    for station, job_class in topology.places:
        for hop in topology.hops(station, job_class):
            if hop.target != station and topology.capacity(station) and topology.capacity(hop.target):
                graph.add_edge(station, hop.target, weight=topology.capacity(hop.target))
    for station in graph:
        room = _population(topology) - (topology.capacity(station) or 0)
        paths = nx.single_source_dijkstra_path(graph, station, cutoff=room)
        if cycle := next((paths[last] for last in graph.predecessors(station) if last in paths), None):
            names = [topology.names[member] for member in cycle]
            raise NoSteadyStateError(
                f"{', '.join(names)}: the jobs can fill this cycle and block one another: a deadlock.",
                names,
            )
