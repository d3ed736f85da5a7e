"""The loop of a model with a timeline, which runs one period after another."""

import math

import numpy as np

from queuecraft.network.compiled import called, entry, inlined
from queuecraft.simulator.kernel.arrivals import arrive, emit
from queuecraft.simulator.kernel.codes import (
    ABSENT,
    DISPLACED,
    DONE,
    HALTED,
    NEWBORN,
    NONE,
    OUT_OF_EVENTS,
    OUT_OF_JOBS,
    OUTRUN,
    PS,
    SEATED,
    SERVING,
    SOURCE_EMITS,
    WAITING,
)
from queuecraft.simulator.kernel.cohorts import step_of
from queuecraft.simulator.kernel.departures import complete
from queuecraft.simulator.kernel.jobs import new_job, set_moving
from queuecraft.simulator.kernel.layout import Record, Records, State, Steps
from queuecraft.simulator.kernel.loop import start
from queuecraft.simulator.kernel.rebasing import needs_rebasing, rebase
from queuecraft.simulator.kernel.regions import empty_regions
from queuecraft.simulator.kernel.service import is_ending
from queuecraft.simulator.kernel.shifts import close_step, open_step

MOST_FRUITLESS_EVENTS = 100_000
"""The jobs that a single run has left are given up after so many events, and 100 for each job in the
network, in which none of them has ended a visit or a journey of the period."""
_NEVER = 2**62


@called
def _restart(state: State, tickets: Records, steps: Steps) -> None:
    """Go back to an empty network at time 0. Only the sums and the random numbers go on."""
    clock = state.clock[0]
    for index in range(1, clock.used + 1):
        state.jobs[index].status, state.jobs[index].journey = ABSENT, 0
        if len(tickets):
            tickets[index].parent = NONE
    clock.free = clock.used = clock.first_moving = clock.last_moving = NONE
    clock.now, clock.live, clock.step, clock.must_restart, clock.review_at = 0.0, 0, 0, False, _NEVER
    for node in state.nodes:
        node.jobs = node.serving = node.blocked = node.reserved = node.coming = 0
        node.soonest = node.first_waiting = node.first_blocked = node.oldest = node.newest = NONE
        node.seated = node.occupied = node.loading = 0
        node.work, node.held, node.pace = 0.0, 0.0, 1.0
    for row, place in enumerate(state.places):
        place.jobs = place.serving = place.turn = 0
        place.lottery, place.finished, place.responded, place.phase = 0.0, 0.0, 0.0, steps.first_phases[row]
    for row, tally in enumerate(state.tallies):
        tally.changed_at = tally.held_at = tally.last_arrival = tally.last_departure = tally.last_loss = 0.0
        steps.marks[row].blocked = steps.marks[row].blocked_before = 0.0
    for slot in range(len(state.due)):
        state.due[slot] = np.float64(math.inf).view(np.int64)
    empty_regions(state.extras)
    start(state)
    for hop, population in enumerate(steps.populations):
        for _ in range(population):
            set_moving(clock, state.jobs, new_job(clock, state.jobs), np.uint32(hop), NEWBORN)
        clock.live += population
    open_step(state, tickets, steps)


@inlined
def _is_shut_in(state: State, node: Record, index: int) -> bool:
    """At a queue that the last step closes, with no way on."""
    job = state.jobs[index]
    is_shared = (
        job.status == SERVING and node.discipline == PS and not is_ending(state, node, np.uint32(index))
    )
    is_in_line = job.status == DISPLACED or (job.status == WAITING and not node.timer)
    return node.servers == 0 and (is_shared or is_in_line)


@inlined
def _is_under_way(node: Record, job: Record) -> bool:
    """Whether some event will move it on. Servers may go on failing when there is nothing else to happen."""
    if job.status in (WAITING, DISPLACED):
        has_batch = node.jobs - node.seated >= node.least_batch
        is_next = node.first_server > 0 and node.occupied < node.servers and has_batch
        return is_next or (job.status == WAITING and node.timer > 0)
    return job.status in (SEATED, SERVING)


@called
def _count_followed(state: State, steps: Steps) -> int:
    """The visits and journeys that began in a single run, and may yet end after it."""
    clock, followed, is_astir = state.clock[0], 0, False
    for index in range(1, clock.used + 1):
        job = state.jobs[index]
        if job.status in (ABSENT, OUTRUN):
            continue
        node = state.nodes[state.places[job.place].node]
        is_overtime = node.servers == 0 and job.status != WAITING
        if not _is_shut_in(state, node, index):
            is_astir |= _is_under_way(node, job)
            followed += step_of(steps, clock, job.arrived) < clock.steps
            if job.journey and (is_overtime or not steps.dead_ends[job.place]):
                followed += step_of(steps, clock, job.entered) < clock.steps
    return followed if is_astir else 0


@called
def _strand(state: State, steps: Steps) -> None:
    """Count the jobs whose visit or journey never ends, each where it is."""
    clock = state.clock[0]
    for index in range(1, clock.used + 1):
        job = state.jobs[index]
        if job.status in (ABSENT, OUTRUN):
            continue
        place = state.places[job.place]
        node, came = state.nodes[place.node], step_of(steps, clock, job.arrived)
        set_out = step_of(steps, clock, job.entered) if job.journey else clock.steps
        if set_out < clock.steps:
            steps.sums[set_out, state.journeys[job.journey].tally].stranded += 1
        if min(came, set_out) < clock.steps or _is_shut_in(state, node, index):
            is_unstarted = job.status == WAITING and (node.timer > 0 or job.work_left < 0)
            steps.sums[came, place.node].stranded += 1
            steps.sums[came, place.node].unstarted += is_unstarted
            if place.tally != place.node:
                steps.sums[came, place.tally].stranded += 1
                steps.sums[came, place.tally].unstarted += is_unstarted


@called
def _follow(state: State, steps: Steps, is_still: bool) -> None:
    """After a single run: end the repetition, unless some of its jobs may yet get on."""
    clock = state.clock[0]
    followed = 0 if is_still else _count_followed(state, steps)
    if followed < clock.followed:
        clock.followed, clock.progressed_at = followed, clock.events
    if followed and clock.events - clock.progressed_at < MOST_FRUITLESS_EVENTS + 100 * clock.live:
        clock.review_at = clock.events + clock.used
        return
    _strand(state, steps)
    close_step(state, steps)
    clock.periods += 1
    clock.must_restart = True


@called
def _turn_step(state: State, tickets: Records, steps: Steps) -> None:
    clock = state.clock[0]
    clock.now = clock.step_ends
    clock.events += 1
    close_step(state, steps)
    if needs_rebasing(state):
        rebase(state)
    clock.step += 1
    if clock.step == clock.steps and clock.repeats:
        clock.step = 0
        clock.periods += 1
    elif clock.step == clock.steps:
        clock.review_at, clock.followed = clock.events, _NEVER
    open_step(state, tickets, steps)


@entry
def run_periods(state: State, tickets: Records, steps: Steps, periods: int, most_events: int) -> int:
    """Run until so many `periods` are done in all, and say why the call ended. Any thread may set `halt`.

    A step begins before anything else happens at that instant.
    """
    clock = state.clock[0]
    while clock.periods < periods:
        if clock.must_restart:
            _restart(state, tickets, steps)
        while True:
            time, index = np.int64(state.due[1]).view(np.float64), state.winner[1]
            if clock.first_moving and (time > clock.now or state.nodes[index].event == SOURCE_EMITS):
                if not arrive(state, tickets, clock.now):
                    return OUT_OF_JOBS
                continue
            if clock.halt or clock.events >= most_events:
                return HALTED if clock.halt else OUT_OF_EVENTS
            if time >= clock.step_ends - clock.rounding:
                break
            if clock.events >= clock.review_at and not clock.first_moving:
                break
            if clock.live + clock.brood >= len(state.jobs):
                return OUT_OF_JOBS
            clock.now = max(time, clock.now)
            if needs_rebasing(state):
                rebase(state)
            clock.events += 1
            if state.nodes[index].event == SOURCE_EMITS:
                emit(state, index, clock.now)
            else:
                complete(state, tickets, index, clock.now)
        if clock.step < clock.steps:
            _turn_step(state, tickets, steps)
        else:
            _follow(state, steps, time == math.inf)
    return DONE
