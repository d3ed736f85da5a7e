"""The canvas as a picture for a paper: on white, cropped, without grid, selection or problem marks."""

import math
import os
from pathlib import Path

from PySide6.QtCore import QBuffer, QMarginsF, QRectF, QSize, QSizeF
from PySide6.QtGui import QFontInfo, QImage, QImageWriter, QPageSize, QPaintDevice, QPainter, QPdfWriter
from PySide6.QtSvg import QSvgGenerator

from queuecraft.designer.canvas.renderer import Renderer
from queuecraft.designer.canvas.text import font
from queuecraft.designer.canvas.view import CanvasView
from queuecraft.designer.theme import LIGHT
from queuecraft.formats.files import write_atomically
from queuecraft.network.diagram.captions import Captions
from queuecraft.network.diagram.geometry import Box
from queuecraft.network.diagram.symbols import NAME_SIZE
from queuecraft.network.errors import FileError

_MARGIN = 10
_UNITS_PER_INCH = 96
_PNG_SCALE = 300 / _UNITS_PER_INCH
_MOST_PIXELS, _LONGEST_SIDE = 60e6, 30_000


def save_picture(view: CanvasView, path: str | os.PathLike[str]) -> None:
    """SVG, PDF or PNG, by the extension. Raises FileError, and then leaves an older file whole."""
    path, extent = Path(path), view.drawing.extent()
    writer = {".svg": _svg, ".pdf": _pdf, ".png": _png}.get(path.suffix.lower())
    if writer is None:
        raise FileError(f'{path}: a picture cannot be written as "{path.suffix}". Use .svg, .pdf or .png.')
    if extent is None:
        raise FileError(f"{path} was not written: the canvas is empty.")
    buffer = QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    writer(view, extent.grown(_MARGIN), buffer)
    write_atomically(path, bytes(buffer.data().data()))


def _svg(view: CanvasView, box: Box, buffer: QBuffer) -> None:
    generator = QSvgGenerator()
    generator.setOutputDevice(buffer)
    generator.setResolution(_UNITS_PER_INCH)
    generator.setSize(QSize(math.ceil(box.width), math.ceil(box.height)))
    generator.setViewBox(QRectF(0, 0, box.width, box.height))
    generator.setTitle(view.document.network.name or "Queueing network")
    generator.setDescription("Drawn with Queuecraft")
    _paint(view, box, generator, 1.0)
    # Qt names the font as the system does, such as "Sans Serif", for which a browser would take a serif.
    asked, found = font(NAME_SIZE).family(), QFontInfo(font(NAME_SIZE)).family()
    families = f"font-family=\"'{found}', sans-serif\""
    buffer.buffer().replace(f'font-family="{asked}"'.encode(), families.encode())


def _pdf(view: CanvasView, box: Box, buffer: QBuffer) -> None:
    writer = QPdfWriter(buffer)
    writer.setResolution(_UNITS_PER_INCH)
    inches = QSizeF(box.width, box.height) / _UNITS_PER_INCH
    writer.setPageSize(QPageSize(inches, QPageSize.Unit.Inch, "", QPageSize.SizeMatchPolicy.ExactMatch))
    writer.setPageMargins(QMarginsF())
    writer.setTitle(view.document.network.name)
    writer.setCreator("Queuecraft")
    _paint(view, box, writer, 1.0)


def _png(view: CanvasView, box: Box, buffer: QBuffer) -> None:
    by_area, by_side = (
        (_MOST_PIXELS / (box.width * box.height)) ** 0.5,
        _LONGEST_SIDE / max(box.width, box.height),
    )
    scale = min(_PNG_SCALE, by_area, by_side)
    image = QImage(math.ceil(box.width * scale), math.ceil(box.height * scale), QImage.Format.Format_RGB32)
    image.fill(LIGHT.base)
    _paint(view, box, image, scale)
    dots_per_metre = round(scale * _UNITS_PER_INCH / 0.0254)
    image.setDotsPerMeterX(dots_per_metre)
    image.setDotsPerMeterY(dots_per_metre)
    QImageWriter(buffer, b"png").write(image)


def _paint(view: CanvasView, box: Box, device: QPaintDevice, scale: float) -> None:
    document = view.document
    captions = Captions(document.network, document.analysis, document.class_filter)
    with QPainter(device) as painter:
        painter.scale(scale, scale)
        painter.translate(-box.left, -box.top)
        Renderer(painter, view.drawing, captions, LIGHT).paint(box)
