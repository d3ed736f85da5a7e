"""Where the jobs of closed classes start."""

import math
from collections import Counter
from collections.abc import Iterator

from queuecraft.network.errors import ModelError
from queuecraft.network.problems import Problem
from queuecraft.network.topology import Place, Topology


def starting_places(topology: Topology) -> list[tuple[Place, int]]:
    """(place, jobs): each class at its reference station, and what does not fit at the nearest with room.

    A job can start at a fork, but not among its tasks. One that finds a region full waits outside.
    """
    populations = {c: jobs for c, jobs in enumerate(topology.populations) if jobs}
    taken: Counter[int] = Counter()
    placed: list[tuple[Place, int]] = []
    for job_class, left in populations.items():
        for place in _nearest_first(topology, job_class):
            capacity = topology.capacity(place[0])
            jobs = left if capacity is None else min(left, capacity - taken[place[0]])
            jobs = int(min(jobs, _safe_room(topology, place, placed)))
            placed.append((place, jobs))
            taken[place[0]] += jobs
            left -= jobs
            if not left:
                break
        else:
            return _share_out(topology, populations)
    return placed


def _safe_room(topology: Topology, place: Place, placed: list[tuple[Place, int]]) -> float:
    """No job may start outside a region if its queue could be full once it gets in: it would be lost."""
    regions = [topology.regions[number] for number in topology.regions_at(place[0])]
    capacity = topology.capacity(place[0])
    if (
        not regions
        or capacity is None
        or any((region.capacity or math.inf) <= capacity for region in regions)
    ):
        return math.inf
    room = math.inf
    for region in regions:
        inside = [(c, jobs) for (node, c), jobs in placed if node in region.nodes]
        room = min(room, (region.capacity or math.inf) - sum(jobs for _, jobs in inside))
        own = sum(jobs for c, jobs in inside if c == place[1])
        room = min(room, (region.class_capacity[place[1]] or math.inf) - own)
    return max(room, 0)


def _nearest_first(topology: Topology, job_class: int) -> Iterator[Place]:
    start = topology.start(job_class)
    assert start is not None
    order = [(start, job_class)]
    seen = set(order)
    for place in order:
        if place in topology.whole_places and place[0] not in topology.joins:
            yield place
        fresh = [onward for onward in dict.fromkeys(topology.successors(place)) if onward not in seen]
        seen.update(fresh)
        order += fresh


def _share_out(topology: Topology, populations: dict[int, int]) -> list[tuple[Place, int]]:
    """For when one class has taken the only room of another: a flow of least distance."""
    import networkx as nx

    graph = nx.DiGraph()
    for job_class, jobs in populations.items():
        graph.add_edge("start", ("class", job_class), capacity=jobs)
        for distance, place in enumerate(_nearest_first(topology, job_class)):
            graph.add_edge(("class", job_class), place, weight=distance)
            graph.add_edge(place, place[0])
            graph.add_edge(place[0], "end", capacity=topology.capacity(place[0]) or sum(populations.values()))
    flow = nx.max_flow_min_cost(graph, "start", "end")
    if sum(flow["start"].values()) < sum(populations.values()):
        names = [topology.names[s] for s in topology.stations if s in flow and flow[s]["end"]]
        message = f"{', '.join(names)}: there are more jobs than places at the stations that they visit."
        raise ModelError([Problem(message, names[0])])
    placed = [(place, jobs) for c in populations for place, jobs in flow["class", c].items()]
    for number, (place, jobs) in enumerate(placed):
        if jobs > _safe_room(topology, place, placed[:number]):
            name = topology.names[place[0]]
            message = f"{name}: the closed jobs find no room to start, within the capacities and the regions."
            raise ModelError([Problem(message, name)])
    return placed
