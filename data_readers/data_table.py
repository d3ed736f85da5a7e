"""Finds the table in a file of measurements: its sheet, its header, and the columns that hold times."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from queuecraft.data_readers import xlsx
from queuecraft.data_readers.delimited import DelimitedText, Record, read_delimited
from queuecraft.data_readers.times import Form, form_of, unit_named
from queuecraft.network import limits
from queuecraft.network.errors import FileError
from queuecraft.network.numbers import DecimalMark
from queuecraft.network.problems import suggestion

_HEAD_ROWS, _MOST_COLUMNS = 200, 500
_NUMBER_WITH_COMMA = re.compile(r"(-?[0-9][0-9.]*|[^,]*:[0-9]{2})(,[0-9]+([eE][+-]?[0-9]+)?)?")
_NO_VALUE = re.compile(r"nan|-?inf(inity)?|n/?a|null|none|#[a-z/0]+[!?]?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|count)\b.{0,30}",
    re.IGNORECASE,
)


class DataColumn(NamedTuple):
    """`place` counts from 0. A time of day takes its date from the column `date_place`."""

    place: int
    heading: str
    form: Form
    is_numbering: bool = False
    date_place: int | None = None

    @property
    def label(self) -> str:
        return f'column "{self.heading}"' if self.heading else f"column {self.place + 1}"


@dataclass(frozen=True)
class DataTable:
    """`records` yields the file's rows afresh. The data start at `first_line`."""

    path: Path
    sheets: list[str]
    sheet: str | None
    separator: str
    records: Callable[[], Iterator[Record]]
    columns: list[DataColumn]
    headings: list[str]
    first_line: int
    notes: list[str]

    @property
    def place(self) -> str:
        return f'{self.path}, sheet "{self.sheet}"' if len(self.sheets) > 1 else str(self.path)

    @property
    def likely_columns(self) -> list[DataColumn]:
        return [column for column in self.columns if not column.is_numbering] or self.columns

    def column(self, wanted: str | int | None) -> DataColumn:
        """By its heading, or its number from 1. It may be left out where only one can be meant."""
        listed = ", ".join(f"{c.place + 1} ({c.heading or c.form})" for c in self.columns[:20])
        if wanted is None:
            if len(self.likely_columns) > 1:
                raise FileError(f"{self.place}: several columns could be meant. Choose a column: {listed}.")
            return self.likely_columns[0]
        places = [k for k, heading in enumerate(self.headings) if _plain(heading) == _plain(str(wanted))]
        places = places or [
            k for k, h in enumerate(self.headings) if _plain(h).startswith(f"{_plain(str(wanted))} (")
        ]
        if isinstance(wanted, int) or (not places and wanted.isdecimal()):
            places = [int(wanted) - 1]
        if len(places) > 1:
            raise FileError(f'{self.place}: several columns are called "{wanted}". Give a number: {listed}.')
        for column in self.columns:
            if places and places[0] in (column.place, column.date_place):
                return column
        hint = "" if places else suggestion(str(wanted), self.headings)
        raise FileError(
            " ".join(
                [
                    f'{self.place}: there is no column "{wanted}" of times.{hint} They are in {listed}.',
                    *self.notes,
                ]
            )
        )

    def cells(self, column: DataColumn, notes: list[str]) -> tuple[list[int], list[str]]:
        """The lines and texts of the column. What is left out is told in `notes`."""
        lines, texts, empty, left_out = [], [], [], []
        place, date_place = column.place, column.date_place
        last_cells: deque[list[str]] = deque(maxlen=6)
        widest = len(self.headings) if self.headings and self.separator == "," else None
        for line, cells in self.records():
            text = cells[place] if place < len(cells) else ""
            if line < self.first_line:
                left_out += [line] if form_of(text) else []
            elif not text:
                empty.append(line)
            elif text == column.heading:
                left_out.append(line)
            elif widest and len(cells) > widest > 1 and cells[widest].isdecimal():
                raise FileError(
                    f"{self.place}, row {line}: it has more cells than the header. "
                    "Put numbers with a comma in quotation marks, or save the file with semicolons."
                )
            else:
                lines.append(line)
                texts.append(text if date_place is None else f"{cells[date_place]} {text}")
                last_cells.append(cells)
                if len(lines) > limits.DATA_ROWS:
                    raise FileError(f"{self.place}: it has more than the limit of {limits.DATA_ROWS:,} rows.")
        while len(last_cells) > 1 and _is_footer(last_cells.pop(), last_cells[0], texts[-1]):
            left_out.append(lines.pop())
            texts.pop()
        for rows, why in (
            (empty, "no value in this column"),
            (left_out, "taken for a title, heading, total or remark"),
        ):
            if rows:
                more = f" and {len(rows) - 1:,} more" if len(rows) > 1 else ""
                notes.append(f"Left out row {min(rows)}{more}: {why}.")
        return lines, texts


def read_table(path: Path, sheet: str | None, code_page: str | None, mark: DecimalMark | None) -> DataTable:
    """Without `sheet`, a workbook's first one that holds times."""
    if xlsx.is_workbook(path):
        book = xlsx.Workbook(path)
        for name in book.sheets if sheet is None else [sheet]:
            records = partial(xlsx.records, book.rows(name))
            if layout := _layout(list(islice(records(), _HEAD_ROWS))):
                others = ", ".join(other for other in book.sheets if other != name)
                notes = [f'Read the sheet "{name}", and not {others}.'] if others and sheet is None else []
                return DataTable(path, book.sheets, name, "", records, *layout, notes)
    elif sheet is not None:
        raise FileError(f"{path}: only a workbook has sheets, and this is a text file.")
    else:
        file = _with_commas_settled(read_delimited(path, limits.DATA_BYTES, code_page), mark)
        _refuse_if_far_too_long(file)
        if layout := _layout(list(islice(file.records(), _HEAD_ROWS))):
            return DataTable(path, [], None, file.separator, file.records, *layout, file.notes)
    where = path if sheet is None else f'{path}, sheet "{sheet}"'
    raise FileError(f"{where}: no column of numbers, times or dates starts in its first {_HEAD_ROWS} rows.")


def _refuse_if_far_too_long(file: DelimitedText) -> None:
    """Counting the lines with a digit is much quicker than splitting them."""
    most = limits.DATA_ROWS + _HEAD_ROWS
    if file.text.count("\n") > most and any(islice(re.finditer("[0-9].*", file.text), most, None)):
        raise FileError(f"{file.path}: it has more than the limit of {limits.DATA_ROWS:,} rows.")


def _with_commas_settled(file: DelimitedText, mark: DecimalMark | None) -> DelimitedText:
    """Lines like 1,25 are one column of decimal commas, or two columns of whole numbers."""
    whole = replace(file, separator=";")
    head = [",".join(record.cells) for record in islice(file.records(), _HEAD_ROWS)]
    start = next((k for k, line in enumerate(head) if _NUMBER_WITH_COMMA.fullmatch(line)), len(head))
    body = head[start:-1] or head[start:]
    if (
        file.separator != ","
        or not body
        or sum(bool(_NUMBER_WITH_COMMA.fullmatch(line)) for line in body) < 0.9 * len(body)
    ):
        return file
    if not any("," in line for line in body) or re.search(r'"[0-9.]+,[0-9]+"', file.text[:100_000]):
        return file
    if mark is not None:
        return whole if mark == "," or all(form_of(line) and "." in line for line in body) else file
    if start:
        return file if "," in head[start - 1] and not re.search(r",\s", head[start - 1]) else whole
    pairs = [line.split(",") for line in body]
    if any(len(pair) == 1 or re.match("0[0-9]", pair[1]) for pair in pairs):
        return whole
    if _is_numbering([pair[0] for pair in pairs]) or not all(map(form_of, body)):
        return file
    raise FileError(
        f'{file.path}, row {next(file.records()).line}: "{body[0]}" could be one number or two columns. '
        "Give the decimal mark: a comma for one number, a point for two columns."
    )


def _layout(head: list[Record]) -> tuple[list[DataColumn], list[str], int] | None:
    """The columns of times, the headings, and the first line of data."""
    forms = [[form_of(cell) for cell in record.cells[:_MOST_COLUMNS]] for record in head]
    patterns = [frozenset(k for k, form in enumerate(row) if form) for row in forms]
    if not any(patterns):
        return None
    usual = Counter(filter(None, patterns)).most_common(1)[0][0]
    width = Counter(len(r.cells) for r, p in zip(head, patterns, strict=True) if p == usual).most_common(1)[
        0
    ][0]
    first = patterns.index(usual)
    # A line such as "Exported, 2026-01-31" may look like data, but the header is still to come.
    for k in range(first + 1, min(first + 8, len(head) // 2)):
        is_header = not patterns[k] and all(head[k].cell(place) for place in usual)
        if is_header and (width > 1 or form_of(head[first].cells[0]) != form_of(head[k + 1].cells[0])):
            if not (first and not patterns[first - 1] and len(head[first - 1].cells) >= width):
                first = k + 1
            break
    while first and _is_faulty_data(head[:first], patterns[first - 1], usual):
        first -= 1
    above = [record.cells for record in head[max(0, first - 2) : first]]
    headings = above[-1] if above and len(above[-1]) > min(usual) else []
    if len(above) == 2 and len(above[0]) >= width and all(_is_remark(cell) for cell in headings if cell):
        units = [unit_named(head[first - 1].cell(k).strip("([])")) for k in range(len(above[0]))]
        headings = [f"{name} ({unit})" if unit else name for name, unit in zip(above[0], units, strict=True)]
    columns: list[DataColumn] = []
    for place in range(max(map(len, forms))):
        texts = [text for record in head[first:] if (text := record.cell(place))]
        found = Counter(row[place] for row in forms[first:] if place < len(row) and row[place])
        is_stray = place >= max(width, len(headings)) and 2 * len(texts) < len(head) - first
        if found and 2 * found.total() >= len(texts) and not is_stray:
            form, heading = found.most_common(1)[0][0], headings[place] if place < len(headings) else ""
            assert form is not None
            column = DataColumn(place, heading, form, _is_numbering(texts[:-1]))
            dated = columns and (columns[-1].place, columns[-1].form, form) == (place - 1, "date", "clock")
            if (
                dated
                and not any(":" in record.cell(place - 1) for record in head[first:])
                and _is_in_order(texts)
            ):
                column = column._replace(form="date", date_place=columns.pop().place)
            columns.append(column)
    return (columns, headings, head[first].line) if columns else None


def _is_faulty_data(records: list[Record], pattern: frozenset[int], usual: frozenset[int]) -> bool:
    """Whether the last record is a row of data with a gap or a slip, which must not pass for the header."""
    if pattern:
        return 2 * len(pattern & usual) >= len(usual)
    cells = [records[-1].cell(place) for place in usual]
    if any(map(_NO_VALUE.fullmatch, cells)):
        return True
    has_header = len(records) > 1 and all(records[-2].cell(place) for place in usual)
    return has_header and all(not cell or re.search("[0-9][.,:][0-9]", cell) for cell in cells)


def _is_in_order(clocks: list[str]) -> bool:
    """Times of day mostly run one way. Durations beside a date do not."""
    rises = [a.zfill(8) <= b.zfill(8) for a, b in pairwise(clock.partition(".")[0] for clock in clocks)]
    return not 0.25 * len(rises) < sum(rises) < 0.75 * len(rises)


def _is_remark(heading: str) -> bool:
    """A unit, or a rule, in a row of its own below the headings."""
    return bool(re.fullmatch(r"[(\[].*[)\]]|[-=:+]+|[mnµu]?s|min|h", heading))


def _is_numbering(texts: list[str]) -> bool:
    whole = len(texts) > 2 and all(text.isdecimal() and len(text) < 10 for text in texts)
    return whole and all(int(b) - int(a) == 1 for a, b in pairwise(texts))


def _is_footer(cells: list[str], earlier: list[str], text: str) -> bool:
    labels = [cell for cell in cells if _SUMMARY.fullmatch(cell) and cell not in earlier]
    return bool(labels) or (
        form_of(text) is None and len(cells) == 1 and " " in text and not text[0].isdigit()
    )


def _plain(heading: str) -> str:
    return " ".join(heading.replace("_", " ").casefold().split())
