"""Finds full stations that wait for one another, while the rest of the network may still run."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from queuecraft.network.errors import NoSteadyStateError, name_list
from queuecraft.network.topology import closure
from queuecraft.simulator.estimate import Mask
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import Records, State
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.outlook import Outlook

_WAY_OUT = -1


def check_deadlock(model: Model, state: State) -> None:
    """Raise NoSteadyStateError if some full stations' jobs can only go to one another, or never leave and
    so hold up another station's."""
    # Under shifts, a later step may bring a server for a job that can leave.
    nodes = state.nodes.copy()
    nodes["servers"], state = model.blank.nodes["servers"], state._replace(nodes=nodes)
    is_full = (nodes["jobs"] >= nodes["capacity"]) & (nodes["when_full"] != codes.DROP)
    is_full &= nodes["serving"] + nodes["blocked"] >= np.minimum(nodes["jobs"], nodes["servers"])
    # A job that abandons makes room.
    is_full &= (nodes["timer"] == 0) | (nodes["jobs"] <= nodes["servers"])
    if not is_full.any():
        return
    stuck, wants = set(np.flatnonzero(is_full).tolist()), _wanted_stations(state, is_full)
    while moving := {station for station in stuck if not wants[station] <= stuck}:
        stuck -= moving
    if not stuck:
        return

    def names_of(rows: set[int]) -> list[str]:
        return [model.topology.names[node] for node in sorted(model.stations[row] for row in rows)]

    cycle = set(stuck)
    while bystanders := cycle - {target for station in cycle for target in wants[station]}:
        cycle -= bystanders
    if names := names_of(cycle):
        raise NoSteadyStateError(
            f"{name_list(names)}: deadlock. Each is full, and its jobs wait for room at another of them, so "
            "none can ever move. Let one of them drop jobs, or give it unlimited capacity.",
            names,
        )
    if held := _held_by(state, stuck):
        names, full = names_of(set(held)), names_of(set().union(*held.values()))
        raise NoSteadyStateError(
            f"{name_list(names)}: deadlock. The jobs here wait for room at {name_list(full)}, whose own jobs "
            "never leave. Give those a route out, or let jobs be dropped there.",
            names,
        )


def _wanted_stations(state: State, is_full: Mask) -> dict[int, set[int]]:
    """Where the jobs that hold each full station's servers could go next."""
    nodes, places, hops = state.nodes, state.places, state.hops
    jobs = state.jobs[np.isin(state.jobs["status"], (codes.SERVING, codes.BLOCKED))]
    jobs = jobs[is_full[places["node"][jobs["place"]]]]
    stations, blocked = places["node"][jobs["place"]], jobs["status"] == codes.BLOCKED
    wants: dict[int, set[int]] = defaultdict(set)
    for station, target in zip(stations[blocked], hops["node"][jobs["hop"][blocked]], strict=True):
        wants[int(station)].add(int(target))
    working = ~blocked & (nodes["blocked"] < nodes["servers"])[stations]
    for station in stations[working & (jobs["copies"] == 0) & (nodes["multiplication"] < 1)[stations]]:
        wants[int(station)].add(_WAY_OUT)
    for place in np.unique(jobs["place"][working]).tolist():
        station, onward = int(places["node"][place]), _onward(state, place)
        if not onward["exits"].any() and station not in onward["node"]:
            wants[station].update(onward["node"].tolist())
        elif not _stays(state, place) or _has_waiting_leaver(state, station):
            wants[station].add(_WAY_OUT)
    return wants


def _onward(state: State, place: int) -> Records:
    return state.hops[state.places["first_hop"][place] :][: state.places["hops"][place]]


def _stays(state: State, place: int) -> bool:
    """Whether a job comes straight back to its station for ever, whatever class it turns into."""
    station = state.places["node"][place]

    def is_return(hops: Records) -> Mask:
        return np.asarray(~hops["exits"] & (hops["node"] == station))

    def returns(origin: int) -> list[int]:
        hops = _onward(state, origin)
        return list(hops["place"][is_return(hops)].tolist())

    return state.nodes["multiplication"][station] == 1 and all(
        is_return(_onward(state, reached)).all() for reached in closure([place], returns)
    )


def _has_waiting_leaver(state: State, station: int) -> bool:
    """A job that comes straight back gives up its server, perhaps to one that then makes room."""
    waiting = np.unique(state.jobs["place"][state.jobs["status"] == codes.WAITING])
    return not all(_stays(state, place) for place in waiting[state.places["node"][waiting] == station])


def _held_by(state: State, stuck: set[int]) -> dict[int, set[int]]:
    """By station: those of the `stuck` ones that will keep a job on one of its servers for ever."""
    jobs, station_of = state.jobs, state.places["node"]
    held: dict[int, set[int]] = defaultdict(set)
    for job in jobs[jobs["status"] == codes.BLOCKED]:
        if (target := int(state.hops["node"][job["hop"]])) in stuck:
            held[int(station_of[job["place"]])].add(target)
    # A job that repeats its service is routed anew, so it is held only if every route is shut.
    for place in np.unique(jobs["place"][jobs["status"] == codes.SERVING]).tolist():
        station, onward = int(station_of[place]), _onward(state, place)
        targets = set(onward["node"].tolist())
        may_leave = onward["exits"].any() or state.nodes["multiplication"][station] < 1
        if not may_leave and targets <= stuck - {station}:
            held[station] |= targets
    return held


def deadlock_warnings(outlook: Outlook) -> Iterator[str]:
    """A cycle of blocking stations that there are enough jobs to fill locks up sooner or later."""
    topology = outlook.topology
    blocking = {
        station: capacity
        for station in topology.stations
        if (capacity := topology.capacity(station))
        and (q := topology.queue(station))
        and q.when_full == "block"
        and (q.patience is None or capacity == q.most_servers)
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
