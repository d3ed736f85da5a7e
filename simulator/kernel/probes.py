"""The sums from which the control variates are made.

A probe belongs to a law or to a hop. Probe 0 stands for none.
"""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.layout import Record, State

PROBE = np.dtype([("rate", "f8"), ("total", "f8")], align=True)


@inlined
def note_time_used(state: State, place: Record, time: float) -> None:
    """Nothing may have looked at the time before, or its innovation would not have a mean of zero."""
    if state.steps is None and place.probe:
        probe = state.probes[place.probe]
        probe.total += time * probe.rate - 1


@inlined
def note_hop_drawn(state: State, hop: np.uint32) -> None:
    """The hop was drawn by the fixed odds of its place, whether or not the job can then take it."""
    if state.steps is None and state.hops[hop].probe:
        state.probes[state.hops[hop].probe].total += 1
