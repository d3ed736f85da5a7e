"""Values as the text of a field, and back. Text that is no such value raises InputError with the reason."""

import re
from collections.abc import Mapping
from typing import TypeVar

from queuecraft.network.edits.routes import checked_probability
from queuecraft.network.errors import InputError
from queuecraft.network.numbers import parse_number, read_number
from queuecraft.network.problems import suggestion

_Value = TypeVar("_Value")
_LONG_DECIMAL = re.compile(r"-?\d*\.\d+(e[+-]\d+)?")
_MOST_DIGITS_TYPED = 10


def number_text(value: float | None) -> str:
    """With all the digits that matter, so that a copied cell loses none."""
    return "" if value is None else str(value) if isinstance(value, int) else f"{value:.15g}"


def shortened(text: str) -> str:
    """For display: six digits of a number that has more than anyone types."""
    number = text.removesuffix("%")
    if _LONG_DECIMAL.fullmatch(number) and len(number.partition("e")[0].lstrip("-0.")) > _MOST_DIGITS_TYPED:
        return f"{float(number):.6g}{text[len(number) :]}"
    return text


def probability_text(probability: float) -> str:
    return shortened(f"{100 * probability:.13g}%")


def read_probability(text: str) -> float | None:
    """None for no text, which leaves the probability to the automatic sharing."""
    return checked_probability(parse_number(text)) if text.strip() else None


def between(value: float, noun: str, least: float, most: float) -> float:
    if not least <= value <= most:
        rule = "be above 0" if value <= 0 < least else f"lie between {least:g} and {most:g}"
        raise InputError(f"{noun} must {rule}.")
    return value


def read_count(text: str, noun: str, least: int, most: int) -> int:
    # Whole numbers are read without a float, which would change a long seed. 1,000 is a thousand here.
    plain = re.fullmatch(r"[0-9]{1,30}|[1-9][0-9]{0,2}(,[0-9]{3}){1,9}", text.strip())
    value = int(plain[0].replace(",", "")) if plain else read_number(text, ".")
    if value is None or value != int(value) or not least <= value <= most:
        raise InputError(f"{noun} must be a whole number from {least:,} to {most:,}.")
    return int(value)


def read_choice(text: str, choices: Mapping[_Value, str]) -> _Value:
    """By its label or, as in a file, by its value."""
    wanted = text.strip().casefold()
    found = [value for value, label in choices.items() if label == text] or [
        value for value, label in choices.items() if wanted in (label.casefold(), str(value).casefold())
    ]
    if not found:
        raise InputError(f'"{text[:40]}" is not one of the choices.{suggestion(text, choices.values())}')
    return found[0]
