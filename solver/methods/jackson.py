"""Open product-form networks (Jackson; BCMP with several classes): each station as if it stood alone."""

from importlib import import_module

from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.product_form import conditions, report
from queuecraft.solver.product_form.demands import Demands
from queuecraft.solver.solution import Solution


def why_not(topology: Topology) -> str | None:
    return requirements.open_network(topology) or conditions.why_not(topology)


def exact_seconds(topology: Topology) -> float | None:
    # No other exact method is quicker, so a large network must not send `auto` to an approximation.
    return min(report.seconds(topology), 0.9) if conditions.holds(topology) else None


def load(topology: Topology) -> None:
    import_module("networkx")


def solve(topology: Topology) -> Solution:
    solution = report.solution(Demands(topology), report.NO_CLOSED_CHAINS)
    if solution.exact:
        _mark_poisson_streams(topology, solution)
    return solution


def _mark_poisson_streams(topology: Topology, solution: Solution) -> None:
    """A stream is Poisson if no job can pass it twice (Melamed, 1979)."""
    import networkx as nx

    graph = nx.DiGraph((place[0], hop.target) for place in topology.places for hop in topology.hops(*place))
    for node, *others in nx.strongly_connected_components(graph):
        if others or graph.has_edge(node, node):
            continue
        if node in topology.sinks:
            solution.totals[node] = {"arrival_scv": 1.0}
        elif node in solution.totals:
            solution.totals[node] |= {"arrival_scv": 1.0, "departure_scv": 1.0}
