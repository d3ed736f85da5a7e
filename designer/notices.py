"""Bars above the canvas, for what the user should know but need not answer at once."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QLabel, QPushButton, QVBoxLayout, QWidget

from queuecraft.designer.theme import icon


class Notices(QWidget):
    """At most one bar for each topic."""

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._bars: dict[str, tuple[QFrame, str]] = {}
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(0)
        self.hide()

    @property
    def texts(self) -> list[str]:
        return [text for _, text in self._bars.values()]

    def show_notice(
        self, topic: str, text: str, actions: Mapping[str, Callable[[], object]] | None = None
    ) -> None:
        self.dismiss(topic)
        bar = QFrame()
        bar.setObjectName("notice")
        bar.setAccessibleName("Notice")
        bar.setStyleSheet("#notice { background: rgba(240, 170, 30, 55); }")
        row = QHBoxLayout(bar)
        row.setContentsMargins(8, 4, 8, 4)
        symbol = QLabel()
        symbol.setPixmap(icon("warning").pixmap(16))
        row.addWidget(symbol)
        row.addWidget(QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=True), 1)
        for label, action in {**(actions or {}), "Dismiss": lambda: self.dismiss(topic)}.items():
            button = QPushButton(label)
            button.clicked.connect(lambda _=False, action=action: action())
            row.addWidget(button)
        self._column.addWidget(bar)
        self._bars[topic] = bar, text
        self.show()

    def dismiss(self, topic: str) -> None:
        if topic in self._bars:
            bar, _ = self._bars.pop(topic)
            bar.hide()
            bar.deleteLater()
        self.setVisible(bool(self._bars))
