import pytest
from PySide6.QtCore import QSize
from PySide6.QtGui import QTextDocumentFragment

from queuecraft.designer.theme import DARK, LIGHT, apply_theme, colours, icon, plain_tooltip
from queuecraft.resources import ICONS


def luminance(colour):
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in colour.getRgbF()[:3]]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


@pytest.mark.parametrize("theme", [LIGHT, DARK])
@pytest.mark.parametrize("tone", ["text", "muted", "accent", "good", "warning", "danger"])
def test_text_is_readable(theme, tone):
    for ground in (theme.base, theme.window):
        darker, lighter = sorted(map(luminance, (getattr(theme, tone), ground)))
        assert (lighter + 0.05) / (darker + 0.05) >= 4.5


def solid_colours(name):
    image = icon(name).pixmap(48, 48).toImage()
    pixels = (image.pixelColor(x, y) for x in range(48) for y in range(48))
    return {pixel.name() for pixel in pixels if pixel.alpha() == 255}


def test_icons_follow_the_theme(qapp):
    for mode, theme in (("dark", DARK), ("light", LIGHT)):
        apply_theme(qapp, mode)
        assert colours() is theme
        assert theme.text.name() in solid_colours("save")
    assert all(solid_colours(path.stem) for path in ICONS.glob("*.svg"))


def test_icons_are_drawn_at_the_resolution_of_the_screen(qapp):
    assert icon("queue").pixmap(QSize(24, 24), 2.0).width() == 48


def test_a_tooltip_keeps_text_as_text(qapp):
    assert QTextDocumentFragment.fromHtml(plain_tooltip("<b>R&D\nx")).toPlainText() == "<b>R&D\nx"
