"""The table of steps: the arrivals and the profile of each source, and the servers of each queue."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Literal, NamedTuple

from PySide6.QtCore import Qt

from queuecraft.designer.document import Document
from queuecraft.designer.editors.declared import value_from
from queuecraft.designer.editors.document_sheet import DocumentModel, DocumentSheet
from queuecraft.designer.editors.fields import Remark
from queuecraft.designer.editors.sheet import Cell, Change
from queuecraft.designer.editors.values import between, number_text, read_count
from queuecraft.designer.timeline.pasting import Pasted, read_block
from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.declarations import field_named
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.edits.timeline import by_step, set_timeline, with_steps
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, Node, Queue, Source, Timeline
from queuecraft.network.numbers import parse_number
from queuecraft.network.time_units import SECONDS
from queuecraft.network.timeline import WEEKDAYS, Start, clock_start
from queuecraft.plots.figures import short

_HELP = {
    "arrivals": "The jobs that are expected in the step. It sets the profile.",
    "profile": "How many times its own rate the source sends in the step. 0 is closed.",
    "servers": "The servers in the step. 0 is closed.",
}


class StepColumn(NamedTuple):
    node: str
    what: Literal["arrivals", "profile", "servers"]


class StepModel(DocumentModel):
    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.columns: list[StepColumn] = []

    def reload(self) -> None:
        network = self.network
        sources = [node for node in network.nodes if isinstance(node, Source)]
        self.columns = [
            StepColumn(source.name, what)
            for source in sources
            for what in ("arrivals", "profile")
            if what == "profile" or (source.arrivals and not distribution_fault(source.arrivals))
        ]
        self.columns += [
            StepColumn(node.name, "servers") for node in network.nodes if isinstance(node, Queue)
        ]
        labels = network.step_labels if usable_timeline(network) else []
        self.set_titles(labels, [f"{short(column.node)}\n{column.what}" for column in self.columns])

    def place(self, row: int, column: int) -> str:
        return f"{' '.join(self.columns[column])} at {self.row_titles[row]}"

    def value(self, row: int, column: int) -> float | None:
        """None past the end of a list that is too short."""
        node = self.network.node(self.columns[column].node)
        entries = by_step(node)
        if entries and row >= len(entries):
            return None
        return (entries[row] if entries else _usual(node)) * _scale(self.network, self.columns[column])

    def cell(self, row: int, column: int) -> Cell:
        name, what = self.columns[column]
        tone = "text" if by_step(self.network.node(name)) else "muted"
        return Cell(number_text(self.value(row, column)), tone=tone, tooltip=_HELP[what])

    def apply(self, changes: Sequence[Change]) -> None:
        self.apply_to(self.network, changes)

    def apply_to(self, network: Network, changes: Sequence[Change]) -> None:
        """`network` may have another timeline than the one that is shown."""
        labels, nodes = network.step_labels, dict[str, Node]()
        for index, group in groupby(sorted(changes, key=lambda c: c.column), lambda change: change.column):
            column, of_column = self.columns[index], list(group)
            node = network.node(column.node)
            entries = [*by_step(node), *[_usual(node)] * len(labels)][: len(labels)]
            if len(of_column) == len(labels) and not any(change.text.strip() for change in of_column):
                entries, of_column = [], []
            elif column.node in nodes:
                self._check_agreement(network, nodes[column.node], of_column)
                continue
            for change in of_column:
                try:
                    entries[change.row] = _entry(network, column, change.text)
                except InputError as error:
                    raise InputError(f"{' '.join(column)} at {labels[change.row]}: {error}") from None
            nodes[column.node] = with_steps(node, entries) if entries or by_step(node) else node
        whose = next(iter(nodes)) if len(nodes) == 1 else f"{len(nodes)} nodes"
        self.document.edit(f"Set the steps of {whose}", replace_nodes(network, nodes.values()))

    def _check_agreement(self, network: Network, source: Node, changes: list[Change]) -> None:
        for change in changes:
            factor = _entry(network, self.columns[change.column], change.text)
            if not by_step(source) or not math.isclose(factor, by_step(source)[change.row], rel_tol=1e-4):
                raise InputError(
                    f"The arrivals and the profile of {source.name} would contradict each other. "
                    "Give one of the two columns at a time."
                )


class StepTable(DocumentSheet):
    model: StepModel

    def __init__(self, document: Document) -> None:
        super().__init__(StepModel(document), "Steps of the timeline")
        self.remark = Remark()
        self.remark.setMargin(3)
        self.box.addWidget(self.remark)
        self.table.horizontalHeader().setTextElideMode(Qt.TextElideMode.ElideNone)

    def reload(self) -> None:
        self.remark.say("")
        super().reload()
        width = self.table.fontMetrics().horizontalAdvance
        for index, title in enumerate(self.model.column_titles):
            self.table.setColumnWidth(index, max(map(width, ["0.8888888", *title.splitlines()])) + 16)

    def paste_block(self, block: list[list[str]], row: int, column: int) -> None:
        try:
            pasted = read_block(block)
            network, row = self._making_room(pasted, row, column)
            changes = [
                Change(row + down, column + across, text)
                for down, line in enumerate(pasted.rows)
                for across, text in enumerate(line)
            ]
            before = self.model.network.timeline
            self.model.apply_to(network, changes)
        except InputError as error:
            self.complaint.say(f"Nothing was pasted. {error}")
            return
        self.complaint.say("")
        self.table.setCurrentIndex(self.model.index(row, column))
        count, steps = len(pasted.rows), self.model.rowCount()
        if network.timeline != before:
            self.remark.say(
                f"The timeline now has the {count:,} pasted steps, from {network.step_labels[0]}, and "
                f"{'repeats' if network.timeline and network.timeline.repeats else 'runs once'}."
            )
        elif count < steps:
            self.remark.say(f"Pasted {count:,} of the {steps:,} steps.")

    def _making_room(self, pasted: Pasted, row: int, column: int) -> tuple[Network, int]:
        """The model to paste into, and the first row. A timeline that nothing follows yet fits itself."""
        network, timeline, count = self.model.network, self.model.network.timeline, len(pasted.rows)
        assert timeline is not None
        width, room = len(pasted.rows[0]), self.model.columnCount() - column
        if width > room:
            raise InputError(f"The clipboard holds {width} columns of numbers, and there is room for {room}.")
        targets = {each.node for each in self.model.columns[column : column + width]}
        following = {node.name for node in network.nodes if by_step(node)}
        outgrows = following <= targets and count > timeline.steps
        if row == 0 and count > 1 and (outgrows or not following):
            fitted = _fitted(timeline, pasted, network)
            # Opening hours do not follow themselves, as a whole day does.
            if fitted != timeline and (fitted.step_seconds(network.time_unit) or 0) * count % SECONDS["d"]:
                fitted = replace(fitted, repeats=False)
            return set_timeline(network, fitted), 0
        if pasted.times and timeline.step_seconds(network.time_unit):
            row = _row_of(pasted.times, network.step_labels, row)
        if row + count > timeline.steps:
            raise InputError(
                f"The clipboard holds {count:,} steps, and from {network.step_labels[row]} there is room "
                f"for {timeline.steps - row:,}."
            )
        return network, row


def usable_timeline(network: Network) -> Timeline | None:
    """None too for one that a file has given a length or a count out of range."""
    timeline = network.timeline
    if timeline and 1 <= timeline.steps <= limits.STEPS and 0 < timeline.step <= limits.LONGEST_MEAN:
        return timeline
    return None


def _usual(node: Node) -> float:
    return node.servers if isinstance(node, Queue) else 1.0


def _scale(network: Network, column: StepColumn) -> float:
    """What the column shows for an entry of 1."""
    node = network.node(column.node)
    if column.what == "arrivals" and isinstance(node, Source) and node.arrivals and network.timeline:
        return node.arrivals.rate * node.mean_group * network.timeline.step
    return 1


def _entry(network: Network, column: StepColumn, text: str) -> float:
    if not text.strip():
        raise InputError("a number is needed; 0 is closed. Clear the whole column to make it constant.")
    if column.what == "servers":
        return read_count(text, "servers", 0, limits.SERVERS)
    scale = _scale(network, column)
    return between(parse_number(text), column.what, 0, limits.FASTEST_PROFILE * scale) / scale


def _fitted(timeline: Timeline, pasted: Pasted, network: Network) -> Timeline:
    if len(pasted.rows) > limits.STEPS:
        raise InputError(f"A timeline may have at most {limits.STEPS:,} steps.")
    timeline = replace(timeline, steps=len(pasted.rows))
    if not pasted.times or not timeline.step_seconds(network.time_unit):
        return timeline
    if pasted.step_seconds is None:
        raise InputError("Its clock times are not evenly spaced, but all steps have one length.")
    weekday, second = pasted.times[0]
    day = "" if weekday is None else f"{WEEKDAYS[weekday][:3]} "
    step = value_from(field_named(Timeline, "step"), f"{pasted.step_seconds} s", network)
    return replace(timeline, step=step, start=f"{day}{second // 3600:02}:{second // 60 % 60:02}")


def _row_of(times: list[Start], labels: list[str], selected: int) -> int:
    """Where the pasted clock times are those of the steps: at the selected row, or else the first such."""
    starts = [clock_start(label.split(maxsplit=2)[-1] if label[:4] == "Day " else label) for label in labels]

    def matches(time: Start, start: Start | None) -> bool:
        is_same_day = start is not None and (time.weekday == start.weekday or None in (time[0], start[0]))
        return start is not None and is_same_day and time.second == start.second

    for row in (selected, *range(len(labels))):
        if all(map(matches, times, starts[row:])):
            return row
    raise InputError("Its clock times are not those of the steps. Change the timeline, or copy without them.")
