"""The fields of one axis of a sweep."""

import re
from functools import partial

from PySide6.QtWidgets import QComboBox, QLabel

from queuecraft.designer.editors.values import number_text, read_count
from queuecraft.designer.studies.choices import NumberEdit, ParameterChoice
from queuecraft.designer.studies.pane import row_of
from queuecraft.network import limits
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import Parameter
from queuecraft.network.parameters import range_of, value_of
from queuecraft.network.sweeps import Axis
from queuecraft.studies.names import read_value

_POINTS = 11


class AxisFields:
    """`kind` switches `row` between a range and a list of values."""

    def __init__(self, optional: bool) -> None:
        self.parameter = ParameterChoice("Second parameter" if optional else "Parameter", optional)
        self.kind = QComboBox()
        self.kind.setAccessibleName("Range or list")
        self.kind.addItems(["from", "at"])
        self.kind.setToolTip("From one value to another in even steps, or at the values that you list")
        self.start, self.stop, self.points, self.values = map(NumberEdit, ("From", "To", "Points", "Values"))
        self.values.setPlaceholderText("such as 1; 2; 5; 10")
        self._range = [self.start, QLabel("to"), self.stop, QLabel("points"), self.points]
        self.row = row_of(*self._range, self.values)
        self.kind.currentIndexChanged.connect(self._switch)
        self.parameter.editTextChanged.connect(self._switch)
        self.values.hide()

    def axis(self, network: Network) -> Axis:
        name = ",".join(parameter.name for parameter in self.parameter.parameters(network))
        read = partial(read_value, network, name)
        if self.kind.currentIndex():
            texts = re.split(r",?[\s;]+", self.values.text().strip("; "))
            return Axis(name, values=[self.values.number(text, read) for text in texts])
        ends = self.start.number(read=read), self.stop.number(read=read)
        return Axis(
            name, *ends, read_count(self.points.text(), "The number of points", 1, limits.SWEEP_POINTS)
        )

    def show_axis(self, axis: Axis) -> None:
        self.parameter.show_name(axis.parameter)
        self.kind.setCurrentIndex(int(bool(axis.values)))
        self.values.setText("; ".join(map(number_text, axis.values)))
        for edit, value in ((self.start, axis.start), (self.stop, axis.stop), (self.points, axis.points)):
            edit.setText(number_text(value))
            edit.setCursorPosition(0)
        self._switch()

    def suggest(self, network: Network) -> None:
        """A range round the present value of the parameter that was just chosen."""
        try:
            first = self.parameter.parameters(network)[0]
        except InputError:
            return
        self.show_axis(Axis(self.parameter.currentText(), *_usual_range(network, first)))

    def _switch(self) -> None:
        listed, used = bool(self.kind.currentIndex()), bool(self.parameter.currentText().strip())
        for widget in (*self._range, self.values):
            widget.setVisible((widget is self.values) == listed)
            widget.setEnabled(used)
        self.kind.setEnabled(used)


def _usual_range(network: Network, parameter: Parameter) -> tuple[float, float, int]:
    now, (least, most) = value_of(network, parameter), range_of(network, parameter)
    if (least, most) == (0, 1):
        return 0.1, 0.9, 9
    if parameter.whole:
        stop = int(min(most, max(2 * (now or 10), 2 * least, 5)))
        start = int(min(stop, max(1, least, stop // 10)))
        return start, stop, min(stop - start + 1, 10 if stop >= 20 else 20)
    return float(f"{0.5 * (now or 1):.3g}"), float(f"{1.5 * (now or 1):.3g}"), _POINTS
