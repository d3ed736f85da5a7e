"""The jobs of a queue whose servers have records: from the line to a server, and from there to their way on.

Such a job adds to its `wait` whenever it is in the line. Only the servers at work count as `serving`, each
for the class of its first job.
"""

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import (
    BLOCK,
    DISPLACED,
    HOLDING,
    IDLE,
    NONE,
    REPEAT,
    SEATED,
    UNLOADING,
    WORKING,
)
from queuecraft.simulator.kernel.cohorts import count_blocked
from queuecraft.simulator.kernel.draws import next_time
from queuecraft.simulator.kernel.heaps import append, meld, without
from queuecraft.simulator.kernel.layout import Extras, Record, Records, State
from queuecraft.simulator.kernel.servers import (
    bring_up,
    end_on_duty,
    free_server,
    is_at_work,
    plan,
    victim_server,
    workshop_time,
)
from queuecraft.simulator.kernel.service import call_next, speed_of
from queuecraft.simulator.kernel.tallies import BEGINS, STOPS, catch_up, count_jobs

_AHEAD_OF_ALL = -(2**62)
"""Less than the tie of any ticket but that of a job which was displaced later."""


@inlined
def _begin_work(state: State, servers: Records, node: Record, row: np.uint32, now: float) -> None:
    """On the jobs in a server's list, for the time that the first of them needs."""
    clock, server = state.clock[0], servers[row]
    job = state.jobs[server.first_job]
    place = state.places[job.place]
    bring_up(server, node, now)
    changes_over = node.setup and server.has_served and server.place != job.place
    server.setup_left = workshop_time(state, node.setup) if changes_over else 0.0
    server.work_left = job.work_left if job.work_left >= 0 else next_time(state, node, place)
    clock.serial += 1
    server.place, server.has_served, server.phase, server.serial = job.place, True, WORKING, clock.serial
    if not server.is_down:
        count_jobs(state, node, place, now, BEGINS)
    plan(servers, node, row, clock.rounding)


@inlined
def _displace(state: State, tickets: Records, server: Record, node: Record, now: float) -> None:
    """Put a server's job back in the line, as the first of its rank."""
    clock, index = state.clock[0], server.first_job
    job, ticket, place = state.jobs[index], tickets[index], state.places[server.place]
    bring_up(server, node, now)
    if not server.is_down:
        count_jobs(state, node, place, now, STOPS)
    server.phase, server.first_job, server.jobs = IDLE, NONE, 0
    node.seated -= 1
    node.occupied -= 1
    count_blocked(state.steps, clock, place, -1.0)
    job.status, job.work_left = DISPLACED, server.work_left
    job.wait -= now - job.arrived
    clock.serial += 1
    ticket.rank, ticket.serial, ticket.child = place.rank, _AHEAD_OF_ALL - clock.serial, NONE
    node.first_waiting = meld(tickets, node.first_waiting, index)


@inlined
def _seat_next(state: State, tickets: Records, server: Record, node: Record, now: float) -> Record:
    """Move the job whose turn it is from the line to a server's list."""
    index = node.first_waiting
    job = state.jobs[index]
    if job.status == DISPLACED:
        node.first_waiting = without(tickets, index, index)
        job.wait += now - job.arrived
    else:
        call_next(state, tickets, node, now)
    job.status = SEATED
    server.first_job, server.last_job = append(state.jobs, server.first_job, server.last_job, index)
    server.jobs += 1
    node.seated += 1
    count_blocked(state.steps, state.clock[0], state.places[job.place], 1.0)
    return job


@called
def dispatch(state: State, tickets: Records, extras: Extras | None, station: np.uint32, now: float) -> None:
    """After any change at a station: let all the jobs start that can, and schedule its next event."""
    if extras is None:
        return
    node, servers, rounding = state.nodes[station], extras.servers, state.clock[0].rounding
    while node.first_waiting:
        row, place = node.loading, state.jobs[node.first_waiting].place
        is_new = not (row and servers[row].began == now and servers[row].jobs < node.most_batch)
        if is_new:
            if node.jobs - node.seated < node.least_batch:
                break
            row = free_server(servers, node, place, now + rounding)
            if not row and node.preempts:
                row = victim_server(servers, state.places, node, state.places[place].priority)
                if row:
                    _displace(state, tickets, servers[row], node, now)
            if not row:
                break
        _seat_next(state, tickets, servers[row], node, now).server = row
        if is_new:
            node.occupied += 1
            node.loading, servers[row].began = row, now
            _begin_work(state, servers, node, row, now)
    for index in range(node.first_server, node.end_server if node.speeds else 0):
        bring_up(servers[index], node, now)
        servers[index].rate = speed_of(state.tables, node)
        plan(servers, node, np.uint32(index), rounding)
    schedule(state.due, state.winner, station, servers[node.soonest].due)


@inlined
def _fail_or_recover(state: State, server: Record, node: Record, is_on_duty: bool, now: float) -> None:
    if server.phase == WORKING:
        count_jobs(state, node, state.places[server.place], now, BEGINS if server.is_down else STOPS)
    server.is_down = not server.is_down
    server.spell_left = workshop_time(state, node.down if server.is_down else node.up)
    if is_on_duty:
        workshop = state.places[node.up].node
        catch_up(state, workshop, now)
        state.nodes[workshop].jobs += 1 if server.is_down else -1


@called
def end_of_turn(state: State, extras: Extras | None, node: Record, now: float) -> np.uint32:
    """The event of a station's soonest server. Gives the finished job; none if it failed or recovered.

    The jobs of a batch are finished one by one, in events of the same instant.
    """
    if extras is None:
        return NONE
    row, index = node.soonest, NONE
    server = extras.servers[row]
    bring_up(server, node, now)
    if node.loading == row:
        node.loading = NONE
    if server.turns:
        _fail_or_recover(state, server, node, row < end_on_duty(node), now)
        plan(extras.servers, node, row, state.clock[0].rounding)
        return index
    if is_at_work(server):
        count_jobs(state, node, state.places[server.place], now, STOPS)
    index, server.phase = server.first_job, UNLOADING
    server.first_job = state.jobs[index].next
    count_blocked(state.steps, state.clock[0], state.places[state.jobs[index].place], -1.0)
    return index


@called
def unseat(
    state: State, extras: Extras | None, node: Record, index: np.uint32, refusal: int, was_blocked: bool
) -> None:
    """A finished job has left, unless it met a `refusal`. Its server goes on once it has no blocked job."""
    if extras is None:
        return
    clock, job = state.clock[0], state.jobs[index]
    server = extras.servers[job.server]
    bring_up(server, node, clock.now)
    server.blocked += np.int64(refusal == BLOCK) - np.int64(was_blocked)
    if refusal == REPEAT:
        job.status = SEATED
        server.first_repeat, server.last_repeat = append(
            state.jobs, server.first_repeat, server.last_repeat, index
        )
        count_blocked(state.steps, clock, state.places[job.place], 1.0)
    elif refusal != BLOCK:
        server.jobs -= 1
        node.seated -= 1
    if server.first_job:
        return
    if server.first_repeat and not server.blocked:
        server.first_job, server.last_job, server.first_repeat = server.first_repeat, server.last_repeat, NONE
        _begin_work(state, extras.servers, node, job.server, clock.now)
        return
    server.phase = HOLDING if server.blocked else IDLE
    node.occupied -= server.phase == IDLE
    plan(extras.servers, node, job.server, clock.rounding)


@inlined
def count_down_on_duty(state: State, extras: Extras | None, node: Record) -> None:
    """The shift has changed. Every sum must be up to date."""
    if extras is not None and node.up:
        workshop = state.nodes[state.places[node.up].node]
        workshop.jobs = 0
        for index in range(node.first_server, end_on_duty(node)):
            workshop.jobs += extras.servers[index].is_down
