"""Loops that jobs cannot leave unserved, as when every lost or abandoning caller tries again.

Such a loop can grow without bound although each of its queues has a capacity or a patience.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from queuecraft.network.errors import NoSteadyStateError, name_list
from queuecraft.network.model import Stream
from queuecraft.network.routing import BY_STATE
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import (
    SATURATED,
    emission_rate,
    flow_hops,
    load_per_job,
    multiplication,
    solve_flows,
)
from queuecraft.simulator.sampling import is_constant


class RetryLoop(NamedTuple):
    """Its `gates` turn jobs away when they are busy. The jobs pile up at its `stations`."""

    stations: set[int]
    gates: set[int]


def retry_loops(topology: Topology) -> list[RetryLoop]:
    """The cycles whose jobs do not dwindle if every queue that can turn them away does so."""
    places = _open_places(topology)
    links = [
        (row, places[hop.target, hop.job_class], hop.probability * _offspring(topology, place, stream))
        for place, row in places.items()
        for stream in [_overflow(topology, place)]
        for hop in flow_hops(topology, place, stream)
    ]
    if solve_flows(np.ones(len(places)), links) is not None:
        return []
    import networkx as nx

    graph, place_of, loops = nx.MultiDiGraph(), list(places), []
    graph.add_weighted_edges_from(links)
    for component in nx.strongly_connected_components(graph):
        row = {member: number for number, member in enumerate(component)}
        inner = [(row[a], row[b], weight) for a, b, weight in graph.edges(row, "weight") if b in row]
        if solve_flows(np.ones(len(row)), inner) is None:
            members = [place_of[member] for member in component]
            gates = {place[0] for place in members if _overflow(topology, place) != "served"}
            loops.append(RetryLoop({node for node, _ in members} & set(topology.stations), gates))
    return loops


def check_retries(topology: Topology, loops: list[RetryLoop]) -> None:
    """Raise NoSteadyStateError if no choice of the jobs to turn away leaves the queues time for the rest."""
    gates = {gate for loop in loops for gate in loop.gates}
    # Overtime lets shifts get more done than the linear program allows for.
    if not gates or any(queue.shifts for s in topology.stations if (queue := topology.queue(s))):
        return
    if any(any(region.drops) for region in topology.regions):
        return
    load, busiest = _least_load(topology)
    # Constant times can fill a server exactly.
    is_regular = any(is_constant(topology.arrivals(source)) for source in topology.sources)
    if busiest and load >= (1 / SATURATED if is_regular else SATURATED):
        names = [topology.names[station] for station in busiest]
        raise NoSteadyStateError(
            f"{name_list(names)} {'is' if len(names) == 1 else 'are'} overloaded: the jobs that "
            f"{name_list(topology.names[gate] for gate in sorted(gates))} cannot serve come back until they "
            f"are served, so the load is at least {load:.4g} and their number grows without bound. "
            "Serve them faster, or route some of them out.",
            names,
        )


def _least_load(topology: Topology) -> tuple[float, list[int]]:
    """The least load that the busiest queue can have in a steady state, and the queues that set it.

    A linear program: each place's inflow is shared among its outlets, so as to minimize the greatest load.
    """
    from scipy import optimize, sparse

    places = _open_places(topology)
    outlets = [(place, *outlet) for place in places for outlet in _outlets(topology, place)]
    # The unknowns are the outlets' rates and then the load. Rates are in units of the sources' total.
    total = sum(emission_rate(topology, source) for source in topology.sources) or 1.0
    balance = sparse.dok_array((len(places), len(outlets) + 1))
    loads = sparse.dok_array((len(topology.nodes), len(outlets) + 1))
    loads[:, -1] = -1
    for column, (place, stream, onward) in enumerate(outlets):
        balance[places[place], column] += 1
        for target, share in onward:
            balance[places[target], column] -= share * _offspring(topology, place, stream)
        if stream == "served" and (queue := topology.queue(place[0])):
            loads[place[0], column] = total * load_per_job(topology, *place) / max(queue.speed, default=1.0)
    inflow = [
        emission_rate(topology, node) / total if node in topology.sources else 0.0 for node, _ in places
    ]
    best = optimize.linprog([0] * len(outlets) + [1], loads, np.zeros(loads.shape[0]), balance, inflow)
    if not best.success:
        return 0.0, []
    return best.fun, np.flatnonzero(best.ineqlin.marginals < -1e-9).tolist()


def _outlets(topology: Topology, place: Place) -> Iterator[tuple[Stream, list[tuple[Place, float]]]]:
    """The ways out of a place whose rates are free, each with its targets and their shares."""
    streams: dict[Stream, object] = {
        "served": True,
        "lost": topology.capacity(place[0]),
        "abandoned": topology.patience(place[0]),
    }
    for stream in filter(streams.__getitem__, streams):
        hops = [((hop.target, hop.job_class), hop.probability) for hop in flow_hops(topology, place, stream)]
        if stream == "served" and topology.routing_rules.get(place) in BY_STATE:
            yield from ((stream, [(target, 1.0)]) for target, _ in hops)
            if topology.leaving(*place):
                yield stream, []
        else:
            yield stream, hops


def _open_places(topology: Topology) -> dict[Place, int]:
    places = (place for place in topology.places if topology.populations[place[1]] is None)
    return {place: row for row, place in enumerate(places)}


def _overflow(topology: Topology, place: Place) -> Stream:
    """The stream that most jobs take here, once far too many come."""
    if topology.can_drop(place):
        return "lost"
    return "abandoned" if topology.patience(place[0]) else "served"


def _offspring(topology: Topology, place: Place, stream: Stream) -> float:
    return multiplication(topology, place[0]) if stream == "served" else 1.0
