"""A table of results: it sorts, fits its width, and shares its selection with the canvas."""

from itertools import groupby

from PySide6.QtCore import QItemSelection, QItemSelectionModel, QRect, Qt
from PySide6.QtGui import QFontMetrics, QPainter, QPaintEvent, QResizeEvent
from PySide6.QtWidgets import QAbstractItemView, QStyleOptionViewItem

from queuecraft.designer.copying import CopyableTable
from queuecraft.designer.document import Document, named
from queuecraft.designer.results.painting import PADDING, CellPainter, SectionHeader, bold, sections
from queuecraft.designer.results.table_model import ResultsModel
from queuecraft.designer.theme import colours
from queuecraft.network.results import Key
from queuecraft.overview.cells import Column

_WIDEST_COLUMN, _MOST_SPARE = 260, 50
_ROWS_MEASURED = 40


class ResultsTable(CopyableTable):
    def __init__(self, document: Document, name: str) -> None:
        super().__init__(name)
        self.results = ResultsModel(self)
        self.placeholder = ""
        self._document = document
        self._keys: list[Key] = []
        self._columns: list[Column] = []
        self._widths: list[int] = []
        self._asides: list[int] = []
        self._sorted_by: tuple[str, str] | None = None
        self._descending = True
        self._following = False
        self._cells = CellPainter(self.results, self)
        self._header = SectionHeader(self.results, self._cells, self)
        self.setItemDelegate(self._cells)
        self.setHorizontalHeader(self._header)
        self.setModel(self.results)
        # A click on a heading sorts, and must not also select every station.
        self._header.sectionPressed.disconnect()
        self._header.sectionEntered.disconnect()
        self._header.sectionClicked.connect(self.sort_by)
        self.addAction("&Sort by This Column", lambda: self.sort_by(max(self.currentIndex().column(), 0)))
        self.selectionModel().selectionChanged.connect(self._share_selection)
        document.selection_changed.connect(self._follow_selection)

    def show_contents(self, keys: list[Key], columns: list[Column]) -> None:
        self._keys, self._columns = keys, columns
        keys = self.arranged(keys)
        reshaped = keys != self.results.keys or len(columns) != len(self.results.columns)
        scrolled = self.verticalScrollBar().value()
        self._widths, self._asides, self._cells.asides = [], [], [0] * len(columns)
        self.results.set_contents(keys, columns)
        mark = "↓" if self._descending else "↑"
        self._header.marks = {k: mark for k, column in enumerate(columns) if column[:2] == self._sorted_by}
        self._measure_columns()
        if reshaped:
            self.updateGeometries()
            self.verticalScrollBar().setValue(scrolled)
            self._follow_selection()
        self.viewport().update()
        self._header.viewport().update()

    def arranged(self, keys: list[Key]) -> list[Key]:
        """The rows in the order that the user has asked for. Empty cells come last."""
        column = next((column for column in self._columns if column[:2] == self._sorted_by), None)
        if column is None:
            return keys
        ranks, sign = {key: column.cell(key).rank for key in keys}, -1 if self._descending else 1
        return sorted(keys, key=lambda key: (ranks[key] is None, sign * (ranks[key] or 0.0)))

    def sort_by(self, number: int) -> None:
        """The largest first, then the smallest first, then the model's order again."""
        if number < len(self._columns):
            column = self._columns[number]
            is_again = self._sorted_by == column[:2]
            is_off = not column.numeric or (is_again and not self._descending)
            self._sorted_by, self._descending = None if is_off else column[:2], not is_again
            self.show_contents(self._keys, self._columns)

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        super().scrollContentsBy(dx, dy)
        if dx:  # The first column does not move with the others.
            self.viewport().update()
            self._header.viewport().update()

    def exact(self, row: int, column: int) -> object:
        cell = self.results.cell(row, column)
        return cell.text if cell.exact is None else cell.exact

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
            bottom = self.rowViewportPosition(last) + self.rowHeight(last)
            for _, members in list(sections(self.results))[1:]:
                x = self.columnViewportPosition(members[0])
                painter.drawLine(x, 0, x, bottom)
            for row in range(max(self.rowAt(0), 0), last + 1):
                top = self.rowViewportPosition(row)
                if self._header.offset():
                    option = QStyleOptionViewItem()
                    self.initViewItemOption(option)
                    option.rect = QRect(0, top, self.columnWidth(0), self.rowHeight(row))
                    self._cells.paint(painter, option, self.results.index(row, 0))
                    painter.drawLine(option.rect.topRight(), option.rect.bottomRight())
                if row and self.results.starts_node(row):
                    painter.drawLine(0, top, area.right(), top)

    def _measure_columns(self) -> None:
        # A sample of rows keeps this quick, and `longest` keeps columns still during a run.
        model, plain, strong = self.results, self.fontMetrics(), QFontMetrics(bold(self.font()))
        rows = {*range(0, len(model.keys), len(model.keys) // _ROWS_MEASURED + 1)}
        rows |= {*range(min(_ROWS_MEASURED, len(model.keys))), *range(len(model.keys))[-1:]}
        for number, column in enumerate(model.columns):
            cells = [model.cell(row, number) for row in rows]
            heading = self._header.marks.get(number, "") + column.heading
            texts = {heading, column.longest, *(cell.text for cell in cells)}
            widest = max(map((plain if number else strong).horizontalAdvance, texts))
            self._widths.append(min(widest, _WIDEST_COLUMN) + 2 * PADDING + 2)
            aside = max((plain.horizontalAdvance(cell.aside) for cell in cells), default=0)
            self._asides.append(aside and aside + PADDING + 1)
        for title, members in sections(model):
            lacking = strong.horizontalAdvance(title) + 2 * PADDING - sum(self._widths[m] for m in members)
            self._widths[members[0]] += max(lacking, 0)
        self._spread_columns()

    def _spread_columns(self) -> None:
        """Where room is short, the intervals give way first. They stay in the digits and the tooltips."""
        if not self._widths:
            return
        room = self.viewport().width() - sum(self._widths)
        self._cells.asides = self._asides if sum(self._asides) <= room else [0] * len(self._asides)
        spare = min(max(room - sum(self._cells.asides), 0), _MOST_SPARE * len(self._widths))
        for column, (width, aside) in enumerate(zip(self._widths, self._cells.asides, strict=True)):
            self.setColumnWidth(column, width + aside + (spare + column) // len(self._widths))

    def _selected_nodes(self) -> frozenset[str]:
        spans = self.selected_spans()
        keys = (key for span in spans for key in self.results.keys[span.top() : span.bottom() + 1])
        return frozenset(key.node for key in keys if key.node is not None)

    def _share_selection(self) -> None:
        if not self._following:
            self._following = True
            try:
                self._document.select(named(self._selected_nodes()), reveal=True)
            finally:
                self._following = False

    def _follow_selection(self) -> None:
        nodes, model = self._document.selection.places, self.results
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
