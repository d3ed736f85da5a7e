"""Where everything in a model's diagram lies. Whoever paints it says how much room text takes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

from queuecraft.network.diagram.captions import MOST_GOAL_LINES
from queuecraft.network.diagram.frames import Frame, frames_of
from queuecraft.network.diagram.geometry import CAPTION_REACH, ONE_LINE_NAME, Box, BoxIndex
from queuecraft.network.diagram.layout import with_positions
from queuecraft.network.diagram.marks import route_label
from queuecraft.network.diagram.routes import Link, Router
from queuecraft.network.diagram.symbols import NAME_SIZE, SMALL_SIZE
from queuecraft.network.goals import response_goals_of
from queuecraft.network.model import Network, Point, Route, RouteKey

LABEL_HEIGHT = 16
NOTE_SIZE, NOTE_PADDING, NOTE_WIDTH = 12, 8, 224
_WIDEST_LABEL = 150
_GOAL_WIDTH, _GOAL_HEIGHT = 460, 17

TextWidth = Callable[[str, int], float]
"""Of a text at a size."""


def link_of(key: RouteKey) -> Link:
    return Link(key.origin, key.target, key.stream)


def broken_name(name: str, text_width: TextWidth) -> list[str]:
    """A long name breaks at the space nearest its middle."""
    name = " ".join(name.split())
    if len(name) <= ONE_LINE_NAME or text_width(name, NAME_SIZE - 1) <= 2 * CAPTION_REACH:
        return [name]
    middle = len(name) // 2
    spaces = (index for index, letter in enumerate(name) if letter == " ")
    cut = min(spaces, key=lambda index: abs(index - middle), default=middle)
    return [name[:cut], name[cut:].strip()]


class Plan:
    """`network` is the model with a position for every node."""

    def __init__(
        self, network: Network, text_width: TextWidth, note_box: Callable[[str, Point], Box]
    ) -> None:
        self.network = network = with_positions(network)
        self.bundles: dict[Link, list[Route]] = defaultdict(list)
        for route in network.routes:
            self.bundles[link_of(route.key)].append(route)
        self.links_at: dict[str, list[Link]] = defaultdict(list)
        for link in self.bundles:
            for name in {link.origin, link.target}:
                self.links_at[name].append(link)
        self._text_width = text_width
        self._label_texts = _label_texts(network)
        self.notes: BoxIndex[int] = BoxIndex()
        for index, note in enumerate(network.notes):
            self.notes.put(index, note_box(note.text, note.position))
        self.router = Router(network.nodes, self._label_texts)
        for name, links in self.links_at.items():
            self.router.orient(name, links)
        self.frames: dict[str, Frame] = {}
        """By the name of the region, the outer ones first."""
        self._draw({link: self.bends(link) for link in self.bundles})
        self.goal_rows: list[Box] = []
        """Above the drawing, the room for each line about the network's response goals."""
        rows = min(MOST_GOAL_LINES, len(list(response_goals_of(network))))
        if rows and (drawn := self.extent()):
            tops = (drawn.top - 4 - _GOAL_HEIGHT * row for row in range(rows, 0, -1))
            self.goal_rows = [
                Box(drawn.left, top, drawn.left + _GOAL_WIDTH, top + _GOAL_HEIGHT) for top in tops
            ]

    def bends(self, link: Link) -> Sequence[Point]:
        return next((route.bends for route in self.bundles[link] if route.bends), ())

    def labels(self, link: Link) -> list[tuple[Route, str, Box]]:
        """One label for each route of the link, in a stack."""
        stack = self.router.labels.boxes.get(link)
        if stack is None:
            return []
        return [
            (
                route,
                label,
                Box.at((stack.centre[0], stack.top + LABEL_HEIGHT * (row + 0.5)), *self._size(label)),
            )
            for row, (route, label) in enumerate(self._label_texts[link])
        ]

    def extent(self) -> Box | None:
        router = self.router
        parts = (router.footprints.boxes, router.segments.boxes, router.labels.boxes, self.notes.boxes)
        frames = (frame.extent for frame in self.frames.values())
        return union([*(box for boxes in parts for box in boxes.values()), *frames, *self.goal_rows])

    def _draw(self, bends: dict[Link, Sequence[Point]]) -> None:
        self.router.start_round(bends)
        # The user's own lines come first, so that the others keep clear of them.
        links = sorted(self.router.in_order(bends), key=lambda link: not bends[link])
        for link in links:
            self.router.route(link, bends[link])
        for link in links:
            if texts := self._label_texts.get(link):
                width = max(self._size(label)[0] for _, label in texts)
                self.router.label(link, width, LABEL_HEIGHT * len(texts))
        if regions := self.network.regions:
            # Bold letters are as wide as plain ones of the size of a name.
            self.frames = frames_of(regions, self.router, lambda title: self._text_width(title, NAME_SIZE))

    def _size(self, label: str) -> tuple[float, float]:
        return min(_WIDEST_LABEL, self._text_width(label, SMALL_SIZE)) + 8, LABEL_HEIGHT


def _label_texts(network: Network) -> dict[Link, list[tuple[Route, str]]]:
    ways_out = Counter((route.origin, route.stream) for route in network.routes)
    texts: dict[Link, list[tuple[Route, str]]] = {}
    for route in network.routes:
        if label := route_label(network, route, ways_out[route.origin, route.stream] == 1):
            texts.setdefault(link_of(route.key), []).append((route, label))
    return texts


def union(boxes: Iterable[Box | None]) -> Box | None:
    present = [box for box in boxes if box is not None]
    return Box.union(present) if present else None
