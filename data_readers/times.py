"""Times as people write them: 12 ms, 1:02:03.5, and dates in their usual spellings.

Texts that differ only in their digits have one shape. Each shape is matched once, and the digits of all its
texts are then read as arrays, so a million cost little more than a few.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.errors import CellError
from queuecraft.network.numbers import is_number
from queuecraft.network.time_units import SECONDS as SECONDS
from queuecraft.network.time_units import unit_named as unit_named

Form = Literal["number", "quantity", "clock", "date"]
Integers = NDArray[np.int64]

QUANTITY = re.compile(r"(.*[0-9])\s*([^\W\d]+)\.?")

# How each month starts in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan jän ene gen", "feb fév fev", "mar mär mrz maa mrt", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov", "dec dez déc dic",
)  # fmt: skip
_WORD = r"[^\W\d_]{3,10}"
_OFFSET = r"(?: ?(?P<sign>[+-])(?P<zh>00?):?(?P<zm>00)?(?: \(?[a-z]{3,5}\)?)?)?"
_ZONE = rf"(?: ?(?P<zone>(?![ap]m\b)[a-z]{{1,5}}))?{_OFFSET}"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_FRACTION = r"(?:[.,](?P<fraction>0{1,12}))?"
_CLOCK = rf"(?P<hour>00?)[:.](?P<minute>00?)(?:[:.](?P<second>00?){_FRACTION})?{_HALF}"
_TIME = rf"(?:(?:t|,? |:|_| at | - ){_CLOCK}{_ZONE})?"
_WEEKDAY, _YEAR, _DAY = rf"(?:{_WORD}\.?,? )?", r"(?P<year>0000|00)", r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = [
    re.compile(rf"\[?{pattern}\]?")
    for pattern in (
        rf"{_WEEKDAY}(?P<year>0000)[-/.年] ?(?:(?P<month>00?)|(?P<name>{_WORD}))[-/.月] ?{_DAY}[日.]?{_TIME}",
        rf"{_WEEKDAY}(?P<first>00?)(?P<gap>[-/.]) ?(?P<middle>00?)[-/.] ?{_YEAR}{_TIME}",
        rf"{_WEEKDAY}{_DAY}(?:[-/. ]{{0,2}}| de )(?P<name>{_WORD})(?:[-/., ]{{0,2}}| de ){_YEAR}{_TIME}",
        rf"{_WEEKDAY}(?P<name>{_WORD})[-. ]+{_DAY}[-, ]+{_YEAR}{_TIME}",
        rf"{_WEEKDAY}(?P<name>{_WORD}) +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
        rf"(?P<year>0000)(?P<month>00)(?P<day>00)[t_ ]"
        rf"(?P<hour>00):?(?P<minute>00):?(?P<second>00){_FRACTION}{_ZONE}",
    )
]
_CLOCKS = [
    re.compile(
        r"(?:(?P<days>0{1,5})(?: days?,? |[.d] ?)(?=00?:00:))?"
        rf"(?P<hour>0{{1,6}}):(?P<minute>00)(?::(?P<second>00))?{_FRACTION}{_HALF}"
    )
]
_ZEROS = str.maketrans("123456789\u00a0\u202f", "000000000  ")
_LONGEST = 80
# What programs and people write for no value, and a spreadsheet's errors in any language.
_MISSING = re.compile(
    r"[-+]?nan|nat|<?n[/.]? ?a\.?>?|n\.?d\.?|k\. ?a\.|null|nil|none|missing|unknown|undefined|\\n"
    r"|[-–—?.]{1,3}|#[¡¿]?[^\W\d][\w/. ]{0,16}[!?]|#(n/[ad]|nv|н/д|n/b|saknas|yok)|#{3,}|err:[0-9]{3}",
    re.IGNORECASE,
)


class Shape(NamedTuple):
    """The texts at `rows`, which all look like `match`. `digits` has a row for each."""

    rows: Integers
    match: re.Match[str]
    digits: NDArray[np.uint8]

    def word(self, name: str) -> str:
        return self.match.groupdict().get(name) or ""

    def number(self, name: str) -> Integers:
        """0 for a part that these texts lack."""
        start, end = self.match.span(name) if self.word(name) else (0, 0)
        return self.digits[:, start:end].astype(np.int64) @ 10 ** np.arange(end - start - 1, -1, -1)

    def fraction(self) -> NDArray[np.float64]:
        return self.number("fraction") / 10.0 ** len(self.word("fraction"))

    def whole_seconds(self, is_time_of_day: bool) -> Integers:
        hour, minute, second = map(self.number, ("hour", "minute", "second"))
        half = self.word("half")
        latest = 12 if half else 24 if is_time_of_day else np.inf
        self.refuse((hour > latest) | (minute > 59) | (second > 60), "is not a time on a clock")
        hour = hour % 12 + 12 * (half == "p") if half else hour
        return ((24 * self.number("days") + hour) * 60 + minute) * 60 + second

    def refuse(self, wrong: NDArray[np.bool_], fault: str) -> None:
        if wrong.any():
            raise Unreadable(int(self.rows[wrong.argmax()]), fault)


class Unreadable(CellError):
    """Its message is the rest of a sentence that starts with the cell's text."""


def month_named(word: str) -> int | None:
    return next((k for k, starts in enumerate(_MONTHS, 1) if word.startswith(tuple(starts.split()))), None)


def is_missing(text: str) -> bool:
    """Whether the text stands for no value, as NA and #DIV/0! do."""
    return not text[:1].isdigit() and _MISSING.fullmatch(text) is not None


def form_of(text: str) -> Form | None:
    """None for a text that is no measurement."""
    if is_number(text) and "/" not in text and "%" not in text:
        return "number"
    shape = text.translate(_ZEROS).lower()
    if _match(shape, "clock"):
        return "clock"
    if _match(shape, "date"):
        return "date"
    parts = QUANTITY.fullmatch(text) if len(text) <= _LONGEST else None
    return "quantity" if parts and unit_named(parts[2]) and is_number(parts[1]) else None


def shapes(texts: Sequence[str], form: Form) -> Iterator[Shape]:
    """Raises Unreadable at the first text that does not have the form."""
    rows_of: dict[str, list[int]] = defaultdict(list)
    for row, shape in enumerate("\0".join(texts).translate(_ZEROS).lower().split("\0")):
        rows_of[shape].append(row)
    for shape, rows in rows_of.items():
        match = _match(shape, form) if len(shape) == len(texts[rows[0]]) else None
        if match is None:
            example = "date and time like 2026-01-31 14:05:09" if form == "date" else "time like 1:05:09"
            raise Unreadable(rows[0], f"is not a {example}")
        data = "".join([texts[row] for row in rows]).encode("ascii", "replace")
        yield Shape(np.array(rows), match, (np.frombuffer(data, np.uint8) - 48).reshape(len(rows), -1))


def _match(shape: str, form: Form) -> re.Match[str] | None:
    if len(shape) <= _LONGEST:
        for pattern in _DATES if form == "date" else _CLOCKS:
            if (match := pattern.fullmatch(shape)) and month_named(match.groupdict().get("name") or "jan"):
                return match
    return None
