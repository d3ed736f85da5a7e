"""Whether a job's times at the stations are independent, and what it does to their sum if they are not."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place, Topology, closure
from queuecraft.solver.passage_times.journeys import Door
from queuecraft.solver.passage_times.paths import END, START, Link
from queuecraft.solver.passage_times.stays import Stay, servers_at
from queuecraft.solver.product_form import conditions
from queuecraft.solver.times.law import Law, tabulated

_MOST_NODES = 300


def are_independent(topology: Topology) -> bool:
    """Whether no job visits two stations, or the network is a Jackson network in which none is overtaken.

    That takes one way at most between any two stations, and a single FCFS server wherever a station lies
    between two queues (Burke, 1969; Walrand and Varaiya, 1980).
    """
    stations = set(topology.stations)
    pairs = {
        (place[0], target)
        for place in topology.places
        for target, _ in topology.successors(place)
        if place[0] in stations and target in stations
    }
    if topology.forks or topology.routing_rules or topology.regions:
        return False
    if not topology.is_open:
        return len(stations) == 1
    if not pairs:
        return True
    if not conditions.holds(topology):
        return False
    after: dict[int, list[int]] = defaultdict(list)
    before: dict[int, list[int]] = defaultdict(list)
    for origin, target in pairs:
        after[origin].append(target)
        before[target].append(origin)
    trees, unseen = 0, set(stations)
    while unseen:
        unseen -= closure([unseen.pop()], lambda node: after[node] + before[node])
        trees += 1
    queues = {station: queue for station in stations if (queue := topology.queue(station))}
    behind = closure((target for queue in queues for target in after[queue]), after.__getitem__)
    ahead = closure((origin for queue in queues for origin in before[queue]), before.__getitem__)
    single = {station for station, queue in queues.items() if queue.servers == 1}
    return len(pairs) == len(stations) - trees and behind & ahead <= single


def covariance(
    topology: Topology,
    links: Sequence[Link],
    stays: Mapping[Place, Stay],
    utilizations: Mapping[int, float],
    population_shares: Mapping[int, float],
) -> float:
    """An estimate of what the dependence between a job's waits adds to the variance of their sum.

    A job that comes back meets much the same queue again: in M/M/1 with feedback p, one less the correlation
    is about (1 - p) (1 - load), and it grows with the time between the visits. Closed jobs that crowd one
    station are missing at the others, as with independent normal variables whose sum is then fixed. Lost jobs
    that try again get in as if served in random order, which stretches a wait's square by 2 / (2 - load).
    """
    rows = {node: row for row, node in enumerate(dict.fromkeys([START, *(link.target for link in links)]))}
    places = [node for node in rows if isinstance(node, tuple) and node in stays and stays[node].wait.mean]
    doors = [node for node in rows if isinstance(node, Door)]
    if len(rows) > _MOST_NODES or not (places or doors):
        return 0.0
    found = _pairs_of_visits(links, rows, [rows[node] for node in (*doors, *places)])
    retries, later_tries, pauses = (matrix.diagonal()[: len(doors)] for matrix in found)
    loads = np.minimum(1.0, [utilizations[door.place[0]] for door in doors])
    retrying = 2 * float(np.sum(retries * (pauses / (1 + later_tries)) ** 2 * loads / (2 - loads)))
    if not places:
        return retrying
    pairs, later, gaps = (matrix[len(doors) :, len(doors) :] for matrix in found)
    stations = [place[0] for place in places]
    same = np.equal.outer(stations, stations)
    waits, variances, responses = np.array(
        [(stays[p].wait.mean, stays[p].wait.variance, stays[p].served.mean) for p in places]
    ).T
    responses = np.maximum(responses, waits)
    variances = np.minimum(variances, 100 * responses**2)

    idle = np.maximum(0.0, 1 - np.array([utilizations[station] for station in stations]))
    again = 1 / (1 + gaps / responses * idle / (1 + (later * same).sum(axis=1)))

    shares = np.array([population_shares.get(station, 0.0) for station in stations])
    odds = np.sqrt(shares / np.maximum(1 - shares, 1e-9))
    # A wait also varies with the services of the jobs ahead, which says nothing of the other queues.
    noise = waits * (responses - waits) / [servers_at(topology, station) for station in stations]
    by_queue = np.sqrt(np.maximum(0.0, variances - noise))
    crowding = np.minimum(1.0, np.outer(odds, odds)) * np.outer(by_queue, by_queue)

    deviations = np.sqrt(variances)
    return retrying + 2 * float(
        (pairs * np.where(same, again * np.outer(deviations, deviations), -crowding)).sum()
    )


def _pairs_of_visits(
    links: Sequence[Link], rows: Mapping[Hashable, int], among: list[int]
) -> tuple[Array, Array, Array]:
    """For a visit to the one node and a later one to the other: how many such pairs a job that finishes has,
    how many such later visits each visit has, and the mean time between the two arrivals.
    """
    moves, times = np.zeros((2, len(rows), len(rows)))
    for link in links:
        moves[rows[link.origin], rows[link.target]] += link.chance
        times[rows[link.origin], rows[link.target]] += link.chance * link.law.mean
    visits = np.linalg.inv(np.eye(len(rows)) - moves)
    block, finishing = np.ix_(among, among), visits[:, rows[END]]
    later = np.maximum((visits - np.eye(len(rows)))[block], 0.0)
    pairs = visits[0, among][:, None] * later * finishing[among] / max(finishing[0], 1e-300)
    return pairs, later, np.maximum((visits @ times @ visits)[block], 0.0) / np.maximum(later, 1e-12)


def with_variance(law: Law, variance: float) -> Law:
    """A power of the time, scaled to the same mean. A lognormal law then has just this variance."""
    if not (0 < law.variance < math.inf) or abs(variance / law.variance - 1) < 1e-3:
        return law
    variance = max(variance, 0.02 * law.variance)
    power = math.sqrt(math.log1p(variance / law.mean**2) / math.log1p(law.variance / law.mean**2))
    times, late = law.table
    unit = (
        tabulated(times / law.mean, late).mean / tabulated((times / law.mean) ** power, late).mean * law.mean
    )

    def original(times: Array) -> Array:
        return np.asarray(law.mean * (times / unit) ** (1 / power))

    return Law(
        law.mean, variance, lambda t: law.survival(original(t)), sketch=lambda t: law.rough(original(t))
    )
