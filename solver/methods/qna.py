"""The Queueing Network Analyzer (Whitt, Bell System Technical Journal 62, 1983).

Rates and SCVs of the traffic follow from two linear systems, and each station is a GI/G/m queue.
"""

import math
from typing import NamedTuple

import numpy as np

from queuecraft.network.topology import Topology
from queuecraft.network.traffic import open_flows, solve_flows
from queuecraft.solver import requirements
from queuecraft.solver.decomposition import assumptions, hints, report
from queuecraft.solver.decomposition.flow_network import FlowNetwork, FlowStation, fold_classes
from queuecraft.solver.decomposition.stations import delay_variance
from queuecraft.solver.decomposition.streams import Traffic, count_dispersion, merged, merging_weight
from queuecraft.solver.phase_type.fitting import Arrivals, as_phase_type, fit_moments
from queuecraft.solver.product_form.birth_death import BirthDeath
from queuecraft.solver.product_form.rates import Rates
from queuecraft.solver.solution import Solution


class _Node(NamedTuple):
    """A station with a job's immediate returns folded into one long visit, which `rate` counts."""

    rate: float
    mean: float
    scv: float
    servers: int | None
    returning: float

    @property
    def load(self) -> float:
        return self.rate * self.mean / self.servers if self.servers else 0.0

    @property
    def departure_terms(self) -> tuple[float, float]:
        """(a, b) such that the departure SCV is a × the arrival SCV + b."""
        return 1 - self.load**2, self.load**2 * (1 + (max(self.scv, 0.2) - 1) / math.sqrt(self.servers or 1))


def why_not(topology: Topology) -> str | None:
    return (
        requirements.open_network(topology)
        or requirements.unlimited_queues(topology)
        or requirements.constant_speed(topology)
    )


def solve(topology: Topology) -> Solution:
    network, flows = fold_classes(topology), open_flows(topology)
    rates = {node: sum(flows[node, c] for c in topology.classes_at(node)) for node in network.stations}
    nodes = {node: _without_returns(network, node, rates[node]) for node in network.stations}
    arrival_scvs = _arrival_scvs(network, nodes)
    solution = Solution(exact=False, hints=hints.behind_bursts(network))
    leaving = {node: Traffic(law.rate, law.scv) for node, law in network.sources.items()}
    for index, node in nodes.items():
        station, arrival_scv = network.stations[index], arrival_scvs[index]
        slope, offset = node.departure_terms
        served = Traffic(node.rate, slope * arrival_scv + offset)
        leaving[index] = served.scaled(station.multiplication)
        wait, variance_wait, variance_jobs = _congestion(station, node, arrival_scv)
        busy, per_visit = node.rate * node.mean, 1 - node.returning
        means = {"throughput": rates[index], "mean_jobs": busy + node.rate * wait}
        report.share_out(
            solution, topology, network, index, means | {"utilization": busy / (node.servers or 1)}
        )
        solution.totals[index] = {"variance_jobs": variance_jobs}
        if station.in_order:
            solution.totals[index]["variance_wait"] = variance_wait * per_visit**2
        # With the returns folded in, the streams are no longer those that the measures define.
        if not node.returning:
            solution.totals[index] |= {"arrival_scv": arrival_scv, "departure_scv": served.scv}
    for sink in topology.sinks:
        parts = [leaving[origin].scaled(share) for origin, share in _feeds(network, nodes, sink)]
        solution.totals[sink] = {"arrival_scv": merged(parts, math.inf).scv}
    solution.assumptions = [
        "Stations are independent, and arrivals and services are described by their means and SCVs alone.",
        *assumptions.model_assumptions(topology, network),
        *assumptions.stream_assumptions(network),
    ]
    return solution


def _without_returns(network: FlowNetwork, index: int, rate: float) -> _Node:
    station = network.stations[index]
    returning = sum(feed.probability for feed in network.feeds[index] if feed.origin == index)
    if station.multiplication != 1:
        returning = 0.0  # The offspring of a job are not that job coming back.
    mean, scv = station.service.mean / (1 - returning), returning + (1 - returning) * station.service.scv
    return _Node(rate * (1 - returning), mean, scv, station.servers, returning)


def _feeds(network: FlowNetwork, nodes: dict[int, _Node], target: int) -> list[tuple[int, float]]:
    return [
        (origin, probability / (1 - nodes[origin].returning) if origin in nodes else probability)
        for origin, _, probability in network.feeds[target]
        if origin != target or not nodes[origin].returning
    ]


def _arrival_scvs(network: FlowNetwork, nodes: dict[int, _Node]) -> dict[int, float]:
    row = {index: number for number, index in enumerate(nodes)}
    constants, links = np.zeros(len(row)), []
    for target, node in nodes.items():
        # Each part has a rate, and an SCV of slope × its origin's arrival SCV + offset.
        parts = []
        for origin, share in _feeds(network, nodes, target):
            if origin in network.sources:
                rate, slope, offset = network.sources[origin].rate, 0.0, network.sources[origin].scv
            else:
                factor, (slope, offset) = (
                    network.stations[origin].multiplication,
                    nodes[origin].departure_terms,
                )
                rate, slope, offset = (
                    factor * nodes[origin].rate,
                    factor * slope,
                    factor * offset + count_dispersion(factor),
                )
            parts.append((origin, share * rate, share * slope, share * offset + 1 - share))
        weight = merging_weight([part[1] for part in parts], node.load)
        constants[row[target]] = 1 - weight
        for origin, rate, slope, offset in parts:
            constants[row[target]] += weight * rate / node.rate * offset
            if origin in row:
                links.append((row[origin], row[target], weight * rate / node.rate * slope))
    scvs = solve_flows(constants, links)
    if scvs is None:
        raise np.linalg.LinAlgError("the variability of the traffic grows without bound")
    return dict(zip(row, scvs.tolist(), strict=True))


def _congestion(station: FlowStation, node: _Node, arrival_scv: float) -> tuple[float, float, float]:
    """The mean and variance of the wait, and the variance of the jobs."""
    if node.servers is None:
        service = fit_moments(node.mean, node.scv) if node.returning else as_phase_type(station.service)
        return 0.0, 0.0, delay_variance(Arrivals.of(fit_moments(1 / node.rate, arrival_scv)), service)
    if node.servers == 1:
        return _one_server(node, arrival_scv)
    # Several servers: M/M/m, with its wait scaled by the variability and its SCVs kept.
    busy, factor = node.rate * node.mean, (arrival_scv + node.scv) / 2
    markovian = BirthDeath(busy, Rates.of_servers(node.servers))
    wait, variance_wait = markovian.wait_moments(node.mean)
    growth = (busy + node.rate * factor * wait) / markovian.mean_jobs
    return factor * wait, factor**2 * variance_wait, growth**2 * markovian.variance_jobs


def _one_server(node: _Node, ca: float) -> tuple[float, float, float]:
    """Krämer and Langenbach-Belz for the wait and the chance of one; M/G/1 for the shape of both laws."""
    load, cs = node.load, node.scv
    if ca + cs == 0:
        return 0.0, 0.0, load * (1 - load)
    smoothing = math.exp(-2 * (1 - load) * (1 - ca) ** 2 / (3 * load * (ca + cs))) if ca < 1 else 1.0
    wait = node.mean * load * (ca + cs) * smoothing / (2 * (1 - load))
    if ca <= 1:
        shape = (1 + ca + load * cs) / (1 + load * (cs - 1) + load**2 * (4 * ca + cs))
    else:
        shape = 4 * load / (ca + load**2 * (4 * ca + cs))
    waits = min(max(load + (ca - 1) * load * (1 - load) * shape, 1e-6 * load), 1.0)
    third_moment = 3 * cs * (1 + cs) if cs >= 1 else (2 * cs + 1) * (cs + 1)
    delay_scv = 2 * load - 1 + 4 * (1 - load) * third_moment / (3 * (cs + 1) ** 2)
    variance_wait = wait**2 * (delay_scv + 1 - waits) / waits
    if_poisson = node.rate * wait + load + load**2 * cs + node.rate**2 * variance_wait
    return wait, variance_wait, if_poisson * (1 - load + waits) / max(1 - waits + load, 1e-6)
