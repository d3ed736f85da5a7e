"""The SCVs of the gaps between jobs, and the whole law of the wait, for the networks that `fifiqueues` takes.

Each queue is solved once more, as a phase-type queue under its fitted arrivals. Those match the real stream
over the queue's time scale but not over one gap, so Whitt's (1983) rules carry the SCVs along.
"""

from dataclasses import replace

import numpy as np

from queuecraft.network.distributions import Exponential, MarkovArrivals
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.decomposition import assumptions, report
from queuecraft.solver.decomposition.flow_network import FlowNetwork, fold_classes
from queuecraft.solver.decomposition.stations import Isolated, has_exact_servers
from queuecraft.solver.decomposition.streams import Traffic, merged
from queuecraft.solver.dispersion.level_queue import POISSON
from queuecraft.solver.solution import Solution

_SWEEPS = 12
_RATES = ("throughput", "loss_rate")


def add_gaps(solution: Solution, analysis: Analysis) -> None:
    topology = analysis.traffic.topology
    parts = {part.nodes[0]: part for part in analysis.parts if part.nodes[0] in topology.stations}
    rates, losses = {}, {}
    for node, part in parts.items():
        served, lost = (sum(solution.per_class[place][name] for place in part.places) for name in _RATES)
        rates[node] = max(served + lost, 1e-100 / analysis.visits.busy[part.rows].max())
        losses[node] = lost / rates[node]
    network = fold_classes(topology, losses)
    solved = {node: _isolated(network, node, rates[node], part) for node, part in parts.items()}
    out = {(node, "served"): Traffic(law.rate, law.scv) for node, law in network.sources.items()}
    for node, isolated in solved.items():
        out[node, "served"] = Traffic(rates[node] * (1 - losses[node]) * isolated.station.multiplication, 1.0)
        out[node, "lost"] = Traffic(rates[node] * losses[node], isolated.lost.scv)

    def offered(node: int) -> Traffic:
        most = network.stations[node].most_throughput if node in network.stations else float("inf")
        return merged(
            [out[origin, stream].scaled(share) for origin, stream, share in network.feeds[node]], most
        )

    for _ in range(_SWEEPS if any(is_loop for _, is_loop in network.groups()) else 2):
        for node, isolated in solved.items():
            arriving, throughput = offered(node).scv, rates[node] * (1 - losses[node])
            scv = _departure_scv(isolated, network.stations[node].service.scv, arriving, throughput)
            solution.totals.setdefault(node, {}).update(arrival_scv=arriving, departure_scv=scv)
            out[node, "served"] = Traffic(throughput, scv).scaled(isolated.station.multiplication)
    solution.assumptions += assumptions.stream_assumptions(network)
    for sink in topology.sinks:
        if (stream := offered(sink)).rate > 0:
            solution.totals[sink] = {"arrival_scv": stream.scv}
    for node, isolated in solved.items():
        if isolated.queue is not None and isolated.queue.loss_scv is not None:
            solution.totals[node]["loss_scv"] = isolated.queue.loss_scv
        if _keeps_its_times(parts[node], isolated):
            report.add_distributions(solution, topology, node, isolated)


def _keeps_its_times(part: Part, isolated: Isolated) -> bool:
    """With classes, retries or pooled servers, the station model knows the wait better."""
    plain = type(part) is Queue and isolated.exact_servers and part.traffic.rounds[part.rows].max() == 1
    if not plain or isolated.queue is None:
        return False
    waits = part.visits.wait[part.rows]
    wait = isolated.mean_jobs / isolated.served.rate - isolated.station.service.mean
    return bool(np.allclose(waits, wait, rtol=0.02, atol=1e-9 * isolated.station.service.mean))


def _isolated(network: FlowNetwork, node: int, rate: float, part: Part) -> Isolated:
    station, arrivals = network.stations[node], POISSON
    if isinstance(part, Queue) and part.traffic.rounds[part.rows].max() == 1:
        station, arrivals = replace(station, service=part.shape.law(station.service.mean)), part.arrivals
    law = (Exponential(1) if arrivals is POISSON else MarkovArrivals(*arrivals)).with_mean(1 / rate)
    return Isolated(
        station, Traffic(rate, law.scv), law, has_exact_servers(station, 4 * (law.phase_count or 1), True)
    )


def _departure_scv(isolated: Isolated, service_scv: float, arrival_scv: float, throughput: float) -> float:
    """The idler the servers, the more of the arrivals' SCV passes through."""
    station = isolated.station
    if station.servers is None:
        return replace(isolated, offered=Traffic(throughput, arrival_scv)).served.scv
    busy = min(throughput * station.service.mean / station.servers, 1.0)
    scv = isolated.served.scv + busy**2 * (service_scv - station.service.scv) / station.servers**0.5
    own, passed = busy**2 * max(service_scv, 0.1), 1 - busy**2
    return max(scv, 0.0) * (own + passed * arrival_scv) / (own + passed * isolated.offered.scv)
