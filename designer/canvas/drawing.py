"""The geometry of one model on the canvas: where everything lies, and what lies under a point."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from PySide6.QtCore import QRectF
from PySide6.QtGui import QFontMetricsF

from queuecraft.designer.canvas import text
from queuecraft.designer.document import Selection
from queuecraft.network.diagram.geometry import (
    CAPTION_REACH,
    Box,
    centre,
    distance_to_segment,
    footprint,
    symbol_box,
)
from queuecraft.network.diagram.layout import with_positions
from queuecraft.network.diagram.plan import NOTE_PADDING, NOTE_SIZE, NOTE_WIDTH, Plan, link_of, union
from queuecraft.network.diagram.routes import Link
from queuecraft.network.diagram.symbols import NAME_SIZE
from queuecraft.network.edits.nodes import shifted
from queuecraft.network.edits.routes import streams_of
from queuecraft.network.goals import response_goals_of
from queuecraft.network.model import Network, Node, Point, RouteKey, RoutingNode, Stream

PORT_RADIUS = 6.5


def name_box(node: Node) -> Box:
    x, y = centre(node)
    lines = text.name_lines(node.name)
    reach = min(CAPTION_REACH, max(text.width(line, NAME_SIZE) for line in lines) / 2 + 2)
    return Box(x - reach, y - 24 - 15 * len(lines), x + reach, y - 24)


class Drawing(Plan):
    """A drag changes the drawing, and not its `network`."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, text.width, _note_box)
        self._shape: object = _shape(self.network)

    def adopt(self, network: Network) -> bool:
        """Take on a model that differs only in what has no effect on the geometry. False for any other."""
        placed = with_positions(network)
        if _shape(placed) != self._shape:
            return False
        self.network = placed
        self.router.nodes.update(placed.nodes_by_name)
        return True

    def keys(self, link: Link) -> list[RouteKey]:
        return [route.key for route in self.bundles[link]]

    def label_spot(self, key: RouteKey) -> Point:
        """Where a route's probability is, or would be."""
        spots = (box.centre for route, _, box in self.labels(link_of(key)) if route.key == key)
        path = self.router.paths[link_of(key)]
        return next(spots, Box.around(path[len(path) // 2 - 1 : len(path) // 2 + 1]).centre)

    def extent_of(self, selection: Selection) -> Box | None:
        frames = (frame.extent for name, frame in self.frames.items() if name in selection.regions)
        return union(
            [self._extent(selection.nodes, map(link_of, selection.routes), selection.notes), *frames]
        )

    def ports(self, name: str) -> dict[Stream, Point]:
        """The handles from which routes are drawn."""
        node, router = self.router.nodes[name], self.router
        streams = streams_of(node)
        return {s: shifted(router.outlet(name, s), (9 * router.heading(name, s), 0)) for s in streams}

    def node_at(self, point: Point, generous: bool = False) -> Node | None:
        """On the symbol or the name; if `generous`, anywhere in the room that the node takes."""
        near = [self.router.nodes[name] for name in self.router.footprints.meeting(Box(*point, *point))]
        if not generous:
            near = [n for n in near if symbol_box(n).grown(4).contains(point) or name_box(n).contains(point)]
        return min(reversed(near), key=lambda node: math.dist(centre(node), point), default=None)

    def port_at(self, point: Point, reach: float) -> tuple[Node, Stream] | None:
        for name in self.router.footprints.meeting(Box(*point, *point).grown(reach)):
            node = self.router.nodes[name]
            for stream, port in self.ports(name).items():
                if math.dist(port, point) <= PORT_RADIUS + reach / 2 and not symbol_box(node).contains(point):
                    return node, stream
        return None

    def note_at(self, point: Point) -> int | None:
        return max(self.notes.meeting(Box(*point, *point)), default=None)

    def region_at(self, point: Point, reach: float) -> str | None:
        """The region whose tab is there, or else whose edge is nearest."""
        near = (item for item in self.frames.items() if item[1].extent.grown(reach).contains(point))
        distances = {name: frame.distance_to(point) for name, frame in near}
        nearest = min(distances, key=distances.__getitem__, default=None)
        return nearest if nearest and distances[nearest] <= reach else None

    def route_at(self, point: Point, reach: float) -> RouteKey | None:
        for link in self.router.labels.meeting(Box(*point, *point)):
            for route, _, box in self.labels(link):
                if box.contains(point):
                    return route.key
        distances = {
            link_and_index: distance_to_segment(point, *self.segment(*link_and_index))
            for link_and_index in self.router.segments.meeting(Box(*point, *point).grown(reach))
        }
        nearest = min(distances, key=distances.__getitem__, default=None)
        return self.keys(nearest[0])[0] if nearest and distances[nearest] <= reach else None

    def segment(self, link: Link, index: int) -> tuple[Point, Point]:
        return self.router.paths[link][index], self.router.paths[link][index + 1]

    def within(self, band: Box) -> Selection:
        """The nodes and notes that `band` touches, and the routes that it holds whole."""
        router = self.router
        nodes = [n for n in router.footprints.meeting(band) if symbol_box(router.nodes[n]).meets(band)]
        links = {link for link, _ in router.segments.meeting(band)}
        held = [link for link in links if all(map(band.contains, router.paths[link]))]
        keys = frozenset(key for link in held for key in self.keys(link))
        return Selection(frozenset(nodes), keys, frozenset(self.notes.meeting(band)))

    def show_moved(self, selection: Selection, offset: Point) -> Box | None:
        """Draw the selection `offset` from where the model has it. Returns the region that changed."""
        names = selection.nodes
        before, frames = self._extent(names, (), selection.notes), self.frames
        for node in map(self.network.node, names):
            self.router.put_node(replace(node, position=shifted(centre(node), offset)))
        for index in selection.notes:
            note = self.network.notes[index]
            self.notes.put(index, _note_box(note.text, shifted(note.position, offset)))
        near = {end for name in names for link in self.links_at[name] for end in (link.origin, link.target)}
        changed = names | {name for name in near if self.router.orient(name, self.links_at[name])}
        links = list(dict.fromkeys(link for name in sorted(changed) for link in self.links_at[name]))
        before = union([before, self._extent((), links, ())])
        self._draw(
            {
                link: [shifted(bend, offset) for bend in self.bends(link)]
                if link.origin in names and link.target in names
                else self.bends(link)
                for link in links
            }
        )
        reshaped = (name for name, frame in frames.items() if frame != self.frames[name])
        areas = [each[name].extent for name in reshaped for each in (frames, self.frames)]
        return union([before, self._extent(changed, links, selection.notes), *areas])

    def show_bent(self, link: Link, bends: Sequence[Point]) -> None:
        self._draw({link: bends})

    def _draw(self, bends: dict[Link, Sequence[Point]]) -> None:
        self._shape = None
        super()._draw(bends)

    def _extent(self, names: Collection[str], links: Iterable[Link], notes: Iterable[int]) -> Box | None:
        router = self.router
        boxes: list[Box | None] = [router.footprints.boxes[name] for name in names]
        for link in links:
            boxes += [Box.around(router.paths[link]), router.labels.boxes.get(link)]
        return union([*boxes, *(self.notes.boxes[index] for index in notes)])


def _shape(network: Network) -> object:
    nodes = [(node.kind, node.name, node.position and footprint(node)) for node in network.nodes]
    policies = [
        (node.routing, node.class_routing, node.sampled)
        for node in network.nodes
        if isinstance(node, RoutingNode)
    ]
    return (
        nodes,
        policies,
        network.routes,
        network.notes,
        [(region.name, region.nodes) for region in network.regions],
        len(network.classes),
        len(list(response_goals_of(network))),
    )


def _note_box(words: str, corner: Point) -> Box:
    metrics = QFontMetricsF(text.font(NOTE_SIZE))
    size = metrics.boundingRect(QRectF(0, 0, NOTE_WIDTH, 0), text.WRAPPED, words).size()
    x, y = corner
    return Box(x, y, x + size.width() + 2 * NOTE_PADDING + 2, y + size.height() + 2 * NOTE_PADDING)
