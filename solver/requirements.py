"""Building blocks for a method's `why_not`. Each returns a sentence, or None if the model passes.

Chain them with `or`.
"""

from collections.abc import Callable

from queuecraft.network.model import Queue
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import multiplication


def open_network(topology: Topology) -> str | None:
    return None if topology.is_open else "It needs an open network, and this one has a fixed population."


def closed_network(topology: Topology) -> str | None:
    if topology.is_closed:
        return None
    return f"It needs a closed network, and {topology.names[topology.sources[0]]} is a source."


def single_class(topology: Topology) -> str | None:
    count = sum(len(chain.classes) for chain in topology.chains)
    return None if count == 1 else f"It takes one class of jobs, and this network has {count}."


def no_queue(topology: Topology, offends: Callable[[int, Queue], object], fault: str) -> str | None:
    """Names the first queue that offends: "{name} {fault}."."""
    for station in topology.stations:
        queue = topology.queue(station)
        if queue is not None and offends(station, queue):
            return f"{queue.name} {fault}."
    return None


def unlimited_queues(topology: Topology) -> str | None:
    """A capacity that a closed population cannot exceed counts as unlimited."""
    return no_queue(
        topology, lambda s, _: topology.capacity(s), "has a capacity, and it needs unlimited queues"
    )


def no_blocking(topology: Topology) -> str | None:
    """Arrivals from a source or a lost stream are dropped anyway, so a queue fed by those alone passes."""
    fed = {
        hop.target
        for station, c in topology.places
        if station not in topology.sources
        for hop in topology.hops(station, c)
        if hop.target != station
    }
    return no_queue(
        topology,
        lambda s, queue: queue.when_full != "drop" and topology.capacity(s) and s in fed,
        "blocks or repeats when full, which it does not model",
    )


def first_come_first_served(topology: Topology) -> str | None:
    return no_queue(topology, lambda _, queue: queue.discipline != "fcfs", "has a discipline other than fcfs")


def single_servers(topology: Topology) -> str | None:
    return no_queue(topology, lambda _, queue: queue.servers > 1, "has several servers, and it takes one")


def constant_speed(topology: Topology) -> str | None:
    return no_queue(topology, lambda _, queue: queue.speed, "has a speed list, which it does not model")


def no_multiplication(topology: Topology) -> str | None:
    for station in topology.stations:
        if multiplication(topology, station) != 1:
            return f"{topology.names[station]} multiplies jobs, which it does not model."
    return None
