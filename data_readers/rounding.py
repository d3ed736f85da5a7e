"""Mends rows of probabilities or rates that miss their sum only because they were written with few digits."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.topology import PROBABILITY_SLACK

_LARGEST_MISS = 0.03
"""0.3, 0.3 and 0.3 could be thirds, but are more likely a slip."""
_DIGITS = re.compile(r"(?:[.,]([0-9]*))?\s*(?:[eE]([+-]?[0-9]{1,3}))?\s*(%?)$")


def unrounded(values: Array, texts: Sequence[str], diagonal: int | None = None) -> Array | None:
    """The row with its sum put right, or None if it is right already or rounding cannot explain the miss.

    Probabilities are rescaled. In a generator's row, the entry at `diagonal` gives way.
    """
    goal, scale = (1, 1.0) if diagonal is None else (0, abs(values[diagonal]))
    miss = abs(values.sum() - goal)
    if not PROBABILITY_SLACK * scale < miss <= _LARGEST_MISS * scale:
        return None
    if miss >= _rounding_error(values, texts) * (1 - 1e-9):
        return None
    if diagonal is None:
        return values / values.sum()
    return values - values.sum() * (np.arange(len(values)) == diagonal)


def _rounding_error(values: Array, texts: Sequence[str]) -> float:
    """Half a unit of each last digit. A spreadsheet drops zeros at the end, so 0.5 beside 0.333 is 0.500."""
    last_digits = [
        (_last_digit(text), abs(value)) for text, value in zip(texts, values, strict=True) if value
    ]
    rounded = [(last, np.floor(np.log10(size))) for last, size in last_digits if last is not None]
    if not rounded:
        return 0.0
    lasts, firsts = np.array(rounded).T
    # The row may have been written to a number of decimals, or of significant digits.
    return float(np.sum(10.0 ** np.maximum(lasts.min(), firsts - (firsts - lasts).max())) / 2)


def _last_digit(text: str) -> int | None:
    """Its power of ten. None for a fraction or a whole number, which is exact."""
    found = _DIGITS.search(text := unicodedata.normalize("NFKC", text))
    if "/" in text or not found or not any(found.groups()):
        return None
    decimals, exponent, percent = found.groups()
    return int(exponent or 0) - len(decimals or "") - 2 * bool(percent)
