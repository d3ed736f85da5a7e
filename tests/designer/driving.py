"""Drives a whole window as a user would: by shortcuts, buttons and dialogs."""

import os
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import QPoint, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QFileDialog, QLineEdit, QProgressDialog
from shiboken6 import isValid

from queuecraft import Exponential, Network, Queue, Route, SimulationSettings, Source
from tests.designer import gestures

# Long enough for a first compilation on a busy machine; a passing test never waits for it.
PATIENCE = 120_000


def activate(window):
    """Off screen, no window manager hands the focus back after a dialog or a menu."""
    QApplication.processEvents()
    window.activateWindow()
    QApplication.processEvents()
    assert QApplication.activeWindow() is window


def press(window, keys):
    activate(window)
    gestures.press(keys)


def click_button(parent, text):
    buttons = parent.findChildren(QAbstractButton)
    (button,) = [b for b in buttons if b.text().replace("&", "") == text and b.isVisible()]
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


@contextmanager
def answering(*answers):
    """Answers the next dialogs in turn, with a path or a button's text. Yields the message boxes' texts."""
    waiting, texts, surprises = list(answers), [], []
    active = QApplication.activeWindow()

    def answer():
        dialog = QApplication.activeModalWidget()
        if dialog is None or isinstance(dialog, QProgressDialog) or dialog.property("answered"):
            return
        dialog.setProperty("answered", True)
        if not isinstance(dialog, QFileDialog):
            texts.append(dialog.text())
        try:
            reply = waiting.pop(0)
            if isinstance(reply, Path):
                activate(dialog)
                name = dialog.findChild(QLineEdit, "fileNameEdit")
                name.setFocus()
                name.setText(str(reply))
                QTest.keyClick(name, Qt.Key.Key_Return)
            else:
                click_button(dialog, reply)
        except Exception as error:
            surprises.append((error, texts[-1:]))
            dialog.reject()

    timer = QTimer(interval=5)
    # A timer does not fire while its own slot runs, and an answer may lead straight to the next dialog.
    timer.timeout.connect(lambda: QTimer.singleShot(0, timer, answer))
    timer.start()
    try:
        yield texts
        deadline = time.monotonic() + PATIENCE / 1000
        while isinstance(QApplication.activeModalWidget(), QProgressDialog) and time.monotonic() < deadline:
            QTest.qWait(10)  # An export is being written, and may yet complain.
    finally:
        timer.stop()
    if active is not None and isValid(active) and active.isVisible():
        activate(active)
    assert not surprises
    assert not waiting


def wait_for_results(qtbot, window):
    """Until neither the analysis nor the simulation runs, and the panes have caught up."""
    runner = window.runner
    qtbot.waitUntil(lambda: not (runner.analysis.running or runner.simulation.running), timeout=PATIENCE)
    qtbot.wait(5)


def table_rows(window):
    """The table of all values as it is shown: {(node, measure): {heading: text}}."""
    window.results.all_button.click()
    model = window.results.table.results
    headings = [f"{column.section} {column.heading}".strip() for column in model.columns]
    return {
        (key.node, key.measure): {h: model.index(row, column).data() for column, h in enumerate(headings)}
        for row, key in enumerate(model.keys)
    }


def is_alive(pid):
    if sys.platform == "linux":  # An orphan stays a zombie where nothing reaps it, as in a container.
        try:
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False
    try:
        os.kill(pid, 0)
    except OSError:
        return False
    return True


def show(window, network):
    """Start on a model, as if it had been opened."""
    window.document.reset(network)
    window.canvas.zoom_to_fit()


def change(window, name, **changes):
    window.document.edit("Change", window.document.network.with_node(name, **changes))


def pick_from(menu, text):
    """Open the menu, and click the one entry that starts with `text`."""
    menu.popup(QPoint(0, 0))
    (action,) = [action for action in menu.actions() if action.text().replace("&", "").startswith(text)]
    QTest.mouseClick(menu, Qt.MouseButton.LeftButton, pos=menu.actionGeometry(action).center())
    menu.close()


def tandem(events=20_000, **disk):
    """Two M/M/1 queues at loads 1/2 and 4/5, which hold 1 and 4 jobs on average."""
    nodes = [
        Source("In", Exponential(1), position=(0, 0)),
        Queue("CPU", Exponential(0.5), position=(180, 0)),
        Queue("Disk", Exponential(0.8), position=(360, 0), **disk),
    ]
    routes = [Route("In", "CPU"), Route("CPU", "Disk")]
    return Network(nodes, routes, name="Tandem", time_unit="s", simulation=SimulationSettings(events=events))
