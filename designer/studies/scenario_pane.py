"""The Scenario tab: pinned results beside those of the model as it stands."""

from dataclasses import replace

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QPushButton, QSplitter, QVBoxLayout, QWidget

from queuecraft.comparison import Comparison
from queuecraft.designer.results.findings import cut_short
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.studies.display import NotesDisplay, TableDisplay
from queuecraft.designer.studies.pane import button, row_of
from queuecraft.designer.theme import icon
from queuecraft.exports.study_tables import before_after_table
from queuecraft.network.measures import MEASURES
from queuecraft.studies.scenarios import BeforeAfter

_INVITATION = "Pin the present results, then change the model, to see before and after side by side."
_HEADLINE = {measure.name for measure in MEASURES.values() if measure.headline}


class ScenarioPane(QSplitter):
    export_wanted = Signal(object)

    def __init__(self, runner: Runner) -> None:
        super().__init__(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._runner = runner
        self.pinned: Comparison | None = None
        self.table = TableDisplay("Before and after")
        self.notes = NotesDisplay("About before and after")
        self.pin_button = button("Pin Results", 'Keep the present results as "before"')
        self.unpin_button = QPushButton("Unpin")
        self.export_button = QPushButton(icon("export"), "Export…")
        self.all_measures = QCheckBox("All measures")

        side = QWidget()
        column = QVBoxLayout(side)
        column.setContentsMargins(0, 4, 4, 4)
        column.setSpacing(4)
        column.addLayout(row_of(self.pin_button, self.unpin_button, self.export_button))
        column.addWidget(self.all_measures)
        column.addWidget(self.notes)
        self.addWidget(self.table)
        self.addWidget(side)
        self.setStretchFactor(0, 1)
        self.setSizes([980, 290])

        self.pin_button.clicked.connect(self.pin)
        self.unpin_button.clicked.connect(self.reset)
        self.export_button.clicked.connect(lambda: self.export_wanted.emit(self.scenario))
        self.all_measures.toggled.connect(self._refresh)
        runner.changed.connect(self._refresh)

    @property
    def scenario(self) -> BeforeAfter | None:
        return BeforeAfter(self.pinned, self._runner.findings.comparison) if self.pinned else None

    def pin(self) -> None:
        present = self._runner.findings.comparison
        if present.results:
            if (simulation := present.simulation) and simulation.run and simulation.run.ended_by == "running":
                present = replace(present, simulation=cut_short(simulation))
            self.pinned = present
        self._refresh()

    def reset(self) -> None:
        self.pinned = None
        self._refresh()

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        findings, scenario = self._runner.findings, self.scenario
        has_results = bool(findings.comparison.results)
        self.pin_button.setEnabled(has_results)
        self.unpin_button.setEnabled(scenario is not None)
        self.export_button.setEnabled(scenario is not None)
        hints = [] if has_results else findings.why_empty.splitlines()
        if scenario is None:
            self.table.show_table(None)
            self.notes.show_notes([_INVITATION, *hints], gap="\n\n")
            return
        if has_results and scenario.before.simulation and not scenario.after.simulation:
            hints = ["Press F5 to simulate the model as it stands."]
        table = before_after_table(scenario, None if self.all_measures.isChecked() else _HEADLINE)
        self.table.show_table(table)
        self.notes.show_notes([*hints, *table.notes], gap="\n\n")
