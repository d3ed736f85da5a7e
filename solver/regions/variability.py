"""How irregularly jobs come to a region, and how irregularly they leave it while it is full."""

from collections import defaultdict

import numpy as np

from queuecraft.network.distributions import Distribution, Exponential, MarkovArrivals, Moments
from queuecraft.network.model import Source
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import flow_hops, multiplication
from queuecraft.solver.regions.joining import Part
from queuecraft.solver.regions.networks import Entries
from queuecraft.solver.solution import Solution

_NEARLY_POISSON = 0.03
_SCVS = 0.1, 100.0


def arrival_law(outside: Part, entries: Entries, window: float) -> Distribution:
    """A source's own law, or a renewal stream whose counts within `window` vary as the entries' do."""
    topology, solution = outside.whole, outside.solution
    entering: dict[int, float] = defaultdict(float)
    for (origin, _), rate in entries.items():
        entering[origin[0]] += rate
    sent: dict[int, float] = defaultdict(float)
    for origin, _, rate in outside.flows():
        sent[origin[0]] += rate
    total, scv = sum(entering.values()), 1.0
    for node, rate in entering.items():
        sender, share = topology.nodes[node], min(rate / max(sent[node], 1e-300), 1.0)
        if isinstance(sender, Source) and sender.mean_group == 1 and len(entering) == 1 and share > 1 - 1e-9:
            return topology.arrivals(node)
        dispersion = multiplication(topology, node) * _dispersion(topology, solution, node, window)
        rules = {topology.routing_rules.get((node, c)) for c in topology.classes_at(node)}
        by_chance = 0.0 if rules <= {"round_robin", "weighted_round_robin"} else 1 - share
        scv += rate / total * (share * dispersion + by_chance - 1)
    if abs(scv - 1) < _NEARLY_POISSON:
        return Exponential(1 / total)
    return Moments(1 / total, scv=round(float(np.clip(scv, *_SCVS)), 2))


def _dispersion(topology: Topology, solution: Solution, node: int, window: float) -> float:
    sender = topology.nodes[node]
    if (
        isinstance(sender, Source)
        and sender.mean_group == 1
        and not isinstance(sender.arrivals, MarkovArrivals)
    ):
        return topology.arrivals(node).scv
    if node in solution.dispersions:
        return solution.dispersions[node](window)
    if isinstance(sender, Source):
        return topology.arrivals(node).scv * sender.mean_group
    return solution.totals.get(node, {}).get("departure_scv", 1.0)


def first_gap(law: Distribution, leaving: float) -> float:
    """The mean time to the next arrival when a place comes free, over the mean time between arrivals.

    The last place was taken at an arrival, an exponential time of rate `leaving` ago.
    The law of the arrivals is taken as gamma.
    """
    pace = leaving * law.mean
    none_came = -np.expm1(-np.log1p(pace * law.scv) / law.scv) if law.scv else -np.expm1(-pace)
    return float(1 / none_came - 1 / pace) if pace > 1e-6 else (1 + law.scv) / 2


def output_dispersion(inside: Part, entries: Entries) -> float:
    """The variance over the mean of the jobs that leave a region which is always full, over a long time.

    The throughput follows each station's speed by a weight w, and the weights sum to 1. So the dispersion is
    the variance of a job's work, with each station's scaled to a mean of w. Where jobs queue, w varies too.
    """
    topology, measures = inside.whole, inside.solution.per_class
    places = [place for place in topology.places if place[0] in inside.nodes]
    row = {place: number for number, place in enumerate(places)}
    onward, start = np.zeros((len(places), len(places))), np.zeros(len(places))
    for place in places:
        for node, c, share in flow_hops(topology, place):
            if (node, c) in row:
                onward[row[place], row[node, c]] += share * multiplication(topology, place[0])
    for (_, target), rate in entries.items():
        start[row[target]] += rate / sum(entries.values())
    counts = np.linalg.pinv(np.eye(len(places)) - onward)
    visits = start @ counts
    times, squares, jobs, waiting = np.zeros((4, len(places)))
    for place in (p for p in places if p[0] in topology.stations and p in measures):
        law, given, queue = topology.service(*place), measures[place], topology.queue(place[0])
        busy = (
            given["utilization"] * (queue.servers if queue else 1)
            if "utilization" in given
            else given["throughput"] * law.mean
        )
        times[row[place]], squares[row[place]] = law.mean, law.mean**2 * (1 + law.scv)
        jobs[row[place]], waiting[row[place]] = given["mean_jobs"], max(given["mean_jobs"] - busy, 0.0)
    at = np.array([[place[0] == node for place in places] for node in sorted(inside.nodes)], float)
    jobs, waiting, demands = at @ jobs + 1e-300, at @ waiting, at @ (visits * times) + 1e-300
    weights = jobs * (1 + waiting) / (jobs @ (1 + waiting))
    is_fork = np.array([place in topology.spans for place in places])

    def variance(by_node: np.ndarray) -> float:
        factors = by_node / demands * (demands > 1e-200) @ at
        ahead = counts @ (factors * times)
        second = factors**2 * squares + 2 * factors * times * (onward @ ahead)
        second += is_fork * ((onward @ ahead) ** 2 - np.minimum(onward, onward**2) @ ahead**2)
        return max(float(visits @ second - (start @ ahead) ** 2), 0.0)

    swings = weights * (1 - weights) * waiting / (3 * jobs)
    alone = np.eye(len(weights))
    return variance(weights) + sum(
        swing * variance(alone[k]) for k, swing in enumerate(swings) if swing > 1e-6
    )
