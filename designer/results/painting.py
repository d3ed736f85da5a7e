"""How a table of results is drawn: titles over its headings, and bars and intervals in its cells."""

from collections.abc import Iterator
from itertools import groupby

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import QFont, QPainter, QPaintEvent
from PySide6.QtWidgets import QHeaderView, QStyle, QStyledItemDelegate, QStyleOptionViewItem, QWidget

from queuecraft.designer.results.table_model import Index, ResultsModel
from queuecraft.designer.theme import blend, colours

PADDING, _BAR_HEIGHT = 4, 3
_Align = Qt.AlignmentFlag


def sections(model: ResultsModel) -> Iterator[tuple[str, list[int]]]:
    """Each title, with its columns."""
    for title, members in groupby(range(len(model.columns)), lambda column: model.columns[column].section):
        yield title, list(members)


def bold(font: QFont) -> QFont:
    made = QFont(font)
    made.setBold(True)
    return made


class CellPainter(QStyledItemDelegate):
    """`asides` has, by column, the width that is kept for the text after the number."""

    def __init__(self, model: ResultsModel, parent: QWidget) -> None:
        super().__init__(parent)
        self._model = model
        self.asides: list[int] = []

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        theme, cell, box = colours(), self._model.cell(index.row(), index.column()), QRect(option.rect)
        is_selected = option.state & QStyle.StateFlag.State_Selected
        ground = blend(theme.accent, theme.base, 0.18) if is_selected else theme.base
        painter.save()
        painter.fillRect(box, ground)
        if option.state & QStyle.StateFlag.State_HasFocus:
            painter.setPen(theme.accent)
            painter.drawRect(box.adjusted(0, 0, -1, -1))
        ink = index.data(Qt.ItemDataRole.ForegroundRole)
        if cell.bar:
            bar = box.adjusted(PADDING, box.height() - _BAR_HEIGHT, -PADDING, 0)
            bar.setLeft(bar.right() - round(cell.bar * bar.width()))
            painter.fillRect(bar, blend(ink, ground, 0.7))
        painter.setFont(index.data(Qt.ItemDataRole.FontRole) or option.font)
        box.adjust(PADDING, 0, -PADDING, 0)
        if aside := self.asides[index.column()]:
            painter.setPen(theme.muted)
            painter.drawText(
                box.adjusted(box.width() - aside + PADDING, 0, 0, 0), _Align.AlignVCenter, cell.aside
            )
            box.adjust(0, 0, -aside, 0)
        painter.setPen(ink)
        text = painter.fontMetrics().elidedText(cell.text, Qt.TextElideMode.ElideRight, box.width() + 1)
        side = _Align.AlignRight if self._model.columns[index.column()].numeric else _Align.AlignLeft
        painter.drawText(box, side | _Align.AlignVCenter, text)
        painter.restore()


class SectionHeader(QHeaderView):
    """Two lines: the sections' titles above the columns' headings. The first column stays in view."""

    def __init__(self, model: ResultsModel, cells: CellPainter, parent: QWidget) -> None:
        super().__init__(Qt.Orientation.Horizontal, parent)
        self._model, self._cells = model, cells
        self.marks: dict[int, str] = {}
        self.setSectionsClickable(True)
        self.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)

    def sizeHint(self) -> QSize:
        return QSize(super().sizeHint().width(), 2 * self.fontMetrics().height() + 2 * PADDING)

    def headerDataChanged(self, orientation: Qt.Orientation, first: int, last: int) -> None:
        self.viewport().update()

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, columns, area = colours(), self._model.columns, self.viewport().rect()
        with QPainter(self.viewport()) as painter:
            painter.fillRect(area, theme.window)
            for title, members in sections(self._model):
                left = self.sectionViewportPosition(members[0])
                if title:
                    painter.setPen(theme.border)
                    painter.drawLine(left, 0, left, area.bottom())
                painter.setFont(bold(self.font()))
                painter.setPen(theme.warning if all(columns[k].stale for k in members) else theme.text)
                span = QRect(left, 2, sum(map(self.sectionSize, members)), area.height() // 2 - 2)
                painter.drawText(span, _Align.AlignCenter, title)
                for member in members:
                    self._paint_heading(painter, member, self.sectionViewportPosition(member))
            if columns and self.offset():
                painter.fillRect(0, 0, self.sectionSize(0), area.height(), theme.window)
                self._paint_heading(painter, 0, 0)
            painter.setPen(theme.border)
            painter.drawLine(area.bottomLeft(), area.bottomRight())

    def _paint_heading(self, painter: QPainter, number: int, left: int) -> None:
        column, line = self._model.columns[number], self.viewport().height() // 2
        painter.setFont(self.font())
        painter.setPen(colours().warning if column.stale else colours().muted)
        box = QRect(left, line, self.sectionSize(number), line - 2)
        box.adjust(PADDING, 0, -PADDING - self._cells.asides[number], 0)
        side = _Align.AlignRight if column.numeric else _Align.AlignLeft
        painter.drawText(box, side | _Align.AlignVCenter, self.marks.get(number, "") + column.heading)
