"""The sums from which the control variates are made; `simulator.probing` explains them.

A probe belongs to a law or to a hop. Probe 0 stands for none.
"""

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.compiled import entry, inlined
from queuecraft.simulator.kernel.layout import Record, Records, State

MOST_WATCHED = 12
USES, PLAIN, SQUARED, WEIGHTED = range(4)
"""Where each of a probe's sums stands. From WEIGHTED on there is one for each watched station or region."""

PROBE = np.dtype(
    [
        # Of a law: one over its mean, and its SCV.
        ("rate", "f8"),
        ("scv", "f8"),
        # Of a hop: its probability. The first of a choice has the number of its `hops`, whose probes follow.
        ("chance", "f8"),
        ("hops", "u4"),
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
        node = state.nodes[watched[slot]]
        is_region = state.extras is not None and watched[slot] >= state.clock[0].stations
        sums[WEIGHTED + slot] += amount * (node.jobs + node.outside * is_region)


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


@entry
def move_innovations(probes: Records, innovations: NDArray[np.float32]) -> None:
    """Empty the sums into [probe, sum]. A hop's lose their expectation, and its USES become its choice's."""
    for index in range(len(probes)):
        end = index + np.int64(probes[index].hops)
        for slot in range(innovations.shape[1]):
            total = 0.0
            for hop in range(index, end):
                total += probes[hop].sums[slot]
            for hop in range(index, end):
                sums = probes[hop].sums
                sums[slot] = total if slot == USES else sums[slot] - probes[hop].chance * total
            innovations[index, slot] = probes[index].sums[slot]
            probes[index].sums[slot] = 0.0
