"""The events that end a service or a patience, and the blocking that they begin or end."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.codes import (
    BLOCK,
    BLOCKED,
    DROP,
    EXPECTED,
    LCFS_PR,
    MOVING,
    NEWBORN,
    NONE,
    REPEAT,
    SERVED,
    SERVICE_ENDS,
    UNDRAWN,
)
from queuecraft.simulator.kernel.cohorts import cohort_abandonment, count_blocked, step_of
from queuecraft.simulator.kernel.draws import draw_chance
from queuecraft.simulator.kernel.heaps import append, link, unlink
from queuecraft.simulator.kernel.jobs import discard, new_job, set_moving
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.regions import leave_regions, set_out, would_fit
from queuecraft.simulator.kernel.routing import next_hop, route_by_chance
from queuecraft.simulator.kernel.seating import dispatch, end_of_turn, unseat
from queuecraft.simulator.kernel.service import (
    call_next,
    end_visit,
    end_wait,
    has_free_server,
    has_room,
    leave,
    reschedule,
    serve,
    stop_serving,
)
from queuecraft.simulator.kernel.tallies import catch_up, note_abandonment
from queuecraft.simulator.kernel.waiting import withdraw


@inlined
def _send_copies(state: State, tickets: Records, node: Record, index: np.uint32, granted: bool) -> int:
    """Set a served job's offspring moving, the job itself last. Gives BLOCK or REPEAT if one finds no room.

    If `granted`, the first of them takes the hop that it was blocked on.
    """
    clock, jobs, job = state.clock[0], state.jobs, state.jobs[index]
    place = state.places[job.place]
    if place.lets_go:
        job.copies = 0
        set_moving(clock, jobs, index, route_by_chance(state, node, place.first_hop, place.hops), MOVING)
        leave_regions(state, tickets, state.extras, index, job.hop)
        return DROP
    if not job.copies:
        leave_regions(state, tickets, state.extras, index, place.last_hop)
    while job.copies:
        if not granted:
            job.hop = next_hop(state, node, place)
        hop, is_last = state.hops[job.hop], job.copies == 1
        target = state.nodes[hop.node]
        keeps_place = is_last and hop.node == place.node
        reserves = not hop.exits and (keeps_place or target.when_full != DROP)
        if reserves and not would_fit(state, tickets, state.extras, index, not is_last):
            reserves = False
            clock.has_unclaimed_room |= granted
        granted = False
        if reserves:
            if not keeps_place and not has_room(target):
                if target.when_full == REPEAT:
                    target.coming -= hop.compared
                return target.when_full
            target.reserved += 1
        job.copies -= 1
        moving = index if is_last else new_job(clock, jobs)
        set_moving(clock, jobs, moving, job.hop, EXPECTED if reserves else MOVING if is_last else NEWBORN)
        set_out(state, tickets, state.extras, moving, not is_last)
    return DROP


@inlined
def _finish_service(state: State, tickets: Records, node: Record, now: float) -> np.uint32:
    """Take the soonest job out of service, and settle how many jobs it becomes.

    Gives no job if the event is a server's failure or repair.
    """
    index = node.soonest
    if state.extras is not None and node.first_server:
        index = end_of_turn(state, state.extras, node, now)
        if not index:
            return index
    else:
        lane = node if state.extras is None else state.nodes[state.places[state.jobs[index].place].lane]
        lane.work = state.jobs[index].finish
        stop_serving(state, node, index, now)
    job = state.jobs[index]
    job.status, job.work_left = SERVED, UNDRAWN
    if node.discipline == LCFS_PR:
        unlink(tickets, node, index)
    if node.multiplication == 1:
        job.copies = 1
    elif not job.copies:
        job.copies = int(node.multiplication + draw_chance(node))
        state.clock[0].live += max(np.int64(job.copies) - 1, 0)
    return index


@inlined
def _abandon(state: State, tickets: Records, timer: np.uint32, now: float) -> np.uint32:
    """Set the job whose deadline has come moving. Gives its station."""
    index = state.nodes[timer].soonest
    job = state.jobs[index]
    place, waited = state.places[job.place], now - job.arrived
    node, patience = state.nodes[place.node], state.places[place.patience]
    catch_up(state, place.node, now)
    withdraw(state, tickets, node, index, np.bool_(False))
    note_abandonment(state.tallies[place.node], waited)
    if place.tally != place.node:
        note_abandonment(state.tallies[place.tally], waited)
    cohort_abandonment(state.steps, step_of(state.steps, state.clock[0], job.arrived), place)
    end_visit(state, node, job, now, waited)
    hop = route_by_chance(state, state.nodes[timer], patience.first_hop, patience.hops)
    set_moving(state.clock[0], state.jobs, index, hop, MOVING)
    leave_regions(state, tickets, state.extras, index, hop)
    if state.extras is not None and node.first_server:
        dispatch(state, tickets, state.extras, place.node, now)
    elif node.paced:
        reschedule(state, place.node, now)
    return place.node


@inlined
def _unblock(state: State, node: Record, now: float) -> tuple[np.uint32, np.uint32]:
    """The job that has been blocked on a station longest, and the station that it is at."""
    index = node.first_blocked
    node.first_blocked = state.jobs[index].next
    place = state.places[state.jobs[index].place]
    catch_up(state, place.node, now)
    state.nodes[place.node].blocked -= 1
    count_blocked(state.steps, state.clock[0], place, -1.0)
    return index, place.node


@inlined
def _next_to_unblock(state: State, node: Record) -> Record:
    """The station that a job has just left, or else any whose room a blocked job has passed up."""
    clock = state.clock[0]
    if state.extras is not None and clock.has_unclaimed_room and not (node.first_blocked and has_room(node)):
        for row in range(clock.stations):
            if state.nodes[row].first_blocked and has_room(state.nodes[row]):
                return state.nodes[row]
        clock.has_unclaimed_room = False
    return node


@inlined
def complete(state: State, tickets: Records, station: np.uint32, now: float) -> None:
    """End a service or a patience. The place that it frees may let a blocked job go, and so on upstream."""
    jobs, node = state.jobs, state.nodes[station]
    if node.event == SERVICE_ENDS:
        catch_up(state, station, now)
        index, was_blocked = _finish_service(state, tickets, node, now), False
        if state.extras is not None and not index:
            dispatch(state, tickets, state.extras, station, now)
            return
    else:
        node = state.nodes[_abandon(state, tickets, station, now)]
        if not node.first_blocked or not has_room(node):
            return
        index, station = _unblock(state, node, now)
        node, was_blocked = state.nodes[station], True
    while True:
        job, starting, older, newer = jobs[index], NONE, NONE, node.oldest
        vanishes, has_records = not job.copies, state.extras is not None and node.first_server > 0
        refusal = _send_copies(state, tickets, node, index, was_blocked)
        if refusal == BLOCK:
            target = state.nodes[state.hops[job.hop].node]
            target.first_blocked, target.last_blocked = append(
                jobs, target.first_blocked, target.last_blocked, index
            )
            job.status = BLOCKED
            node.blocked += 1
            count_blocked(state.steps, state.clock[0], state.places[job.place], 1.0)
        elif refusal == REPEAT:
            starting = index
            if node.discipline == LCFS_PR and not was_blocked:
                older, newer = tickets[index].older, tickets[index].newer
        else:
            leave(state, node, job, now)
            if vanishes:
                discard(state.clock[0], jobs, index)
            if node.first_waiting and not has_records and (state.steps is None or has_free_server(node)):
                starting = call_next(state, tickets, node, now)
        if has_records:
            unseat(state, state.extras, node, index, refusal, was_blocked)
            dispatch(state, tickets, state.extras, station, now)
        else:
            if starting:
                if node.discipline == LCFS_PR:
                    link(tickets, node, starting, older, newer)
                serve(state, node, starting, now)
            reschedule(state, station, now)
        node = _next_to_unblock(state, node)
        if not node.first_blocked or not has_room(node):
            return
        index, station = _unblock(state, node, now)
        node, was_blocked = state.nodes[station], True


@inlined
def complete_leanly(state: State, station: np.uint32, now: float) -> None:
    """What is left of `complete` where nothing is blocked, repeated, preempted or multiplied."""
    jobs, node = state.jobs, state.nodes[station]
    index, starting = node.soonest, node.first_waiting
    place = state.places[jobs[index].place]
    hop = route_by_chance(state, node, place.first_hop, place.hops)
    catch_up(state, station, now)
    stop_serving(state, node, index, now)
    set_moving(state.clock[0], jobs, index, hop, MOVING)
    leave(state, node, jobs[index], now)
    if starting:
        node.first_waiting = jobs[starting].next
        end_wait(state, node, jobs[starting], now)
        serve(state, node, starting, now)
    reschedule(state, station, now)
