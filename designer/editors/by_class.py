"""A small table in a form: a row for each class, and a column for each field that goes by class."""

from collections.abc import Callable, Sequence
from typing import Any

from PySide6.QtWidgets import QHeaderView

from queuecraft.designer.document import Document
from queuecraft.designer.editors.declared import INHERITED, class_choices_of, class_text, with_class_text
from queuecraft.designer.editors.sheet import Cell, Change, Sheet, SheetModel
from queuecraft.network.declarations import Field

_Parts = Callable[[], Sequence[Any]]
_Commit = Callable[[str, list[Any]], object]


class _ByClass(SheetModel):
    def __init__(self, document: Document, fields: Sequence[Field], commit: _Commit) -> None:
        super().__init__()
        self._document, self._fields, self._commit = document, fields, commit
        self._parts: Sequence[Any] = ()

    def show(self, parts: Sequence[Any]) -> None:
        self._parts = parts
        classes = [c.name for c in self._document.network.classes] if parts else []
        self.set_titles(classes, [field.label for field in self._fields])

    def cell(self, row: int, column: int) -> Cell:
        field = self._fields[column]
        texts = {class_text(field, part, self.row_titles[row]) for part in self._parts}
        text, blank = (texts.pop(), field.blank) if len(texts) == 1 else ("", "mixed")
        choices = class_choices_of(field)
        tone = "muted" if text == INHERITED else "text"
        return Cell(text, list(choices.values()) if choices else None, blank, tone=tone, tooltip=field.help)

    def apply(self, changes: Sequence[Change]) -> None:
        parts, network = list(self._parts), self._document.network
        for change in changes:
            field, job_class = self._fields[change.column], self.row_titles[change.row]
            with self.blaming(change):
                parts = [with_class_text(field, part, job_class, change.text, network) for part in parts]
        if changes:
            self._commit(self._fields[changes[0].column].label, parts)


class ByClassSheet(Sheet):
    """What is typed goes to each of `parts`. `commit` gets the label of the field and the changed parts."""

    model: _ByClass

    def __init__(self, document: Document, fields: Sequence[Field], parts: _Parts, commit: _Commit) -> None:
        super().__init__(_ByClass(document, fields, commit), f"{fields[0].label} by class")
        self._parts = parts
        self.table.verticalHeader().setMaximumWidth(100)
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)

    def refresh(self) -> None:
        self.complaint.say("")
        self.model.show(self._parts())
        self.fit_rows()
