"""Times that are more regular than ten phases can be: the waits are extrapolated to the true SCVs.

A wait is about proportional to the SCV of the arrivals plus that of the service. Whitt's (1983) linear
equations give the first, with the fitted laws and with the true ones.
"""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.traffic import multiplication, solve_flows
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.part import Delay, Part, numbers_by_row
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import SERVED
from queuecraft.solver.decomposition.streams import merging_weight
from queuecraft.solver.phase_type.fitting import SMALLEST_SCV, is_held_exactly
from queuecraft.solver.product_form.rates import mean_and_variance
from queuecraft.solver.station_chain import groups

_NOTICEABLE = 0.8
"""Where more of the variability than this is real, a finite queue is left as it was solved."""


def allow_for_regularity(analysis: Analysis) -> None:
    traffic, visits, topology = analysis.traffic, analysis.visits, analysis.traffic.topology
    true, fitted = np.ones((2, len(analysis.parts)))
    for number, part in enumerate(analysis.parts):
        if part.nodes[0] in topology.sources:
            law = topology.arrivals(part.nodes[0])
            true[number], fitted[number] = (
                law.scv,
                law.scv if is_held_exactly(law) else max(law.scv, SMALLEST_SCV),
            )
            size, variance = mean_and_variance(groups.of_node(topology, part.nodes[0]))
            true[number], fitted[number] = (
                size * scv + variance / size for scv in (true[number], fitted[number])
            )
        elif isinstance(part, Queue):
            true[number] = part.mixed_shape().scv * part.batch_size
            fitted[number] = max(true[number], SMALLEST_SCV if part.shared else part.fitted_scv)
    if (true > fitted - 1e-9).all():
        return
    true, fitted = (scvs + _hold_ups(analysis, scvs) for scvs in (true, fitted))
    real = np.minimum(
        (_arrival_scvs(analysis, true) + true) / (_arrival_scvs(analysis, fitted) + fitted), 1.0
    )
    for queue, share in zip(analysis.parts, real.tolist(), strict=True):
        if not isinstance(queue, Queue) or share > 1 - 1e-9:
            continue
        rows, line = queue.rows, queue.line if isinstance(queue, Blocking) else None
        # The visits of a job that comes back add up, which evens out their times anyway.
        share = 1 - (1 - share) * (1 - queue.returning) ** 0.5 * queue.elastic
        if _never_waits(queue, analysis.senders(queue)):
            share = 0.0
        elif share < 0.5:
            queue.doubts.append(
                "Its times are more regular than the method can follow, and its wait is extrapolated"
            )
        if not queue.is_unlimited or line:
            members = line.members if line else [queue]
            if not queue.is_closed and any(member.rate * member.mean > member.servers for member in members):
                continue  # It stays full however regular the times are.
            share = min(share / _NOTICEABLE, 1.0)
            traffic.fates[rows, 1:] *= share
            traffic.fates[rows, SERVED] = 1 - traffic.fates[rows, 1:].sum(axis=1)
        visits.wait[rows] *= share
        visits.wait_chance[rows] *= min(share / _NOTICEABLE, 1.0) ** 0.5
        visits.blocked[rows] *= share
        visits.response_variance[rows] = (
            share * visits.response_variance[rows] + (1 - share) * queue.scvs * queue.times**2
        )
    analysis.rebalance()


def _hold_ups(analysis: Analysis, scvs: Array) -> Array:
    """By part, what being held up adds to its service's SCV, as far as a station of its line varies."""
    visits, numbers = analysis.visits, {part: number for number, part in enumerate(analysis.parts)}
    added = np.zeros(len(scvs))
    for queue, number in numbers.items():
        if isinstance(queue, Blocking) and queue.line:
            held = queue.shares @ (visits.blocked + visits.busy)[queue.rows] / queue.mean - 1
            added[number] = 2 * max(float(held), 0.0) * scvs[[numbers[m] for m in queue.line.members]].max()
    return added


def _never_waits(queue: Queue, senders: list[Part]) -> bool:
    """From one server of constant times, jobs come no closer together than the shortest of those."""
    sender = senders[0]
    return (
        len(senders) == 1
        and type(sender) is type(queue) is Queue
        and all(not (each.scvs.any() or each.queue.speed or each.shared) for each in (sender, queue))
        and sender.servers == 1 >= multiplication(queue.topology, sender.nodes[0])
        and not sender.priorities.any()
        and bool((queue.traffic.streams[queue.links] == SERVED).all())
        and queue.times.max() <= queue.servers * sender.times.min()
    )


def _arrival_scvs(analysis: Analysis, scvs: Array) -> Array:
    """By part, given the SCVs of the sources and the services."""
    traffic, parts = analysis.traffic, analysis.parts
    number = numbers_by_row(parts)
    own, passed = scvs.copy(), np.zeros(len(parts))
    for index, part in enumerate(parts):
        if isinstance(part, Queue):
            passed[index] = 1 - min(max(part.rate / part.most_throughput, 0.03), 1.0) ** 2
        elif isinstance(part, Delay):
            passed[index], own[index] = 1 / (1 + part.rate * part.mean * part.mixed_shape().scv ** 0.5), 1.0
        elif len(part.feeds):
            passed[index] = 1.0
    constants, links = np.ones(len(parts)), []
    for index, part in enumerate(parts):
        flows = traffic.flows(part.feeds)
        if flows.sum() > 0:
            load = min(part.rate / part.most_throughput, 1.0) if isinstance(part, Queue) else 1.0
            weights = merging_weight(flows.tolist(), load) * flows / flows.sum()
            constants[index] = 1 - weights.sum()
            for link, weight, flow in zip(part.feeds, weights, flows, strict=True):
                origin = number[traffic.origins[link]]
                kept = min(flow / max(parts[origin].rate, 1e-300), 1.0)
                by_chance = 1 - kept * traffic.turns[link] if kept * traffic.turns[link] < 1 else 0.0
                constants[index] += weight * (by_chance + kept * (1 - passed[origin]) * own[origin])
                links.append((origin, index, weight * kept * passed[origin]))
    found = solve_flows(np.maximum(constants, 1e-9), links)
    return np.ones(len(parts)) if found is None else found
