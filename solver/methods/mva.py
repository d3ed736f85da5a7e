"""Exact mean value analysis of closed and mixed product-form networks.

A load-dependent station needs the distribution of its jobs. The textbook recursion takes P(empty) as one less
the rest, which loses every digit at a busy station, so such networks go through normalizing constants.
"""

from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.product_form import conditions, mean_values, normalizing, report
from queuecraft.solver.product_form.demands import Demands
from queuecraft.solver.solution import Solution


def why_not(topology: Topology) -> str | None:
    if topology.is_open:
        return requirements.closed_network(topology)
    size = Demands(topology).size
    too_large = normalizing.why_too_large if size.is_load_dependent else mean_values.why_too_large
    return conditions.why_not(topology) or too_large(size)


def exact_seconds(topology: Topology) -> float | None:
    if not conditions.holds(topology):
        return None
    size = Demands(topology).size
    seconds = normalizing.seconds(size) if size.is_load_dependent else mean_values.seconds(size)
    return seconds + report.seconds(topology)


def load(topology: Topology) -> None:
    if not (size := Demands(topology).size).is_load_dependent:
        mean_values.load(size)


def solve(topology: Topology) -> Solution:
    demands = Demands(topology)
    if demands.size.is_load_dependent:
        return report.solution(demands, normalizing.solve(demands.closed))
    watched = {k for k, station in enumerate(demands.stations) if report.queues_in_order(topology, station)}
    return report.solution(demands, mean_values.solve(demands.closed, watched))
