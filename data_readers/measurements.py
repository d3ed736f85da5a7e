"""A column of durations or timestamps, as the durations that a distribution is fitted to."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from queuecraft.data_readers.columns import DataColumn
from queuecraft.data_readers.data_table import DataTable
from queuecraft.data_readers.dates import DateOrder, read_dates
from queuecraft.data_readers.nights import DAY, nights_among
from queuecraft.data_readers.times import QUANTITY, SECONDS, Unreadable, shapes, unit_named
from queuecraft.data_readers.wall_clock import WallClock, dated, in_zone
from queuecraft.data_readers.xlsx import NumberCell
from queuecraft.network.distributions import Array
from queuecraft.network.errors import CellError, FileError, InputError
from queuecraft.network.numbers import DecimalMark, decimal_mark_of, first_in_doubt, parse_numbers

Kind = Literal["durations", "timestamps"]

_UNIT_IN_HEADING = re.compile(
    r".*(?:[(\[](?:in )?(\w+)\.?[)\]]|[_ /](\w\w+|s))|(\w+(?:sec|second|minute|hour)s|ms)"
)
# Both ranges run from about 1995 to 2060.
_EPOCH_SECONDS, _SERIAL_DAYS = (8e8, 3e9), (35_000, 59_000)
_SERIAL_DAY_OF_1970 = 25_569


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """None leaves a choice to the data. `unit` is that of the file's numbers, and `time_unit` the model's."""

    kind: Kind | None = None
    unit: str | None = None
    time_unit: str | None = None
    decimal_mark: DecimalMark | None = None
    date_order: DateOrder | None = None
    time_zone: str | None = None
    skip_nights: bool = False

    def __post_init__(self) -> None:
        for name, value, known in (
            ("kind", self.kind, ("durations", "timestamps")),
            ("decimal mark", self.decimal_mark, (".", ",")),
            ("date order", self.date_order, ("dmy", "mdy", "ymd")),
            ("unit", self.unit and (unit_named(self.unit) or self.unit), tuple(SECONDS)),
        ):
            if value is not None and value not in known:
                raise InputError(f'The {name} must be one of {" ".join(known)}, not "{value}".')


class Measurements(NamedTuple):
    """`durations` are in the order measured; of timestamps, they are the gaps. `unit` may be empty.

    Timestamps in a known unit have a `clock`, unless their nights were left out. `nights_warning` is among
    the `warnings`.
    """

    durations: Array
    kind: Kind
    unit: str
    notes: list[str]
    warnings: tuple[str, ...] = ()
    clock: WallClock | None = None
    nights_warning: str | None = None


def read_measurements(table: DataTable, column: DataColumn, options: ReadingOptions) -> Measurements:
    notes = list(table.notes)
    kind = options.kind or _kind_of_column(column)
    if column.date_place is not None:
        if kind is None:
            notes.append(
                "The times are in no order, so they were read as durations. If they are timestamps, say so."
            )
        if kind == "timestamps":
            column = column._replace(form="date")
        else:
            column, kind = column._replace(form="clock", date_place=None), "durations"
    lines, texts = table.cells(column, notes)
    if not texts:
        raise FileError(f"{table.place}: {column.label} has no values.")
    unit = unit_named(options.unit) if options.unit else _unit_of_heading(column.heading)
    clock = None
    try:
        if column.form == "date":
            if kind == "durations":
                raise Unreadable(0, "is a date, not a duration. Read the column as timestamps")
            dates = read_dates(texts, options.date_order, options.time_zone, notes)
            values, unit = dates.elapsed, "s"
            clock = in_zone(dates.utc, options.time_zone) if options.time_zone else dated(dates.written)
        elif column.form == "clock":
            values, unit = _clock_seconds(texts, unit), "s"
            running = _past_midnight(values)
            kind = kind or _kind_of(running, notes)
            values = running if kind == "timestamps" else values
            clock = WallClock(np.sort(running))
        elif column.form == "quantity":
            values, unit = _quantities(texts, table.separator, options.decimal_mark, notes)
        else:
            values = _numbers(texts, table.separator, options.decimal_mark, notes)
        return measurements_of(values, kind, unit, options, notes, clock)
    except CellError as error:
        fault = f'"{texts[error.index][:60]}" {error}.' if isinstance(error, Unreadable) else error
        raise FileError(f"{table.place}, row {lines[error.index]}, {column.label}: {fault}") from error


def measurements_of(
    values: Array,
    kind: Kind | None,
    unit: str | None,
    options: ReadingOptions,
    notes: list[str],
    clock: WallClock | None = None,
) -> Measurements:
    """Raises Unreadable for a value that cannot be of this kind."""
    kind, time_unit = kind or _kind_of(values, notes), options.time_unit
    warnings: list[str] = []
    nights: list[str] = []
    if kind == "timestamps":
        unit = unit or _unit_of_timestamps(values, notes)
        warnings += _doubts_about_order(values, unit)
        clock = clock or _clock_of_numbers(values, unit or unit_named(time_unit or ""), options.time_zone)
        values = _without_nights(_gaps(values, notes), unit, options.skip_nights, notes, nights)
        if unit == "d" and not time_unit:
            time_unit = "s"
    elif options.skip_nights:
        notes.append("The values are durations, so there are no nights to leave out.")
    if (values < 0).any():
        raise Unreadable(int((values < 0).argmax()), "is below 0, so it is not a duration")
    wanted = unit_named(time_unit or "")
    if unit and wanted:
        values, unit = values * (SECONDS[unit] / SECONDS[wanted]), time_unit
    elif unit and time_unit:
        raise InputError(f'Times in {unit} cannot be converted to "{time_unit}". Use {", ".join(SECONDS)}.')
    elif time_unit:
        notes.append(f"The numbers name no unit, so they were taken to be in {time_unit}.")
    clock = clock if kind == "timestamps" and not options.skip_nights else None
    return Measurements(values, kind, unit or time_unit or "", notes, (*warnings, *nights), clock, *nights)


def _clock_of_numbers(times: Array, unit: str | None, zone: str | None) -> WallClock | None:
    if unit is None or np.abs(times).max() > 1e30:
        return None
    if unit == _epoch_unit(times):
        return in_zone(times * SECONDS[unit], zone)
    if unit == "d" and _SERIAL_DAYS[0] < times.min() <= times.max() < _SERIAL_DAYS[1]:
        return dated(((times - _SERIAL_DAY_OF_1970) * DAY).round(3))
    return WallClock(
        np.sort(times) * SECONDS[unit], remark="For the profile, time 0 was taken to be midnight."
    )


def _kind_of_column(column: DataColumn) -> Kind | None:
    if column.form == "date":
        return "timestamps"
    return "durations" if column.says_durations else "timestamps" if column.says_timestamps else None


def _without_nights(
    gaps: Array, unit: str | None, skip: bool, notes: list[str], warnings: list[str]
) -> Array:
    if unit is None:
        if skip:
            raise InputError("Nights can only be found in timestamps whose unit is known. Give the unit.")
        return gaps
    is_night = nights_among(gaps * SECONDS[unit])
    if not is_night.any():
        notes += ["No nights were found, so no gap was left out."] if skip else []
        return gaps
    count, hours = np.count_nonzero(is_night), gaps[is_night].mean() * SECONDS[unit] / 3600
    nights = f"1 night of {hours:.3g} h" if count == 1 else f"{count:,} nights of {hours:.3g} h on average"
    if skip:
        notes.append(f"Left out {nights}.")
        return gaps[~is_night]
    warnings.append(
        f"The gaps include {nights}, when nothing ever comes. Within the days the mean gap is "
        f"{gaps[~is_night].mean() * SECONDS[unit]:.4g} s. "
        "To fit the open hours alone, leave out the nights (--skip-nights)."
    )
    return gaps


def _unit_of_heading(heading: str) -> str | None:
    found = _UNIT_IN_HEADING.fullmatch(heading.lower())
    word = found[found.lastindex or 0] if found else heading
    # In "Arrival day" or "Wait US", the last word is no unit.
    return (
        None
        if word.lower() in ("day", "hour", "us", "std", "d", "h")
        and heading[-1] not in ")]"
        and "_" not in heading
        else unit_named(word)
    )


def _numbers(texts: Sequence[str], separator: str, mark: DecimalMark | None, notes: list[str]) -> Array:
    typed = [k for k, text in enumerate(texts) if type(text) is not NumberCell]
    if len(typed) < len(texts):
        values = np.array([text if type(text) is NumberCell else 0 for text in texts], dtype=float)
        try:
            values[typed] = _numbers([texts[k] for k in typed], ";", mark, notes)
        except CellError as error:
            error.index = typed[error.index]
            raise
        return values
    if re.search("[/%]", "".join(texts)):
        raise Unreadable(next(k for k, text in enumerate(texts) if re.search("[/%]", text)), "is not a time")
    mark = mark or decimal_mark_of(texts)
    if mark is None and (doubt := first_in_doubt(texts, ".,")):
        if separator == ";" or "," in texts[doubt[0]]:
            raise CellError(doubt[0], f"{doubt[1]}, and no other row settles it. Give the decimal mark.")
        notes.append(f"{doubt[1]}; the point was taken as a decimal point. If not, give the decimal mark.")
    try:
        return np.array(parse_numbers(texts, mark or "."))
    except CellError as error:
        raise Unreadable(
            error.index, f"is not a number like 0{mark or '.'}25. Mend it, or empty the cell"
        ) from error


def _quantities(
    texts: Sequence[str], separator: str, mark: DecimalMark | None, notes: list[str]
) -> tuple[Array, str]:
    """In the unit that all share, or else in seconds."""
    numbers, words = [], []
    for index, text in enumerate(texts):
        if len(text) > 80 or not (parts := QUANTITY.fullmatch(text)):
            raise Unreadable(index, "is not a number with a unit of time, as the other rows are")
        numbers.append(parts[1])
        words.append(parts[2])
    units = {word: unit_named(word) or "" for word in dict.fromkeys(words)}
    for word, unit in units.items():
        if not unit:
            raise Unreadable(words.index(word), f"has none of the units {', '.join(SECONDS)}")
    values = _numbers(numbers, separator, mark, notes)
    if len(set(units.values())) == 1:
        return values, units[words[0]]
    return values * np.array([SECONDS[units[word]] for word in words]), "s"


def _clock_seconds(texts: Sequence[str], unit: str | None) -> Array:
    """`unit` is that of the first part of a time with only two, like 1:30."""
    seconds = np.zeros(len(texts))
    for shape in shapes(texts, "clock"):
        whole = shape.whole_seconds(is_time_of_day=False)
        if not (shape.word("second") or shape.word("half")):
            if shape.word("fraction") or unit == "min":
                whole //= 60
            elif unit != "h":
                fault = "could be hours and minutes, or minutes and seconds. Give the unit: h or min"
                raise Unreadable(int(shape.rows[0]), fault)
        seconds[shape.rows] = whole + shape.fraction()
    return seconds


def _past_midnight(seconds: Array) -> Array:
    """Times of day in a log, counted on from its first midnight. Unsorted ones stay as they are."""
    steps = np.diff(seconds, prepend=seconds[0])
    for sign in (1, -1):
        wraps = sign * steps < -DAY / 2
        if seconds.max() < DAY and np.mean((sign * steps < 0) & ~wraps) < 0.1 and wraps.mean() <= 0.25:
            return seconds + sign * DAY * np.cumsum(wraps)
    return seconds


def _kind_of(values: Array, notes: list[str]) -> Kind:
    if len(values) < 3 or np.ptp(values) == 0:
        return "durations"
    if _epoch_unit(values) and np.ptp(values) < 0.1 * values.min():
        return "timestamps"
    # Rows of a log may be a little out of order. Durations go up and down all the time.
    most = np.ptp(values) * (1 + (len(values) >= 30) * min(3, len(values) / 100))
    if np.abs(np.diff(values)).sum() > most and not (len(values) >= 15 and _restarts(values)):
        return "durations"
    notes.append("The values run in order, so they were read as timestamps. If they are durations, say so.")
    return "timestamps"


def _epoch_unit(values: Array) -> str | None:
    low, high = _EPOCH_SECONDS
    fitting = (
        u
        for u in ("s", "ms", "µs", "ns")
        if low < values.min() * SECONDS[u] <= values.max() * SECONDS[u] < high
    )
    return next(fitting, None)


def _unit_of_timestamps(values: Array, notes: list[str]) -> str | None:
    if unit := _epoch_unit(values):
        notes.append(f"By their size, the timestamps count {unit} since 1970. If not, give the unit.")
    elif _SERIAL_DAYS[0] < values.min() <= values.max() < _SERIAL_DAYS[1]:
        raise Unreadable(0, "may be a spreadsheet's date, which counts days. Give the unit: d if it is")
    return unit


def _restarts(times: Array) -> int:
    """How often times that otherwise run in order go back to near their start."""
    steps = np.diff(times)
    steps = steps if 2 * np.count_nonzero(steps >= 0) >= len(steps) else -steps
    is_in_order = 5 * np.count_nonzero(steps < 0) <= np.count_nonzero(steps)
    return int(np.count_nonzero(steps < -np.ptp(times) / 2)) if is_in_order else 0


def _doubts_about_order(times: Array, unit: str | None) -> list[str]:
    is_one_day = unit is None or np.ptp(times) * SECONDS[unit] < DAY
    if not (restarts := is_one_day and _restarts(times)):
        return []
    return [
        f"The timestamps run through the same period {restarts + 1:,} times, and were laid over one another. "
        f"If those are different days, the rate is {restarts + 1:,} times too high: add a column of dates."
    ]


def _gaps(times: Array, notes: list[str]) -> Array:
    steps = np.diff(times)
    if (steps < 0).any() and (steps > 0).any():
        late = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0))
        notes.append(f"The timestamps were sorted: {late:,} of them were out of order.")
    gaps = np.diff(np.sort(times))
    # Large timestamps carry rounding errors, which would hide the ticks of the clock.
    noise = 4 * np.spacing(np.abs(times).max(initial=1e-200))
    return np.round(gaps, math.floor(-math.log10(noise)))
