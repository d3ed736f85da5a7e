"""Reading and fitting measured data, in a worker."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from queuecraft.data_readers.columns import DataColumn
from queuecraft.data_readers.data_table import DataTable, read_table
from queuecraft.data_readers.measurements import ReadingOptions
from queuecraft.designer.workers.process import Channel
from queuecraft.measured import fit_column
from queuecraft.network.numbers import DecimalMark
from queuecraft.solver.fitting.cycles import CycleOptions
from queuecraft.solver.fitting.fit import Fit


class Request(NamedTuple):
    """`place` is that of the column. Without it, the likeliest one is taken."""

    path: Path
    sheet: str | None
    place: int | None
    encoding: str | None
    options: ReadingOptions
    service: bool
    cycles: CycleOptions


class Contents(NamedTuple):
    sheets: list[str]
    sheet: str | None
    columns: list[DataColumn]
    place: int


def fit_file(channel: Channel, request: Request) -> Fit:
    """Reports the file's contents first, so that another column can be chosen if this one fails."""
    changed = None
    with suppress(OSError):
        changed = request.path.stat().st_mtime_ns
    table = _table(request.path, changed, request.sheet, request.encoding, request.options.decimal_mark)
    asked = [column for column in table.columns if column.place == request.place]
    # A source most likely wants the dates, and a station anything else.
    column = min(asked or table.likely_columns, key=lambda column: (column.form == "date") == request.service)
    channel.report(Contents(table.sheets, table.sheet, table.columns, column.place))
    return fit_column(table, column, request.options, request.service, request.cycles)


@lru_cache(maxsize=1)
def _table(
    path: Path, _changed: int | None, sheet: str | None, encoding: str | None, mark: DecimalMark | None
) -> DataTable:
    return read_table(path, sheet, encoding, mark)
