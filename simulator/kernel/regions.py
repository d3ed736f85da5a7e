"""Jobs leave regions as they set out on a hop, and enter others at its end, or wait outside for room.

No job that waits would fit: whenever a count falls, those that now do are let in.
"""

import numpy as np

from queuecraft.network.compiled import called, inlined
from queuecraft.simulator.kernel.codes import ADMITTED, EXPECTED, NEWBORN, NONE, OUTSIDE
from queuecraft.simulator.kernel.cohorts import cohort_start, cohort_visit, step_of
from queuecraft.simulator.kernel.heaps import append
from queuecraft.simulator.kernel.jobs import set_moving
from queuecraft.simulator.kernel.layout import Extras, Record, Records, State
from queuecraft.simulator.kernel.tallies import BEGINS, COMES, GOES, Change, catch_up, count_jobs


@inlined
def _crossing(
    tickets: Records, extras: Extras, index: np.uint32, hop: np.uint32, is_newborn: bool | np.bool_
) -> Record:
    if not len(extras.crossing_of):
        return extras.crossings[0]
    cover = tickets[tickets[index].parent].cover
    return extras.crossings[extras.crossing_of[cover, hop, np.uint32(is_newborn)]]


@inlined
def _is_full(nodes: Records, place: Record) -> bool:
    region = nodes[place.node]
    return region.jobs >= region.capacity or place.jobs >= place.limit


@called
def _fits(nodes: Records, places: Records, crossed: Records, crossing: Record) -> bool:
    for entry in range(crossing.entered, crossing.end):  # noqa: SIM110
        if _is_full(nodes, places[crossed[entry]]):
            return False
    return True


@called
def _count(state: State, place: Record, change: Change) -> None:
    """`change` is in the jobs inside and in those that wait outside."""
    now = state.clock[0].now
    catch_up(state, place.node, now)
    count_jobs(state, state.nodes[place.node], place, now, change)


@called
def _enter(state: State, extras: Extras, crossing: Record, job: Record) -> None:
    clock, is_waiting = state.clock[0], job.status == OUTSIDE
    step = step_of(state.steps, clock, job.arrived if is_waiting else clock.now)
    for entry in range(crossing.entered, crossing.end):
        place = state.places[extras.crossed[entry]]
        waited_here = np.bool_(is_waiting and job.place == extras.crossed[entry])
        _count(state, place, Change(1, -1 if waited_here else 0))
        for row in (place.node, place.tally):
            state.tallies[row].arrivals += 1
            state.tallies[row].delayed_starts += waited_here
            if place.tally == place.node:
                break
        wait = clock.now - job.arrived if waited_here else 0.0
        cohort_start(state.steps, step, place, waited_here, np.bool_(False))
        cohort_visit(state.steps, step, place, wait, wait)


@called
def _let_in(state: State, extras: Extras, first: np.uint32, end: np.uint32) -> None:
    """Give the room in a run of the `crossed` regions to the jobs that fit, the longest waiting first."""
    jobs = state.jobs
    while True:
        chosen, earliest = NONE, 2**62
        for entry in range(first, end):
            region = state.nodes[state.places[extras.crossed[entry]].node]
            for gate in range(region.first_gate, region.end_gate):
                crossing = extras.crossings[extras.gates[gate]]
                is_earlier = crossing.first_waiting and jobs[crossing.first_waiting].serial < earliest
                if is_earlier and _fits(state.nodes, state.places, extras.crossed, crossing):
                    chosen, earliest = extras.gates[gate], jobs[crossing.first_waiting].serial
        if not chosen:
            return
        crossing = extras.crossings[chosen]
        index = crossing.first_waiting
        crossing.first_waiting = jobs[index].next
        _enter(state, extras, crossing, jobs[index])
        set_moving(state.clock[0], jobs, index, jobs[index].hop, ADMITTED)


@inlined
def _leave(state: State, place: Record) -> None:
    _count(state, place, GOES)
    state.tallies[place.node].departures += 1
    state.tallies[place.tally].departures += place.tally != place.node


@called
def _move_counts(state: State, extras: Extras, crossing: Record) -> None:
    """All of a crossing but the entering."""
    for entry in range(crossing.left, crossing.entered):
        place = state.places[extras.crossed[entry]]
        if entry < crossing.before:
            _leave(state, place)
        else:
            _count(state, place, GOES if entry < crossing.after else COMES)
    _let_in(state, extras, crossing.left, crossing.after)


@inlined
def leave_regions(
    state: State, tickets: Records, extras: Extras | None, index: np.uint32, hop: np.uint32
) -> None:
    """A job gives up its places in the regions that do not hold the end of a hop."""
    if extras is not None:
        crossing = _crossing(tickets, extras, index, hop, np.bool_(False))
        if crossing.left < crossing.entered:
            _move_counts(state, extras, crossing)


@inlined
def would_fit(
    state: State, tickets: Records, extras: Extras | None, index: np.uint32, is_newborn: bool
) -> bool:
    """Whether the regions on a job's hop have room for it, or for a newborn offspring of it."""
    if extras is None:
        return True
    crossing = _crossing(tickets, extras, index, state.jobs[index].hop, is_newborn)
    return _fits(state.nodes, state.places, extras.crossed, crossing)


@inlined
def set_out(
    state: State, tickets: Records, extras: Extras | None, index: np.uint32, is_newborn: bool
) -> None:
    """A served job has been set moving. One that is expected enters its regions at once."""
    if extras is None:
        return
    job = state.jobs[index]
    crossing = _crossing(tickets, extras, index, job.hop, is_newborn)
    if job.status == EXPECTED and crossing.entered < crossing.end:
        _enter(state, extras, crossing, job)
    if job.status != NEWBORN and crossing.left < crossing.entered:
        _move_counts(state, extras, crossing)


@called
def _turn_away(state: State, extras: Extras, crossing: Record, index: np.uint32) -> None:
    """The first moving job does not fit. It is dropped if any full region says so, and else waits."""
    clock, job, first_full, drops = state.clock[0], state.jobs[index], NONE, False
    for entry in range(crossing.entered, crossing.end):
        place = state.places[extras.crossed[entry]]
        if _is_full(state.nodes, place) and (not first_full or (place.drops and not drops)):
            first_full, drops = extras.crossed[entry], place.drops
    place, hop = state.places[first_full], state.hops[job.hop]
    if drops:
        state.tallies[place.node].losses += 1
        state.tallies[place.tally].losses += place.tally != place.node
        state.nodes[hop.node].coming -= hop.compared
        job.hop, job.status = place.last_hop, ADMITTED
        for entry in range(crossing.after, crossing.entered):
            _leave(state, state.places[extras.crossed[entry]])
        _let_in(state, extras, crossing.after, crossing.entered)
        return
    clock.first_moving = job.next
    clock.serial += 1
    job.status, job.place, job.arrived, job.serial = OUTSIDE, first_full, clock.now, clock.serial
    crossing.first_waiting, crossing.last_waiting = append(
        state.jobs, crossing.first_waiting, crossing.last_waiting, index
    )
    _count(state, place, BEGINS)
    state.tallies[place.node].lined_up += 1


@inlined
def enter_regions(state: State, tickets: Records | None, extras: Extras | None, index: np.uint32) -> bool:
    """Whether the first moving job gets to the end of its hop. If not, it waits or has another hop."""
    if tickets is None or extras is None:
        return True
    job = state.jobs[index]
    if job.status >= ADMITTED:
        return True
    crossing = _crossing(tickets, extras, index, job.hop, job.status == NEWBORN)
    if job.status == NEWBORN and crossing.left < crossing.entered:
        _move_counts(state, extras, crossing)
    if crossing.entered < crossing.end:
        if not _fits(state.nodes, state.places, extras.crossed, crossing):
            _turn_away(state, extras, crossing, index)
            return False
        _enter(state, extras, crossing, job)
    job.status = ADMITTED
    return True


@inlined
def cover_tasks(tickets: Records, extras: Extras | None, index: np.uint32, fork: np.uint32) -> None:
    """A job that is forked within a region counts there in place of its tasks."""
    if extras is not None and len(extras.crossing_of):
        tickets[index].cover = extras.inner_cover[tickets[tickets[index].parent].cover, fork]


@inlined
def empty_regions(extras: Extras | None) -> None:
    if extras is not None:
        for crossing in extras.crossings:
            crossing.first_waiting = NONE
