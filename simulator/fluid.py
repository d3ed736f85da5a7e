"""Rough rates of the open classes, for planning a run. No result is taken from them."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from queuecraft.network.loads import availability
from queuecraft.network.model import Queue, Source, Stream
from queuecraft.network.routing import BY_STATE
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import (
    SATURATED,
    emission_rate,
    flow_hops,
    long_run_load,
    multiplication,
    server_time,
    solve_flows,
)

_ROUNDS = 4


class Traffic(NamedTuple):
    """The rate into each open place, infinite where it has no bound, and each station's load.

    `variances` is the rate at which the variance of the count grows, as if the streams were independent.
    """

    flows: dict[Place, float]
    variances: dict[Place, float]
    loads: dict[int, float]


class _Link(NamedTuple):
    """A `share` of `factor` times the origin's jobs. They come in `bunches`, and `by_chance` or in turn."""

    origin: int
    target: int
    share: float
    factor: float
    bunches: float
    by_chance: bool


def sheds(topology: Topology, station: int) -> bool:
    """Whether a queue gets rid of the jobs that it has no time for."""
    return bool(topology.capacity(station) or topology.patience(station))


def greatest_traffic(topology: Topology) -> Traffic:
    """An upper bound: as if every job were served, lost and abandoned, and took every route of a rule."""
    return _traffic(topology, None)


def likely_traffic(topology: Topology, greatest: Traffic) -> Traffic:
    """As if a queue shed only what is beyond its rate of service, and rival queues had equal shares."""
    traffic, lost = greatest, {station: 0.0 for station in topology.stations if sheds(topology, station)}
    for _ in range(_ROUNDS if lost or topology.routing_rules else 0):
        traffic = _traffic(topology, lost)
        before, lost = lost, {s: 1 - 1 / min(max(1.0, traffic.loads[s]), 1e9) for s in lost}
        if lost == before:
            break
    return traffic


def relaxation(topology: Topology, traffic: Traffic, station: int) -> float:
    """For how long a busy queue remembers its length, by the diffusion approximation; 0 if unknown."""
    diffusion, patience = _diffusion_time(topology, traffic, station), topology.patience(station)
    if patience is None or not traffic.loads[station]:
        return diffusion
    return min(diffusion or math.inf, patience.mean)


def _diffusion_time(topology: Topology, traffic: Traffic, station: int) -> float:
    load, capacity = traffic.loads[station], topology.capacity(station)
    if not 0 < load < (math.inf if capacity else SATURATED):
        return 0.0
    places = [(station, c) for c in topology.classes_at(station) if (station, c) in traffic.flows]
    flows, laws = np.array([traffic.flows[p] for p in places]), [topology.service(*p) for p in places]
    times = np.array([server_time(topology, *place) for place in places])
    rate, work = flows.sum(), flows @ times
    service_scv = rate * (flows @ (times**2 * [1 + law.scv for law in laws])) / work**2 - 1
    if queue := topology.queue(station):
        service_scv = _effective_scv(queue, work / rate, service_scv)
    variability = max(sum(traffic.variances[place] for place in places) / rate + service_scv, 1e-9)
    reach = min(variability / max(abs(1 - load), 1e-9), capacity or math.inf)
    return float(reach**2 / variability / rate)


def _effective_scv(queue: Queue, mean: float, scv: float) -> float:
    """How fast the variance of the count of served jobs grows, for each job.

    Repairs add the term of Hopp and Spearman's effective process time, and a batch counts its jobs at once.
    """
    if failures := queue.failures:
        share = availability(queue)
        scv += (failures.up.scv + failures.down.scv) * share * (1 - share) * failures.down.mean / mean
    return scv * (queue.batch.max if queue.batch else 1)


def _dispersion(source: Source, gap_scv: float) -> float:
    """The same for the jobs that a source emits."""
    squares = sum(size**2 * share for size, share in enumerate(source.group_sizes or [1.0], 1))
    return source.mean_group * (max(gap_scv, 0.0) - 1) + squares / source.mean_group


def _traffic(topology: Topology, lost: Mapping[int, float] | None) -> Traffic:
    """`lost` is the share that each station sheds, or None for the upper bound."""
    places = [place for place in topology.places if topology.populations[place[1]] is None]
    row = {place: number for number, place in enumerate(places)}
    inflow, noise = np.zeros((2, len(places)))
    for source in topology.sources:
        index, arrivals = row[source, topology.classes_at(source)[0]], topology.arrivals(source)
        inflow[index] = emission_rate(topology, source)
        node = topology.nodes[source]
        assert isinstance(node, Source)
        noise[index] = inflow[index] * _dispersion(node, arrivals.scv)
    links = [link for place in places for link in _links(topology, place, row, lost)]
    rates = solve_flows(inflow, [(origin, target, p * factor) for origin, target, p, factor, *_ in links])
    if rates is None:
        flows = variances = dict.fromkeys(places, math.inf)
    else:
        gains = []
        for origin, target, p, factor, bunches, by_chance in links:
            noise[target] += rates[origin] * factor * p * max(1 - p, 0.0) * bunches * by_chance
            gains.append((origin, target, p * p * factor * bunches))
        growth = solve_flows(noise, gains)
        flows = dict(zip(places, rates.tolist(), strict=True))
        variances = flows if growth is None else dict(zip(places, growth.tolist(), strict=True))
    loads = {
        s: long_run_load(topology, s, {c: flows.get((s, c), 0.0) for c in topology.classes_at(s)})
        for s in topology.stations
    }
    return Traffic(flows, variances, loads)


def _links(
    topology: Topology, place: Place, row: Mapping[Place, int], lost: Mapping[int, float] | None
) -> Iterator[_Link]:
    node = place[0]
    factors: dict[Stream, float] = {"served": multiplication(topology, node)}
    if lost is not None and node in lost:
        factors["served"] *= 1 - lost[node]
        factors["abandoned" if topology.patience(node) else "lost"] = lost[node]
    elif sheds(topology, node):
        factors |= {"lost": 1.0, "abandoned": 1.0}
    bunches = topology.fork(node).tasks if place in topology.spans else 1
    for stream, factor in factors.items():
        rule = topology.routing_rules.get(place) if stream == "served" else None
        for hop in flow_hops(topology, place, stream):
            share = 1.0 if rule in BY_STATE and lost is None else hop.probability
            by_chance = rule in (None, "load_dependent") and hop.target not in topology.joins
            yield _Link(row[place], row[hop.target, hop.job_class], share, factor, bunches, by_chance)
