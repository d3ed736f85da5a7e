"""Numbers as people type them: 1/3, 2e-4, 0,5, 25% or 1 234.5."""

import math
import re
import unicodedata
from typing import Literal

from network.errors import InputError

DecimalMark = Literal[".", ","]

_LOOKALIKES = str.maketrans({"−": "-", "–": "-", "⁄": "/", "’": "'"})
_SHAPE = re.compile(r"([+-]?) ?([0-9.,](?:[0-9.,' ]*[0-9.,])?)(?:[eE]([+-]?[0-9]+))?")
_DIGITS = {
    mark: re.compile(
        rf"(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<gap>[{other}' ])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*)"
        rf"(?:[{mark}](?P<part>[0-9]*))?"
    )
    for mark, other in (".,", ",.")
}
_LONGEST = 400


def parse_number(text: str, decimal_mark: DecimalMark | None = None) -> float:
    """A finite number, or InputError.

    Without `decimal_mark`, a lone point is a decimal point, and a lone comma is a decimal comma
    unless it could as well group thousands: 1,234 is refused.
    """
    if decimal_mark is not None:
        value = read_number(text, decimal_mark)
    else:
        value, with_comma = read_number(text, "."), read_number(text, ",")
        if value is None:
            value = with_comma
        elif with_comma not in (None, value) and "," in text:
            raise InputError(
                f'"{text.strip()}" could mean {with_comma:.12g} or {value:.12g}. Write one of these.'
            )
    if value is None:
        shown = text.strip()
        shown = shown if len(shown) <= 40 else shown[:40] + "..."
        fault = f'"{shown}" is not a number' if shown else "A number is needed"
        raise InputError(f"{fault}. Write it like 0{decimal_mark or '.'}25, 1/4, 25% or 2e-4.")
    return value


def read_number(text: str, decimal_mark: DecimalMark) -> float | None:
    """The finite number that the text spells with this decimal mark, or None."""
    # Normalizing would turn 10² into 102 and 1½ into 11/2.
    if len(text) > _LONGEST or (len(text.strip()) > 1 and any(unicodedata.category(c) == "No" for c in text)):
        return None
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES).strip()
    above, slash, below = text.removesuffix("%").partition("/")
    numerator = _decimal(above, decimal_mark, -2 if text.endswith("%") else 0)
    denominator = _decimal(below, decimal_mark, 0) if slash else 1.0
    if numerator is None or not denominator:
        return None
    value = numerator / denominator
    return value if math.isfinite(value) else None


def _decimal(text: str, decimal_mark: DecimalMark, shift: int) -> float | None:
    """`shift` moves the decimal mark before rounding, so that 7% is exactly the float 0.07."""
    shape = _SHAPE.fullmatch(text.strip())
    digits = shape and _DIGITS[decimal_mark].fullmatch(shape[2])
    if not shape or not digits or not (digits["whole"] or digits["part"]):
        return None
    whole = digits["whole"].replace(digits["gap"], "") if digits["gap"] else digits["whole"]
    return float(f"{shape[1]}{whole}.{digits['part'] or ''}e{int(shape[3] or 0) + shift}")
