"""Closed product-form networks by normalizing constants, with any chains, servers and speed lists."""

from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.product_form import conditions, normalizing, report
from queuecraft.solver.product_form.demands import Demands
from queuecraft.solver.solution import Solution


def why_not(topology: Topology) -> str | None:
    return (
        requirements.closed_network(topology)
        or conditions.why_not(topology)
        or normalizing.why_too_large(Demands(topology).size)
    )


def exact_seconds(topology: Topology) -> float | None:
    if not conditions.holds(topology):
        return None
    return normalizing.seconds(Demands(topology).size) + report.seconds(topology)


def solve(topology: Topology) -> Solution:
    demands = Demands(topology)
    return report.solution(demands, normalizing.solve(demands.closed))
