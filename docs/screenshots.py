"""Makes the manual's pictures from the real window: `python docs/screenshots.py`. It needs no display."""

import os
import sys
import tempfile
from pathlib import Path

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication, QWidget

from queuecraft import Exponential, Lognormal, Network, Queue, Region, Route, Sink, Source
from queuecraft.designer.application import Designer
from queuecraft.designer.document import Selection
from queuecraft.designer.theme import apply_theme
from queuecraft.designer.window import MainWindow

IMAGES = Path(__file__).parent / "images"


def let_the_window_work() -> None:
    loop = QEventLoop()
    QTimer.singleShot(300, loop.quit)
    loop.exec()


def photograph(window: MainWindow, name: str, selected: str, simulated: bool) -> None:
    window.document.select(Selection(frozenset({selected})))
    run(window, simulated)
    save(window, name)


def run(window: MainWindow, simulated: bool) -> None:
    window.run_both() if simulated else window.solve()
    while window.runner.findings.analysing or window.runner.findings.simulating:
        let_the_window_work()
    let_the_window_work()


def save(widget: QWidget, name: str) -> None:
    if not widget.grab().save(str(IMAGES / name)):
        sys.exit(f"{name} was not written.")


def help_desk() -> Network:
    """The tutorial's model, at the point where it is overloaded."""
    nodes = [
        Source("Tickets", Exponential(rate=10), position=(0, 0)),
        Queue("Triage", Exponential(0.05), position=(180, 0)),
        Queue("Experts", Lognormal(0.2, scv=2), position=(400, 0)),
        Sink("Closed", position=(620, 0)),
    ]
    routes = [Route("Tickets", "Triage"), Route("Triage", "Experts")]
    routes += [Route("Experts", "Closed", 0.8), Route("Experts", "Triage", 0.2)]
    return Network(nodes, routes, name="Help desk", time_unit="h")


def thread_pool() -> Network:
    nodes = [
        Source("Requests", Exponential(rate=0.6), position=(0, 0)),
        Queue("App", Exponential(1), position=(220, 0)),
        Queue("Database", Exponential(rate=1.2), position=(420, 0)),
        Sink("Done", position=(640, 0)),
    ]
    routes = [Route("Requests", "App"), Route("App", "Database"), Route("Database", "Done")]
    return Network(nodes, routes, regions=[Region("Pool", ["App", "Database"], 4)], name="Thread pool")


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
    photograph(window, "designer.png", "Queue 2", simulated=True)

    window.runner.clear()
    window.document.reset(help_desk())
    window.canvas.zoom_to_fit()
    photograph(window, "tutorial-overloaded.png", "Experts", simulated=False)
    window.document.reset(help_desk().with_node("Experts", servers=3))
    photograph(window, "tutorial-results.png", "Experts", simulated=True)

    window.runner.clear()
    window.document.reset(thread_pool())
    run(window, simulated=False)
    window.canvas.zoom_to_fit()
    let_the_window_work()
    save(window.canvas, "region.png")
    window.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ["QUEUECRAFT_STATE_DIR"] = folder
        main()
