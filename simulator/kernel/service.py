"""A job's stay at a station, from its admission until it leaves."""

import math

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import (
    FCFS,
    LCFS_PR,
    NONE,
    PS,
    SERVING,
    UNDRAWN,
    WAITING,
)
from queuecraft.simulator.kernel.draws import next_time
from queuecraft.simulator.kernel.heaps import link, meld, unlink, without
from queuecraft.simulator.kernel.journeys import begin_journey, end_journey
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.tallies import (
    BEGINS,
    COMES,
    GOES,
    STOPS,
    catch_up,
    count_jobs,
    note_departure,
    note_time,
    note_wait,
)
from queuecraft.simulator.kernel.waiting import push_waiting, stack


@inlined
def reschedule(state: State, index: np.uint32, now: float) -> None:
    node, time = state.nodes[index], math.inf
    if node.soonest and not (state.general and node.paced):
        time = state.jobs[node.soonest].finish
    elif node.soonest:
        node.share = min(1.0, (node.servers - node.blocked) / node.serving)
        node.rate = node.share
        if node.speeds:
            node.rate *= state.speeds[node.first_speed + min(node.jobs, node.speeds) - 1]
        if node.rate > 0:
            time = now + max(0.0, state.jobs[node.soonest].finish - node.work) / node.rate
    schedule(state.due, state.winner, index, time)


@inlined
def serve(state: State, node: Record, index: np.uint32, now: float) -> None:
    """Start, resume or repeat a service."""
    clock, job = state.clock[0], state.jobs[index]
    place = state.places[job.place]
    work = job.work_left if state.general and job.work_left >= 0 else next_time(state, node, place)
    if state.general and node.discipline != FCFS:
        job.unheld += node.held
    finish = (node.work if state.general else now) + work
    clock.serial += 1
    job.finish, job.serial, job.status, job.child = finish, clock.serial, SERVING, NONE
    node.soonest = meld(state.jobs, node.soonest, index) if node.soonest else index
    count_jobs(state, node, place, now, BEGINS)


@inlined
def end_wait(state: State, node: Record, job: Record, now: float) -> None:
    """A job from the queue has its turn. That of a preempted one is not its first."""
    if state.general and job.work_left >= 0:
        return
    place, wait = state.places[job.place], now - job.arrived
    if not state.general or node.discipline == FCFS:
        job.wait = wait
    is_delayed, is_late = wait > state.clock[0].rounding, wait > node.wait_goal
    note_wait(state.tallies[place.node], is_delayed, is_late)
    if state.general and place.tally != place.node:
        note_wait(state.tallies[place.tally], is_delayed, is_late)


@inlined
def stop_serving(state: State, node: Record, index: np.uint32, now: float) -> None:
    job = state.jobs[index]
    node.soonest = without(state.jobs, node.soonest, index)
    if state.general and node.discipline != FCFS:
        job.unheld -= node.held
    count_jobs(state, node, state.places[job.place], now, STOPS)


@inlined
def admit(state: State, tickets: Records | None, index: np.uint32, hop: Record, now: float) -> None:
    jobs, node = state.jobs, state.nodes[hop.node]
    job, place = jobs[index], state.places[hop.place]
    catch_up(state, hop.node, now)
    count_jobs(state, node, place, now, COMES)
    job.place, job.arrived, job.work_left, job.wait, job.copies = hop.place, now, UNDRAWN, 0.0, 0
    job.status = WAITING
    starts = node.serving + node.blocked < node.servers
    if state.general and node.discipline == PS:
        starts = True
    if tickets is not None and node.discipline == LCFS_PR:
        if not starts and node.oldest:
            preempted, starts = node.oldest, True
            stop_serving(state, node, preempted, now)
            unlink(tickets, node, preempted)
            jobs[preempted].work_left = max(0.0, jobs[preempted].finish - node.work)
            stack(jobs, node, preempted)
        if starts:
            link(tickets, node, index, node.newest, NONE)
    if starts:
        state.tallies[hop.node].starts += 1
        if state.general and place.tally != hop.node:
            state.tallies[place.tally].starts += 1
        serve(state, node, index, now)
    else:
        push_waiting(state, tickets, node, index)
    if starts or (state.general and node.paced):
        reschedule(state, hop.node, now)


@inlined
def leave(state: State, node: Record, job: Record, now: float) -> None:
    place = state.places[job.place]
    response = now - job.arrived
    wait = job.wait
    if state.general and node.discipline != FCFS:
        wait = max(0.0, response + job.unheld)
    note_departure(state.tallies[place.node], now, wait, response)
    if state.general and place.tally != place.node:
        note_departure(state.tallies[place.tally], now, wait, response)
    end_visit(state, node, job, now, wait)


@inlined
def end_visit(state: State, node: Record, job: Record, now: float, wait: float) -> None:
    """What leaving and abandoning have in common."""
    place = state.places[job.place]
    count_jobs(state, node, place, now, GOES)
    note_time(state, place.responses, now - job.arrived)
    if state.clock[0].bins_waits:
        note_time(state, place.waits, wait)
    if place.journey:
        end_journey(state, job, now, np.bool_(True))
        begin_journey(job, place, now)


@inlined
def has_room(node: Record) -> bool:
    return node.jobs + node.reserved < node.capacity
