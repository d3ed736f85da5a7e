"""The textbook symbols of the nodes as plain shapes, for whatever paints them. Colours go by their role."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from queuecraft.network.diagram.geometry import Box, between
from queuecraft.network.edits.timeline import by_step
from queuecraft.network.model import Delay, Fork, Join, Node, Point, Queue, Source

NAME_SIZE, SMALL_SIZE = 13, 11
LIGHT_COLOURS = {
    "text": "#1d2430", "muted": "#5c6675", "accent": "#1f66d0", "good": "#19743a", "warning": "#9a5700",
    "danger": "#c22a2a", "base": "#ffffff", "window": "#f2f4f7", "button": "#fafbfc", "border": "#c9cfd8",
    "note": "#fff6d1", "bottleneck": "#ffd27f",
}  # fmt: skip
STREAM_COLOURS = {"served": "muted", "lost": "danger", "abandoned": "warning"}
CLASS_COLOURS = {
    "teal": ("#00747f", "#4fd1d9"), "purple": ("#7d3cc8", "#c3a0ff"), "olive": ("#5c7200", "#b5cc4a"),
    "magenta": ("#b8267f", "#ff8fcf"), "navy": ("#27408f", "#9db4f5"), "brown": ("#7a4a32", "#d9ab90"),
}  # fmt: skip
"""On a light and on a dark ground. They keep clear of the red and amber of lost and abandoning jobs."""
_DISCIPLINE_MARKS = {
    "ps": "PS",
    "lcfs_pr": "LCFS PR",
    "lcfs": "LCFS",
    "random": "SIRO",
    "sept": "SEPT",
    "lept": "LEPT",
}
_STRAND_GAP = 0.7
_CORNER_RADIUS = 12
_SEGMENTS_PER_TURN = 48


class Outline(NamedTuple):
    """Straight lines through the points. A filled one is closed."""

    points: Sequence[Point]
    edge: str | None = "text"
    fill: str | None = None
    width: float = 1.6
    dashed: bool = False


class Plate(NamedTuple):
    """A box with round corners, up to a circle."""

    box: Box
    radius: float
    edge: str | None = "text"
    fill: str | None = "base"
    width: float = 1.6


class Words(NamedTuple):
    """One line in the middle of `box`, made smaller or shorter if it does not fit."""

    box: Box
    text: str
    size: int = SMALL_SIZE
    colour: str = "text"
    bold: bool = False


Shape = Outline | Plate | Words


class State(NamedTuple):
    """The shares of each server and of the buffer that have the colour "busy", and the servers of a shift."""

    busy: float | None = None
    waiting: float | None = None
    servers: int | None = None


def symbol(node: Node, state: State) -> Iterator[Shape]:
    """Round the origin, facing right. A small clock marks a node that follows the timeline."""
    if isinstance(node, Queue):
        yield from _buffer(node, state.waiting)
        yield from _servers(node, state)
    elif isinstance(node, Delay):
        yield Plate(Box(-32, -19, 32, 19), 19)
        yield Words(Box.at((0, -1), 60, 30), "∞", 26)
    elif isinstance(node, Fork | Join):
        # A triangle, with the one job at its tip and the many tasks at its base.
        base = 19 if isinstance(node, Fork) else -19
        yield Outline([(-base, 0), (base, -19), (base, 19)], fill="base")
        yield Words(Box.at((0.35 * base, 0), 16, 16), node.kind[0].upper(), NAME_SIZE)
    else:
        yield _circle((0, 0), 19)
        if isinstance(node, Source):
            yield Outline([(-5, -8), (9, 0), (-5, 8)], fill="text")
        else:
            yield Plate(Box(-6, -6, 6, 6), 0, fill="text")
    if by_step(node):
        x, y = (-4, -14) if isinstance(node, Queue) else (-16, -15)
        yield Plate(Box.at((x, y), 14, 14), 7, width=1.3)
        yield Outline([(x, y - 4.5), (x, y), (x + 3.5, y + 1.5)], width=1.3)


def arrow_head(tail: Point, tip: Point, width: float) -> list[Point]:
    """For a line of this width."""
    length = math.dist(tail, tip)
    x, y = between(tip, tail, (9 + 0.6 * width) / length)
    dx, dy = ((tip[axis] - tail[axis]) * (3.6 + 0.6 * width) / length for axis in (0, 1))
    return [tip, (x - dy, y + dx), (x + dy, y - dx)]


def arrow_shaft(path: Sequence[Point]) -> list[Point]:
    """It ends inside the head, or a thick line would blunt the tip."""
    return [*path[:-1], between(path[-1], path[-2], min(1.0, 7 / math.dist(path[-2], path[-1])))]


def round_corners(path: Sequence[Point]) -> Iterator[tuple[Point, Point, Point]]:
    """For each corner: where its curve starts, the corner itself, and where the curve ends."""
    for before, corner, after in zip(path, path[1:], path[2:], strict=False):
        entry, leave = (
            between(corner, other, min(0.5, _CORNER_RADIUS / (math.dist(corner, other) or 1.0)))
            for other in (before, after)
        )
        yield entry, corner, leave


def _circle(middle: Point, radius: float) -> Plate:
    return Plate(Box.at(middle, 2 * radius, 2 * radius), radius)


def _buffer(queue: Queue, filled: float | None) -> Iterator[Shape]:
    """Open on the left if unlimited; otherwise closed, with its capacity inside."""
    yield Plate(Box(-41, -15, 4, 15), 0, edge=None)
    if filled:
        yield Plate(Box(4 - 45 * min(filled, 1.0), -15, 4, 15), 0, edge=None, fill="busy")
    if queue.capacity is None:
        yield Outline([(-41, -15), (4, -15), (4, 15), (-41, 15)])
    else:
        yield Plate(Box(-41, -15, 4, 15), 0, fill=None)
        yield Words(Box(-39, -15, -12, 15), _compact(queue.capacity))
    for x in (-4, -12, -20, -28) if queue.capacity is None else (-3, -10):
        yield Outline([(x, -15), (x, 15)], width=1.1)


def _servers(queue: Queue, state: State) -> Iterator[Shape]:
    marks, busy = _DISCIPLINE_MARKS.get(queue.discipline, "").split(), state.busy
    if queue.discipline == "ps" and (queue.shares_by_class or queue.class_weights):
        marks = ["GPS" if queue.shares_by_class else "DPS"]
    if queue.shifts:
        # One shape for all steps, so that only the number changes while they play.
        yield _circle((26, -4), 15.5)
        circles = [_circle((20.5, 2), 16)]
        marks.insert(
            0, f"≤{_compact(queue.most_servers)}" if state.servers is None else f"×{_compact(state.servers)}"
        )
    elif queue.servers in (2, 3) and not marks:
        radius = 9.5 if queue.servers == 2 else 6.4
        rows = [(2 * row - queue.servers + 1) * (radius + 0.9) for row in range(queue.servers)]
        circles = [_circle((23, y), radius) for y in rows]
        yield from (Outline([(4, 0), (13, y), (33, y), (42, 0)]) for y in rows)
    elif queue.servers == 1:
        circles = [_circle((23, 0), 18.5)]
    else:
        yield _circle((26, -4), 15.5)
        circles = [_circle((20.5, 2), 16)]
        count = _compact(queue.servers)
        marks = [f"{count}×", *marks] if marks else [f"×{count}"]
    for circle in circles:
        if busy:
            yield circle._replace(edge=None)
            yield _slice(circle, min(busy, 1.0))
        yield circle._replace(fill=None) if busy else circle
    (x, y), size = circles[0].box.centre, SMALL_SIZE if len(marks) == 1 else 9
    for row, mark in enumerate(marks):
        middle = x, y + size * (row - (len(marks) - 1) / 2)
        yield Words(Box.at(middle, circles[0].box.width - 4, size + 4), mark, size)


def _slice(circle: Plate, share: float) -> Outline:
    (x, y), steps = circle.box.centre, math.ceil(_SEGMENTS_PER_TURN * share)
    angles = (math.tau * share * step / steps for step in range(steps + 1))
    rim = [(x + circle.radius * math.sin(angle), y - circle.radius * math.cos(angle)) for angle in angles]
    return Outline([(x, y), *rim], edge=None, fill="busy")


def _compact(count: int) -> str:
    """At most four characters. The exact figure is in the properties."""
    for size, suffix in ((10**9, "G"), (10**6, "M"), (10**3, "k")):
        if count >= max(size, 10_000):
            return f"{count / size:.{2 if count < 10 * size else 3}g}{suffix}"
    return str(count)


def side_by_side(path: Sequence[Point], widths: Sequence[float]) -> list[list[Point]]:
    """Lines of these widths that run along `path` together, with a hair between them."""
    if len(widths) == 1:
        return [list(path)]
    edges = list(accumulate((width + _STRAND_GAP for width in widths), initial=0.0))
    return [_offset(path, (near + far - edges[-1]) / 2) for near, far in pairwise(edges)]


def _offset(path: Sequence[Point], distance: float) -> list[Point]:
    normals = []
    for (x1, y1), (x2, y2) in pairwise(path):
        length = math.hypot(x2 - x1, y2 - y1) or 1.0
        normals.append(((y1 - y2) / length, (x2 - x1) / length))
    moved = []
    for (x, y), (before, after) in zip(path, pairwise([normals[0], *normals, normals[-1]]), strict=True):
        # The corner lies on the bisector, and further out the sharper it is.
        reach = distance / max(0.5, 1 + before[0] * after[0] + before[1] * after[1])
        moved.append((x + reach * (before[0] + after[0]), y + reach * (before[1] + after[1])))
    return moved
