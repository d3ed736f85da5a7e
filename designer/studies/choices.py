"""Controls that choose a parameter, a method or measures."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from PySide6.QtCore import QStringListModel, Qt, Signal
from PySide6.QtWidgets import QComboBox, QCompleter, QLineEdit, QMenu, QPushButton

from queuecraft import api
from queuecraft.designer.document import Document
from queuecraft.designer.theme import plain_tooltip
from queuecraft.exports.text_formats import printable
from queuecraft.network.errors import InputError
from queuecraft.network.measures import MEASURES, OF_REGIONS, asking_for, measures_of
from queuecraft.network.model import Fork, Network, Source
from queuecraft.network.numbers import parse_number
from queuecraft.network.parameter_names import Parameter, find_parameters, parameters_of
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.names import place_label
from queuecraft.studies.sweeps import USUAL_MEASURES

_MOST_TIED = 12
_USUAL_PERCENTILES = ("p50_wait", "p95_wait", "p99_wait")
_FEW_MEASURES = {
    "sink": ("arrival_rate", "arrival_scv"),
    "join": ("mean_jobs", "throughput", "mean_response", "p95_response"),
    "region": tuple(OF_REGIONS),
}


def narrow(box: QComboBox, name: str) -> QComboBox:
    """So that a long entry does not widen the form."""
    box.setAccessibleName(name)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    box.setMaxVisibleItems(20)
    return box


def method_choice() -> QComboBox:
    box = narrow(QComboBox(), "Method")
    box.addItems(["auto", *(method.name for method in api.methods())])
    return box


class NumberEdit(QLineEdit):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setMinimumWidth(40)

    def number(self, text: str | None = None, read: Callable[[str], float] = parse_number) -> float:
        """That in the field, or in a part of its text. `read` may know the unit."""
        try:
            return read(self.text() if text is None else text)
        except InputError as error:
            self.setFocus()
            raise InputError(f"{self.accessibleName()}: {error}") from None


class ParameterChoice(QComboBox):
    """Lists every parameter, then those that several nodes have as one tied entry. Any tie can be typed."""

    chosen = Signal()

    def __init__(self, name: str, optional: bool = False) -> None:
        super().__init__(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
        narrow(self, name)
        self.setToolTip("Type to search. Names with commas between them are tied to one value.")
        self._blank = [""] * optional
        self._known: dict[str, Parameter] = {}
        self._names = QStringListModel(self)
        self.setModel(self._names)
        completer, self._edit = self.completer(), self.lineEdit()
        assert completer is not None
        assert self._edit is not None
        completer.setFilterMode(Qt.MatchFlag.MatchContains)
        completer.setCompletionMode(QCompleter.CompletionMode.PopupCompletion)
        self._edit.setPlaceholderText("no second parameter" if optional else "a parameter")
        self._last = ""
        self.activated.connect(self._announce)
        self._edit.editingFinished.connect(self._announce)

    def follow(self, known: dict[str, Parameter]) -> None:
        if list(known) != list(self._known):
            text = self.currentText()
            self._names.setStringList([*self._blank, *known, *_ties(known.values())])
            self.show_name(text)
        self._known = known

    def show_name(self, name: str) -> None:
        self.setCurrentIndex(self.findText(name))
        self.setEditText(name)
        self._last = name
        if self._edit is not None:
            self._edit.setCursorPosition(0)

    def parameters(self, network: Network) -> tuple[Parameter, ...]:
        if not self.currentText().strip():
            raise InputError("Choose a parameter.")
        return find_parameters(parameters_of(network), self.currentText())

    def _announce(self) -> None:
        if self.currentText() != self._last:
            self._last = self.currentText()
            self.chosen.emit()


def _ties(parameters: Iterable[Parameter]) -> list[str]:
    alike: dict[tuple[str | None, ...], list[str]] = defaultdict(list)
    for parameter in parameters:
        if parameter.node is not None and parameter.entry is None:
            alike[parameter.law, parameter.job_class, parameter.field].append(parameter.name)
    return [",".join(names) for names in alike.values() if 1 < len(names) <= _MOST_TIED]


class MeasureChoice(QPushButton):
    """A menu of the measures by node and class. With `several`, each entry is a check mark."""

    changed = Signal()

    def __init__(self, document: Document, several: bool) -> None:
        super().__init__()
        self.setAccessibleName("Measures" if several else "Measure")
        self.measures: tuple[Plotted, ...] = ()
        self._document, self._several = document, several
        menu = QMenu(self)
        menu.aboutToShow.connect(partial(self._list_nodes, menu))
        self.setMenu(menu)

    def show_measures(self, measures: Iterable[Plotted]) -> None:
        self.measures = tuple(measures)
        labels = [
            f"{place_label(m)}: {MEASURES[m.measure].label if m.measure in MEASURES else m.measure}"
            for m in self.measures
        ]
        text = labels[0] if len(labels) == 1 else f"{len(labels)} measures"
        text = self.fontMetrics().elidedText(printable(text), Qt.TextElideMode.ElideMiddle, 250)
        self.setText(text.replace("&", "&&"))
        self.setToolTip(plain_tooltip("\n".join(labels)))

    def _list_nodes(self, menu: QMenu) -> None:
        _empty(menu)
        nodes = [node for node in self._document.network.nodes if not isinstance(node, Source | Fork)]
        for name in [None, *(node.name for node in nodes), *self._document.network.regions_by_name]:
            self._add_submenu(menu, name or "Whole network", name, None)

    def _add_submenu(self, menu: QMenu, title: str, node: str | None, job_class: str | None) -> None:
        count = sum(m.node == node and job_class in (None, m.job_class) for m in self.measures)
        mark = f" ({count})" if count and self._several else ""
        submenu = menu.addMenu(printable(title).replace("&", "&&") + mark)
        submenu.aboutToShow.connect(partial(self._list_measures, submenu, node, job_class))

    def _list_measures(self, menu: QMenu, node: str | None, job_class: str | None) -> None:
        _empty(menu)
        network = self._document.network
        kind = getattr(network.places.get(node or ""), "kind", "region")
        # A study asks for the percentiles that it needs, so the usual levels are always on offer.
        for measure in measures_of(asking_for(network, _USUAL_PERCENTILES)):
            is_of_node = measure.definition and measure.name in _FEW_MEASURES.get(kind, MEASURES)
            if measure.of_network if node is None else is_of_node:
                plotted = Plotted(measure.name, node, job_class)
                action = menu.addAction(measure.label, partial(self._choose, plotted))
                action.setCheckable(True)
                action.setChecked(plotted in self.measures)
        if job_class is None and len(network.classes) > 1:
            menu.addSeparator()
            for each in network.classes:
                self._add_submenu(menu, f"Class {each.name}", node, each.name)

    def _choose(self, plotted: Plotted) -> None:
        # The first measure that the user picks takes the place of those that nobody chose.
        keeps = self._several and (self.measures != USUAL_MEASURES or plotted in self.measures)
        others = [other for other in self.measures if other != plotted and keeps]
        self.show_measures(others if others and plotted in self.measures else [*others, plotted])
        self.changed.emit()


def _empty(menu: QMenu) -> None:
    for action in menu.actions():
        if (submenu := action.menu()) is not None:
            submenu.deleteLater()
    menu.clear()
