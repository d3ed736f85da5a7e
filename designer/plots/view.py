"""Shows one plot, or why there is none. matplotlib runs in a worker, so no plot holds up the window."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import QEvent, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QPainter, QPaintEvent, QPixmap, QResizeEvent
from PySide6.QtWidgets import QWidget

from queuecraft import plots
from queuecraft.designer import dialogs
from queuecraft.designer.theme import colours
from queuecraft.designer.workers import tasks
from queuecraft.designer.workers.worker import Job, Worker

_SETTLE_MILLISECONDS = 40
_PATIENCE = 10.0


class PlotView(QWidget):
    changed = Signal()

    def __init__(self, worker: Worker, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.plot: tasks.Plot | None = None
        self.picture: QPixmap | None = None
        self.message = ""
        self._worker = worker
        self._job: Job | None = None
        self._redraw_wanted = False
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._settle.timeout.connect(self._draw)
        self.setAccessibleName("Plot")

    @property
    def is_current(self) -> bool:
        """Whether the picture is that of `plot`, and not a faded earlier one."""
        return self.picture is not None and not self.message

    def minimumSizeHint(self) -> QSize:
        return QSize(320, 120)

    def show_plot(self, plot: tasks.Plot, refines: bool) -> None:
        """`refines` says that it is the same plot with newer numbers, so the old one may stay meanwhile."""
        if not refines or self.plot is None:
            self.wait("Drawing…")
        self.plot = plot
        self._ask_for_redraw()

    def wait(self, message: str) -> None:
        """Fade the picture, which no longer holds."""
        if self._job is not None:
            self._worker.cancel(self._job, _PATIENCE)
        self.plot = self._job = None
        self._show(self.picture, message)

    def explain(self, message: str) -> None:
        self.picture = None
        self.wait(message)

    def save(self, name: str, on_saved: Callable[[str], None]) -> None:
        """Ask for a file, and write the plot to it."""
        plot = self.plot
        if path := dialogs.choose_file_to_write(self, "Save the plot", name, plots.FORMATS):
            self._worker.submit(
                Job(
                    tasks.save_plot,
                    (plot, path),
                    on_done=lambda _: on_saved(str(path)),
                    on_failure=partial(dialogs.complain, self, "The plot was not saved."),
                )
            )

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._ask_for_redraw()

    def event(self, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.PaletteChange, QEvent.Type.DevicePixelRatioChange):
            self._ask_for_redraw()
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), colours().base)
            if self.picture is not None:
                painter.setOpacity(0.12 if self.message else 1)
                painter.drawPixmap(0, 0, self.picture)
                painter.setOpacity(1)
            painter.setPen(colours().muted)
            flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect().adjusted(24, 0, -24, 0), flags, self.message)

    def _ask_for_redraw(self) -> None:
        self._redraw_wanted = True
        self._settle.start()

    def _draw(self) -> None:
        if self.plot is not None and self._job is None and self._redraw_wanted:
            self._redraw_wanted = False
            screen = tasks.Screen(self.width(), self.height(), self.devicePixelRatioF(), _style())
            self._job = self._worker.submit(
                Job(tasks.draw, (self.plot, screen), partial(self._drawn, screen), self._refused)
            )

    def _drawn(self, screen: tasks.Screen, png: bytes) -> None:
        picture = QPixmap()
        picture.loadFromData(png)
        picture.setDevicePixelRatio(screen.pixel_ratio)
        self._finish(picture, "")

    def _refused(self, reason: Exception) -> None:
        self._finish(None, str(reason))

    def _finish(self, picture: QPixmap | None, message: str) -> None:
        self._job = None
        self._show(picture, message)
        self._draw()

    def _show(self, picture: QPixmap | None, message: str) -> None:
        self.picture, self.message = picture, message
        self.setAccessibleDescription(message)
        self.update()
        self.changed.emit()


def _style() -> dict[str, Any]:
    theme = colours()
    series = [c.name() for c in (theme.accent, theme.warning, theme.good, theme.danger, theme.muted)]
    return {
        **dict.fromkeys(("figure.facecolor", "axes.facecolor", "hatch.color"), theme.base.name()),
        **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), theme.text.name()),
        **dict.fromkeys(("axes.edgecolor", "grid.color"), theme.muted.name()),
        "axes.prop_cycle": f"cycler('color', {series})",
        "font.size": 9,
        "figure.constrained_layout.h_pad": 0.08,
    }
