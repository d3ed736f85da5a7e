"""Marks the stations whose mean jobs may well be more than a tenth off.

Each sign of trouble has a size. Weighted, they add up to an estimate of the error's standard deviation.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from queuecraft.network.loads import starts_at_random
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.equipped import Equipped
from queuecraft.solver.correlated.stations.part import Part, numbers_by_row
from queuecraft.solver.correlated.stations.pool import Pool
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.retries import Retrying
from queuecraft.solver.correlated.streams import Streams
from queuecraft.solver.correlated.traffic import ABANDONED, LOST, SERVED
from queuecraft.solver.dispersion.level_queue import POISSON
from queuecraft.solver.dispersion.replay import has_bursts

_TIED = "Feedback, or the paths of its classes, tie its arrivals to its own queue"
_ARRIVALS = "Its arrivals are of a kind that this method fits poorly"
_CLASSES = "Its wait is hard to share out among its classes"
_BLOCKING = "Blocking reaches further here than this method follows it"
_CLOSED = "Its jobs are few, or its times unusual, for a closed network"
_JOIN = "The wait for the slowest branch is only estimated"
SIGNS = {
    "any": (0.005, _ARRIVALS),
    "corrected": (0.26, _TIED),
    "unsettled": (0.31, _TIED),
    "corrected upstream": (0.047, _TIED),
    "returning": (0.039, _TIED),
    "misfit": (0.32, _ARRIVALS),
    "behind a group": (0.032, _ARRIVALS),
    "pool": (0.025, _ARRIVALS),
    "last rank": (0.16, _CLASSES),
    "behind priorities": (0.077, _ARRIVALS),
    "bias": (0.053, _CLASSES),
    "line": (0.041, _BLOCKING),
    "blocked downstream": (0.05, _BLOCKING),
    "closed": (0.017, _CLOSED),
    "closed classes": (0.03, _CLOSED),
    "shaped": (0.015, _ARRIVALS),
    "join": (0.066, _JOIN),
}
_DOUBTFUL = 0.058


def hints(analysis: Analysis) -> dict[int, str]:
    found: dict[int, str] = {}
    for part, sizes in signs(analysis):
        risks = {name: SIGNS[name][0] * size for name, size in sizes.items()}
        doubts = [*part.doubts, *_beyond_the_tuning(analysis, part)]
        if sum(risks.values()) > _DOUBTFUL:
            doubt = SIGNS[max(risks, key=risks.__getitem__)][1]
            is_free = (
                isinstance(part, Queue) and len(part.rows) == 1 and not (part.returning or part.is_closed)
            )
            doubts.append(_ARRIVALS if doubt == _TIED and is_free else doubt)
        found |= dict.fromkeys(part.nodes, f"{doubts[0]}; trust the simulation.") if doubts else {}
    return found


def signs(analysis: Analysis) -> Iterator[tuple[Part, Mapping[str, float]]]:
    traffic = analysis.traffic
    part_of = [analysis.parts[number] for number in numbers_by_row(analysis.parts)]
    for part in analysis.parts:
        senders = list(dict.fromkeys(part_of[row] for row in traffic.origins[part.feeds].tolist()))
        if isinstance(part, Queue) and analysis.streams is not None and not part.is_in_chain:
            yield part, _of_queue(analysis, analysis.streams, part, senders)
        else:
            yield part, {"join": float(part.nodes[0] in traffic.topology.joins and bool(analysis.queues))}


def _of_queue(analysis: Analysis, streams: Streams, queue: Queue, senders: list[Part]) -> dict[str, float]:
    """Apart from what the passes themselves changed, a sign counts as far as the jobs wait."""
    visits, rows, known = analysis.visits, queue.rows, streams.filters[queue]
    responses = visits.response(analysis.traffic) + 1e-300
    held = (visits.wait + visits.blocked) / responses
    line = queue.line if isinstance(queue, Blocking) else None
    behind_group = queue.takes_pace and any(
        isinstance(sender, Pool | Blocking | Retrying) or sender.nodes[0] in queue.topology.joins
        for sender in senders
    )
    spread, loads = float(np.std(queue.work)), queue.shares * queue.work
    later = line.members[line.members.index(queue) + 1 :][:3] if line and isinstance(queue, Blocking) else []
    upstream = [abs(math.log(streams.correction(sender))) for sender in senders if isinstance(sender, Queue)]
    sizes = {
        "any": 1.0,
        "corrected upstream": max(upstream, default=0.0),
        "returning": queue.returning**2 * (len(rows) == 1 and known.clock is not None),
        "misfit": known.clock.misfit if known.clock else 0.0,
        "behind a group": behind_group / (0.5 + queue.shape.scv),
        "pool": isinstance(queue, Pool),
        "last rank": (queue.servers > 1) * spread * float(loads[queue.ranks < queue.ranks.max()].sum()),
        "behind priorities": _released_work(queue, senders),
        "bias": min(
            float(np.ptp(queue.bias.found)) / queue.most_throughput / (visits.wait[rows].mean() + 1e-300), 1.0
        ),
        "line": line is not None,
        "blocked downstream": sum(float((visits.blocked / responses)[member.rows].max()) for member in later),
        "closed": queue.is_closed,
        "closed classes": queue.is_closed * spread,
    }
    waiting = math.sqrt(float(held[rows].max()) * (1.0 if line else known.gain))
    poisson, independent, before, last = np.log(np.array(analysis.stages)[[0, 1, -2, -1]][:, rows] + 1e-300)
    changes = {
        "corrected": last - independent,
        "unsettled": last - before,
        "shaped": (independent - poisson) * (streams.sole_source(queue) is None),
    }
    return {name: waiting * size for name, size in sizes.items()} | {
        name: float(np.abs(change).max()) for name, change in changes.items()
    }


def _of_servers(queue: Queue) -> Iterator[str]:
    """Failures, setups, batches, groups and weights."""
    settings, has_classes = queue.queue, len(queue.rows) > 1
    if (
        settings.setup
        and has_classes
        and not (queue.servers == 1 and starts_at_random(queue.topology, queue.nodes[0]))
    ):
        yield "How often its servers change between classes is only estimated"
    if settings.batch and queue.ranks.any():
        yield "Its wait is hard to share out among the priorities in its batches"
    if queue.is_closed and (settings.batch or len(queue.groups) > 2):
        yield "Batches tie the jobs of a closed class together, which this method follows roughly"
    if queue.takes_groups and queue.patience and not queue.patience.is_exponential:
        yield "Its abandonments during repairs, and within groups, are only estimated"
    is_uneven = settings.server_speeds or (settings.failures and settings.failures.clock == "always")
    if queue.is_coarse if isinstance(queue, Equipped) else is_uneven:
        yield "Its failures, speeds or batches are followed only coarsely"
    if queue.weights and (
        queue.weights.by_class or queue.servers > 1 or not queue.is_unlimited or queue.is_closed
    ):
        yield "What its weights do to each class is only estimated"


def _released_work(queue: Queue, senders: list[Part]) -> float:
    """A low class leaves a queue with priorities in bursts, which count as far as they outrun this one."""
    traffic, found = queue.traffic, 0.0
    for sender in (s for s in senders if isinstance(s, Queue) and s.ranks.any()):
        for link in queue.feeds[np.isin(traffic.origins[queue.feeds], sender.rows)].tolist():
            there = np.searchsorted(sender.rows, traffic.origins[link])
            here = np.searchsorted(queue.rows, traffic.targets[link])
            above = (sender.shares * sender.work)[sender.ranks < sender.ranks[there]].sum()
            peak = queue.times[here] / queue.servers * sender.servers / max(sender.times[there], 1e-300)
            found = max(found, float(above) * math.log1p(min(peak, 10.0)))
    return found


def _beyond_the_tuning(analysis: Analysis, part: Part) -> Iterator[str]:
    """What the station models take only roughly."""
    if not isinstance(part, Queue):
        return
    traffic, topology = part.traffic, part.topology
    if any(has_bursts(topology.service(*place)) for place in part.places):
        yield "Its replayed service times come in long and short spells, which this method ignores"
    if not part.is_closed and any(has_bursts(topology.arrivals(source)) for source in topology.sources):
        yield "Replayed arrivals come in long bursts, which this method follows only roughly"
    yield from _of_servers(part)
    overflow = traffic.flows(part.feeds[traffic.streams[part.feeds] == LOST]).sum()
    if overflow > part.rate / 2 and (part.arrivals is POISSON or part.rate < 1e-9 * part.most_throughput):
        yield "The lost jobs that it gets come in bursts, which this method misses"
    if part.ranks.any() and traffic.fates[part.rows, ABANDONED].max() > 0.02:
        yield "Its abandonments are hard to share out among its priorities"
    if part.is_closed and any(place in topology.task_places for place in part.places):
        several = any(
            (b.tasks > 1 or span.quorum) and np.isin(part.rows, b.rows).any()
            for span in analysis.joins.spans
            for b in span.branches
        )
        if several or traffic.fates[part.rows, SERVED].min() < 0.98:
            yield "It gets several tasks of a closed job, or loses some, which this method follows roughly"
    if isinstance(part, Blocking) and part.overflows and part.jobs[part.room + 1 :].sum() > 0.02:
        senders = traffic.nodes[traffic.origins[part.holding]].tolist()
        if any(map(topology.queue, senders)):
            yield "How it holds up the queues before it is only estimated"
    if isinstance(part, Retrying) and len(part.solved_arrivals[0]) < len(part.arrivals[0]):
        yield "Its fresh arrivals are taken as Poisson"
    if not analysis.is_corrected and len(part.rows) > 1:
        yield "The network is too large to follow each class's stream"
