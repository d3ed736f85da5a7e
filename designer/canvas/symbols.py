"""The textbook symbols of the nodes, drawn round the origin."""

import math

from PySide6.QtCore import QLineF, QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from designer.canvas import text
from designer.theme import Colours
from network.layout_geometry import Box
from network.model import Delay, Node, Queue, Source

_DISCIPLINE_MARKS = {"ps": "PS", "lcfs_pr": "LCFS"}
_FULL_TURN = 360 * 16


def paint_symbol(
    painter: QPainter, node: Node, theme: Colours, ink: QColor, busy: float | None, fill: QColor
) -> None:
    """`busy` is the share of each server's circle to fill, like a clock face."""
    pen = QPen(ink, 1.6, Qt.PenStyle.SolidLine, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin)
    painter.setPen(pen)
    painter.setBrush(theme.base)
    if isinstance(node, Queue):
        _paint_buffer(painter, node, theme, pen)
        _paint_servers(painter, node, theme, pen, busy, fill)
    elif isinstance(node, Delay):
        painter.drawRoundedRect(QRectF(-32, -19, 64, 38), 19, 19)
        _inscribe(painter, Box.at((0, -1), 60, 30), "∞", ink, 26)
    else:
        painter.drawEllipse(QPointF(0, 0), 19, 19)
        painter.setBrush(ink)
        if isinstance(node, Source):
            painter.drawPolygon([QPointF(-5, -8), QPointF(9, 0), QPointF(-5, 8)])
        else:
            painter.drawRect(QRectF(-6, -6, 12, 12))


def _paint_buffer(painter: QPainter, queue: Queue, theme: Colours, pen: QPen) -> None:
    """Open on the left if unlimited; otherwise closed, with its capacity inside."""
    painter.fillRect(QRectF(-41, -15, 45, 30), theme.base)
    outline = [QPointF(-41, -15), QPointF(4, -15), QPointF(4, 15), QPointF(-41, 15)]
    painter.drawPolyline(outline if queue.capacity is None else [*outline, outline[0]])
    slots = (-4, -12, -20, -28) if queue.capacity is None else (-3, -10)
    painter.setPen(QPen(pen.color(), 1.1))
    painter.drawLines([QLineF(x, -15, x, 15) for x in slots])
    if queue.capacity is not None:
        _inscribe(painter, Box(-39, -15, -12, 15), _compact(queue.capacity), pen.color())


def _paint_servers(
    painter: QPainter, queue: Queue, theme: Colours, pen: QPen, busy: float | None, fill: QColor
) -> None:
    mark = _DISCIPLINE_MARKS.get(queue.discipline, "")
    painter.setPen(pen)
    if queue.servers in (2, 3) and not mark:
        radius = 9.5 if queue.servers == 2 else 6.4
        rows = [(2 * row - queue.servers + 1) * (radius + 0.9) for row in range(queue.servers)]
        circles = [Box.at((23, y), 2 * radius, 2 * radius) for y in rows]
        for y in rows:
            painter.drawPolyline([QPointF(4, 0), QPointF(13, y), QPointF(33, y), QPointF(42, 0)])
    elif queue.servers == 1:
        circles = [Box.at((23, 0), 37, 37)]
    else:
        painter.drawEllipse(QPointF(26, -4), 15.5, 15.5)
        circles = [Box.at((20.5, 2), 32, 32)]
        mark = f"{_compact(queue.servers)}×{mark}" if mark else f"×{_compact(queue.servers)}"
    for circle in map(text.rect, circles):
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(theme.base)
        painter.drawEllipse(circle)
        if busy:
            painter.setBrush(fill)
            painter.drawPie(circle, _FULL_TURN // 4, -round(_FULL_TURN * min(busy, 1.0)))
        painter.setPen(pen)
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawEllipse(circle)
    if mark:
        _inscribe(painter, circles[0].grown(0 if len(mark) > 4 else -2), mark, pen.color())


def _inscribe(painter: QPainter, box: Box, words: str, colour: QColor, size: int = text.SMALL_SIZE) -> None:
    """Readable in a mirrored symbol too."""
    painter.save()
    painter.translate(*box.centre)
    painter.scale(math.copysign(1, painter.transform().m11()), 1)
    text.write(painter, Box.at((0, 0), box.width, box.height), words, colour, size)
    painter.restore()


def _compact(count: int) -> str:
    """At most four characters. The exact figure is in the properties."""
    for size, suffix in ((10**9, "G"), (10**6, "M"), (10**3, "k")):
        if count >= max(size, 10_000):
            return f"{count / size:.{2 if count < 10 * size else 3}g}{suffix}"
    return str(count)
