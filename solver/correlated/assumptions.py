"""What the method assumed about a model."""

from queuecraft.network.distributions import is_replayed
from queuecraft.network.errors import name_list
from queuecraft.network.features import uses
from queuecraft.solver.correlated.analysis import Analysis
from queuecraft.solver.correlated.stations.blocking import Blocking
from queuecraft.solver.correlated.stations.pool import Pool
from queuecraft.solver.correlated.stations.retries import Retrying
from queuecraft.solver.phase_type.fitting import SMALLEST_SCV, is_held_exactly


def assumptions(analysis: Analysis) -> list[str]:
    topology, queues = analysis.traffic.topology, analysis.queues
    replays = [source for source in topology.sources if is_replayed(topology.arrivals(source))]
    laws = {source: [topology.arrivals(source)] for source in topology.sources if source not in replays}
    replaying = {topology.index[use.place] for use in uses(topology) if use.feature == "replay"}
    laws |= {node: queue.laws for queue in queues if not queue.shared for node in queue.nodes}
    fitted = {node: own for node, own in laws.items() if not all(map(is_held_exactly, own))}
    statements = {
        "the times are fitted by a phase-type law with the same mean and SCV": list(fitted),
        "the replayed gaps keep their variance and skew at each time scale": replays,
        "replayed times are taken as independent": list(replaying.difference(replays)),
        "times with an SCV under 0.1 are solved at 0.1, and the waits are extrapolated": [
            node for node, own in fitted.items() if min(law.scv for law in own) < SMALLEST_SCV
        ],
        "the classes are solved as one, and then share the wait out": [
            q.nodes[0] for q in queues if len(q.rows) > len(q.nodes)
        ],
        "setups are taken as independent, and as part of the service times": [
            q.nodes[0] for q in queues if q.queue.setup
        ],
        "repairs are taken as part of the service times": [
            n for q in queues if q.queue.failures and not q.takes_groups for n in q.nodes
        ],
        "the queues are solved as one whose servers sometimes idle": [
            n for q in queues if isinstance(q, Pool) for n in q.nodes
        ],
        "the time before a lost job tries again is taken as exponential": [
            q.nodes[0] for q in queues if isinstance(q, Retrying)
        ],
        "blocking is solved for two or three neighbours at a time": [
            q.nodes[0] for q in queues if isinstance(q, Blocking) and q.line
        ],
        "the queues are solved together with those that feed them, for some functions of their states": [
            q.nodes[0] for q in queues if q.is_in_chain and not isinstance(q, Blocking)
        ],
        "each branch's time is fitted by its mean and variance": list(topology.joins),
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
