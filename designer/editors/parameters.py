"""One table of the parameters of all nodes, and the populations."""

from collections.abc import Sequence
from typing import NamedTuple

from PySide6.QtCore import QItemSelectionModel, QModelIndex

from queuecraft.designer.document import Document, Selection
from queuecraft.designer.editors.classes import with_typed_population
from queuecraft.designer.editors.document_sheet import DocumentModel, DocumentSheet
from queuecraft.designer.editors.law_parameters import LAW_PARAMETERS, Parameter, Subject
from queuecraft.designer.editors.node_parameters import (
    EMITS,
    ROUTING,
    SAMPLED,
    declared_parameters,
    goes_by_class,
)
from queuecraft.designer.editors.sheet import Cell, Change
from queuecraft.designer.editors.values import number_text, shortened
from queuecraft.network.declarations import unit_text
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.errors import InputError
from queuecraft.network.model import Join, Node, Sink, Station
from queuecraft.network.policies import has_a_choice

_POPULATION = "Population"
_ROWS_MEASURED = 24
_WIDEST_NUMBER = "0.888888"


class _Row(NamedTuple):
    """A node, one class at a station, or without a node a closed class."""

    node: str | None
    job_class: str | None = None


class _Parameters(DocumentModel):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.rows: list[_Row] = []
        self._columns: list[Parameter | None] = []
        self._parameters = (*LAW_PARAMETERS, *declared_parameters(), ROUTING, SAMPLED, EMITS)

    def reload(self) -> None:
        network, chosen = self.network, self.document.class_filter
        classes = [c.name for c in network.classes if len(network.classes) > 1 and chosen in (None, c.name)]
        self.rows = []
        for node in network.nodes:
            if has_a_choice(network, node) or not isinstance(node, Sink | Join):
                own = classes if isinstance(node, Station | Join) else []
                self.rows += [_Row(node.name, job_class) for job_class in (None, *own)]
        subjects = [
            Subject.of(network, network.node(row.node), row.job_class) for row in self.rows if row.node
        ]
        self._columns = [
            parameter
            for parameter in self._parameters
            if any(parameter.read(subject) not in (None, parameter.usual) for subject in subjects)
        ]
        if closed := [c.name for c in network.classes if c.population is not None]:
            self.rows += [_Row(None, name) for name in closed]
            self._columns.append(None)
        self.set_titles([self._row_title(row) for row in self.rows], [self._title(c) for c in self._columns])

    def cell(self, row: int, column: int) -> Cell | None:
        (name, job_class), parameter = self.rows[row], self._columns[column]
        if name is None or parameter is None:
            populations = {c.name: number_text(c.population) for c in self.network.classes}
            return Cell(populations[job_class]) if job_class and name is parameter is None else None
        node = self.network.node(name)
        subject = Subject.of(self.network, node, job_class)
        text = parameter.read(subject) if job_class is None or goes_by_class(parameter) else None
        if text is None:
            return None
        inherited = isinstance(node, Station) and job_class not in (None, *dict(node.class_service))
        inherited &= parameter.field is None
        if parameter is ROUTING and isinstance(node, Station | Join):
            inherited = job_class not in (None, *dict(node.class_routing))
        choices = list(parameter.choices(subject).values()) if parameter.choices else None
        tone = "muted" if inherited or (subject.law is None and parameter in LAW_PARAMETERS) else "text"
        return Cell(text, choices, parameter.placeholder, tone=tone, tooltip=parameter.help)

    def apply(self, changes: Sequence[Change]) -> None:
        network = self.network
        nodes: dict[str, Node] = {}
        # Left to right, so that a pasted distribution or capacity is there before what depends on it.
        for change in sorted(changes):
            (name, job_class), parameter = self.rows[change.row], self._columns[change.column]
            before = self.cell(change.row, change.column)
            # A pasted row may give the mean and leave the rate blank, or the other way round.
            is_left_out = len(changes) > 1 and not change.text.strip() and parameter in LAW_PARAMETERS
            if is_left_out or change.text == (before.text if before else ""):
                continue
            with self.blaming(change):
                if name is None and parameter is None:
                    network = with_typed_population(network, job_class, change.text, may_open=False)
                elif name is None or parameter is None or (job_class and not goes_by_class(parameter)):
                    raise InputError("this row has no such parameter.")
                else:
                    node = nodes.get(name) or network.node(name)
                    nodes[name] = _written(Subject.of(network, node, job_class), parameter, change.text)
        what = self.place(*changes[0][:2]) if len(changes) == 1 else "parameters"
        self.document.edit(f"Set {what}", replace_nodes(network, nodes.values()))

    def _row_title(self, row: _Row) -> str:
        if row.node is None:
            return f"Class {row.job_class}" if len(self.network.classes) > 1 else "Network"
        return row.node if row.job_class is None else f"{row.node} · {row.job_class}"

    def _title(self, parameter: Parameter | None) -> str:
        if parameter is None:
            return _POPULATION
        unit = unit_text(parameter.unit, self.network.time_unit)
        return f"{parameter.label} ({unit})" if unit else parameter.label


def _written(subject: Subject, parameter: Parameter, text: str) -> Node:
    now = parameter.read(subject)
    if now is None and text.strip():
        raise InputError(f"this {subject.node.kind} has no such parameter, as it is set.")
    return subject.node if now in (None, text) else parameter.write(subject, text)


class ParameterTable(DocumentSheet):
    model: _Parameters
    has_lists = True

    def __init__(self, document: Document) -> None:
        super().__init__(_Parameters(document), "Parameters of all nodes")
        self.table.selectionModel().currentRowChanged.connect(self._select_node)
        document.selection_changed.connect(self._show_selection)

    def reload(self) -> None:
        super().reload()
        self._fit_columns()
        self._show_selection()

    def _fit_columns(self) -> None:
        """Qt's own fitting asks for every role of every cell, which would slow each edit down."""
        model, width = self.model, self.table.fontMetrics().horizontalAdvance
        rows = range(min(model.rowCount(), _ROWS_MEASURED))
        for column, title in enumerate(model.column_titles):
            cells = [cell for row in rows if (cell := model.cell(row, column))]
            texts = {title, _WIDEST_NUMBER, *(shortened(cell.text)[:30] for cell in cells)}
            self.table.setColumnWidth(column, max(map(width, texts)) + 16)

    def _select_node(self, index: QModelIndex) -> None:
        if index.isValid() and self.table.hasFocus():
            name = self.model.rows[index.row()].node
            self.document.select(Selection(nodes=frozenset([name] if name else [])), reveal=True)

    def _show_selection(self) -> None:
        names, rows, current = self.document.selection.nodes, self.model.rows, self.table.currentIndex()
        if (
            not self.isVisible()
            or self.table.hasFocus()
            or (current.isValid() and rows[current.row()].node in names)
        ):
            return
        if (row := next((number for number, row in enumerate(rows) if row.node in names), None)) is not None:
            index = self.model.index(row, max(0, current.column()))
            self.table.selectionModel().setCurrentIndex(
                index, QItemSelectionModel.SelectionFlag.ClearAndSelect
            )
