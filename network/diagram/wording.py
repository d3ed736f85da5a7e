"""Numbers and goals in the few letters that a diagram has room for."""

from collections.abc import Sequence
from typing import NamedTuple

from queuecraft.network.edits.timeline import by_step
from queuecraft.network.goals import Goal
from queuecraft.network.model import Network, Node, Queue
from queuecraft.network.results import Result

SMALLEST_LOSS = 1e-6
_SMALLER = {"h": (60, "min"), "min": (60, "s"), "s": (1000, "ms")}
_VERDICTS = {
    True: ("Goal met", "good"),
    False: ("Goal missed", "danger"),
    None: ("Too close", "warning"),
}


class Line(NamedTuple):
    """`tone` is the role of a colour, such as "muted"."""

    text: str
    tone: str = "text"
    badge: bool = False


def short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def percent(share: float) -> str:
    """Three digits, or as many more as it takes not to read as 100%."""
    texts = (f"{100 * share:.{digits}g}%" for digits in range(3, 10))
    return next((text for text in texts if text != "100%"), "100%")


def small_percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.01 else percent(share)


def step_span(network: Network, step: int) -> str:
    """Such as "Tue 08:00–09:00"."""
    assert network.timeline is not None
    start, end = (network.timeline.label(edge, network.time_unit) for edge in (step, step + 1))
    return f"{start}–{end.split()[-1] if ':' in end else end}"


def steps_summary(node: Node) -> str | None:
    """None unless it follows a profile or shifts."""
    if not (entries := by_step(node)):
        return None
    span = f"{short(min(entries))} to {short(max(entries))}"
    return f"Shifts of {span} servers" if isinstance(node, Queue) else f"A profile of {span} times its rate"


def goal_line(goal: Goal, results: Sequence[Result], time_unit: str, in_full: bool = False) -> Line:
    """Such as "Goal met: 88.8%". `in_full` adds the time, the share wanted and the source of the figure."""
    within, result = f"in {duration(goal.time, time_unit)}", goal.judge(results)
    wanted = "" if goal.share is None else f"{percent(goal.share)} "
    if result is None:
        return Line(
            f"goal {wanted}{within}" + (", which needs a simulation" if in_full and results else ""), "muted"
        )
    value, is_estimate = result.values[goal.key], not goal.is_exact_in(result) and result.run is None
    share = ("≈" if is_estimate else "") + _beside(value, goal.share)
    if in_full:
        share += f" {within}" + (", simulated" if result.run else "")
    if goal.share is None:
        return Line(share if in_full else f"{share} {within}")
    verdict, tone = _VERDICTS[goal.is_met(result)]
    return Line(
        f"{verdict}: {share}" + (f" (goal {percent(goal.share)})" if in_full else ""), tone, badge=True
    )


def duration(time: float, unit: str) -> str:
    """A third of a minute reads as 20 s."""
    while 0 < time < 1 and unit in _SMALLER:
        time, unit = time * _SMALLER[unit][0], _SMALLER[unit][1]
    return f"{short(time)} {unit}".strip()


def _beside(value: float, goal: float | None) -> str:
    """With the fewest digits that leave it on its side of the goal, and of 100%."""
    for decimals in range(7):
        shown = round(100 * value, decimals)
        if all((shown < round(100 * mark, 9)) == (value < mark - 1e-12) for mark in (goal or 1, 1)):
            break
    return f"{shown:.{decimals}f}%"
