"""The gaps in a log that span the hours when the system is closed."""

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array

DAY = 86400
SHORTEST_NIGHT = 3 * 3600
_CHANCE = 0.001


def nights_among(gaps: Array) -> NDArray[np.bool_]:
    """Which gaps, in seconds, span three or more hours of the day in which no day of the log has a timestamp.

    Of n times spread at random over the day, some two neighbours lie a share w of it apart with a chance
    of at most n (1 - w)^(n - 1). A stretch that chance may have left empty is no night.
    """
    is_night = np.zeros(len(gaps), dtype=bool)
    if not len(gaps) or gaps.max() < SHORTEST_NIGHT:
        return is_night
    times = np.append(0.0, np.cumsum(gaps))
    clock = np.sort(times % DAY)
    widths = np.diff(clock, append=clock[0] + DAY)
    # With one timestamp a day, as of a nightly job, the nights are the very gaps that were measured.
    for k in np.flatnonzero(widths >= SHORTEST_NIGHT):
        if len(times) * (1 - widths[k] / DAY) ** len(gaps) < _CHANCE:
            is_night |= np.diff((times - clock[k] - widths[k] / 2) // DAY) > 0
    return is_night & (2 * is_night.sum() <= len(gaps))
