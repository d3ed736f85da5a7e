"""Marks the stations whose mean jobs may well be more than a tenth off."""

from collections.abc import Iterator

import numpy as np

from queuecraft.network.loads import starts_at_random
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.signs import ARRIVALS, SIGNS, TIED, risks, signs
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.equipped import Equipped
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.retries import Retrying
from queuecraft.solver.correlated.traffic import ABANDONED, LOST, SERVED
from queuecraft.solver.dispersion.level_queue import POISSON
from queuecraft.solver.dispersion.replay import has_bursts

_DOUBTFUL = 0.026


def hints(analysis: Analysis) -> dict[int, str]:
    found: dict[int, str] = {}
    for part, sizes in signs(analysis).items():
        weighted, doubts = risks(sizes), [*part.doubts, *_beyond_the_tuning(analysis, part)]
        if sum(weighted.values()) > _DOUBTFUL:
            doubt = SIGNS[max(weighted, key=weighted.__getitem__)][1]
            is_free = (
                isinstance(part, Queue) and len(part.rows) == 1 and not (part.returning or part.is_closed)
            )
            doubts.append(ARRIVALS if doubt == TIED and is_free else doubt)
        found |= dict.fromkeys(part.nodes, f"{doubts[0]}; trust the simulation.") if doubts else {}
    return found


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


def _holds_roughly(part: Part) -> bool:
    return isinstance(part, Blocking) and part.overflows and float(part.jobs[part.room + 1 :].sum()) > 0.02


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
    if _holds_roughly(part) and any(map(topology.queue, traffic.nodes[traffic.origins[part.links]].tolist())):
        yield "How it holds up the queues before it is only estimated"
    if any(
        _holds_roughly(analysis.part_of[row]) for row in traffic.targets[np.isin(traffic.origins, part.rows)]
    ):
        yield "How the next queue holds it up is only estimated"
    if isinstance(part, Blocking) and part.line:
        if part.is_unlimited and not part.is_closed and part.all_busy > 0.95:
            yield "Blocking brings it near its saturation, where a small error in its rate makes a large one"
        if any(member.servers > 1 and member.own_shape().scv > 6 for member in part.line.members):
            yield "Its line has very variable times at several servers, which this method follows roughly"
        if (first := part.line.members[0]) is not part and (first.source_scv or first.dispersion) > 6:
            yield "Its line gets jobs in long bursts, which this method follows roughly"
    if isinstance(part, Retrying) and len(part.solved_arrivals[0]) < len(part.arrivals[0]):
        yield "Its fresh arrivals are taken as Poisson"
    if not analysis.is_corrected and len(part.rows) > 1:
        yield "The network is too large to follow each class's stream"
