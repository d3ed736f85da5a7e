"""Finds full stations that wait for one another, while the rest of the network may still run."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from network.errors import NoSteadyStateError
from simulator import kernel
from simulator.cautions import name_list
from simulator.estimate import Mask
from simulator.layout import State
from simulator.lowering import Model
from simulator.outlook import Outlook

_WAY_OUT = -1


def check_deadlock(model: Model, state: State) -> None:
    """Raise NoSteadyStateError if some full stations' jobs can only go to one another."""
    nodes = state.nodes
    is_full = (nodes["jobs"] >= nodes["capacity"]) & (nodes["when_full"] != kernel.DROP)
    # A job that abandons makes room.
    is_full &= (nodes["timer"] == 0) | (nodes["jobs"] <= nodes["servers"])
    if not is_full.any():
        return
    stuck, wants = set(np.flatnonzero(is_full).tolist()), _wanted_stations(state, is_full)
    while moving := {station for station in stuck if not wants[station] <= stuck}:
        stuck -= moving
    while bystanders := stuck - {target for station in stuck for target in wants[station]}:
        stuck -= bystanders
    if stuck:
        names = [model.topology.names[node] for node in sorted(model.stations[row] for row in stuck)]
        raise NoSteadyStateError(
            f"{name_list(names)}: deadlock. Each is full, and its jobs wait for room at another of them, so "
            "none can ever move. Let one of them drop jobs, or give it unlimited capacity.",
            names,
        )


def _wanted_stations(state: State, is_full: Mask) -> dict[int, set[int]]:
    """Where the jobs that hold each full station's servers could go next."""
    nodes, places, hops = state.nodes, state.places, state.hops
    jobs = state.jobs[np.isin(state.jobs["status"], (kernel.SERVING, kernel.BLOCKED))]
    jobs = jobs[is_full[places["node"][jobs["place"]]]]
    stations, blocked = places["node"][jobs["place"]], jobs["status"] == kernel.BLOCKED
    wants: dict[int, set[int]] = defaultdict(set)
    for station, target in zip(stations[blocked], hops["node"][jobs["hop"][blocked]], strict=True):
        wants[int(station)].add(int(target))
    working = ~blocked & (nodes["blocked"] < nodes["servers"])[stations]
    for station in stations[working & (jobs["copies"] == 0) & (nodes["multiplication"] < 1)[stations]]:
        wants[int(station)].add(_WAY_OUT)
    for place in places[np.unique(jobs["place"][working])]:
        station, onward = int(place["node"]), hops[place["first_hop"] :][: place["hops"]]
        escapes = onward["exits"].any() or station in onward["node"]
        wants[station].update([_WAY_OUT] if escapes else onward["node"].tolist())
    return wants


def deadlock_warnings(outlook: Outlook) -> Iterator[str]:
    """A cycle of blocking stations that there are enough jobs to fill locks up sooner or later."""
    topology = outlook.topology
    blocking = {
        station: capacity
        for station in topology.stations
        if (capacity := topology.capacity(station))
        and (q := topology.queue(station))
        and q.when_full == "block"
        and (q.patience is None or capacity == q.servers)
    }
    links = [(s, target) for s in blocking for target in outlook.holders(s) if target in blocking]
    if len(links) < 2 or outlook.model.is_deterministic:
        return
    import networkx as nx

    graph = nx.DiGraph(links)
    for component in nx.strongly_connected_components(graph):
        inner = graph.subgraph(component).copy()
        jobs = {station: topology.most_jobs(station) for station in component}
        for first in sorted(component):
            reach = jobs[first] - blocking[first]
            room, paths = nx.single_source_dijkstra(inner, first, None, reach, lambda _, b, __: blocking[b])
            last = min(
                (s for s in inner.predecessors(first) if s in room), key=room.__getitem__, default=None
            )
            if last is not None and room[last] + blocking[first] <= min(jobs[s] for s in paths[last]):
                yield (
                    f"{name_list(topology.names[station] for station in paths[last])}: these can block one "
                    "another in a deadlock. This run met none, and its values hold only until one occurs."
                )
                break
            inner.remove_node(first)
