"""The loop that takes the events in order."""

import math

import numpy as np

from queuecraft.network.compiled import entry
from queuecraft.simulator.kernel.arrivals import arrive, emit
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import (
    DONE,
    HALTED,
    OUT_OF_JOBS,
    SOURCE_EMITS,
    STUCK,
)
from queuecraft.simulator.kernel.departures import complete, complete_leanly
from queuecraft.simulator.kernel.draws import next_time
from queuecraft.simulator.kernel.layout import Records, State
from queuecraft.simulator.kernel.rebasing import needs_rebasing, rebase
from queuecraft.simulator.kernel.servers import ready_servers


@entry
def start(state: State) -> None:
    """Draw each place's first time, and schedule each source's first arrival and each server's failure."""
    for place in state.places:
        node = state.nodes[place.node]
        # Times are drawn one ahead, so the first that a place gives is no draw.
        emits, first = node.event == SOURCE_EMITS, 0.0
        for _ in range(1 + emits):
            first = next_time(state, node, place)
        if emits:
            schedule(state.due, state.winner, place.node, first)
    ready_servers(state, state.extras)


@entry
def advance(state: State, tickets: Records | None, until: int) -> int:
    """Run until `until` events are done in all, and say why the call ended. Any thread may set `halt`.

    `tickets` are the state's. numba drops the branches that an argument of None rules out before it compiles.
    """
    clock = state.clock[0]
    while not clock.halt:
        time, index = np.int64(state.due[1]).view(np.float64), state.winner[1]
        if clock.first_moving and (time > clock.now or state.nodes[index].event == SOURCE_EMITS):
            if not arrive(state, tickets, clock.now):
                return OUT_OF_JOBS
            continue
        if clock.events >= until:
            return DONE
        if time == math.inf:
            return STUCK
        if clock.live + clock.brood >= len(state.jobs):
            return OUT_OF_JOBS
        clock.now = time
        if needs_rebasing(state):
            rebase(state)
        clock.events += 1
        if state.nodes[index].event == SOURCE_EMITS:
            emit(state, index, clock.now)
        elif tickets is None:
            complete_leanly(state, index, clock.now)
        else:
            complete(state, tickets, index, clock.now)
    return HALTED
