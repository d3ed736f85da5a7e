"""What `schweitzer` and `linearizer` share on the way from a model to `approximate` and back."""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.product_form import approximate, conditions, report
from queuecraft.solver.product_form.demands import Demands
from queuecraft.solver.solution import Solution


def why_not(topology: Topology) -> str | None:
    return requirements.closed_network(topology) if topology.is_open else conditions.why_not(topology)


def solution(topology: Topology, assumption: str, corrections: int) -> Solution:
    demands = Demands(topology)
    equilibrium = approximate.solve(demands.closed, _visit_times(demands), corrections)
    result = report.solution(demands, equilibrium, details=False)
    result.assumptions.insert(0, assumption)
    if demands.size.is_load_dependent:
        result.assumptions.append(
            "With several servers or a speed list, the distribution of the jobs is estimated from their mean."
        )
    for station in demands.stations:
        if (queue := topology.queue(station)) and len(set(queue.speed)) > 1:
            result.hints.setdefault(
                station, "A steep or falling speed list is estimated poorly; trust the simulation."
            )
    return result


def _visit_times(demands: Demands) -> Array:
    """Under FCFS a job waits for the service times of the others; elsewhere all jobs count alike."""
    topology, visits = demands.topology, demands.by_chain(demands.flows)
    sensitive = set(conditions.sensitive_stations(topology))
    times = np.ones(visits.shape)
    for k, station in enumerate(demands.stations):
        if (
            station in sensitive
            and report.queues_in_order(topology, station)
            and not demands.open_load(station)
        ):
            np.divide(demands.closed.demands[k], visits[k], out=times[k], where=visits[k] > 0)
    return times
