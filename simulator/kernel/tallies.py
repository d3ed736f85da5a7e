"""The sums and histograms from which every measure is made."""

from typing import NamedTuple

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.cohorts import count_in_step
from queuecraft.simulator.kernel.layout import Record, State


class Change(NamedTuple):
    """In the jobs present and the jobs in service. Plain numbers would each be compiled for on their own."""

    jobs: int
    serving: int


COMES, GOES, BEGINS, STOPS = Change(1, 0), Change(-1, 0), Change(0, 1), Change(0, -1)


@inlined
def _add_areas(tally: Record, jobs: int, span: float, busy: float) -> None:
    excess = jobs - tally.centre
    area = excess * span
    tally.area += area
    tally.area2 += excess * area
    tally.busy += busy


@inlined
def catch_up_class(tally: Record, place: Record, now: float, held: float) -> None:
    """The same as `catch_up` for a place with a tally of its own. `held` is its station's or lane's clock."""
    _add_areas(tally, place.jobs, now - tally.changed_at, place.serving * (held - tally.held_at))
    tally.changed_at, tally.held_at = now, held


@inlined
def catch_up(state: State, index: np.uint32, now: float) -> None:
    """Bring a station's clocks and sums up to now. This comes before any change to it."""
    node, tally = state.nodes[index], state.tallies[index]
    jobs, span = node.jobs, now - tally.changed_at
    held = span
    if state.general and node.paced:
        held = span * node.share
        node.work += span * node.rate
        node.held += held
    elif state.general:
        node.work = node.held = now
    if state.extras is not None:
        for row in range(node.first_lane, node.first_lane + node.lanes):
            lane = state.nodes[row]
            lane.work += span * lane.rate
            lane.held += span * lane.share
    _add_areas(tally, jobs, span, node.serving * held)
    tally.changed_at = now
    if state.steps is None or state.clock[0].step < state.clock[0].steps:
        state.occupancy[np.uint32(min(node.first_cell + jobs, node.last_cell))] += span


@inlined
def catch_up_all(state: State) -> None:
    clock = state.clock[0]
    for index in range(clock.tallied_nodes):
        catch_up(state, np.uint32(index), clock.now)
    for place in state.places:
        if place.node < clock.tallied_nodes and place.tally != place.node:
            catch_up_class(state.tallies[place.tally], place, clock.now, state.nodes[place.lane].held)


@inlined
def count_jobs(state: State, node: Record, place: Record, now: float, change: Change) -> None:
    if state.general and place.tally != place.node:
        lane = node if state.extras is None else state.nodes[place.lane]
        catch_up_class(state.tallies[place.tally], place, now, lane.held)
        place.jobs += change.jobs
        place.serving += change.serving
    node.jobs += change.jobs
    node.serving += change.serving


@inlined
def note_arrival(tally: Record, now: float, load: float) -> None:
    gap = now - tally.last_arrival
    tally.last_arrival = now
    tally.arrivals += 1
    tally.arrival_gap += gap
    tally.arrival_gap2 += gap * gap
    tally.load += load


@inlined
def note_loss(tally: Record, now: float) -> None:
    gap = now - tally.last_loss
    tally.last_loss = now
    tally.losses += 1
    tally.loss_gap += gap
    tally.loss_gap2 += gap * gap


@inlined
def _note_visit(tally: Record, wait: float, response: float) -> None:
    tally.wait += wait
    tally.wait2 += wait * wait
    tally.response += response


@inlined
def note_departure(tally: Record, now: float, wait: float, response: float) -> None:
    gap = now - tally.last_departure
    tally.last_departure = now
    tally.departures += 1
    tally.departure_gap += gap
    tally.departure_gap2 += gap * gap
    _note_visit(tally, wait, response)


@inlined
def note_abandonment(tally: Record, wait: float) -> None:
    tally.abandonments += 1
    _note_visit(tally, wait, wait)


@inlined
def note_wait(tally: Record, is_delayed: np.bool_, is_late: np.bool_) -> None:
    """Service begins for a job that was in the queue."""
    tally.starts += 1
    tally.delayed_starts += is_delayed
    tally.late_starts += is_late


@inlined
def note_time(state: State, histogram: Record, time: float, step: int) -> None:
    """Count a time in a histogram. The leading bits of a float are its bin on a nearly logarithmic scale."""
    clock, excess = state.clock[0], time - histogram.least
    binned = (np.float64(excess).view(np.int64) >> histogram.shift) - histogram.bin_offset
    # Whether a job waited is as good as random, so this must not be a branch.
    lowest = histogram.first_cell + np.int64(excess > clock.rounding)
    cell = np.uint32(min(max(binned, lowest), histogram.last_cell))
    count_in_step(state.steps, step, cell)
    if state.steps is not None and step == clock.steps:
        return
    state.counts[cell] += 1
    if clock.has_atoms:
        state.extremes[cell, 0] = min(state.extremes[cell, 0], time)
        state.extremes[cell, 1] = max(state.extremes[cell, 1], time)
