"""Last come first served and random order, without preemption.

Neither looks at a job's class or service time, so the numbers of jobs are those of first come first served,
and by Little's law so are the mean times. Only the spread of the wait differs.
"""

from dataclasses import replace

from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.model import Network, Queue
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import long_run_load
from queuecraft.solver.passage_times.waits import SPREAD_OF_ORDER
from queuecraft.solver.product_form import conditions
from queuecraft.solver.solution import Solution


def in_order_of_arrival(network: Network) -> Network:
    queues = [
        node for node in network.nodes if isinstance(node, Queue) and node.discipline in SPREAD_OF_ORDER
    ]
    return replace_nodes(network, (replace(q, discipline="fcfs") for q in queues)) if queues else network


def why_order_matters(topology: Topology, plain: Topology) -> str | None:
    """A job that comes straight back for ever is always the last to come, so the stack never mixes."""
    for chain in plain.chains:
        visited = {node for node, c in plain.places if c in chain.classes} if chain.population else set()
        if len(visited) == 1 and len(plain.classes_at(station := visited.pop())) > 1:
            queue = topology.queue(station)
            if (
                queue
                and queue.discipline in ("lcfs", "lcfs_pr")
                and not conditions.never_waits(plain, station)
            ):
                return (
                    f"{queue.name} serves the last to come first, and class "
                    f"{plain.class_names[chain.classes[0]]} never leaves it, so what each class gets depends "
                    "on the order in which the jobs start."
                )
    return None


def mend_times(topology: Topology, plain: Topology, solution: Solution) -> None:
    """Corrects the variance of the wait where theory has it, and else drops it."""
    for station in plain.stations:
        queue = topology.queue(station)
        if queue is None or queue.discipline not in SPREAD_OF_ORDER or conditions.never_waits(plain, station):
            continue
        parts = {c: solution.per_class[station, c] for c in plain.classes_at(station)}
        rates = {c: part["throughput"] for c, part in parts.items()}
        load = long_run_load(plain, station, rates)
        is_known = solution.exact and _is_classic(plain, station)
        for measures in (*parts.values(), solution.totals.get(station, {})):
            variance = measures.pop("variance_wait", None)
            if is_known and variance is not None:
                waiting = sum(part["mean_jobs"] for part in parts.values()) - load * queue.servers
                square = (waiting / sum(rates.values())) ** 2
                stretch = 1 / (1 - SPREAD_OF_ORDER[queue.discipline] * load)
                measures["variance_wait"] = (variance + square) * stretch - square


def _is_classic(topology: Topology, station: int) -> bool:
    """Whether the station is M/G/1 or M/M/m, fed by sources alone."""
    queue = topology.queue(station)
    assert queue is not None
    feeders = {place[0] for place in topology.places if station in dict(topology.successors(place))}
    return (
        not topology.regions
        and all(node in topology.sources and topology.arrivals(node).is_exponential for node in feeders)
        and not (queue.capacity or queue.speed or queue.patience or topology.has_priorities(station))
        and (queue.servers == 1 or conditions.is_memoryless(topology, station))
    )
