"""The look of the application: light and dark colours, and icons that follow them."""

from __future__ import annotations

import html
from dataclasses import dataclass
from functools import cache
from typing import Literal

from PySide6.QtCore import QRect, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QGuiApplication, QIcon, QIconEngine, QPainter, QPalette, QPixmap
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtWidgets import QApplication, QToolTip

from queuecraft.network.diagram.symbols import LIGHT_COLOURS
from queuecraft.resources import ICONS

Mode = Literal["system", "light", "dark"]


@dataclass(frozen=True)
class Colours:
    """Those of text, from `text` to `danger`, have a contrast of at least 4.5 on `base` and on `window`."""

    text: QColor
    muted: QColor
    accent: QColor
    good: QColor
    warning: QColor
    danger: QColor
    base: QColor
    window: QColor
    button: QColor
    border: QColor
    note: QColor
    bottleneck: QColor


def _colours(**codes: str) -> Colours:
    return Colours(**{name: QColor(code) for name, code in codes.items()})


LIGHT = _colours(**LIGHT_COLOURS)
DARK = _colours(
    text="#e4e8ee", muted="#9ca6b5", accent="#6cabff", good="#5fcf85", warning="#f0b14e", danger="#ff8078",
    base="#1a1d23", window="#262a32", button="#343944", border="#4a515e",
    note="#403a22", bottleneck="#80591a",
)  # fmt: skip

_SELECTION = QColor("#2f72d8")
_ICON_COLOURS = {"run": "good", "stop": "danger", "warning": "warning", "error": "danger"}


def colours() -> Colours:
    """Those of the theme in force. Ask when painting, or again on a palette change."""
    return DARK if QGuiApplication.palette().window().color().lightness() < 128 else LIGHT


def apply_theme(app: QApplication, mode: Mode) -> None:
    hints = app.styleHints()
    if app.property("theme") is None:
        app.setStyle("Fusion")
        hints.colorSchemeChanged.connect(lambda: _set_palette(app))
    app.setProperty("theme", mode)
    schemes = {"light": Qt.ColorScheme.Light, "dark": Qt.ColorScheme.Dark}
    # Title bars and native dialogs follow this, on the platforms that allow it.
    hints.setColorScheme(schemes.get(mode, Qt.ColorScheme.Unknown))
    _set_palette(app)


def blend(colour: QColor, ground: QColor, share: float) -> QColor:
    """`share` of `colour` over `ground`, opaque, so that it prints as it looks."""
    channels = ((c(colour), c(ground)) for c in (QColor.red, QColor.green, QColor.blue))
    return QColor(*(round(share * top + (1 - share) * bottom) for top, bottom in channels))


def plain_tooltip(text: str) -> str:
    """A tooltip that shows `text` as it is. Qt would take a name like <b>x for markup."""
    # Qt wraps rich text into a narrow column, which suits only long texts.
    wrapping = "pre" if all(len(line) <= 70 for line in text.splitlines()) else "pre-wrap"
    return f'<p style="white-space: {wrapping}">{html.escape(text)}</p>' if text else ""


@cache
def icon(name: str) -> QIcon:
    """Drawn afresh at every size and in the colours of the moment."""
    return QIcon(_ThemedIcon(name, (ICONS / f"{name}.svg").read_text(encoding="utf-8")))


def _set_palette(app: QApplication) -> None:
    mode = app.property("theme")
    dark = mode == "dark" or (mode == "system" and app.styleHints().colorScheme() == Qt.ColorScheme.Dark)
    theme, role = DARK if dark else LIGHT, QPalette.ColorRole
    palette = QPalette(theme.button, theme.window)
    texts = (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)
    for roles, colour in (
        (texts, theme.text),
        ((role.Base, role.ToolTipBase), theme.base),
        ((role.Highlight,), _SELECTION),
        ((role.HighlightedText,), LIGHT.base),
        ((role.Accent, role.Link, role.LinkVisited), theme.accent),
        ((role.AlternateBase,), blend(theme.window, theme.base, 0.6)),
        ((role.PlaceholderText,), theme.muted),
        ((role.Mid,), theme.border),
    ):
        for each in roles:
            palette.setColor(each, colour)
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, blend(theme.text, theme.window, 0.42))
    palette.setColor(QPalette.ColorGroup.Disabled, role.Base, theme.window)
    app.setPalette(palette)
    QToolTip.setPalette(palette)
    # Fusion outlines a check box in a darker shade of the window, which a dark window does not have.
    boxes = QPalette(palette)
    boxes.setColor(role.Window, theme.muted if dark else theme.window)
    app.setPalette(boxes, "QCheckBox")  # type: ignore[arg-type]  # PySide's stub wrongly asks for bytes.


@cache
def _renderer(svg: str, colour: str) -> QSvgRenderer:
    renderer = QSvgRenderer(svg.replace("currentColor", colour).encode())
    renderer.setAspectRatioMode(Qt.AspectRatioMode.KeepAspectRatio)
    return renderer


class _ThemedIcon(QIconEngine):
    def __init__(self, name: str, svg: str) -> None:
        super().__init__()
        self._name, self._svg = name, svg

    def paint(self, painter: QPainter, rect: QRect, mode: QIcon.Mode, state: QIcon.State) -> None:
        theme = colours()
        colour = getattr(theme, _ICON_COLOURS.get(self._name, "text"))
        if mode == QIcon.Mode.Disabled:
            colour = blend(theme.text, theme.window, 0.35)
        elif mode == QIcon.Mode.Selected:
            colour = LIGHT.base
        _renderer(self._svg, colour.name()).render(painter, QRectF(rect))

    def pixmap(self, size: QSize, mode: QIcon.Mode, state: QIcon.State) -> QPixmap:
        pixmap = QPixmap(size)
        if not pixmap.isNull():
            pixmap.fill(Qt.GlobalColor.transparent)
            with QPainter(pixmap) as painter:
                self.paint(painter, pixmap.rect(), mode, state)
        return pixmap

    def availableSizes(
        self, mode: QIcon.Mode = QIcon.Mode.Normal, state: QIcon.State = QIcon.State.Off
    ) -> list[QSize]:
        return [QSize(side, side) for side in (16, 32, 64, 128)]

    def clone(self) -> QIconEngine:
        return _ThemedIcon(self._name, self._svg)
