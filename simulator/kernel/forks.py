"""Forks and joins, which jobs pass in no time."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.codes import FORK, FORKED, MOVING, NONE
from queuecraft.simulator.kernel.draws import draw_chance
from queuecraft.simulator.kernel.jobs import discard, new_job, set_moving
from queuecraft.simulator.kernel.layout import Record, Records, State
from queuecraft.simulator.kernel.routing import next_hop
from queuecraft.simulator.kernel.service import leave
from queuecraft.simulator.kernel.tallies import BEGINS, COMES, Change, catch_up, count_jobs


@inlined
def _fork(state: State, tickets: Records, index: np.uint32, node: Record, place: Record) -> int:
    """Set a job's tasks moving, and give their number. A job that takes no branch has one, with no work."""
    clock, jobs, tasks = state.clock[0], state.jobs, 0
    for hop in range(place.first_hop, place.idle_hop + 1):
        if hop == place.idle_hop:
            count = 0 if tasks else 1
        else:
            count = node.tasks if draw_chance(node) < state.hop_odds[hop] else 0
        for _ in range(count):
            task = new_job(clock, jobs)
            tickets[task].parent = index if place.join else NONE
            set_moving(clock, jobs, task, np.uint32(hop), MOVING)
        tasks += count
    clock.live += tasks
    return tasks


@inlined
def pass_junction(state: State, tickets: Records, hop: Record, now: float) -> bool:
    """Fork the first moving job, or join it if it is a task. False if there are too few records for that."""
    clock, jobs = state.clock[0], state.jobs
    index, node, place = clock.first_moving, state.nodes[hop.node], state.places[hop.place]
    if clock.live + np.int64(node.tasks) * np.int64(place.hops) >= len(jobs):
        return False
    clock.first_moving = jobs[index].next
    if hop.junction == FORK:
        tasks, job = _fork(state, tickets, index, node, place), jobs[index]
        if not place.join:
            discard(clock, jobs, index)
            return True
        job.status, job.place, job.arrived = FORKED, place.join, now
        job.tasks, job.tasks_joined = tasks, 0
        place, change = state.places[place.join], BEGINS
    else:
        task, index = index, tickets[index].parent
        tickets[task].parent = NONE
        discard(clock, jobs, task)
        job = jobs[index]
        job.tasks_joined += 1
        # The last task stands for the job, until that leaves.
        change = COMES if job.tasks_joined < job.tasks else Change(2 - job.tasks, -1)
    node = state.nodes[place.node]
    catch_up(state, place.node, now)
    count_jobs(state, node, place, now, change)
    if job.tasks_joined == job.tasks:
        leave(state, node, job, now)
        set_moving(clock, jobs, index, next_hop(state, node, place), MOVING)
    return True
