"""The Plots tab: the choice of a plot and of what it shows, and saving it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QHBoxLayout, QLabel, QListWidget, QPushButton, QVBoxLayout, QWidget

from queuecraft import plots
from queuecraft.designer.choices import ClassChoice, MeasureList, PlaceChoice, StationChoice
from queuecraft.designer.document import Document
from queuecraft.designer.plots.bounds_panel import BoundsPanel
from queuecraft.designer.plots.view import PlotView
from queuecraft.designer.results.findings import Findings
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.theme import icon
from queuecraft.designer.workers import tasks
from queuecraft.designer.workers.worker import Worker
from queuecraft.network.model import Network

_SIDE_WIDTH = 220


class _Kind(NamedTuple):
    label: str
    function: Callable[..., Any]
    is_of_station: bool = False
    is_of_class: bool = False


_BY_STATION = _Kind("Measure by station", plots.by_station, is_of_class=True)
_BOUNDS = _Kind("Bounds", plots.by_population, is_of_class=True)
_OVER_TIME = _Kind("Measure over time", plots.over_time, is_of_class=True)
_KINDS = (
    _OVER_TIME,
    _BY_STATION,
    _Kind("Distribution of jobs", plots.job_distribution, is_of_station=True),
    _Kind("Distribution of response time", plots.response_distribution, is_of_station=True),
    _Kind("Time from end to end", plots.end_to_end_distribution, is_of_class=True),
    _Kind("Where the time goes", plots.time_breakdown, is_of_class=True),
    _Kind("Convergence", plots.convergence),
    _BOUNDS,
)


class PlotsPane(QWidget):
    saved = Signal(str)

    def __init__(self, document: Document, runner: Runner, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._document, self._runner = document, runner
        self._shown: tuple[object, Network] | None = None
        self.worker = Worker(self)
        self.view = PlotView(self.worker)
        self.bounds = BoundsPanel(self.worker)
        self.kinds = QListWidget()
        self.kinds.setAccessibleName("Kind of plot")
        self.kinds.addItems([kind.label for kind in _KINDS])
        self._offer_over_time()
        self.places = PlaceChoice(document)
        self.step_measures = MeasureList(document, {"mean_jobs": ""})
        self.step_measures.setAccessibleName("Measure over time")
        self.measures = MeasureList(document, {}, of_stations=True)
        self.measures.setAccessibleName("Measure")
        self.stations = StationChoice(document)
        self.classes = ClassChoice(document)
        self.remark = QLabel("The stale simulation is left out.", wordWrap=True)
        self.save_button = QPushButton(icon("save"), "Save Plot…")

        side = QWidget()
        side.setFixedWidth(max(_SIDE_WIDTH, self.kinds.sizeHintForColumn(0) + 16))
        column = QVBoxLayout(side)
        column.setContentsMargins(4, 4, 4, 4)
        column.setSpacing(4)
        choices = self.measures, self.step_measures, self.stations, self.places, self.classes
        for widget in (self.kinds, *choices, self.remark, self.save_button):
            column.addWidget(widget)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(0)
        row.addWidget(side)
        row.addWidget(self.view, 1)
        row.addWidget(self.bounds)

        self.kinds.currentRowChanged.connect(lambda: self.view.explain(""))
        document.network_changed.connect(self._offer_over_time)
        self.save_button.clicked.connect(self._save)
        self.view.changed.connect(lambda: self.save_button.setEnabled(self.view.is_current))
        for signal in (
            runner.changed,
            self.bounds.changed,
            document.class_filter_changed,
            self.kinds.currentRowChanged,
            self.measures.currentIndexChanged,
            self.stations.currentIndexChanged,
            self.step_measures.currentIndexChanged,
            self.places.currentIndexChanged,
            document.step_changed,
        ):
            signal.connect(self._refresh)

    def showEvent(self, event: QShowEvent) -> None:
        self._refresh()

    def _offer_over_time(self) -> None:
        """It comes and goes with the timeline, and is then the likeliest wish."""
        item, is_hidden = self.kinds.item(0), self._document.network.timeline is None
        if item.isHidden() != is_hidden:
            item.setHidden(is_hidden)
            if not is_hidden or self.kinds.currentRow() <= 0:
                self.kinds.setCurrentRow(int(is_hidden))

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        kind, findings = _KINDS[self.kinds.currentRow()], self._runner.findings
        self.measures.setVisible(kind is _BY_STATION)
        self.step_measures.setVisible(kind is _OVER_TIME)
        self.places.setVisible(kind is _OVER_TIME)
        self.stations.setVisible(kind.is_of_station)
        self.classes.setVisible(kind.is_of_class and len(findings.network.classes) > 1)
        self.remark.setVisible(findings.simulation is not None and findings.simulation_is_stale)
        if kind is _BOUNDS:
            self._show_bounds(findings)
        else:
            self.bounds.give_up()
            self._show_results(kind, findings)
        self.bounds.setVisible(kind is _BOUNDS and not self.bounds.refusal)

    def _show(self, plot: tasks.Plot, subject: object) -> None:
        network, shown = self._document.network, self._shown
        self._shown = subject, network
        self.view.show_plot(
            plot, shown is not None and shown[0] == subject and shown[1].behaves_like(network)
        )

    def _show_results(self, kind: _Kind, findings: Findings) -> None:
        choices: tuple[object, ...] = (self.stations.name,) if kind.is_of_station else ()
        choices += (self.measures.currentData(),) if kind is _BY_STATION else ()
        choices += (self.places.name, self.step_measures.currentData()) if kind is _OVER_TIME else ()
        choices += (self._document.class_filter,) if kind.is_of_class else ()
        marks = {"step": self._document.step} if kind is _OVER_TIME else {}
        if findings.comparison.results:
            self._show(partial(kind.function, findings.comparison, *choices, **marks), (kind, choices))
        elif findings.analysing or findings.has_stale_results:
            self.view.wait(findings.why_empty)
        else:
            self.view.explain(findings.why_empty)

    def _show_bounds(self, findings: Findings) -> None:
        self.bounds.follow(findings.network)
        if self.bounds.curves is not None:
            curves = replace(self.bounds.curves, network=findings.network)  # The time unit may be newer.
            results = findings.comparison if findings.comparison.results else None
            job_class = self._document.class_filter
            self._show(partial(_BOUNDS.function, curves, job_class, results), (_BOUNDS, job_class))
        elif self.bounds.refusal:
            self.view.explain(self.bounds.refusal)
        else:
            self.view.wait("Working…")

    def _save(self) -> None:
        self.view.save(_KINDS[self.kinds.currentRow()].label, self.saved.emit)
