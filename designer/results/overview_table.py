"""The overview in the window, with each station's classes folded under it."""

from PySide6.QtCore import QModelIndex, Qt
from PySide6.QtGui import QKeyEvent

from queuecraft.designer.document import Document
from queuecraft.designer.results.table_view import ResultsTable
from queuecraft.exports.text_formats import printable
from queuecraft.network.results import Key
from queuecraft.overview.cells import Cell, Column
from queuecraft.overview.overview import Overview

_FOLDING_KEYS = (Qt.Key.Key_Space, Qt.Key.Key_Return, Qt.Key.Key_Enter)


class OverviewTable(ResultsTable):
    def __init__(self, document: Document) -> None:
        super().__init__(document, "Overview")
        self.shown: Overview | None = None
        self._bottleneck: str | None = None
        self._toggled: set[str | None] = set()
        self.clicked.connect(self._fold_by_name)

    def show_overview(self, overview: Overview, bottleneck: str | None) -> None:
        self.shown, self._bottleneck = overview, bottleneck
        names = Column("", "Station", self._name_cell, numeric=False, longest="Whole network")
        columns = [column for measure in overview.measures for column in overview.columns(measure)]
        self.show_contents(overview.places, [names, *columns])

    def arranged(self, keys: list[Key]) -> list[Key]:
        """Sorting moves a station with its classes, and leaves the whole network last."""
        places = sorted(super().arranged(keys), key=lambda place: place.node is None)
        return [key for place in places for key in (place, *self._open_classes(place))]

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _FOLDING_KEYS and self.currentIndex().isValid():
            self._fold(self.currentIndex().row())
        else:
            super().keyPressEvent(event)

    def _is_open(self, place: Key) -> bool:
        """A station that is alone starts unfolded."""
        is_alone = self.shown is not None and place.node is not None and len(self.shown.places) == 2
        return is_alone != (place.node in self._toggled)

    def _open_classes(self, place: Key) -> list[Key]:
        return self.shown.classes_at(place) if self.shown and self._is_open(place) else []

    def _fold_by_name(self, index: QModelIndex) -> None:
        if index.column() == 0 and self.results.starts_node(index.row()):
            self._fold(index.row())

    def _fold(self, row: int) -> None:
        place = self.results.keys[row]._replace(job_class=None)
        if self.shown and self.shown.job_class is None and self.shown.classes_at(place):
            self._toggled ^= {place.node}
            self.show_overview(self.shown, self._bottleneck)
            self.setCurrentIndex(self.results.index(self.results.keys.index(place), 0))

    def _name_cell(self, key: Key) -> Cell:
        assert self.shown is not None
        if key.job_class != self.shown.job_class:
            name = printable(key.job_class or "")
            return Cell(f"      {name}", name, name)
        name = "Whole network" if key.node is None else printable(key.node)
        has_classes, is_bottleneck = self.shown.classes_at(key), key.node and key.node == self._bottleneck
        arrow = ("▾ " if self._is_open(key) else "▸ ") if has_classes else ""
        tooltip = name + "\n◆ The bottleneck." * bool(is_bottleneck)
        tooltip += "\nClick, or press Space, for its classes." * bool(has_classes)
        return Cell(f"{arrow}{printable(self.shown.name(key))}{' ◆' * bool(is_bottleneck)}", name, tooltip)
