"""The conditions for product form (Baskett, Chandy, Muntz and Palacios, 1975), checked here alone."""

import math

from queuecraft.network.errors import name_list
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import multiplication
from queuecraft.solver import requirements


def why_not(topology: Topology) -> str | None:
    """The conditions without which a product-form method does not run at all."""
    return requirements.unlimited_queues(topology) or poisson_sources(topology) or _single_offspring(topology)


def holds(topology: Topology) -> bool:
    return why_not(topology) is None and not sensitive_stations(topology)


def poisson_sources(topology: Topology) -> str | None:
    for source in topology.sources:
        if not topology.arrivals(source).is_exponential:
            return f"{topology.names[source]} is not a Poisson source, and it needs exponential arrivals."
    return None


def sensitive_stations(topology: Topology) -> list[int]:
    """The stations that need one exponential service time for all classes, and do not have it."""
    return [s for s in topology.stations if not (is_symmetric(topology, s) or is_memoryless(topology, s))]


def is_symmetric(topology: Topology, station: int) -> bool:
    """Whether the number of jobs depends on the service times through their means alone.

    Preemptive LCFS is so with one server only: with several, a newcomer does not displace a random job.
    """
    queue = topology.queue(station)
    if queue is None or never_waits(topology, station):
        return True
    return queue.discipline == "ps" or (queue.discipline == "lcfs_pr" and queue.servers == 1)


def never_waits(topology: Topology, station: int) -> bool:
    queue = topology.queue(station)
    if queue and (
        (queue.batch and queue.batch.min > 1) or (queue.failures and queue.failures.clock == "always")
    ):
        return False
    return queue is None or queue.servers >= min(topology.most_jobs(station), queue.capacity or math.inf)


def is_memoryless(topology: Topology, station: int) -> bool:
    """Whether all classes have the same exponential service time."""
    laws = [topology.service(station, c) for c in topology.classes_at(station)]
    return all(law.is_exponential and math.isclose(law.mean, laws[0].mean, rel_tol=1e-12) for law in laws)


def breaches(topology: Topology) -> list[str]:
    """What a result must say about the sensitive stations; empty if there are none."""
    names = [topology.names[station] for station in sensitive_stations(topology)]
    if not names:
        return []
    return [
        f"{name_list(names)}: product form needs one exponential service time for all "
        "classes here. Only the mean service times are used, so the result is approximate."
    ]


def _single_offspring(topology: Topology) -> str | None:
    """A factor below 1 is one more way out of the network; above 1, jobs move in batches."""
    for station in topology.stations:
        if multiplication(topology, station) > 1:
            return f"{topology.names[station]} multiplies jobs, and batches have no product form."
    return None
