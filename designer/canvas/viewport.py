"""A window onto an endless plane, which zooms and pans."""

from PySide6.QtCore import QEvent, QPoint, QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QNativeGestureEvent, QPainter, QPen, QResizeEvent, QTransform, QWheelEvent
from PySide6.QtWidgets import QAbstractScrollArea, QFrame, QWidget

from queuecraft.designer.canvas.text import rect
from queuecraft.network.diagram.geometry import GRID, Box
from queuecraft.network.model import Point

SMALLEST_ZOOM, LARGEST_ZOOM = 0.02, 4.0
ZOOM_STEP = 1.25
_LARGEST_FIT = 1.25
_MARGIN = 14
_DENSEST_GRID = 14


class Viewport(QAbstractScrollArea):
    moved = Signal()
    """It has zoomed or panned."""

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.zoom = 1.0
        self._corner = QPointF(-100, -100)
        self._content: Box | None = None
        # A fit holds through resizes, such as those of a window that is opening, until the user takes over.
        self._keeps_fit = False
        self._setting_bars = False
        self.setFrameShape(QFrame.Shape.NoFrame)
        for bar in (self.horizontalScrollBar(), self.verticalScrollBar()):
            bar.setSingleStep(2 * GRID)

    def transform(self) -> QTransform:
        return QTransform().scale(self.zoom, self.zoom).translate(-self._corner.x(), -self._corner.y())

    def to_canvas(self, pixel: QPointF | QPoint) -> Point:
        point = QPointF(pixel) / self.zoom + self._corner
        return point.x(), point.y()

    def to_pixel(self, point: Point) -> QPoint:
        return ((QPointF(*point) - self._corner) * self.zoom).toPoint()

    def region(self, pixels: QRect | None = None) -> Box:
        """The part of the plane behind `pixels`, or behind the whole viewport."""
        area = QRectF(self.viewport().rect() if pixels is None else pixels)
        return Box(*self.to_canvas(area.topLeft()), *self.to_canvas(area.bottomRight()))

    def repaint_region(self, box: Box) -> None:
        self.viewport().update(self.transform().mapRect(rect(box)).toAlignedRect().adjusted(-2, -2, 2, 2))

    def set_content(self, content: Box | None) -> None:
        self._content = content
        self._set_bars()

    def hold_still(self) -> None:
        self._keeps_fit = False

    def zoom_to_fit(self) -> None:
        size = self.maximumViewportSize()
        if (box := self._content) is None:
            self._show(1.0, QPointF(-100, -100))
            return
        zoom = min((size.width() - 2 * _MARGIN) / box.width, (size.height() - 2 * _MARGIN) / box.height)
        zoom = max(SMALLEST_ZOOM, min(_LARGEST_FIT, zoom))
        self._show(zoom, QPointF(*box.centre) - QPointF(size.width(), size.height()) / (2 * zoom))
        self._keeps_fit = True

    def set_zoom(self, zoom: float, about: QPointF | None = None) -> None:
        """What is at the pixel `about`, or in the middle, stays there."""
        about = QRectF(self.viewport().rect()).center() if about is None else about
        zoom = max(SMALLEST_ZOOM, min(LARGEST_ZOOM, zoom))
        self._show(zoom, QPointF(*self.to_canvas(about)) - about / zoom)

    def pan(self, pixels: QPointF) -> None:
        self._show(self.zoom, self._corner - pixels / self.zoom)

    def bring_into_view(self, box: Box) -> None:
        seen = self.region().grown(-_MARGIN / self.zoom)
        dx = max(0.0, seen.left - box.left) or min(0.0, seen.right - box.right)
        dy = max(0.0, seen.top - box.top) or min(0.0, seen.bottom - box.bottom)
        if (dx or dy) and self._keeps_fit:
            self.zoom_to_fit()
        elif dx or dy:
            self.pan(QPointF(dx, dy) * self.zoom)

    def paint_grid(self, painter: QPainter, region: Box, colour: QColor) -> None:
        step = 2 * GRID
        while step * self.zoom < 2 * _DENSEST_GRID:
            step *= 2
        columns = range(int(region.left // step), int(region.right // step) + 2)
        rows = range(int(region.top // step), int(region.bottom // step) + 2)
        painter.setPen(QPen(colour, 1.6 / self.zoom, c=Qt.PenCapStyle.RoundCap))
        painter.drawPoints([QPointF(column * step, row * step) for column in columns for row in rows])

    def wheelEvent(self, event: QWheelEvent) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.set_zoom(self.zoom * ZOOM_STEP ** (event.angleDelta().y() / 120), event.position())
            return
        step = QPointF(event.angleDelta()) / 2 if event.pixelDelta().isNull() else QPointF(event.pixelDelta())
        sideways = event.modifiers() & Qt.KeyboardModifier.ShiftModifier and not step.x()
        self.pan(step.transposed() if sideways else step)

    def viewportEvent(self, event: QEvent) -> bool:
        if (
            isinstance(event, QNativeGestureEvent)
            and event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture
        ):
            self.set_zoom(self.zoom * (1 + event.value()), event.position())
            return True
        return super().viewportEvent(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        if self._keeps_fit and not self._setting_bars:
            self.zoom_to_fit()
        else:
            self._set_bars()

    def scrollContentsBy(self, dx: int, dy: int) -> None:
        if not self._setting_bars:
            self._keeps_fit = False
            self._corner -= QPointF(dx, dy) / self.zoom
            self.viewport().update()
            self.moved.emit()

    def _show(self, zoom: float, corner: QPointF) -> None:
        self.zoom, self._corner, self._keeps_fit = zoom, corner, False
        self._set_bars()
        self.viewport().update()
        self.moved.emit()

    def _set_bars(self) -> None:
        """They span the drawing and what is in view, and so appear only when something is hidden."""
        seen = self.region()
        content = self._content or seen
        was_setting, self._setting_bars = self._setting_bars, True
        for axis, bar in enumerate((self.horizontalScrollBar(), self.verticalScrollBar())):
            before, after = content[axis] - seen[axis], content[axis + 2] - seen[axis + 2]
            bar.setRange(min(0, int(before * self.zoom)), max(0, int(after * self.zoom)))
            bar.setPageStep(int((seen[axis + 2] - seen[axis]) * self.zoom))
            bar.setValue(0)
        self._setting_bars = was_setting
