"""The class editor: a row for each class of jobs."""

from collections.abc import Sequence

from PySide6.QtWidgets import QHBoxLayout, QHeaderView, QPushButton

from queuecraft.designer.document import Document
from queuecraft.designer.editors.declared import choices_of, text_of, value_from
from queuecraft.designer.editors.document_sheet import DocumentModel, DocumentSheet
from queuecraft.designer.editors.sheet import Cell, Change
from queuecraft.designer.editors.values import number_text, read_choice, read_count
from queuecraft.network import limits
from queuecraft.network.declarations import field_named, fields_of, unit_text
from queuecraft.network.edits import classes as class_edits
from queuecraft.network.errors import InputError
from queuecraft.network.model import JobClass, Network

_NAME, _POPULATION, _REFERENCE = range(3)
_DECLARED = dict(enumerate((f for f in fields_of(JobClass) if f.section is not None), start=3))
"""By column."""
POPULATION_HELP, REFERENCE_HELP = (field_named(JobClass, name).help for name in ("population", "reference"))


def class_choices(network: Network, blank: str) -> dict[str | None, str]:
    """The classes by name, after None under the label `blank`."""
    names: dict[str | None, str] = {c.name: c.name for c in network.classes}
    return {None: f"({blank})" if blank in names else blank} | names


def reference_choices(network: Network) -> dict[str | None, str]:
    return {None: "(first station)"} | {station.name: station.name for station in network.stations}


def with_typed_population(network: Network, name: str | None, text: str, may_open: bool) -> Network:
    is_open = may_open and text.strip().casefold() in ("", "open")
    population = None if is_open else read_count(text, "The population", 0, limits.POPULATION)
    return class_edits.set_population(network, name, population)


class _Classes(DocumentModel):
    def reload(self) -> None:
        declared = (field.short_label or field.label for field in _DECLARED.values())
        self.set_titles([c.name for c in self.network.classes], ["Name", "Jobs", "Reference", *declared])

    def cell(self, row: int, column: int) -> Cell | None:
        job_class = self.network.classes[row]
        if column == _NAME:
            return Cell(job_class.name, is_number=False, tooltip=job_class.name)
        if column == _POPULATION:
            help = f"{POPULATION_HELP} Leave it empty for an open class, whose jobs come from sources."
            return Cell(number_text(job_class.population), placeholder="open", tooltip=help)
        if field := _DECLARED.get(column):
            labels, unit = choices_of(field), unit_text(field.unit, self.network.time_unit)
            help = f"{field.help} Its unit is {unit}." if unit else field.help
            return Cell(
                text_of(field, field.of(job_class)), list(labels.values()) if labels else None, tooltip=help
            )
        if job_class.population is None and job_class.reference is None:
            return None
        choices = reference_choices(self.network)
        text = job_class.reference or choices[None]
        return Cell(text, list(choices.values()), tooltip=REFERENCE_HELP, is_number=False)

    def apply(self, changes: Sequence[Change]) -> None:
        network = self.network
        for change in sorted(changes):
            job_class = network.classes[change.row]
            with self.blaming(change):
                if change.column == _NAME:
                    network = class_edits.rename_class(network, job_class.name, change.text)
                elif change.column == _POPULATION:
                    network = with_typed_population(network, job_class.name, change.text, may_open=True)
                elif field := _DECLARED.get(change.column):
                    value = value_from(field, change.text, network) if change.text.strip() else field.default
                    network = network.with_class(job_class.name, **{field.name: value})
                else:
                    station = read_choice(change.text, reference_choices(network)) if change.text else None
                    if station is not None and job_class.population is None:
                        raise InputError("An open class has no reference station.")
                    network = network.with_class(job_class.name, reference=station)
        self.document.edit("Edit classes", network)


class ClassEditor(DocumentSheet):
    def __init__(self, document: Document) -> None:
        super().__init__(_Classes(document), "Job classes")
        self.add_button, self.remove_button = QPushButton("Add class"), QPushButton("Remove class")
        self.remove_button.setToolTip("Remove the selected class with its sources, routes and service times.")
        self.add_button.clicked.connect(self.add_class)
        self.remove_button.clicked.connect(self._remove_class)
        buttons = QHBoxLayout()
        buttons.addWidget(self.add_button)
        buttons.addWidget(self.remove_button)
        self.box.addLayout(buttons)
        self.table.verticalHeader().hide()
        self.table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.selectionModel().currentChanged.connect(self._enable_buttons)

    def reload(self) -> None:
        super().reload()
        table = self.table
        for column in (_POPULATION, *_DECLARED):
            table.horizontalHeader().setSectionResizeMode(column, QHeaderView.ResizeMode.Fixed)
            texts = ("88888", self.model.column_titles[column])
            table.setColumnWidth(column, max(map(self.fontMetrics().horizontalAdvance, texts)) + 8)
        classes = self.document.network.classes
        table.setColumnHidden(_REFERENCE, all(c.population is c.reference is None for c in classes))
        self.fit_rows()
        self._enable_buttons()

    def add_class(self) -> None:
        self.document.edit("Add class", class_edits.add_class(self.document.network))

    def _remove_class(self) -> None:
        name = self.document.network.classes[self.table.currentIndex().row()].name
        self.document.edit(f"Remove class {name}", class_edits.remove_class(self.document.network, name))

    def _enable_buttons(self) -> None:
        self.add_button.setEnabled(self.model.rowCount() < limits.CLASSES)
        self.remove_button.setEnabled(self.table.currentIndex().isValid())
