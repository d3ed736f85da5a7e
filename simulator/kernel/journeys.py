"""A job's time from end to end: from its source to its way out, or round one cycle."""

import math

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.cohorts import cohort_journey, step_of
from queuecraft.simulator.kernel.layout import Record, State
from queuecraft.simulator.kernel.tallies import note_time


@inlined
def begin_journey(job: Record, place: Record, now: float) -> None:
    job.journey, job.entered = place.journey, now


@inlined
def end_journey(state: State, job: Record, now: float, is_finished: np.bool_) -> None:
    """A job that is not finished, because it is lost or abandons, has no time and misses its goal."""
    if job.journey:
        journey, time = state.journeys[job.journey], now - job.entered
        tally = state.tallies[journey.tally]
        tally.response += time
        if journey.goal < math.inf:
            tally.journeys += 1
            tally.timely_journeys += is_finished & (time <= journey.goal)
        step = step_of(state.steps, state.clock[0], job.entered)
        cohort_journey(state.steps, step, journey, time, is_finished)
        if is_finished:
            note_time(state, journey.times, time, step)
