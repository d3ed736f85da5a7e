"""Drives a whole window as a user would: by shortcuts, buttons and dialogs."""

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QApplication, QFileDialog, QLineEdit

# Long enough for a first compilation on a busy machine; a passing test never waits for it.
PATIENCE = 120_000


def press(window, keys):
    window.activateWindow()
    assert QTest.qWaitForWindowActive(window)
    QTest.keySequence(QApplication.focusWidget() or window, QKeySequence(keys))


def click_button(parent, text):
    buttons = parent.findChildren(QAbstractButton)
    (button,) = [b for b in buttons if b.text().replace("&", "") == text and b.isVisible()]
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


@contextmanager
def answering(*answers):
    """Answers the next dialogs in turn, with a path or a button's text. Yields the message boxes' texts."""
    waiting, texts, surprises = list(answers), [], []

    def answer():
        dialog = QApplication.activeModalWidget()
        if dialog is None:
            return
        if not isinstance(dialog, QFileDialog):
            texts.append(dialog.text())
        try:
            reply = waiting.pop(0)
            if isinstance(reply, Path):
                name = dialog.findChild(QLineEdit, "fileNameEdit")
                name.setText(str(reply))
                QTest.keyClick(name, Qt.Key.Key_Return)
            else:
                click_button(dialog, reply)
        except Exception as error:
            surprises.append((error, texts[-1:]))
            dialog.reject()

    timer = QTimer(interval=5)
    timer.timeout.connect(answer)
    timer.start()
    try:
        yield texts
    finally:
        timer.stop()
    assert not surprises
    assert not waiting


def wait_for_results(qtbot, window):
    """Until neither the analysis nor the simulation runs, and the panes have caught up."""
    runner = window.runner
    qtbot.waitUntil(lambda: not (runner.analysis.running or runner.simulation.running), timeout=PATIENCE)
    qtbot.wait(5)


def table_rows(window):
    """The results table as it is shown: {(node, measure): {heading: text}}."""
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
