"""Finds the table in a file of measurements: its sheet, its header, and the columns that hold times."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path

from queuecraft.data_readers import xlsx
from queuecraft.data_readers.columns import DataColumn, plain_date, with_dates
from queuecraft.data_readers.delimited import DelimitedText, Record, read_delimited
from queuecraft.data_readers.times import form_of, is_missing, unit_named
from queuecraft.network import limits
from queuecraft.network.errors import FileError
from queuecraft.network.numbers import DecimalMark
from queuecraft.network.problems import suggestion

_HEAD_ROWS, _MOST_COLUMNS = 200, 500
_NUMBER_WITH_COMMA = re.compile(r"(-?[0-9][0-9.]*|[^,]*:[0-9]{2})(,[0-9]+([eE][+-]?[0-9]+)?)?")
_INFINITY = re.compile("-?inf(inity)?", re.IGNORECASE)
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|count)\b.{0,30}",
    re.IGNORECASE,
)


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
        found = [column for column in self.columns if [column.place] == places]
        found += [
            column for column in self.columns if [column.date_place] == places and column.form == "date"
        ]
        if found:
            return found[0]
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
        lines, texts, empty, left_out, undated = [], [], [], [], []
        place, date_place, date = column.place, column.date_place, ""
        last_cells: deque[list[str]] = deque(maxlen=6)
        widest = len(self.headings) if self.headings and self.separator == "," else None
        for line, cells in self.records():
            text = cells[place] if place < len(cells) else ""
            own_date = cells[date_place] if date_place is not None and date_place < len(cells) else ""
            if own_date and line >= self.first_line and text != column.heading:
                date = plain_date(own_date)
            if line < self.first_line:
                left_out += [line] if form_of(text) else []
                empty += [line] if is_missing(text) else []
            elif (
                not text
                or (not text[0].isdigit() and is_missing(text))
                or (own_date and is_missing(own_date))
            ):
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
                texts.append(f"{date} {text}" if date and text[0].isdigit() else text)
                if date and not own_date and text[0].isdigit():
                    undated.append(line)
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
                notes.append(f"Left out {_rows(rows)}: {why}.")
        if date_place is not None:
            heading = self.headings[date_place] if date_place < len(self.headings) else ""
            notes.append(f"The dates were taken from {DataColumn(date_place, heading, 'date').label}.")
        if undated:
            notes.append(f"The date above was used for {_rows(undated)}, where there is none.")
        return lines, texts


def _rows(lines: list[int]) -> str:
    return f"row {min(lines)}" + (f" and {len(lines) - 1:,} more" if len(lines) > 1 else "")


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
    head = [line for line in head if not is_missing(line)]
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
        cells = [head[k].cell(place) for place in usual]
        is_header = not patterns[k] and all(cells) and not any(map(is_missing, cells))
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
        texts = [text for record in head[first:] if (text := record.cell(place)) and not is_missing(text)]
        found = Counter(row[place] for row in forms[first:] if place < len(row) and row[place])
        is_stray = place >= max(width, len(headings)) and 2 * len(texts) < len(head) - first
        if found and 2 * found.total() >= len(texts) and not is_stray:
            form, heading = found.most_common(1)[0][0], headings[place] if place < len(headings) else ""
            assert form is not None
            columns.append(DataColumn(place, heading, form, _is_numbering(texts[:-1])))
    columns = with_dates(columns, head[first:])
    return (columns, headings, head[first].line) if columns else None


def _is_faulty_data(records: list[Record], pattern: frozenset[int], usual: frozenset[int]) -> bool:
    """Whether the last record is a row of data with a gap or a slip, which must not pass for the header."""
    if pattern:
        return 2 * len(pattern & usual) >= len(usual)
    cells = [records[-1].cell(place) for place in usual]
    # A dash may also stand in a row of units, for a column that has none.
    if any(_INFINITY.fullmatch(cell) or (is_missing(cell) and cell.strip("-")) for cell in cells):
        return True
    has_header = len(records) > 1 and all(records[-2].cell(place) for place in usual)
    return has_header and all(
        not cell or is_missing(cell) or re.search("[0-9][.,:][0-9]", cell) for cell in cells
    )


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
