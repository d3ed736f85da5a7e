"""Sets a distribution from a column of measured times. A worker reads, fits and draws."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHBoxLayout,
    QHeaderView,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from queuecraft import plots
from queuecraft.data_readers.measurements import ReadingOptions
from queuecraft.data_readers.times import SECONDS, unit_named
from queuecraft.designer import dialogs
from queuecraft.designer.editors.fields import Choice
from queuecraft.designer.plots.view import PlotView
from queuecraft.designer.theme import plain_tooltip
from queuecraft.designer.workers.data_tasks import Contents, Request, fit_file
from queuecraft.designer.workers.worker import Job, Worker
from queuecraft.exports.fit_tables import (
    DISTANCE,
    QUEUE_ERROR,
    cycle_description,
    description,
    law_name,
    queue_error,
    trial_description,
)
from queuecraft.exports.text_formats import printable
from queuecraft.network.distributions import Distribution
from queuecraft.network.errors import InputError
from queuecraft.solver.fitting.cycles import CycleOptions
from queuecraft.solver.fitting.fit import Fit

_FILTERS = ["Measured data (*.csv *.tsv *.txt *.dat *.log *.xlsx)", "All files (*)"]
_AUTOMATIC: dict[Any, str] = {None: "Automatic"}
_UNITS = {unit: unit for unit in SECONDS}
_ENCODINGS = {
    "utf-8": "UTF-8", "cp1252": "Western", "cp1250": "Central European", "cp1251": "Cyrillic",
    "cp1253": "Greek", "cp1254": "Turkish", "cp932": "Japanese", "gb18030": "Chinese", "cp949": "Korean",
}  # fmt: skip
_PATIENCE = 1.0


def choose_data_file(parent: QWidget) -> Path | None:
    return dialogs.choose_file_to_open(parent, "Choose measured data", _FILTERS)


class DataDialog(QDialog):
    """`law` is the chosen fit. `service` says that it is for a station, and `time_unit` is the model's.

    `apply` puts it into the model, or raises an InputError, which the dialog shows.
    """

    def __init__(
        self,
        path: Path,
        time_unit: str,
        service: bool,
        apply: Callable[[Fit, Distribution], None],
        parent: QWidget,
    ) -> None:
        super().__init__(parent)
        self._apply = apply
        self.law: Distribution | None = None
        self.fit: Fit | None = None
        self.worker = Worker(self)
        self._path, self._service = path, service
        self._model_unit = time_unit if unit_named(time_unit) else None
        self._job: Job | None = None
        self._asked: Request | None = None
        self.setWindowTitle(f"{'Service time' if service else 'Time between arrivals'} from data")

        self._form = QFormLayout()
        self._file = QPushButton(autoDefault=False)
        self._file.clicked.connect(self._choose_file)
        self._form.addRow("&File", self._file)
        self.sheet, self.column = self._add_choice("&Sheet", {}), self._add_choice("&Column", {})
        self.kind = self._add_choice(
            "&Kind", _AUTOMATIC | {"durations": "Durations", "timestamps": "Timestamps"}
        )
        self.unit = self._add_choice(
            "&Unit in the file", _AUTOMATIC | _UNITS | {"d": "d (spreadsheet dates)"}
        )
        self.target = self._add_choice("Con&vert to", {None: "As in the file"} | _UNITS)
        self._form.setRowVisible(self.target, self._model_unit is None)
        self.mark = self._add_choice("Decimal &mark", _AUTOMATIC | {".": "Point: 1.5", ",": "Comma: 1,5"})
        orders = {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"}
        self.order = self._add_choice("&Date order", _AUTOMATIC | orders)
        self.zone = QLineEdit(placeholderText="such as Europe/Berlin")
        self.zone.editingFinished.connect(self._read)
        self._form.addRow("Time &zone", self.zone)
        self.encoding = self._add_choice("&Encoding", _AUTOMATIC | _ENCODINGS)
        cycles = {"auto": "Automatic", "day": "Daily", "week": "Weekly", "none": "None"}
        self.cycle = self._add_choice("C&ycle", cycles)
        self.step = self._add_choice("S&tep", _AUTOMATIC | {m: f"{m} min" for m in (5, 10, 15, 30, 60, 120)})
        self._form.setRowVisible(self.cycle, not service)
        self._form.setRowVisible(self.step, not service)
        self.skip_nights = QCheckBox("Leave out the &nights")
        self.skip_nights.setToolTip(plain_tooltip("The gaps that span hours in which nothing ever comes."))
        self.skip_nights.toggled.connect(self._read)
        self._form.addRow("", self.skip_nights)

        self.plot = PlotView(self.worker)
        self.candidates = self._candidate_list()
        self.remarks = QPlainTextEdit(readOnly=True, tabChangesFocus=True)
        self.remarks.setAccessibleName("About the data and the fit")
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.apply_button = buttons.addButton("&Apply", QDialogButtonBox.ButtonRole.AcceptRole)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._arrange(buttons)
        self._open(path)

    def accept(self) -> None:
        if self.fit is None or self.law is None:
            return
        try:
            self._apply(self.fit, self.law)
        except InputError as error:
            dialogs.complain(self, "The fit was not applied.", error)
        else:
            super().accept()

    def done(self, result: int) -> None:
        self.worker.shut_down()
        super().done(result)

    def _add_choice(self, label: str, choices: Mapping[Any, str]) -> Choice:
        choice = Choice(label.replace("&", ""))
        _fill(choice, choices, None)
        choice.currentIndexChanged.connect(self._read)
        self._form.addRow(label, choice)
        return choice

    def _candidate_list(self) -> QTreeWidget:
        tree = QTreeWidget()
        tree.setRootIsDecorated(False)
        tree.setAccessibleName("Fitted distributions")
        tree.setHeaderLabels(["Distribution", "SCV", "Distance", "Queue error"])
        tree.headerItem().setToolTip(2, plain_tooltip(f"Smaller is better. It is {DISTANCE}."))
        tree.headerItem().setToolTip(3, plain_tooltip(f"Nearer to 0 is better. It is {QUEUE_ERROR}."))
        tree.header().setStretchLastSection(False)
        tree.header().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        tree.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        tree.currentItemChanged.connect(self._show_choice)
        return tree

    def _arrange(self, buttons: QDialogButtonBox) -> None:
        side = QWidget()
        side.setLayout(self._form)
        side.setFixedWidth(22 * self.fontMetrics().height())
        self._form.setContentsMargins(0, 0, 0, 0)
        above, below, rows = QHBoxLayout(), QHBoxLayout(), QVBoxLayout(self)
        above.addWidget(side)
        above.addWidget(self.plot, 1)
        below.addWidget(self.candidates, 1)
        below.addWidget(self.remarks, 1)
        rows.addLayout(above, 3)
        rows.addLayout(below, 2)
        rows.addWidget(buttons)
        room = self.screen().availableSize()
        self.resize(min(1060, room.width() - 40), min(660, room.height() - 60))

    def _choose_file(self) -> None:
        if path := choose_data_file(self):
            self._open(path)

    def _open(self, path: Path) -> None:
        self._path, self._asked = path, None
        name = self.fontMetrics().elidedText(printable(path.name), Qt.TextElideMode.ElideMiddle, 170)
        self._file.setText(name.replace("&", "&&"))
        self._file.setToolTip(plain_tooltip(f"{path}\nClick to choose another file."))
        self._show_contents(Contents([], None, [], 0))
        self._read()

    def _request(self) -> Request:
        options = ReadingOptions(
            kind=self.kind.currentData(),
            unit=self.unit.currentData(),
            time_unit=self._model_unit or self.target.currentData(),
            decimal_mark=self.mark.currentData(),
            date_order=self.order.currentData(),
            time_zone=self.zone.text().strip() or None,
            skip_nights=self.skip_nights.isChecked(),
        )
        sheet, place, encoding = (choice.currentData() for choice in (self.sheet, self.column, self.encoding))
        cycles = CycleOptions(self.cycle.currentData(), self.step.currentData())
        return Request(self._path, sheet, place, encoding, options, self._service, cycles)

    def _read(self) -> None:
        if (request := self._request()) == self._asked:
            return
        if self._asked is not None and request.sheet != self._asked.sheet:
            request = request._replace(place=None)
        if self._job is not None:
            self.worker.cancel(self._job, _PATIENCE)
        self._asked, self.fit = request, None
        self.candidates.clear()
        self._show_choice()
        self.remarks.clear()
        self.plot.wait("Reading and fitting…")
        self._job = self.worker.submit(
            Job(fit_file, (request,), self._show_fit, self._refuse, self._show_contents)
        )

    def _show_contents(self, contents: Contents) -> None:
        _fill(self.sheet, {name: printable(name) for name in contents.sheets}, contents.sheet)
        labels = {c.place: printable(c.heading) or f"Column {c.place + 1}" for c in contents.columns}
        _fill(self.column, labels, contents.place)
        self._form.setRowVisible(self.sheet, bool(contents.sheets))
        self._form.setRowVisible(self.encoding, not contents.sheets)
        if self._asked is not None:
            self._asked = self._asked._replace(sheet=contents.sheet, place=contents.place)

    def _show_fit(self, fit: Fit) -> None:
        self.fit = fit
        lines = [description(fit), *(f"Warning: {warning}" for warning in fit.warnings)]
        lines += [trial_description(fit), *fit.notes]
        if fit.cycle:
            lines.insert(0, f"{cycle_description(fit)} Apply sets both, with the timeline.")
        if fit.time_unit and self._model_unit is None:
            lines.append(f"The model names no known time unit, so the fit is in {fit.time_unit}.")
        self.remarks.setPlainText("\n\n".join(lines))
        for law, distance in fit.candidates:
            name = law_name(law) + (" (recommended)" if law is fit.distribution else "")
            cells = [name, f"{law.scv:.3g}", f"{distance:.4f}", f"{queue_error(fit, law):+z.0%}"]
            item = QTreeWidgetItem(self.candidates, cells)
            if law is fit.distribution:
                self.candidates.setCurrentItem(item)

    def _show_choice(self) -> None:
        row = self.candidates.currentIndex().row()
        self.law = self.fit.candidates[row].distribution if self.fit and row >= 0 else None
        self.apply_button.setEnabled(self.law is not None)
        if self.fit and self.law:
            self.plot.show_plot(partial(plots.fitted, self.fit, self.law), refines=False)

    def _refuse(self, error: Exception) -> None:
        reason = str(error).replace(str(self._path), self._path.name)
        self.plot.explain(reason)
        self.remarks.setPlainText(reason)


def _fill(choice: Choice, labels: Mapping[Any, str], chosen: object) -> None:
    choice.blockSignals(True)
    choice.clear()
    for value, label in labels.items():
        choice.addItem(label, value)
    choice.setCurrentIndex(list(labels).index(chosen) if chosen in labels else 0)
    choice.blockSignals(False)
