"""The room that nodes take on the canvas, and a quick way to find what lies in a region."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Generic, NamedTuple, TypeVar

from queuecraft.network.diagram.marks import node_marks
from queuecraft.network.model import Node, Point, Queue, Station, Stream

GRID = 20
COLUMN, ROW = 180, 120
"""The distance between the centres of neighbouring nodes."""
CAPTION_REACH = 62
"""How far the name above a node, and the results below it, reach to either side."""
ONE_LINE_NAME = 16

_SYMBOL_REACH = {"source": 20, "sink": 20, "queue": 42, "delay": 32, "fork": 20, "join": 20}
SIDES: dict[Stream, int] = {"served": 0, "lost": 1, "abandoned": -1}
"""Whether a stream leaves level with its node, below it or above it."""
_CELL = 160
_MOST_CELLS = 200
_Key = TypeVar("_Key", bound=Hashable)


class Box(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @staticmethod
    def around(points: Iterable[Point]) -> Box:
        xs, ys = zip(*points, strict=True)
        return Box(min(xs), min(ys), max(xs), max(ys))

    @staticmethod
    def at(centre: Point, width: float, height: float) -> Box:
        x, y = centre
        return Box(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @staticmethod
    def union(boxes: Iterable[Box]) -> Box:
        lefts, tops, rights, bottoms = zip(*boxes, strict=True)
        return Box(min(lefts), min(tops), max(rights), max(bottoms))

    @property
    def centre(self) -> Point:
        return (self.left + self.right) / 2, (self.top + self.bottom) / 2

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    def grown(self, margin: float) -> Box:
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)

    def contains(self, point: Point) -> bool:
        return self.left <= point[0] <= self.right and self.top <= point[1] <= self.bottom

    def meets(self, other: Box) -> bool:
        return self[0] <= other[2] and other[0] <= self[2] and self[1] <= other[3] and other[1] <= self[3]

    def is_cut_by(self, start: Point, end: Point) -> bool:
        """Whether the segment passes through the inside (Liang and Barsky's clipping)."""
        enter, leave = 0.0, 1.0
        for axis in (0, 1):
            low, high, step = self[axis] - start[axis], self[axis + 2] - start[axis], end[axis] - start[axis]
            if step:
                first, second = sorted((low / step, high / step))
                enter, leave = max(enter, first), min(leave, second)
            elif not low < 0 < high:
                return False
        return enter < leave


def centre(node: Node) -> Point:
    assert node.position is not None, "lay the network out first"
    return node.position


def symbol_box(node: Node) -> Box:
    return Box.at(centre(node), 2 * _SYMBOL_REACH[node.kind], 40)


def footprint(node: Node) -> Box:
    """The symbol with its captions. It leaves room for results, so that routes stay put when they come."""
    x, y = centre(node)
    above, below = 40 if len(node.name) <= ONE_LINE_NAME else 54, 66 if isinstance(node, Station) else 52
    below += 13 if isinstance(node, Queue) and node.wait_goal is not None else 0
    below += 14 if node_marks(node) else 0
    return Box(x - CAPTION_REACH, y - above, x + CAPTION_REACH, y + below)


def inlet(node: Node, facing: int) -> Point:
    """`facing` is 1 where jobs pass from left to right, and -1 where the symbol is mirrored."""
    x, y = centre(node)
    return x - facing * _SYMBOL_REACH[node.kind], y


def outlet(node: Node, facing: int, stream: Stream) -> Point:
    """Served jobs leave at the far end. Lost and abandoning jobs turn away at the entrance."""
    x, y = inlet(node, -facing if stream == "served" else facing)
    return x, y + 15 * SIDES[stream]


def snapped(point: Point, step: float = GRID) -> Point:
    return float(round(point[0] / step) * step), float(round(point[1] / step) * step)


def between(start: Point, end: Point, share: float) -> Point:
    return start[0] + share * (end[0] - start[0]), start[1] + share * (end[1] - start[1])


def distance_to_segment(point: Point, start: Point, end: Point) -> float:
    dx, dy = end[0] - start[0], end[1] - start[1]
    along = ((point[0] - start[0]) * dx + (point[1] - start[1]) * dy) / (dx * dx + dy * dy or 1.0)
    return math.dist(point, between(start, end, max(0.0, min(1.0, along))))


class BoxIndex(Generic[_Key]):
    """Boxes by key, in a grid of cells, so that a query costs what lies near and not what there is."""

    def __init__(self) -> None:
        self.boxes: dict[_Key, Box] = {}
        self.effort = 0
        """Roughly the work that queries, and those who read their answers, have done."""
        # Dicts serve as ordered sets. The cell None holds the boxes that would fill too many.
        self._cells: dict[tuple[int, int] | None, dict[_Key, Box]] = defaultdict(dict)

    def put(self, key: _Key, box: Box) -> None:
        self.discard(key)
        self.boxes[key] = box
        for cell in _cells(box) or [None]:
            self._cells[cell][key] = box

    def discard(self, key: _Key) -> None:
        if (box := self.boxes.pop(key, None)) is not None:
            for cell in _cells(box) or [None]:
                del self._cells[cell][key]

    def meeting(self, box: Box) -> dict[_Key, Box]:
        near = self.boxes
        if cells := _cells(box):
            near = dict(self._cells[None])
            for cell in cells:
                near.update(self._cells.get(cell, ()))
        left, top, right, bottom = box
        found = {
            key: other
            for key, other in near.items()
            if other[0] <= right and left <= other[2] and other[1] <= bottom and top <= other[3]
        }
        self.effort += 10 + 2 * len(cells) + len(near) + 8 * len(found)
        return found


def _cells(box: Box) -> list[tuple[int, int] | None]:
    """Empty where there are too many."""
    columns = range(int(box[0] // _CELL), int(box[2] // _CELL) + 1)
    rows = range(int(box[1] // _CELL), int(box[3] // _CELL) + 1)
    if len(columns) * len(rows) > _MOST_CELLS:
        return []
    return [(column, row) for column in columns for row in rows]
