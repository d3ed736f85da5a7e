"""Waits for a worker to export results, which takes seconds for a report or a large table."""

from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QProgressDialog, QWidget

from queuecraft.designer import dialogs
from queuecraft.designer.workers import tasks
from queuecraft.designer.workers.worker import Job, Worker
from queuecraft.exports import Exportable
from queuecraft.studies.sweeps import SweepResult


class ExportDialog(QProgressDialog):
    """It is modal, so that closing the window does not drop the file unnoticed."""

    written = Signal(str)

    def __init__(self, results: Exportable, sweep: SweepResult | None, path: Path, window: QWidget) -> None:
        super().__init__("Writing the file…", "Cancel", 0, 0, window)
        self._path, self._window, self._worker = path, window, Worker(self)
        self.setWindowTitle("Queuecraft")
        self.setWindowModality(Qt.WindowModality.WindowModal)
        self.canceled.connect(self._end)
        self.rejected.connect(self._end)
        self._worker.submit(Job(tasks.save_results, (results, sweep, path), self._succeed, self._fail))

    def _succeed(self, shortcomings: list[str]) -> None:
        self._end()
        self.written.emit(str(self._path))
        if shortcomings:
            headline = f"{self._path.name} was written, but some text is not as you typed it."
            dialogs.complain(self._window, headline, "\n".join(shortcomings))

    def _fail(self, error: Exception) -> None:
        self._end()
        dialogs.complain(self._window, f"{self._path.name} was not written.", error)

    def _end(self) -> None:
        self._worker.shut_down()
        self.reset()
        self.deleteLater()
