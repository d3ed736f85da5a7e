"""The fonts of a report: matplotlib's DejaVu Sans, and an installed one for each letter that it lacks."""

import struct
import unicodedata
from functools import cache
from itertools import groupby
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFError, TTFont

FAMILY = "DejaVu Sans"
_OWN = Path(matplotlib.get_data_path(), "fonts", "ttf")
_REPLACEMENT = "\ufffd"


def font_name(bold: bool = False) -> str:
    """As ReportLab knows it."""
    return _registered(str(_OWN / ("DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"))) or ""


def runs(text: str, bold: bool = False) -> list[tuple[str, str]]:
    """(font, text) pieces. A letter that no font has becomes a replacement mark."""
    if text.isascii():
        return [(font_name(bold), text)]
    text = "".join(letter if _font_with(letter) else _REPLACEMENT for letter in text)
    pieces = groupby(text, lambda letter: _font_with(letter, bold))
    return [(font[0] if font else font_name(bold), "".join(letters)) for font, letters in pieces]


def text_width(text: str, size: float, bold: bool = False) -> float:
    return sum(pdfmetrics.stringWidth(piece, font, size) for font, piece in runs(text, bold))


def families_for(text: str) -> list[str]:
    """As matplotlib knows them."""
    return list(
        dict.fromkeys([FAMILY, *(font[1] for letter in sorted(set(text)) if (font := _font_with(letter)))])
    )


def shortcomings(text: str) -> list[str]:
    """What a PDF cannot show of this text."""
    letters, notes = sorted(letter for letter in set(text) if letter.isprintable()), []
    if missing := [letter for letter in letters if not _font_with(letter)]:
        codes = ", ".join(f"U+{ord(letter):04X}" for letter in missing[:8]) + ", …" * (len(missing) > 8)
        notes.append(
            f"No installed TrueType font has the letters {codes}, so {_REPLACEMENT} stands for them."
        )
    if any(unicodedata.bidirectional(c) in ("R", "AL") or "\u0900" <= c < "\u0e00" for c in letters):
        notes.append("Right-to-left and Indic scripts are set letter by letter, from left to right.")
    return [f"{note} An HTML report leaves such names to the browser." for note in notes]


@cache
def _font_with(letter: str, bold: bool = False) -> tuple[str, str] | None:
    """Its name for ReportLab, and its family."""
    if not letter.isprintable() or ord(letter) in pdfmetrics.getFont(font_name(bold)).face.charToGlyph:
        return font_name(bold), FAMILY
    for entry in _installed():
        if (
            (face := _face(entry.fname))
            and face.get_char_index(ord(letter))
            and (name := _registered(entry.fname))
        ):
            return name, entry.name
    return None


@cache
def _installed() -> list[font_manager.FontEntry]:
    """Plain sans-serif ones first. Last Resort has only a placeholder for each letter."""
    usable = (
        entry
        for entry in font_manager.fontManager.ttflist
        if "lastresort" not in entry.name.lower().replace(" ", "")
    )
    return sorted(
        usable,
        key=lambda e: (e.style != "normal", e.weight not in (400, "normal"), "Sans" not in e.name, e.fname),
    )


def _face(path: str) -> FT2Font | None:
    try:
        return FT2Font(path)
    except (OSError, RuntimeError):
        return None


@cache
def _registered(path: str) -> str | None:
    """None for a font that cannot be embedded, such as one with PostScript outlines."""
    name = f"Queuecraft-{len(pdfmetrics.getRegisteredFontNames())}"
    try:
        pdfmetrics.registerFont(TTFont(name, path))
    except (TTFError, KeyError, ValueError, struct.error):
        return None
    return name
