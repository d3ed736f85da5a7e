"""A column of times, and the column of dates that belongs to one that holds times of day."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise
from typing import NamedTuple

from queuecraft.data_readers.delimited import Record
from queuecraft.data_readers.times import Form, form_of

_MIDNIGHT = re.compile(r"[T ](0?0:00(:00(\.0+)?)?Z?|12:00(:00)? ?AM)$")
_DIGITS_ONLY = re.compile(r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])")
_SERIAL_DAY, _DATE_HEADING = re.compile(r"[345][0-9]{4}"), re.compile(r"dat[eu]|day|\btag", re.IGNORECASE)
_DURATION = re.compile(r"duration|dauer|latency|inter.?arrival|(service|response).?time|delta|diff|gap")
_TIMESTAMP = re.compile(r"time.?stamp|zeitstempel|epoch")
_MOMENT = re.compile(r"arriv|ankunft|uhrzeit|start|begin|depart|\bend")


class DataColumn(NamedTuple):
    """`place` counts from 0.

    Read as timestamps, times like 9:15:38 take their dates from the column `date_place`. Their `form` is
    "date" if that is the likely reading, and "clock" if they rather look like durations.
    """

    place: int
    heading: str
    form: Form
    is_numbering: bool = False
    date_place: int | None = None

    @property
    def label(self) -> str:
        return f'column "{self.heading}"' if self.heading else f"column {self.place + 1}"

    @property
    def says_durations(self) -> bool:
        return bool(_DURATION.search(self.heading.lower()))

    @property
    def says_timestamps(self) -> bool:
        return bool(_TIMESTAMP.search(self.heading.lower()))


def plain_date(text: str) -> str:
    """Without the midnight that some programs append, and with 20260302 or 46083 spelled out."""
    if _SERIAL_DAY.fullmatch(text):
        return str(date(1899, 12, 30) + timedelta(int(text)))
    parts = _DIGITS_ONLY.fullmatch(text)
    return "-".join(parts.groups()) if parts else _MIDNIGHT.sub("", text)


def with_dates(columns: list[DataColumn], rows: Sequence[Record]) -> list[DataColumn]:
    """Gives each column of clock times its dates, wherever they stand. A date that is used is no column."""
    days = [column for column in columns if _holds_days(column, rows)]
    clocks = [column for column in columns if column.form == "clock"]
    if not days:
        return columns
    dated = {}
    for rank, clock in enumerate(clocks):
        partner = days[rank] if len(days) == len(clocks) else None
        day = _likeliest(clock, days, partner, rows)
        is_moment = clock.says_timestamps or _MOMENT.search(clock.heading.lower())
        is_timestamp = not clock.says_durations and (is_moment or _is_in_order(clock, day, rows))
        dated[clock.place] = clock._replace(form="date" if is_timestamp else "clock", date_place=day.place)
    used = {column.date_place for column in dated.values() if column.form == "date"}
    return [dated.get(column.place, column) for column in columns if column.place not in used]


def _holds_days(column: DataColumn, rows: Sequence[Record]) -> bool:
    if column.form != "date" and not _DATE_HEADING.search(column.heading):
        return False
    texts = [plain_date(text) for row in rows if form_of(text := row.cell(column.place))]
    is_day = [form_of(text) == "date" and ":" not in text for text in texts]
    return 2 * sum(is_day) > len(is_day) and not any(":" in text for text in texts)


def _likeliest(
    clock: DataColumn, days: list[DataColumn], partner: DataColumn | None, rows: Sequence[Record]
) -> DataColumn:
    """ "End time" goes with "End date", and a log's own date changes less often than a date of birth."""

    def merit(day: DataColumn) -> tuple[int, bool, bool, int]:
        shared = set.intersection(*(set(re.findall(r"[^\W_]+", c.heading.lower())) for c in (clock, day)))
        changes = sum(a.cell(day.place) != b.cell(day.place) for a, b in pairwise(rows))
        distance = 2 * abs(day.place - clock.place) + (day.place > clock.place)
        return len(shared), 2 * changes < len(rows), day is partner, -distance

    return max(days, key=merit)


def _is_in_order(clock: DataColumn, day: DataColumn, rows: Sequence[Record]) -> bool:
    """Within a day, times of day mostly run one way. Durations beside a date do not."""
    steps = list(pairwise(row for row in rows if form_of(row.cell(clock.place))))
    within = [(a, b) for a, b in steps if b.cell(day.place) in ("", a.cell(day.place))]
    times = ([row.cell(clock.place).partition(".")[0].zfill(8) for row in step] for step in within or steps)
    rises = [earlier <= later for earlier, later in times]
    return not 0.25 * len(rises) < sum(rises) < 0.75 * len(rises)
