"""Timestamps as the clock on the wall showed them, which is the clock that a daily cycle keeps to."""

from datetime import datetime
from typing import NamedTuple

import numpy as np

from queuecraft.data_readers.dates import QUARTER_HOUR, zone_named
from queuecraft.data_readers.nights import DAY
from queuecraft.network.distributions import Array

_FIRST_MONDAY = 4 * DAY
_CALENDAR = (-6e10, 2.5e11)  # The years 69 to 9892, which datetime can hold.


class WallClock(NamedTuple):
    """`seconds` are sorted and count from a midnight: with `has_weekdays`, from the start of a Monday.

    `remark` says what had to be assumed about the time of day.
    """

    seconds: Array
    has_weekdays: bool = False
    remark: str = ""


def dated(seconds: Array, remark: str = "") -> WallClock:
    """Of local times in seconds since 1970."""
    return WallClock(np.sort(seconds) - _FIRST_MONDAY, True, remark)


def in_zone(utc: Array, name: str | None) -> WallClock:
    """Of seconds since 1970 in UTC."""
    if not name or not _CALENDAR[0] < utc.min() <= utc.max() < _CALENDAR[1]:
        return dated(utc, "The profile's clock times are in UTC. For local ones, give the time zone.")
    zone = zone_named(name)
    quarters, which = np.unique(utc // QUARTER_HOUR, return_inverse=True)
    offsets = [datetime.fromtimestamp(q * QUARTER_HOUR, zone).utcoffset() for q in quarters.tolist()]
    return dated(utc + np.array([offset.total_seconds() if offset else 0 for offset in offsets])[which])
