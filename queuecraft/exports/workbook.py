"""A table as an xlsx workbook: numbers as numbers, and text never as a formula."""

import io
from typing import Any

from queuecraft.exports.table import Table, is_number, shown
from queuecraft.network.errors import InputError

_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384
_WIDEST_COLUMN = 50


def as_workbook(table: Table) -> bytes:
    import xlsxwriter

    sheets = {"Results": table} | ({"By step": table.steps()} if table.steps else {})
    if any(len(part.rows) > _MOST_ROWS or len(part.columns) > _MOST_COLUMNS for part in sheets.values()):
        raise InputError("The table is too large for a spreadsheet. Export it as CSV or JSON.")
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, part in sheets.items():
            _fill(book, book.add_worksheet(name), part)
        about = book.add_worksheet("About")
        about.set_column(0, 0, 120, book.add_format({"text_wrap": True}))
        about.write_string(0, 0, table.title, bold)
        for y, note in enumerate(table.notes, 1):
            about.write_string(y, 0, note)
    return data.getvalue()


def _fill(book: Any, sheet: Any, table: Table) -> None:
    bold, percent = book.add_format({"bold": True}), book.add_format({"num_format": "+0.00%;-0.00%;0.00%"})
    for x, column in enumerate(table.columns):
        sheet.write_string(0, x, column.heading, bold)
        cells = [row[x] for row in table.rows]
        for y, cell in enumerate(cells, 1):
            if is_number(cell):
                sheet.write_number(y, x, cell, percent if column.percent else None)
            elif cell is not None:
                sheet.write_string(y, x, shown(cell, column))
        widest = max(len(column.heading) + 2, 10, *(len(cell) for cell in cells if isinstance(cell, str)))
        sheet.set_column(x, x, min(widest + 2, _WIDEST_COLUMN))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table.rows), len(table.columns) - 1)
