"""Paints the symbols of the nodes round the origin."""

import math

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from queuecraft.designer.canvas import text
from queuecraft.designer.theme import Colours
from queuecraft.network.diagram.geometry import Box
from queuecraft.network.diagram.symbols import Plate, State, Words, symbol
from queuecraft.network.model import Node


def paint_symbol(
    painter: QPainter, node: Node, theme: Colours, ink: QColor, state: State, fill: QColor
) -> None:
    colours = {"text": ink, "base": theme.base, "busy": fill}
    for shape in symbol(node, state):
        if isinstance(shape, Words):
            _inscribe(painter, shape.box, shape.text, ink, shape.size)
            continue
        style = Qt.PenStyle.SolidLine if shape.edge else Qt.PenStyle.NoPen
        painter.setPen(QPen(ink, shape.width, style, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin))
        painter.setBrush(colours[shape.fill] if shape.fill else Qt.BrushStyle.NoBrush)
        if isinstance(shape, Plate):
            painter.drawRoundedRect(text.rect(shape.box), shape.radius, shape.radius)
        else:
            points = [QPointF(*point) for point in shape.points]
            (painter.drawPolygon if shape.fill else painter.drawPolyline)(points)


def _inscribe(painter: QPainter, box: Box, words: str, colour: QColor, size: int) -> None:
    """Readable in a mirrored symbol too."""
    painter.save()
    painter.translate(*box.centre)
    painter.scale(math.copysign(1, painter.transform().m11()), 1)
    text.write(painter, Box.at((0, 0), box.width, box.height), words, colour, size)
    painter.restore()
