"""The Sizing tab: a question in a form, its answer, and one button that applies it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QHBoxLayout, QVBoxLayout

from queuecraft import plots
from queuecraft.designer.document import Document
from queuecraft.designer.editors.values import number_text
from queuecraft.designer.studies.choices import MeasureChoice, NumberEdit, ParameterChoice, method_choice
from queuecraft.designer.studies.display import NotesDisplay
from queuecraft.designer.studies.pane import StudyPane, button, row_of
from queuecraft.designer.workers import study_tasks
from queuecraft.designer.workers.worker import Worker
from queuecraft.exports.sizing_table import sizing_notes
from queuecraft.network.errors import InputError
from queuecraft.network.goals import Goal, goals_of
from queuecraft.network.parameter_names import parameters_of
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.names import measure_name, read_value, with_parameters
from queuecraft.studies.sizing import Sizing, usual_range
from queuecraft.studies.targets import RELATIONS, read_amount

_INVITATION = (
    "Say what to find, and press Search. An analysis leads the way, and simulation has the last word."
)


class SizingPane(StudyPane):
    def __init__(self, document: Document, plot_worker: Worker) -> None:
        super().__init__(document, plot_worker, "Search")
        self.result: Sizing | None = None
        self._suggested: Goal | None = None
        self._step = self._drawn_unit = ""
        self.end = QComboBox()
        self.end.setAccessibleName("Smallest or largest")
        self.end.addItems(["smallest", "largest"])
        self.parameter = ParameterChoice("Parameter")
        self.low, self.high, self.goal = map(NumberEdit, ("Lower end", "Upper end", "Target"))
        self.measure = MeasureChoice(document, several=False)
        self.relation = QComboBox()
        self.relation.setAccessibleName("Relation to the target")
        for sign, words in RELATIONS.items():
            self.relation.addItem(words, sign)
        self.method = method_choice()
        self.simulate = QCheckBox("Simulate too")
        self.simulate.setChecked(True)
        self.answer = NotesDisplay("Answer")
        self.apply_button = button("Apply", "Give the model this value. It can be undone.")
        self._lay_out()

        self.parameter.chosen.connect(self._suggest_range)
        self.apply_button.clicked.connect(self._apply)
        self.export_button.clicked.connect(lambda: self.export_wanted.emit(self._relabelled_result))
        for edit in (self.low, self.high, self.goal):
            edit.returnPressed.connect(self.start)

    def reset(self) -> None:
        """Start on another model."""
        self.parameter.show_name("")
        self.goal.clear()
        self._suggested = None
        self.measure.show_measures(())
        self.clear()

    def request(self) -> tuple[Callable[..., Any], object]:
        network, measure = self.document.network, self.measure.measures[0]
        self.parameter.parameters(network)
        read_end = partial(read_value, network, self.parameter.currentText())
        between = self.low.number(read=read_end), self.high.number(read=read_end)
        amount = self.goal.number(read=partial(read_amount, network, measure))
        target = f"{measure_name(measure)}{self.relation.currentData()}{amount!r}"
        return study_tasks.run_sizing, {
            "parameter": self.parameter.currentText(),
            "target": target,
            "between": between,
            "largest": self.end.currentText() == "largest",
            "method": self.method.currentText(),
            "simulate": self.simulate.isChecked(),
        }

    def take(self, news: str | Sizing) -> None:
        if isinstance(news, str):
            self._step = news
        else:
            self.result = news

    def forget(self) -> None:
        self.result, self._step = None, "Starting"
        self.view.explain("")

    def refresh(self) -> None:
        network, result = self.document.network, self._relabelled_result
        known = parameters_of(network)
        self.parameter.follow(known)
        self._suggest_goal()
        if not self.parameter.currentText() and not self.parameter.hasFocus():
            self.parameter.show_name(next((name for name in known if name.endswith(".servers")), ""))
            self._suggest_range()
        if not self.measure.measures:
            self.measure.show_measures([Plotted("mean_response")])
        is_applied = result is not None and result.sized.behaves_like(network)
        holds = result is not None and (is_applied or result.network.behaves_like(network))
        self.apply_button.setEnabled(holds and not is_applied)
        self.apply_button.setText(
            "Applied" if is_applied else "Apply the Best" if result and not result.met else "Apply"
        )
        self.export_button.setEnabled(holds)
        if result is not None and holds:
            self.answer.show_notes(filter(None, [self.message, *sizing_notes(result)]), gap="\n\n")
            if self.view.plot is None or self._drawn_unit != network.time_unit:
                self._drawn_unit = network.time_unit
                self.view.show_plot(partial(plots.search, result), refines=False)
        else:
            state = f"{self._step}…" if self.running else _INVITATION
            self.answer.show_notes([self.why_stale() if result else self.message or state])
            self.view.wait("")

    @property
    def _relabelled_result(self) -> Sizing | None:
        return self.result and replace(self.result, network=self.relabelled(self.result.network))

    def _lay_out(self) -> None:
        form = QFormLayout(horizontalSpacing=6, verticalSpacing=4)
        form.addRow("Find the", row_of(self.end, self.parameter, stretch=self.parameter))
        form.addRow("between", row_of(self.low, "and", self.high))
        form.addRow("so that", self.measure)
        form.addRow("is", row_of(self.relation, self.goal))
        form.addRow("Method", row_of(self.method, self.simulate, stretch=self.method))
        words = QVBoxLayout()
        words.addWidget(self.answer)
        words.addLayout(row_of(self.apply_button, self.export_button, None))
        findings = QHBoxLayout()
        findings.setContentsMargins(0, 4, 0, 0)
        findings.setSpacing(4)
        findings.addLayout(words, 4)
        findings.addWidget(self.view, 5)
        self.arrange(form, findings)

    def _suggest_goal(self) -> None:
        """Until the user states a target, the question is how many servers meet the model's first goal."""
        goal = next((goal for goal in goals_of(self.document.network) if goal.share is not None), None)
        is_users = self.goal.isModified() and bool(self.goal.text())
        if goal is None or goal.share is None or goal == self._suggested or is_users:
            return
        self._suggested = goal
        self.measure.show_measures([Plotted(goal.key.measure, goal.key.node, goal.key.job_class)])
        self.relation.setCurrentIndex(self.relation.findData(">="))
        self.goal.setText(f"{100 * goal.share:.10g}%")
        if goal.key.node is not None:
            self.parameter.show_name(f"{goal.key.node}.servers")
            self._suggest_range()

    def _suggest_range(self) -> None:
        network = self.document.network
        try:
            ends = usual_range(network, self.parameter.parameters(network))
        except InputError:
            return
        for edit, end in zip((self.low, self.high), ends, strict=True):
            edit.setText(number_text(end))

    def _apply(self) -> None:
        if (result := self.result) is not None:
            # The drawing may have changed since the search began.
            sized = with_parameters(self.document.network, result.point.at)
            self.document.edit(f"Set {result.parameter} to {result.value:.7g}", sized)
