"""The cells of an xlsx workbook as text, read only once it is known to unpack to a bearable size."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, time, timedelta
from pathlib import Path
from typing import IO

from queuecraft.data_readers.delimited import Record
from queuecraft.formats.files import read_bytes
from queuecraft.network import limits
from queuecraft.network.errors import FileError
from queuecraft.network.problems import suggestion

_COLUMN, _ROW = re.compile(rb""" r=["']([A-Z]{1,7})[0-9]"""), re.compile(rb"""row r=["']([0-9]{1,10})""")
_ERROR_TYPE = re.compile(rb""" t=["']e["'](?=[^<>]{0,200}>)""")
_CHUNK = 1 << 22


class NumberCell(str):
    """A cell that is stored as a number, so that its point is a decimal point whatever the text around it."""

    __slots__ = ()


class Workbook:
    """`sheets` names the visible ones."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._path = path
        data = read_bytes(path, limits.DATA_BYTES)
        with self._reading():
            _check_size(path, data)
            self._book = CalamineWorkbook.from_filelike(_with_errors_as_text(data))
        self.sheets = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def rows(self, name: str) -> list[list[object]]:
        if name not in self._book.sheet_names:
            hint = suggestion(name, self.sheets) or f" It has {', '.join(self.sheets)}."
            raise FileError(f'{self._path}: there is no sheet "{name}".{hint}')
        with self._reading():
            return self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)  # type: ignore[return-value]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        from python_calamine import CalamineError

        damage = (
            CalamineError,
            zipfile.BadZipFile,
            zlib.error,
            RuntimeError,
            EOFError,
            ValueError,
            OverflowError,
        )
        try:
            yield
        except damage as error:
            raise FileError(
                f"{self._path}: cannot be read as a workbook ({error}). Save it as xlsx or CSV."
            ) from error
        except BaseException as error:
            # A panic of the library's Rust code is no Exception, and its class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            raise FileError(
                f"{self._path}: cannot be read as a workbook ({error}). A cell that is formatted as a date "
                "may hold a number far too large for one. Mend that cell, or save the sheet as CSV."
            ) from error


def is_workbook(path: Path) -> bool:
    """By its content: programs do give CSV files the extension of a workbook, and the other way round."""
    start = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise FileError(f"{path}: this is an old xls file, or has a password. Save it as plain xlsx or CSV.")
    return start == b"PK\x03\x04"


def records(rows: list[list[object]]) -> Iterator[Record]:
    for line, row in enumerate(rows, 1):
        cells = [_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Record(line, cells)


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float):
        return NumberCell(repr(cell).removesuffix(".0"))
    if isinstance(cell, timedelta):
        return f"-{-cell}" if cell < timedelta() else str(cell)
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _check_size(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is an archive of another kind")
        if sum(part.file_size for part in archive.infolist()) > limits.WORKBOOK_UNPACKED_BYTES:
            limit = f"{limits.WORKBOOK_UNPACKED_BYTES / 1e6:g} MB"
            raise FileError(f"{path}: it unpacks to more than the limit of {limit}. Save the column as CSV.")
        # Reading each part through also shows up one that is larger than it claims.
        for part in archive.infolist():
            with archive.open(part) as file:
                rows, columns = _extent(file)
            if rows * columns > limits.WORKBOOK_CELLS and "/worksheets/" in part.filename:
                raise FileError(
                    f"{path}: a sheet spans {rows:,} rows by {columns:,} columns; the limit is "
                    f"{limits.WORKBOOK_CELLS:,} cells, empty ones included. Save the column as CSV."
                )


def _with_errors_as_text(data: bytes) -> io.BytesIO:
    """The library gives #N/A as an empty cell, and a row of those would pass unnoticed for an empty one."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = {name for name in archive.namelist() if "/worksheets/" in name}
        if not any(_ERROR_TYPE.search(archive.read(name)) for name in sheets):
            return io.BytesIO(data)
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
            for name in dict.fromkeys(archive.namelist()):
                part = archive.read(name)
                target.writestr(name, _ERROR_TYPE.sub(b' t="str"', part) if name in sheets else part)
    copy.seek(0)
    return copy


def _extent(file: IO[bytes]) -> tuple[int, int]:
    """The library holds a sheet as a full rectangle, so two cells far apart could fill the memory."""
    rows, letters, tail = 0, {b"A"}, b""
    while chunk := file.read(_CHUNK):
        chunk = tail + chunk
        rows = max(rows, max(map(int, _ROW.findall(chunk)), default=0))
        letters.update(_COLUMN.findall(chunk))
        tail = chunk[-32:]
    return rows, max(sum((code - 64) * 26**k for k, code in enumerate(name[::-1])) for name in letters)
