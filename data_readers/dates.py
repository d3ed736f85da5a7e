"""A column of dates as seconds, with the order of day and month and the time zones settled."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from queuecraft.data_readers.times import Integers, Shape, Unreadable, month_named, shapes
from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]

_HOURS_AHEAD = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8,
    "pdt": -7,
}  # fmt: skip
QUARTER_HOUR = 900


class Dates(NamedTuple):
    """In seconds: from the earliest, and since 1970 both as written and less the offsets of their zones."""

    elapsed: Array
    written: Array
    utc: Array


def read_dates(texts: Sequence[str], order: DateOrder | None, zone: str | None, notes: list[str]) -> Dates:
    """`zone` is that of the times which name none."""
    groups = list(shapes(texts, "date"))
    whole, fractions = 86400 * _settled_days(groups, order, notes), np.zeros(len(texts))
    is_local, offsets = np.zeros(len(texts), dtype=bool), np.zeros_like(whole)
    # A zone that every row shares drops out of the differences, whatever it is.
    several = len({(shape.word("zone"), bool(shape.word("sign"))) for shape in groups}) > 1
    for shape in groups:
        whole[shape.rows] += shape.whole_seconds(is_time_of_day=True)
        offsets[shape.rows] = _offsets(shape, several)
        fractions[shape.rows] = shape.fraction()
        is_local[shape.rows] = not (shape.word("zone") or shape.word("sign"))
    if zone and is_local.any():
        offsets[is_local] = _local_offsets(whole[is_local], np.flatnonzero(is_local), zone)
    elif is_local.any() and not is_local.all():
        raise Unreadable(int(is_local.argmax()), "has no time zone, but other rows do. Give its time zone")
    utc = whole - offsets
    return Dates((utc - utc.min()) + fractions, whole + fractions, utc + fractions)


def zone_named(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise InputError(f'"{name}" is not a time zone such as Europe/Berlin or UTC.') from error


def _settled_days(groups: list[Shape], order: DateOrder | None, notes: list[str]) -> Integers:
    doubtful = [shape for shape in groups if shape.word("first")]
    if order or not doubtful:
        return _days(groups, order or "dmy")
    orders: list[DateOrder] = ["dmy", "mdy"]
    # In 26/01/30 and 26/01/31, what stays the same may well be the year.
    if all(len(shape.word("year")) == 2 for shape in doubtful):
        firsts, lasts = (np.concatenate([s.number(part) for s in doubtful]) for part in ("first", "year"))
        if np.ptp(firsts) <= 1 < len(np.unique(lasts)):
            orders.append("ymd")
    readings, faults = {}, []
    for candidate in orders:
        try:
            readings[candidate] = _days(groups, candidate)
        except Unreadable as fault:
            faults.append(fault)
    if not readings:
        raise max(faults, key=lambda fault: fault.index)
    first, *others = readings.values()
    if all(np.ptp(first - other) == 0 for other in others):
        return first
    if list(readings) == ["dmy", "mdy"] and all(shape.word("gap") == "." for shape in doubtful):
        notes.append("Dates with points were read as day.month.year. If they are not, give the date order.")
        return first
    fault_text = "can be read in more than one way, and no other row settles it. Give the date order: "
    raise Unreadable(int(doubtful[0].rows[0]), fault_text + " or ".join(readings))


def _days(groups: list[Shape], order: DateOrder) -> Integers:
    """Since 1970."""
    days = np.zeros(sum(len(shape.rows) for shape in groups), dtype=np.int64)
    for shape in groups:
        year, month, day = map(shape.number, ("year", "month", "day"))
        if shape.word("first"):
            parts = dict(zip(order, (shape.number("first"), shape.number("middle"), year), strict=True))
            year, month, day = (parts[letter] for letter in "ymd")
        elif shape.word("name"):
            month = np.full_like(day, month_named(shape.word("name")))
        year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        start, end = (edge.astype("datetime64[D]").astype(np.int64) for edge in (months, months + 1))
        reading = f" in the order {order}" if shape.word("first") else ""
        shape.refuse((month < 1) | (month > 12) | (day < 1) | (day > end - start), f"is not a date{reading}")
        days[shape.rows] = start + day - 1
    return days


def _offsets(shape: Shape, must_be_known: bool) -> Integers | int:
    if sign := shape.word("sign"):
        return (3600 * shape.number("zh") + 60 * shape.number("zm")) * (-1 if sign == "-" else 1)
    name = shape.word("zone")
    if name and must_be_known and name not in _HOURS_AHEAD:
        raise Unreadable(int(shape.rows[0]), "has an unknown time zone. Write it as an offset like +01:00")
    return 3600 * _HOURS_AHEAD.get(name, 0)


def _local_offsets(seconds: Integers, rows: Integers, name: str) -> Integers:
    """In the hour that clocks repeat, the row where the time steps back starts the second pass."""
    zone = zone_named(name)

    def offset(quarter: int, fold: int) -> int:
        moment = datetime(1970, 1, 1) + timedelta(seconds=quarter * QUARTER_HOUR)
        return round((zone.utcoffset(moment.replace(fold=fold)) or timedelta()).total_seconds())

    quarters, which = np.unique(seconds // QUARTER_HOUR, return_inverse=True)
    before, after = (np.array([offset(q, fold) for q in quarters.tolist()])[which] for fold in (0, 1))
    if (skipped := before < after).any():
        raise Unreadable(int(rows[skipped.argmax()]), f"does not exist in {name}: the clocks skipped it")
    repeated = np.flatnonzero(before > after)
    for day in np.unique(seconds[repeated] // 86400):
        hour = repeated[seconds[repeated] // 86400 == day]
        steps_back = np.flatnonzero(np.diff(seconds[hour]) < 0)
        if len(steps_back) != 1:
            raise Unreadable(int(rows[hour[0]]), f"came twice in {name}. Add its offset, like +01:00")
        second_pass = hour[steps_back[0] + 1 :]
        before[second_pass] = after[second_pass]
    return before
