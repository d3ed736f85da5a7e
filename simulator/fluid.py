"""Rough rates of the open classes, for planning a run. No result is taken from them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from network.topology import Place, Topology
from network.traffic import SATURATED, long_run_load, multiplication, solve_flows

_ROUNDS = 4


class Traffic(NamedTuple):
    """The rate into each open place, infinite where it has no bound, and each station's load.

    `variances` is the rate at which the variance of the count grows, as if the streams were independent.
    """

    flows: dict[Place, float]
    variances: dict[Place, float]
    loads: dict[int, float]


def greatest_traffic(topology: Topology) -> Traffic:
    """An upper bound: as if every job were both served and lost."""
    return _traffic(topology, {})


def likely_traffic(topology: Topology, greatest: Traffic) -> Traffic:
    """As if a finite queue lost only what is beyond its rate of service."""
    traffic, lost = greatest, {station: 0.0 for station in topology.stations if topology.capacity(station)}
    for _ in range(_ROUNDS if lost else 0):
        traffic = _traffic(topology, lost)
        before, lost = lost, {s: 1 - 1 / min(max(1.0, traffic.loads[s]), 1e9) for s in lost}
        if lost == before:
            break
    return traffic


def relaxation(topology: Topology, traffic: Traffic, station: int) -> float:
    """For how long a busy queue remembers its length, by the diffusion approximation; 0 if unknown."""
    load, capacity = traffic.loads[station], topology.capacity(station)
    if not 0 < load < (math.inf if capacity else SATURATED):
        return 0.0
    places = [(station, c) for c in topology.classes_at(station) if (station, c) in traffic.flows]
    flows, laws = np.array([traffic.flows[p] for p in places]), [topology.service(*p) for p in places]
    rate, work = flows.sum(), flows @ [law.mean for law in laws]
    service_scv = rate * (flows @ [law.mean**2 * (1 + law.scv) for law in laws]) / work**2 - 1
    variability = max(sum(traffic.variances[place] for place in places) / rate + service_scv, 1e-9)
    reach = min(variability / max(abs(1 - load), 1e-9), capacity or math.inf)
    return float(reach**2 / variability / rate)


def _traffic(topology: Topology, lost: Mapping[int, float]) -> Traffic:
    """`lost` is the share that a station loses. Any other station passes every job down both streams."""
    places = [place for place in topology.places if topology.populations[place[1]] is None]
    row = {place: number for number, place in enumerate(places)}
    inflow, noise = np.zeros((2, len(places)))
    for source in topology.sources:
        index, arrivals = row[source, topology.classes_at(source)[0]], topology.arrivals(source)
        inflow[index], noise[index] = arrivals.rate, arrivals.rate * max(arrivals.scv, 0.0)
    links = [
        (row[place], row[hop.target, hop.job_class], hop.probability, factor)
        for place in places
        for hops, factor in (
            (topology.hops(*place), multiplication(topology, place[0]) * (1 - lost.get(place[0], 0.0))),
            (topology.hops(*place, "lost"), lost.get(place[0], 1.0)),
        )
        for hop in hops
    ]
    rates = solve_flows(inflow, [(origin, target, p * factor) for origin, target, p, factor in links])
    if rates is None:
        flows = variances = dict.fromkeys(places, math.inf)
    else:
        for origin, target, p, factor in links:
            noise[target] += rates[origin] * factor * p * (1 - p)
        growth = solve_flows(noise, [(origin, target, p * p * factor) for origin, target, p, factor in links])
        flows = dict(zip(places, rates.tolist(), strict=True))
        variances = flows if growth is None else dict(zip(places, growth.tolist(), strict=True))
    loads = {
        s: long_run_load(topology, s, {c: flows.get((s, c), 0.0) for c in topology.classes_at(s)})
        for s in topology.stations
    }
    return Traffic(flows, variances, loads)
