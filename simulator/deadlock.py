"""Finds jobs that can never move again, while the rest of the network may still run."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from queuecraft.network.errors import NoSteadyStateError, name_list
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import State
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.outlook import Outlook
from queuecraft.simulator.prospects import Prospects
from queuecraft.simulator.rows import name_of


def check_deadlock(model: Model, state: State) -> None:
    """Raise NoSteadyStateError if jobs wait for ever: for room in a station or a region, or for a batch."""
    # Under shifts, a later step may bring a server for a job that can leave.
    nodes = state.nodes.copy()
    nodes["servers"], state = model.blank.nodes["servers"], state._replace(nodes=nodes)
    is_full = (nodes["jobs"] + nodes["reserved"] >= nodes["capacity"]) & (nodes["when_full"] != codes.DROP)
    lines = nodes["jobs"] - nodes["seated"]
    has_lines = nodes["outside"][[model.node_row[region] for region in model.regions]].any()
    # A full station takes no job until one has left, so that alone only its own jobs matter.
    is_wide = has_lines or ((lines > 0) & (lines < nodes["least_batch"])).any()
    if not (is_wide or is_full.any()):
        return
    prospects = Prospects(state, is_full | is_wide)
    wants = _wants(model, state, prospects)
    starved = [row for row in np.flatnonzero(nodes["least_batch"] > 1).tolist() if prospects.lacks_batch(row)]
    if wants or starved:
        raise _deadlock(model, state, wants, starved)


def _wants(model: Model, state: State, prospects: Prospects) -> dict[int | None, set[int]]:
    """By the station or region in which jobs keep a place: those that they wait for in vain.

    The jobs under None wait outside a region, and hold nothing.
    """
    places, hops = state.places, state.hops
    wants: dict[int | None, set[int]] = defaultdict(set)
    blocked = state.jobs[state.jobs["status"] == codes.BLOCKED]
    for place, hop in set(zip(blocked["place"].tolist(), blocked["hop"].tolist(), strict=True)):
        if prospects.holds_back(hop):
            wants[int(places["node"][place])].add(int(hops["node"][hop]))
    # A job that repeats its service is routed anew, so it is held only if every route is shut.
    is_served = (state.jobs["status"] == codes.SERVING) | (state.jobs["status"] == codes.SEATED)
    for place in np.unique(state.jobs["place"][is_served]).tolist():
        if prospects.is_trapped(place):
            wants[int(places["node"][place])].update(hops["node"][prospects.onward(place)].tolist())
    for region in model.regions:
        inside = [model.node_row.get(node) for node in model.limits(region).nodes]
        if held := {row for row in inside if row is not None and row in wants}:
            wants[model.node_row[region]] |= held
    census = model.node_row[model.census] if model.census else None
    for group in prospects.groups:
        # Closed jobs that found no room at the start may stay outside while the others run.
        if group.status == codes.OUTSIDE and group.hop >= len(model.populations):
            for _, crossing in prospects.lines(group):
                holders = set(places["node"][prospects.crossed(crossing, "after", "entered")].tolist())
                for holder in (holders - {census}) or [None]:
                    wants[holder] |= prospects.shut_regions(crossing)
    return {holder: wanted for holder, wanted in wants.items() if wanted}


def _deadlock(
    model: Model, state: State, wants: dict[int | None, set[int]], starved: list[int]
) -> NoSteadyStateError:
    node_of = {row: node for node, row in model.node_row.items()}
    regions = {model.node_row[region] for region in model.regions}

    def names_of(rows: Iterable[int | None]) -> list[str]:
        return [name_of(model.topology, node) for node in sorted(node_of[r] for r in rows if r is not None)]

    cycle = {holder for holder in wants if holder is not None}
    while bystanders := cycle - {target for holder in cycle for target in wants[holder]}:
        cycle -= bystanders
    while dead_ends := {holder for holder in cycle if not wants[holder] & cycle}:
        cycle -= dead_ends
    full = set().union(*wants.values())
    if cycle & regions:
        names = names_of(cycle)
        fault = "The jobs that hold the places of each wait for room in another, so none can ever move."
        remedy = "Let jobs enter the regions in the same order, raise a limit, or let one of them drop jobs."
    elif cycle:
        names = names_of(cycle)
        fault = "Each is full, and its jobs wait for room at another of them, so none can ever move."
        remedy = "Let one of them drop jobs, or give it unlimited capacity."
    elif starved:
        names = names_of(starved)
        sizes = " or ".join(map(str, sorted(set(state.nodes["least_batch"][starved].tolist()))))
        cause = f", for lack of room at {name_list(names_of(full))}" if full else ""
        fault = f"The jobs here wait for a batch of {sizes}, and no more can ever come{cause}."
        remedy = "Lower the batch's min, or let more jobs get there."
    elif held := wants.keys() - regions - {None}:
        names = names_of(held)
        fault = (
            f"The jobs here wait for room at {name_list(names_of(full - held))}, whose own jobs never leave."
        )
        remedy = "Give those a route out, or let jobs be dropped there."
    else:
        names = names_of(full)
        fault = "Jobs wait outside for room, but those inside never leave."
        remedy = "Give them a route out, or raise the limit."
    return NoSteadyStateError(f"{name_list(names)}: deadlock. {fault} {remedy}", names)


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
