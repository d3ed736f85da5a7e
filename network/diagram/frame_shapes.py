"""What the frame of a region says, and its plain shapes for whatever paints them."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from queuecraft.network.diagram.frames import GAUGE_WIDTH, TAB_PADDING, TAB_ROW, Frame, Tab
from queuecraft.network.diagram.geometry import Box
from queuecraft.network.diagram.symbols import SMALL_SIZE, Outline, Plate, Shape, Words
from queuecraft.network.diagram.wording import SMALLEST_LOSS, Line, short, small_percent
from queuecraft.network.model import Region
from queuecraft.network.results import Result

REGION_COLOURS = ("navy", "brown", "magenta", "olive", "purple", "teal")
"""Those of the classes, in an order in which a small model uses none twice."""
WASH, WASH_SHARE = " wash", 0.07
"""After the role of a colour: so much of it over the ground."""
_FEWEST_WAITING = 0.005


class Fullness(NamedTuple):
    """`share` is None where there is no result, or no limit to fill."""

    colour: str
    line: Line
    share: float | None = None


def fullness(region: Region, colour: str, result: Result | None, job_class: str | None) -> Fullness:
    """Such as "3.2 of 4 · 0.8 waiting". One class is set against its own limit, if that is the lower."""
    jobs, waiting, lost = (
        result.get(region.name, measure, job_class) if result else None
        for measure in ("mean_jobs", "mean_waiting_jobs", "loss_probability")
    )
    limit = min(filter(None, (region.capacity, region.capacity_for(job_class))), default=None)
    if jobs is None:
        words = [f"at most {limit:,}"] if limit else []
        words += ["limits by class"] if region.class_capacity and job_class is None else []
        return Fullness(colour, Line(" · ".join(words) or "no limit", "muted"))
    words = [f"{short(jobs)} of {limit:,}" if limit else f"{short(jobs)} inside"]
    words += [f"{short(waiting)} waiting"] if waiting and waiting >= _FEWEST_WAITING else []
    losses = [f"{small_percent(lost)} lost"] if lost and lost >= SMALLEST_LOSS else []
    line = Line(" · ".join(words + losses), "danger" if losses else "text")
    return Fullness(colour, line, jobs / limit if limit else None)


def ground(frame: Frame, colour: str) -> Iterator[Shape]:
    return (Plate(box, 0, edge=None, fill=colour + WASH) for box in frame.boxes)


def border(frame: Frame, colour: str, width: float = 1.1) -> Iterator[Shape]:
    return (Outline(edge, colour, width=width) for edge in frame.edges)


def tab_shapes(tab: Tab, state: Fullness, text_width: Callable[[str, int, bool], float]) -> Iterator[Shape]:
    """The name, a gauge and the figures, in no more of the tab's room than they need."""
    room, (colour, line, share) = tab.box.width - 2 * TAB_PADDING, state
    gauge = 0 if share is None else GAUGE_WIDTH + TAB_PADDING
    status, has_two_rows = text_width(line.text, SMALL_SIZE, line.badge) + 1, tab.box.height > TAB_ROW + 1
    title = min(text_width(tab.title, SMALL_SIZE, True) + 1, room - gauge if has_two_rows else room / 2)
    status = min(status, room if has_two_rows else room - title - gauge - TAB_PADDING)
    used = (
        max(title + gauge, status) if has_two_rows else title + gauge + TAB_PADDING + status
    ) + 2 * TAB_PADDING
    box = (
        tab.box._replace(left=tab.box.right - used)
        if tab.keeps_right
        else tab.box._replace(right=tab.box.left + used)
    )
    yield Plate(box, 0, colour, colour + WASH, 1.1)
    left, top = box.left + TAB_PADDING, box.top
    yield Words(Box(left, top, left + title, top + TAB_ROW), tab.title, colour=colour, bold=True)
    if share is not None:
        bar = Box(left + title + TAB_PADDING, top + 5, left + title + gauge, top + TAB_ROW - 5)
        yield Plate(bar, 0, colour, width=0.8)
        yield Plate(bar._replace(right=bar.left + GAUGE_WIDTH * min(share, 1.0)), 0, edge=None, fill=colour)
    left += 0 if has_two_rows else title + gauge + TAB_PADDING
    row = Box(left, box.bottom - TAB_ROW, left + status, box.bottom)
    yield Words(row, line.text, colour=line.tone, bold=line.badge)
