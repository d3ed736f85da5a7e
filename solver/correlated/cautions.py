"""What the method assumed about a model, and the stations where it is likely to be more than a tenth off."""

import math

from queuecraft.network.errors import name_list
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.pool import Pool
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.stations.retries import Retrying
from queuecraft.solver.correlated.traffic import LOST
from queuecraft.solver.dispersion.level_queue import POISSON
from queuecraft.solver.phase_type.fitting import SMALLEST_SCV, is_held_exactly


def assumptions(analysis: Analysis) -> list[str]:
    topology, queues = analysis.traffic.topology, analysis.queues
    laws = {source: [topology.arrivals(source)] for source in topology.sources}
    laws |= {node: queue.laws for queue in queues if not queue.shared for node in queue.nodes}
    fitted = {node: own for node, own in laws.items() if not all(map(is_held_exactly, own))}
    statements = {
        "the times are fitted by a phase-type law with the same mean and SCV": list(fitted),
        "times with an SCV under 0.1 are solved at 0.1, and the waits are extrapolated": [
            node for node, own in fitted.items() if min(law.scv for law in own) < SMALLEST_SCV
        ],
        "the classes are solved as one, and then share the wait out": [
            q.nodes[0] for q in queues if len(q.rows) > len(q.nodes)
        ],
        "the queues are solved as one whose servers sometimes idle": [
            n for q in queues if isinstance(q, Pool) for n in q.nodes
        ],
        "the time before a lost job tries again is taken as exponential": [
            q.nodes[0] for q in queues if isinstance(q, Retrying)
        ],
        "blocking is solved for two neighbours at a time": [
            q.nodes[0] for q in queues if isinstance(q, Blocking) and q.line
        ],
        "each branch's time is taken as a gamma law": list(topology.joins),
    }
    return [
        "Each station is solved alone, under arrivals that match the variance and skew of the real ones at "
        "the time scale of its queue.",
        *(
            f"{name_list([topology.names[n] for n in sorted(nodes)])}: {text}."
            for text, nodes in statements.items()
            if nodes
        ),
    ]


def hints(analysis: Analysis) -> dict[int, str]:
    streams = analysis.streams
    found: dict[int, str] = {}
    for part in analysis.parts:
        doubts = list(part.doubts)
        if streams and isinstance(part, Queue) and abs(math.log(streams.correction(part))) > 0.2:
            doubts.append("Strong feedback ties its arrivals to its own queue")
        overflow = part.traffic.flows(part.feeds[part.traffic.streams[part.feeds] == LOST]).sum()
        if (
            isinstance(part, Queue)
            and overflow > part.rate / 2
            and (part.arrivals is POISSON or part.rate < 1e-9 * part.most_throughput)
        ):
            doubts.append("The lost jobs that it gets come in bursts, which this method misses")
        found |= dict.fromkeys(part.nodes, f"{doubts[0]}; trust the simulation.") if doubts else {}
    return found
