"""The model's bounds: has a worker compute them, and shows those at its own population as a table."""

from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QHeaderView, QPlainTextEdit, QSizePolicy, QVBoxLayout, QWidget

from designer.copying import EXACT_ROLE, CopyableTable
from designer.results.columns import rounded
from designer.workers import tasks
from designer.workers.worker import Job, Worker
from network.errors import QueuecraftError
from network.model import Network
from queuecraft.exports.text_formats import printable

_HEADINGS = (
    "Bound",
    "Throughput\nat least",
    "Throughput\nat most",
    "Response\nat least",
    "Response\nat most",
)
_PATIENCE = 1.0


class BoundsPanel(QWidget):
    changed = Signal()

    def __init__(self, worker: Worker, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.found: tasks.FoundBounds | None = None
        self.refusal = ""
        self._worker = worker
        self._job: Job | None = None
        self._asked: Network | None = None
        self.rows = QStandardItemModel(0, len(_HEADINGS), self)
        self.rows.setHorizontalHeaderLabels(_HEADINGS)
        self.table = CopyableTable("Bounds at the model's population")
        self.table.setModel(self.rows)
        self.table.setSizeAdjustPolicy(CopyableTable.SizeAdjustPolicy.AdjustToContents)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setStretchLastSection(True)
        self.table.horizontalHeader().setHighlightSections(False)
        self.notes = QPlainTextEdit(readOnly=True)
        self.notes.setAccessibleName("About the bounds")
        self.notes.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.setSpacing(4)
        column.addWidget(self.table)
        column.addWidget(self.notes, 1)

    def follow(self, network: Network) -> None:
        """Until `changed` is emitted for this model, there is neither `found` nor a `refusal`."""
        if self._asked is None or not self._asked.behaves_like(network):
            if self._job is not None:
                self._worker.cancel(self._job, _PATIENCE)
            self._asked, self.found, self.refusal = network, None, ""
            self.rows.setRowCount(0)
            self.notes.clear()
            self._job = self._worker.submit(Job(tasks.find_bounds, (network,), self._show, self._refuse))

    def _refuse(self, error: QueuecraftError) -> None:
        self._job, self.refusal = None, str(error)
        self.changed.emit()

    def _show(self, found: tasks.FoundBounds) -> None:
        self._job, self.found = None, found
        for job_class in dict.fromkeys(row.job_class for row in found.own.rows):
            rows = [row for row in found.own.rows if row.job_class == job_class]
            add = partial(self._add_row, "" if job_class is None else f"{printable(job_class)}: ")
            for row in rows:
                add(
                    row.bound,
                    row.throughput_lower,
                    row.throughput_upper,
                    row.response_lower,
                    row.response_upper,
                )
            if (solved := rows[0]).throughput is not None:
                add("exact", solved.throughput, solved.throughput, solved.response, solved.response)
        population = found.own.rows[0].population if found.own.rows else None
        scope = [f"The table is for the model's population of {population:,}."] if population else []
        self.notes.setPlainText("\n".join(dict.fromkeys([*scope, *found.own.notes, *found.varied.notes])))
        self.changed.emit()

    def _add_row(self, prefix: str, name: str, *values: float | None) -> None:
        cells = [QStandardItem(prefix + name)]
        for value in values:
            cell = QStandardItem("" if value is None else rounded(value))
            cell.setData(value, EXACT_ROLE)
            cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            cells.append(cell)
        self.rows.appendRow(cells)
