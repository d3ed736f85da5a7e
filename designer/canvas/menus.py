"""The actions of the canvas, with their shortcuts, and its context menus."""

from collections.abc import Callable, Iterable
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QMenu

from queuecraft.designer.canvas.commands import Commands
from queuecraft.designer.canvas.surface import Surface
from queuecraft.designer.canvas.viewport import ZOOM_STEP
from queuecraft.designer.theme import icon
from queuecraft.exports.text_formats import printable
from queuecraft.network.edits.nodes import Alignment
from queuecraft.network.edits.regions import can_be_member
from queuecraft.network.edits.routes import INSERTABLE, streams_of
from queuecraft.network.model import Point, Queue, Stream

ADD_KEYS = {"source": "S", "queue": "Q", "delay": "D", "fork": "F", "join": "J", "sink": "K", "note": "N"}
REGION_KEY = "R"
_MOST_REGIONS_OFFERED = 12
_ALIGNMENTS: dict[Alignment, tuple[str, str]] = {
    "row": ("Align in a &Row", "H"),
    "column": ("Align in a Col&umn", "V"),
    "spread across": ("Space Evenly &Across", "Shift+H"),
    "spread down": ("Space Evenly Do&wn", "Shift+V"),
}
_Keys = QKeySequence.StandardKey


class Menus:
    def __init__(
        self, view: Surface, commands: Commands, perform: Callable[[Callable[[], object]], None]
    ) -> None:
        """`perform` runs a command, after what was being typed or dragged."""
        self._view, self._commands, self._perform = view, commands, perform
        self._local: list[QAction] = []
        act, anywhere = self._action, partial(self._action, whole_window=True)
        self.cut = act("Cu&t", commands.cut, [_Keys.Cut], "cut")
        self.copy = act("&Copy", commands.copy, [_Keys.Copy], "copy")
        self.paste = act("&Paste", commands.paste, [_Keys.Paste], "paste")
        self.duplicate = act("Dup&licate", commands.duplicate, ["Ctrl+D"])
        self.delete = act("&Delete", commands.delete, ["Del", "Backspace"], "delete")
        self.select_all = act("Select &All", commands.select_all, ["Ctrl+A"])
        self.rename = act("Re&name", commands.edit_in_place, ["F2", "Return", "Enter"])
        self.find = anywhere("&Find Node…", commands.ask_node, [_Keys.Find], "find")

        self.zoom_in = anywhere("Zoom &In", partial(self._zoom, ZOOM_STEP), ["Ctrl++", "Ctrl+="], "zoom-in")
        self.zoom_out = anywhere("Zoom &Out", partial(self._zoom, 1 / ZOOM_STEP), ["Ctrl+-"], "zoom-out")
        self.zoom_fit = anywhere("Zoom to &Fit", view.zoom_to_fit, ["Ctrl+0"], "zoom-fit")
        self.actual_size = anywhere("&Actual Size", partial(view.set_zoom, 1.0), ["Ctrl+1"])
        self.snap: QAction = anywhere(
            "Snap to &Grid", lambda: view.set_snapping(self.snap.isChecked()), ["Ctrl+G"]
        )
        self.snap.setCheckable(True)
        self.snap.setChecked(True)

        self.add = [
            act(f"Add {kind.capitalize()}", partial(commands.add_next, kind), [key], kind)
            for kind, key in ADD_KEYS.items()
        ]
        self.add_region = act("Make R&egion", commands.add_region, [REGION_KEY], "region")
        self.connect = act("&Connect To…", partial(commands.ask_target, "served"), ["C"], "connect")
        self.connect_lost = act("Send L&ost Jobs To…", partial(commands.ask_target, "lost"), ["Shift+C"])
        self.connect_abandoned = act(
            "Send Abandonin&g Jobs To…", partial(commands.ask_target, "abandoned"), ["Shift+A"]
        )
        self.straighten = act("Remove &Bends", commands.straighten, ["B"])
        self.align = [
            act(text, partial(commands.align, how), [key]) for how, (text, key) in _ALIGNMENTS.items()
        ]
        self.layout = anywhere("Automatic &Layout", commands.lay_out, ["Ctrl+L"], "layout")

        self.clipboard = [self.cut, self.copy, self.paste, self.duplicate, self.delete]
        self.zooms = [self.zoom_in, self.zoom_out, self.zoom_fit, self.actual_size]
        self.routing = [self.connect, self.connect_lost, self.connect_abandoned, self.straighten]

    def set_keys_live(self, live: bool) -> None:
        """Qt leaves the focus on the canvas while a menu is open, and its keys would steal the menu's."""
        for action in self._local:
            (self._view.addAction if live else self._view.removeAction)(action)

    def refresh(self) -> None:
        view = self._view
        selection, network, origin = view.document.selection, view.document.network, self._commands.origin
        first = selection.nodes or selection.regions or selection.routes or selection.notes
        for actions, enabled in (
            ([self.cut, self.copy, self.duplicate], selection.places or selection.notes),
            ([self.delete], selection),
            ([self.rename], len(first) == 1),
            ([self.select_all], network.nodes or network.notes),
            ([self.find, self.layout, self.add_region], network.nodes),
            ([self.connect], origin),
            ([self.connect_lost], origin and isinstance(network.node(origin), Queue)),
            ([self.connect_abandoned], origin and "abandoned" in streams_of(network.node(origin))),
            ([self.straighten], any(network.routes_by_key[key].bends for key in selection.routes)),
            (self.align[:2], len(selection.nodes) > 1),
            (self.align[2:], len(selection.nodes) > 2),
        ):
            for action in actions:
                action.setEnabled(bool(enabled))
        if selection and not selection.places:
            self.rename.setText("&Edit Probability" if selection.routes else "&Edit Note")
        else:
            self.rename.setText("Re&name")

    def offer_context(self, point: Point) -> None:
        commands, selection, menu = self._commands, self._view.document.selection, self._menu()
        if not selection:
            for kind in ADD_KEYS:
                self._offer(menu, f"Add {kind.capitalize()}", kind, partial(commands.add_at, kind, point))
            menu.addSeparator()
            self._offer(menu, "&Paste Here", "paste", partial(commands.paste, point))
            groups = [[self.select_all, self.find], [self.zoom_fit, self.layout]]
        else:
            if len(selection.routes) == 1 and not selection.nodes:
                for kind in INSERTABLE:
                    insert = partial(commands.insert_new, kind, point, *selection.routes)
                    self._offer(menu, f"Insert {kind.capitalize()}", kind, insert)
            if selection.nodes:
                self._offer_regions(menu)
            groups = [
                [self.rename, *self.routing],
                self.align,
                [self.cut, self.copy, self.duplicate, self.delete],
            ]
        for group in groups:
            menu.addSeparator()
            menu.addActions([action for action in group if action.isEnabled()])
        self._pop_up(menu, point)

    def offer_next_node(self, origin: str, stream: Stream, point: Point) -> None:
        menu = self._menu()
        texts = {"queue": "&Queue", "delay": "&Delay", "fork": "&Fork", "join": "&Join", "sink": "Sin&k"}
        for kind, text in texts.items():
            self._offer(menu, text, kind, partial(self._commands.add_at, kind, point, origin, stream))
        self._pop_up(menu, point)
        menu.setActiveAction(menu.actions()[0])

    def _offer_regions(self, menu: QMenu) -> None:
        network, selection = self._view.document.network, self._view.document.selection
        chosen = {name for name in selection.nodes if can_be_member(network.node(name))}
        if not chosen:
            return
        menu.addAction(self.add_region)
        for region in network.regions[:_MOST_REGIONS_OFFERED]:
            joins, name = not chosen.issubset(region.nodes), printable(region.name)[:40].replace("&", "&&")
            change = partial(self._commands.set_membership, region.name, joins)
            self._offer(menu, f"Put in {name}" if joins else f"Take out of {name}", "region", change)

    def _zoom(self, factor: float) -> None:
        self._view.set_zoom(self._view.zoom * factor)

    def _action(
        self,
        text: str,
        command: Callable[[], object],
        keys: Iterable[str | QKeySequence.StandardKey],
        icon_name: str = "",
        whole_window: bool = False,
    ) -> QAction:
        action = QAction(text, self._view)
        action.setShortcuts([QKeySequence(key) for key in keys])
        if icon_name:
            action.setIcon(icon(icon_name))
        if not whole_window:
            # Letters, Delete and Ctrl+C mean something else in a field or a table.
            action.setShortcutContext(Qt.ShortcutContext.WidgetShortcut)
            self._local.append(action)
        action.triggered.connect(lambda: self._perform(command))
        self._view.addAction(action)
        return action

    def _menu(self) -> QMenu:
        menu = QMenu(self._view)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        return menu

    def _offer(self, menu: QMenu, text: str, icon_name: str, command: Callable[[], object]) -> None:
        menu.addAction(icon(icon_name), text).triggered.connect(lambda: self._perform(command))

    def _pop_up(self, menu: QMenu, point: Point) -> None:
        menu.popup(self._view.viewport().mapToGlobal(self._view.to_pixel(point)))
