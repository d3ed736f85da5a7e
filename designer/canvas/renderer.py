"""Paints a drawing, for the screen and for pictures alike."""

from dataclasses import dataclass, field
from itertools import pairwise

from PySide6.QtCore import QLineF, QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPen

from queuecraft.designer.canvas import text
from queuecraft.designer.canvas.drawing import Drawing, name_box
from queuecraft.designer.canvas.symbols import paint_shapes, paint_symbol
from queuecraft.designer.document import Selection
from queuecraft.designer.theme import Colours, blend
from queuecraft.network.diagram.captions import Captions
from queuecraft.network.diagram.frame_shapes import WASH, WASH_SHARE, border, ground, tab_shapes
from queuecraft.network.diagram.frames import Frame
from queuecraft.network.diagram.geometry import CAPTION_REACH, Box, between, centre, symbol_box
from queuecraft.network.diagram.plan import NOTE_PADDING, NOTE_SIZE, link_of
from queuecraft.network.diagram.routes import Link, Path
from queuecraft.network.diagram.symbols import (
    CLASS_COLOURS,
    NAME_SIZE,
    SMALL_SIZE,
    STREAM_COLOURS,
    arrow_head,
    arrow_shaft,
    round_corners,
    side_by_side,
)
from queuecraft.network.diagram.wording import Line
from queuecraft.network.model import Node, Point

OVERHANG = 14
"""How far arrowheads, marks and highlights may reach beyond the boxes of a drawing."""
_LINE_HEIGHT, _BADGE_SIZE = 14, 10
_LONG_RETURN = 100


@dataclass(frozen=True)
class Renderer:
    """Without `detailed`, text is left out: far away it is unreadable, and most of the cost."""

    painter: QPainter
    drawing: Drawing
    captions: Captions
    theme: Colours
    selection: Selection = field(default_factory=Selection)
    detailed: bool = True

    def paint(self, region: Box) -> None:
        self.painter.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.TextAntialiasing)
        router, region = self.drawing.router, region.grown(OVERHANG)
        frames = self._frames(region)
        for index in sorted(self.drawing.notes.meeting(region)):
            self._note(index)
        names = sorted(
            router.footprints.meeting(region), key=lambda name: (name in self.selection.nodes, name)
        )
        for name in self.selection.nodes.intersection(names):
            left, top, right, bottom = symbol_box(router.nodes[name])
            halo, accent = Box(left - 4, top - 3, right + 4, bottom + 3), self.theme.accent
            self._plate(halo, blend(accent, self.theme.base, 0.16), accent, radius=8)
        links = {link for link, _ in router.segments.meeting(region)}
        for link in sorted(links, key=self._depth):
            self._link(link)
        for name, frame in frames.items() if self.detailed else ():
            self._tabs(name, frame)
        for name in names:
            self._node(router.nodes[name])
        for link in sorted(router.labels.meeting(region)) if self.detailed else ():
            self._labels(link)
        for row, line in zip(self.drawing.goal_rows, self.captions.network_lines(), strict=False):
            size = _BADGE_SIZE if line.badge else SMALL_SIZE
            width = min(row.width, text.width(line.text, size, line.badge) + 12)
            self._caption((row.left + width / 2, row.centre[1]), line, width)

    def paint_overview(self, region: Box) -> None:
        """From so far away that a symbol is a few pixels: hairlines and blocks, in a few calls."""
        painter, theme, drawing = self.painter, self.theme, self.drawing
        router, region = drawing.router, region.grown(OVERHANG)
        self._frames(region)
        chosen = {link_of(key) for key in self.selection.routes}
        lines: dict[bool, list[QLineF]] = {False: [], True: []}
        for link, index in router.segments.meeting(region):
            start, end = drawing.segment(link, index)
            lines[link in chosen].append(QLineF(*start, *end))
        for selected, group in lines.items():
            painter.setPen(QPen(theme.accent if selected else theme.muted, 0))
            painter.drawLines(group)
        for index, box in drawing.notes.meeting(region).items():
            painter.fillRect(text.rect(box), theme.accent if index in self.selection.notes else theme.border)
        for name, room in router.footprints.meeting(region).items():
            # A node at fault is larger as well as red.
            node = router.nodes[name]
            at_fault = self.captions.is_overloaded(node) or self.captions.severity(name) == "error"
            colour = (
                theme.accent if name in self.selection.nodes else theme.danger if at_fault else theme.muted
            )
            painter.fillRect(text.rect(room if at_fault else symbol_box(node)), colour)

    def _frames(self, region: Box) -> dict[str, Frame]:
        """Paints those in view, but for their tabs. No ground hides the edge of another frame."""
        frames = {name: frame for name, frame in self.drawing.frames.items() if frame.extent.meets(region)}
        for name, frame in frames.items():
            paint_shapes(self.painter, ground(frame, self.captions.fullness(name).colour), self._colour)
        for name, frame in frames.items():
            look = (
                ("accent", 2.6)
                if name in self.selection.regions
                else (self.captions.fullness(name).colour, 1.1)
            )
            paint_shapes(self.painter, border(frame, *look), self._colour)
        return frames

    def _tabs(self, name: str, frame: Frame) -> None:
        state = self.captions.fullness(name)
        state = state._replace(colour="accent") if name in self.selection.regions else state
        for tab in frame.tabs:
            paint_shapes(self.painter, tab_shapes(tab, state, text.width), self._colour)
            if severity := self.captions.severity(name):
                self._problem_mark(
                    (tab.box.right + 4 if tab.keeps_right else tab.box.left - 4, tab.box.top), severity
                )

    def _depth(self, link: Link) -> tuple[bool, bool, bool, Link]:
        """Where lines run together, the one that matters more lies on top."""
        return self._is_selected(link), self._applies(link), link.stream == "served", link

    def _is_selected(self, link: Link) -> bool:
        return not self.selection.routes.isdisjoint(self.drawing.keys(link))

    def _applies(self, link: Link) -> bool:
        return any(map(self.captions.applies, self.drawing.bundles[link]))

    def _link(self, link: Link) -> None:
        theme, path = self.theme, self.drawing.router.paths[link]
        strands = self.captions.strands(self.drawing.bundles[link])
        widths, dashed = [width for _, width, _ in strands], link.stream != "served"
        colours = [
            blend(self._colour(role), theme.base, 1 if applies else 0.25) for role, _, applies in strands
        ]
        width, colour = sum(widths), colours[0]
        if len(strands) > 1:
            colour = blend(theme.muted, theme.base, 1 if self._applies(link) else 0.25)
        if self._is_selected(link):
            halo = QPen(blend(theme.accent, theme.base, 0.2), width + 7)
            self.painter.strokePath(_rounded(path), halo)
            paint_arrow(self.painter, path, colour := theme.accent, width, dashed)
        elif path[-2] != path[-1]:
            for shaft, own, own_width in zip(
                side_by_side(arrow_shaft(path), widths), colours, widths, strict=True
            ):
                _paint_shaft(self.painter, shaft, own, own_width, dashed)
            _paint_head(self.painter, path[-2], path[-1], colour, width)
        # A line that runs against the flow says so on its way, since its head is shared and far off.
        for start, end in pairwise(path[1:-1]):
            if start[0] - end[0] > _LONG_RETURN:
                label = self.drawing.router.labels.boxes.get(link)
                spots = (between(start, end, share) for share in (0.5, 0.85))
                if spot := next((s for s in spots if not (label and label.grown(12).contains(s))), None):
                    _paint_head(self.painter, start, spot, colour, width)
        marks = (self.captions.severity(key) for key in self.drawing.keys(link))
        if severity := next(filter(None, marks), None):
            self._problem_mark(between(path[0], path[1], 0.6), severity)

    def _labels(self, link: Link) -> None:
        theme = self.theme
        for route, label, box in self.drawing.labels(link):
            role = self.captions.colour(route)
            colour = theme.text if role == STREAM_COLOURS["served"] else self._colour(role)
            if route.key in self.selection.routes:
                colour = theme.accent
            elif not self.captions.applies(route):
                colour = blend(colour, theme.base, 0.35)
            self._plate(box, theme.base, colour if route.key in self.selection.routes else None)
            text.write(self.painter, box.grown(-2), label, colour)

    def _node(self, node: Node) -> None:
        painter, theme, captions = self.painter, self.theme, self.captions
        selected = node.name in self.selection.nodes
        symbol, (x, y) = symbol_box(node), centre(node)
        ink, state, fill = theme.text, captions.state(node), blend(theme.accent, theme.base, 0.32)
        if captions.is_overloaded(node):
            ink, state, fill = theme.danger, state._replace(busy=1.0), blend(theme.danger, theme.base, 0.32)
        elif node.name == captions.bottleneck:
            fill = theme.bottleneck
        painter.save()
        painter.translate(x, y)
        painter.scale(self.drawing.router.facing[node.name], 1)
        paint_symbol(painter, node, theme, ink, state, fill)
        painter.restore()
        if severity := captions.severity(node.name):
            self._problem_mark((symbol.right - 1, symbol.top + 4), severity)
        if not self.detailed:
            return
        top = name_box(node).top
        for row, words in enumerate(text.name_lines(node.name)):
            box = Box.at((x, top + 15 * row + 7), 2 * CAPTION_REACH, 15)
            text.write(painter, box, words, theme.accent if selected else theme.text, NAME_SIZE)
        for row, line in enumerate(captions.lines(node)):
            self._caption((x, y + 31 + _LINE_HEIGHT * row), line)

    def _caption(self, middle: Point, line: Line, room: float = 2 * CAPTION_REACH) -> None:
        colour = self._colour(line.tone)
        if line.badge:
            width = min(room, text.width(line.text, _BADGE_SIZE, bold=True) + 12)
            self._plate(Box.at(middle, width, _LINE_HEIGHT - 1), colour, radius=6.5)
            box = Box.at(middle, width - 6, _LINE_HEIGHT - 1)
            text.write(self.painter, box, line.text, self.theme.base, _BADGE_SIZE, bold=True)
        else:
            text.write(self.painter, Box.at(middle, room, _LINE_HEIGHT), line.text, colour)

    def _colour(self, role: str) -> QColor:
        if role.endswith(WASH):
            return blend(self._colour(role.removesuffix(WASH)), self.theme.base, WASH_SHARE)
        if role in CLASS_COLOURS:
            return QColor(CLASS_COLOURS[role][self.theme.base.lightness() < 128])
        return getattr(self.theme, role)

    def _problem_mark(self, middle: Point, severity: str) -> None:
        """A disc for an error and a triangle for a warning."""
        painter, theme, (x, y) = self.painter, self.theme, middle
        painter.setPen(QPen(theme.base, 1.2))
        if severity == "error":
            painter.setBrush(theme.danger)
            painter.drawEllipse(QPointF(x, y), 8, 8)
        else:
            painter.setBrush(theme.warning)
            painter.drawPolygon([QPointF(x, y - 10), QPointF(x + 10, y + 7), QPointF(x - 10, y + 7)])
        text.write(painter, Box.at((x, y + 0.5), 12, 12), "!", theme.base, bold=True)

    def _note(self, index: int) -> None:
        box, theme = self.drawing.notes.boxes[index], self.theme
        selected = index in self.selection.notes
        self._plate(box, theme.note, theme.accent if selected else theme.border, 4, 2 if selected else 1)
        if self.detailed:
            self.painter.setFont(text.font(NOTE_SIZE))
            self.painter.setPen(theme.text)
            inside, flags = text.rect(box.grown(-NOTE_PADDING)), text.WRAPPED | Qt.TextFlag.TextDontClip
            self.painter.drawText(inside, flags, self.drawing.network.notes[index].text)

    def _plate(
        self, box: Box, fill: QColor, edge: QColor | None = None, radius: float = 5, edge_width: float = 1
    ) -> None:
        self.painter.setPen(QPen(Qt.PenStyle.NoPen) if edge is None else QPen(edge, edge_width))
        self.painter.setBrush(fill)
        self.painter.drawRoundedRect(text.rect(box), radius, radius)


def paint_arrow(painter: QPainter, path: Path, colour: QColor, width: float, dashed: bool = False) -> None:
    if path[-2] != path[-1]:
        _paint_shaft(painter, arrow_shaft(path), colour, width, dashed)
        _paint_head(painter, path[-2], path[-1], colour, width)


def _paint_shaft(painter: QPainter, shaft: Path, colour: QColor, width: float, dashed: bool) -> None:
    pen = QPen(colour, width, Qt.PenStyle.SolidLine, Qt.PenCapStyle.FlatCap, Qt.PenJoinStyle.RoundJoin)
    if dashed:
        pen.setDashPattern([6 / width, 4 / width])
    painter.strokePath(_rounded(shaft), pen)


def _paint_head(painter: QPainter, tail: Point, tip: Point, colour: QColor, width: float) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(colour)
    painter.drawPolygon([QPointF(*point) for point in arrow_head(tail, tip, width)])


def _rounded(points: Path) -> QPainterPath:
    path = QPainterPath(QPointF(*points[0]))
    for entry, corner, leave in round_corners(points):
        path.lineTo(*entry)
        path.quadTo(*corner, *leave)
    path.lineTo(*points[-1])
    return path
