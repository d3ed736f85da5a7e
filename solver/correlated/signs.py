"""Signs that a station's mean jobs are off. Weighted, they add up to an estimate of the error."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.part import Part
from queuecraft.solver.correlated.stations.pool import Pool
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.retries import Retrying
from queuecraft.solver.correlated.streams import Streams

TIED = "Feedback, or the paths of its classes, tie its arrivals to its own queue"
ARRIVALS = "Its arrivals are of a kind that this method fits poorly"
_CLASSES = "Its wait is hard to share out among its classes"
_BLOCKING = "Blocking reaches further here than this method follows it"
_CLOSED = "Its jobs are few, or its times unusual, for a closed network"
_JOIN = "The wait for the slowest branch is only estimated"
SIGNS = {
    "corrected": (0.07, TIED),
    "unsettled": (0.17, TIED),
    "corrected loop": (0.15, TIED),
    "returning": (0.025, TIED),
    "misfit": (1.0, ARRIVALS),
    "behind a group": (0.017, ARRIVALS),
    "behind variable servers": (0.044, ARRIVALS),
    "behind priorities": (0.007, ARRIVALS),
    "released": (0.027, ARRIVALS),
    "regular behind priorities": (0.04, ARRIVALS),
    "shared behind priorities": (0.038, ARRIVALS),
    "task of uneven classes": (0.06, ARRIVALS),
    "pool of uneven classes": (0.085, ARRIVALS),
    "classes": (0.035, _CLASSES),
    "bias": (0.025, _CLASSES),
    "last rank": (0.04, _CLASSES),
    "closed ranks": (0.017, _CLASSES),
    "closed": (0.006, _CLOSED),
    "closed and variable": (0.007, _CLOSED),
    "regular in a line": (0.003, _BLOCKING),
    "roomy in a ring": (0.006, _BLOCKING),
    "line in a twin": (0.01, _BLOCKING),
    "variable sender": (0.043, _BLOCKING),
    "sender of classes": (0.035, _BLOCKING),
    "full of classes": (0.3, _BLOCKING),
    "brief join": (0.016, _JOIN),
    "doubtful branches": (0.75, _JOIN),
}


def risks(sizes: dict[str, float]) -> dict[str, float]:
    return {name: SIGNS[name][0] * size for name, size in sizes.items()}


def signs(analysis: Analysis) -> dict[Part, dict[str, float]]:
    """The size of each. A cluster's queues have none."""
    found: dict[Part, dict[str, float]] = {part: {} for part in analysis.parts}
    if analysis.streams is None:
        return found
    ranked = _upstream(analysis, lambda queue: bool(queue.ranks.any()))
    uneven = _upstream(analysis, lambda queue: float(np.std(queue.work)))
    for queue in analysis.queues:
        if isinstance(queue, Blocking) or not queue.is_in_chain:
            found[queue] = _of_queue(analysis, analysis.streams, queue, ranked[queue], uneven[queue])
    for span in analysis.joins.spans:
        inside = [analysis.part_of[row] for branch in span.branches for row in branch.rows.tolist()]
        sizes = {
            "brief join": min(span.time / (span.waiting + 1e-300), 3.0),
            "doubtful branches": max((sum(risks(found[part]).values()) for part in inside), default=0.0),
        }
        join = analysis.part_of[span.join]
        found[join] = {name: max(size, found[join].get(name, 0.0)) for name, size in sizes.items()}
    return found


def _upstream(analysis: Analysis, trait: Callable[[Queue], float]) -> dict[Part, float]:
    """The most of a trait in the queues before each part, each as far as it is busy."""
    own: dict[Part, float] = {queue: trait(queue) * queue.all_busy for queue in analysis.queues}
    found = dict.fromkeys(analysis.parts, 0.0)
    for part in 2 * analysis.parts:  # Twice, to get round a loop.
        found[part] = max((max(found[p], own.get(p, 0.0)) for p in analysis.senders(part)), default=0.0)
    return found


def _variability(queue: Queue) -> float:
    """0 for exponential times, and below 0 for more regular ones."""
    return math.log((1 + queue.own_shape().scv) / 2)


def _of_queue(
    analysis: Analysis, streams: Streams, queue: Queue, ranked: float, uneven: float
) -> dict[str, float]:
    """Apart from what the passes themselves changed, a sign counts as far as the jobs wait."""
    visits, rows, known = analysis.visits, queue.rows, streams.filters[queue]
    held = float(((visits.wait + visits.blocked) / (visits.response(analysis.traffic) + 1e-300))[rows].max())
    independent, before, last = np.log(np.array(analysis.stages)[[1, -2, -1]][:, rows] + 1e-300)
    senders = analysis.senders(queue)
    fed_by = [sender for sender in senders if isinstance(sender, Queue)]
    variable, regular = max(_variability(queue), 0.0), max(-_variability(queue), 0.0)
    has_classes, idle = len(rows) > len(queue.nodes), 1 - min(queue.load, 1.0)
    loads, in_twin = queue.shares * queue.work, queue.is_closed and not queue.is_in_chain
    behind_group = queue.takes_pace and any(
        isinstance(sender, Pool | Blocking | Retrying) or sender.nodes[0] in queue.topology.joins
        for sender in senders
    )
    bias = np.abs(queue.bias.found) / queue.most_throughput / (visits.wait[rows] + 1e-300)
    sizes = {
        "returning": queue.returning**2 * (len(rows) == 1 and known.clock is not None),
        "misfit": idle * known.clock.misfit if known.clock else 0.0,
        "behind a group": behind_group / (0.5 + queue.shape.scv),
        "behind variable servers": has_classes
        * max([0.0, *((1 - 1 / s.servers) * s.all_busy * _variability(s) for s in fed_by)]),
        "behind priorities": has_classes * ranked,
        "released": math.tanh(queue.released.max() - 1),
        "regular behind priorities": ranked * regular,
        "shared behind priorities": ranked * queue.shared,
        "task of uneven classes": uneven * (queue.places[0] in queue.topology.task_places),
        "pool of uneven classes": uneven * isinstance(queue, Pool),
        "classes": has_classes * idle,
        "bias": math.tanh(bias.max()) * queue.dispersion / known.dispersion,
        "last rank": (queue.servers > 1)
        * float(np.std(queue.work) * loads[queue.ranks < queue.ranks.max()].sum()),
        "closed ranks": in_twin and bool(queue.ranks.any()),
        "closed": in_twin,
        "closed and variable": in_twin * variable,
    }
    gain = known.gain
    if isinstance(queue, Blocking) and queue.line:
        gain, unlike = 1.0, float(np.ptp(last - independent)) / (held + 1e-9)
        sizes.update(_in_line(queue, len(queue.line.members), unlike))
    corrected = float(np.abs(last - independent).max())
    return {name: math.sqrt(max(held * gain, 0.0)) * size for name, size in sizes.items()} | {
        "corrected": corrected,
        "corrected loop": corrected * (len(rows) == 1 and queue.returning > 0),
        "unsettled": float(np.abs(last - before).max()),
    }


def _in_line(queue: Blocking, stations: int, unlike: float) -> Iterator[tuple[str, float]]:
    """`unlike` is how differently the linear network changed the waits of its classes."""
    yield "regular in a line", max(-_variability(queue), 0.0) * min(stations, 12)
    yield "roomy in a ring", queue.is_in_chain * math.log(max(min(queue.top, 30) / queue.servers, 1.0))
    yield "line in a twin", (queue.is_closed and not queue.is_in_chain) * min(stations - 2, 4)
    yield "full of classes", float(queue.jobs[-1]) * unlike
    if not queue.paired:
        yield "variable sender", max(_variability(queue), 0.0)
        yield "sender of classes", 1 - float((queue.shares * queue.work).min())
