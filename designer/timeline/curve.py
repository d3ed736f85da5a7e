"""One column of the table of steps as a curve. It is painted here, so that it follows every keystroke."""

import math
from collections.abc import Sequence

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from queuecraft.designer.theme import blend, colours
from queuecraft.network.diagram.wording import short

# Hours and days are made of these numbers of steps.
_STRIDES = (1, 2, 4, 6, 12, 24, 48, 96, 144, 288, 720, 1440, 2880, 10080)
_Align = Qt.AlignmentFlag


class StepCurve(QWidget):
    step_clicked = Signal(int)

    def __init__(self) -> None:
        super().__init__()
        self.title = ""
        self.values: Sequence[float] = ()
        self._labels: Sequence[str] = ()
        self._marked: int | None = None
        self.setAccessibleName("Curve of the selected column")

    def minimumSizeHint(self) -> QSize:
        return QSize(240, 100)

    def show_steps(self, title: str, values: Sequence[float], labels: Sequence[str]) -> None:
        self.title, self.values, self._labels = title, values, labels
        self.setAccessibleDescription(title)
        self.update()

    def mark(self, step: int | None) -> None:
        self._marked = step
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        area = self._area()
        step = math.floor((event.position().x() - area.left()) / area.width() * len(self.values))
        if 0 <= step < len(self.values):
            self.step_clicked.emit(step)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.mousePressEvent(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, area, line = colours(), self._area(), self.fontMetrics().height()
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), theme.base)
            painter.setPen(theme.text)
            title = self.fontMetrics().elidedText(self.title, Qt.TextElideMode.ElideMiddle, self.width() - 16)
            painter.drawText(QRectF(8, 4, self.width() - 16, line), _Align.AlignCenter, title)
            if not self.values:
                return
            top, width = self._draw_axes(painter, area), area.width() / len(self.values)
            stairs = [
                QPointF(area.left() + width * (step + side), area.bottom() - area.height() * value / top)
                for step, value in enumerate(self.values)
                for side in (0, 1)
            ]
            fill = blend(theme.accent, theme.base, 0.6)
            fill.setAlphaF(0.3)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(fill)
            painter.drawPolygon([area.bottomLeft(), *stairs, area.bottomRight()])
            if self._marked is not None and self._marked < len(self.values):
                left = area.left() + width * self._marked
                painter.drawRect(QRectF(left, area.top(), max(2.0, width), area.height()))
            painter.setPen(QPen(theme.accent, 2 if width > 3 else 1))
            painter.drawPolyline(stairs)

    def _area(self) -> QRectF:
        line = self.fontMetrics().height()
        return QRectF(self.rect()).adjusted(3.5 * line, 2 * line, -2 * line, -line - 8)

    def _draw_axes(self, painter: QPainter, area: QRectF) -> float:
        """Returns the value at the top."""
        theme, metrics, highest = colours(), self.fontMetrics(), max(*self.values, 0) or 1
        power = 10.0 ** math.floor(math.log10(highest / 4))
        gap = next(power * factor for factor in (1, 2, 5, 10, 20) if 4 * power * factor >= highest)
        gap = max(gap, 1) if all(isinstance(value, int) for value in self.values) else gap
        levels = math.ceil(highest / gap - 1e-9)
        for level in range(levels + 1):
            y = area.bottom() - area.height() * level / levels
            painter.setPen(theme.border)
            painter.drawLine(QLineF(area.left(), y, area.right(), y))
            painter.setPen(theme.muted)
            room = QRectF(0, y - 10, area.left() - 5, 20)
            painter.drawText(room, _Align.AlignRight | _Align.AlignVCenter, short(level * gap))
        steps, needed = len(self.values), metrics.horizontalAdvance(self._labels[-1]) + 20
        stride = next((s for s in _STRIDES if s * area.width() / steps >= needed), steps)
        for step in range(0, steps, stride):
            x = area.left() + area.width() * step / steps
            painter.drawLine(QLineF(x, area.bottom(), x, area.bottom() + 3))
            room = QRectF(x - needed, area.bottom() + 4, 2 * needed, metrics.height())
            painter.drawText(room, _Align.AlignHCenter, self._labels[step])
        return levels * gap
