"""Counts a chain's states without listing them, and estimates the time to solve it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.state_space.layout import Layout, Phases, Stop

MOST_STATES = 2_000_000
MOST_TRANSITIONS = 25_000_000
MOST_CELLS = 300_000_000
"""Of the table with a row per state and a column per station and phase."""

MOST_STREAM_WORK = 1e9
_STEP_SECONDS = 3e-10
"""One multiplication and addition of an elimination."""

Counts = NDArray[np.int64]


class Effort(NamedTuple):
    transitions: float
    seconds: float


def spread(low: Counts, high: Counts) -> tuple[Counts, Counts]:
    """Every (row, value) with low[row] ≤ value ≤ high[row], as two arrays."""
    lengths = np.maximum(high - low + 1, 0)
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - (np.cumsum(lengths) - lengths - low)[rows]


def count_states(layout: Layout) -> float:
    """The number of states, or infinity once it is known to exceed the limit.

    With blocking it is an upper bound: each full station counts every line that its senders could form.
    """
    if layout.population is not None:
        return _count_closed(layout, layout.population)
    count = 1.0
    for phases in layout.sources.values():
        count *= phases.count
    for stop in layout.stops.values():
        if count * (stop.room + 1) > MOST_STATES:
            return math.inf
        count *= float(_local_states(layout, stop, np.arange(stop.room + 1)).sum())
    return count if count <= MOST_STATES else math.inf


def _count_closed(layout: Layout, population: int) -> float:
    # ways[k] counts the states of the stations so far that leave `fewest` + k jobs to the others.
    ways, fewest = np.ones(1), population
    room_ahead = sum(stop.room for stop in layout.stops.values())
    for stop in layout.stops.values():
        room_ahead -= stop.room
        left = fewest + np.arange(len(ways))
        low, high = np.maximum(left - room_ahead, 0), np.minimum(left, stop.room)
        if (high - low + 1).sum() > MOST_STATES:
            return math.inf
        rows, jobs = spread(low, high)
        left = left[rows] - jobs
        fewest = int(left.min())
        ways = sums_by(left - fewest, ways[rows] * _local_states(layout, stop, jobs))
        if ways.sum() > MOST_STATES:
            return math.inf
    return float(ways.sum())


def _local_states(layout: Layout, stop: Stop, jobs: Counts) -> Array:
    """For each number of jobs: the ways to share the seated ones among the phases, times the lines."""
    seated, others = np.minimum(jobs, stop.seats), stop.phases.count - 1
    ways = np.ones(len(jobs))
    if others:
        more = np.arange(1, seated.max() + 1)
        logarithms = np.concatenate([[0.0], np.cumsum(np.log1p(others / more))])
        ways = np.rint(np.exp(np.minimum(logarithms, math.log(2 * MOST_STATES))))[seated]
    return np.where(jobs == stop.room, ways * _lines(layout, stop), ways) if stop.senders else ways


def _lines(layout: Layout, stop: Stop) -> int:
    """The orders in which the senders' servers can wait for the station."""
    longest, by_length = layout.longest_line(stop), [1]
    for sender in stop.senders:
        longer, total = [0] * (min(longest, len(by_length) - 1 + sender.seats, MOST_STATES) + 1), 0
        for length, lines in enumerate(by_length):
            for added in range(min(sender.seats, len(longer) - 1 - length) + 1):
                ways = lines * math.comb(length + added, added)
                longer[length + added] += ways
                total += ways
                if total > MOST_STATES:
                    return total
        by_length = longer
    return sum(by_length)


def effort(layout: Layout, states: float) -> Effort:
    """Estimates for an idle core with the compiled loops loaded. They err on the long side."""
    stops = layout.stops.values()
    batches = degree = 0.0
    for node, phases in layout.sources.items():
        silent, ends = np.count_nonzero(phases.silent), np.count_nonzero(phases.renewals)
        batches += silent + ends * _outcomes(layout, node)
        degree += (silent + ends * _fan(layout, node)) / phases.count
    for stop in stops:
        phases = stop.phases
        silent, ends = np.count_nonzero(phases.silent), np.count_nonzero(phases.exits) * _starts(phases)
        batches += silent + ends * _outcomes(layout, stop.node) * (1 + len(stop.senders))
        jobs = stop.room if layout.population is None else layout.population / len(stops)
        degree += (silent + ends * _fan(layout, stop.node)) * min(1, min(stop.seats, jobs) / phases.count)
    transitions = states * degree
    building = 0.005 + 1e-4 * batches + 4e-7 * transitions + 1e-8 * states * layout.columns
    # The band is a little wider than one level of the longest queue, and long queues mix slowly.
    levels = max(stop.room for stop in stops) + 1
    elimination = 2.5 * states * (states / levels) ** 2
    iterating = 0.1 + transitions * (2e-6 + 1.5e-6 * math.log2(max(1, levels / 10)))
    streams = min(stream_work(2 * len(stops), transitions, elimination), MOST_STREAM_WORK)
    return Effort(
        transitions, building + min(elimination * _STEP_SECONDS, iterating) + streams * _STEP_SECONDS
    )


def _starts(phases: Phases) -> int:
    return int(np.count_nonzero(phases.start))


def _fan(layout: Layout, node: int) -> int:
    return len(layout.topology.hops(node, layout.job_class)) + (
        layout.topology.leaving(node, layout.job_class) > 0
    )


def _outcomes(layout: Layout, node: int) -> int:
    """The ways in which a job that leaves the node can end up."""
    targets = [t for hop in layout.topology.hops(node, layout.job_class) for t in layout.overflow(hop.target)]
    return 1 + sum(1 + _starts(layout.stops[t].phases) if t in layout.stops else 1 for t in targets)


def stream_work(streams: int, transitions: float, elimination: float) -> float:
    """The cost of the streams' SCVs in steps of elimination: each takes one, and a matrix of its own."""
    return streams * (3e6 + 600 * transitions + elimination)
