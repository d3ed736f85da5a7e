"""Dragging a node in a 500-station network against a 10-station one: python benchmarks/canvas.py

A drag is the press, a second of mouse moves with a repaint after each, and the release with its undo step.
"""

import os
import statistics
import sys
import time
from dataclasses import replace

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QHBoxLayout, QWidget

import queuecraft
from queuecraft.designer.canvas.view import CanvasView
from queuecraft.designer.document import Document
from queuecraft.designer.editors.properties import PropertyPanel
from queuecraft.designer.theme import apply_theme
from queuecraft.network.diagram.captions import Analysis
from queuecraft.network.diagram.geometry import COLUMN, GRID, ROW, Box
from queuecraft.network.distributions import Exponential
from queuecraft.network.model import Network, Queue, Route, Sink, Source

MOST_RATIO = 3
MOVES, ROUNDS = 60, 7
DRAGGED = "Queue 3"


def lines_of_queues(stations: int) -> Network:
    """Rows of ten queues between a source and a sink, each with a feedback route."""
    nodes, routes = [], []
    for row in range(stations // 10):
        y = row * (ROW + 2 * GRID)
        names = [f"Queue {10 * row + column}" for column in range(1, 11)]
        source, sink = f"In {row}", f"Out {row}"
        nodes.append(Source(source, Exponential(rate=1), position=(0, y)))
        nodes += [Queue(n, Exponential(0.5), position=(COLUMN * (i + 1), y)) for i, n in enumerate(names)]
        nodes.append(Sink(sink, position=(COLUMN * 11, y)))
        routes += map(Route, [source, *names], [*names, sink])
        routes[-1] = replace(routes[-1], probability=0.75)
        routes.append(Route(names[-1], names[5], 0.25))
    return Network(nodes, routes)


class Bench(QWidget):
    def __init__(self, stations: int, fitted: bool) -> None:
        super().__init__()
        network = lines_of_queues(stations)
        self.document = Document(network)
        self.document.set_analysis(Analysis(network, queuecraft.solve(network, method="jackson")))
        self.view = CanvasView(self.document)
        layout = QHBoxLayout(self)
        layout.addWidget(self.view, 1)
        layout.addWidget(PropertyPanel(self.document))
        self.resize(1280, 500)
        self.show()
        self.view.set_zoom(1.0)
        self.view.bring_into_view(Box(-80, -100, 800, 300))
        if fitted:
            self.view.zoom_to_fit()

    def drag(self) -> tuple[float, float]:
        """CPU seconds of the moves, and of the whole gesture. Every move goes to another grid point."""
        canvas, left, plain = self.view.viewport(), Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
        x, y = self.document.network.node(DRAGGED).position
        stride = GRID / self.view.zoom
        path = [(x + stride * (step % 3), y + stride * (1 + step % 4)) for step in range(MOVES)]
        QApplication.processEvents()
        start = time.process_time()
        QTest.mousePress(canvas, left, plain, self.view.to_pixel((x, y)))
        QApplication.processEvents()
        pressed = time.process_time()
        for point in path:
            QTest.mouseMove(canvas, self.view.to_pixel(point))
            QApplication.processEvents()
        moved = time.process_time()
        QTest.mouseRelease(canvas, left, plain, self.view.to_pixel(path[-1]))
        QApplication.processEvents()
        end = time.process_time()
        assert self.document.network.node(DRAGGED).position != (x, y)
        self.document.undo_stack.undo()
        return moved - pressed, end - start


def worst_ratio(fitted: bool) -> float:
    print("Zoomed to fit" if fitted else "Actual size")
    benches = {stations: Bench(stations, fitted) for stations in (10, 500)}
    rounds = [{stations: bench.drag() for stations, bench in benches.items()} for _ in range(ROUNDS)]
    ratios = []
    for part, (title, count) in enumerate((("one move", MOVES), ("whole drag", 1))):
        small, large = (statistics.median(r[stations][part] for r in rounds) / count for stations in benches)
        ratios.append(large / small)
        print(
            f"{title:10}  10 stations {1e3 * small:6.1f} ms  500 stations {1e3 * large:6.1f} ms  "
            f"ratio {large / small:.2f}"
        )
    return max(ratios)


def main() -> int:
    apply_theme(QApplication([]), "light")
    return int(max(worst_ratio(fitted) for fitted in (False, True)) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
