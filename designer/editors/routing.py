"""The routing matrix: a row for each way out of a node, and a column for each node that jobs can enter."""

from collections import defaultdict
from collections.abc import Sequence
from typing import get_args

from PySide6.QtCore import QModelIndex
from PySide6.QtWidgets import QHBoxLayout, QLabel, QWidget

from queuecraft.designer.document import Document, one_route
from queuecraft.designer.editors.classes import class_choices
from queuecraft.designer.editors.document_sheet import DocumentModel, DocumentSheet
from queuecraft.designer.editors.fields import Choice
from queuecraft.designer.editors.sheet import Cell, Change
from queuecraft.designer.editors.values import number_text, read_probability
from queuecraft.network.diagram.marks import route_in_full
from queuecraft.network.edits.routes import remove_routes, set_probabilities, streams_of
from queuecraft.network.model import Fork, Route, RouteKey, Routing, Source, Stream
from queuecraft.network.policies import POLICY_NAMES, policy_mark, policy_of
from queuecraft.network.topology import PROBABILITY_SLACK


class _Matrix(DocumentModel):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.job_class: str | None = None
        self.becomes: str | None = None
        self._outlets: list[tuple[str, Stream]] = []
        self._targets: list[str] = []
        self._sums: dict[tuple[str, Stream], float] = {}

    def reload(self) -> None:
        network = self.network
        routed = {(route.origin, route.stream) for route in network.routes}
        self._outlets = [
            (node.name, stream)
            for node in network.nodes
            for stream in get_args(Stream)
            if (node.name, stream) in routed or stream in streams_of(node)
        ]
        self._targets = [node.name for node in network.nodes if not isinstance(node, Source)]
        self._sums = defaultdict(float)
        for route in network.routes:
            if route.job_class in (None, self.job_class) or len(network.classes) == 1:
                self._sums[route.origin, route.stream] += route.probability
        rows = [name if stream == "served" else f"{name} ({stream} jobs)" for name, stream in self._outlets]
        self.set_titles(rows, [*self._targets, "Sum"])

    def key(self, row: int, column: int) -> RouteKey | None:
        if column == len(self._targets):
            return None
        (origin, stream), classes = self._outlets[row], self.network.classes
        key = RouteKey(origin, self._targets[column], stream, self.job_class, self.becomes)
        # A route may name the only class, which the user never sees.
        named = key._replace(job_class=classes[0].name) if len(classes) == 1 else key
        return named if named in self.network.routes_by_key else key

    def cell(self, row: int, column: int) -> Cell | None:
        if (key := self.key(row, column)) is None:
            return self._sum(row)
        routes, policy = self.network.routes_by_key, self._policy(row)
        if route := routes.get(key):
            if mark := policy_mark(self.network, route, policy):
                return Cell(mark, tooltip=route_in_full(self.network, route))
            shares = route.automatic and not self._is_fork(row)
            hint = "\nAutomatic: it shares what the typed probabilities leave over." if shares else ""
            return Cell(number_text(route.probability), tooltip=f"{key}{hint}")
        if shared := routes.get(key._replace(job_class=None)):
            share = policy_mark(self.network, shared, policy) or f"{shared.probability:.3g}"
            return Cell("", placeholder=f"all: {share}", tooltip="A route for all classes.")
        return Cell("", tooltip=str(key))

    def apply(self, changes: Sequence[Change]) -> None:
        typed: dict[RouteKey, float | None] = {}
        candidates: list[RouteKey] = []
        for change in changes:
            if key := self.key(change.row, change.column):
                route = self.network.routes_by_key.get(key, Route(key.origin, key.target))
                mark = policy_mark(self.network, route, self._policy(change.row))
                with self.blaming(change):
                    # Under a policy a cell only says whether there is a route.
                    if mark and (
                        change.text.strip().upper() == mark.upper() or read_probability(change.text)
                    ):
                        candidates.append(key)
                    else:
                        typed[key] = read_probability(change.text)
        network = self.network
        network = remove_routes(
            network, {k for k, p in typed.items() if not p and k in network.routes_by_key}
        )
        added = dict.fromkeys(key for key in candidates if key not in network.routes_by_key)
        network = set_probabilities(network, {key: p for key, p in typed.items() if p} | added)
        keys = [*typed, *candidates]
        self.document.edit(f"Set {keys[0]}" if len(keys) == 1 else "Set routing", network)

    def place(self, row: int, column: int) -> str:
        return f"{self.row_titles[row]} → {self.column_titles[column]}"

    def _is_fork(self, row: int) -> bool:
        return isinstance(self.network.node(self._outlets[row][0]), Fork)

    def _policy(self, row: int) -> Routing:
        name, stream = self._outlets[row]
        if stream != "served":
            return "probability"
        return policy_of(self.network, self.network.node(name), self.job_class)

    def _sum(self, row: int) -> Cell:
        total, policy = self._sums[self._outlets[row]], self._policy(row)
        if policy != "probability":
            why = f"{POLICY_NAMES[policy]}: type 1 to add a route. Its numbers are in its properties."
            return Cell("–", editable=False, tone="muted", tooltip=why)
        if self._is_fork(row):
            return Cell(
                f"{total:.6g}", editable=False, tone="muted", tooltip="The mean number of branches taken."
            )
        if total >= 1 + PROBABILITY_SLACK:
            return Cell(
                f"{total:.7g} > 1", editable=False, tone="danger", tooltip="The sum may be at most 1."
            )
        rest = "The rest leaves the network." if total <= 1 - PROBABILITY_SLACK else ""
        return Cell(f"{total:.6g}", editable=False, tone="muted", tooltip=rest)


class RoutingMatrix(DocumentSheet):
    model: _Matrix

    def __init__(self, document: Document) -> None:
        super().__init__(_Matrix(document), "Routing probabilities, from the row to the column")
        self.of_class, self.becomes = Choice("Routes of class"), Choice("Jobs become")
        self._bar = QWidget()
        row = QHBoxLayout(self._bar)
        row.setContentsMargins(6, 3, 6, 0)
        for choice in (self.of_class, self.becomes):
            choice.setMinimumContentsLength(12)
            choice.activated.connect(self._choose_classes)
            row.addWidget(QLabel(choice.accessibleName()))
            row.addWidget(choice)
        row.addStretch()
        self.box.insertWidget(0, self._bar)
        self.table.horizontalHeader().setDefaultSectionSize(88)
        self.table.selectionModel().currentChanged.connect(self._select_route)
        self._filter: str | None = None

    def reload(self) -> None:
        network, model = self.document.network, self.model
        if self._filter != self.document.class_filter:
            model.job_class = self._filter = self.document.class_filter
        names = [c.name for c in network.classes] if len(network.classes) > 1 else []
        model.job_class, model.becomes = (c if c in names else None for c in (model.job_class, model.becomes))
        self._bar.setVisible(bool(names))
        for choice, blank, chosen in (
            (self.of_class, "All classes", model.job_class),
            (self.becomes, "Unchanged", model.becomes),
        ):
            labels = class_choices(network, blank)
            choice.offer(labels.values(), labels[chosen])
        super().reload()

    def _choose_classes(self) -> None:
        names = [None, *(c.name for c in self.document.network.classes)]
        self.model.job_class = names[self.of_class.currentIndex()]
        self.model.becomes = names[self.becomes.currentIndex()]
        self.reload()

    def _select_route(self, index: QModelIndex) -> None:
        key = self.model.key(index.row(), index.column()) if index.isValid() else None
        if key is not None and key in self.document.network.routes_by_key and self.table.hasFocus():
            self.document.select(one_route(key), reveal=True)
