"""The bar under the canvas that moves the window through the steps of a timeline."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QAction, QKeySequence, QMouseEvent
from PySide6.QtWidgets import QHBoxLayout, QLabel, QSlider, QStyle, QToolButton, QWidget

from queuecraft.designer.document import Document
from queuecraft.designer.theme import icon
from queuecraft.designer.timeline.table import usable_timeline
from queuecraft.network.diagram.wording import step_span

# In milliseconds. Where the steps are too many for the frames, some are skipped.
_WHOLE_PERIOD, _SHORTEST_FRAME, _LONGEST_FRAME = 15_000, 80, 700


class _Slider(QSlider):
    def mousePressEvent(self, event: QMouseEvent) -> None:
        """The handle comes to the mouse, since a time of day is aimed at and not paged to."""
        if event.button() == Qt.MouseButton.LeftButton:
            handle = self.style().pixelMetric(QStyle.PixelMetric.PM_SliderLength, None, self)
            x, span = round(event.position().x() - handle / 2), self.width() - handle
            self.setValue(QStyle.sliderValueFromPosition(0, self.maximum(), x, span))
        super().mousePressEvent(event)


class Player(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._stride = 1
        self._timer = QTimer(self)
        self.play = QAction(icon("run"), "&Play the Timeline", self, checkable=True)
        self.play.setShortcut(QKeySequence("F8"))
        self.play.setToolTip("Play or pause the timeline (F8)")
        self.play_button = QToolButton(autoRaise=True)
        self.play_button.setDefaultAction(self.play)
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Step shown")
        self.label = QLabel(textFormat=Qt.TextFormat.PlainText, alignment=Qt.AlignmentFlag.AlignCenter)
        self.whole_button = QToolButton()
        self.whole_button.setCheckable(True)
        self.whole_button.setText("Whole period")
        self.whole_button.setToolTip("Show the results of the whole period, and not those of one step")
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 1, 4, 1)
        for widget in (self.play_button, self.slider, self.label, self.whole_button):
            row.addWidget(widget, int(widget is self.slider))

        self.play.toggled.connect(self._set_playing)
        self._timer.timeout.connect(self._advance)
        self.slider.sliderPressed.connect(self._take_the_slider)
        self.slider.valueChanged.connect(self._take_the_slider)
        self.whole_button.clicked.connect(self._show_whole)
        document.network_changed.connect(self._follow)
        document.step_changed.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        network, step = self._document.network, self._document.step
        timeline = usable_timeline(network)
        self.setVisible(timeline is not None)
        self.play.setEnabled(timeline is not None)
        if timeline is None or step is None:
            self.play.setChecked(False)
        if timeline is None:
            return
        self.slider.blockSignals(True)
        self.slider.setRange(0, timeline.steps - 1)
        # With few steps, a click may still miss the handle, and must not then page away from its step.
        self.slider.setPageStep(timeline.steps // 24 if timeline.steps > 48 else 0)
        self.slider.setValue(self.slider.value() if step is None else step)
        self.slider.blockSignals(False)
        self.whole_button.setChecked(step is None)
        self.label.setText(step_span(network, self.slider.value()))
        self.label.setEnabled(step is not None)
        # A label that changed its width would move the slider under the mouse.
        widest = step_span(network, timeline.steps - 1) + "WWW"
        self.label.setFixedWidth(self.fontMetrics().horizontalAdvance(widest))

    def _take_the_slider(self) -> None:
        self.play.setChecked(False)
        self._document.set_step(self.slider.value())

    def _show_whole(self, is_whole: bool) -> None:
        self._document.set_step(None if is_whole else self.slider.value())

    def _set_playing(self, is_playing: bool) -> None:
        self.play.setIcon(icon("pause" if is_playing else "run"))
        if not is_playing:
            self._timer.stop()
            return
        steps, step = self.slider.maximum() + 1, self._document.step
        self._stride = max(1, round(steps * _SHORTEST_FRAME / _WHOLE_PERIOD))
        self._timer.start(min(_LONGEST_FRAME, max(_SHORTEST_FRAME, _WHOLE_PERIOD // steps)))
        self._document.set_step(0 if step in (None, steps - 1) else step)

    def _advance(self) -> None:
        timeline, step = self._document.network.timeline, self.slider.value() + self._stride
        if timeline and timeline.repeats:
            step %= timeline.steps
        elif step >= self.slider.maximum():
            step = self.slider.maximum()
            self.play.setChecked(False)
        self._document.set_step(step)
