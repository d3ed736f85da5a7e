"""The sums and histograms from which every measure is made."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.layout import Record, State


@inlined
def integrate(tally: Record, jobs: int, serving: int, now: float, held: float) -> None:
    excess = jobs - tally.centre
    area = excess * (now - tally.changed_at)
    tally.area += area
    tally.area2 += excess * area
    tally.busy += serving * (held - tally.held_at)
    tally.changed_at, tally.held_at = now, held


@inlined
def catch_up(state: State, index: np.uint32, now: float) -> None:
    """Bring a station's clocks and sums up to now. This comes before any change to it."""
    node, tally = state.nodes[index], state.tallies[index]
    span = now - tally.changed_at
    state.occupancy[np.uint32(min(node.first_cell + node.jobs, node.last_cell))] += span
    if state.general and node.paced:
        node.work += span * node.rate
        node.held += span * node.share
    else:
        node.work = node.held = now
    integrate(tally, node.jobs, node.serving, now, node.held)


@inlined
def count_jobs(state: State, node: Record, place: Record, now: float, change: tuple[int, int]) -> None:
    """Add `change` to the jobs present and the jobs in service."""
    if state.general and place.tally != place.node:
        integrate(state.tallies[place.tally], place.jobs, place.serving, now, node.held)
    node.jobs += change[0]
    place.jobs += change[0]
    node.serving += change[1]
    place.serving += change[1]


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
def note_start(tally: Record, is_delayed: np.bool_, is_timely: np.bool_) -> None:
    tally.starts += 1
    tally.delayed_starts += is_delayed
    tally.timely_starts += is_timely


@inlined
def note_time(state: State, index: np.uint32, time: float) -> None:
    """Count a time in a histogram. The leading bits of a float are its bin on a nearly logarithmic scale."""
    clock, histogram = state.clock[0], state.histograms[index]
    excess = time - histogram.least
    binned = (np.float64(excess).view(np.int64) >> histogram.shift) - histogram.bin_offset
    binned = min(max(binned, histogram.first_cell + 1), histogram.last_cell)
    cell = np.uint32(binned if excess > clock.rounding else histogram.first_cell)
    state.counts[cell] += 1
    if clock.has_atoms:
        state.extremes[cell, 0] = min(state.extremes[cell, 0], time)
        state.extremes[cell, 1] = max(state.extremes[cell, 1], time)
