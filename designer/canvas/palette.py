"""The parts that a network is drawn from."""

from functools import partial

from PySide6.QtCore import QMimeData, QPoint, QSize, Qt
from PySide6.QtGui import QDrag, QKeyEvent, QMouseEvent
from PySide6.QtWidgets import QApplication, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from queuecraft.designer.canvas.menus import ADD_KEYS, REGION_KEY
from queuecraft.designer.canvas.view import KIND_MIME_TYPE, CanvasView
from queuecraft.designer.theme import icon

_PURPOSES = {
    "source": "Jobs enter the network here.",
    "queue": "Jobs wait here for one or more servers.",
    "delay": "Jobs spend time here without waiting: there is a server for each.",
    "fork": "Splits a job into tasks, one down each route.",
    "join": "Lets a job go on once all its tasks have come.",
    "sink": "Jobs leave the network here.",
    "region": "A limit on the jobs in the selected stations together, such as a thread pool.",
    "note": "A text on the canvas.",
}


class Palette(QWidget):
    def __init__(self, canvas: CanvasView, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self._canvas = canvas
        self.setAccessibleName("Palette")
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
        self.buttons = {kind: PaletteButton(kind) for kind in _PURPOSES}
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(1)
        for kind, button in self.buttons.items():
            button.clicked.connect(partial(self._add, kind))
            layout.addWidget(button)
        layout.addStretch()

    def _add(self, kind: str, _checked: bool = False) -> None:
        if not self.buttons[kind].hasFocus():
            self._canvas.setFocus()
        commands = self._canvas.commands
        self._canvas.perform(commands.add_region if kind == "region" else partial(commands.add_next, kind))


class PaletteButton(QToolButton):
    def __init__(self, kind: str) -> None:
        super().__init__(autoRaise=True)
        self._kind, self._pressed_at = kind, QPoint()
        self.setText(kind.capitalize())
        self.setIcon(icon(kind))
        self.setIconSize(QSize(26, 26))
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.setAccessibleName(f"Add {kind}")
        self.setAccessibleDescription(_PURPOSES[kind])
        use = f"Select them, then click here or type {REGION_KEY}."
        if kind in ADD_KEYS:
            use = f"Drag it onto the canvas, click, or type {ADD_KEYS[kind]} there."
            self.setCursor(Qt.CursorShape.OpenHandCursor)
        self.setToolTip(f"{_PURPOSES[kind]}\n{use}")

    def mime_data(self) -> QMimeData:
        data = QMimeData()
        data.setData(KIND_MIME_TYPE, self._kind.encode())
        return data

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed_at = event.position().toPoint()
        super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        distance = (event.position().toPoint() - self._pressed_at).manhattanLength()
        if self._kind in ADD_KEYS and self.isDown() and distance >= QApplication.startDragDistance():
            self.setDown(False)
            drag = QDrag(self)
            drag.setMimeData(self.mime_data())
            drag.setPixmap(self.icon().pixmap(QSize(48, 48), self.devicePixelRatioF()))
            drag.setHotSpot(QPoint(24, 24))
            drag.exec(Qt.DropAction.CopyAction)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.click()
        else:
            super().keyPressEvent(event)
