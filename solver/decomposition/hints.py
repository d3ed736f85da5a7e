"""Where the methods that describe traffic by two moments, or not at all, are known to be weak."""

from collections import defaultdict

from queuecraft.network.topology import closure
from queuecraft.solver.decomposition.flow_network import FlowNetwork
from queuecraft.solver.decomposition.traffic_analysis import TrafficAnalysis, sole_source

_BURSTY = 3.0


def behind_bursts(network: FlowNetwork) -> dict[int, str]:
    """Queues of low variability, downstream of a source or a service of high variability."""
    onward: dict[int, list[int]] = defaultdict(list)
    for station in network.stations:
        for feed in network.feeds[station]:
            onward[feed.origin].append(station)
    laws = {
        **network.sources,
        **{n: station.service for n, station in network.stations.items() if station.servers},
    }
    bursty = [node for node, law in laws.items() if law.scv >= _BURSTY]
    return {
        node: "Bursts from upstream make this method weak here; trust the simulation."
        for node in sorted(closure(bursty, onward.__getitem__))
        if node in laws and node not in bursty and sole_source(network, node) is None
    }


def behind_losses(analysis: TrafficAnalysis) -> dict[int, str]:
    """Queues that mostly get lost jobs. However rare those are, they come close together."""
    network, solved = analysis.network, analysis.stations

    def overflow(node: int) -> float:
        feeds = [feed for feed in network.feeds[node] if feed.stream == "lost" and feed.origin in solved]
        return sum(feed.probability * solved[feed.origin].loss_rate for feed in feeds)

    return {
        node: "The lost jobs that it gets come in bursts, which this method misses; trust the simulation."
        for node, station in network.stations.items()
        if station.servers and overflow(node) > solved[node].offered.rate / 2
    }
