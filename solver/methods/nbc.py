"""FiFiQueues for non-blocking closed networks (Sadre, Haverkort and Reinelt).

The cycle is cut in front of the bottleneck, which gets the population as its capacity. The rate fed in at the
cut is then the one at which the open network holds as many jobs as the closed one.
"""

from dataclasses import replace
from importlib import import_module

from queuecraft.network.errors import ConvergenceError
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import visit_ratios
from queuecraft.solver import requirements
from queuecraft.solver.decomposition import assumptions, hints, report
from queuecraft.solver.decomposition.flow_network import fold_classes
from queuecraft.solver.decomposition.stations import why_too_many_levels
from queuecraft.solver.decomposition.streams import Traffic
from queuecraft.solver.decomposition.traffic_analysis import TrafficAnalysis
from queuecraft.solver.solution import Solution

_TOLERANCE = 1e-7


def why_not(topology: Topology) -> str | None:
    has_cycle = len(topology.stations) > 1 and any(topology.queue(station) for station in topology.stations)
    return (
        requirements.closed_network(topology)
        or requirements.single_class(topology)
        or requirements.unlimited_queues(topology)
        or why_too_many_levels(topology)
        or (None if has_cycle else "It needs a queue and at least one more station.")
    )


def seconds(topology: Topology) -> float:
    return 0.045 * len(topology.stations)


def load(topology: Topology) -> None:
    for library in ("networkx", "scipy.optimize"):
        import_module(library)


def solve(topology: Topology) -> Solution:
    from scipy.optimize import brentq

    chain, closed = topology.chains[0], fold_classes(topology)
    population = chain.population or 0
    visits = {node: ratio for (node, _), ratio in visit_ratios(topology, chain).items()}
    demands = {node: visits[node] / station.most_throughput for node, station in closed.stations.items()}
    largest = max(demands.values())
    bottleneck = max(demands, key=lambda node: round(demands[node] / largest, 9))
    servers = min(closed.stations[bottleneck].servers or 1, population)
    limited = replace(closed.stations[bottleneck], capacity=population, servers=servers)
    network = replace(closed, stations={**closed.stations, bottleneck: limited})
    feeds = [feed for feed in closed.feeds[bottleneck] if feed.origin != bottleneck]
    cut = max(feeds, key=lambda feed: visits[feed.origin] * feed.probability)
    saturating = visits[cut.origin] * cut.probability / demands[bottleneck]
    trials: dict[float, TrafficAnalysis] = {}

    def excess(rate: float) -> float:
        """Between -1 and 1, and so finite even where a second bottleneck is overloaded."""
        if rate not in trials:
            near = min(trials, key=lambda tried: abs(tried - rate), default=rate)
            guess = None
            if 0.9 < near / rate < 1.1 and trials:
                guess = {
                    n: Traffic(s.offered.rate * rate / near, s.offered.scv)
                    for n, s in trials[near].stations.items()
                }
            trials[rate] = TrafficAnalysis(network, {(cut.origin, bottleneck): rate}, guess)
        return 1 - 2 * population / (population + sum(s.mean_jobs for s in trials[rate].stations.values()))

    low = high = saturating
    while excess(high) < 0 and high < 1e12 * saturating:
        low, high = high, 2 * high
    while excess(low) > 0:
        low, high = low / 2, low
    rate = brentq(excess, low, high, xtol=1e-300, rtol=1e-14, disp=False) if excess(high) >= 0 else high
    if abs(excess(rate)) > _TOLERANCE:
        name = topology.names[bottleneck]
        raise ConvergenceError(
            f"{name}: no rate into this bottleneck gives {population} jobs in all.", [name]
        )

    solution = Solution(exact=False, convergence=[abs(excess(tried)) for tried in trials])
    for node, solved in trials[rate].stations.items():
        report.add_means(solution, topology, network, node, solved)
        # The losses at the cut are an artefact, and so is the stream offered there.
        measures = solution.per_class[node, chain.classes[0]]
        del measures["loss_rate"]
        if node == bottleneck:
            measures["utilization"] *= servers / (closed.stations[node].servers or 1)
        else:
            solution.totals[node]["arrival_scv"] = solved.offered.scv
    solution.assumptions = [
        f"The cycle is cut in front of the bottleneck {topology.names[bottleneck]}, and the "
        "population holds on average only. This is most accurate with a distinct bottleneck and many jobs.",
        *assumptions.model_assumptions(topology, network),
        *assumptions.fitting_assumptions(network, trials[rate].exact_servers),
    ]
    solution.hints = hints.behind_bursts(closed)
    return solution
