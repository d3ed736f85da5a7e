"""The JMT tab: the results that an imported file stores, beside those of the model as it stands."""

from contextlib import suppress

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent, QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from queuecraft.checking import Check, model_at, own_step
from queuecraft.comparison import Comparison
from queuecraft.designer.copying import EXACT_ROLE, CopyableTable
from queuecraft.designer.document import Document
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.theme import colours
from queuecraft.exports.check_table import check_table, verdict
from queuecraft.exports.table import shown
from queuecraft.exports.text_formats import printable
from queuecraft.formats.stored import StoredResults
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network


class StoredPane(QWidget):
    """Choosing a step of a what-if edits the model, so that our results are for the same one."""

    def __init__(self, document: Document, runner: Runner, stored: StoredResults) -> None:
        super().__init__()
        self._document, self._runner, self._stored, self._imported = (
            document,
            runner,
            stored,
            document.network,
        )
        self.sentence = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.steps = QComboBox()
        self.steps.setAccessibleName("Step of the what-if")
        self.steps.addItems([f"{printable(stored.parameter)} = {step.at or 0:.6g}" for step in stored.steps])
        self.steps.setCurrentIndex(stored.steps.index(own_step(self._imported, stored) or stored.steps[0]))
        self.table, self._cells = CopyableTable("JMT's results and ours"), QStandardItemModel(self)
        self.table.setModel(self._cells)
        above, column = QHBoxLayout(), QVBoxLayout(self)
        above.setContentsMargins(4, 2, 4, 0)
        above.addWidget(self.sentence, 1)
        above.addWidget(self.steps)
        column.setContentsMargins(0, 2, 0, 0)
        column.addLayout(above)
        column.addWidget(self.table, 1)
        self.steps.setVisible(bool(stored.parameter))
        self.steps.activated.connect(self._take_step)
        runner.changed.connect(self._refresh)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._refresh()

    def _model_of_step(self) -> Network:
        return model_at(self._imported, self._stored, self._stored.steps[self.steps.currentIndex()])

    def _take_step(self) -> None:
        step = self._stored.steps[self.steps.currentIndex()]
        # An edit may have taken the parameter away. The sentence then says that the models differ.
        with suppress(InputError):
            self._document.edit("Take a step", model_at(self._document.network, self._stored, step))
        self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        network, findings = self._model_of_step(), self._runner.findings
        is_same = network.behaves_like(findings.network)
        comparison = findings.comparison if is_same else Comparison(network)
        check = Check(self._stored, self._stored.steps[self.steps.currentIndex()], comparison)
        if not is_same:
            remedy = (
                "Choose a step, or undo your changes." if self._stored.parameter else "Undo your changes."
            )
            self.sentence.setText(f"JMT's results are for another model than this one now is. {remedy}")
        elif findings.simulating:
            self.sentence.setText("Simulating…")
        else:
            self.sentence.setText(
                " ".join(
                    [
                        verdict(check),
                        *(self._stored.cautions if comparison.simulation else ["Press F5 to simulate."]),
                    ]
                )
            )
        table = check_table(check).without_empty_columns()
        self._cells.setRowCount(len(table.rows))
        self._cells.setColumnCount(len(table.columns))
        self._cells.setHorizontalHeaderLabels([column.heading for column in table.columns])
        for number, (row, found) in enumerate(zip(table.rows, check.rows, strict=True)):
            for place, (cell, column) in enumerate(zip(row, table.columns, strict=True)):
                item = QStandardItem(printable(shown(cell, column)))
                if isinstance(cell, float):
                    item.setData(cell, EXACT_ROLE)
                    item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                elif isinstance(cell, bool):
                    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                if found.agrees is False and column.key in ("difference", "agrees"):
                    item.setForeground(colours().warning)
                self._cells.setItem(number, place, item)
        self.table.resizeColumnsToContents()
        for place in range(len(table.columns)):
            self.table.setColumnWidth(place, self.table.columnWidth(place) + self.fontMetrics().height())
