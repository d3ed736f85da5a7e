"""The Sweep tab: the form, the saved sweeps, and the plot or table that fills in as points arrive."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtCore import Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QStackedWidget,
    QVBoxLayout,
)

from queuecraft import plots
from queuecraft.designer.document import Document
from queuecraft.designer.elided_label import ElidedLabel
from queuecraft.designer.studies.choices import MeasureChoice, method_choice, narrow
from queuecraft.designer.studies.display import NotesDisplay, TableDisplay
from queuecraft.designer.studies.pane import StudyPane, button, row_of
from queuecraft.designer.studies.sweep_form import AxisFields
from queuecraft.designer.theme import icon
from queuecraft.designer.workers import study_tasks
from queuecraft.designer.workers.worker import Worker
from queuecraft.exports.study_tables import sweep_overview
from queuecraft.exports.text_formats import printable
from queuecraft.network import limits
from queuecraft.network.edits.sweeps import remove_sweep, save_sweep
from queuecraft.network.errors import InputError
from queuecraft.network.parameter_names import parameters_of
from queuecraft.network.results import Key, Result
from queuecraft.network.sweeps import Axis, Sweep
from queuecraft.studies.grid import scales_of
from queuecraft.studies.sweeps import USUAL_MEASURES, SweepResult

_INVITATION = "Choose what to vary, and press Run Sweep."
_ROOM_FOR_ROWS = 450


class SweepPane(StudyPane):
    saved = Signal(str)

    def __init__(self, document: Document, plot_worker: Worker) -> None:
        super().__init__(document, plot_worker, "Run Sweep")
        self.result: SweepResult | None = None
        self._listed: tuple[Sweep, ...] | None = None
        self._drawn: object = None
        self.saved_sweeps = narrow(QComboBox(), "Saved sweeps")
        self.save_button = button("Save", "Keep this sweep with the model")
        self.remove_button = button("Remove", "Remove this sweep from the model")
        self.name = QLineEdit(placeholderText="optional", maxLength=limits.NAME_LENGTH)
        self.axes = AxisFields(optional=False), AxisFields(optional=True)
        self.method = method_choice()
        self.simulate = QCheckBox("Simulate too")
        self.measures = MeasureChoice(document, several=True)
        self.shown_as = QComboBox()
        self.shown_as.setAccessibleName("Plot, table or notes")
        self.shown_as.addItems(["Plot", "Table", "Notes"])
        self.save_plot_button = QPushButton(icon("save"), "Save Plot…")
        self.table = TableDisplay("Points of the sweep")
        self.notes = NotesDisplay("About this sweep")
        self.status = ElidedLabel()
        self._lay_out()

        self.saved_sweeps.activated.connect(self._load)
        self.save_button.clicked.connect(self._save)
        self.remove_button.clicked.connect(self._remove)
        self.measures.changed.connect(self.refresh)
        self.export_button.clicked.connect(lambda: self.export_wanted.emit(self.current_result))
        self.save_plot_button.clicked.connect(lambda: self.view.save("Sweep", self.saved.emit))
        self.view.changed.connect(lambda: self.save_plot_button.setEnabled(self.view.is_current))
        for fields in self.axes:
            fields.parameter.chosen.connect(lambda fields=fields: fields.suggest(document.network))
            for edit in (fields.start, fields.stop, fields.points, fields.values):
                edit.returnPressed.connect(self.start)

    def reset(self) -> None:
        """Start on another model."""
        self._listed = None
        self.clear()

    def request(self) -> tuple[Callable[..., Any], object]:
        return study_tasks.run_sweep, self._plan()

    def take(self, news: study_tasks.News) -> None:
        head, changed = news
        points = dict(enumerate(self.result.points if self.result else ())) | changed
        self.result = replace(head, points=tuple(points.values()))
        self.bar.setRange(0, len(points))
        self.bar.setValue(self.result.finished)

    def forget(self) -> None:
        self.result = self._drawn = None
        self.view.explain("")

    def refresh(self) -> None:
        network = self.document.network
        known = parameters_of(network)
        for fields in self.axes:
            fields.parameter.follow(known)
        self._follow_saved()
        names = {None, *network.places}, {None, *(job_class.name for job_class in network.classes)}
        chosen = [m for m in self.measures.measures if m.node in names[0] and m.job_class in names[1]]
        self.measures.show_measures(chosen or USUAL_MEASURES)
        current = self.current_result
        self.export_button.setEnabled(current is not None)
        if current is not None:
            self._show(current)
            return
        state = "Working…" if self.running else _INVITATION
        why = self.why_stale() if self.result else self.message or state
        self._drawn = None
        self.view.wait(why)
        self.table.show_table(None)
        self.notes.show_notes([why])
        self.status.say("" if self.shown_as.currentIndex() == 0 else why)

    @property
    def current_result(self) -> SweepResult | None:
        """With the measures that are chosen now; None if it belongs to an older model."""
        if self.result is None or not self.result.network.behaves_like(self.document.network):
            return None
        sweep = replace(self.result.sweep, measures=self.measures.measures)
        return replace(self.result, network=self.relabelled(self.result.network), sweep=sweep)

    def _show(self, result: SweepResult) -> None:
        overview = sweep_overview(result)
        self.table.show_table(overview)
        self.notes.show_notes(filter(None, [self.message, *overview.notes]), gap="\n\n")
        self.status.say(" ".join([self.message, *overview.notes]).strip())
        if self.running and not any(point.results for point in result.points):
            self.view.wait("Working…")
        elif (drawn := (self.result, result.measures, result.network.time_unit)) != self._drawn:
            self._drawn = drawn
            rows = 1 if self.view.height() < _ROOM_FOR_ROWS else None
            self.view.show_plot(partial(plots.by_parameter, _plotted_part(result), rows=rows), refines=True)

    def _lay_out(self) -> None:
        form = QFormLayout(horizontalSpacing=6, verticalSpacing=4)
        form.addRow(
            "Sweep",
            row_of(self.saved_sweeps, self.save_button, self.remove_button, stretch=self.saved_sweeps),
        )
        form.addRow("Name", self.name)
        for label, fields in zip(("Vary", "and"), self.axes, strict=True):
            form.addRow(label, fields.parameter)
            form.addRow(fields.kind, fields.row)
        form.addRow("Method", row_of(self.method, self.simulate, stretch=self.method))
        pages = QStackedWidget()
        for page in (self.view, self.table, self.notes):
            pages.addWidget(page)
        self.shown_as.currentIndexChanged.connect(pages.setCurrentIndex)
        self.shown_as.currentIndexChanged.connect(self.refresh)
        findings = QVBoxLayout()
        findings.setContentsMargins(0, 4, 0, 0)
        findings.setSpacing(4)
        buttons = self.export_button, self.save_plot_button
        findings.addLayout(row_of(self.measures, self.shown_as, self.status, *buttons, stretch=self.status))
        findings.addWidget(pages, 1)
        self.arrange(form, findings)

    def _plan(self) -> Sweep:
        network, (first, second) = self.document.network, self.axes
        axes = [
            first.axis(network),
            *([second.axis(network)] if second.parameter.currentText().strip() else []),
        ]
        scales_of(network, axes)
        return Sweep(
            axes,
            name=self.name.text().strip(),
            method=self.method.currentText(),
            simulate=self.simulate.isChecked(),
            measures=() if self.measures.measures == USUAL_MEASURES else self.measures.measures,
        )

    @property
    def _index(self) -> int | None:
        """That of the saved sweep in the form; None for a new one, which is listed last."""
        index = self.saved_sweeps.currentIndex()
        return index if 0 <= index < len(self._listed or ()) else None

    def _follow_saved(self) -> None:
        """The form follows its saved sweep through renaming and undo, and is otherwise left as typed."""
        sweeps, old, index = tuple(self.document.network.sweeps), self._listed, self._index
        if sweeps == old:
            return
        self._listed = sweeps
        self.saved_sweeps.clear()
        self.saved_sweeps.addItems([*(printable(sweep.title) for sweep in sweeps), "New sweep"])
        if old is None:
            index = 0
        elif index is not None and old[index] in sweeps:
            index = sweeps.index(old[index])
        elif index is None or len(sweeps) != len(old):
            index = len(sweeps)
        self.saved_sweeps.setCurrentIndex(index)
        self.remove_button.setEnabled(self._index is not None)
        if old is None or (self._index is not None and sweeps[index] not in old):
            self._fill_form()

    def _load(self) -> None:
        self.remove_button.setEnabled(self._index is not None)
        self._fill_form()
        self.clear()

    def _fill_form(self) -> None:
        network, index = self.document.network, self._index
        usual = (name for name in parameters_of(network) if name.endswith((".arrivals.rate", ".population")))
        sweep = Sweep([Axis(next(usual, ""))]) if index is None else network.sweeps[index]
        for fields, axis in zip(self.axes, [*sweep.axes, Axis(""), Axis("")], strict=False):
            fields.show_axis(axis)
        if index is None:
            self.axes[0].suggest(network)
        self.name.setText(sweep.name)
        self.method.setCurrentIndex(max(0, self.method.findText(sweep.method)))
        self.simulate.setChecked(sweep.simulate)
        self.measures.show_measures(sweep.measures)

    def _save(self) -> None:
        try:
            plan = self._plan()
        except InputError as error:
            self.complain(error)
            return
        network, index = self.document.network, self._index
        self.message = ""
        self.document.edit("Save Sweep", save_sweep(network, index, plan))
        self.saved_sweeps.setCurrentIndex(len(network.sweeps) if index is None else index)
        self.remove_button.setEnabled(True)

    def _remove(self) -> None:
        if self._index is not None:
            self.document.edit("Remove Sweep", remove_sweep(self.document.network, self._index))


def _plotted_part(result: SweepResult) -> SweepResult:
    """All that the plot needs, which is far less to send to the worker that draws it."""

    def part(whole: Result | None) -> Result | None:
        if whole is None:
            return None
        keys = [Key(m.node, m.job_class, m.measure) for m in result.measures]
        values, widths = (
            {k: some[k] for k in keys if k in some} for some in (whole.values, whole.half_widths)
        )
        return replace(whole, network=result.network, values=values, half_widths=widths)

    points = [replace(p, analysis=part(p.analysis), simulation=part(p.simulation)) for p in result.points]
    return replace(result, points=points)
