"""Bard and Schweitzer's approximate mean value analysis, for closed and mixed networks."""

from queuecraft.network.topology import Topology
from queuecraft.solver.product_form import estimates
from queuecraft.solver.solution import Solution


def why_not(topology: Topology) -> str | None:
    return estimates.why_not(topology)


def solve(topology: Topology) -> Solution:
    assumption = "With one job fewer, each class is taken to spread over the stations in the same shares."
    return estimates.solution(topology, assumption, corrections=0)
