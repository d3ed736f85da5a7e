"""The canvas as a display: it keeps the drawing in step with the document, and paints it."""

from collections.abc import Iterator
from contextlib import contextmanager

from PySide6.QtCore import QEvent, QLineF, QPoint, QPointF, Qt, QTimer
from PySide6.QtGui import QHelpEvent, QPainter, QPaintEvent, QPalette, QPen
from PySide6.QtWidgets import QFrame, QLabel, QToolTip, QWidget

from queuecraft.designer.canvas import text
from queuecraft.designer.canvas.drawing import PORT_RADIUS, Drawing
from queuecraft.designer.canvas.prompt import Prompt
from queuecraft.designer.canvas.renderer import Renderer
from queuecraft.designer.canvas.viewport import Viewport
from queuecraft.designer.document import Document, Selection
from queuecraft.designer.theme import colours, plain_tooltip
from queuecraft.network.diagram.captions import Captions
from queuecraft.network.diagram.geometry import GRID, Box, snapped
from queuecraft.network.diagram.plan import link_of
from queuecraft.network.diagram.symbols import STREAM_COLOURS
from queuecraft.network.edits.nodes import shifted
from queuecraft.network.errors import InputError
from queuecraft.network.model import Node, Point, RouteKey, Stream

_SMALLEST_TEXT_ZOOM, _SMALLEST_SYMBOL_ZOOM = 0.3, 0.15
_MESSAGE_MILLISECONDS = 6000
_PORT_SIGNS = {
    "served": [QLineF(-3.4, 0, 3.4, 0), QLineF(0, -3.4, 0, 3.4)],
    "lost": [QLineF(0, -3.4, 0, 3), QLineF(-2.6, 0.6, 0, 3.2), QLineF(2.6, 0.6, 0, 3.2)],
    "abandoned": [QLineF(0, 3.4, 0, -3), QLineF(-2.6, -0.6, 0, -3.2), QLineF(2.6, -0.6, 0, -3.2)],
}
_WELCOME = (
    "Drag a source, a queue and a sink from the palette,\n"
    "then drag from a node's ⊕ handle to connect it.\n\n"
    "Or type S, Q and K to build a line of them."
)


class Surface(Viewport):
    def __init__(self, document: Document, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.document = document
        self.prompt: Prompt | None = None
        self.aimed_route: RouteKey | None = None
        """The route into which the node in hand would be inserted."""
        self.hovered: str | None = None
        self.snaps_to_grid = True
        self._prompt_spot: Point | None = None
        self._captions: Captions | None = None
        self.message = QLabel(self, wordWrap=True, margin=6)
        self.message.hide()
        self.message.setAutoFillBackground(True)
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setFrameShape(QFrame.Shape.StyledPanel)
        self.message.setBackgroundRole(QPalette.ColorRole.Window)
        self.message.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._message_timer = QTimer(self, singleShot=True, interval=_MESSAGE_MILLISECONDS)
        self._message_timer.timeout.connect(self.message.hide)
        self.setAccessibleName("Network canvas")
        self.setMinimumSize(240, 160)
        self.viewport().setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.drawing = Drawing(document.network)
        self.set_content(self.drawing.extent())
        document.network_changed.connect(self._follow_network)
        document.analysis_changed.connect(self._recaption)
        document.class_filter_changed.connect(self._recaption)
        document.step_changed.connect(self._recaption)
        document.selection_changed.connect(self._follow_selection)
        document.reveal_requested.connect(self.reveal)
        self.moved.connect(self._place_prompt)

    @property
    def captions(self) -> Captions:
        if self._captions is None:
            document = self.document
            self._captions = Captions(
                document.network, document.analysis, document.class_filter, document.problems, document.step
            )
        return self._captions

    @property
    def reach(self) -> float:
        """How far a click may miss, in canvas units."""
        return 6 / self.zoom

    def snap(self, point: Point, step: float = GRID) -> Point:
        return snapped(shifted(point, (0, 0)), step if self.snaps_to_grid else 1)

    def set_snapping(self, snaps: bool) -> None:
        self.snaps_to_grid = snaps
        self.viewport().update()

    def redraw(self) -> None:
        """Draw the model as it stands, dropping whatever a drag has shown."""
        if not self.drawing.adopt(self.document.network):
            self.drawing = Drawing(self.document.network)
        self.aimed_route = None
        self.set_content(self.drawing.extent())
        self._recaption()

    def reveal(self) -> None:
        if box := self.drawing.extent_of(self.document.selection):
            self.bring_into_view(box)

    def port_at(self, point: Point) -> tuple[Node, Stream] | None:
        """Handles that are too small to be drawn cannot be grabbed."""
        return self.drawing.port_at(point, self.reach) if self.zoom >= _SMALLEST_SYMBOL_ZOOM else None

    def aim_at_route(self, point: Point | None) -> None:
        key = point and self.drawing.route_at(point, max(self.reach, 16))
        if key != self.aimed_route:
            self.aimed_route = key
            self.say(f"Drop to insert it into {key}." if key else "")
            self.viewport().update()

    def say(self, words: str) -> None:
        """A hint or a refusal, for a few seconds, at the foot of the canvas."""
        self.message.setText(words)
        self.message.setVisible(bool(words))
        if words:
            room = self.viewport().size()
            width = min(room.width() - 16, self.message.fontMetrics().horizontalAdvance(words) + 24)
            height = self.message.heightForWidth(width)
            self.message.setGeometry((room.width() - width) // 2, room.height() - height - 8, width, height)
            self._message_timer.start()

    @contextmanager
    def refusals_shown(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.say(str(error))

    def open_prompt(self, prompt: Prompt, spot: Point | None = None) -> None:
        """Over `spot` of the drawing, or at the top of the canvas."""
        self._close_prompt()
        self.prompt, self._prompt_spot = prompt, spot
        prompt.open_at(self._prompt_pixel())

    def commit_pending(self) -> bool:
        """Commit what is being typed on the canvas. False if that was refused."""
        return self.prompt is None or not self.prompt.is_open or self.prompt.leave()

    def paint_backdrop(self, painter: QPainter, region: Box) -> None:
        """Under the drawing."""

    def paint_overlay(self, painter: QPainter, region: Box) -> None:
        """Over the drawing: the handles that can be dragged."""
        theme, router, selection = colours(), self.drawing.router, self.document.selection
        in_hand = {self.hovered, *(selection.nodes if len(selection.nodes) == 1 else ())}
        for name in router.footprints.meeting(region) if self.zoom >= _SMALLEST_SYMBOL_ZOOM else ():
            # A node that leads nowhere yet shows its handle all the time, as an invitation.
            leads_on = any(link.origin == name for link in self.drawing.links_at[name])
            for stream, (x, y) in self.drawing.ports(name).items():
                if name not in in_hand and (leads_on or stream != "served"):
                    continue
                colour = theme.accent if stream == "served" else getattr(theme, STREAM_COLOURS[stream])
                painter.setPen(QPen(colour, 1.4))
                painter.setBrush(theme.base)
                painter.drawEllipse(QPointF(x, y), PORT_RADIUS, PORT_RADIUS)
                painter.drawLines([stroke.translated(x, y) for stroke in _PORT_SIGNS[stream]])
        painter.setPen(QPen(theme.accent, 1.4))
        painter.setBrush(theme.base)
        for key in selection.routes if len(selection.routes) == 1 else ():
            for corner in router.paths[link_of(key)][1:-1]:
                painter.drawRect(text.rect(Box.at(corner, 7, 7)))

    def paintEvent(self, event: QPaintEvent) -> None:
        theme, region, selection = colours(), self.region(event.rect()), self.document.selection
        if self.aimed_route:
            selection = Selection(selection.nodes, frozenset([self.aimed_route]), selection.notes)
        with QPainter(self.viewport()) as painter:
            painter.fillRect(event.rect(), theme.base)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            if not (self.drawing.network.nodes or self.drawing.network.notes):
                painter.setPen(theme.muted)
                painter.drawText(
                    self.viewport().rect(), Qt.AlignmentFlag.AlignCenter | text.WRAPPED, _WELCOME
                )
            painter.setTransform(self.transform())
            self.paint_backdrop(painter, region)
            detailed = self.zoom >= _SMALLEST_TEXT_ZOOM
            renderer = Renderer(painter, self.drawing, self.captions, theme, selection, detailed)
            (renderer.paint if self.zoom >= _SMALLEST_SYMBOL_ZOOM else renderer.paint_overview)(region)
            self.paint_overlay(painter, region)

    def viewportEvent(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip:
            tooltip = plain_tooltip(self.tooltip_at(self.to_canvas(event.pos())))
            QToolTip.showText(event.globalPos(), tooltip, self.viewport())
            return True
        return super().viewportEvent(event)

    def tooltip_at(self, point: Point) -> str:
        drawing = self.drawing
        if port := self.port_at(point):
            return f"Drag to route the {port[1]} jobs of {port[0].name}"
        if not drawing.node_at(point) and (key := drawing.route_at(point, self.reach)):
            return self.captions.route_tooltip(drawing.network.routes_by_key[key])
        if not drawing.node_at(point) and (region := drawing.region_at(point, self.reach)):
            return self.captions.node_tooltip(self.document.network.regions_by_name[region])
        node = drawing.node_at(point, generous=True)
        return self.captions.node_tooltip(node) if node else ""

    def _follow_network(self) -> None:
        self._close_prompt()
        self.say("")
        before = self.drawing.goal_rows
        self.redraw()
        # A first response goal is written above the drawing, which may be just out of view.
        if (rows := self.drawing.goal_rows) and not before and rows[-1].grown(GRID).meets(self.region()):
            self.bring_into_view(Box.union(rows))

    def _follow_selection(self) -> None:
        """A screen reader learns from the description what is selected."""
        selection, network = self.document.selection, self.document.network
        parts = [self.captions.node_tooltip(network.places[name]) for name in sorted(selection.places)[:3]]
        parts += [
            self.captions.route_tooltip(network.routes_by_key[key]) for key in list(selection.routes)[:3]
        ]
        parts += [network.notes[index].text for index in sorted(selection.notes)[:3]]
        self.setAccessibleDescription("\n".join(parts))
        self.viewport().update()

    def _recaption(self) -> None:
        self._captions = None
        self.viewport().update()

    def _close_prompt(self) -> None:
        if self.prompt is not None and self.prompt.is_open:
            self.prompt.dismiss()

    def _prompt_pixel(self) -> QPoint:
        return self.to_pixel(self._prompt_spot) if self._prompt_spot else QPoint(self.width() // 2, 24)

    def _place_prompt(self) -> None:
        if self.prompt is not None and self.prompt.is_open:
            self.prompt.place(self._prompt_pixel())
