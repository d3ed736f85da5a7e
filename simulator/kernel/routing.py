"""The choice of a job's next hop."""

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.codes import BY_CHANCE, NONE, ROUND_ROBIN
from queuecraft.simulator.kernel.draws import draw_chance, pick
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.probes import note_hop_drawn


@inlined
def route_by_chance(state: State, node: Record, first: int, count: int) -> np.uint32:
    if count == 1:
        return np.uint32(first)
    hop = pick(state.hop_odds, first, count, draw_chance(node))
    note_hop_drawn(state, hop)
    return hop


@called
def _choose(nodes: Records, hops: Records, node: Record, place: Record) -> np.uint32:
    """By round robin, or the shortest queue. A job does not count itself, but counts those on their way."""
    if place.routing == ROUND_ROBIN:
        turn = place.turn
        place.turn = (turn + 1) % place.hops
        return np.uint32(place.first_hop + turn)
    best, least, ties = NONE, 2**62, 0
    for index in range(place.first_hop, place.first_hop + place.hops):
        target = hops[index].node
        jobs = nodes[target].jobs + nodes[target].coming - (target == place.node)
        if jobs < least:
            least, ties = jobs, 0
        if jobs == least:
            ties += 1
            if ties == 1 or draw_chance(node) * ties < 1:
                best = np.uint32(index)
    nodes[hops[best].node].coming += 1
    return best


@inlined
def next_hop(state: State, node: Record, place: Record) -> np.uint32:
    if place.hops == 1:
        return place.first_hop
    if state.general and place.routing != BY_CHANCE:
        return _choose(state.nodes, state.hops, node, place)
    return route_by_chance(state, node, place.first_hop, place.hops)
