"""What every part of a window shares: the model and its undo history, the selection, the live analysis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from queuecraft.network.diagram.captions import Analysis
from queuecraft.network.model import Network, RouteKey
from queuecraft.network.problems import Problem
from queuecraft.network.validation import validate


@dataclass(frozen=True)
class Selection:
    """Nodes and regions by name, routes by key and notes by index."""

    nodes: frozenset[str] = frozenset()
    routes: frozenset[RouteKey] = frozenset()
    notes: frozenset[int] = frozenset()
    regions: frozenset[str] = frozenset()

    def __bool__(self) -> bool:
        return bool(self.nodes or self.routes or self.notes or self.regions)

    @property
    def places(self) -> frozenset[str]:
        return self.nodes | self.regions

    def with_members(self, network: Network) -> Selection:
        """With the nodes of its regions, which move and are copied along."""
        members = (name for region in self.regions for name in network.regions_by_name[region].nodes)
        return replace(self, nodes=self.nodes.union(members))

    def within(self, network: Network) -> Selection:
        return Selection(
            frozenset(name for name in self.nodes if name in network.nodes_by_name),
            frozenset(key for key in self.routes if key in network.routes_by_key),
            frozenset(index for index in self.notes if index < len(network.notes)),
            frozenset(name for name in self.regions if name in network.regions_by_name),
        )


def one_node(name: str) -> Selection:
    return Selection(nodes=frozenset([name]))


def one_region(name: str) -> Selection:
    return Selection(regions=frozenset([name]))


def named(names: Iterable[str]) -> Selection:
    """Nodes or regions, as results and problems name them. The document keeps each name where it belongs."""
    return Selection(nodes=(both := frozenset(names)), regions=both)


def one_route(key: RouteKey) -> Selection:
    return Selection(routes=frozenset([key]))


def one_note(index: int) -> Selection:
    return Selection(notes=frozenset([index]))


class Document(QObject):
    network_changed = Signal()
    selection_changed = Signal()
    analysis_changed = Signal()
    class_filter_changed = Signal()
    step_changed = Signal()
    reveal_requested = Signal()
    """The selection should be scrolled into view."""
    steps_requested = Signal()
    """The table of steps should be shown."""

    def __init__(self, network: Network, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.undo_stack = QUndoStack(self)
        self._network = network
        self._selection = Selection()
        self._analysis: Analysis | None = None
        self._class_filter: str | None = None
        self._step: int | None = None

    @property
    def network(self) -> Network:
        return self._network

    @property
    def selection(self) -> Selection:
        return self._selection

    @property
    def analysis(self) -> Analysis | None:
        """None while there is none for the model as it stands."""
        current = self._analysis is not None and self._analysis.network.behaves_like(self._network)
        return self._analysis if current else None

    @property
    def class_filter(self) -> str | None:
        """The one class that the canvas and the results show, or None for all."""
        return self._class_filter

    @property
    def step(self) -> int | None:
        """The step of the timeline that the canvas and the results show, or None for the whole period."""
        return self._step

    @cached_property
    def problems(self) -> list[Problem]:
        return validate(self._network)

    @property
    def errors(self) -> list[Problem]:
        """The problems that keep the model from running."""
        return [problem for problem in self.problems if problem.severity == "error"]

    def edit(self, text: str, after: Network, select: Selection | None = None) -> None:
        """One gesture, as one named undo step. `select` is the selection after it, if that changes."""
        if after != self._network:
            self.undo_stack.push(_Edit(self, text, after, self._selection if select is None else select))

    def reset(self, network: Network) -> None:
        """Start on another model, with no history."""
        self.undo_stack.clear()
        self.set_step(None)
        self._show(network, Selection())

    def select(self, selection: Selection, reveal: bool = False) -> None:
        selection = selection.within(self._network)
        if selection != self._selection:
            self._selection = selection
            self.selection_changed.emit()
        if reveal:
            self.reveal_requested.emit()

    def set_analysis(self, analysis: Analysis | None) -> None:
        self._analysis = analysis
        self.analysis_changed.emit()

    def set_class_filter(self, job_class: str | None) -> None:
        if job_class != self._class_filter:
            self._class_filter = job_class
            self.class_filter_changed.emit()

    def set_step(self, step: int | None) -> None:
        if step != self._step:
            self._step = step
            self.step_changed.emit()

    def _show(self, network: Network, selection: Selection) -> None:
        # Everything is consistent before the first signal, so no listener meets a name that is gone.
        before = self._selection, self._class_filter, self._step
        self._network, self._selection = network, selection.within(network)
        if len(network.classes) < 2 or all(c.name != self._class_filter for c in network.classes):
            self._class_filter = None
        if network.timeline is None or (self._step or 0) >= network.timeline.steps:
            self._step = None
        vars(self).pop("problems", None)
        self.network_changed.emit()
        if self._selection != before[0]:
            self.selection_changed.emit()
        if self._class_filter != before[1]:
            self.class_filter_changed.emit()
        if self._step != before[2]:
            self.step_changed.emit()


class _Edit(QUndoCommand):
    def __init__(self, document: Document, text: str, after: Network, selection: Selection) -> None:
        super().__init__(text)
        self._document = document
        self._before = document.network, document.selection
        self._after = after, selection

    def redo(self) -> None:
        self._document._show(*self._after)

    def undo(self) -> None:
        self._document._show(*self._before)
