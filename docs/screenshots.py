"""Makes the README's picture from the real window: `python docs/screenshots.py`. It needs no display."""

import os
import sys
import tempfile
from pathlib import Path

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from designer.application import Designer
from designer.document import Selection
from designer.theme import apply_theme

PICTURE = Path(__file__).parent / "images" / "designer.png"


def let_the_window_work() -> None:
    loop = QEventLoop()
    QTimer.singleShot(300, loop.quit)
    loop.exec()


def main() -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ.setdefault("QT_SCALE_FACTOR", "1.5")
    app = QApplication([])
    apply_theme(app, "light")
    designer = Designer()
    window = designer.new_window()
    window.showNormal()
    window.resize(1280, 800)
    window.reset_layout()
    let_the_window_work()
    window.files.open_example("feedback")
    window.document.select(Selection(frozenset({"Queue 2"})))
    window.run_both()
    while window.runner.findings.analysing or window.runner.findings.simulating:
        let_the_window_work()
    let_the_window_work()
    complete = len(window.runner.findings.comparison.results) == 2
    saved = complete and window.grab().save(str(PICTURE))
    window.close()
    if not saved:
        sys.exit(f"{PICTURE} was not written.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["QUEUECRAFT_STATE_DIR"] = folder
        main()
