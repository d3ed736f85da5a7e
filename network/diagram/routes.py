"""The paths of routes: round the nodes, apart from one another, with labels that cover nothing.

A forward route goes straight or slants across a gap. Feedback, self-loops and routes that find
their way barred take a level lane above or below the nodes.
"""

import math
from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from queuecraft.network.diagram.geometry import (
    CAPTION_REACH,
    Box,
    BoxIndex,
    between,
    centre,
    footprint,
    inlet,
    outlet,
    symbol_box,
)
from queuecraft.network.model import Node, Point, Stream

_TURN = CAPTION_REACH + 6
"""How far from a node's centre its routes turn."""
_SLANT = 110
_SAME_COLUMN = 40
_LANE_GAP, _TRACK_GAP = 22, 9
_MOST_PUSHES = 12
_EFFORT, _EFFORT_PER_LINK = 1_000_000, 300
_NODE_COST, _OVERLAP_COST, _CROSSING_COST = 5000, 600, 60


class Link(NamedTuple):
    """The routes of all classes between two nodes are drawn as one line."""

    origin: str
    target: str
    stream: Stream


Path = list[Point]


class Router:
    """Keeps what is already drawn, so that one node or link can be placed again at a local cost.

    In a tangle lines cross whatever is done, and the search for room grows with the square of their number.
    So past an allowance of effort it avoids only nodes, and past twice that nothing.
    """

    def __init__(self, nodes: Iterable[Node], labelled: Container[Link] = ()) -> None:
        self.nodes: dict[str, Node] = {}
        self.facing: dict[str, int] = {}
        self.paths: dict[Link, Path] = {}
        self.footprints: BoxIndex[str] = BoxIndex()
        self.segments: BoxIndex[tuple[Link, int]] = BoxIndex()
        self.labels: BoxIndex[Link] = BoxIndex()
        self._labelled = labelled
        self._allowance = _EFFORT
        for node in nodes:
            self.put_node(node)

    def put_node(self, node: Node) -> None:
        self.nodes[node.name] = node
        self.facing.setdefault(node.name, 1)
        self.footprints.put(node.name, footprint(node))

    def orient(self, name: str, links: Iterable[Link]) -> bool:
        """Mirror a node if its `links` take jobs through it from right to left. True if it has turned."""
        x = centre(self.nodes[name])[0]
        steps = [
            x - centre(self.nodes[link.origin])[0]
            if link.target == name
            else centre(self.nodes[link.target])[0] - x
            for link in links
            if link.target == name or link.stream == "served"
        ]
        before = self.facing[name]
        self.facing[name] = -1 if steps and min(steps) < -_SAME_COLUMN and max(steps) <= _SAME_COLUMN else 1
        return self.facing[name] != before

    def inlet(self, name: str) -> Point:
        return inlet(self.nodes[name], self.facing[name])

    def outlet(self, name: str, stream: Stream) -> Point:
        return outlet(self.nodes[name], self.facing[name], stream)

    def heading(self, name: str, stream: Stream) -> int:
        """Whether jobs leave to the right (1) or to the left (-1)."""
        return self.facing[name] if stream == "served" else -self.facing[name]

    def start_round(self, links: Collection[Link]) -> None:
        """Lift these links in order to route them again, with a fresh allowance."""
        for link in links:
            for index in range(len(self.paths.pop(link, ())) - 1):
                self.segments.discard((link, index))
            self.labels.discard(link)
        self.footprints.effort = self.segments.effort = 0
        self._allowance = _EFFORT + _EFFORT_PER_LINK * len(links)

    def in_order(self, links: Iterable[Link]) -> list[Link]:
        """Short before long, so that loops nest, and forward before feedback, which has more choice."""

        def rank(link: Link) -> tuple[bool, float]:
            span = centre(self.nodes[link.target])[0] - centre(self.nodes[link.origin])[0]
            return span * self.facing[link.origin] <= 0 and link.stream == "served", abs(span)

        return sorted(links, key=rank)

    def route(self, link: Link, bends: Sequence[Point] = ()) -> None:
        start, leave, enter, end = self.ends(link)
        path = [start, leave, *bends, enter, end] if bends else self._best_path(link)
        self.paths[link] = path = _simplified(path)
        for index, segment in enumerate(pairwise(path)):
            self.segments.put((link, index), _span(*segment))

    def ends(self, link: Link) -> tuple[Point, Point, Point, Point]:
        """The outlet, the first turn after it, the last turn before the inlet, and the inlet."""
        start, end = self.outlet(link.origin, link.stream), self.inlet(link.target)
        leave = centre(self.nodes[link.origin])[0] + _TURN * self.heading(link.origin, link.stream)
        enter = centre(self.nodes[link.target])[0] - _TURN * self.facing[link.target]
        return start, (leave, start[1]), (enter, end[1]), end

    def label(self, link: Link, width: float, height: float) -> None:
        """On the line, where it covers least; beside the line if nothing on it is clear."""
        best, least = None, math.inf
        for spot in self._label_spots(link, width, height):
            box = Box.at(spot, width, height)
            cost = self._label_cost(link, box) if self._thorough else 0
            if cost < least:
                best, least = box, cost
            if not cost:
                break
        assert best is not None
        self.labels.put(link, best)

    @property
    def _spent(self) -> float:
        return (self.footprints.effort + self.segments.effort) / self._allowance

    @property
    def _thorough(self) -> bool:
        return self._spent < 1

    def _label_spots(self, link: Link, width: float, height: float) -> Iterator[Point]:
        segments = sorted(pairwise(self.paths[link]), key=lambda segment: -math.dist(*segment))[:3]
        segments = [segment for segment in segments if math.dist(*segment) > 40] or segments[:1]
        spots = [between(*s, share) for s in segments for share in (0.5, 0.6, 0.4, 0.72, 0.28, 0.85, 0.15)]
        yield from spots
        rise, side = height / 2 + 3, width / 2 + 3
        for dx, dy in ((0, -rise), (0, rise), (side, 0), (-side, 0)):
            yield from ((x + dx, y + dy) for x, y in spots)

    def _label_cost(self, link: Link, box: Box) -> float:
        cost = 4.0 * len(self.labels.meeting(box.grown(1)))
        for name in self.footprints.meeting(box):
            # Level with the symbol, the footprint is empty beyond the arrowhead.
            symbol = symbol_box(self.nodes[name])
            beside = symbol.top - 2 <= box.top and box.bottom <= symbol.bottom + 2
            cost += 0 if beside and not box.meets(symbol.grown(12)) else 3
        for other, index in self.segments.meeting(box):
            cost += other != link and box.is_cut_by(*self.paths[other][index : index + 2])
        return cost

    def _best_path(self, link: Link) -> Path:
        if self._spent >= 2:
            return next(self._direct_paths(link), None) or next(self._detours(link))
        best, least = [], math.inf
        for path in self._direct_paths(link):
            cost = self._cost(link, path)
            if cost < _CROSSING_COST:
                return path
            if cost < least:
                best, least = path, cost
        if least < _OVERLAP_COST:
            return best
        detours = [*self._detours(link), *([best] if best else [])]
        return min(detours, key=lambda path: self._cost(link, path) + _length(path))

    def _direct_paths(self, link: Link) -> Iterator[Path]:
        start, leave, enter, end = self.ends(link)
        way = self.heading(link.origin, link.stream)
        gap, room = way * (end[0] - start[0]), way * (enter[0] - leave[0])
        if way != self.facing[link.target]:
            if abs(end[1] - start[1]) > 40:
                x = self._track(link, enter[0] if room > 0 else leave[0], start[1], end[1], way)
                yield [start, (x, start[1]), (x, end[1]), end]
        elif start[1] == end[1] and gap > 8:
            yield [start, end]
        elif room >= 0:
            if room > 1.5 * _SLANT:
                yield [start, (enter[0] - way * _SLANT / 2, start[1]), enter, end]
                yield [start, leave, (leave[0] + way * _SLANT / 2, end[1]), end]
            yield [start, leave, enter, end]
        elif gap > 28:
            middle = (start[0] + end[0]) / 2 - 4 * way
            yield [start, (middle, start[1]), (middle, end[1]), end]

    def _detours(self, link: Link) -> Iterator[Path]:
        start, leave, enter, end = self.ends(link)
        boxes = [self.footprints.boxes[name] for name in (link.origin, link.target)]
        lanes = [(box.top - 12, -1) for box in boxes] if link.stream != "lost" else []
        lanes += [(box.bottom + 12, 1) for box in boxes] if link.stream != "abandoned" else []
        outwards = self.heading(link.origin, link.stream)
        for y in dict.fromkeys(
            self._lane(link, y, leave[0], enter[0], way) for y, way in dict.fromkeys(lanes)
        ):
            first = self._track(link, leave[0], start[1], y, outwards)
            last = self._track(link, enter[0], y, end[1], -self.facing[link.target])
            yield [start, (first, start[1]), (first, y), (last, y), (last, end[1]), end]

    def _lane(self, link: Link, y: float, x1: float, x2: float, way: int) -> float:
        """The first height from `y` on, going up (-1) or down (1), at which a level line is clear."""
        for _ in range(_MOST_PUSHES if self._spent < 2 else 0):
            line = _span((x1, y), (x2, y))
            if boxes := self.footprints.meeting(line.grown(3)).values():
                y = min(b.top for b in boxes) - 12 if way < 0 else max(b.bottom for b in boxes) + 12
            elif taken := self._alongside(link, Box(line.left, y - 18, line.right, y + 18), axis=1):
                y = way * max(way * other for other in taken) + way * _LANE_GAP
            else:
                break
        return y

    def _track(self, link: Link, x: float, y1: float, y2: float, way: int) -> float:
        """The first x, going left (-1) or right (1), at which an upright line is clear; else `x` itself."""
        shifted = x
        for _ in range(_MOST_PUSHES if self._spent < 2 else 0):
            line = _span((shifted, y1), (shifted, y2))
            if self.footprints.meeting(line) or self._alongside(link, line.grown(5), axis=0):
                shifted += way * _TRACK_GAP
            else:
                return shifted
        return x

    def _alongside(self, link: Link, region: Box, axis: int) -> list[float]:
        """Where the upright (axis 0) or level (axis 1) lines in `region` lie that `link` may not join."""
        if not self._thorough:
            return []
        return [
            box[axis]
            for (other, _), box in self.segments.meeting(region).items()
            if box[axis] == box[axis + 2] and not self._may_join(link, other, in_lane=axis == 1)
        ]

    def _cost(self, link: Link, path: Path) -> float:
        cost, last = 0.0, len(path) - 2
        for index, (start, end) in enumerate(pairwise(path)):
            span = _span(start, end)
            own = (link.origin if index == 0 else None, link.target if index == last else None)
            for name, box in self.footprints.meeting(span).items():
                cost += _NODE_COST * (name not in own and box.is_cut_by(start, end))
            for (other, number), box in self.segments.meeting(span).items() if self._thorough else ():
                if _overlap(span, box):
                    cost += _OVERLAP_COST * (not self._may_join(link, other))
                elif _cross(start, end, *self.paths[other][number : number + 2]):
                    cost += _CROSSING_COST
        return cost

    def _may_join(self, link: Link, other: Link, in_lane: bool = False) -> bool:
        """Lines may run together out of one outlet or into one inlet, but a label needs a lane of its own."""
        if link.stream != other.stream:
            return False
        if in_lane:
            return link.target == other.target and link not in self._labelled and other not in self._labelled
        return link.target == other.target or link.origin == other.origin


def _span(start: Point, end: Point) -> Box:
    (x1, y1), (x2, y2) = start, end
    return Box(min(x1, x2), min(y1, y2), max(x1, x2), max(y1, y2))


def _length(path: Path) -> float:
    return sum(math.dist(*segment) for segment in pairwise(path))


def _overlap(a: Box, b: Box) -> bool:
    """Whether two segments, given by their spans, run along one level or upright line."""
    if a.top == a.bottom == b.top == b.bottom:
        return min(a.right, b.right) > max(a.left, b.left)
    return a.left == a.right == b.left == b.right and min(a.bottom, b.bottom) > max(a.top, b.top)


def _side(a: Point, b: Point, point: Point) -> float:
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


def _cross(a: Point, b: Point, c: Point, d: Point) -> bool:
    return _side(a, b, c) * _side(a, b, d) < 0 and _side(c, d, a) * _side(c, d, b) < 0


def _simplified(path: Path) -> Path:
    """Without the points at which the path does not turn."""
    kept = [path[0]]
    for point, following in pairwise(path[1:]):
        if abs(_side(kept[-1], following, point)) > 1e-6:
            kept.append(point)
    return [*kept, path[-1]]
