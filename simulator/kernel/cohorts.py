"""The sums by step that a timeline adds. A step's cohort is the visits, or the journeys, that began in it.

Without a timeline `steps` is None, and each of these compiles to nothing.
"""

import math

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.layout import Record, Steps


@inlined
def step_of(steps: Steps | None, clock: Record, time: float) -> int:
    """The step of a time that has passed. A step has its beginning, and not its end."""
    if steps is None:
        return np.int64(0)  # type: ignore[return-value]
    before = clock.step_began - clock.rounding - time
    if before <= 0:
        return clock.step
    return (clock.step - math.ceil(before / clock.step_length)) % clock.steps


@inlined
def count_in_step(steps: Steps | None, step: int, cell: np.uint32) -> None:
    if steps is not None:
        steps.counts[np.uint32(step), steps.coarse_cells[cell]] += 1


@inlined
def _add_start(sums: Record, is_delayed: np.bool_, is_late: np.bool_) -> None:
    sums.starts += 1
    sums.delayed_starts += is_delayed
    sums.late_starts += is_late


@inlined
def cohort_start(
    steps: Steps | None, step: int, place: Record, is_delayed: np.bool_, is_late: np.bool_
) -> None:
    if steps is not None:
        _add_start(steps.sums[np.uint32(step), place.node], is_delayed, is_late)
        if place.tally != place.node:
            _add_start(steps.sums[np.uint32(step), place.tally], is_delayed, is_late)


@inlined
def _add_visit(sums: Record, wait: float, response: float) -> None:
    sums.ended += 1
    sums.wait += wait
    sums.wait2 += wait * wait
    sums.response += response


@inlined
def cohort_visit(steps: Steps | None, step: int, place: Record, wait: float, response: float) -> None:
    """A visit ends, by departure or abandonment."""
    if steps is not None:
        _add_visit(steps.sums[np.uint32(step), place.node], wait, response)
        if place.tally != place.node:
            _add_visit(steps.sums[np.uint32(step), place.tally], wait, response)


@inlined
def cohort_abandonment(steps: Steps | None, step: int, place: Record) -> None:
    if steps is not None:
        steps.sums[step, place.node].abandoned += 1
        steps.sums[step, place.tally].abandoned += place.tally != place.node


@inlined
def cohort_journey(
    steps: Steps | None, step: int, journey: Record, time: float, is_finished: np.bool_
) -> None:
    if steps is not None:
        sums = steps.sums[np.uint32(step), journey.tally]
        sums.ended += 1
        sums.response += time
        sums.timely_journeys += is_finished & (time <= journey.goal)


@inlined
def count_blocked(steps: Steps | None, clock: Record, place: Record, change: float) -> None:
    """A blocked job is charged for the rest of the step, and refunded when it moves on."""
    if steps is not None:
        area = change * (clock.step_began + clock.step_length - clock.now)
        steps.marks[place.node].blocked += change
        steps.sums[clock.step, place.node].blocked_area += area
        if place.tally != place.node:
            steps.marks[place.tally].blocked += change
            steps.sums[clock.step, place.tally].blocked_area += area
