"""The results as a Qt model. Cells are worked out when they are painted, so size costs little."""

from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QObject, QPersistentModelIndex, Qt
from PySide6.QtGui import QFont

from queuecraft.designer.theme import colours, plain_tooltip
from queuecraft.network.results import Key
from queuecraft.overview.cells import Cell, Column

Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class ResultsModel(QAbstractTableModel):
    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.keys: list[Key] = []
        self.columns: list[Column] = []

    def set_contents(self, keys: list[Key], columns: list[Column]) -> None:
        """While the shape stays, so do the user's selection and scroll position."""
        if keys == self.keys and len(columns) == len(self.columns):
            self.columns = columns
            self.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, len(columns) - 1)
            if keys:
                self.dataChanged.emit(self.index(0, 0), self.index(len(keys) - 1, len(columns) - 1))
        else:
            self.beginResetModel()
            self.keys, self.columns = keys, columns
            self.endResetModel()

    def cell(self, row: int, column: int) -> Cell:
        return self.columns[column].cell(self.keys[row])

    def starts_node(self, row: int) -> bool:
        return row == 0 or self.keys[row - 1].node != self.keys[row].node

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.keys)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.columns)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal or not 0 <= section < len(self.columns):
            return None
        column = self.columns[section]
        if role == _Role.AccessibleTextRole:
            return f"{column.section} {column.heading}".strip()
        if role == _Role.ToolTipRole:
            return plain_tooltip(f"{column.about}\nClick to sort.".strip())
        return column.heading if role == _Role.DisplayRole else None

    def data(self, index: Index, role: int = _Role.DisplayRole) -> Any:
        row, column = index.row(), self.columns[index.column()]
        match role:
            case _Role.DisplayRole:
                return column.cell(self.keys[row]).text
            case _Role.TextAlignmentRole:
                return _RIGHT if column.numeric else _LEFT
            case _Role.ToolTipRole:
                return plain_tooltip(column.cell(self.keys[row]).tooltip)
            case _Role.ForegroundRole:
                muted = column.stale or (index.column() == 0 and not self.starts_node(row))
                return getattr(colours(), "muted" if muted else column.cell(self.keys[row]).tone)
            case _Role.FontRole if column.stale or (index.column() == 0 and self.starts_node(row)):
                font = QFont()
                font.setItalic(column.stale)
                font.setBold(not column.stale)
                return font
        return None
