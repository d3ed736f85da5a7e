"""The Staffing tab: the shifts that meet a target in every step, and one button that applies them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from PySide6.QtWidgets import QFormLayout

from queuecraft import plots
from queuecraft.designer.choices import QueueChoice
from queuecraft.designer.document import Document
from queuecraft.designer.editors.values import read_count
from queuecraft.designer.studies.choices import NumberEdit
from queuecraft.designer.studies.pane import row_of
from queuecraft.designer.studies.search_pane import SearchPane
from queuecraft.designer.workers import study_tasks
from queuecraft.designer.workers.worker import Worker
from queuecraft.exports.staffing_table import staffing_notes
from queuecraft.network import limits
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.edits.timeline import with_steps
from queuecraft.network.errors import InputError
from queuecraft.network.goals import goals_of
from queuecraft.network.model import Network
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.staffing import Staffing

_INVITATION = (
    "Press Search for the servers of each step. The search allows for the backlog that one step hands to "
    "the next, and a simulation checks its plan."
)
_NO_TIMELINE = "Staffing finds the servers for each step of a timeline. Add one on the Timeline tab."


class StaffingPane(SearchPane):
    def __init__(self, document: Document, plot_worker: Worker) -> None:
        super().__init__(document, plot_worker, "Give the queue these shifts.")
        self.result: Staffing | None = None
        self._asked_of: str | None = None
        self._drawn: tuple[Staffing, list[str]] | None = None
        self.queue = QueueChoice(document)
        self.least, self.most = NumberEdit("Fewest servers"), NumberEdit("Most servers")
        self.least.setPlaceholderText("0")
        self.most.setPlaceholderText("any number of")
        form = QFormLayout(horizontalSpacing=6, verticalSpacing=4)
        form.addRow("Staff", self.queue)
        form.addRow("with", row_of(self.least, "to", self.most, "servers"))
        form.addRow("so that", self.measure)
        form.addRow("is", row_of(self.relation, self.goal, "in every step"))
        form.addRow("", self.simulate)
        self.arrange_beside(form)

        self.queue.currentIndexChanged.connect(self._refresh_if_shown)
        self.apply_button.clicked.connect(self._apply)
        self.export_button.clicked.connect(lambda: self.export_wanted.emit(self._relabelled_result()))
        for edit in (self.least, self.most):
            edit.returnPressed.connect(self.start)

    def reset(self) -> None:
        self.least.clear()
        self.most.clear()
        super().reset()

    def request(self) -> tuple[Callable[..., Any], object]:
        if self.document.network.timeline is None:
            raise InputError(_NO_TIMELINE)
        if self.queue.name is None:
            raise InputError("The model has no queue to staff.")
        servers = partial(read_count, noun="It", least=0, most=limits.SERVERS)
        bounds = {"least": self.least, "most": self.most}
        return study_tasks.run_staffing, {
            "queue": self.queue.name,
            "target": self.target(),
            "simulate": self.simulate.isChecked(),
            **{name: edit.number(read=servers) for name, edit in bounds.items() if edit.text().strip()},
        }

    def take(self, news: str | Staffing) -> None:
        if isinstance(news, str):
            self.activity = news
        else:
            self.result = news

    def forget(self) -> None:
        self.result, self.activity = None, "Starting"
        self.view.explain("")

    def refresh(self) -> None:
        network = self.document.network
        self._suggest_target()
        if self.result is None or (planned := self._planned()) is None:
            self.offer_answer(holds=False, is_applied=False, is_met=True)
            self.show_no_answer(self.result is not None, _INVITATION if network.timeline else _NO_TIMELINE)
            return
        result = self._relabelled_result()
        self.offer_answer(holds=True, is_applied=planned == network, is_met=result.met)
        self.answer.show_notes(filter(None, [self.message, *staffing_notes(result)]), gap="\n\n")
        if self.view.plot is None or self._drawn != (self.result, network.step_labels):
            self._drawn = self.result, network.step_labels
            plot = partial(plots.shifts, result.results, result.queue, result.key, result.target.value)
            self.view.show_plot(plot, refines=False)

    def _planned(self) -> Network | None:
        """The model as it stands with the plan; None if it has changed in more than that queue's servers."""
        network, result = self.document.network, self.result
        if result is None or result.queue not in self.queue.names:
            return None
        planned = replace_nodes(network, [with_steps(network.node(result.queue), result.shifts)])
        return planned if planned.behaves_like(result.staffed) else None

    def _relabelled_result(self) -> Staffing:
        result = self.result
        assert result is not None
        results = replace(result.results, network=self.relabelled(result.results.network))
        network, staffed = map(self.relabelled, (result.network, result.staffed))
        return replace(result, network=network, staffed=staffed, results=results)

    def _suggest_target(self) -> None:
        """The queue's own goal, or else the network's. Another queue starts afresh."""
        name = self.queue.name
        if name != self._asked_of:
            self._asked_of = name
            self.forget_target()
        goals = [goal for goal in goals_of(self.document.network) if goal.share is not None]
        self.suggest(next((g for node in (name, None) for g in goals if g.key.node == node), None))
        if not self.measure.measures:
            self.measure.show_measures([Plotted("mean_wait", name)])
            self.relation.setCurrentIndex(self.relation.findData("<="))

    def _apply(self) -> None:
        if self.result is not None and (planned := self._planned()) is not None:
            self.document.edit(f"Set the shifts of {self.result.queue}", planned)
