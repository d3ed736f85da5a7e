"""A form: rows of fields that show and hide themselves, the rarer ones in sections that fold."""

from collections.abc import Callable
from typing import Any, TypeVar

from PySide6.QtCore import QSize, Qt, Signal
from PySide6.QtGui import QPainter, QPaintEvent
from PySide6.QtWidgets import (
    QAbstractButton,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QSizePolicy,
    QStyle,
    QStyleOption,
    QStyleOptionFocusRect,
    QWidget,
)

from queuecraft.designer.document import Document
from queuecraft.designer.editors.declared import choices_of, is_offered, text_of, value_from
from queuecraft.designer.editors.fields import ChoiceField, Field, Read, Remark, TextField
from queuecraft.designer.editors.values import shortened
from queuecraft.designer.theme import colours, plain_tooltip
from queuecraft.network import declarations
from queuecraft.network.declarations import unit_text, with_value_at

_Widget = TypeVar("_Widget", bound=QWidget)
_ARROW_WIDTH = 14


class Section(QAbstractButton):
    """The heading of rows that fold. While they are folded, it says what is set in them."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.summary = ""
        self.folds = True
        """False where there is room for its rows, which then need no heading."""
        self.has_rows = False
        self.setText(title)
        self.setCheckable(True)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    @property
    def is_open(self) -> bool:
        return self.isChecked() or not self.folds

    def sizeHint(self) -> QSize:
        return QSize(100, self.fontMetrics().height() + 1)

    def paintEvent(self, event: QPaintEvent) -> None:
        middle, parts = Qt.AlignmentFlag.AlignVCenter, QStyle.PrimitiveElement
        with QPainter(self) as painter:
            arrow = QStyleOption()
            arrow.initFrom(self)
            arrow.rect.setRect(-1, (self.height() - 11) // 2, 11, 11)
            way = parts.PE_IndicatorArrowDown if self.isChecked() else parts.PE_IndicatorArrowRight
            self.style().drawPrimitive(way, arrow, painter, self)
            font = self.font()
            font.setBold(True)
            painter.setFont(font)
            painter.setPen(colours().text)
            title = painter.drawText(self.rect().adjusted(_ARROW_WIDTH, 0, 0, 0), middle, self.text())
            if not self.isChecked():
                room = self.rect().adjusted(title.right() + 10, 0, 0, 0)
                painter.setFont(self.font())
                painter.setPen(colours().muted)
                summary = self.fontMetrics().elidedText(
                    self.summary, Qt.TextElideMode.ElideRight, room.width()
                )
                painter.drawText(room, middle, summary)
            if self.hasFocus():
                focus = QStyleOptionFocusRect()
                focus.initFrom(self)
                self.style().drawPrimitive(parts.PE_FrameFocusRect, focus, painter, self)


class Form(QWidget):
    """Its rows are made once, so that an edit never takes the focus away."""

    unfolded = Signal(QWidget)
    """The user has opened this section."""

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Field] = {}
        self.sections: dict[str, Section] = {}
        """By the label of each field that is in one."""
        self._section: Section | None = None
        self._updates: list[Callable[[], object]] = []
        self._headings: dict[Section, tuple[Read, Callable[[], bool]]] = {}
        self._last_row = QHBoxLayout()
        self._rows = QFormLayout(self)
        self._rows.setContentsMargins(10, 6, 10, 4)
        self._rows.setVerticalSpacing(4)
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self._rows.setLabelAlignment(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)

    def refresh(self, discard_typing: bool = False) -> None:
        for field in self.fields.values():
            field.refresh(discard_typing)
        for section, (_, folds) in self._headings.items():
            section.has_rows, section.folds = False, folds()
        for update in self._updates:
            update()
        for section, (summary, _) in self._headings.items():
            section.setVisible(section.has_rows and section.folds)
            section.summary = (summary() or "") if section.has_rows else ""
            section.setAccessibleDescription(section.summary)
            section.setToolTip(plain_tooltip(section.summary))
            section.update()

    def commit_pending(self) -> bool:
        refused = [field for field in self.fields.values() if not field.commit()]
        return not refused

    def refusals(self) -> str:
        complaints = ((label, field.complaint.text()) for label, field in self.fields.items())
        return "\n".join(
            f"{label} was not changed. {complaint}" for label, complaint in complaints if complaint
        )

    def add_field(
        self, label: str, field: Field, help: str = "", unit: Read | None = None, beside: str | None = None
    ) -> None:
        """`beside` is its caption if it shares the row before, with which it then hides."""
        self.fields[label] = field
        if self._section:
            self.sections[label] = self._section
        field.editor.setAccessibleName(label)
        field.editor.setAccessibleDescription(help)
        caption = QLabel(beside or label)
        caption.setBuddy(field.editor)
        for widget in (caption, field.editor):
            widget.setToolTip(plain_tooltip(help))
        if beside is None:
            self._add_row(caption, lambda: field.shown is not None)
        else:
            self._last_row.addWidget(caption)
            self._updates.append(lambda: field.editor.setVisible(field.shown is not None))
            self._updates.append(lambda: caption.setVisible(bool(beside) and field.shown is not None))
        self._last_row.addWidget(field.editor, 1)
        if unit is not None:
            suffix = Remark()
            suffix.setWordWrap(False)
            suffix.setMaximumWidth(70)
            suffix.setMinimumWidth(0)
            self._last_row.addWidget(suffix)
            self._updates.append(lambda: suffix.say((field.shown is not None and unit()) or ""))
        self._rows.addRow(field.complaint)

    def add_declared(
        self,
        field: declarations.Field,
        document: Document,
        part: Callable[[], Any],
        put: Callable[[Any], object],
    ) -> None:
        """The row of a field of one `part` of the model. `put` gets the changed part."""

        def read() -> str | None:
            if not is_offered(field, part(), document.network):
                return None
            text = text_of(field, field.of(part()))
            return shortened(text) if field.is_number else text

        def write(text: str) -> None:
            put(with_value_at(part(), field.name, value_from(field, text, document.network)))

        choices = choices_of(field)
        self.add_field(
            field.label,
            TextField(read, write, field.blank)
            if choices is None
            else ChoiceField(read, write, choices.values),
            field.help,
            (lambda: unit_text(field.unit, document.network.time_unit)) if field.unit else None,
            (field.short_label or field.label) if field.shares_row else None,
        )

    def add_heading(self, read: Read, has_company: bool = False) -> None:
        """It ends a section. With `has_company`, a field or a button can stand beside it."""
        self._section = None
        heading = Remark("text")
        font = heading.font()
        font.setBold(True)
        heading.setFont(font)
        self._updates.append(lambda: heading.say(read() or ""))
        if has_company:
            heading.setWordWrap(False)
            heading.setMinimumWidth(0)
            self._add_row(heading, read)
        else:
            heading.setContentsMargins(0, 6 if self._rows.rowCount() else 0, 0, 2)
            self._rows.addRow(heading)

    def add_section(self, title: str, summary: Read = str, folds: Callable[[], bool] = lambda: True) -> None:
        """The rows that follow are in it. It stays as the user has left it, whatever is selected."""
        self._section = section = Section(title)
        self._headings[section] = summary, folds
        self._rows.addRow(section)
        section.toggled.connect(lambda: self._fold(section))

    def end_section(self) -> None:
        self._section = None

    def add_remark(self, read: Read, tone: str = "muted") -> Remark:
        remark = Remark(tone)
        self._rows.addRow(remark)
        self._updates.append(lambda: remark.say(read() or ""))
        return remark

    def add_row(self, widget: QWidget) -> None:
        """One that shows and hides itself."""
        self._rows.addRow(widget)

    def add_widget(self, widget: _Widget, shown: Callable[[], object]) -> _Widget:
        self._rows.addRow(widget)
        self._show_if(shown, widget.setVisible)
        return widget

    def add_button(
        self, text: str, press: Callable[[], object], shown: Callable[[], object] | None = None
    ) -> QPushButton:
        """Without `shown`, it shares the row before."""
        button = QPushButton(text)
        button.clicked.connect(lambda: press())
        if shown is None:
            self._last_row.addWidget(button, alignment=Qt.AlignmentFlag.AlignRight)
            return button
        button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        return self.add_widget(button, shown)

    def on_refresh(self, update: Callable[[], object]) -> None:
        self._updates.append(update)

    def _add_row(self, caption: QWidget, shown: Callable[[], object]) -> None:
        holder, row = QWidget(), self._rows.rowCount()
        self._last_row = QHBoxLayout(holder)
        self._last_row.setContentsMargins(0, 0, 0, 0)
        self._rows.addRow(caption, holder)

        def show(is_shown: bool) -> None:
            if self._rows.isRowVisible(row) != is_shown:
                self._rows.setRowVisible(row, is_shown)

        self._show_if(shown, show)

    def _show_if(self, shown: Callable[[], object], show: Callable[[bool], object]) -> None:
        section = self._section

        def update() -> None:
            applies = bool(shown())
            if section:
                section.has_rows |= applies
            show(applies and (section is None or section.is_open))

        self._updates.append(update)

    def _fold(self, section: Section) -> None:
        """It stays open on a refused entry, which must not vanish unseen."""
        inside = [self.fields[label] for label, home in self.sections.items() if home is section]
        if not section.isChecked() and not all(field.commit() for field in inside):
            section.setChecked(True)
        self.refresh()
        if section.isChecked():
            self.unfolded.emit(section)
