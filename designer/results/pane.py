"""The Results tab: the overview or all values, a sentence above them, and details that fold away."""

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QPalette, QShowEvent
from PySide6.QtWidgets import (
    QButtonGroup,
    QHBoxLayout,
    QSplitter,
    QTextBrowser,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from queuecraft.designer import settings
from queuecraft.designer.choices import ClassChoice, MeasureList
from queuecraft.designer.document import Document
from queuecraft.designer.elided_label import ElidedLabel
from queuecraft.designer.results.columns import ALL, HEADLINE, columns_of, visible_keys
from queuecraft.designer.results.details import details_html, first_caution, folded_details, sources
from queuecraft.designer.results.findings import Findings
from queuecraft.designer.results.overview_table import OverviewTable
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.results.table_view import ResultsTable
from queuecraft.designer.theme import colours
from queuecraft.network.diagram.wording import step_span
from queuecraft.network.goals import goals_of
from queuecraft.overview.overview import Overview


class ResultsPane(QWidget):
    def __init__(self, document: Document, runner: Runner, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._document, self._runner = document, runner
        self._html = ""
        self.overview = OverviewTable(document)
        self.table = ResultsTable(document, "All values")
        self.sentence, self.sources, self.caution = ElidedLabel(), ElidedLabel(), ElidedLabel()
        self.details = QTextBrowser()
        self.details.setAccessibleName("About these results")
        self.measures = MeasureList(document, {HEADLINE: "Headline measures", ALL: "All measures"})
        self.measures.setAccessibleName("Measures shown")
        self.classes = ClassChoice(document)
        self.overview_button, self.all_button = _switch("Overview"), _switch("All values")
        views = QButtonGroup(self)
        views.addButton(self.overview_button)
        views.addButton(self.all_button)
        self.overview_button.setChecked(True)
        self.details_button = _switch("Details")
        self.details_button.setAutoRaise(True)
        self.details_button.setChecked(settings.recall("results_details", False))
        self.splitter = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._arrange()

        self.details_button.toggled.connect(lambda shown: settings.remember("results_details", shown))
        for signal in (
            runner.changed,
            document.class_filter_changed,
            document.step_changed,
            self.measures.currentIndexChanged,
            self.all_button.toggled,
            self.details_button.toggled,
        ):
            signal.connect(self._refresh)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._refresh()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange:
            self._refresh()

    def _arrange(self) -> None:
        tables = QWidget()
        either = QVBoxLayout(tables)
        either.setContentsMargins(0, 0, 0, 0)
        either.addWidget(self.overview)
        either.addWidget(self.table)
        self.splitter.addWidget(tables)
        self.splitter.addWidget(self.details)
        self.splitter.setStretchFactor(0, 1)
        above, below = QHBoxLayout(), QHBoxLayout()
        above.addWidget(self.sentence, 1)
        for control in (self.classes, self.overview_button, self.all_button):
            above.addWidget(control)
        below.addWidget(self.sources, 1)
        below.addWidget(self.caution, 1)
        below.addWidget(self.measures)
        below.addWidget(self.details_button)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 2, 0, 0)
        column.setSpacing(2)
        for row in (above, below):
            row.setContentsMargins(0, 0, 4, 0)
        column.addLayout(above)
        column.addWidget(self.splitter, 1)
        column.addLayout(below)

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        step, job_class = self._document.step, self._document.class_filter
        findings = self._runner.findings.at_step(step)
        overview = Overview(findings.comparison, job_class, findings.stale_results)
        has_results, shows_all = bool(findings.analyses or findings.simulation), self.all_button.isChecked()
        self.classes.setVisible(len(findings.network.classes) > 1)
        self.measures.setVisible(shows_all)
        self.overview.setVisible(not shows_all)
        self.table.setVisible(shows_all)
        nothing = "These results have no value for the chosen measure and class."
        self.table.placeholder = self.overview.placeholder = nothing if has_results else findings.why_empty
        if shows_all:
            keys = visible_keys(findings, self.measures.currentData(), job_class)
            self.table.show_contents(keys, columns_of(findings))
        else:
            self.overview.show_overview(overview, findings.bottleneck)
        self.sentence.say(_when(findings, step) + (overview.agreement or _why_not_compared(findings)))
        self._show_details(findings, overview)

    def _show_details(self, findings: Findings, overview: Overview) -> None:
        caution = first_caution(findings)
        # Where a failure leaves no result, its cause is all there is to see.
        has_failed = any(each.error for each in findings.current_outcomes) and not findings.comparison.results
        is_open = self.details_button.isChecked() or has_failed
        self.details.setVisible(is_open)
        self.details_button.setText(f"{'▾' if is_open else '▸'} {folded_details(findings)}")
        self.sources.say(sources(findings))
        self.caution.setVisible(bool(caution) and not is_open)
        self.caution.say(f"⚠ {caution}")
        palette = QPalette()
        palette.setColor(QPalette.ColorRole.WindowText, colours().warning)
        self.caution.setPalette(palette)
        if (html := details_html(findings, overview.goals)) != self._html:
            self._html, scrolled = html, self.details.verticalScrollBar().value()
            self.details.setHtml(html)
            self.details.verticalScrollBar().setValue(scrolled)


def _switch(text: str) -> QToolButton:
    button = QToolButton()
    button.setText(text)
    button.setCheckable(True)
    return button


def _when(findings: Findings, step: int | None) -> str:
    if step is not None:
        return f"{step_span(findings.network, step)}. "
    timeline = findings.network.timeline
    if timeline is None:
        return ""
    # A goal that is met on the whole may still be missed in every peak.
    judged = ((goal, goal.judge(findings.comparison.results)) for goal in goals_of(findings.network))
    if missed := {step for goal, result in judged if result for step in goal.missed_steps(result)}:
        return f"The whole period; a goal is missed in {len(missed):,} of its {timeline.steps:,} steps. "
    return "The whole period. "


def _why_not_compared(findings: Findings) -> str:
    current = findings.comparison
    if findings.is_preview and current.simulation:
        return "No analysis applies, so these figures are from a short simulation. F5 runs a full one."
    if findings.has_stale_results:
        return "Stale figures belong to an older model, and are not compared. F5 runs it as it stands."
    if current.analyses and not current.simulation:
        return "Simulating…" if findings.simulating else "Press F5 to check the analysis by simulation."
    return (
        "These figures are from the simulation alone." if current.simulation and not current.analyses else ""
    )
