"""A read-only table whose cells can be copied into a spreadsheet."""

import csv
import io
from collections.abc import Iterable

from PySide6.QtCore import QEvent, QItemSelectionRange, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QAction, QBrush, QGuiApplication, QKeyEvent, QKeySequence
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QStyle,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QWidget,
)

from queuecraft.designer.theme import blend, colours
from queuecraft.exports.text_formats import defused

EXACT_ROLE = Qt.ItemDataRole.UserRole
"""What is copied in place of a cell's text, such as a number before rounding."""
_OWN_KEYS = (QKeySequence.StandardKey.Copy, QKeySequence.StandardKey.SelectAll)


class CopyableTable(QTableView):
    def __init__(self, name: str, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setAccessibleName(name)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setItemDelegate(_SoftSelection(self))
        self.setWordWrap(False)
        rows = self.verticalHeader()
        rows.hide()
        rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        rows.setMinimumSectionSize(1)
        rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        for text, slot in (("&Copy", self.copy_selection), ("Copy &Table with Headings", self.copy_table)):
            action = QAction(text, self)
            action.triggered.connect(slot)
            self.addAction(action)

    def exact(self, row: int, column: int) -> object:
        """What is copied of a cell."""
        index = self.model().index(row, column)
        exact = index.data(EXACT_ROLE)
        return index.data() if exact is None else exact

    def selected_spans(self) -> list[QItemSelectionRange]:
        selection = self.selectionModel().selection()
        return [selection.at(number) for number in range(selection.count())]

    def copy_selection(self) -> None:
        """Rows and columns without a selected cell are left out."""
        selected = {
            (row, column)
            for span in self.selected_spans()
            for row in range(span.top(), span.bottom() + 1)
            for column in range(span.left(), span.right() + 1)
        }
        if selected:
            rows, columns = (sorted(set(axis)) for axis in zip(*selected, strict=True))
            _copy([self.exact(r, c) if (r, c) in selected else "" for c in columns] for r in rows)

    def copy_table(self) -> None:
        model = self.model()
        columns = range(model.columnCount())
        headings = [
            model.headerData(column, Qt.Orientation.Horizontal, Qt.ItemDataRole.AccessibleTextRole)
            or model.headerData(column, Qt.Orientation.Horizontal)
            for column in columns
        ]
        _copy([headings, *([self.exact(r, c) for c in columns] for r in range(model.rowCount()))])

    def event(self, event: QEvent) -> bool:
        # Otherwise the canvas's shortcuts would take these keys.
        is_override = event.type() == QEvent.Type.ShortcutOverride
        if is_override and isinstance(event, QKeyEvent) and any(map(event.matches, _OWN_KEYS)):
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.matches(QKeySequence.StandardKey.Copy):
            self.copy_selection()
        else:
            super().keyPressEvent(event)


class _SoftSelection(QStyledItemDelegate):
    """Tints selected cells, so that their text keeps its colour."""

    def initStyleOption(
        self, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> None:
        super().initStyleOption(option, index)
        if option.state & QStyle.StateFlag.State_Selected:
            option.state &= ~QStyle.StateFlag.State_Selected
            option.backgroundBrush = QBrush(blend(colours().accent, colours().base, 0.18))


def _copy(rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, dialect="excel-tab", lineterminator="\n")
    writer.writerows(
        [f"{cell:.12g}" if isinstance(cell, float) else defused(cell) for cell in row] for row in rows
    )
    QGuiApplication.clipboard().setText(text.getvalue())
