"""The main window: the palette, the canvas and the properties above, and the results below."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDragMoveEvent, QDropEvent, QIcon
from PySide6.QtWidgets import (
    QHBoxLayout,
    QMainWindow,
    QMenu,
    QScrollArea,
    QSplitter,
    QTabWidget,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from queuecraft import Comparison, Overview, exports, plots
from queuecraft.designer import dialogs, settings
from queuecraft.designer.canvas.palette import Palette
from queuecraft.designer.canvas.picture import save_picture
from queuecraft.designer.canvas.view import CanvasView
from queuecraft.designer.document import Document
from queuecraft.designer.editors.parameters import ParameterTable
from queuecraft.designer.editors.properties import PropertyPanel
from queuecraft.designer.editors.routing import RoutingMatrix
from queuecraft.designer.export_dialog import ExportDialog
from queuecraft.designer.files.commands import FileCommands
from queuecraft.designer.menus import Menus, Parts
from queuecraft.designer.notices import Notices
from queuecraft.designer.plots.pane import PlotsPane
from queuecraft.designer.problems import ProblemList
from queuecraft.designer.results.pane import ResultsPane
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.results.status import PreviewLabel, RunStatus
from queuecraft.designer.results.stored_pane import StoredPane
from queuecraft.designer.studies.scenario_pane import ScenarioPane
from queuecraft.designer.studies.sizing_pane import SizingPane
from queuecraft.designer.studies.staffing_pane import StaffingPane
from queuecraft.designer.studies.sweep_pane import SweepPane
from queuecraft.designer.theme import icon
from queuecraft.designer.timeline.pane import TimelinePane
from queuecraft.designer.timeline.player import Player
from queuecraft.designer.workers.worker import Worker
from queuecraft.formats.stored import StoredResults
from queuecraft.network.errors import QueuecraftError
from queuecraft.network.model import Network

_FIRST_SIZE = (1440, 900)
_MESSAGE_MILLISECONDS = 8000


class MainWindow(QMainWindow):
    new_window_wanted = Signal()
    closed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.document = Document(Network(), self)
        self.runner = Runner(self.document, self)
        self.notices = Notices()
        self.files = FileCommands(self.document, self.notices, self, self._commit_pending)
        self.canvas = CanvasView(self.document)
        self.node_palette = Palette(self.canvas)
        self.properties = PropertyPanel(self.document)
        self.results = ResultsPane(self.document, self.runner)
        self.plots = PlotsPane(self.document, self.runner)
        self.sweep = SweepPane(self.document, self.plots.worker)
        self.sizing = SizingPane(self.document, self.plots.worker)
        self.scenario = ScenarioPane(self.runner)
        self.timeline = TimelinePane(self.document)
        self.player = Player(self.document)
        self.staffing = StaffingPane(self.document, self.plots.worker)
        self.studies = self.sweep, self.sizing, self.staffing
        self.problems = ProblemList(self.document, self.runner)
        self.stored: StoredPane | None = None
        self.tabs = QTabWidget(documentMode=True)
        self.tabs.setAccessibleName("Results and tables")
        for title, page in {
            "Results": self.results,
            "Plots": self.plots,
            "Sweep": self.sweep,
            "Sizing": self.sizing,
            "Scenario": self.scenario,
            "Parameters": ParameterTable(self.document),
            "Routing": RoutingMatrix(self.document),
            "Timeline": self.timeline,
            "Staffing": self.staffing,
            "Problems": self.problems,
        }.items():
            self.tabs.addTab(page, title)
        parts = Parts(
            self.document,
            self.files,
            self.runner,
            self.canvas,
            self.tabs,
            self.studies,
            self.player.play,
            new_window=self.new_window_wanted.emit,
            run_both=self.run_both,
            solve=self.solve,
            simulate=self.simulate,
            stop=self.stop,
            export_results=self.export_results,
            export_overview=partial(self.export_results, overview=True),
            export_picture=self.export_picture,
            reset_layout=self.reset_layout,
        )
        self.menus = Menus(self, parts)
        self.statusBar().addPermanentWidget(RunStatus(self.runner))
        self.preview_label = PreviewLabel(self.runner, self.canvas)
        self.results.overview.addAction(self.menus.export_overview)
        self.setAcceptDrops(True)
        self._splitters = self._arrange()
        self._restore_layout()

        self.files.model_replaced.connect(self._start_afresh)
        self.files.file_changed.connect(self._show_title)
        self.files.model_replaced.connect(self._offer_stored)
        self.files.results_found.connect(self._offer_stored)
        self.files.results_wanted.connect(self._compare_with_stored)
        self.document.network_changed.connect(self._show_title)
        self.document.undo_stack.cleanChanged.connect(self._show_title)
        self.document.steps_requested.connect(lambda: self.tabs.setCurrentWidget(self.timeline))
        self.problems.count_changed.connect(self._count_problems)
        self.plots.saved.connect(self._report_written)
        self.sweep.saved.connect(self._report_written)
        for pane in (*self.studies, self.scenario):
            pane.export_wanted.connect(lambda results: self._export(lambda: results))
            self.files.model_replaced.connect(pane.reset)
        self._show_title()
        self.canvas.setFocus()

    @property
    def workers(self) -> list[Worker]:
        owners = self.runner.analysis, self.runner.simulation, self.plots, *self.studies
        return [owner.worker for owner in owners]

    def run_both(self) -> None:
        self._run(self.runner.analysis.ensure_solved, self.runner.simulation.start)

    def solve(self) -> None:
        self._run(self.runner.analysis.solve)

    def simulate(self) -> None:
        self._run(self.runner.simulation.start)

    def stop(self) -> None:
        self.runner.stop()
        for study in self.studies:
            study.stop()

    def export_results(self, overview: bool = False) -> None:
        if not self._commit_pending():
            return
        findings = self.runner.findings
        if not findings.comparison.results:
            dialogs.complain(self, "Nothing was exported.", findings.why_empty)
            return
        if findings.has_stale_results:
            stale = "simulation" if findings.comparison.analyses else "analysis"
            answers = {"&Export": dialogs.Role.AcceptRole, "Cancel": dialogs.Role.RejectRole}
            why = "It belongs to an older model. Press F5 first to have both."
            if dialogs.ask(self, f"Export without the {stale}?", why, answers) != dialogs.Role.AcceptRole:
                return
        # A run may refine its numbers while the file is being chosen.
        if overview:
            tables = {extension: known.label for extension, known in exports.FORMATS.items()}
            self._export(
                lambda: Overview(self.runner.findings.comparison, self.document.class_filter), tables
            )
        else:
            self._export(lambda: self.runner.findings.comparison)

    def export_picture(self) -> None:
        chosen = dialogs.choose_file_to_write(
            self, "Export the diagram", self.files.suggested_name, plots.FORMATS
        )
        if chosen is not None:
            try:
                save_picture(self.canvas, chosen)
            except QueuecraftError as error:
                dialogs.complain(self, f"{chosen.name} was not written.", error)
            else:
                self._report_written(str(chosen))

    def reset_layout(self) -> None:
        height, width = self.height(), self.width()
        self._splitters["rows"].setSizes([round(0.52 * height), round(0.48 * height)])
        side = self.properties.sizeHint().width()
        self._splitters["columns"].setSizes([width - side, side])
        self.results.splitter.setSizes([round(0.72 * width), round(0.28 * width)])

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.files.may_discard():
            event.ignore()
            return
        settings.remember("geometry", self.saveGeometry())
        for name, splitter in self._splitters.items():
            settings.remember(f"splitters/{name}", splitter.saveState())
        self.files.autosave.end()
        # The stack announces its own destruction, when its listeners can no longer ask it anything.
        self.document.undo_stack.blockSignals(True)
        for worker in self.workers:
            worker.shut_down()
        self.closed.emit()

    def changeEvent(self, event: QEvent) -> None:
        # Some file systems send no word of a change, and it is made while another window is in front.
        if event.type() == QEvent.Type.ActivationChange and self.isActiveWindow():
            self.files.file.check()
        super().changeEvent(event)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        self.dragMoveEvent(event)

    def dragMoveEvent(self, event: QDragMoveEvent) -> None:
        if _dropped_file(event):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        if path := _dropped_file(event):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()
            # The program that the file came from waits until this returns, and opening may ask a question.
            QTimer.singleShot(0, self, lambda: self.files.open(path))

    def _arrange(self) -> dict[str, QSplitter]:
        drawing = QWidget()
        beside = QHBoxLayout(drawing)
        beside.setContentsMargins(0, 0, 0, 0)
        beside.setSpacing(0)
        beside.addWidget(_side_bar(self.node_palette, self.menus.examples))
        above = QVBoxLayout()
        above.addWidget(self.canvas, 1)
        above.addWidget(self.player)
        beside.addLayout(above, 1)
        columns, rows = QSplitter(Qt.Orientation.Horizontal), QSplitter(Qt.Orientation.Vertical)
        for splitter, first, second in ((columns, drawing, self.properties), (rows, columns, self.tabs)):
            splitter.addWidget(first)
            splitter.addWidget(second)
            splitter.setCollapsible(0, False)
        columns.setStretchFactor(0, 1)
        centre = QWidget()
        stack = QVBoxLayout(centre)
        stack.setContentsMargins(0, 0, 0, 0)
        stack.setSpacing(0)
        stack.addWidget(self.notices)
        stack.addWidget(rows, 1)
        self.setCentralWidget(centre)
        return {"rows": rows, "columns": columns, "results": self.results.splitter}

    def _restore_layout(self) -> None:
        if not self.restoreGeometry(settings.recall("geometry", QByteArray())):
            room = self.screen().availableSize()
            self.resize(room.boundedTo(QSize(*_FIRST_SIZE)))
            if room.width() <= _FIRST_SIZE[0] or room.height() <= _FIRST_SIZE[1]:
                self.setWindowState(Qt.WindowState.WindowMaximized)
        self.reset_layout()
        for name, splitter in self._splitters.items():
            splitter.restoreState(settings.recall(f"splitters/{name}", QByteArray()))

    def _commit_pending(self) -> bool:
        if not (accepted := self.properties.commit_pending()):
            self.statusBar().showMessage(
                "Mend the marked field first, or press Escape in it.", _MESSAGE_MILLISECONDS
            )
        return accepted

    def _run(self, *steps: Callable[[], None]) -> None:
        if not self._commit_pending():
            return
        if self.document.errors:
            self.problems.refresh()
            self.tabs.setCurrentWidget(self.problems)
            self.statusBar().showMessage(
                "The model cannot run until its errors are mended.", _MESSAGE_MILLISECONDS
            )
            return
        self.statusBar().clearMessage()
        if self.tabs.currentWidget() not in (self.plots, self.scenario):
            self.tabs.setCurrentWidget(self.results)
        if self._splitters["rows"].sizes()[1] == 0:
            self.reset_layout()
        for step in steps:
            step()

    def _export(
        self, results: Callable[[], exports.Exportable], formats: Mapping[str, str] = exports.LABELS
    ) -> None:
        path = dialogs.choose_file_to_write(self, "Export the results", self.files.suggested_name, formats)
        if path is not None:
            has_sweep = path.suffix.lower() in exports.REPORTS and isinstance(results(), Comparison)
            dialog = ExportDialog(results(), self.sweep.current_result if has_sweep else None, path, self)
            dialog.written.connect(self._report_written)
            dialog.show()

    def _report_written(self, path: str) -> None:
        self.statusBar().showMessage(f"Wrote {path}", _MESSAGE_MILLISECONDS)

    def _offer_stored(self, stored: StoredResults | None = None) -> None:
        """The tab is there only while the model is one that came with JMT's results."""
        if self.stored is not None:
            self.tabs.removeTab(self.tabs.indexOf(self.stored))
            self.stored.deleteLater()
        self.stored = stored and StoredPane(self.document, self.runner, stored)
        if self.stored is not None:
            self.tabs.addTab(self.stored, "JMT")

    def _compare_with_stored(self) -> None:
        self.run_both()
        if self.stored is not None:
            self.tabs.setCurrentWidget(self.stored)

    def _start_afresh(self) -> None:
        self.runner.clear()
        self.canvas.zoom_to_fit()
        self.canvas.setFocus()

    def _show_title(self) -> None:
        # Qt reads [*] as the place of the "modified" mark, and [*][*] as the text itself.
        self.setWindowTitle(f"{self.files.title.replace('[*]', '[*][*]')}[*] – Queuecraft")
        self.setWindowModified(not self.document.undo_stack.isClean())

    def _count_problems(self) -> None:
        problems, tab = self.problems.problems, self.tabs.indexOf(self.problems)
        self.tabs.setTabText(tab, f"Problems ({len(problems)})" if problems else "Problems")
        self.tabs.setTabIcon(tab, icon(problems[0].severity) if problems else QIcon())


def _side_bar(palette: Palette, examples: QMenu) -> QWidget:
    """It scrolls, so that its height does not keep the results from growing."""
    button = QToolButton(autoRaise=True, popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setText("Examples")
    button.setMenu(examples)
    content = QWidget()
    column = QVBoxLayout(content)
    column.setContentsMargins(0, 0, 0, 4)
    column.setSpacing(0)
    column.addWidget(palette, 1, Qt.AlignmentFlag.AlignHCenter)
    column.addWidget(button)
    bar = QScrollArea(widgetResizable=True)
    bar.setFrameShape(QScrollArea.Shape.NoFrame)
    bar.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    bar.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    bar.setWidget(content)
    bar.setFixedWidth(content.sizeHint().width())
    return bar


def _dropped_file(event: QDropEvent) -> Path | None:
    return next((Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()), None)
