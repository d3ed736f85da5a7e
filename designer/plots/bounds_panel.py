"""The model's bounds: has a worker compute them, and shows those at its own population as a table."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QStandardItem, QStandardItemModel
from PySide6.QtWidgets import QHeaderView, QPlainTextEdit, QVBoxLayout, QWidget

from queuecraft.designer.copying import EXACT_ROLE, CopyableTable
from queuecraft.designer.results.columns import rounded
from queuecraft.designer.workers import tasks
from queuecraft.designer.workers.worker import Job, Worker
from queuecraft.exports.text_formats import printable
from queuecraft.network.errors import QueuecraftError
from queuecraft.network.model import Network

if TYPE_CHECKING:
    from queuecraft.bounds import Bounds

_HEADINGS = (
    "Bound",
    "Throughput\nat least",
    "Throughput\nat most",
    "Response\nat least",
    "Response\nat most",
)
_PATIENCE = 1.0
_FRAME_AND_SCROLL_BAR, _WIDEST = 28, 480


class BoundsPanel(QWidget):
    changed = Signal()

    def __init__(self, worker: Worker, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.curves: Bounds | None = None
        self.refusal = ""
        self._worker = worker
        self._job: Job | None = None
        self._asked: Network | None = None
        self.rows = QStandardItemModel(0, len(_HEADINGS), self)
        self.rows.setHorizontalHeaderLabels(_HEADINGS)
        self.table = CopyableTable("Bounds at the model's population")
        self.table.setModel(self.rows)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.table.horizontalHeader().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.table.horizontalHeader().setHighlightSections(False)
        self.notes = QPlainTextEdit(readOnly=True)
        self.notes.setAccessibleName("About the bounds")
        self.notes.setMinimumHeight(2 * self.fontMetrics().height())
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.setSpacing(4)
        column.addWidget(self.table, 5)
        column.addWidget(self.notes, 3)
        self._fit_table()

    def follow(self, network: Network) -> None:
        """Until `changed` is emitted for this model, there are neither `curves` nor a `refusal`."""
        if self._asked is None or not self._asked.behaves_like(network):
            self.give_up()
            self._asked, self.curves, self.refusal = network, None, ""
            self.rows.setRowCount(0)
            self.notes.clear()
            self._job = self._worker.submit(
                Job(tasks.find_bounds, (network,), self._finish, self._refuse, self._tabulate)
            )

    def give_up(self) -> None:
        """Free the worker for other plots. What has not been found is tried again next time."""
        if self._job is not None:
            self._worker.cancel(self._job, _PATIENCE)
        if self.curves is None:
            self._job = self._asked = None

    def _refuse(self, error: QueuecraftError) -> None:
        self._job, self.refusal = None, str(error)
        self.changed.emit()

    def _finish(self, curves: Bounds) -> None:
        self._job, self.curves = None, curves
        self._add_notes(curves.notes)
        self.changed.emit()

    def _tabulate(self, bounds: Bounds) -> None:
        self.rows.setRowCount(0)
        for job_class in dict.fromkeys(row.job_class for row in bounds.rows):
            rows = [row for row in bounds.rows if row.job_class == job_class]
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
        if population := next((row.population for row in bounds.rows), None):
            self._add_notes([f"The table is for the model's population of {population:,}."])
        self._add_notes(bounds.notes)
        self._fit_table()

    def _add_notes(self, notes: Iterable[str]) -> None:
        self.notes.setPlainText("\n".join(dict.fromkeys([*self.notes.toPlainText().splitlines(), *notes])))

    def _fit_table(self) -> None:
        header = self.table.horizontalHeader()
        columns = range(len(_HEADINGS))
        widths = (max(header.sectionSizeHint(c), self.table.sizeHintForColumn(c)) for c in columns)
        self.setFixedWidth(min(sum(widths) + _FRAME_AND_SCROLL_BAR, _WIDEST))

    def _add_row(self, prefix: str, name: str, *values: float | None) -> None:
        cells = [QStandardItem(prefix + name)]
        for value in values:
            cell = QStandardItem("" if value is None else rounded(value))
            cell.setData(value, EXACT_ROLE)
            cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
            cells.append(cell)
        self.rows.appendRow(cells)
