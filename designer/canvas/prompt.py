"""Typing on the canvas: names, probabilities and notes in place, and the search for a node."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import QEvent, QObject, QPoint, Qt
from PySide6.QtGui import QFocusEvent, QKeyEvent
from PySide6.QtWidgets import QCompleter, QFrame, QLabel, QLineEdit, QPlainTextEdit, QVBoxLayout, QWidget

from queuecraft.designer.editors.fields import Complaint
from queuecraft.network.errors import InputError

_LEAVING = (Qt.FocusReason.MouseFocusReason, Qt.FocusReason.TabFocusReason, Qt.FocusReason.OtherFocusReason)


class Prompt(QFrame):
    """Enter hands the text to `accept`, and Escape gives up. If it raises InputError, the prompt stays.

    A prompt with `choices` asks a question, so clicking elsewhere drops it. Any other keeps what was typed.
    """

    def __init__(
        self,
        canvas: QWidget,
        title: str,
        accept: Callable[[str], None],
        text: str = "",
        choices: Sequence[str] | None = None,
        multiline: bool = False,
    ) -> None:
        super().__init__(canvas)
        self._canvas, self._accept, self._first_text = canvas, accept, text
        self._is_question, self._middle, self.is_open = choices is not None, QPoint(), True
        self.editor = QPlainTextEdit(text) if multiline else QLineEdit(text)
        self.editor.setAccessibleName(title)
        self.complaint = Complaint()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(3, 3, 3, 3)
        layout.setSpacing(3)
        if self._is_question or multiline:
            heading = QLabel(f"{title} (Shift+Enter for a new line)" if multiline else title, wordWrap=True)
            heading.setTextFormat(Qt.TextFormat.PlainText)
            layout.addWidget(heading)
        layout.addWidget(self.editor)
        layout.addWidget(self.complaint)
        if isinstance(self.editor, QPlainTextEdit):
            self.editor.setFixedHeight(90)
            self.editor.setTabChangesFocus(True)
        elif choices is None:
            self.editor.setAlignment(Qt.AlignmentFlag.AlignCenter)
        else:
            completer = QCompleter(list(choices), self)
            completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
            completer.setFilterMode(Qt.MatchFlag.MatchContains)
            self.editor.setCompleter(completer)
            self.editor.returnPressed.connect(self.commit)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self.setAutoFillBackground(True)
        self.setFixedWidth(260 if self._is_question or multiline else 150)
        self.editor.installEventFilter(self)

    def open_at(self, middle: QPoint) -> None:
        self.place(middle)
        self.show()
        self.editor.setFocus()
        self.editor.selectAll()

    def place(self, middle: QPoint) -> None:
        self._middle = middle
        self.resize(self.width(), max(self.heightForWidth(self.width()), self.minimumSizeHint().height()))
        x = min(middle.x() - self.width() // 2, self._canvas.width() - self.width())
        y = min(middle.y() - 15, self._canvas.height() - self.height())
        self.move(max(0, x), max(0, y))

    def commit(self) -> bool:
        """False if the text was refused."""
        if not self.is_open:
            return True
        text = self.editor.text() if isinstance(self.editor, QLineEdit) else self.editor.toPlainText()
        # Closed first, because the edit makes the canvas dismiss whatever prompt is open.
        self.is_open = False
        try:
            if text != self._first_text:
                self._accept(text)
        except InputError as error:
            self.is_open = True
            self.complaint.say(str(error))
            self.setFixedWidth(260)
            self.place(self._middle)
            return False
        self.dismiss()
        return True

    def leave(self) -> bool:
        """The user has turned to something else. False if the prompt has to stay."""
        if self._is_question:
            self.dismiss()
        return self.commit()

    def dismiss(self) -> None:
        self.is_open = False
        if self.editor.hasFocus():
            self._canvas.setFocus()
        self.hide()
        self.deleteLater()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        """Keys that the editor has no use for must not reach the canvas and move nodes."""

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if isinstance(event, QFocusEvent) and event.lostFocus() and event.reason() in _LEAVING:
            if self.is_open:
                self.leave()
        elif isinstance(event, QKeyEvent) and event.type() == QEvent.Type.KeyPress:
            if event.key() == Qt.Key.Key_Escape:
                self.dismiss()
                return True
            is_enter = event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
            if is_enter and not event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
                self.commit()
                return True
        return False
