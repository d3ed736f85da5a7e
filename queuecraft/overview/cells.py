"""The cells and columns of a table of results, whoever draws it."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from queuecraft.network.results import Key, Result
from queuecraft.overview.gaps import MEANINGS, Gap, Grade

Tone = Literal["text", "muted", "good", "warning", "danger"]

_TONES: dict[Grade, Tone] = {
    "close": "text",
    "tiny": "muted",
    "noise": "muted",
    "moderate": "warning",
    "large": "danger",
}


class Cell(NamedTuple):
    """`exact` is what is copied, where `text` rounds or decorates it, and `rank` is what it is sorted by.

    `aside` follows the text where there is room. `bar` is a length from 0 to 1.
    """

    text: str = ""
    exact: str | float | None = None
    tooltip: str = ""
    tone: Tone = "text"
    aside: str = ""
    bar: float = 0.0
    rank: float | None = None


class Column(NamedTuple):
    """Neighbours with the same `section` stand under one title, which `about` explains.

    Room is kept for the text `longest`.
    """

    section: str
    heading: str
    cell: Callable[[Key], Cell]
    numeric: bool = True
    stale: bool = False
    longest: str = "−0.000000"
    about: str = ""


def gap_cell(gap: Gap | None) -> Cell:
    if gap is None:
        return Cell()
    formula = "" if gap.error is None else f"\n(analysis − simulation) / simulation = {gap.error:+z.2%}"
    exact = "" if gap.error is None else gap.error
    return Cell(gap.text, exact, MEANINGS[gap.grade] + formula, _TONES[gap.grade], bar=gap.bar, rank=gap.size)


def missing_cell(result: Result) -> Cell:
    source = result.method if result.run is None else "The simulation"
    return Cell("–", "", f"{source} gives no value for this.", "muted")


def interval_in_words(value: float, half_width: float | None) -> str:
    if half_width is None:
        return f"{value:.6g}. The run gives no interval for it."
    return f"From {value - half_width:.6g} to {value + half_width:.6g}, with 95% confidence."
