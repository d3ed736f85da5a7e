"""Where the frames of regions lie.

A frame is a union of boxes that holds its region's nodes and no other. Where one box would take in a
stranger, the frame bends round it or falls into parts, each with a tab that names the region.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from queuecraft.network.diagram.geometry import COLUMN, Box, BoxIndex, centre, distance_to_segment, symbol_box
from queuecraft.network.diagram.routes import Router
from queuecraft.network.model import Point, Region
from queuecraft.network.topology import closure

TAB_ROW, TAB_PADDING, GAUGE_WIDTH, STATUS_WIDTH = 17, 6, 30, 140
_WIDEST_NAME = 180
_SIDE_MARGIN, _GAP = 14, 7
_MOST_PUSHES, _MOST_NESTED = 4, 6
_EFFORT = 1_000_000
_NEIGHBOURHOOD = 3 * COLUMN
_Line = tuple[Point, Point]


class Tab(NamedTuple):
    """The most room that a label takes. It stands on the frame, or hangs below it."""

    box: Box
    title: str
    keeps_right: bool


class Frame(NamedTuple):
    boxes: list[Box]
    edges: list[_Line]
    tabs: list[Tab]

    @property
    def extent(self) -> Box:
        return Box.union([*self.boxes, *(tab.box for tab in self.tabs)])

    def distance_to(self, point: Point) -> float:
        """From its tabs and edges. The inside is left to the nodes, and to the rubber band."""
        if any(tab.box.contains(point) for tab in self.tabs):
            return 0.0
        return min(distance_to_segment(point, *edge) for edge in self.edges)


def frames_of(
    regions: Sequence[Region], router: Router, title_width: Callable[[str], float]
) -> dict[str, Frame]:
    """By name, the outer ones first. A region without nodes has none."""
    framer = _Framer(router, title_width)
    for region in sorted(regions, key=lambda region: len(set(region.nodes))):
        if members := [name for name in dict.fromkeys(region.nodes) if name in router.nodes]:
            framer.add(region.name, members)
    return dict(reversed(framer.frames.items()))


class _Framer:
    """Takes the small regions first, so that each larger one can go round them."""

    def __init__(self, router: Router, title_width: Callable[[str], float]) -> None:
        self.frames: dict[str, Frame] = {}
        self._router, self._title_width = router, title_width
        self._members: dict[str, set[str]] = {}
        self._frames_at: dict[str, list[str]] = defaultdict(list)
        self._edges: BoxIndex[tuple[str, int]] = BoxIndex()
        self._tabs: BoxIndex[tuple[str, int]] = BoxIndex()
        self._ways_out: dict[str, list[tuple[str, Box]]] = defaultdict(list)
        for link, path in router.paths.items():
            label = router.labels.boxes.get(link)
            self._ways_out[link.origin].append(
                (link.target, Box.union([Box.around(path), *filter(None, [label])]))
            )

    def add(self, name: str, members: list[str]) -> None:
        self._members[name] = inside = set(members)
        rooms = {member: self._room(member, inside) for member in members}
        near = self._router.footprints.meeting(Box.union(rooms.values()).grown(_GAP * _MOST_PUSHES))
        strangers = _index(
            symbol_box(self._router.nodes[other]).grown(2) for other in near if other not in inside
        )
        boxes = [self._box(group, inside, strangers) for group in self._groups(rooms, strangers)]
        index = _index(boxes)
        edges = list(dict.fromkeys(edge for box in boxes for edge in _bare_edges(box, index)))
        parts, tabs = _parts(index), []
        for number, part in enumerate(parts):
            tabs.append(self._tab(name if len(parts) == 1 else f"{name} ({number + 1}/{len(parts)})", part))
            self._tabs.put((name, number), tabs[-1].box)
        self.frames[name] = Frame(boxes, edges, tabs)
        for number, edge in enumerate(edges):
            self._edges.put((name, number), Box.around(edge))
        for member in members:
            self._frames_at[member].append(name)

    @property
    def _is_thorough(self) -> bool:
        """Among hundreds of frames that overlap, the search for clear room is slow and in vain."""
        return self._edges.effort < _EFFORT

    def _room(self, member: str, inside: set[str]) -> Box:
        """The node with its captions, and with the frames round it that nest in this one."""
        left, top, right, bottom = self._router.footprints.boxes[member]
        room = [Box(left - _SIDE_MARGIN, top - 4, right + _SIDE_MARGIN, bottom + 2)]
        largest = self._frames_at[member][-_MOST_NESTED:]
        for inner in (self.frames[name] for name in largest if self._members[name] <= inside):
            own = [box for box in inner.boxes if box.contains(centre(self._router.nodes[member]))]
            tabs = [tab.box for tab in inner.tabs if any(map(tab.box.meets, own))]
            room += [box.grown(_GAP) for box in (*own, *tabs)]
        return Box.union(room)

    def _groups(self, rooms: dict[str, Box], strangers: BoxIndex[int]) -> Iterator[dict[str, Box]]:
        """Sets of members whose box holds no stranger. They overlap, so that their boxes join up."""
        if not strangers.meeting(Box.union(rooms.values())):
            yield rooms
            return
        placed: set[str] = set()
        for first, box in rooms.items():
            if first in placed:
                continue
            group, middle = {first: box}, box.centre
            near = (
                name for name in self._router.footprints.meeting(box.grown(_NEIGHBOURHOOD)) if name in rooms
            )
            for other in sorted(near, key=lambda name: (math.dist(rooms[name].centre, middle), name)):
                wider = Box.union([box, rooms[other]])
                if not strangers.meeting(wider):
                    group[other], box = rooms[other], wider
            placed.update(group)
            yield group

    def _box(self, group: dict[str, Box], inside: set[str], strangers: BoxIndex[int]) -> Box:
        """With the routes among its nodes and clear of other lines, as far as the strangers allow."""
        box = Box.union(group.values())
        loops = [way.grown(_GAP) for name in group for target, way in self._ways_out[name] if target in group]
        wider = self._clear_of_lines(Box.union([box, *loops]), inside)
        near = (name for name in self._router.footprints.meeting(wider) if name not in inside)
        if not any(symbol_box(self._router.nodes[name]).grown(2).meets(wider) for name in near):
            return wider
        box, core = (
            self._clear_of_lines(box, inside),
            Box.union(symbol_box(self._router.nodes[name]) for name in group),
        )
        for stranger in strangers.meeting(box).values():
            box = _cut_back(box, core, stranger) if box.meets(stranger) else box
        return box

    def _clear_of_lines(self, box: Box, inside: set[str]) -> Box:
        """Each side is pushed out while a line runs along it, but not into the captions of a stranger."""
        for side in range(4):
            for _ in range(_MOST_PUSHES if self._is_thorough else 0):
                if not (lines := self._lines_along(box, side, inside)):
                    break
                level = min(lines) - _GAP if side < 2 else max(lines) + _GAP
                if not inside.issuperset(self._router.footprints.meeting(_strip(box, side, level, 0))):
                    break
                box = box._replace(**{Box._fields[side]: level})
        return box

    def _lines_along(self, box: Box, side: int, inside: set[str]) -> list[float]:
        """Of routes, and of the frames that share a node with it. To cross any other would mislead."""
        axis, strip = side % 2, _strip(box, side, box[side], _GAP - 1)
        edges = self._edges.meeting(strip).items()
        near = [edge for (name, _), edge in edges if not inside.isdisjoint(self._members[name])]
        near += self._router.segments.meeting(strip).values()
        return [line[axis] for line in near if line[axis] == line[axis + 2]]

    def _tab(self, title: str, part: list[Box]) -> Tab:
        """At the corner where it covers least. On a narrow frame it has two rows."""
        head = min(self._title_width(title), _WIDEST_NAME) + GAUGE_WIDTH + 3 * TAB_PADDING
        tabs = []
        for hangs in (False, True):
            box = max(part, key=lambda box: (box.bottom if hangs else -box.top, box.width))
            width, height = head + STATUS_WIDTH + TAB_PADDING, TAB_ROW
            if width > box.width:
                width, height = min(box.width, max(head, STATUS_WIDTH + 2 * TAB_PADDING)), 2 * TAB_ROW - 3
            top = box.bottom if hangs else box.top - height
            for keeps_right in (False, True):
                left = box.right - width if keeps_right else box.left
                tabs.append(Tab(Box(left, top, left + width, top + height), title, keeps_right))
        return min(tabs, key=lambda tab: self._cover(tab.box.grown(-1))) if self._is_thorough else tabs[0]

    def _cover(self, box: Box) -> float:
        router = self._router
        cut = sum(
            box.is_cut_by(*router.paths[link][at : at + 2]) for link, at in router.segments.meeting(box)
        )
        words = len(router.footprints.meeting(box)) + len(router.labels.meeting(box))
        return 8 * len(self._tabs.meeting(box)) + 4 * words + 2 * cut + len(self._edges.meeting(box))


def _index(boxes: Iterable[Box]) -> BoxIndex[int]:
    index: BoxIndex[int] = BoxIndex()
    for number, box in enumerate(boxes):
        index.put(number, box)
    return index


def _strip(box: Box, side: int, level: float, reach: float) -> Box:
    """As long as that side of the box, at `level`."""
    if side % 2:
        return box._replace(top=level - reach, bottom=level + reach)
    return box._replace(left=level - reach, right=level + reach)


def _cut_back(box: Box, core: Box, stranger: Box) -> Box:
    """The most of `box` that holds `core` and not `stranger`; all of it, if those two overlap."""
    cuts = [
        box._replace(left=stranger.right + 1),
        box._replace(top=stranger.bottom + 1),
        box._replace(right=stranger.left - 1),
        box._replace(bottom=stranger.top - 1),
    ]
    holding = (cut for cut in cuts if Box.union([cut, core]) == cut)
    return max(holding, key=lambda cut: cut.width * cut.height, default=box)


def _bare_edges(box: Box, boxes: BoxIndex[int]) -> Iterator[_Line]:
    """The stretches of its sides that have none of `boxes` just outside them."""
    near = boxes.meeting(box).values()
    for side in range(4):
        along, level = 1 - side % 2, box[side]
        stops = {box[along], box[along + 2]}
        stops |= {o[end] for o in near for end in (along, along + 2) if box[along] < o[end] < box[along + 2]}
        for low, high in pairwise(sorted(stops)):
            outside = level + (0.01 if side > 1 else -0.01)
            start, end, probe = (
                (at, across) if along == 0 else (across, at)
                for at, across in ((low, level), (high, level), ((low + high) / 2, outside))
            )
            if not any(other.contains(probe) for other in near):
                yield start, end


def _parts(index: BoxIndex[int]) -> list[list[Box]]:
    """Those that hang together, from left to right."""
    parts: list[list[Box]] = []
    seen: set[int] = set()
    boxes = index.boxes
    for start in sorted(boxes, key=boxes.__getitem__):
        if start not in seen:
            found = closure([start], lambda one: index.meeting(boxes[one]))
            seen.update(found)
            parts.append([boxes[number] for number in sorted(found)])
    return parts
