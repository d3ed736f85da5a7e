"""Numbers as people read them: a simulated one has only the digits that its interval supports."""

import math

from queuecraft.network.diagram.captions import percent

_MOST_DIGITS = 4
_SMALLEST_PERCENT = 1e-5


def rounded(value: float, digits: int = 4) -> str:
    if value == 0:
        return "0"
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".")


def brief(value: float, is_share: bool = False) -> str:
    """Three digits. A share too small for percent is written like 6.0e-07."""
    if is_share and 0 < value < _SMALLEST_PERCENT:
        return f"{value:.1e}"
    return percent(value) if is_share else rounded(value, 3)


def supported(value: float, half_width: float | None, is_share: bool = False) -> tuple[str, str]:
    """The value and the half-width, to the half-width's first digit, or its second if the first is a 1."""
    if half_width is None:
        # A run too short for an interval supports two digits at best.
        return supported(value, abs(value) / 5, is_share)[0], ""
    if half_width <= 1e-9 * abs(value):
        return brief(value, is_share), "0"
    if is_share and not 0 < value < _SMALLEST_PERCENT:
        number, reach = supported(100 * value, 100 * half_width)
        return f"{number}%", reach
    place = _magnitude(half_width / 2)
    if value:
        place = max(place, min(_magnitude(value) + 1 - _MOST_DIGITS, 0))
    size = max(abs(value), half_width)
    is_plain = 1e-4 <= size < 1e9
    return _to_place(value, place, is_plain), _to_place(max(half_width, 10.0**place), place, is_plain)


def _magnitude(number: float) -> int:
    return math.floor(math.log10(abs(number)))


def _to_place(number: float, place: int, is_plain: bool) -> str:
    number = round(number, -place)
    if is_plain:
        return f"{number:.{max(0, -place)}f}"
    return f"{number:.{max(0, _magnitude(number) - place)}e}" if number else "0"
