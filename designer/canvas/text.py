"""Text on the canvas. Sizes are in canvas units, so a picture is the same on every screen and on paper."""

from functools import cache, lru_cache

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QFont, QFontMetricsF, QGuiApplication, QPainter

from queuecraft.network.diagram.geometry import Box
from queuecraft.network.diagram.plan import broken_name
from queuecraft.network.diagram.symbols import SMALL_SIZE

WRAPPED = Qt.TextFlag.TextWordWrap | Qt.TextFlag.TextExpandTabs
_SMALLEST_SIZE = 9


@cache
def font(size: int, bold: bool = False) -> QFont:
    made = QFont(QGuiApplication.font())
    made.setPixelSize(size)
    made.setBold(bold)
    # Hinted letters change their widths with the zoom.
    made.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    return made


@lru_cache(maxsize=20_000)
def width(text: str, size: int = SMALL_SIZE, bold: bool = False) -> float:
    return QFontMetricsF(font(size, bold)).horizontalAdvance(text)


@lru_cache(maxsize=20_000)
def fitted(text: str, room: float, size: int = SMALL_SIZE, bold: bool = False) -> tuple[str, int]:
    """The text and the size at which it fits: smaller if that is enough, and otherwise shortened."""
    while size > _SMALLEST_SIZE and width(text, size, bold) > room:
        size -= 1
    return QFontMetricsF(font(size, bold)).elidedText(text, Qt.TextElideMode.ElideMiddle, room + 1), size


def name_lines(name: str) -> list[str]:
    return broken_name(name, width)


def rect(box: Box) -> QRectF:
    return QRectF(box.left, box.top, box.width, box.height)


def write(
    painter: QPainter, box: Box, text: str, colour: QColor, size: int = SMALL_SIZE, bold: bool = False
) -> None:
    """One line in the middle of `box`."""
    text, size = fitted(text, round(box.width), size, bold)
    painter.setFont(font(size, bold))
    painter.setPen(colour)
    flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextDontClip | Qt.TextFlag.TextSingleLine
    painter.drawText(rect(box), flags, text)
