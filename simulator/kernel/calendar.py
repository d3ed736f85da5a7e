"""The time of each node's next event, in a tournament tree."""

import numpy as np

from queuecraft.network.compiled import inlined
from queuecraft.simulator.kernel.layout import Records


@inlined
def schedule(due: Records, winner: Records, index: np.uint32, time: float) -> None:
    """Set a node's next event. In a tie the lower index wins."""
    one = np.uint64(1)
    slot = np.uint64(len(due) // 2 + index)
    best, who = np.float64(time).view(np.int64), np.int64(index)
    due[slot] = best
    while slot > one:
        rival = due[slot ^ one]
        # All ones if the rival wins. A branch here would be mispredicted half of the time.
        beaten = (rival - best - np.int64(slot & one)) >> 63
        best ^= (best ^ rival) & beaten
        who ^= (who ^ np.int64(winner[slot ^ one])) & beaten
        slot >>= one
        due[slot], winner[slot] = best, who
