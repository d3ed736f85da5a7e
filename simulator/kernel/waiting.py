"""A queue's waiting jobs: their order, by priority and discipline, and their deadlines."""

import math

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import (
    LATEST,
    LISTED,
    NONE,
    RANDOM,
    STACKED,
    UNDRAWN,
    WAITING,
)
from queuecraft.simulator.kernel.draws import draw_chance, next_time
from queuecraft.simulator.kernel.heaps import append, meld, without
from queuecraft.simulator.kernel.layout import Record, Records, State


@called
def _set_timer(due: Records, winner: Records, jobs: Records, timer: Record, index: np.uint32) -> None:
    schedule(due, winner, index, jobs[timer.soonest].deadline if timer.soonest else math.inf)


@inlined
def _line_up(state: State, tickets: Records, node: Record, index: np.uint32) -> None:
    """Give a waiting job its ticket and its deadline."""
    clock, job, ticket = state.clock[0], state.jobs[index], tickets[index]
    place = state.places[job.place]
    clock.serial += 1
    ticket.rank, ticket.child = place.rank, NONE
    ticket.serial = -clock.serial if node.order == LATEST else clock.serial
    if node.order == RANDOM:
        # Exponential lots have no memory, so each job is as likely as any other to hold the least.
        ticket.lot = state.places[place.peer].lottery - math.log(draw_chance(node))
    node.first_waiting = meld(tickets, node.first_waiting, index) if node.first_waiting else index
    if node.timer:
        timer = state.nodes[node.timer]
        job.deadline = clock.now + next_time(state, timer, state.places[place.patience])
        job.serial, job.child = clock.serial, NONE
        timer.soonest = meld(state.jobs, timer.soonest, index) if timer.soonest else index
        _set_timer(state.due, state.winner, state.jobs, timer, node.timer)


@inlined
def withdraw(state: State, tickets: Records, node: Record, index: np.uint32, is_called: np.bool_) -> None:
    """Take back a job's ticket and deadline, because it `is_called` to be served or else abandons."""
    job = state.jobs[index]
    node.first_waiting = without(tickets, node.first_waiting, index)
    if is_called and node.order == RANDOM:
        peer = state.places[state.places[job.place].peer]
        peer.lottery = tickets[index].lot if node.first_waiting else 0.0
    if node.timer:
        timer = state.nodes[node.timer]
        timer.soonest = without(state.jobs, timer.soonest, index)
        _set_timer(state.due, state.winner, state.jobs, timer, node.timer)
        job.work_left = UNDRAWN


@inlined
def stack(jobs: Records, node: Record, index: np.uint32) -> None:
    """Make a job the first that waits."""
    jobs[index].status, jobs[index].next = WAITING, node.first_waiting
    node.first_waiting = index


@inlined
def push_waiting(state: State, tickets: Records | None, node: Record, index: np.uint32) -> None:
    jobs = state.jobs
    jobs[index].status = WAITING
    if tickets is None or node.order == LISTED:
        node.first_waiting, node.last_waiting = append(jobs, node.first_waiting, node.last_waiting, index)
    elif node.order == STACKED:
        stack(jobs, node, index)
    else:
        _line_up(state, tickets, node, index)
