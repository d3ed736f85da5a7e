"""A job's stay at a station, from its admission until it leaves."""

import math

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import (
    FCFS,
    LCFS_PR,
    NONE,
    PS,
    SERVING,
    STACKED,
    UNDRAWN,
    WAITING,
)
from queuecraft.simulator.kernel.cohorts import cohort_start, cohort_visit, step_of
from queuecraft.simulator.kernel.draws import next_time
from queuecraft.simulator.kernel.heaps import link, meld, unlink, without
from queuecraft.simulator.kernel.journeys import begin_journey, end_journey
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.sharing import pace_lanes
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
from queuecraft.simulator.kernel.waiting import push_waiting, stack, withdraw


@inlined
def is_ending(state: State, node: Record, index: np.uint32) -> bool:
    """Whether a job in service has no work left."""
    job = state.jobs[index]
    lane = node if state.extras is None else state.nodes[state.places[job.place].lane]
    return job.finish - lane.work <= state.clock[0].rounding


@inlined
def has_free_server(node: Record) -> bool:
    return node.serving + node.blocked < node.servers


@inlined
def speed_of(speeds: Array, node: Record) -> float:
    """With the jobs that are present."""
    return speeds[node.first_speed + min(max(node.jobs, 1), node.speeds) - 1] if node.speeds else 1.0


@inlined
def reschedule(state: State, index: np.uint32, now: float) -> None:
    node, time = state.nodes[index], math.inf
    if state.extras is not None and node.lanes:
        node.share = max(0.0, min(1.0, (node.servers - node.blocked) / max(node.serving, 1)))
        speed, rounding = speed_of(state.tables, node), state.clock[0].rounding
        time = now + pace_lanes(state.extras, state.nodes, state.places, state.jobs, node, speed, rounding)
    elif node.soonest and not (state.general and node.paced):
        time = state.jobs[node.soonest].finish
    elif node.soonest:
        node.share = min(1.0, (node.servers - node.blocked) / node.serving)
        if state.steps is not None:  # A shift can fall below the busy servers.
            node.share = max(0.0, node.share) if node.discipline == PS else 1.0
        node.rate = node.share * speed_of(state.tables, node)
        if node.rate > 0:
            time = now + max(0.0, state.jobs[node.soonest].finish - node.work) / node.rate
        elif state.steps is not None and is_ending(state, node, node.soonest):
            time = now
    schedule(state.due, state.winner, index, time)


@inlined
def serve(state: State, node: Record, index: np.uint32, now: float) -> None:
    """Start, resume or repeat a service."""
    clock, job = state.clock[0], state.jobs[index]
    place = state.places[job.place]
    work = job.work_left if state.general and job.work_left >= 0 else next_time(state, node, place)
    lane = node if state.extras is None else state.nodes[place.lane]
    if state.general and node.discipline != FCFS:
        job.unheld += lane.held
    finish = (lane.work if state.general else now) + work
    clock.serial += 1
    job.finish, job.serial, job.status, job.child = finish, clock.serial, SERVING, NONE
    lane.soonest = meld(state.jobs, lane.soonest, index) if lane.soonest else index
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
    cohort_start(state.steps, step_of(state.steps, state.clock[0], job.arrived), place, is_delayed, is_late)


@inlined
def call_next(state: State, tickets: Records, node: Record, now: float) -> np.uint32:
    """Take the job whose turn it is out of the queue, which must have one."""
    index = node.first_waiting
    if node.order > STACKED:
        withdraw(state, tickets, node, index, np.bool_(True))
    else:
        node.first_waiting = state.jobs[index].next
    end_wait(state, node, state.jobs[index], now)
    return index


@inlined
def stop_serving(state: State, node: Record, index: np.uint32, now: float) -> None:
    job = state.jobs[index]
    place = state.places[job.place]
    lane = node if state.extras is None else state.nodes[place.lane]
    lane.soonest = without(state.jobs, lane.soonest, index)
    if state.general and node.discipline != FCFS:
        job.unheld -= lane.held
    count_jobs(state, node, place, now, STOPS)


@inlined
def preempt(state: State, tickets: Records, node: Record, index: np.uint32, now: float) -> None:
    stop_serving(state, node, index, now)
    unlink(tickets, node, index)
    state.jobs[index].work_left = max(0.0, state.jobs[index].finish - node.work)
    stack(state.jobs, node, index)


@inlined
def admit(state: State, tickets: Records | None, index: np.uint32, hop: Record, now: float) -> None:
    jobs, node = state.jobs, state.nodes[hop.node]
    job, place = jobs[index], state.places[hop.place]
    catch_up(state, hop.node, now)
    count_jobs(state, node, place, now, COMES)
    job.place, job.arrived, job.work_left, job.wait, job.copies = hop.place, now, UNDRAWN, 0.0, 0
    job.status = WAITING
    # Where servers have records, every job passes through the line, from which `dispatch` takes it.
    starts = has_free_server(node) and (state.extras is None or not node.first_server)
    if state.general and node.discipline == PS:
        starts = True
    if tickets is not None and node.discipline == LCFS_PR:
        if not starts and node.oldest:
            preempt(state, tickets, node, node.oldest, now)
            starts = True
        if starts:
            link(tickets, node, index, node.newest, NONE)
    if starts:
        state.tallies[hop.node].starts += 1
        if state.general and place.tally != hop.node:
            state.tallies[place.tally].starts += 1
        cohort_start(state.steps, state.clock[0].step, place, np.bool_(False), np.bool_(False))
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
    if state.extras is not None:
        place.finished += 1
        place.responded += response
    end_visit(state, node, job, now, wait)


@inlined
def end_visit(state: State, node: Record, job: Record, now: float, wait: float) -> None:
    """What leaving and abandoning have in common."""
    place = state.places[job.place]
    count_jobs(state, node, place, now, GOES)
    step = step_of(state.steps, state.clock[0], job.arrived)
    cohort_visit(state.steps, step, place, wait, now - job.arrived)
    note_time(state, place.responses, now - job.arrived, step)
    if state.clock[0].bins_waits:
        note_time(state, place.waits, wait, step)
    if place.journey:
        end_journey(state, job, now, np.bool_(True))
        begin_journey(job, place, now)


@inlined
def has_room(node: Record) -> bool:
    return node.jobs + node.reserved < node.capacity
