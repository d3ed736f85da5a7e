"""Drop-down lists of the model's classes, stations and measures that keep up with the document."""

from collections.abc import Mapping

from PySide6.QtWidgets import QComboBox, QWidget

from queuecraft.designer.document import Document, named
from queuecraft.exports.text_formats import printable
from queuecraft.network.measures import measures_of
from queuecraft.network.model import Join, Queue, Sink


class _NameChoice(QComboBox):
    _nameless = "All classes"

    def __init__(self, document: Document, accessible_name: str, parent: QWidget | None) -> None:
        super().__init__(parent)
        self.setAccessibleName(accessible_name)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)
        self._document = document
        self._names: list[str | None] = []

    @property
    def name(self) -> str | None:
        return self._names[self.currentIndex()] if self._names else None

    def _offer(self, names: list[str | None], chosen: str | None) -> None:
        if names != self._names:
            self._names = names
            self.blockSignals(True)
            self.clear()
            self.addItems([self._nameless if name is None else printable(name) for name in names])
            self.blockSignals(False)
        if chosen in names:
            self.setCurrentIndex(names.index(chosen))


class ClassChoice(_NameChoice):
    """The document's class filter."""

    def __init__(self, document: Document, parent: QWidget | None = None) -> None:
        super().__init__(document, "Class shown", parent)
        self.activated.connect(lambda: document.set_class_filter(self.name))
        document.network_changed.connect(self._follow)
        document.class_filter_changed.connect(self._follow)

    def _follow(self) -> None:
        classes = self._document.network.classes
        self._offer([None, *(job_class.name for job_class in classes)], self._document.class_filter)


class StationChoice(_NameChoice):
    """The station that was selected last, here or on the canvas."""

    def __init__(self, document: Document, parent: QWidget | None = None) -> None:
        super().__init__(document, "Station", parent)
        self.activated.connect(lambda: document.select(named([self.name or ""]), reveal=True))
        document.network_changed.connect(self._follow)
        document.selection_changed.connect(self._follow)

    @property
    def names(self) -> list[str | None]:
        return [station.name for station in self._document.network.stations]

    def _follow(self) -> None:
        names = self.names
        selected = [name for name in names if name in self._document.selection.places]
        kept = self.name if self._names else next(iter(names), None)
        self._offer(names, selected[0] if len(selected) == 1 else kept)


class QueueChoice(StationChoice):
    @property
    def names(self) -> list[str | None]:
        """Those with a goal come first."""
        queues = [station for station in self._document.network.stations if isinstance(station, Queue)]
        return [queue.name for queue in sorted(queues, key=lambda queue: queue.wait_goal_share is None)]


class PlaceChoice(StationChoice):
    """A station, a join, a sink, a region or the whole network."""

    _nameless = "Whole network"

    @property
    def names(self) -> list[str | None]:
        others = (node.name for node in self._document.network.nodes if isinstance(node, Join | Sink))
        return (
            [*stations, *others, *self._document.network.regions_by_name, None]
            if (stations := super().names)
            else []
        )


class MeasureList(QComboBox):
    """The measures of the model as it stands, by name, after some entries of the owner's."""

    def __init__(self, document: Document, first: Mapping[str, str], of_stations: bool = False) -> None:
        super().__init__(maxVisibleItems=30)
        self._document, self._first, self._of_stations = document, first, of_stations
        self._entries: dict[str, str] = {}
        document.network_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        measures = (m for m in measures_of(self._document.network) if m.definition or not self._of_stations)
        entries = {**self._first, **{measure.name: measure.label for measure in measures}}
        if entries != self._entries:
            self._entries, chosen = entries, self.currentData()
            self.blockSignals(True)
            self.clear()
            for name, label in entries.items():
                self.addItem(label, name)
            self.setCurrentIndex(max(self.findData(chosen), 0))
            self.blockSignals(False)
