"""A period of equal steps: its declaration, and the clock times by which people know its steps."""

import math
import re
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

from queuecraft.network import limits
from queuecraft.network.declarations import Range, about
from queuecraft.network.time_units import SECONDS, unit_named

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAY = 86_400
_START = re.compile(
    r"(?:([a-z]{2,9})\.?,? *)?(?:([0-9]{1,2})(?:[:.]([0-5][0-9])(?::([0-5][0-9]))?)? *([ap]m)?)?"
)


@dataclass(frozen=True)
class Timeline:
    """`steps` steps, each `step` long. In them sources follow their `profile`, and queues their `shifts`.

    A period that `repeats` has the results of its settled cycle; any other runs once, from empty.
    """

    step: float = field(
        metadata=about(
            "Step",
            "The length of one step, such as 30 min.",
            unit="time",
            limits=Range(limits.SHORTEST_MEAN, limits.LONGEST_MEAN),
        )
    )
    steps: int = field(
        metadata=about("Steps", "How many steps the period has.", limits=Range(1, limits.STEPS))
    )
    repeats: bool = field(
        default=False,
        metadata=about(
            "Period",
            "A period that repeats follows itself for ever, and its results are those of the settled cycle. "
            "Any other runs once, from an empty network.",
            choices={True: "Repeats", False: "Runs once"},
        ),
    )
    _: KW_ONLY
    start: str = field(
        default="",
        metadata=about(
            "Starts at",
            "The clock time of the first step, such as 08:00 or Mon 00:00. It only labels the steps.",
            affects="nothing",
            blank="00:00",
        ),
    )

    @property
    def period(self) -> float:
        return self.step * self.steps

    def label(self, step: float, time_unit: str) -> str:
        """When a step begins: 08:30, Tue 08:30 or Day 2 08:30. `steps` gives the end of the period.

        Without a known unit, or with steps that are no whole seconds, it is the time since the start.
        """
        seconds = self.step_seconds(time_unit)
        if seconds is None:
            return f"{step * self.step:.10g} {' '.join(time_unit.split())}".strip()
        start = clock_start(self.start) or Start(None, 0)
        day, second = divmod(start.second + round(step * seconds), _DAY)
        clock = f"{second // 3600:02}:{second // 60 % 60:02}"
        if seconds % 60 or start.second % 60:
            clock += f":{second % 60:02}"
        if start.weekday is not None and seconds * self.steps <= 7 * _DAY:
            return f"{WEEKDAYS[(start.weekday + day) % 7][:3]} {clock}"
        if seconds * self.steps <= _DAY:
            return clock
        return f"Day {day + 1}" + (f" {clock}" if seconds % _DAY or start.second else "")

    def labels(self, time_unit: str) -> list[str]:
        return [self.label(step, time_unit) for step in range(self.steps)]

    def step_seconds(self, time_unit: str) -> int | None:
        """None unless the steps can be told by the clock."""
        unit = unit_named(time_unit)
        seconds = self.step * SECONDS[unit] if unit else math.nan
        # A third of an hour is typed as 0.3333.
        is_whole = 0.5 < seconds < math.inf and math.isclose(seconds, round(seconds), rel_tol=2e-4)
        return round(seconds) if is_whole else None


class Start(NamedTuple):
    """`weekday` is 0 for Monday, and `second` counts from midnight."""

    weekday: int | None
    second: int


def clock_start(text: str) -> Start | None:
    """Reads 08:00, 8 am, Mon or Monday 06:30; a blank is midnight. None for anything else."""
    if not (match := _START.fullmatch(text.strip().lower())):
        return None
    day, half = match[1], match[5]
    hour, minute, second = (int(digits or 0) for digits in match.group(2, 3, 4))
    weekday = next((k for k, name in enumerate(WEEKDAYS) if day and name.lower().startswith(day)), None)
    if (day and weekday is None) or hour > (12 if half else 23):
        return None
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    return Start(weekday, 3600 * hour + 60 * minute + second)
