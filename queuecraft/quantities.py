"""Times and rates as people type them, such as 20 s, 1 h 30 min, 100/h or 100 in 30 min."""

import re
from fractions import Fraction

from queuecraft.data_readers.times import SECONDS, unit_named
from queuecraft.network.declarations import Unit
from queuecraft.network.errors import InputError
from queuecraft.network.numbers import is_number, parse_number

# A word, but not the e of an exponent.
_WORD = re.compile(r"((?![eE][+-]?[0-9])[^\W\d_]+\.?)")
_PER = re.compile(r"(.*?)(?:\s1/(?=\s*[^\W\d_])|/(?!.*/)|\bper\b|\bin\b)(.*)", re.IGNORECASE)
_LONGEST = 100


def parse_quantity(text: str, unit: Unit, time_unit: str) -> float:
    """A number in the model's `time_unit`, or InputError. One without a unit is taken as it is."""
    text = text.strip()
    if unit not in ("time", "rate") or len(text) > _LONGEST or not _names_a_unit(text, time_unit):
        return parse_number(text)
    per = _PER.fullmatch(text)
    if unit == "time":
        # 1/3 h is a third of an hour, but 100/h is a rate.
        if per and not per[2].strip()[:1].isdigit():
            raise InputError(f'"{text}" is a rate, and a time is needed here, such as 20 s.')
        return _as_float(_duration(text, text, time_unit), text)
    if not per:
        raise InputError(f'"{text}" is a time, and a rate is needed here, such as 100/h or 100 in 30 min.')
    period = per[2].strip()
    duration = _duration(f"1 {period}" if _WORD.fullmatch(period) else period, text, time_unit)
    if duration <= 0:
        raise InputError(f'In "{text}" the time must be above 0.')
    return _as_float(_exact(parse_number(per[1])) / duration, text)


def _names_a_unit(text: str, time_unit: str) -> bool:
    words = _WORD.findall(text)
    return bool(words) and (
        any(map(str.isdigit, text)) or all(unit_named(word) or word == time_unit for word in words)
    )


def _duration(text: str, whole: str, time_unit: str) -> Fraction:
    """Amounts with their units add up."""
    *pairs, rest = _WORD.split(text)
    amounts, words = pairs[::2], pairs[1::2]
    is_signed = len(amounts) > 1 and any(amount.strip()[:1] in "+-−–" for amount in amounts)
    if rest.strip() or not pairs or is_signed or not all(map(is_number, amounts)):
        raise InputError(f'"{whole}" is not a number with a unit. Write it like 20 s, 1.5 min or 100/h.')
    parts = zip(amounts, words, strict=True)
    return sum((_exact(parse_number(amount)) * _size(word, time_unit) for amount, word in parts), Fraction())


def _size(word: str, time_unit: str) -> Fraction:
    """How many of the model's units make one of this."""
    typed, own = unit_named(word), unit_named(time_unit)
    if word.casefold() == time_unit.strip().casefold():
        return Fraction(1)
    if typed is None:
        raise InputError(f'"{word}" is not a unit of time. Those known are {", ".join(SECONDS)}.')
    if own is None:
        lack = f'\'s time unit, "{time_unit[:40]}", is not a known one' if time_unit else " has no time unit"
        raise InputError(
            f"The network{lack}, so {word} cannot be converted. Set one such as s or min in the network's "
            "properties, or type the number alone."
        )
    return _exact(SECONDS[typed]) / _exact(SECONDS[own])


def _exact(number: float) -> Fraction:
    """The decimal that was written, so that 250 ms is just 0.25 s."""
    return Fraction(repr(number))


def _as_float(value: Fraction, text: str) -> float:
    try:
        return float(value)
    except OverflowError:
        raise InputError(f'"{text}" is too large.') from None
