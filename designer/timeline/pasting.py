"""Columns from a spreadsheet, without their titles and totals, and with the clock times beside them."""

import re
from itertools import pairwise
from typing import NamedTuple

from queuecraft.network.errors import InputError
from queuecraft.network.numbers import decimal_mark_of, first_in_doubt, is_number, read_number
from queuecraft.network.timeline import Start, clock_start

_DAY = 86_400
_TOTAL = re.compile(r"(grand )?total|sum|summe|gesamt|average|mean", re.IGNORECASE)


class Pasted(NamedTuple):
    """The numbers in `rows` have decimal points. `times` has one for each row, or is empty."""

    rows: list[list[str]]
    times: list[Start]

    @property
    def step_seconds(self) -> int | None:
        """None unless the times are evenly spaced."""
        steps = {(later.second - earlier.second) % _DAY for earlier, later in pairwise(self.times)}
        return (steps.pop() or _DAY) if len(steps) == 1 else None


def read_block(block: list[list[str]]) -> Pasted:
    rows = [[cell.strip() for cell in row] for row in block]
    while rows and not any(map(is_number, rows[0])):
        del rows[0]
    while rows and (not any(rows[-1]) or _TOTAL.fullmatch(rows[-1][0].rstrip(":"))):
        del rows[-1]
    if not rows:
        raise InputError("The clipboard holds no numbers.")
    width = max(map(len, rows))
    columns = [
        list(column) for column in zip(*(row + [""] * (width - len(row)) for row in rows), strict=True)
    ]
    times: list[Start] = []
    while not any(map(is_number, columns[0])):
        # Of a span such as 08:00–08:30, the start names the step.
        starts = [clock_start(re.split("[-–]", text)[0]) if text else None for text in columns.pop(0)]
        if not times and None not in starts and len(set(starts)) > 1:
            times = [start for start in starts if start is not None]
    numbers = [_with_points(column) for column in columns if any(column)]
    return Pasted([list(row) for row in zip(*numbers, strict=True)], times)


def _with_points(column: list[str]) -> list[str]:
    """The whole column settles whether a comma is a decimal mark. What is no number stays, to be refused."""
    mark = decimal_mark_of(column)
    has_hundreds = any(text.isdecimal() and len(text) >= 3 for text in column)
    if mark is None and (doubt := first_in_doubt(column, ".," if has_hundreds else ",")):
        raise InputError(f"{doubt[1]}, and no other cell settles it. Copy it without thousands separators.")
    values = [read_number(text, mark or ".") for text in column]
    for text, value in zip(column, values, strict=True):
        if value is None and is_number(text):
            raise InputError(f'"{text}" has another decimal mark than the rest of its column.')
    return [text if value is None else repr(value) for text, value in zip(column, values, strict=True)]
