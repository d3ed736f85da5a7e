"""Sets the clock back, so that times keep their precision however long the run."""

import numpy as np

from queuecraft.network.compiled import entry, inlined
from queuecraft.simulator.kernel.calendar import schedule
from queuecraft.simulator.kernel.codes import FCFS, SERVING, WAITING
from queuecraft.simulator.kernel.layout import State
from queuecraft.simulator.kernel.servers import shift_servers
from queuecraft.simulator.kernel.tallies import catch_up_all


@entry
def rebase(state: State) -> None:
    """Bring every sum up to now, and move all times back, so that they keep their precision."""
    clock, nodes, tallies = state.clock[0], state.nodes, state.tallies
    catch_up_all(state)
    shift = np.floor(clock.now) - clock.origin if clock.origin else clock.now
    now = clock.now - shift
    for index in range(1, clock.used + 1):
        job = state.jobs[index]
        job.arrived -= shift
        job.entered -= shift
        if job.status == SERVING:
            node = nodes[state.places[job.place].lane]
            job.finish -= node.work - now if node.paced else shift
            if node.discipline != FCFS:
                job.unheld -= node.held - now
        elif job.status == WAITING and nodes[state.places[job.place].node].timer:
            job.deadline -= shift
    for tally in tallies:
        tally.changed_at = tally.held_at = now
        tally.last_arrival -= shift
        tally.last_departure -= shift
        tally.last_loss -= shift
    for index in range(len(nodes)):
        nodes[index].work = nodes[index].held = now
        time = np.int64(state.due[len(state.due) // 2 + index]).view(np.float64)
        schedule(state.due, state.winner, np.uint32(index), time - shift)
    shift_servers(state.extras, shift)
    clock.step_began -= shift
    clock.step_ends -= shift
    clock.now, clock.rebased_at = now, clock.events


@inlined
def needs_rebasing(state: State) -> bool:
    """Past the horizon if that is cheap for the events since the last time, and far past it at any cost."""
    clock = state.clock[0]
    if clock.now <= clock.horizon:
        return False
    size = clock.used + len(state.tallies)
    return 16 * (clock.events - clock.rebased_at) >= size or clock.now > 2.0**14 * clock.horizon
