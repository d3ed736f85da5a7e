"""Shows an export's table and its notes."""

from collections.abc import Iterable
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, Qt
from PySide6.QtWidgets import QPlainTextEdit

from queuecraft.designer.copying import EXACT_ROLE, CopyableTable
from queuecraft.designer.results.table_model import Index
from queuecraft.exports.table import Table, is_number, shown
from queuecraft.exports.text_formats import printable
from queuecraft.overview.digits import rounded

_ROOT = QModelIndex()
_ROWS_MEASURED = 50
_COLUMN_GAP = 6


class _Cells(QAbstractTableModel):
    table = Table("", [], [])

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.table.rows)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.table.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> Any:
        if orientation != Qt.Orientation.Horizontal or not 0 <= section < len(self.table.columns):
            return None
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return _alignment(self.table.is_numeric(section))
        heading = printable(self.table.columns[section].heading)
        if role == Qt.ItemDataRole.AccessibleTextRole:
            return heading
        return _in_two_lines(heading) if role == Qt.ItemDataRole.DisplayRole else None

    def data(self, index: Index, role: int = 0) -> Any:
        cell, column = self.table.rows[index.row()][index.column()], self.table.columns[index.column()]
        if role == Qt.ItemDataRole.DisplayRole:
            plain = isinstance(cell, float) and not column.percent
            return rounded(float(cell or 0)) if plain else printable(shown(cell, column))
        if role == Qt.ItemDataRole.TextAlignmentRole:
            return _alignment(is_number(cell))
        return cell if role == EXACT_ROLE and is_number(cell) else None


def _in_two_lines(heading: str) -> str:
    """Broken at the space nearest the middle, so that more columns fit."""
    spaces = [place for place, letter in enumerate(heading) if letter == " " and place > 1]
    if not spaces:
        return heading
    place = min(spaces, key=lambda place: abs(2 * place - len(heading)))
    return f"{heading[:place]}\n{heading[place + 1 :]}"


def _alignment(numeric: bool) -> Qt.AlignmentFlag:
    side = Qt.AlignmentFlag.AlignRight if numeric else Qt.AlignmentFlag.AlignLeft
    return side | Qt.AlignmentFlag.AlignVCenter


class TableDisplay(CopyableTable):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.cells = _Cells(self)
        self.setModel(self.cells)
        self.setAlternatingRowColors(True)
        self.horizontalHeader().setHighlightSections(False)
        self.horizontalHeader().setResizeContentsPrecision(_ROWS_MEASURED)

    def show_table(self, table: Table | None) -> None:
        """While the shape stays, so do the user's selection and scroll position."""
        cells, old, table = self.cells, self.cells.table, table or _Cells.table
        if table.rows and table.columns == old.columns and len(table.rows) == len(old.rows):
            cells.table = table
            cells.dataChanged.emit(
                cells.index(0, 0), cells.index(len(table.rows) - 1, len(table.columns) - 1)
            )
        else:
            cells.beginResetModel()
            cells.table = table
            cells.endResetModel()
        self.resizeColumnsToContents()
        for column in range(len(table.columns)):
            self.setColumnWidth(column, self.columnWidth(column) + _COLUMN_GAP)


class NotesDisplay(QPlainTextEdit):
    def __init__(self, name: str) -> None:
        super().__init__(readOnly=True, tabChangesFocus=True)
        self.setAccessibleName(name)

    def show_notes(self, notes: Iterable[str], gap: str = "\n") -> None:
        if (text := gap.join(map(printable, notes))) != self.toPlainText():
            scrolled = self.verticalScrollBar().value()
            self.setPlainText(text)
            self.verticalScrollBar().setValue(scrolled)
