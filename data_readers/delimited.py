"""Delimited text as people save it: any usual separator, quotes, either decimal mark, empty rows."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from queuecraft.data_readers.times import form_of, is_missing
from queuecraft.formats.files import read_text
from queuecraft.network.errors import CellError, FileError
from queuecraft.network.numbers import decimal_mark_of, first_in_doubt, is_number, parse_numbers

_SEPARATORS = ("\t", ";", "|", ",", " ")
"""In a tie the first wins: a comma or a space may well stand inside a cell."""
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_SAMPLE_LINES = 100
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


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
        texts = [text for _, _, text in cells]
        mark = decimal_mark_of(texts)
        try:
            # With nothing else to go by, 1.234 is in doubt only where semicolons hint at decimal commas.
            if mark is None and (doubt := first_in_doubt(texts, ".," if self.separator == ";" else ",")):
                advice = f"Write one number with another count of decimals, such as {texts[doubt[0]]}0."
                raise CellError(doubt[0], f"{doubt[1]}. {advice}")
            return parse_numbers(texts, mark or ".")
        except CellError as error:
            line, column, _ = cells[error.index]
            raise FileError(f"{self.path}, line {line}, column {column}: {error}") from error


@dataclass(frozen=True)
class DelimitedText:
    """A file that is not yet split into cells, so that a long one need not be held as rows."""

    path: Path
    text: str
    separator: str
    notes: list[str]

    def records(self) -> Iterator[Record]:
        try:
            yield from _records(self.text, self.separator)
        except csv.Error as error:
            raise FileError(
                f"{self.path}: cannot be read as CSV ({error}). Is a quotation mark not closed?"
            ) from error


def read_delimited(path: Path, most_bytes: int, code_page: str | None = None) -> DelimitedText:
    text, notes = read_text(path, most_bytes, code_page, lossy=True)
    if "\0" in text or text.startswith("PK\x03\x04"):
        raise FileError(f"{path}: this is not a text file. Save it as CSV.")
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    if declared := _DECLARATION.match(text):
        return DelimitedText(path, "\n" + text[declared.end() :], declared[1], notes)
    return DelimitedText(path, text, _separator(text), notes)


def read_sheet(path: Path, most_bytes: int) -> Sheet:
    file = read_delimited(path, most_bytes)
    return Sheet(path, file.separator, list(file.records()), file.notes)


def _records(text: str, separator: str) -> Iterator[Record]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0][:1] == "#" and _is_comment(cells, separator)):
            yield Record(line, cells)
        line = reader.line_num + 1


def _is_comment(cells: list[str], separator: str) -> bool:
    """A label such as #1, or a spreadsheet's #N/A, is data."""
    return cells[0].startswith("# ") or (cells[0] == "#" and (separator == " " or len(cells) == 1))


def _separator(text: str) -> str:
    """The one that makes values of the largest share of the cells, and then one that splits them at all."""
    sample = "\n".join(re.sub(r"\n\s*\n", "\n", text[:1_000_000]).split("\n")[:_SAMPLE_LINES])

    def fitness(separator: str) -> tuple[float, bool]:
        try:
            records = [record.cells for record in _records(sample, separator)]
        except csv.Error:
            return 0.0, False
        rows = [row for cells in records if (row := [c for c in cells if c and not is_missing(c)][:20])]
        if separator == " " and 2 * sum(len(row) > 1 for row in rows[1:]) < len(rows[1:]):
            return 0.0, False
        counts = [sum(form_of(cell) is not None and not cell.endswith(",") for cell in row) for row in rows]
        share = sum(count / len(row) for count, row in zip(counts, rows, strict=True))
        # A space splits nothing in "2026-01-31 14:05", nor in "1 234" below a single heading.
        if separator == " ":
            counts = [sum(map(is_number, row)) for row in rows] if rows and len(rows[0]) > 1 else []
        return share, max(counts, default=0) > 1

    return max(_SEPARATORS, key=fitness)
