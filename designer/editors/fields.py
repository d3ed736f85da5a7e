"""The parts of a form. A field shows the model, writes to it, and says why when an entry is refused."""

from collections.abc import Callable, Iterable

from PySide6.QtCore import QEvent, Qt, QTimer, Signal
from PySide6.QtGui import (
    QFocusEvent,
    QKeyEvent,
    QKeySequence,
    QPaintEvent,
    QPalette,
    QResizeEvent,
    QWheelEvent,
)
from PySide6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QLabel,
    QLineEdit,
    QPlainTextEdit,
    QWidget,
)

from queuecraft.designer.theme import colours
from queuecraft.network.errors import InputError

Read = Callable[[], str | None]
"""The text to show, or None to hide the row."""
Write = Callable[[str], object]
MIXED = "\0mixed"
"""Read from several nodes that differ."""


class Remark(QLabel):
    """Plain, wrapped text in one of the theme's colours, hidden while there is none."""

    def __init__(self, tone: str = "muted") -> None:
        super().__init__(wordWrap=True)
        self.hide()
        self.tone = tone
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setForegroundRole(QPalette.ColorRole.WindowText)
        self.setMinimumWidth(1)

    def say(self, text: str) -> None:
        self.setText(text)
        self.setVisible(bool(text))
        self._claim_height()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._claim_height()

    def _claim_height(self) -> None:
        """A form that has to scroll would otherwise squeeze wrapped text into one line."""
        if self.wordWrap() and isinstance((parent := self.parentWidget()) and parent.layout(), QFormLayout):
            self.setMinimumHeight(0)
            self.setMinimumHeight(max(0, self.heightForWidth(self.width())))

    def paintEvent(self, event: QPaintEvent) -> None:
        palette, colour = self.palette(), getattr(colours(), self.tone)
        if palette.windowText().color() != colour:
            palette.setColor(QPalette.ColorRole.WindowText, colour)
            self.setPalette(palette)
        super().paintEvent(event)


class Complaint(Remark):
    def __init__(self) -> None:
        super().__init__("danger")
        self.setAccessibleName("Why the entry was refused")


class Choice(QComboBox):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.setAccessibleName(name)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(6)
        self.setMaxVisibleItems(16)

    def offer(self, labels: Iterable[str], current: str) -> None:
        if (labels := list(labels)) != [self.itemText(index) for index in range(self.count())]:
            self.clear()
            self.addItems(labels)
        self.setCurrentIndex(labels.index(current) if current in labels else -1)

    def wheelEvent(self, event: QWheelEvent) -> None:
        """Scrolling the form must not change the model."""
        event.ignore()


class Entry(QLineEdit):
    escaped = Signal()

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QKeyEvent) and event.type() == QEvent.Type.ShortcutOverride:
            keys = QKeySequence.StandardKey
            # With nothing being typed, undo is meant for the model.
            if not self.isModified() and (event.matches(keys.Undo) or event.matches(keys.Redo)):
                return False
        return super().event(event)

    def focusInEvent(self, event: QFocusEvent) -> None:
        """One click is enough to type over a value. The press would undo a selection made now."""
        super().focusInEvent(event)
        if event.reason() == Qt.FocusReason.MouseFocusReason and not self.isModified():
            QTimer.singleShot(0, self, self._select_untouched)

    def _select_untouched(self) -> None:
        if self.hasFocus() and not self.isModified():
            self.selectAll()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() == Qt.Key.Key_Escape:
            self.escaped.emit()
        else:
            super().keyPressEvent(event)


class Field:
    """A refused entry stays in the field, with the reason below it, and the model stays as it was."""

    def __init__(self, editor: QWidget, read: Read, write: Write) -> None:
        self.editor, self.complaint = editor, Complaint()
        self._read, self._write = read, write
        self.shown: str | None = None

    def refresh(self, discard_typing: bool = False) -> None:
        text = self._read()
        if discard_typing or text != self.shown or not self._is_pending():
            self.shown = text
            self.complaint.say("")
            if text is not None:
                self._show(text)

    def commit(self) -> bool:
        """False if the entry was refused."""
        if self.shown is None or not self._is_pending():
            self.complaint.say("")
            return True
        try:
            self._write(self._text())
        except InputError as error:
            self.complaint.say(str(error))
            return False
        self.refresh(discard_typing=True)
        return True

    def _show(self, text: str) -> None:
        raise NotImplementedError

    def _text(self) -> str:
        raise NotImplementedError

    def _is_pending(self) -> bool:
        return self._text() != self.shown


class TextField(Field):
    editor: Entry

    def __init__(self, read: Read, write: Write, placeholder: str = "") -> None:
        super().__init__(Entry(), read, write)
        self._placeholder = placeholder
        self.editor.setMinimumWidth(self.editor.fontMetrics().horizontalAdvance(placeholder or "888") + 12)
        self.editor.setMaxLength(10_000_000)
        self.editor.editingFinished.connect(self.commit)
        self.editor.escaped.connect(lambda: self.refresh(discard_typing=True))

    def _show(self, text: str) -> None:
        self.editor.setPlaceholderText("mixed" if text == MIXED else self._placeholder)
        if (text := "" if text == MIXED else text) != self.editor.text():
            # Tab selects a field's text before the commit of the last field changes it.
            was_selected = self.editor.hasSelectedText()
            self.editor.setText(text)
            self.editor.setCursorPosition(0)
            if was_selected:
                self.editor.selectAll()
        self.editor.setModified(False)

    def _text(self) -> str:
        return self.editor.text()

    def _is_pending(self) -> bool:
        return self.editor.isModified()


class ChoiceField(Field):
    editor: Choice

    def __init__(self, read: Read, write: Write, choices: Callable[[], Iterable[str]]) -> None:
        super().__init__(Choice(""), read, write)
        self._choices, self._is_picked = choices, False
        self.editor.activated.connect(self._pick)

    def _pick(self) -> None:
        self._is_picked = True
        accepted = self.commit()
        self._is_picked = False
        if not accepted:
            self._show(self.shown or "")

    def _show(self, text: str) -> None:
        self.editor.setPlaceholderText("mixed" if text == MIXED else "choose")
        self.editor.offer(self._choices(), text)

    def _text(self) -> str:
        return self.editor.currentText()

    def _is_pending(self) -> bool:
        return self._is_picked and super()._is_pending()


class _Paragraphs(QPlainTextEdit):
    left = Signal()

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.FocusOut:
            self.left.emit()
        return super().event(event)


class ParagraphField(Field):
    editor: _Paragraphs

    def __init__(self, read: Read, write: Write) -> None:
        super().__init__(_Paragraphs(tabChangesFocus=True), read, write)
        self.editor.setFixedHeight(150)
        self.editor.left.connect(self.commit)

    def _show(self, text: str) -> None:
        if text != self._text():
            self.editor.setPlainText(text)
        self.editor.document().setModified(False)

    def _text(self) -> str:
        return self.editor.toPlainText()

    def _is_pending(self) -> bool:
        return self.editor.document().isModified()
