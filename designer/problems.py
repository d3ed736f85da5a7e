"""The Problems tab: each fault leads to its node or route, and offers the obvious fix."""

from functools import partial

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import (
    QAbstractItemView,
    QHeaderView,
    QPushButton,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from queuecraft.designer.document import Document, named, one_route
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.theme import icon
from queuecraft.network.problems import Problem

_MOST_LISTED = 200
_SETTLE_MILLISECONDS = 50
_SEVERITY, _MESSAGE, _FIX = range(3)


class ProblemList(QTableWidget):
    """The validator's problems, and the reasons why a valid model has no steady state."""

    count_changed = Signal()

    def __init__(self, document: Document, runner: Runner, parent: QWidget | None = None) -> None:
        super().__init__(0, 3, parent)
        self.problems: list[Problem] = []
        self._document, self._runner = document, runner
        self.setAccessibleName("Problems")
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setAlternatingRowColors(True)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(self.fontMetrics().height() + 14)
        self.horizontalHeader().hide()
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setSectionResizeMode(_MESSAGE, QHeaderView.ResizeMode.Stretch)
        self.itemSelectionChanged.connect(self._lead_to_current)
        self.cellClicked.connect(self._lead_to_current)
        self.cellActivated.connect(self._lead_to_current)
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._settle.timeout.connect(self.refresh)
        runner.changed.connect(self._settle.start)
        self._list()

    def refresh(self) -> None:
        # A fault that several nodes share is listed once, and leads to the first of them.
        faults = {why: node for node, why in reversed(self._runner.findings.faults.items())}
        problems = [*(Problem(why, node) for why, node in reversed(faults.items())), *self._document.problems]
        changed = [(p.message, p.node, p.route) for p in problems] != [
            (p.message, p.node, p.route) for p in self.problems
        ]
        self.problems = problems
        if changed:
            self._list()
            self.count_changed.emit()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.resizeRowsToContents()

    def _list(self) -> None:
        self.blockSignals(True)
        self.setRowCount(0)
        listed = self.problems[:_MOST_LISTED]
        self.setRowCount(len(listed))
        for row, problem in enumerate(listed):
            self.setItem(row, _SEVERITY, QTableWidgetItem(icon(problem.severity), problem.severity.title()))
            self.setItem(row, _MESSAGE, QTableWidgetItem(problem.message))
            if problem.fix is not None:
                button = QPushButton(problem.fix.label.replace("&", "&&"))
                button.clicked.connect(partial(self._fix, row))
                self.setCellWidget(row, _FIX, button)
        hidden = len(self.problems) - len(listed)
        if hidden or not listed:
            remark = QTableWidgetItem(f"… and {hidden} more." if hidden else "No problems found.")
            remark.setFlags(Qt.ItemFlag.NoItemFlags)
            self.insertRow(len(listed))
            self.setItem(len(listed), _MESSAGE, remark)
        self.setColumnHidden(_SEVERITY, not listed)
        self.blockSignals(False)
        self.resizeRowsToContents()

    def _lead_to_current(self) -> None:
        if self.selectedItems() and 0 <= self.currentRow() < len(self.problems):
            problem = self.problems[self.currentRow()]
            if problem.route is not None:
                self._document.select(one_route(problem.route), reveal=True)
            else:  # With nothing selected, the properties are those of the whole network.
                self._document.select(named(filter(None, [problem.node])), reveal=True)

    def _fix(self, row: int) -> None:
        # The list trails the model by a moment, so a second click must not apply the fix again.
        message = self.problems[row].message
        for problem in self._document.problems:
            if problem.message == message and problem.fix is not None:
                self._document.edit(problem.fix.label, problem.fix.apply(self._document.network))
                return
