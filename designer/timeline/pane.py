"""The Timeline tab: the period's settings, the table of its steps, and the curve of one column."""

import math
from dataclasses import replace
from functools import partial

from PySide6.QtCore import QItemSelectionModel, Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QHBoxLayout, QScrollArea, QSplitter, QWidget

from queuecraft.designer.document import Document
from queuecraft.designer.editors.declared import choices_of, text_of, value_from
from queuecraft.designer.editors.fields import ChoiceField, TextField
from queuecraft.designer.editors.form import Form
from queuecraft.designer.editors.values import shortened
from queuecraft.designer.timeline.curve import StepCurve
from queuecraft.designer.timeline.table import StepTable, usable_timeline
from queuecraft.network import limits
from queuecraft.network.declarations import Field, fields_of, unit_text
from queuecraft.network.diagram.wording import duration, short
from queuecraft.network.edits.timeline import set_timeline
from queuecraft.network.errors import InputError
from queuecraft.network.time_units import SECONDS, unit_named
from queuecraft.network.timeline import Timeline, clock_start

_FORM_WIDTH = 250
_INVITATION = "A timeline lets arrivals and servers change from step to step, and gives results over time."


class TimelineForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        for field in fields_of(Timeline):
            read, write, choices = partial(self._read, field), partial(self._write, field), choices_of(field)
            self.add_field(
                field.label,
                ChoiceField(read, write, choices.values) if choices else TextField(read, write, field.blank),
                field.help,
                partial(self._unit, field) if field.unit else None,
            )
        self.add_remark(self._span)
        self.add_button("Remove the Timeline", self._remove, lambda: document.network.timeline)
        for text, seconds, steps, start in (
            ("Add a Day of Half Hours", 1800, 48, ""),
            ("Add a Week of Hours", 3600, 168, "Mon 00:00"),
        ):
            self.add_button(
                text, partial(self._add, seconds, steps, start), lambda: not document.network.timeline
            )

    def _unit(self, field: Field) -> str:
        return unit_text(field.unit, self._document.network.time_unit)

    def _span(self) -> str:
        network = self._document.network
        if (timeline := usable_timeline(network)) is None:
            return "" if network.timeline else _INVITATION
        if not unit_named(network.time_unit):
            return "For clock times, give the network a time unit such as min."
        hours = timeline.period * SECONDS[unit_named(network.time_unit) or "s"] / 3600
        return f"The period lasts {duration(hours, 'h') if hours <= 48 else duration(hours / 24, 'days')}."

    def _read(self, field: Field) -> str | None:
        timeline = self._document.network.timeline
        return None if timeline is None else shortened(text_of(field, field.of(timeline)))

    def _write(self, field: Field, text: str) -> None:
        network, before = self._document.network, self._document.network.timeline
        assert before is not None
        timeline = replace(before, **{field.name: value_from(field, text, network)})
        if clock_start(timeline.start) is None and field.name == "start":
            raise InputError("Write the start like 08:00 or Mon 06:00.")
        # A day stays a day when its steps are made longer or shorter.
        steps = before.period / timeline.step
        if (
            field.name == "step"
            and 1 <= steps <= limits.STEPS
            and math.isclose(steps, round(steps), abs_tol=0.01)
        ):
            timeline = replace(timeline, steps=round(steps))
        self._document.edit("Change the timeline", set_timeline(network, timeline))

    def _add(self, seconds: int, steps: int, start: str) -> None:
        network = self._document.network
        unit = unit_named(network.time_unit) or "min"
        timeline = Timeline(float(f"{seconds / SECONDS[unit]:.12g}"), steps, repeats=True, start=start)
        self._document.edit("Add a timeline", set_timeline(network, timeline))

    def _remove(self) -> None:
        self._document.edit("Remove the timeline", set_timeline(self._document.network, None))


class TimelinePane(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.form, self.steps, self.curve = TimelineForm(document), StepTable(document), StepCurve()
        side = QScrollArea(widgetResizable=True)
        side.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        side.setFrameShape(QScrollArea.Shape.NoFrame)
        side.setWidget(self.form)
        side.setFixedWidth(max(_FORM_WIDTH, 15 * self.fontMetrics().height()))
        self._parts = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False)
        self._parts.addWidget(self.steps)
        self._parts.addWidget(self.curve)
        self._parts.setSizes([4500, 5500])
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.addWidget(side)
        row.addWidget(self._parts, 1)
        row.addStretch()

        self.curve.step_clicked.connect(document.set_step)
        self.curve.step_clicked.connect(self._go_to_row)
        self.steps.table.selectionModel().currentColumnChanged.connect(self._draw_column)
        document.network_changed.connect(self._refresh)
        document.selection_changed.connect(self._go_to_selected_node)
        document.step_changed.connect(lambda: self.curve.mark(document.step))

    def showEvent(self, event: QShowEvent) -> None:
        self._refresh()
        self._go_to_selected_node()

    def _refresh(self) -> None:
        if self.isVisible():
            self.form.refresh()
            self._parts.setVisible(self._document.network.timeline is not None)
            if not self.steps.table.currentIndex().isValid():
                self.steps.table.setCurrentIndex(self.steps.model.index(0, 0))
            self._draw_column()

    def _draw_column(self) -> None:
        model, column = self.steps.model, self.steps.table.currentIndex().column()
        if not 0 <= column < len(model.columns) or not model.row_titles:
            self.curve.show_steps("Draw a source or a queue, to give it steps.", (), ())
            return
        values = [max(0, model.value(row, column) or 0) for row in range(model.rowCount())]
        values = [value if math.isfinite(value) else 0 for value in values]
        name, what = model.columns[column]
        figure = (
            f"{short(sum(values))} in all"
            if what == "arrivals"
            else f"{short(sum(values) / len(values))} on average"
        )
        self.curve.show_steps(f"{name}, {what}: {figure}", values, model.row_titles)

    def _go_to_row(self, row: int) -> None:
        self._go_to(row, self.steps.table.currentIndex().column())

    def _go_to_selected_node(self) -> None:
        names, current = self._document.selection.nodes, self.steps.table.currentIndex()
        columns = [index for index, column in enumerate(self.steps.model.columns) if column.node in names]
        if self.isVisible() and columns and current.column() not in columns:
            self._go_to(max(0, current.row()), columns[0])

    def _go_to(self, row: int, column: int) -> None:
        self.steps.table.selectionModel().setCurrentIndex(
            self.steps.model.index(row, column), QItemSelectionModel.SelectionFlag.ClearAndSelect
        )
