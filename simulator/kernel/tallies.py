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
def note_response(state: State, node: Record, place: Record, response: float) -> None:
    """The leading bits of a float are its bin on a nearly logarithmic scale."""
    clock = state.clock[0]
    bits = np.float64(response - node.least_response).view(np.int64)
    column = np.uint32(min(max((bits >> clock.bin_shift) - node.first_bin, 0), state.responses.shape[1] - 1))
    state.responses[place.histogram, column] += 1
    if clock.has_atoms:
        row, extremes = place.histogram, state.extremes
        extremes[row, column, 0] = min(extremes[row, column, 0], response)
        extremes[row, column, 1] = max(extremes[row, column, 1], response)
