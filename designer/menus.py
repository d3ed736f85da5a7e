"""A window's actions, and their places in the menus and the toolbar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from PySide6.QtCore import QEvent, QObject, QSize, Qt
from PySide6.QtGui import QAction, QActionGroup, QKeySequence
from PySide6.QtWidgets import QApplication, QMainWindow, QMenu, QTabWidget, QToolButton

from queuecraft.catalogue import example, examples
from queuecraft.designer import settings
from queuecraft.designer.canvas.view import CanvasView
from queuecraft.designer.document import Document
from queuecraft.designer.files.commands import FileCommands
from queuecraft.designer.help import HelpDialog
from queuecraft.designer.method_menu import MethodMenu
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.studies.pane import StudyPane
from queuecraft.designer.theme import Mode, apply_theme, icon, plain_tooltip

_THEMES: dict[Mode, str] = {"system": "As the &System", "light": "&Light", "dark": "&Dark"}

Entry = QAction | QMenu | None


def remembered_theme() -> Mode:
    return next((mode for mode in _THEMES if mode == settings.recall("theme", "")), "system")


class Parts(NamedTuple):
    """What the menus act on, and the window's own commands."""

    document: Document
    files: FileCommands
    runner: Runner
    canvas: CanvasView
    tabs: QTabWidget
    studies: Sequence[StudyPane]
    play: QAction
    new_window: Callable[[], object]
    run_both: Callable[[], None]
    solve: Callable[[], None]
    simulate: Callable[[], None]
    stop: Callable[[], None]
    export_results: Callable[[], None]
    export_overview: Callable[[], None]
    export_picture: Callable[[], None]
    reset_layout: Callable[[], None]


class Menus(QObject):
    def __init__(self, window: QMainWindow, parts: Parts) -> None:
        super().__init__(window)
        self._window, self._parts = window, parts
        self.help_dialog: HelpDialog | None = None
        files, history, runner, action = parts.files, parts.document.undo_stack, parts.runner, self._action

        self.new = action("&New", files.new, "Ctrl+N", "new")
        self.open = action("&Open…", files.choose_and_open, "Ctrl+O", "open")
        self.save = action("&Save", files.save, "Ctrl+S", "save")
        self.export = action("&Export Results…", parts.export_results, "Ctrl+E", "export")
        self.export_overview = action("Export O&verview…", parts.export_overview)
        self.undo = action("&Undo", history.undo, "Ctrl+Z", "undo")
        self.redo = action("&Redo", history.redo, "Ctrl+Shift+Z; Ctrl+Y", "redo")
        self.run_both = action("&Run Both", parts.run_both, "F5", "run")
        self.stop = action("S&top", parts.stop, "Shift+F5", "stop")
        self.live = action("&Live Analysis", self._set_live)
        self.live.setCheckable(True)
        self.live.setChecked(settings.recall("live_analysis", True))
        runner.analysis.set_live(self.live.isChecked())
        self.methods = MethodMenu(runner.analysis, window)
        self.recent = self._lazy_menu("Open &Recent", self._recent_files)
        self.examples = self._lazy_menu("E&xamples", self._examples)
        self.method_button = QToolButton(popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
        self._fill_menu_bar()
        self._fill_toolbar()
        for menu in window.findChildren(QMenu):
            menu.installEventFilter(self)

        history.indexChanged.connect(self._follow_history)
        for signal in (runner.changed, *(study.running_changed for study in parts.studies)):
            signal.connect(self._follow_runs)
        self._follow_history()
        self._follow_runs()

    def eventFilter(self, menu: QObject, event: QEvent) -> bool:
        # The canvas keeps the focus under an open menu, and its one-letter shortcuts would beat the menu's.
        if event.type() == QEvent.Type.ShortcutOverride:
            event.accept()
            return True
        return False

    def _fill_menu_bar(self) -> None:
        window, parts, canvas, action = self._window, self._parts, self._parts.canvas, self._action
        contents: dict[str, list[Entry]] = {
            "&File": [
                self.new,
                action("New &Window", parts.new_window, "Ctrl+Shift+N"),
                self.open,
                self.recent,
                None,
                self.save,
                action("Save &As…", parts.files.save_as, "Ctrl+Shift+S"),
                None,
                self.export,
                self.export_overview,
                action("Export &Diagram…", parts.export_picture),
                action("Export to &JMT…", parts.files.export_to_jmt),
                None,
                action("&Close", window.close, "Ctrl+W"),
                action("&Quit", QApplication.closeAllWindows, "Ctrl+Q"),
            ],
            "&Edit": [self.undo, self.redo, None, *canvas.edit_actions],
            "&View": [
                *canvas.view_actions,
                None,
                *map(self._tab_action, range(parts.tabs.count())),
                None,
                self._theme_menu(),
                action("Reset &Window Layout", parts.reset_layout),
            ],
            "&Model": list(canvas.model_actions),
            "&Run": [
                self.run_both,
                action("&Solve", parts.solve, "F6", "solve"),
                action("S&imulate", parts.simulate, "F7", "simulate"),
                self.stop,
                None,
                parts.play,
                None,
                self.methods,
                self.live,
            ],
        }
        for title, entries in contents.items():
            _fill(window.menuBar().addMenu(title), entries)
        window.menuBar().addMenu(self.examples)
        _fill(window.menuBar().addMenu("&Help"), [action("&Help", self._show_help, "F1", "help")])

    def _fill_toolbar(self) -> None:
        toolbar = self._window.addToolBar("Toolbar")
        toolbar.setMovable(False)
        toolbar.toggleViewAction().setVisible(False)
        toolbar.setIconSize(QSize(18, 18))
        toolbar.addActions([self.new, self.open, self.save])
        toolbar.addSeparator()
        toolbar.addActions([self.undo, self.redo])
        toolbar.addSeparator()
        self.method_button.setMenu(self.methods)
        self.method_button.setAccessibleName("Method")
        self.method_button.setToolTip("The analytical method, and others to show beside it")
        toolbar.addWidget(self.method_button)
        self.export.setIconText("Export")
        for action in (self.run_both, self.stop, self.export):
            toolbar.addAction(action)
            button = toolbar.widgetForAction(action)
            assert isinstance(button, QToolButton)
            button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.toolbar = toolbar

    def _action(self, text: str, slot: Callable[[], object], keys: str = "", icon_name: str = "") -> QAction:
        action = QAction(text, self)
        action.triggered.connect(lambda: slot())
        action.setIconText(text.replace("&", "").removesuffix("…"))
        if keys:
            action.setShortcuts(QKeySequence.listFromString(keys))
            shortcut = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
            action.setToolTip(f"{action.iconText()} ({shortcut})")
        if icon_name:
            action.setIcon(icon(icon_name))
        return action

    def _tab_action(self, tab: int) -> QAction:
        tabs = self._parts.tabs

        def show() -> None:
            tabs.setCurrentIndex(tab)
            tabs.setFocus()

        return self._action(tabs.tabText(tab), show, f"Alt+{(tab + 1) % 10}")

    def _lazy_menu(
        self, title: str, entries: Callable[[], Iterable[tuple[str, Callable[[], None]]]]
    ) -> QMenu:
        menu = QMenu(title, self._window)

        def refill() -> None:
            menu.clear()
            for text, slot in entries():
                menu.addAction(text.replace("&", "&&"), slot)
            if menu.isEmpty():
                menu.addAction("None yet").setEnabled(False)

        menu.aboutToShow.connect(refill)
        menu.addAction(title)  # macOS hides a menu that is empty.
        return menu

    def _recent_files(self) -> Iterator[tuple[str, Callable[[], None]]]:
        for path in settings.recent_files():
            yield f"{path.name}  –  {path.parent}", partial(self._parts.files.open, path)

    def _examples(self) -> Iterator[tuple[str, Callable[[], None]]]:
        for name in examples():
            yield example(name).name, partial(self._parts.files.open_example, name)

    def _theme_menu(self) -> QMenu:
        menu, group = QMenu("&Theme", self._window), QActionGroup(self)
        actions = {mode: self._action(text, partial(_set_theme, mode)) for mode, text in _THEMES.items()}
        for action in actions.values():
            action.setCheckable(True)
            menu.addAction(group.addAction(action))
        menu.aboutToShow.connect(lambda: actions[remembered_theme()].setChecked(True))
        return menu

    def _set_live(self) -> None:
        settings.remember("live_analysis", self.live.isChecked())
        self._parts.runner.analysis.set_live(self.live.isChecked())

    def _show_help(self) -> None:
        if self.help_dialog is None:
            menus = self._window.menuBar().findChildren(QMenu)
            self.help_dialog = HelpDialog([a for menu in menus for a in menu.actions()], self._window)
        self.help_dialog.show()
        self.help_dialog.raise_()
        self.help_dialog.activateWindow()

    def _follow_history(self) -> None:
        history = self._parts.document.undo_stack
        for action, verb, possible, step in (
            (self.undo, "Undo", history.canUndo(), history.undoText()),
            (self.redo, "Redo", history.canRedo(), history.redoText()),
        ):
            action.setEnabled(possible)
            action.setText(f"&{verb} {step.replace('&', '&&')}".strip())
            action.setToolTip(plain_tooltip(f"{verb} {step}".strip()))

    def _follow_runs(self) -> None:
        runner = self._parts.runner
        studying = any(study.running for study in self._parts.studies)
        self.stop.setEnabled(runner.findings.analysing or runner.findings.simulating or studying)
        first, *others = runner.analysis.methods
        self.method_button.setText(f"Method: {first}" + (f" + {len(others)}" if others else "") + "  ")


def _fill(menu: QMenu, entries: Iterable[Entry]) -> None:
    for entry in entries:
        if entry is None:
            menu.addSeparator()
        elif isinstance(entry, QMenu):
            menu.addMenu(entry)
        else:
            menu.addAction(entry)


def _set_theme(mode: Mode) -> None:
    app = QApplication.instance()
    assert isinstance(app, QApplication)
    settings.remember("theme", mode)
    apply_theme(app, mode)
