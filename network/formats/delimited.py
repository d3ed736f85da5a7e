"""Delimited text as people save it: any usual separator, quotes, either decimal mark, empty rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from network.errors import FileError, InputError
from network.formats.files import read_text
from network.numbers import DecimalMark, parse_number, read_number

_SEPARATORS = ("\t", ";", "|", ",", " ")
"""In a tie the first wins: a comma or a space may well stand inside a cell."""
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE_LINES = 100
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_MARKS: tuple[DecimalMark, ...] = (".", ",")


class Record(NamedTuple):
    """A row, without the empty cells at its end. `line` counts from 1."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """`records` has neither empty rows nor comments (#). `notes` say what had to be assumed."""

    path: Path
    separator: str
    records: list[Record]
    notes: list[str]

    def numbers(self, cells: Iterable[tuple[int, int, str]]) -> list[float]:
        """The values of (line, column, text) cells, which share one decimal mark."""
        cells = list(cells)
        readings = {
            text: [read_number(text, mark) for mark in _MARKS] for text in {cell[2] for cell in cells}
        }
        votes = [
            sum(pair[k] is not None and pair[1 - k] is None for pair in readings.values()) for k in (0, 1)
        ]
        mark = None if votes[0] == votes[1] == 0 else _MARKS[votes[1] > votes[0]]
        values = []
        for line, column, text in cells:
            with_point, with_comma = readings[text]
            value = with_comma if mark == "," else with_point
            # With nothing else to go by, 1.234 is in doubt only where semicolons hint at decimal commas.
            if mark is None and with_point != with_comma and ("," in text or self.separator == ";"):
                raise FileError(
                    f'{self.path}, line {line}, column {column}: "{text}" could mean {with_point:.12g} or '
                    f"{with_comma:.12g}. Write one number with another count of decimals, such as {text}0."
                )
            try:
                values.append(parse_number(text, mark) if value is None else value)
            except InputError as error:
                raise FileError(f"{self.path}, line {line}, column {column}: {error}") from error
        return values


def is_number(text: str) -> bool:
    """With either decimal mark."""
    return any(read_number(text, mark) is not None for mark in _MARKS)


def read_sheet(path: Path, most_bytes: int) -> Sheet:
    text, notes = read_text(path, most_bytes)
    if "\0" in text or text.startswith("PK\x03\x04"):
        raise FileError(f"{path}: this is not a text file. Save it as CSV.")
    text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    if declared := _DECLARATION.match(text):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        separator = _separator(text)
    try:
        return Sheet(path, separator, _records(text, separator), notes)
    except csv.Error as error:
        raise FileError(
            f"{path}: cannot be read as CSV ({error}). Is a quotation mark not closed?"
        ) from error


def _records(text: str, separator: str) -> list[Record]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    records, line = [], 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _is_comment(cells, separator):
            records.append(Record(line, cells))
        line = reader.line_num + 1
    return records


def _is_comment(cells: list[str], separator: str) -> bool:
    """A label such as #1, or a spreadsheet's #N/A, is data."""
    return cells[0].startswith("# ") or (cells[0] == "#" and (separator == " " or len(cells) == 1))


def _separator(text: str) -> str:
    """The one that makes numbers of the largest share of the cells, and then one that splits them at all."""
    sample = "\n".join(re.sub(r"\n\s*\n", "\n", text[:1_000_000]).split("\n")[:_SAMPLE_LINES])

    def fitness(separator: str) -> tuple[float, bool]:
        try:
            rows = [[cell for cell in record.cells if cell][:20] for record in _records(sample, separator)]
        except csv.Error:
            return 0.0, False
        counts = [sum(is_number(cell) and not cell.endswith(",") for cell in row) for row in rows]
        share = sum(count / len(row) for count, row in zip(counts, rows, strict=True))
        return share, max(counts, default=0) > 1

    return max(_SEPARATORS, key=fitness)
