"""The choice of a job's next hop."""

import math

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.codes import (
    BY_CHANCE,
    BY_JOBS_LEFT,
    FASTEST_SERVICE,
    LEAST_UTILIZATION,
    NONE,
    ROUND_ROBIN,
    SHORTEST_RESPONSE,
    SHORTEST_SAMPLED,
    UNLIMITED,
)
from queuecraft.simulator.kernel.draws import draw_chance, pick
from queuecraft.simulator.kernel.layout import Extras, Record, Records, State
from queuecraft.simulator.kernel.probes import note_hop_drawn

_TIE = 1e-12
"""Costs that differ by no more than this share are equal."""


@inlined
def route_by_chance(state: State, node: Record, first: int, count: int) -> np.uint32:
    if count == 1:
        return np.uint32(first)
    hop = pick(state.hop_odds, first, count, draw_chance(node))
    note_hop_drawn(state, hop)
    return hop


@inlined
def _jobs_at(nodes: Records, hop: Record, sender: Record) -> int:
    """A job does not count itself, but counts those on their way. Only stations have jobs."""
    target = nodes[hop.node]
    return 0 if hop.exits else target.jobs + target.coming - (hop.node == sender.node)


@called
def _choose(nodes: Records, hops: Records, node: Record, place: Record) -> np.uint32:
    """By round robin, or the shortest queue."""
    if place.routing == ROUND_ROBIN:
        turn = place.turn
        place.turn = (turn + 1) % place.hops
        return np.uint32(place.first_hop + turn)
    best, least, ties = NONE, 2**62, 0
    for index in range(place.first_hop, place.first_hop + place.hops):
        jobs = _jobs_at(nodes, hops[index], place)
        if jobs < least:
            least, ties = jobs, 0
        if jobs == least:
            ties += 1
            if ties == 1 or draw_chance(node) * ties < 1:
                best = np.uint32(index)
    nodes[hops[best].node].coming += hops[best].compared
    return best


@inlined
def _cost(state: State, hop: Record, jobs: int, rule: int) -> float:
    if hop.exits:
        return 0.0
    node, place = state.nodes[hop.node], state.places[hop.place]
    if rule == SHORTEST_SAMPLED:
        return float(jobs)
    if rule == SHORTEST_RESPONSE:
        return place.mean_time * max(1.0, (jobs + 1) / node.servers) if node.servers else math.inf
    if rule == LEAST_UTILIZATION:
        return 0.0 if node.servers == UNLIMITED else jobs / node.servers if jobs < node.servers else 1.0
    return place.mean_time if rule == FASTEST_SERVICE else place.responded / max(place.finished, 1.0)


@called
def _choose_by_state(state: State, extras: Extras | None, node: Record, place: Record) -> np.uint32:
    """The hops are compared in a random order, which draws a sample of them and breaks the ties."""
    if extras is None:
        return NONE
    if place.routing == BY_JOBS_LEFT:
        first = place.first_odds + min(node.jobs - 1, place.levels - 1) * place.hops
        return np.uint32(place.first_hop + pick(state.tables, first, place.hops, draw_chance(node)) - first)
    best, least, best_rank, order = NONE, math.inf, 2, extras.shuffled
    for drawn in range(place.sampled):
        slot = np.int64(place.first_hop) + np.int64(drawn)
        other = slot + np.int64(draw_chance(node) * (place.hops - drawn))
        order[slot], order[other] = order[other], order[slot]
        hop = state.hops[order[slot]]
        jobs = _jobs_at(state.nodes, hop, place)
        # Under the last two rules, an empty station comes before any other.
        rank, cost = (
            1 if place.routing >= FASTEST_SERVICE and jobs else 0,
            _cost(state, hop, jobs, place.routing),
        )
        if rank < best_rank or (rank == best_rank and cost < least * (1 - _TIE)):
            best, least, best_rank = order[slot], cost, rank
    state.nodes[state.hops[best].node].coming += state.hops[best].compared
    return best


@inlined
def next_hop(state: State, node: Record, place: Record) -> np.uint32:
    if place.hops == 1:
        return place.first_hop
    if state.extras is not None and place.routing > ROUND_ROBIN:
        return _choose_by_state(state, state.extras, node, place)
    if state.general and place.routing != BY_CHANCE:
        return _choose(state.nodes, state.hops, node, place)
    return route_by_chance(state, node, place.first_hop, place.hops)
