"""Numbers as people type them: 1/3, 2e-4, 0,5, 25% or 1 234.5."""

import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import filterfalse, islice
from typing import Literal

from queuecraft.network.errors import CellError, InputError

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
_USUAL = {
    mark: re.compile(
        rf"-?(?:[0-9]{{1,30}}|[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}}){{1,9}})(?:[{mark}][0-9]+)?(?:[eE][+-]?[0-9][0-9]?)?"
    )
    for mark, other in (".,", ",.")
}
_SAYS_NOTHING = re.compile(r"[^.,]*|[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MOST_VOTES = 1_000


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


def is_number(text: str) -> bool:
    """With either decimal mark."""
    return read_number(text, ".") is not None or read_number(text, ",") is not None


def decimal_mark_of(texts: Sequence[str]) -> DecimalMark | None:
    """The mark that most of the texts need; None if each can be read with both, or with neither."""
    lead, voted = 0, False
    for text in islice(filterfalse(_SAYS_NOTHING.fullmatch, texts), _MOST_VOTES):
        vote = (read_number(text, ",") is None) - (read_number(text, ".") is None)
        lead, voted = lead + vote, voted or vote != 0
    return None if not voted else "," if lead < 0 else "."


def first_in_doubt(texts: Sequence[str], marks: str) -> tuple[int, str] | None:
    """The first text with one of `marks` that has two readings, like 1.234, and a phrase that gives both."""
    for index, text in enumerate(texts):
        if marks[0] in text or marks[-1] in text:
            with_point, with_comma = read_number(text, "."), read_number(text, ",")
            if with_point is not None and with_comma is not None and with_point != with_comma:
                return index, f'"{text}" could mean {with_point:.12g} or {with_comma:.12g}'
    return None


def parse_numbers(texts: Sequence[str], mark: DecimalMark) -> list[float]:
    """Like `parse_number` for each, in a second for a million. Raises CellError."""
    is_usual, other = _USUAL[mark].fullmatch, "," if mark == "." else "."
    values: list[float] = []
    try:
        for text in texts:
            usual = is_usual(text)
            values.append(
                float(text.replace(other, "").replace(",", ".")) if usual else parse_number(text, mark)
            )
    except InputError as error:
        raise CellError(len(values), str(error)) from error
    return values


def _decimal(text: str, decimal_mark: DecimalMark, shift: int) -> float | None:
    """`shift` moves the decimal mark before rounding, so that 7% is exactly the float 0.07."""
    shape = _SHAPE.fullmatch(text.strip())
    digits = shape and _DIGITS[decimal_mark].fullmatch(shape[2])
    if not shape or not digits or not (digits["whole"] or digits["part"]):
        return None
    whole = digits["whole"].replace(digits["gap"], "") if digits["gap"] else digits["whole"]
    return float(f"{shape[1]}{whole}.{digits['part'] or ''}e{int(shape[3] or 0) + shift}")
