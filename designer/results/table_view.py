"""The results table: its three titled sections, and a selection that is shared with the canvas."""

from collections.abc import Iterator
from itertools import groupby

from PySide6.QtCore import QItemSelection, QItemSelectionModel, QRect, QSize, Qt
from PySide6.QtGui import QFont, QFontMetrics, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QWidget

from queuecraft.designer.copying import CopyableTable
from queuecraft.designer.document import Document, Selection
from queuecraft.designer.results.columns import Column
from queuecraft.designer.results.table_model import ResultsModel
from queuecraft.designer.theme import colours
from queuecraft.network.results import Key

_PADDING = 5
_WIDEST_COLUMN = 260
_ROWS_MEASURED = 40


class ResultsTable(CopyableTable):
    def __init__(self, document: Document, parent: QWidget | None = None) -> None:
        super().__init__("Results", parent)
        self.results = ResultsModel(self)
        self.placeholder = ""
        self._document = document
        self._widths: list[int] = []
        self._following = False
        self.setHorizontalHeader(_SectionHeader(self))
        self.setModel(self.results)
        self.selectionModel().selectionChanged.connect(self._share_selection)
        document.selection_changed.connect(self._follow_selection)

    def show_contents(self, keys: list[Key], columns: list[Column]) -> None:
        reshaped = keys != self.results.keys or len(columns) != len(self.results.columns)
        scrolled = self.verticalScrollBar().value()
        self.results.set_contents(keys, columns)
        self._measure_columns()
        if reshaped:
            self.updateGeometries()
            self.verticalScrollBar().setValue(scrolled)
            self._follow_selection()
        self.viewport().update()

    def exact(self, row: int, column: int) -> object:
        cell = self.results.cell(row, column)
        return cell.text if cell.exact is None else cell.exact

    def sections(self) -> Iterator[tuple[str, list[int]]]:
        """Each title, with its columns."""
        columns = self.results.columns
        for title, members in groupby(range(len(columns)), lambda column: columns[column].section):
            yield title, list(members)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._spread_columns()

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        area = self.viewport().rect()
        with QPainter(self.viewport()) as painter:
            if not self.results.keys:
                painter.setPen(colours().muted)
                painter.drawText(
                    area.adjusted(24, 0, -24, 0),
                    Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap,
                    self.placeholder,
                )
                return
            painter.setPen(colours().border)
            last = self.rowAt(area.bottom()) if self.rowAt(area.bottom()) >= 0 else len(self.results.keys) - 1
            for row in range(max(self.rowAt(0), 1), last + 1):
                if self.results.starts_node(row):
                    painter.drawLine(
                        0, self.rowViewportPosition(row), area.right(), self.rowViewportPosition(row)
                    )
            bottom = self.rowViewportPosition(last) + self.rowHeight(last)
            for _, members in list(self.sections())[1:]:
                x = self.columnViewportPosition(members[0])
                painter.drawLine(x, 0, x, bottom)

    def _measure_columns(self) -> None:
        # A sample of rows keeps this quick, and `longest` keeps columns still during a run.
        model, plain, bold = self.results, self.fontMetrics(), QFontMetrics(_bold(self.font()))
        rows = {*range(0, len(model.keys), len(model.keys) // _ROWS_MEASURED + 1)}
        rows |= {*range(min(_ROWS_MEASURED, len(model.keys))), *range(len(model.keys))[-1:]}
        self._widths = []
        for number, column in enumerate(model.columns):
            texts = {column.heading, column.longest, *(model.cell(row, number).text for row in rows)}
            widest = max(map((plain if number else bold).horizontalAdvance, texts))
            self._widths.append(min(widest, _WIDEST_COLUMN) + 3 * _PADDING)
        for title, members in self.sections():
            lacking = bold.horizontalAdvance(title) + 2 * _PADDING - sum(self._widths[m] for m in members)
            self._widths[members[0]] += max(lacking, 0)
        self._spread_columns()

    def _spread_columns(self) -> None:
        spare = max(self.viewport().width() - sum(self._widths), 0)
        for column, width in enumerate(self._widths):
            self.setColumnWidth(column, width + (spare + column) // len(self._widths))

    def _selected_nodes(self) -> frozenset[str]:
        spans = self.selected_spans()
        keys = (key for span in spans for key in self.results.keys[span.top() : span.bottom() + 1])
        return frozenset(key.node for key in keys if key.node is not None)

    def _share_selection(self) -> None:
        if not self._following:
            self._following = True
            try:
                self._document.select(Selection(self._selected_nodes()), reveal=True)
            finally:
                self._following = False

    def _follow_selection(self) -> None:
        nodes, model = self._document.selection.nodes, self.results
        if self._following or nodes == self._selected_nodes():
            return
        selection = QItemSelection()
        for selected, run in groupby(range(len(model.keys)), lambda row: model.keys[row].node in nodes):
            if selected:
                rows = list(run)
                selection.select(model.index(rows[0], 0), model.index(rows[-1], model.columnCount() - 1))
        self._following = True
        self.selectionModel().select(selection, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        self._following = False
        if not selection.isEmpty():
            for row in (selection.first().bottom(), selection.first().top()):
                self.scrollTo(
                    model.index(row, max(self.columnAt(0), 0)), QAbstractItemView.ScrollHint.EnsureVisible
                )


class _SectionHeader(QHeaderView):
    """Two lines: the sections' titles above the columns' headings."""

    def __init__(self, table: ResultsTable) -> None:
        super().__init__(Qt.Orientation.Horizontal, table)
        self._table = table
        self.setSectionsClickable(True)
        self.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)

    def sizeHint(self) -> QSize:
        return QSize(super().sizeHint().width(), 2 * self.fontMetrics().height() + 2 * _PADDING)

    def headerDataChanged(self, orientation: Qt.Orientation, first: int, last: int) -> None:
        self.viewport().update()

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, columns, area = colours(), self._table.results.columns, self.viewport().rect()
        line = area.height() // 2 - 2
        with QPainter(self.viewport()) as painter:
            painter.fillRect(area, theme.window)
            painter.setPen(theme.border)
            painter.drawLine(area.bottomLeft(), area.bottomRight())
            for title, members in self._table.sections():
                left = self.sectionViewportPosition(members[0])
                if title:
                    painter.setPen(theme.border)
                    painter.drawLine(left, 0, left, area.bottom())
                painter.setFont(_bold(self.font()))
                painter.setPen(theme.warning if columns[members[0]].stale else theme.text)
                span = QRect(left, 2, sum(map(self.sectionSize, members)), line)
                painter.drawText(span.intersected(area), Qt.AlignmentFlag.AlignCenter, title)
                painter.setFont(self.font())
                painter.setPen(theme.muted)
                for member in members:
                    box = QRect(
                        self.sectionViewportPosition(member), line + 2, self.sectionSize(member), line
                    )
                    side = (
                        Qt.AlignmentFlag.AlignRight if columns[member].numeric else Qt.AlignmentFlag.AlignLeft
                    )
                    box.adjust(_PADDING, 0, -_PADDING, 0)
                    painter.drawText(box, side | Qt.AlignmentFlag.AlignVCenter, columns[member].heading)


def _bold(font: QFont) -> QFont:
    bold = QFont(font)
    bold.setBold(True)
    return bold
