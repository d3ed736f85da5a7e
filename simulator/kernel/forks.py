"""Forks and joins, which jobs pass in no time."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.codes import FORK, FORKED, MOVING, NEWBORN, NONE, OUTRUN
from queuecraft.simulator.kernel.draws import draw_chance
from queuecraft.simulator.kernel.jobs import discard, new_job, set_moving
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.regions import cover_tasks, leave_regions
from queuecraft.simulator.kernel.routing import next_hop
from queuecraft.simulator.kernel.service import leave
from queuecraft.simulator.kernel.tallies import BEGINS, COMES, Change, catch_up, count_jobs


@inlined
def _fork(state: State, tickets: Records, index: np.uint32, node: Record, place: Record) -> int:
    """Set a job's tasks moving, and give their number. A job that takes no branch has one, with no work."""
    clock, jobs, tasks = state.clock[0], state.jobs, 0
    for row in range(place.first_hop, place.idle_hop + 1):
        hop, is_taken = np.uint32(row), tasks == 0
        if row < place.idle_hop:
            is_taken = draw_chance(node) < state.hop_odds[hop]
        for _ in range(state.hops[hop].tasks if is_taken else 0):
            task = new_job(clock, jobs)
            tickets[task].parent = index if place.join else NONE
            # Without a join, the first task takes over the job's places in regions.
            is_heir = not (tasks or place.join)
            set_moving(clock, jobs, task, hop, MOVING if is_heir else NEWBORN)
            if is_heir:
                leave_regions(state, tickets, state.extras, task, hop)
            tasks += 1
    clock.live += tasks
    return tasks


@inlined
def _join(state: State, tickets: Records, task: np.uint32, place: Record) -> tuple[np.uint32, Change]:
    """A task has come to its join. Gives the record in which its job goes on, if it does, and the change."""
    clock, jobs, index = state.clock[0], state.jobs, tickets[task].parent
    job = jobs[index]
    job.tasks_joined += 1
    joined = job.tasks_joined
    needed = job.tasks if state.extras is None else min(job.tasks, state.nodes[place.node].quorum)
    tickets[task].parent = NONE
    if joined != needed:
        discard(clock, jobs, task)
        if state.extras is not None and joined == job.tasks:
            discard(clock, jobs, index)
        return NONE, Change(1 if state.extras is None or joined < needed else 0, 0)
    # The job takes the class of its tasks, and the last of them stands for it until it leaves.
    leave_regions(state, tickets, state.extras, index, job.hop)
    if joined == job.tasks:
        discard(clock, jobs, task)
        return index, Change(2 - needed, -1)
    heir = jobs[task]
    heir.place, heir.arrived, heir.entered, heir.journey = job.place, job.arrived, job.entered, job.journey
    tickets[task].parent, tickets[index].parent = tickets[index].parent, NONE
    job.status, job.journey = OUTRUN, 0
    return task, Change(2 - needed, -1)


@inlined
def pass_junction(state: State, tickets: Records, hop: Record, now: float) -> bool:
    """Fork the first moving job, or join it if it is a task. False if there are too few records for that."""
    clock, jobs = state.clock[0], state.jobs
    index, node, place = clock.first_moving, state.nodes[hop.node], state.places[hop.place]
    if hop.junction == FORK and clock.live + np.int64(node.most_tasks) >= len(jobs):
        return False
    job, parent = jobs[index], tickets[index].parent
    clock.first_moving = job.next
    if hop.junction == FORK:
        cover_tasks(tickets, state.extras, index, hop.node)
        tasks = _fork(state, tickets, index, node, place)
        if not place.join:
            discard(clock, jobs, index)
            return True
        job.status, job.place, job.arrived, job.hop = FORKED, place.join, now, place.idle_hop
        job.tasks, job.tasks_joined = tasks, 0
        index, place, change = NONE, state.places[place.join], BEGINS
    elif state.extras is None or (parent and jobs[parent].place == hop.place):
        index, change = _join(state, tickets, index, place)
    else:
        job.place, job.arrived, change = hop.place, now, COMES
    node = state.nodes[place.node]
    catch_up(state, place.node, now)
    count_jobs(state, node, place, now, change)
    if index:
        leave(state, node, jobs[index], now)
        set_moving(clock, jobs, index, next_hop(state, node, place), MOVING)
        leave_regions(state, tickets, state.extras, index, jobs[index].hop)
    return True
