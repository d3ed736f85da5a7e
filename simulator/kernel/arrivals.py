"""Jobs come from a source, and reach the end of a hop: a station, a junction or the way out."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import (
    ABANDONED_STREAM,
    EXPECTED,
    LOST_STREAM,
    MOVING,
    NEWBORN,
    SERVED_STREAM,
)
from queuecraft.simulator.kernel.draws import draw_chance, next_time, pick
from queuecraft.simulator.kernel.forks import pass_junction
from queuecraft.simulator.kernel.jobs import discard, new_job, set_moving
from queuecraft.simulator.kernel.journeys import begin_journey, end_journey
from queuecraft.simulator.kernel.layout import Records, State
from queuecraft.simulator.kernel.regions import enter_regions, leave_regions
from queuecraft.simulator.kernel.routing import next_hop, route_by_chance
from queuecraft.simulator.kernel.seating import dispatch
from queuecraft.simulator.kernel.service import admit, has_room
from queuecraft.simulator.kernel.tallies import note_arrival, note_loss


@inlined
def emit(state: State, source: np.uint32, now: float) -> None:
    """One job. The next of its group follows after no time."""
    clock, node = state.clock[0], state.nodes[source]
    place = state.places[node.place]
    if state.general and node.group_left:
        node.group_left -= 1
    elif state.general and node.sizes:
        node.group_left = pick(state.tables, node.first_size, node.sizes, draw_chance(node)) - node.first_size
    gap = 0.0 if state.general and node.group_left else next_time(state, node, place)
    schedule(state.due, state.winner, source, now + (gap if state.steps is None else gap / node.pace))
    state.tallies[place.tally].arrivals += 1
    clock.live += 1
    index = new_job(clock, state.jobs)
    begin_journey(state.jobs[index], place, now)
    set_moving(clock, state.jobs, index, next_hop(state, node, place), NEWBORN)


@inlined
def arrive(state: State, tickets: Records | None, now: float) -> bool:
    """Take the first moving job one hop on; a lost one stays the first. False if it has no room to fork."""
    clock, tallies = state.clock[0], state.tallies
    index = clock.first_moving
    if not enter_regions(state, tickets, state.extras, index):
        return True
    job = state.jobs[index]
    hop = state.hops[job.hop]
    if hop.exits:
        if tickets is not None and hop.junction:
            return pass_junction(state, tickets, hop, now)
        network = tallies[hop.network]
        network.departures += hop.stream == SERVED_STREAM
        network.losses += hop.stream == LOST_STREAM
        if state.general:
            network.abandonments += hop.stream == ABANDONED_STREAM
        end_journey(state, job, now, hop.stream == SERVED_STREAM)
        if hop.sink:
            note_arrival(tallies[hop.sink], now, 0.0)
        if hop.sink_class != hop.sink:
            note_arrival(tallies[hop.sink_class], now, 0.0)
        clock.first_moving = job.next
        discard(clock, state.jobs, index)
        return True
    node, place = state.nodes[hop.node], state.places[hop.place]
    note_arrival(tallies[hop.node], now, place.load)
    if state.general and place.tally != hop.node:
        note_arrival(tallies[place.tally], now, place.load)
    if state.general and hop.compared:
        node.coming -= 1
    if state.general and job.status == EXPECTED:
        node.reserved -= 1
    elif not has_room(node):
        note_loss(tallies[hop.node], now)
        if state.general and place.tally != hop.node:
            note_loss(tallies[place.tally], now)
        job.hop = route_by_chance(state, node, place.first_lost_hop, place.lost_hops)
        if tickets is not None and state.extras is not None:
            job.status = MOVING
            leave_regions(state, tickets, state.extras, index, job.hop)
        return True
    clock.first_moving = job.next
    admit(state, tickets, index, hop, now)
    if tickets is not None and state.extras is not None and node.first_server:
        dispatch(state, tickets, state.extras, hop.node, now)
    return True
