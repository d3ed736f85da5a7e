"""The Sizing tab: a question in a form, its answer, and one button that applies it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QComboBox, QFormLayout

from queuecraft import plots
from queuecraft.designer.document import Document
from queuecraft.designer.editors.values import number_text
from queuecraft.designer.studies.choices import NumberEdit, ParameterChoice, method_choice
from queuecraft.designer.studies.pane import row_of
from queuecraft.designer.studies.search_pane import SearchPane
from queuecraft.designer.workers import study_tasks
from queuecraft.designer.workers.worker import Worker
from queuecraft.exports.sizing_table import sizing_notes
from queuecraft.network.errors import InputError
from queuecraft.network.goals import goals_of
from queuecraft.network.parameter_names import parameters_of
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.names import read_value, with_parameters
from queuecraft.studies.sizing import Sizing, usual_range

_INVITATION = (
    "Say what to find, and press Search. An analysis leads the way, and simulation has the last word."
)


class SizingPane(SearchPane):
    def __init__(self, document: Document, plot_worker: Worker) -> None:
        super().__init__(document, plot_worker, "Give the model this value.")
        self.result: Sizing | None = None
        self._drawn_unit = ""
        self.end = QComboBox()
        self.end.setAccessibleName("Smallest or largest")
        self.end.addItems(["smallest", "largest"])
        self.parameter = ParameterChoice("Parameter")
        self.low, self.high = map(NumberEdit, ("Lower end", "Upper end"))
        self.method = method_choice()
        self._lay_out()

        self.parameter.chosen.connect(self._suggest_range)
        self.apply_button.clicked.connect(self._apply)
        self.export_button.clicked.connect(lambda: self.export_wanted.emit(self._relabelled_result))
        for edit in (self.low, self.high):
            edit.returnPressed.connect(self.start)

    def reset(self) -> None:
        self.parameter.show_name("")
        super().reset()

    def request(self) -> tuple[Callable[..., Any], object]:
        network = self.document.network
        self.parameter.parameters(network)
        read_end = partial(read_value, network, self.parameter.currentText())
        between = self.low.number(read=read_end), self.high.number(read=read_end)
        return study_tasks.run_sizing, {
            "parameter": self.parameter.currentText(),
            "target": self.target(),
            "between": between,
            "largest": self.end.currentText() == "largest",
            "method": self.method.currentText(),
            "simulate": self.simulate.isChecked(),
        }

    def take(self, news: str | Sizing) -> None:
        if isinstance(news, str):
            self.activity = news
        else:
            self.result = news

    def forget(self) -> None:
        self.result, self.activity = None, "Starting"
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
        self.offer_answer(holds, is_applied, is_met=result is None or result.met)
        if result is not None and holds:
            self.answer.show_notes(filter(None, [self.message, *sizing_notes(result)]), gap="\n\n")
            if self.view.plot is None or self._drawn_unit != network.time_unit:
                self._drawn_unit = network.time_unit
                self.view.show_plot(partial(plots.search, result), refines=False)
        else:
            self.show_no_answer(result is not None, _INVITATION)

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
        self.arrange_beside(form)

    def _suggest_goal(self) -> None:
        """Until the user states a target, the question is how many servers meet the model's first goal."""
        goal = next((goal for goal in goals_of(self.document.network) if goal.share is not None), None)
        if self.suggest(goal) and goal and goal.key.node is not None:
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
