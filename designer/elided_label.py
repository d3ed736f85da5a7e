"""A line of plain text that never widens its window."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QLabel, QSizePolicy

from queuecraft.designer.theme import plain_tooltip
from queuecraft.exports.text_formats import printable


class ElidedLabel(QLabel):
    """One line that takes the room there is. The tooltip has all of it."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, indent=6)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.whole_text = ""

    def say(self, text: str) -> None:
        self.whole_text = printable(text)
        self.setToolTip(plain_tooltip(text))
        self.setText(
            self.fontMetrics().elidedText(self.whole_text, Qt.TextElideMode.ElideRight, self.width() - 12)
        )

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.say(self.whole_text)
