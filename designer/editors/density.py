"""A small plot of a distribution's density. It needs no matplotlib."""

import math

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget

from queuecraft.designer.theme import blend, colours
from queuecraft.network.densities import density
from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.edits.laws import is_sound, takes_no_time

_NARROWEST_SCV = 1e-4


class DensityPreview(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._law: Distribution | None = None
        self._heights: Array | None = None
        self._mean = self._end = 0.0
        self._is_spike = False
        self.setFixedHeight(76)
        self.setAccessibleName("Density of the distribution")
        self.setToolTip("The density of the time. The dashed line is the mean.")

    def show_law(self, law: Distribution | None) -> None:
        if law == self._law:
            return
        self._law, self._heights, self._mean = law, None, 0.0
        if law is not None and is_sound(law):
            self._mean, self._is_spike = law.mean, law.scv < _NARROWEST_SCV
            self._end = law.mean * max(2.0, min(4.0, 1 + 3.5 * math.sqrt(max(0.0, law.scv))))
            values = None if self._is_spike else density(law, self._end)
            if values is not None and values.max() > 0:
                # A pole at 0 is cut off, or it would flatten the rest.
                self._heights = np.minimum(1.0, values / (values[2:].max() or values.max()))
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, align = colours(), Qt.AlignmentFlag
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(theme.border)
            painter.setBrush(theme.base)
            painter.drawRoundedRect(QRectF(self.rect()).adjusted(0.5, 0.5, -0.5, -0.5), 3, 3)
            painter.setPen(theme.muted)
            if not self._mean or (self._heights is None and not self._is_spike):
                words = "Takes no time" if takes_no_time(self._law) else "No preview"
                painter.drawText(self.rect(), align.AlignCenter, words)
                return
            font = painter.font()
            font.setPointSizeF(max(6.0, font.pointSizeF() - 1))
            painter.setFont(font)
            line = painter.fontMetrics().height()
            plot = QRectF(self.rect()).adjusted(8, 7, -8, -line - 3)
            axis = QRectF(plot.left(), plot.bottom() + 1, plot.width(), line)
            middle = plot.left() + plot.width() * self._mean / self._end
            painter.drawText(axis, align.AlignLeft, "0")
            painter.drawText(axis, align.AlignRight, f"{float(f'{self._end:.3g}'):g}")
            painter.drawText(QRectF(middle - 50, axis.top(), 100, line), align.AlignHCenter, "mean")
            if self._heights is not None:
                xs = np.linspace(plot.left(), plot.right(), len(self._heights))
                ys = plot.bottom() - plot.height() * self._heights
                curve = [QPointF(x, y) for x, y in zip(xs.tolist(), ys.tolist(), strict=True)]
                painter.setPen(Qt.PenStyle.NoPen)
                painter.setBrush(blend(theme.accent, theme.base, 0.2))
                painter.drawPolygon([plot.bottomLeft(), *curve, plot.bottomRight()])
                painter.setPen(QPen(theme.accent, 1.5))
                painter.drawPolyline(curve)
            painter.setPen(
                QPen(theme.accent, 3) if self._is_spike else QPen(theme.muted, 1, Qt.PenStyle.DashLine)
            )
            painter.drawLine(QLineF(middle, plot.top(), middle, plot.bottom()))
            painter.setPen(theme.muted)
            painter.drawLine(plot.bottomLeft(), plot.bottomRight())
