"""The sums from which the control variates are made; `simulator.probing` explains them.

A probe belongs to a law or to a hop. Probe 0 stands for none.
"""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.layout import Record, State

MOST_WATCHED = 12
USES, PLAIN, SQUARED, WEIGHTED = range(4)
"""Where each of a probe's sums stands. From WEIGHTED on there is one for each watched station."""

PROBE = np.dtype(
    [
        # Of a law: one over its mean, and its SCV.
        ("rate", "f8"),
        ("scv", "f8"),
        # Of a hop: its probability, and the number of its choice, from 1.
        ("chance", "f8"),
        ("choice", "u4"),
        ("watching", "u4"),
        ("watched", "u4", MOST_WATCHED),
        ("sums", "f8", WEIGHTED + MOST_WATCHED),
    ],
    align=True,
)


@inlined
def _add(state: State, probe: Record, amount: float) -> None:
    sums, watched = probe.sums, probe.watched
    sums[USES] += 1
    sums[PLAIN] += amount
    # Leaving by a test keeps the compiler from making a vector loop, which is slower for so few.
    for slot in range(MOST_WATCHED):
        if slot == probe.watching:
            break
        sums[WEIGHTED + slot] += amount * state.nodes[watched[slot]].jobs


@inlined
def note_time_used(state: State, place: Record, time: float) -> None:
    """Nothing may have looked at the time before, or its innovation would not have a mean of zero."""
    if state.steps is None and place.probe:
        probe = state.probes[place.probe]
        innovation = time * probe.rate - 1
        probe.sums[SQUARED] += innovation * innovation - probe.scv
        _add(state, probe, innovation)


@inlined
def note_hop_drawn(state: State, hop: np.uint32) -> None:
    """The hop was drawn by the fixed odds of its place, whether or not the job can then take it."""
    if state.steps is None and state.hops[hop].probe:
        _add(state, state.probes[state.hops[hop].probe], 1.0)
