"""FiFiQueues (Sadre and Haverkort): every station is an exact PH/PH/m/K queue, fed by a renewal stream."""

from importlib import import_module

from queuecraft.network.errors import ConvergenceError
from queuecraft.network.topology import Topology
from queuecraft.solver import requirements
from queuecraft.solver.decomposition import assumptions, hints, report
from queuecraft.solver.decomposition.flow_network import fold_classes
from queuecraft.solver.decomposition.stations import has_exact_servers, why_too_many_levels
from queuecraft.solver.decomposition.traffic_analysis import TrafficAnalysis, sole_source
from queuecraft.solver.phase_type import fitting
from queuecraft.solver.solution import Solution

_CLASS_ROUNDS = 100


def why_not(topology: Topology) -> str | None:
    return (
        requirements.open_network(topology)
        or requirements.no_blocking(topology)
        or why_too_many_levels(topology)
    )


def exact_seconds(topology: Topology) -> float | None:
    return 0.02 * len(topology.stations) if is_exact(topology) else None


def seconds(topology: Topology) -> float:
    return 0.004 * len(topology.stations)


def load(topology: Topology) -> None:
    for library in ("networkx", "scipy.linalg"):
        import_module(library)


def solve(topology: Topology) -> Solution:
    analysis = fixed_point(topology)
    solution = solution_of(topology, analysis, is_exact(topology))
    if not solution.exact:
        renewal = "Stations are independent, and their traffic is a renewal stream with a rate and an SCV."
        solution.assumptions[:0] = [renewal, *assumptions.source_assumptions(analysis.network)]
        solution.hints = hints.behind_bursts(analysis.network) | hints.behind_losses(analysis)
    return solution


def solution_of(topology: Topology, analysis: TrafficAnalysis, exact: bool) -> Solution:
    network = analysis.network
    solution = Solution(exact=exact, convergence=analysis.changes)
    for node, solved in analysis.stations.items():
        report.add_means(solution, topology, network, node, solved)
        report.add_distributions(solution, topology, node, solved)
        solution.totals[node]["arrival_scv"] = solved.offered.scv
    for sink in topology.sinks:
        first, *others = network.feeds[sink]
        # Splitting and merging are approximate, and an exact result holds nothing that is.
        whole = not others and first.probability == 1
        if (whole or not exact) and (traffic := analysis.offered(sink)).rate > 0:
            solution.totals[sink] = {"arrival_scv": traffic.scv}
    solution.assumptions = [
        *assumptions.model_assumptions(topology, network),
        *assumptions.fitting_assumptions(network, analysis.exact_servers),
        *assumptions.stream_assumptions(network),
    ]
    return solution


def fixed_point(topology: Topology, correlated: bool = False) -> TrafficAnalysis:
    """Losses change the mix of classes and the mix changes the losses, so that takes an outer iteration."""
    network, guess = fold_classes(topology), None
    for _ in range(_CLASS_ROUNDS):
        analysis = TrafficAnalysis(network, guess=guess, correlated=correlated)
        guess = {node: solved.offered for node, solved in analysis.stations.items()}
        losses = {node: solved.loss_rate / solved.offered.rate for node, solved in analysis.stations.items()}
        refolded = fold_classes(topology, losses) if topology.has_classes else network
        shifts = {
            node: max(
                abs(share - refolded.class_shares[node][c]) for c, share in network.class_shares[node].items()
            )
            for node in network.stations
        }
        if max(shifts.values()) < 1e-9:
            report.check_loads(topology, network, {node: traffic.rate for node, traffic in guess.items()})
            return analysis
        network = refolded
    name = topology.names[max(shifts, key=shifts.__getitem__)]
    raise ConvergenceError(
        f"{name}: the mix of classes that reaches it did not converge. Simulate this model.", [name]
    )


def is_exact(topology: Topology, correlated: bool = False) -> bool:
    """Whether each station is a PH/PH/m/K queue that one source feeds, and that feeds no other."""
    if any(len(topology.classes_at(station)) > 1 for station in topology.stations):
        return False
    network = fold_classes(topology)
    for node, station in network.stations.items():
        law = sole_source(network, node, correlated)
        if law is None or station.servers is None or not station.in_order or station.multiplication != 1:
            return False
        if not fitting.is_held_exactly(station.service) or not has_exact_servers(
            station, law.phase_count or 1, False
        ):
            return False
    return True
