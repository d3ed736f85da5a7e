"""Where the jobs of closed classes start."""

from collections import Counter
from collections.abc import Iterator

from queuecraft.network.errors import ModelError
from queuecraft.network.problems import Problem
from queuecraft.network.topology import Place, Topology


def starting_places(topology: Topology) -> list[tuple[Place, int]]:
    """(place, jobs): each class at its reference station, and what does not fit at the nearest with room.

    A job can start at a fork, but not among its tasks.
    """
    populations = {c: jobs for c, jobs in enumerate(topology.populations) if jobs}
    taken: Counter[int] = Counter()
    placed = []
    for job_class, left in populations.items():
        for place in _nearest_first(topology, job_class):
            capacity = topology.capacity(place[0])
            jobs = left if capacity is None else min(left, capacity - taken[place[0]])
            placed.append((place, jobs))
            taken[place[0]] += jobs
            left -= jobs
            if not left:
                break
        else:
            return _share_out(topology, populations)
    return placed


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
    return [(place, jobs) for c in populations for place, jobs in flow["class", c].items()]
