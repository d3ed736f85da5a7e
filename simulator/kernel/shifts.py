"""The turn from one step of a timeline to the next: its sums, the sources' paces and the queues' servers."""

import math

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import LCFS_PR, NONE, SOURCE_EMITS
from queuecraft.simulator.kernel.heaps import link
from queuecraft.simulator.kernel.layout import Record, Records, State, Steps
from queuecraft.simulator.kernel.seating import count_down_on_duty, dispatch
from queuecraft.simulator.kernel.service import (
    call_next,
    has_free_server,
    is_ending,
    preempt,
    reschedule,
    serve,
)
from queuecraft.simulator.kernel.tallies import catch_up_all


@called
def close_step(state: State, steps: Steps) -> None:
    """Give the step what the tallies have gained since it began."""
    catch_up_all(state)
    for row in range(len(state.tallies)):
        tally, mark, sums = state.tallies[row], steps.marks[row], steps.sums[state.clock[0].step, row]
        sums.area += tally.area - mark.area
        sums.area2 += tally.area2 - mark.area2
        sums.busy += tally.busy - mark.busy
        sums.load += tally.load - mark.load
        sums.arrivals += tally.arrivals - mark.arrivals
        sums.departures += tally.departures - mark.departures
        sums.losses += tally.losses - mark.losses
        sums.abandonments += tally.abandonments - mark.abandonments
        # The step was charged nothing for the jobs that were blocked as it began.
        sums.blocked_area += mark.blocked_before * state.clock[0].step_length
        mark.blocked_before = mark.blocked
        mark.area, mark.area2, mark.busy, mark.load = tally.area, tally.area2, tally.busy, tally.load
        mark.arrivals, mark.departures = tally.arrivals, tally.departures
        mark.losses, mark.abandonments = tally.losses, tally.abandonments


@inlined
def _set_pace(state: State, index: np.uint32, pace: float, now: float) -> None:
    """What is left of the gap to the next arrival passes at the new pace."""
    node = state.nodes[index]
    if node.pace > 0:
        due = np.int64(state.due[len(state.due) // 2 + index]).view(np.float64)
        node.gap_left = max(0.0, due - now) * node.pace
    node.pace = pace
    schedule(state.due, state.winner, index, now + node.gap_left / pace if pace > 0 else math.inf)


@inlined
def _preempt_excess(state: State, tickets: Records, node: Record, now: float) -> None:
    """The oldest give way first, as they do to an arrival. A service that ends just now is spared."""
    excess, index = node.serving + node.blocked - node.servers, node.oldest
    while index:
        excess -= is_ending(state, node, index)
        index = tickets[index].newer
    index = node.oldest
    while index and excess > 0:
        newer = tickets[index].newer
        if not is_ending(state, node, index):
            preempt(state, tickets, node, index, now)
            excess -= 1
        index = newer


@inlined
def _set_servers(state: State, tickets: Records, index: np.uint32, servers: int, now: float) -> None:
    node = state.nodes[index]
    node.servers = servers
    if state.extras is not None and node.first_server:
        count_down_on_duty(state, state.extras, node)
        dispatch(state, tickets, state.extras, index, now)
        return
    if node.discipline == LCFS_PR:
        _preempt_excess(state, tickets, node, now)
    while node.first_waiting and has_free_server(node):
        starting = call_next(state, tickets, node, now)
        if node.discipline == LCFS_PR:
            link(tickets, node, starting, NONE, node.oldest)
        serve(state, node, starting, now)
    reschedule(state, index, now)


@called
def open_step(state: State, tickets: Records, steps: Steps) -> None:
    """Begin `clock.step` now. Every sum must be up to date."""
    clock = state.clock[0]
    clock.step_began = clock.now
    clock.step_ends = clock.now + clock.step_length if clock.step < clock.steps else math.inf
    for column, index in enumerate(steps.changing):
        node, level = state.nodes[index], steps.levels[clock.step, column]
        if node.event == SOURCE_EMITS:
            if level != node.pace:
                _set_pace(state, index, level, clock.now)
        elif level != node.servers:
            _set_servers(state, tickets, index, int(level), clock.now)
