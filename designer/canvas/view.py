"""The canvas as an editor: it turns the mouse, the keys and drops into commands."""

import math
from collections.abc import Callable

from PySide6.QtCore import QEvent, QMimeData, QPointF, Qt, QTimer
from PySide6.QtGui import (
    QAction,
    QContextMenuEvent,
    QDragEnterEvent,
    QDragLeaveEvent,
    QDragMoveEvent,
    QDropEvent,
    QFocusEvent,
    QKeyEvent,
    QMouseEvent,
    QPainter,
)
from PySide6.QtWidgets import QApplication, QLineEdit, QPlainTextEdit, QWidget

from queuecraft.designer.canvas import drags
from queuecraft.designer.canvas.commands import Commands
from queuecraft.designer.canvas.menus import ADD_KEYS, Menus
from queuecraft.designer.canvas.renderer import OVERHANG
from queuecraft.designer.canvas.surface import Surface
from queuecraft.designer.document import Document, Selection, one_node, one_note, one_region, one_route
from queuecraft.designer.theme import colours
from queuecraft.network.diagram.geometry import GRID, Box, centre
from queuecraft.network.diagram.plan import link_of
from queuecraft.network.edits import routes as route_edits
from queuecraft.network.model import Point

KIND_MIME_TYPE = "application/x-queuecraft-kind"
_ARROWS = {
    Qt.Key.Key_Left: (-1, 0),
    Qt.Key.Key_Right: (1, 0),
    Qt.Key.Key_Up: (0, -1),
    Qt.Key.Key_Down: (0, 1),
}
_EXTEND = Qt.KeyboardModifier.ShiftModifier | Qt.KeyboardModifier.ControlModifier


class CanvasView(Surface):
    """In the lists of actions, None stands for a separator."""

    def __init__(self, document: Document, parent: QWidget | None = None) -> None:
        super().__init__(document, parent)
        self._drag: drags.Drag | None = None
        self._has_moved = self._space_is_down = False
        self._pressed_at = self._pointer = QPointF()
        self._edge_timer = QTimer(self, interval=30)
        self._edge_timer.timeout.connect(self._scroll_at_edge)
        self.commands = Commands(self)
        self.menus = menus = Menus(self, self.commands, self.perform)
        self.edit_actions: list[QAction | None] = [
            *menus.clipboard,
            None,
            menus.select_all,
            menus.rename,
            menus.find,
        ]
        self.view_actions: list[QAction | None] = [*menus.zooms, None, menus.snap]
        self.model_actions: list[QAction | None] = [
            *menus.add,
            menus.add_region,
            None,
            *menus.routing,
            None,
            *menus.align,
            menus.layout,
        ]
        self.setAcceptDrops(True)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.viewport().setMouseTracking(True)
        document.network_changed.connect(self._end_drag)
        document.network_changed.connect(self._refresh_actions)
        document.selection_changed.connect(self._refresh_actions)
        menus.refresh()
        self.zoom_to_fit()

    def perform(self, command: Callable[[], object]) -> None:
        """Run a command of a menu or the palette, after what was being typed or dragged."""
        self._cancel_drag()
        if isinstance(self.window().focusWidget(), QLineEdit | QPlainTextEdit):
            self.setFocus()
        if self.commit_pending():
            with self.refusals_shown():
                command()

    def part_at(self, point: Point) -> Selection:
        if node := self.drawing.node_at(point):
            return one_node(node.name)
        if key := self.drawing.route_at(point, self.reach):
            return one_route(key)
        if (index := self.drawing.note_at(point)) is not None:
            return one_note(index)
        region = self.drawing.region_at(point, self.reach)
        return one_region(region) if region else Selection()

    def paint_backdrop(self, painter: QPainter, region: Box) -> None:
        if self.snaps_to_grid and self.drawing.network.nodes:
            self.paint_grid(painter, region, colours().border)

    def paint_overlay(self, painter: QPainter, region: Box) -> None:
        super().paint_overlay(painter, region)
        if self._drag and self._has_moved:
            self._drag.paint(painter)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if self._drag or not self.commit_pending():
            return
        self.hold_still()
        point, button = self.to_canvas(event.position()), event.button()
        self._pressed_at, self._has_moved = event.position(), False
        if button == Qt.MouseButton.MiddleButton or (
            button == Qt.MouseButton.LeftButton and self._space_is_down
        ):
            self._drag = drags.Pan(self, point)
            self.viewport().setCursor(Qt.CursorShape.ClosedHandCursor)
        elif button == Qt.MouseButton.LeftButton:
            self._drag = self._press(point, extend=bool(event.modifiers() & _EXTEND))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self._pointer = event.position()
        if self._drag is None:
            self._hover(self.to_canvas(self._pointer))
            return
        distance = (self._pointer - self._pressed_at).manhattanLength()
        if not self._has_moved and distance >= QApplication.startDragDistance() / 2:
            self._has_moved = True
            self._edge_timer.start()
        if self._has_moved:
            self._drag.move(self.to_canvas(self._pointer))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        drag, point = self._drag, self.to_canvas(event.position())
        if drag is None or event.button() == Qt.MouseButton.RightButton:
            return
        self._end_drag()
        if self._has_moved:
            with self.refusals_shown():
                drag.finish(point)
            # A drag that made no edit has still changed the drawing.
            self.redraw()
        else:
            drag.click()
        self.aim_at_route(None)
        self._hover(point)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        point = self.to_canvas(event.position())
        if event.button() != Qt.MouseButton.LeftButton or event.modifiers() & _EXTEND:
            self.mousePressEvent(event)
        elif self.commit_pending() and not self._remove_bend(point) and (part := self.part_at(point)):
            self.document.select(part)
            with self.refusals_shown():
                self.commands.edit_in_place()

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self._cancel_drag()
        point = self.to_canvas(event.pos())
        if event.reason() == QContextMenuEvent.Reason.Keyboard:
            point = (self.drawing.extent_of(self.document.selection) or self.region()).centre
        elif not self._is_selected(part := self.part_at(point)):
            self.document.select(part)
        self.menus.offer_context(point)

    def leaveEvent(self, event: QEvent) -> None:
        self._set_hovered(None)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, selection = Qt.Key(event.key()), self.document.selection
        if key == Qt.Key.Key_Escape:
            if not self._cancel_drag():
                self.document.select(Selection())
        elif key == Qt.Key.Key_Space:
            self._space_is_down = True
            self.viewport().setCursor(Qt.CursorShape.OpenHandCursor)
        elif key in _ARROWS and (selection.places or selection.notes):
            step = 1 if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else GRID
            self.perform(lambda: self.commands.nudge((_ARROWS[key][0] * step, _ARROWS[key][1] * step)))
        elif key in _ARROWS:
            self.pan(QPointF(*_ARROWS[key]) * -2 * GRID)
        else:
            super().keyPressEvent(event)

    def keyReleaseEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Space and not event.isAutoRepeat():
            self._space_is_down = False
            self.viewport().unsetCursor()

    def focusOutEvent(self, event: QFocusEvent) -> None:
        self._space_is_down = False
        self.menus.set_keys_live(event.reason() != Qt.FocusReason.PopupFocusReason)

    def focusInEvent(self, event: QFocusEvent) -> None:
        self.menus.set_keys_live(True)

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress:
            step = {Qt.Key.Key_Tab: 1, Qt.Key.Key_Backtab: -1}.get(Qt.Key(event.key()))
            if step and event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
                step = -1
            if step and self._walk(step):
                return True
        return super().event(event)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        event.setAccepted(_kind(event.mimeData()) is not None)

    def dragMoveEvent(self, event: QDragMoveEvent) -> None:
        kind = _kind(event.mimeData())
        event.setAccepted(kind is not None)
        self.aim_at_route(self.to_canvas(event.position()) if kind in route_edits.INSERTABLE else None)

    def dragLeaveEvent(self, event: QDragLeaveEvent) -> None:
        self.aim_at_route(None)

    def dropEvent(self, event: QDropEvent) -> None:
        kind, point, key = _kind(event.mimeData()), self.to_canvas(event.position()), self.aimed_route
        event.setAccepted(kind is not None)
        if kind is not None:
            self.aim_at_route(None)
            self.hold_still()
            self.setFocus()
            commands = self.commands
            self.perform(
                lambda: commands.insert_new(kind, point, key) if key else commands.add_at(kind, point)
            )

    def _press(self, point: Point, extend: bool) -> drags.Drag | None:
        selection = self.document.selection
        if len(selection.routes) == 1 and not extend:
            (key,) = selection.routes
            if any(math.dist(c, point) <= self.reach for c in self.drawing.router.paths[link_of(key)][1:-1]):
                return drags.Bend(self, point, key)
        if port := self.port_at(point):
            return drags.Connect(self, point, self.commands, self.menus, *port)
        part = self.part_at(point)
        if not part:
            self.document.select(selection if extend else part)
            return drags.RubberBand(self, point, self.document.selection)
        if extend:
            self.document.select(
                Selection(
                    selection.nodes ^ part.nodes,
                    selection.routes ^ part.routes,
                    selection.notes ^ part.notes,
                    selection.regions ^ part.regions,
                )
            )
            return None
        if part.routes or not self._is_selected(part):
            self.document.select(part)
        if part.routes:
            return drags.Bend(self, point, *part.routes)
        return drags.Move(self, point, self.commands, part, drags.anchor_of(self, part))

    def _is_selected(self, part: Selection) -> bool:
        selection = self.document.selection
        return bool(
            part.places & selection.places or part.routes & selection.routes or part.notes & selection.notes
        )

    def _remove_bend(self, point: Point) -> bool:
        for key in self.document.selection.routes:
            bends = self.drawing.bends(link_of(key))
            kept = [bend for bend in bends if math.dist(bend, point) > 1.5 * self.reach]
            if len(kept) < len(bends):
                keys = self.drawing.keys(link_of(key))
                self.document.edit("Remove bend", route_edits.set_bends(self.drawing.network, keys, kept))
                return True
        return False

    def _walk(self, step: int) -> bool:
        """Select the next part: nodes from left to right, each before its routes. False past the end."""
        drawing, selection = self.drawing, self.document.selection
        parts = []
        for node in sorted(drawing.network.nodes, key=centre):
            leaving = (link for link in drawing.links_at[node.name] if link.origin == node.name)
            parts += [
                one_node(node.name),
                *(one_route(key) for link in leaving for key in drawing.keys(link)),
            ]
        parts += map(one_region, drawing.network.regions_by_name)
        parts += map(one_note, range(len(drawing.network.notes)))
        index = parts.index(selection) + step if selection in parts else 0 if step > 0 else -1
        if 0 <= index < len(parts):
            self.document.select(parts[index], reveal=True)
        return 0 <= index < len(parts)

    def _hover(self, point: Point) -> None:
        port = self.port_at(point)
        node = port[0] if port else self.drawing.node_at(point, generous=True)
        self._set_hovered(node.name if node else None)
        if not self._space_is_down:
            self.viewport().setCursor(Qt.CursorShape.CrossCursor if port else Qt.CursorShape.ArrowCursor)

    def _set_hovered(self, name: str | None) -> None:
        if name != self.hovered:
            boxes = self.drawing.router.footprints.boxes
            for each in boxes.keys() & {name, self.hovered}:
                self.repaint_region(boxes[each].grown(OVERHANG))
            self.hovered = name

    def _scroll_at_edge(self) -> None:
        """A drag that leaves the canvas pulls more of it into view."""
        area, pointer = self.viewport().rect(), self._pointer
        inside = QPointF(max(0, min(area.right(), pointer.x())), max(0, min(area.bottom(), pointer.y())))
        if self._drag and not isinstance(self._drag, drags.Pan) and inside != pointer:
            pull = inside - pointer
            self.pan(pull * min(0.5, 20 / pull.manhattanLength()))
            self._drag.move(self.to_canvas(pointer))

    def _refresh_actions(self) -> None:
        self.menus.refresh()

    def _end_drag(self) -> None:
        self._drag = None
        self._edge_timer.stop()
        self.viewport().update()

    def _cancel_drag(self) -> bool:
        if self._drag is None:
            return False
        self._end_drag()
        self.say("")
        self.redraw()
        return True


def _kind(data: QMimeData) -> str | None:
    """What is being dragged from a palette. Anything else, such as a file, is left to the window."""
    kind = bytes(data.data(KIND_MIME_TYPE).data()).decode(errors="replace")
    return kind if kind in ADD_KEYS else None
