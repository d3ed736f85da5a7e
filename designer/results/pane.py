"""The Results tab: the table, its filters, and the details."""

from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QSplitter, QTextBrowser, QVBoxLayout, QWidget

from queuecraft.designer.choices import ClassChoice
from queuecraft.designer.document import Document
from queuecraft.designer.results.columns import ALL, HEADLINE, columns_of, visible_keys
from queuecraft.designer.results.details import details_html
from queuecraft.designer.results.runner import Runner
from queuecraft.designer.results.table_view import ResultsTable
from queuecraft.network.measures import MEASURES


class ResultsPane(QSplitter):
    def __init__(self, document: Document, runner: Runner, parent: QWidget | None = None) -> None:
        super().__init__(Qt.Orientation.Horizontal, parent, childrenCollapsible=False)
        self._document, self._runner = document, runner
        self._html = ""
        self.table = ResultsTable(document)
        self.details = QTextBrowser()
        self.details.setAccessibleName("About these results")
        self.measures = QComboBox(maxVisibleItems=len(MEASURES) + 3)
        self.measures.setAccessibleName("Measures shown")
        self.measures.addItem("Headline measures", HEADLINE)
        self.measures.addItem("All measures", ALL)
        self.measures.insertSeparator(self.measures.count())
        for measure in MEASURES.values():
            self.measures.addItem(measure.label, measure.name)
        self.classes = ClassChoice(document)

        side = QWidget()
        filters = QHBoxLayout()
        filters.addWidget(self.measures, 1)
        filters.addWidget(self.classes, 1)
        column = QVBoxLayout(side)
        column.setContentsMargins(0, 4, 4, 4)
        column.setSpacing(4)
        column.addLayout(filters)
        column.addWidget(self.details)
        self.addWidget(self.table)
        self.addWidget(side)
        self.setStretchFactor(0, 1)
        self.setSizes([900, 360])

        for signal in (runner.changed, document.class_filter_changed, self.measures.currentIndexChanged):
            signal.connect(self._refresh)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._refresh()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if event.type() == QEvent.Type.PaletteChange:
            self._refresh()

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        findings = self._runner.findings
        self.classes.setVisible(len(findings.network.classes) > 1)
        if findings.analyses or findings.simulation:
            self.table.placeholder = "These results have no value for the chosen measure and class."
        else:
            self.table.placeholder = findings.why_empty
        keys = visible_keys(findings, self.measures.currentData(), self._document.class_filter)
        self.table.show_contents(keys, columns_of(findings))
        if (html := details_html(findings)) != self._html:
            self._html, scrolled = html, self.details.verticalScrollBar().value()
            self.details.setHtml(html)
            self.details.verticalScrollBar().setValue(scrolled)
