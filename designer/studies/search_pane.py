"""What the Sizing and Staffing tabs share: a target, an answer in words beside its plot, and Apply."""

from functools import partial

from PySide6.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QLayout, QVBoxLayout

from queuecraft.designer.document import Document
from queuecraft.designer.studies.choices import MeasureChoice, NumberEdit
from queuecraft.designer.studies.display import NotesDisplay
from queuecraft.designer.studies.pane import StudyPane, button, row_of
from queuecraft.designer.workers.worker import Worker
from queuecraft.network.goals import Goal
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.names import measure_name
from queuecraft.studies.targets import RELATIONS, read_amount


class SearchPane(StudyPane):
    def __init__(self, document: Document, plot_worker: Worker, apply_help: str) -> None:
        super().__init__(document, plot_worker, "Search")
        self.activity = ""
        """What the running search last said it was doing."""
        self._suggested: Goal | None = None
        self.goal = NumberEdit("Target")
        self.measure = MeasureChoice(document, several=False)
        self.relation = QComboBox()
        self.relation.setAccessibleName("Relation to the target")
        for sign, words in RELATIONS.items():
            self.relation.addItem(words, sign)
        self.simulate = QCheckBox("Simulate too")
        self.simulate.setChecked(True)
        self.answer = NotesDisplay("Answer")
        self.apply_button = button("Apply", f"{apply_help} It can be undone.")
        self.goal.returnPressed.connect(self.start)

    def reset(self) -> None:
        """Start on another model."""
        self.forget_target()
        self.clear()

    def forget_target(self) -> None:
        self.goal.clear()
        self._suggested = None
        self.measure.show_measures(())

    def target(self) -> str:
        measure = self.measure.measures[0]
        amount = self.goal.number(read=partial(read_amount, self.document.network, measure))
        return f"{measure_name(measure)}{self.relation.currentData()}{amount!r}"

    def suggest(self, goal: Goal | None) -> bool:
        """Until the user states a target, it is a goal of the model. True if the form has changed."""
        is_users = self.goal.isModified() and bool(self.goal.text())
        if goal is None or goal.share is None or goal == self._suggested or is_users:
            return False
        self._suggested = goal
        self.measure.show_measures([Plotted(goal.key.measure, goal.key.node, goal.key.job_class)])
        self.relation.setCurrentIndex(self.relation.findData(">="))
        self.goal.setText(f"{100 * goal.share:.10g}%")
        return True

    def offer_answer(self, holds: bool, is_applied: bool, is_met: bool) -> None:
        self.apply_button.setEnabled(holds and not is_applied)
        self.apply_button.setText("Applied" if is_applied else "Apply" if is_met else "Apply the Best")
        self.export_button.setEnabled(holds)

    def show_no_answer(self, is_stale: bool, invitation: str) -> None:
        state = f"{self.activity}…" if self.running else invitation
        self.answer.show_notes([self.why_stale() if is_stale else self.message or state])
        self.view.wait("")

    def arrange_beside(self, form: QLayout) -> None:
        words = QVBoxLayout()
        words.addWidget(self.answer)
        words.addLayout(row_of(self.apply_button, self.export_button, None))
        findings = QHBoxLayout()
        findings.setContentsMargins(0, 4, 0, 0)
        findings.setSpacing(4)
        findings.addLayout(words, 4)
        findings.addWidget(self.view, 5)
        self.arrange(form, findings)
