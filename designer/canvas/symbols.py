"""Paints plain shapes: the symbols of the nodes round the origin, and the frames of regions."""

import math
from collections.abc import Callable, Iterable

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from queuecraft.designer.canvas import text
from queuecraft.designer.theme import Colours
from queuecraft.network.diagram.geometry import Box
from queuecraft.network.diagram.symbols import Plate, Shape, State, Words, symbol
from queuecraft.network.model import Node


def paint_symbol(
    painter: QPainter, node: Node, theme: Colours, ink: QColor, state: State, fill: QColor
) -> None:
    colours = {"text": ink, "base": theme.base, "busy": fill}
    paint_shapes(painter, symbol(node, state), colours.__getitem__)


def paint_shapes(painter: QPainter, shapes: Iterable[Shape], colour: Callable[[str], QColor]) -> None:
    for shape in shapes:
        if isinstance(shape, Words):
            _inscribe(painter, shape, colour(shape.colour))
            continue
        style = Qt.PenStyle.SolidLine if shape.edge else Qt.PenStyle.NoPen
        ink = colour(shape.edge or "text")
        painter.setPen(QPen(ink, shape.width, style, Qt.PenCapStyle.RoundCap, Qt.PenJoinStyle.RoundJoin))
        painter.setBrush(colour(shape.fill) if shape.fill else Qt.BrushStyle.NoBrush)
        if isinstance(shape, Plate):
            painter.drawRoundedRect(text.rect(shape.box), shape.radius, shape.radius)
        else:
            points = [QPointF(*point) for point in shape.points]
            (painter.drawPolygon if shape.fill else painter.drawPolyline)(points)


def _inscribe(painter: QPainter, words: Words, colour: QColor) -> None:
    """Readable in a mirrored symbol too."""
    painter.save()
    painter.translate(*words.box.centre)
    painter.scale(math.copysign(1, painter.transform().m11()), 1)
    text.write(
        painter, Box.at((0, 0), words.box.width, words.box.height), words.text, colour, words.size, words.bold
    )
    painter.restore()
