"""The designer as a whole: its windows, the first model, recovery, and faults that nothing else caught."""

import os
import signal
import sys
import traceback
from functools import partial
from pathlib import Path
from types import TracebackType

from PySide6.QtCore import QObject, QPoint, Qt, QTimer
from PySide6.QtWidgets import QApplication, QMessageBox

from queuecraft.catalogue import FIRST_EXAMPLE, examples
from queuecraft.designer import dialogs
from queuecraft.designer.files.commands import offer_recovery
from queuecraft.designer.files.recovery import abandoned_slots
from queuecraft.designer.menus import remembered_theme
from queuecraft.designer.theme import apply_theme, icon
from queuecraft.designer.window import MainWindow


def run(model: str | None) -> int:
    """`model` is a file or the name of an example."""
    app = QApplication(sys.argv[:1])
    app.setApplicationName("Queuecraft")
    app.setDesktopFileName("queuecraft")
    apply_theme(app, remembered_theme())
    app.setWindowIcon(icon("app"))
    # Python would not see Ctrl-C until Qt's next event, and then as a fault. Autosave has the model.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    designer = Designer(app)
    designer.start(model)
    sys.excepthook = designer.report_exception
    return app.exec()


class Designer(QObject):
    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.windows: list[MainWindow] = []
        self.fault_box: QMessageBox | None = None

    def start(self, model: str | None) -> None:
        window = self.new_window()
        if model is None or (model in examples() and not os.path.isfile(model)):
            window.files.open_example(model or FIRST_EXAMPLE)
        else:
            window.files.open(Path(model))
        window.runner.simulation.warm_up()
        vacant = True
        for slot in abandoned_slots():
            if work := offer_recovery(window, slot):
                network, origin = work
                same_file = origin is not None and origin.path == window.files.file.path
                target = window if vacant and (model is None or same_file) else self.new_window()
                target.files.recover(slot, network, origin)
                vacant = vacant and target is not window

    def new_window(self) -> MainWindow:
        window = MainWindow()
        window.new_window_wanted.connect(self.new_window)
        window.closed.connect(partial(self._forget, window))
        for worker in window.workers:
            worker.faulted.connect(self._report_fault)
        if self.windows:
            window.move(self.windows[-1].pos() + QPoint(32, 32))
        self.windows.append(window)
        window.show()
        return window

    def report_exception(
        self, kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        self._report_fault("".join(traceback.format_exception(kind, error, trace)))

    def _report_fault(self, details: str) -> None:
        if sys.stderr is not None:
            sys.stderr.write(details)
        for window in self.windows:
            window.files.autosave.flush()
        # A fault in painting would come again and again, so there is one box at most.
        if self.fault_box is None:
            cause = details.strip().splitlines()[-1][:300]
            self.fault_box = box = dialogs.message_box(
                None,
                QMessageBox.Icon.Critical,
                "Queuecraft met an unexpected error.",
                f"Your model is unharmed, and you can save it and go on.\n\n{cause}",
            )
            box.setDetailedText(details)
            box.setStandardButtons(QMessageBox.StandardButton.Ok)
            box.setWindowModality(Qt.WindowModality.NonModal)
            box.finished.connect(self._forget_fault)
            QTimer.singleShot(0, box, box.show)

    def _forget_fault(self) -> None:
        if self.fault_box is not None:
            self.fault_box.deleteLater()
        self.fault_box = None

    def _forget(self, window: MainWindow) -> None:
        if window in self.windows:
            self.windows.remove(window)
            window.deleteLater()
