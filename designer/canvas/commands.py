"""The edits that the canvas offers, each as one named undo step. A refused one raises InputError."""

from functools import partial

from PySide6.QtCore import QMimeData
from PySide6.QtGui import QGuiApplication

from queuecraft.designer.canvas.drawing import name_box
from queuecraft.designer.canvas.prompt import Prompt
from queuecraft.designer.canvas.surface import Surface
from queuecraft.designer.document import Selection, one_node, one_note, one_region, one_route
from queuecraft.designer.editors.declared import text_of
from queuecraft.designer.editors.entries import (
    enter_name,
    enter_note,
    enter_probability,
    enter_rule_field,
    require_probability,
    rule_field_of,
)
from queuecraft.designer.editors.values import probability_text
from queuecraft.formats import qnet_reader, qnet_writer
from queuecraft.network.diagram import layout
from queuecraft.network.diagram.geometry import COLUMN, GRID, ROW, Box, centre, footprint, snapped
from queuecraft.network.diagram.plan import link_of
from queuecraft.network.edits import clipboard as clipboard_edits
from queuecraft.network.edits import nodes as node_edits
from queuecraft.network.edits import regions as region_edits
from queuecraft.network.edits import routes as route_edits
from queuecraft.network.errors import FileError, InputError
from queuecraft.network.model import Network, Point, RouteKey, Sink, Stream
from queuecraft.network.policies import uses_probability
from queuecraft.network.problems import suggestion

_READABLE_ZOOM = 0.6


class Commands:
    def __init__(self, view: Surface) -> None:
        self._view, self._document = view, view.document

    @property
    def _network(self) -> Network:
        return self._view.drawing.network

    @property
    def origin(self) -> str | None:
        """The selected node, if it is the only one and jobs can leave it."""
        return next(iter(self._origins), None) if len(self._document.selection.nodes) == 1 else None

    @property
    def _origins(self) -> list[str]:
        return [
            n for n in sorted(self._document.selection.nodes) if not isinstance(self._network.node(n), Sink)
        ]

    @staticmethod
    def describe(selection: Selection) -> str:
        if len(selection.places) == 1 and not selection.notes:
            return min(selection.places)
        parts = {
            "node": selection.nodes,
            "region": selection.regions,
            "note": selection.notes,
            "route": selection.routes,
        }
        noun, items = next(((noun, items) for noun, items in parts.items() if items), ("part", ()))
        return noun if len(items) == 1 else f"{len(items)} {noun}s"

    def new_key(self, origin: str, target: str, stream: Stream) -> RouteKey:
        return RouteKey(origin, target, stream, self._document.class_filter)

    def add_at(self, kind: str, point: Point, origin: str | None = None, stream: Stream = "served") -> None:
        """A node or a note at `point`, with a route from `origin` if there is one."""
        if kind == "note":
            added = node_edits.add_note(self._network, "Note", self._view.snap(point))
            self._document.edit("Add note", added, one_note(len(added.notes) - 1))
            self.edit_in_place()
            return
        added, name = self._with_node(kind, point)
        if origin is not None:
            added = route_edits.connect(added, self.new_key(origin, name, stream))
        self._document.edit(f"Add {name}", added, one_node(name))

    def add_next(self, kind: str) -> None:
        """Without a mouse: into the selected route, after the selected node, or else where there is room."""
        selection, origin = self._document.selection, None if kind in ("source", "note") else self.origin
        if kind in route_edits.INSERTABLE and len(selection.routes) == 1 and not selection.nodes:
            (key,) = selection.routes
            self.insert_new(kind, self._view.drawing.label_spot(key), key)
        elif kind == "join" and len(branches := self._origins) > 1:
            self._add_join(branches)
        else:
            seen = self._view.region()
            wanted = snapped((seen.left + 100, seen.top + 100))
            if origin is not None:
                x, y = centre(self._network.node(origin))
                wanted = x + COLUMN, y
            self.add_at(kind, layout.free_spot(self._network, wanted), origin)
        self._view.reveal()

    def add_region(self) -> None:
        selected = self._document.selection.with_members(self._network).nodes
        if not selected:
            raise InputError(
                "Select the stations that share a limit, by dragging a box round them or with Shift."
            )
        added = region_edits.add_region(self._network, selected)
        name = added.regions[-1].name
        self._document.edit(f"Add {name}", added, one_region(name))
        self._view.reveal()

    def set_membership(self, region: str, is_member: bool) -> None:
        """Of the selected nodes."""
        selection, members = self._document.selection, set(self._network.regions_by_name[region].nodes)
        members = members | selection.nodes if is_member else members - selection.nodes
        text = "Put {} in {}" if is_member else "Take {} out of {}"
        changed = region_edits.set_members(self._network, region, members)
        self._document.edit(text.format(self.describe(selection), region), changed)

    def insert_new(self, kind: str, point: Point, key: RouteKey) -> None:
        self.insert(*self._with_node(kind, point), key)

    def insert(self, network: Network, name: str, key: RouteKey) -> None:
        inserted = route_edits.insert_on_routes(network, name, self._view.drawing.keys(link_of(key)))
        inserted = region_edits.with_member_between(inserted, name, key.origin, key.target)
        inserted = layout.with_room_for(inserted, name, key.origin, key.target)
        self._document.edit(f"Insert {name}", inserted, one_node(name))
        self._view.reveal()

    def connect(self, origin: str, target: str, stream: Stream) -> None:
        key = self.new_key(origin, target, stream)
        connected = route_edits.connect(self._network, key)
        self._document.edit(f"Connect {key}", connected, one_route(key))
        route = connected.routes_by_key[key]
        if route.probability == 0 and uses_probability(connected, route):
            self._view.say(
                f"The other routes of {origin} take all its jobs. Press Enter to give this one a share."
            )

    def ask_target(self, stream: Stream) -> None:
        if (origin := self.origin) is not None:
            title = f"Send the {'' if stream == 'served' else f'{stream} '}jobs of {origin} to"
            names = list(self._network.nodes_by_name)
            prompt = Prompt(
                self._view,
                title,
                lambda typed: self.connect(origin, self._named(typed), stream),
                choices=names,
            )
            self._view.open_prompt(prompt)

    def ask_node(self) -> None:
        def show(typed: str) -> None:
            if self._view.zoom < _READABLE_ZOOM:
                self._view.set_zoom(1.0)
            self._document.select(one_node(self._named(typed)), reveal=True)

        self._view.open_prompt(
            Prompt(self._view, "Find a node", show, choices=list(self._network.nodes_by_name))
        )

    def edit_in_place(self) -> None:
        """The name of the selected node or region, the probability of the route or the text of the note."""
        view, document, selection = self._view, self._document, self._document.selection
        if len(selection.nodes) == 1:
            (name,) = selection.nodes
            prompt = Prompt(view, "Name", partial(enter_name, document, name), name)
            view.open_prompt(prompt, name_box(self._network.node(name)).centre)
        elif len(selection.regions) == 1:
            (name,) = selection.regions
            frame = view.drawing.frames.get(name)
            prompt = Prompt(view, "Name", partial(enter_name, document, name), name)
            view.open_prompt(prompt, frame and frame.tabs[0].box.centre)
        elif len(selection.routes) == 1:
            (key,) = selection.routes
            if field := rule_field_of(self._network, key):
                shown = text_of(field, field.of(self._network.routes_by_key[key]))
                prompt = Prompt(view, field.label, partial(enter_rule_field, document, key, field), shown)
                view.open_prompt(prompt, view.drawing.label_spot(key))
                return
            require_probability(self._network, key)
            shown = probability_text(self._network.routes_by_key[key].probability)
            prompt = Prompt(view, "Probability", partial(enter_probability, document, key), shown)
            view.open_prompt(prompt, view.drawing.label_spot(key))
        elif len(selection.notes) == 1:
            (index,) = selection.notes
            note = self._network.notes[index]
            prompt = Prompt(view, "Note", partial(enter_note, document, index), note.text, multiline=True)
            view.open_prompt(prompt, (note.position[0] + 120 / view.zoom, note.position[1]))

    def delete(self, verb: str = "Delete") -> None:
        """A region that is deleted leaves its nodes, and one that is cut takes them along."""
        selection = self._document.selection
        going = selection.with_members(self._network) if verb == "Cut" else selection
        removed = node_edits.remove(self._network, going.places, going.routes, going.notes)
        self._document.edit(f"{verb} {self.describe(selection)}", removed, Selection())

    def select_all(self) -> None:
        network = self._network
        notes = frozenset(range(len(network.notes)))
        self._document.select(
            Selection(frozenset(network.nodes_by_name), frozenset(network.routes_by_key), notes)
        )

    def copy(self) -> None:
        data = QMimeData()
        data.setText(qnet_writer.dumps(self._excerpt()))
        QGuiApplication.clipboard().setMimeData(data)

    def cut(self) -> None:
        self.copy()
        self.delete("Cut")

    def paste(self, point: Point | None = None) -> None:
        try:
            part = layout.with_positions(qnet_reader.loads(QGuiApplication.clipboard().text()))
        except FileError:
            raise InputError("The clipboard holds no nodes. Copy some first.") from None
        self._place("Paste", part, point)

    def duplicate(self) -> None:
        self._place("Duplicate", self._excerpt(), None)

    def nudge(self, offset: Point) -> None:
        selection = self._document.selection
        nodes = selection.with_members(self._network).nodes
        moved = node_edits.move(self._network, offset, nodes, selection.notes)
        self._document.edit(f"Move {self.describe(selection)}", moved)
        self._view.reveal()

    def align(self, how: node_edits.Alignment) -> None:
        self._document.edit(
            "Align nodes", node_edits.align(self._network, self._document.selection.nodes, how)
        )

    def lay_out(self) -> None:
        self._document.edit("Automatic layout", layout.laid_out(self._network))
        self._view.zoom_to_fit()

    def straighten(self) -> None:
        keys = [k for key in self._document.selection.routes for k in self._view.drawing.keys(link_of(key))]
        self._document.edit("Remove bends", route_edits.set_bends(self._network, keys, ()))

    def _add_join(self, branches: list[str]) -> None:
        box = Box.around(centre(self._network.node(name)) for name in branches)
        spot = layout.free_spot(self._network, (box.right + COLUMN + GRID, box.centre[1]))
        added, name = self._with_node("join", spot)
        for origin in branches:
            added = route_edits.connect(added, self.new_key(origin, name, "served"))
        self._document.edit(f"Add {name}", added, one_node(name))

    def _with_node(self, kind: str, point: Point) -> tuple[Network, str]:
        added = node_edits.add_node(self._network, kind, self._view.snap(point), self._document.class_filter)
        return added, added.nodes[-1].name

    def _excerpt(self) -> Network:
        selection = self._document.selection.with_members(self._network)
        return clipboard_edits.excerpt(self._network, selection.nodes, selection.notes)

    def _place(self, verb: str, part: Network, point: Point | None) -> None:
        """At `point`, or where the part was if that is in view; and from there down until it is clear."""
        boxes = [*map(footprint, part.nodes), *(Box.at(note.position, GRID, GRID) for note in part.notes)]
        if not boxes:
            raise InputError("The clipboard holds no nodes. Copy some first.")
        # Its frames need room too.
        boxes = [box.grown(2 * GRID) for box in boxes] if part.regions else boxes
        box, drawing, seen = Box.union(boxes), self._view.drawing, self._view.region()
        x, y = point or (box if box.meets(seen) else seen).centre
        dx, dy = snapped((x - box.centre[0], y - box.centre[1]))
        while point is None and any(
            index.meeting(Box(b.left + dx, b.top + dy, b.right + dx, b.bottom + dy))
            for b in boxes
            for index in (drawing.router.footprints, drawing.notes)
        ):
            dy += ROW
        before = self._network
        after = clipboard_edits.paste(before, part, (dx, dy))
        added = Selection(
            nodes=frozenset(node.name for node in after.nodes[len(before.nodes) :]),
            notes=frozenset(range(len(before.notes), len(after.notes))),
        )
        self._document.edit(f"{verb} {self.describe(added)}", after, added)
        self._view.reveal()

    def _named(self, typed: str) -> str:
        """The node with this name, or failing that the only one whose name holds it."""
        names, wanted = self._network.nodes_by_name, typed.strip().casefold()
        if typed in names:
            return typed
        found = [n for n in names if n.casefold() == wanted] or [n for n in names if wanted in n.casefold()]
        if len(found) > 1:
            raise InputError(f'{len(found)} names hold "{typed}". Type more of the name, or pick one.')
        if not found:
            raise InputError(f'There is no node named "{typed}".{suggestion(typed, names)}')
        return found[0]
