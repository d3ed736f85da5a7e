"""What the mouse does between press and release. A drag edits the model once, when it ends."""

import math
from itertools import pairwise

from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QPainter, QPen

from queuecraft.designer.canvas.commands import Commands
from queuecraft.designer.canvas.menus import Menus
from queuecraft.designer.canvas.renderer import OVERHANG, paint_arrow
from queuecraft.designer.canvas.surface import Surface
from queuecraft.designer.canvas.text import rect
from queuecraft.designer.document import Selection, one_node
from queuecraft.designer.theme import colours
from queuecraft.network.diagram.geometry import GRID, Box, centre, distance_to_segment, symbol_box
from queuecraft.network.diagram.plan import link_of
from queuecraft.network.diagram.routes import Link
from queuecraft.network.edits import nodes as node_edits
from queuecraft.network.edits import routes as route_edits
from queuecraft.network.model import Node, Point, RouteKey, Stream


class Drag:
    def __init__(self, view: Surface, start: Point) -> None:
        self.view, self.start = view, start

    def move(self, point: Point) -> None:
        """Called once the mouse has gone far enough to mean a drag."""

    def finish(self, point: Point) -> None:
        """The release after a move."""

    def click(self) -> None:
        """The release without one."""

    def paint(self, painter: QPainter) -> None:
        """On top of the drawing."""


class Pan(Drag):
    def move(self, point: Point) -> None:
        self.view.pan((QPointF(*point) - QPointF(*self.start)) * self.view.zoom)


class RubberBand(Drag):
    def __init__(self, view: Surface, start: Point, kept: Selection) -> None:
        super().__init__(view, start)
        self._kept, self._band = kept, Box(*start, *start)

    def move(self, point: Point) -> None:
        self._band = Box.around([self.start, point])
        inside, kept = self.view.drawing.within(self._band), self._kept
        self.view.document.select(
            Selection(
                inside.nodes | kept.nodes,
                inside.routes | kept.routes,
                inside.notes | kept.notes,
                kept.regions,
            )
        )
        self.view.viewport().update()

    def paint(self, painter: QPainter) -> None:
        wash = QColor(colours().accent)
        wash.setAlpha(28)
        painter.setPen(QPen(colours().accent, 0))
        painter.setBrush(wash)
        painter.drawRect(rect(self._band))


class Move(Drag):
    """Moves the selection. The part that was `grabbed` snaps to the grid, and the rest keeps its distance."""

    def __init__(
        self, view: Surface, start: Point, commands: Commands, grabbed: Selection, anchor: Point
    ) -> None:
        super().__init__(view, start)
        self._commands = commands
        self._grabbed, self._anchor, self._selection = grabbed, anchor, view.document.selection
        self._moving = self._selection.with_members(view.drawing.network)
        self._offset = (0.0, 0.0)
        name = next(iter(grabbed.nodes), None)
        passes_jobs = name is not None and view.drawing.network.node(name).kind in route_edits.INSERTABLE
        alone = self._moving == grabbed and passes_jobs
        self._insertable = name if name and alone and not view.drawing.links_at[name] else None

    def move(self, point: Point) -> None:
        (x, y), view = self._anchor, self.view
        to = view.snap((x + point[0] - self.start[0], y + point[1] - self.start[1]))
        if (offset := (to[0] - x, to[1] - y)) != self._offset:
            self._offset = offset
            if changed := view.drawing.show_moved(self._moving, offset):
                view.repaint_region(changed.grown(OVERHANG))
            if self._insertable:
                view.aim_at_route(to)

    def finish(self, point: Point) -> None:
        view, moving = self.view, self._moving
        moved = node_edits.move(view.drawing.network, self._offset, moving.nodes, moving.notes)
        if self._insertable and view.aimed_route:
            self._commands.insert(moved, self._insertable, view.aimed_route)
        elif self._offset != (0.0, 0.0):
            view.document.edit(f"Move {self._commands.describe(self._selection)}", moved)

    def click(self) -> None:
        self.view.document.select(self._grabbed)


class Connect(Drag):
    def __init__(
        self, view: Surface, start: Point, commands: Commands, menus: Menus, origin: Node, stream: Stream
    ) -> None:
        super().__init__(view, start)
        self._commands, self._menus = commands, menus
        self._origin, self._stream, self._tip = origin, stream, start
        self._target: Node | None = None
        self._refusal: str | None = None

    def move(self, point: Point) -> None:
        view = self.view
        self._tip, self._target, self._refusal = point, view.drawing.node_at(point, generous=True), None
        if self._target is self._origin and view.drawing.node_at(point) is None:
            self._target = None
        if self._target:
            key = self._commands.new_key(self._origin.name, self._target.name, self._stream)
            self._refusal = route_edits.why_not_connect(view.drawing.network, key)
        view.say(
            self._refusal or ("" if self._target else "Drop on a node, or on empty canvas for a new one.")
        )
        view.viewport().update()

    def finish(self, point: Point) -> None:
        self.view.say("")
        if self._target:
            self._commands.connect(self._origin.name, self._target.name, self._stream)
        elif self.view.drawing.node_at(point, generous=True) is None:
            self._menus.offer_next_node(self._origin.name, self._stream, point)

    def click(self) -> None:
        self.view.document.select(one_node(self._origin.name))
        self.view.say("Drag from this handle to draw a route.")

    def paint(self, painter: QPainter) -> None:
        router = self.view.drawing.router
        colour, tip = colours().danger if self._refusal else colours().accent, self._tip
        if self._target:
            painter.setPen(QPen(colour, 2, Qt.PenStyle.DotLine if self._refusal else Qt.PenStyle.SolidLine))
            painter.setBrush(Qt.BrushStyle.NoBrush)
            painter.drawRoundedRect(rect(symbol_box(self._target).grown(4)), 8, 8)
            tip = tip if self._refusal or self._target is self._origin else router.inlet(self._target.name)
        paint_arrow(
            painter,
            [router.outlet(self._origin.name, self._stream), tip],
            colour,
            2,
            self._stream != "served",
        )


class Bend(Drag):
    """Moves a corner of a route, or a level or upright stretch between two corners, or makes a new corner."""

    def __init__(self, view: Surface, start: Point, key: RouteKey) -> None:
        super().__init__(view, start)
        self._key, self._link = key, link_of(key)
        self._path = list(view.drawing.router.paths[self._link])
        self._free = (True, True)
        self._bends: list[Point] = []
        path, corners = self._path, range(1, len(self._path) - 1)
        self._held = [index for index in corners if math.dist(path[index], start) <= 1.5 * view.reach][:1]
        if not self._held:
            distances = [distance_to_segment(start, *segment) for segment in pairwise(path)]
            index = distances.index(min(distances))
            (x1, y1), (x2, y2) = path[index : index + 2]
            if index in corners and index + 1 in corners and (x1 == x2 or y1 == y2):
                self._held, self._free = [index, index + 1], (x1 == x2, y1 == y2)
            else:
                path.insert(index + 1, start)
                self._held = [index + 1]

    def move(self, point: Point) -> None:
        path, (x, y) = list(self._path), self.view.snap(point, GRID / 2)
        for index in self._held:
            path[index] = x if self._free[0] else path[index][0], y if self._free[1] else path[index][1]
        self._bends = own_bends(self.view, self._link, path)
        self.view.drawing.show_bent(self._link, self._bends)
        self.view.viewport().update()

    def finish(self, point: Point) -> None:
        view = self.view
        bent = route_edits.set_bends(view.drawing.network, view.drawing.keys(self._link), self._bends)
        view.document.edit(f"Bend {self._key}", bent)


def own_bends(view: Surface, link: Link, path: list[Point]) -> list[Point]:
    """The corners of `path` without the two turns that every route has, which must follow their nodes."""
    _, leave, enter, _ = view.drawing.router.ends(link)
    return [point for point in path[1:-1] if point not in (leave, enter)]


def anchor_of(view: Surface, part: Selection) -> Point:
    network = view.drawing.network
    part = part.with_members(network)
    return centre(network.node(min(part.nodes))) if part.nodes else network.notes[min(part.notes)].position
