"""An editable table that copies to and pastes from a spreadsheet."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

from PySide6.QtCore import (
    QAbstractItemModel,
    QAbstractTableModel,
    QEvent,
    QModelIndex,
    QObject,
    QPersistentModelIndex,
    Qt,
    QTimer,
)
from PySide6.QtGui import QAction, QGuiApplication, QKeyEvent, QKeySequence, QPainter, QPalette
from PySide6.QtWidgets import (
    QComboBox,
    QFrame,
    QLineEdit,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableView,
    QVBoxLayout,
    QWidget,
)

from queuecraft.designer.editors.fields import Complaint
from queuecraft.designer.editors.values import shortened
from queuecraft.designer.theme import blend, colours, icon, plain_tooltip
from queuecraft.exports.text_formats import defused
from queuecraft.network.errors import InputError
from queuecraft.network.numbers import read_number

_Index = QModelIndex | QPersistentModelIndex
_Role = Qt.ItemDataRole
_ROOT = QModelIndex()
_MOST_ROWS_IN_A_FORM = 8


class Cell(NamedTuple):
    """`tone` names a colour of the theme. `placeholder` is shown in place of no text."""

    text: str
    choices: Sequence[str] | None = None
    placeholder: str = ""
    editable: bool = True
    tone: str = "text"
    tooltip: str = ""
    is_number: bool = True


class Change(NamedTuple):
    row: int
    column: int
    text: str


class SheetModel(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.row_titles: list[str] = []
        self.column_titles: list[str] = []

    def cell(self, row: int, column: int) -> Cell | None:
        """None where the row has no such column."""
        raise NotImplementedError

    def apply(self, changes: Sequence[Change]) -> None:
        """All of them as one edit, or none of them and InputError."""
        raise NotImplementedError

    def set_titles(self, rows: list[str], columns: list[str]) -> None:
        """Call it after any change. While the shape stays, so do the cursor and the selection."""
        if (len(rows), len(columns)) != (len(self.row_titles), len(self.column_titles)):
            self.beginResetModel()
            self.row_titles, self.column_titles = rows, columns
            self.endResetModel()
        elif rows and columns:
            self.row_titles, self.column_titles = rows, columns
            self.headerDataChanged.emit(Qt.Orientation.Vertical, 0, len(rows) - 1)
            self.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, len(columns) - 1)
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(columns) - 1))

    def place(self, row: int, column: int) -> str:
        return f"{self.row_titles[row]}, {self.column_titles[column]}"

    @contextmanager
    def blaming(self, change: Change) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place(change.row, change.column)}: {error}") from None

    def rowCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.row_titles)

    def columnCount(self, parent: _Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.column_titles)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _Role.DisplayRole) -> Any:
        titles = self.column_titles if orientation == Qt.Orientation.Horizontal else self.row_titles
        if role not in (_Role.DisplayRole, _Role.ToolTipRole) or section >= len(titles):
            return None
        return titles[section] if role == _Role.DisplayRole else plain_tooltip(titles[section])

    def flags(self, index: _Index) -> Qt.ItemFlag:
        cell = self.cell(index.row(), index.column()) if index.isValid() else None
        flags = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable
        return flags | Qt.ItemFlag.ItemIsEditable if cell and cell.editable else flags

    def data(self, index: _Index, role: int = _Role.DisplayRole) -> Any:
        if role in (_Role.FontRole, _Role.DecorationRole, _Role.CheckStateRole, _Role.SizeHintRole):
            return None
        cell = self.cell(index.row(), index.column())
        if role == _Role.BackgroundRole:
            return None if cell and cell.editable else colours().window
        if cell is None:
            return None
        match role:
            case _Role.DisplayRole:
                return (shortened(cell.text) if cell.is_number else cell.text) or cell.placeholder
            case _Role.EditRole:
                return shortened(cell.text) if cell.is_number else cell.text
            case _Role.ForegroundRole:
                return getattr(colours(), cell.tone if cell.text else "muted")
            case _Role.ToolTipRole:
                return plain_tooltip(cell.tooltip)
            case _Role.TextAlignmentRole if cell.is_number and cell.choices is None:
                return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None


class Sheet(QWidget):
    has_lists = False
    """Whether one cell may take a whole pasted column."""

    def __init__(self, model: SheetModel, name: str) -> None:
        super().__init__()
        self.model, self.table, self.complaint = model, QTableView(), Complaint()
        model.setParent(self)
        table = self.table
        table.setModel(model)
        table.setAccessibleName(name)
        table.setItemDelegate(_Delegate(self))
        table.setWordWrap(False)
        table.setShowGrid(False)
        table.setTabKeyNavigation(False)
        table.setHorizontalScrollMode(QTableView.ScrollMode.ScrollPerPixel)
        table.setEditTriggers(table.editTriggers() | QTableView.EditTrigger.SelectedClicked)
        table.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 9)
        table.verticalHeader().setMaximumWidth(220)
        for header in (table.horizontalHeader(), table.verticalHeader()):
            header.setHighlightSections(False)
            header.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        for text, picture, keys, command in (
            ("&Copy", "copy", ["Ctrl+C"], self.copy),
            ("&Paste", "paste", ["Ctrl+V"], self.paste),
            ("C&lear", "delete", ["Del", "Backspace"], partial(self._fill, "")),
            ("&Edit", "", ["Return", "Enter"], self._edit_current),
        ):
            action = QAction(text, table, shortcutContext=Qt.ShortcutContext.WidgetShortcut)
            action.setShortcuts([QKeySequence(key) for key in keys])
            if picture:
                action.setIcon(icon(picture))
            action.triggered.connect(partial(self._run, command))
            table.addAction(action)
        self.box = QVBoxLayout(self)
        self.box.setContentsMargins(0, 0, 0, 0)
        self.box.setSpacing(3)
        self.box.addWidget(table, 1)
        self.box.addWidget(self.complaint)
        self.complaint.setMargin(3)

    def submit(self, changes: Sequence[Change], preface: str = "") -> bool:
        try:
            self.model.apply(changes)
        except InputError as error:
            self.complaint.say(f"{preface}{error}")
            return False
        self.complaint.say("")
        return True

    def fit_rows(self) -> None:
        """In a form: as high as its rows, up to a few."""
        table, rows = self.table, min(self.model.rowCount(), _MOST_ROWS_IN_A_FORM)
        frame = table.horizontalHeader().sizeHint().height() + 2 * table.frameWidth()
        table.setFixedHeight(frame + rows * table.verticalHeader().defaultSectionSize())

    def copy(self) -> None:
        rows, columns = self._selected_lines()
        lines = io.StringIO()
        writer = csv.writer(lines, delimiter="\t", lineterminator="\n")
        for row in rows:
            cells = (self.model.cell(row, column) for column in columns)
            writer.writerow([_guarded(cell.text) if cell else "" for cell in cells])
        QGuiApplication.clipboard().setText(lines.getvalue())

    def paste(self) -> None:
        """A block goes in from the first selected cell on; a single value fills the selection."""
        rows, columns = self._selected_lines()
        try:
            block = _block(QGuiApplication.clipboard().text())
        except csv.Error:
            block = []
        if not block:
            self.complaint.say("Nothing was pasted: the clipboard holds no cells.")
        elif len(block) == len(block[0]) == 1:
            self._fill(block[0][0])
        else:
            self.paste_block(block, rows[0], columns[0])

    def paste_block(self, block: list[list[str]], row: int, column: int) -> None:
        height, width = len(block), max(map(len, block))
        room = self.model.rowCount() - row, self.model.columnCount() - column
        if height > room[0] or width > room[1]:
            self.complaint.say(
                f"Nothing was pasted: the clipboard holds {height} × {width} cells, "
                f"and from the selected cell there is room for {room[0]} × {room[1]}."
            )
        else:
            changes = [
                Change(row + down, column + across, text)
                for down, line in enumerate(block)
                for across, text in enumerate(line)
            ]
            self.submit(changes, "Nothing was pasted. ")

    def retype(self, index: QPersistentModelIndex, text: str) -> None:
        """Put a refused entry back for correction, unless the user has turned to something else."""
        if index.isValid() and self.isAncestorOf(self.window().focusWidget()):
            cell = self.model.index(index.row(), index.column())
            self.table.setCurrentIndex(cell)
            if self.table.indexWidget(cell) is None:
                self._edit_current()
            if isinstance(editor := self.table.indexWidget(cell), QLineEdit):
                editor.setText(text)
                editor.setModified(True)
                editor.selectAll()
                self._complain_beside(editor)

    def _complain_beside(self, editor: QWidget) -> None:
        """For as long as the editor is open. The foot of the table may be far from its cell."""
        viewport, label = self.table.viewport(), Complaint()
        label.setParent(viewport)
        label.setFrameShape(QFrame.Shape.StyledPanel)
        label.setBackgroundRole(QPalette.ColorRole.Window)
        label.setAutoFillBackground(True)
        label.setMargin(3)
        label.say(self.complaint.text())
        width = min(360, viewport.width())
        height, cell = label.heightForWidth(width), editor.geometry()
        top = cell.bottom() + 1 if cell.bottom() + height < viewport.height() else cell.top() - height
        label.setGeometry(min(cell.left(), viewport.width() - width), top, width, height)
        label.setVisible(top >= 0)
        editor.destroyed.connect(label.deleteLater)

    def _run(self, command: Callable[[], None], _checked: bool = False) -> None:
        if self.table.selectionModel().hasSelection():
            command()

    def _edit_current(self) -> None:
        if self.table.currentIndex().flags() & Qt.ItemFlag.ItemIsEditable:
            self.table.edit(self.table.currentIndex())

    def _fill(self, text: str) -> None:
        indexes = (i for i in self.table.selectedIndexes() if i.flags() & Qt.ItemFlag.ItemIsEditable)
        self.submit([Change(index.row(), index.column(), text) for index in indexes])

    def _selected_lines(self) -> tuple[list[int], list[int]]:
        selection = self.table.selectionModel().selection()
        spans = [selection.at(number) for number in range(selection.count())]
        rows = {row for span in spans for row in range(span.top(), span.bottom() + 1)}
        return sorted(rows), sorted({c for span in spans for c in range(span.left(), span.right() + 1)})


class _Delegate(QStyledItemDelegate):
    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet)
        self._sheet = sheet

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: _Index) -> None:
        """With a grid of its own, because the style's cannot be seen in the dark."""
        super().paint(painter, option, index)
        area = option.rect
        painter.setPen(blend(colours().border, colours().base, 0.7))
        painter.drawPolyline([area.bottomLeft(), area.bottomRight(), area.topRight()])

    def createEditor(self, parent: QWidget, option: QStyleOptionViewItem, index: _Index) -> QWidget:
        cell = self._sheet.model.cell(index.row(), index.column())
        editor: QWidget
        if cell is None or cell.choices is None:
            editor = QLineEdit(parent, frame=False, maxLength=10_000_000)
        else:
            editor = combo = QComboBox(parent, maxVisibleItems=16)
            combo.addItems(list(cell.choices))
            combo.activated.connect(self._pick)
            QTimer.singleShot(0, combo, combo.showPopup)
        editor.setAccessibleName(self._sheet.model.place(index.row(), index.column()))
        return editor

    def setEditorData(self, editor: QWidget, index: _Index) -> None:
        if isinstance(editor, QComboBox):
            editor.setCurrentText(index.data(_Role.EditRole) or "")
        elif isinstance(editor, QLineEdit):
            editor.setText(index.data(_Role.EditRole) or "")

    def setModelData(self, editor: QWidget, model: QAbstractItemModel, index: _Index) -> None:
        assert isinstance(editor, QComboBox | QLineEdit)
        text = editor.currentText() if isinstance(editor, QComboBox) else editor.text()
        # An untouched cell shows rounded digits, which must not replace the exact ones.
        touched = editor.isModified() if isinstance(editor, QLineEdit) else text != index.data(_Role.EditRole)
        sheet, place = self._sheet, QPersistentModelIndex(index)
        if not touched:
            return
        if isinstance(editor, QLineEdit):
            editor.setModified(False)
        if not sheet.submit([Change(index.row(), index.column(), text)]) and isinstance(editor, QLineEdit):
            QTimer.singleShot(0, sheet, partial(sheet.retype, place, text))

    def eventFilter(self, editor: QObject, event: QEvent) -> bool:
        """Several cells go to the table, even if a click has opened the first of them for typing."""
        is_paste = isinstance(event, QKeyEvent) and event.matches(QKeySequence.StandardKey.Paste)
        if is_paste and event.type() == QEvent.Type.KeyPress and not self._sheet.has_lists:
            text = QGuiApplication.clipboard().text().strip()
            if "\n" in text or "\t" in text:
                self.closeEditor.emit(editor, QStyledItemDelegate.EndEditHint.RevertModelCache)
                self._sheet.paste()
                return True
        return super().eventFilter(editor, event)

    def _pick(self) -> None:
        editor = self.sender()
        self.commitData.emit(editor)
        self.closeEditor.emit(editor, QStyledItemDelegate.EndEditHint.NoHint)


def _guarded(text: str) -> str:
    """A spreadsheet would run a name like =1+1, but -1 must stay a number."""
    return defused(text) if read_number(text, ".") is None else text


def _block(text: str) -> list[list[str]]:
    lines = [line or [""] for line in csv.reader(io.StringIO(text, newline=""), delimiter="\t")]
    return [[cell[1:] if cell == defused(cell[1:]) else cell for cell in line] for line in lines]
