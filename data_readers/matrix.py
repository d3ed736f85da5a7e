"""A square matrix in a delimited file, with or without names for its rows and columns."""

from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from queuecraft.data_readers.delimited import Record, Sheet, read_sheet
from queuecraft.data_readers.rounding import unrounded
from queuecraft.network import limits
from queuecraft.network.distributions import Array
from queuecraft.network.errors import FileError, name_list
from queuecraft.network.numbers import is_number

_MOST_TITLE_LINES = 50
_MOST_ROWS = 3_000


class NamedMatrix(NamedTuple):
    """Rows without names are called 1, 2, 3 and so on. `notes` say what had to be assumed."""

    values: Array
    names: list[str]
    notes: list[str]


class _Block(NamedTuple):
    """Where the matrix stands: a name, a row and a column for each state."""

    names: list[str]
    rows: list[Record]
    columns: list[int]
    note: str | None = None


def read_matrix(path: Path) -> NamedMatrix:
    """An empty cell is 0. Lines of text may stand above the matrix and below it."""
    sheet = read_sheet(path, limits.FILE_BYTES)
    names, rows, columns, note = _matched_by_name(sheet) or _matched_by_position(sheet)
    if len(rows) > _MOST_ROWS:
        raise FileError(f"{path}: the matrix has {len(rows):,} rows; the limit for a file is {_MOST_ROWS:,}.")
    numbers = sheet.numbers((row.line, k + 1, row.cell(k) or "0") for row in rows for k in columns)
    notes = [f"{path}: {note}."] if note else []
    if below := [record.line for record in sheet.records if record.line > rows[-1].line]:
        notes.append(f"{path}: the text from line {below[0]} on was left out.")
    values = np.reshape(numbers, (len(rows), len(rows)))
    if mended := _mend_rounding(values, rows, columns):
        what = "rescaled to sum to 1" if is_discrete(values) else "the diagonal was set to make the sum 0"
        which = f"row{'s' * (len(mended) > 1)} {name_list([names[k] for k in mended])}"
        notes.append(f"{path}: in {which}, the sum is off by no more than rounding explains: {what}.")
    return NamedMatrix(values, names, sheet.notes + notes)


def is_discrete(matrix: Array) -> bool:
    """Whether it holds probabilities. A negative diagonal marks a generator."""
    return bool(matrix.any() and not (matrix.diagonal() < 0).any())


def _mend_rounding(values: Array, rows: list[Record], columns: list[int]) -> list[int]:
    """Changes `values`, and returns the rows that were changed."""
    discrete, mended = is_discrete(values), []
    # Where it is the columns that have the sum, the matrix is transposed, and must be refused as that.
    if np.abs(values).max() > 1e150 or np.allclose(values.sum(axis=0), discrete, rtol=0, atol=1e-12):
        return []
    for k, row in enumerate(rows):
        better = unrounded(values[k], [row.cell(column) for column in columns], None if discrete else k)
        if better is not None:
            values[k] = better
            mended.append(k)
    return mended


def _matched_by_name(sheet: Sheet) -> _Block | None:
    """A header whose names recur in one column of the rows below it, in any order."""
    for top, header in enumerate(sheet.records[:-1][:_MOST_TITLE_LINES]):
        below, headings = sheet.records[top + 1 :], header.cells
        known, margin = {heading.casefold() for heading in headings if heading}, _margin(below[:1])
        for label in range(len(below[0].cells)):
            # Among numbers, only a column at the left edge can hold names.
            if label > margin and is_number(below[0].cell(label)):
                continue
            strangers = (k for k, row in enumerate(below) if row.cell(label).casefold() not in known)
            rows = below[: next(strangers, None)]
            if not rows or any(map(_is_data, below[len(rows) :])):
                continue
            # Some programs write no heading above the names.
            overhang = max(len(row.cells) for row in rows) > len(headings)
            shift = overhang and label == margin and len(headings) - label == len(rows)
            if block := _with_columns(sheet, [""] * shift + headings, rows, label):
                return block
        if sum(map(is_number, headings[:20])) > 1 and _is_data(header):
            break
    return None


def _with_columns(sheet: Sheet, headings: list[str], rows: list[Record], label: int) -> _Block | None:
    names = [row.cell(label) for row in rows]
    spelling = str if set(names) <= set(headings) else str.casefold
    position = {spelling(heading): k for k, heading in enumerate(headings) if k != label}
    columns = [position.get(spelling(name), label) for name in names]
    used = {label, *columns}
    if len(used) <= len(rows) or not _is_heading(headings, names):
        return None
    beside = [(row, k) for row in rows for k, cell in enumerate(row.cells) if cell and k not in used]
    for row, k in beside:
        if is_number(row.cell(k)):
            raise FileError(
                f"{sheet.path}, line {row.line}, column {k + 1}: no row has this column's name. "
                "The matrix must be square."
            )
    return _Block(
        names, rows, columns, f"the text in column {beside[0][1] + 1} was left out" if beside else None
    )


def _is_heading(headings: list[str], names: list[str]) -> bool:
    """The first row of a symmetric matrix matches its first column too, but is all numbers or empty cells."""
    if not all(is_number(heading) for heading in headings if heading):
        return True
    return not headings[0] and all(name.isdecimal() for name in names) and len(names) > 1


def _matched_by_position(sheet: Sheet) -> _Block:
    header, rows = _header_and_rows(sheet)
    size, margin = len(rows), _margin(rows)
    widest = max(rows, key=lambda row: len(row.cells))
    width = len(widest.cells) - margin
    leading = [row.cell(margin) for row in rows]
    texts = sum(bool(cell) and not is_number(cell) for cell in leading)
    labelled = 2 * texts > size or (width > size and (texts > 0 or _is_numbering(leading)))
    headings = header.cells[margin:] if header else []
    headings = headings[-size:] if len(headings) in (size, size + labelled) and all(headings[-size:]) else []
    if width - labelled > size or (width - labelled < size and not headings):
        raise FileError(
            f"{sheet.path}, line {widest.line}: this row has {width - labelled:,} entries, but lines "
            f"{rows[0].line} to {rows[-1].line} hold {size:,} rows. The matrix must be square."
        )
    columns = [margin + labelled + k for k in range(size)]
    if not labelled:
        return _Block(headings or [str(k + 1) for k in range(size)], rows, columns)
    known = set(headings)
    in_part = not known.isdisjoint(leading)
    for row, name in zip(rows, leading, strict=True):
        if not name or (in_part and name not in known):
            fault = f'no column has this row\'s name, "{name}"' if name else "this row has no name"
            raise FileError(f"{sheet.path}, line {row.line}: {fault}.")
    note = "the columns are not named like the rows, so they were taken in the rows' order"
    return _Block(leading, rows, columns, note if headings else None)


def _header_and_rows(sheet: Sheet) -> tuple[Record | None, list[Record]]:
    """The lines from the first row of numbers to the last, and the one above them."""
    records = sheet.records
    data = [k for k, record in enumerate(records) if _is_data(record)]
    if not data:
        raise FileError(f"{sheet.path}: there is no matrix in it, since no line is a row of numbers.")
    # A line such as "Year, 2026" above a wider matrix is part of the title.
    titles = takewhile(
        lambda k: len(records[k].cells) == 2 and not is_number(records[k].cell(0) or "0"), data[:-3]
    )
    first = data[len(list(titles))]
    rows = records[first : data[-1] + 1]
    if len(rows) == len(rows[0].cells) + 1 and _is_numbering(rows[0].cells):
        return rows[0], rows[1:]
    return records[first - 1] if first else None, rows


def _is_data(record: Record) -> bool:
    numeric = [is_number(cell) for cell in [cell for cell in record.cells if cell][:20]]
    return 2 * sum(numeric) >= len(numeric)


def _is_numbering(cells: list[str]) -> bool:
    return len(cells) > 1 and any(cells == [str(first + k) for k in range(len(cells))] for first in (0, 1))


def _margin(rows: list[Record]) -> int:
    """The number of empty columns to the left."""
    return min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows)
