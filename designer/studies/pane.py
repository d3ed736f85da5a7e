"""What the tabs of the studies share: a form beside a plot, and one run at a time in a worker."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import (
    QHBoxLayout,
    QLabel,
    QLayout,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from queuecraft.designer.document import Document
from queuecraft.designer.plots.view import PlotView
from queuecraft.designer.theme import icon
from queuecraft.designer.workers.worker import Job, Worker
from queuecraft.network.errors import InputError, QueuecraftError
from queuecraft.network.model import Network

FORM_WIDTH = 380
_STALE = "This is stale: it belongs to an older model. Run it again, or undo the change."
# A study stops by itself, unless it is in an analysis, which can only be killed.
_PATIENCE = 5.0


def button(text: str, help: str) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(help)
    return made


def row_of(*parts: QWidget | str | None, stretch: QWidget | None = None) -> QHBoxLayout:
    """Text becomes a label, and None a gap that takes the spare room."""
    row = QHBoxLayout()
    row.setSpacing(4)
    for part in parts:
        if part is None:
            row.addStretch()
        else:
            row.addWidget(QLabel(part) if isinstance(part, str) else part, int(part is stretch))
    return row


class StudyPane(QWidget):
    """`plot_worker` draws, so that a picture need not wait for the study."""

    running_changed = Signal()
    export_wanted = Signal(object)

    def __init__(self, document: Document, plot_worker: Worker, verb: str) -> None:
        super().__init__()
        self.document = document
        self.worker = Worker(self)
        self.view = PlotView(plot_worker)
        self.message = ""
        """Why the last request has no result."""
        self.run_button = QPushButton(icon("run"), verb)
        self.stop_button = QPushButton(icon("stop"), "Stop")
        self.stop_button.setEnabled(False)
        self.export_button = QPushButton(icon("export"), "Export…")
        self.bar = QProgressBar(textVisible=False)
        self.bar.setFixedHeight(12)
        self.bar.hide()
        self.bar.setAccessibleName("Progress")
        self._job: Job | None = None
        self._stopped: Job | None = None
        self.run_button.clicked.connect(self.start)
        self.stop_button.clicked.connect(self.stop)
        document.network_changed.connect(self._refresh_if_shown)

    @property
    def running(self) -> bool:
        return self._job is not None

    def start(self) -> None:
        """Run what the form asks for, or say what is wrong with it."""
        try:
            if errors := self.document.errors:
                raise InputError(f"The model cannot run until its errors are mended. {errors[0].message}")
            task, request = self.request()
        except InputError as error:
            self.complain(error)
            return
        self.clear()
        self.bar.setRange(0, 0)
        job = Job(task, (self.document.network, request), self._finish, self._fail, self._advance, retries=0)
        self._set_job(self.worker.submit(job))

    def stop(self) -> None:
        """What is finished stays. The run's last word may still follow."""
        if self._job is not None:
            self.worker.stop(self._job, _PATIENCE)
            self._stopped, self.message = self._job, "Stopped."
            self._set_job(None)

    def clear(self) -> None:
        for job in filter(None, (self._job, self._stopped)):
            self.worker.cancel(job, _PATIENCE)
        self.forget()
        self._stopped, self.message = None, ""
        self._set_job(None)

    def complain(self, error: QueuecraftError) -> None:
        self.message = str(error)
        self.refresh()

    def why_stale(self) -> str:
        """A message such as "Stopped." would not say why the result is gone."""
        return f"{self.message} {_STALE}".strip()

    def relabelled(self, studied: Network) -> Network:
        """With the title, time unit and clock of now, which make nothing stale. The run settings stay."""
        now, timeline = self.document.network, studied.timeline
        if timeline and now.timeline:
            timeline = replace(timeline, start=now.timeline.start)
        return replace(studied, name=now.name, time_unit=now.time_unit, timeline=timeline)

    def arrange(self, form: QLayout, findings: QLayout) -> None:
        """The form scrolls, so that its height does not keep the canvas from growing."""
        content = QWidget()
        column = QVBoxLayout(content)
        column.setContentsMargins(6, 4, 6, 4)
        column.setSpacing(4)
        column.addLayout(form)
        buttons = row_of(self.run_button, self.stop_button, self.bar, None, stretch=self.bar)
        column.addLayout(buttons)
        column.addStretch()
        side = QScrollArea(widgetResizable=True)
        side.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        side.setFrameShape(QScrollArea.Shape.NoFrame)
        side.setWidget(content)
        side.setFixedWidth(max(FORM_WIDTH, content.minimumSizeHint().width() + 20))
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 4, 4)
        row.setSpacing(0)
        row.addWidget(side)
        row.addLayout(findings, 1)

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    def request(self) -> tuple[Callable[..., Any], object]:
        """The task, and what it takes after the model. Raises InputError if the form is wrong."""
        raise NotImplementedError

    def take(self, news: Any) -> None:
        """Keep what the task has reported or returned."""
        raise NotImplementedError

    def forget(self) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        raise NotImplementedError

    def _refresh_if_shown(self) -> None:
        if self.isVisible():
            self.refresh()

    def _advance(self, news: object) -> None:
        self.take(news)
        self._refresh_if_shown()

    def _finish(self, answer: object) -> None:
        self.take(answer)
        self._set_job(None)

    def _fail(self, error: QueuecraftError) -> None:
        self.message = str(error)
        self._set_job(None)

    def _set_job(self, job: Job | None) -> None:
        self._job = job
        self.stop_button.setEnabled(self.running)
        self.bar.setVisible(self.running)
        self._refresh_if_shown()
        self.running_changed.emit()
