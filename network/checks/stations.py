"""The rules between the fields of failures, batches, setups, unequal servers and groups."""

import math
from collections.abc import Iterator
from functools import partial

from queuecraft.network import limits
from queuecraft.network.checks.distributions import is_count
from queuecraft.network.checks.fields import problem_at
from queuecraft.network.model import NON_PREEMPTIVE, Batch, Network, Queue, Region, Source, Station
from queuecraft.network.problems import Fix, Problem
from queuecraft.network.topology import PROBABILITY_SLACK, Topology

_NEED_OWN_SERVER = ("preemptive", "failures", "batch", "setup", "server_speeds")
_REFUSED_PAIRS = {
    ("batch", "preemptive"): "one job cannot interrupt a batch",
    ("batch", "setup"): "a batch may mix classes",
    ("batch", "speed"): "both say how several jobs speed the work up",
    ("setup", "preemptive"): "an interrupted job would lose its setup",
    ("server_speeds", "speed"): "both give the speed of the server",
}


def station_problems(network: Network) -> Iterator[Problem]:
    for node in network.nodes:
        if isinstance(node, Queue):
            yield from _pair_problems(node)
            yield from _size_problems(node)
        elif isinstance(node, Source) and node.group_sizes:
            yield from _group_problems(node)


def _pair_problems(queue: Queue) -> Iterator[Problem]:
    for name in _NEED_OWN_SERVER if queue.discipline in ("ps", "lcfs_pr") else ():
        if getattr(queue, name):
            yield problem_at(
                queue,
                f"{name} cannot be combined with the discipline {queue.discipline}, under which no job keeps "
                f"a server of its own. Choose one of {', '.join(NON_PREEMPTIVE)}",
            )
    for (first, second), reason in _REFUSED_PAIRS.items():
        if getattr(queue, first) and getattr(queue, second):
            yield problem_at(queue, f"{first} cannot be combined with {second}, because {reason}")


def _size_problems(queue: Queue) -> Iterator[Problem]:
    speeds, servers = queue.server_speeds, queue.most_servers
    if speeds and is_count(servers, 1, limits.SERVERS) and len(speeds) != servers:
        counted = f"its largest shift has {servers}" if queue.shifts else f"it has {servers}"
        fitted = (*speeds, *[1.0] * servers)[:servers]
        label = "Give the other servers speed 1" if len(speeds) < servers else "Drop the extra speeds"
        yield problem_at(
            queue,
            f"server_speeds needs one entry for each server; it has {len(speeds)}, and {counted}",
            fix=Fix(label, partial(_set, queue.name, "server_speeds", fitted)),
        )
    if not (batch := _sound_batch(queue)):
        return
    if batch.min > batch.max:
        whole = Batch(batch.min, batch.min)
        yield problem_at(
            queue,
            f"batch.min {batch.min} is above batch.max {batch.max}",
            fix=Fix(f"Raise batch.max to {batch.min}", partial(_set, queue.name, "batch", whole)),
        )
    if is_count(queue.capacity, 1, batch.min - 1):
        yield problem_at(
            queue,
            f"its batches can never fill: its capacity {queue.capacity} is below batch.min {batch.min}",
            fix=Fix(f"Raise the capacity to {batch.min}", partial(_set, queue.name, "capacity", batch.min)),
        )


def _sound_batch(queue: Queue | None) -> Batch | None:
    """Sizes out of range are reported with all other ranges."""
    batch = queue.batch if queue else None
    return batch if batch and all(is_count(n, 1, limits.GROUP) for n in (batch.min, batch.max)) else None


def _group_problems(source: Source) -> Iterator[Problem]:
    total = sum(source.group_sizes)
    if abs(total - 1) >= PROBABILITY_SLACK and all(0 <= share <= 1 for share in source.group_sizes):
        scaled = tuple(share / total for share in source.group_sizes) if total else ()
        yield problem_at(
            source,
            f"group_sizes are the probabilities of 1, 2, 3... jobs, and must sum to 1, not {total:.7g}",
            fix=Fix("Scale them to 1", partial(_set, source.name, "group_sizes", scaled)) if total else None,
        )


def unfilled_batches(topology: Topology) -> Iterator[Problem]:
    """Batches for which the closed classes, or a region, can never bring enough jobs together."""
    for station in topology.stations:
        queue = topology.queue(station)
        if not (batch := _sound_batch(queue)):
            continue
        start = f"its batches can never fill: batch.min is {batch.min} and"
        if (jobs := topology.most_jobs(station)) < batch.min:
            yield problem_at(queue, f"{start} the closed classes that come here have only {jobs:g} jobs")
            continue
        for region in topology.network.regions:
            if (room := _room(topology, region, station)) < batch.min:
                yield problem_at(queue, f"{start} the region {region.name} lets in only {room:g} of its jobs")


def _room(topology: Topology, region: Region, station: int) -> float:
    """The most jobs at the station. Forks, multiplication and class switches inside can pass the limits."""
    inside = [topology.network.nodes_by_name[name] for name in region.nodes]
    if topology.names[station] not in region.nodes or any(
        node.kind == "fork" or (isinstance(node, Station) and node.multiplication > 1) for node in inside
    ):
        return math.inf
    by_class = 0.0
    for c in topology.classes_at(station):
        chain, limit = topology.chain_of(c), region.capacity_for(topology.class_names[c])
        most = topology.most_jobs(station) if topology.task_places else chain.population or math.inf
        by_class += min(most, limit) if limit and len(chain.classes) == 1 else most
    return min(by_class, region.capacity or math.inf)


def _set(name: str, field: str, value: object, network: Network) -> Network:
    return network.with_node(name, **{field: value})
