"""The properties of the selected nodes. What is typed goes to each of them that has that parameter."""

from functools import partial

from PySide6.QtCore import Qt

from queuecraft.designer.document import Document
from queuecraft.designer.editors.classes import class_choices
from queuecraft.designer.editors.data_dialog import DataDialog, choose_data_file
from queuecraft.designer.editors.density import DensityPreview
from queuecraft.designer.editors.entries import enter_name
from queuecraft.designer.editors.fields import MIXED, ChoiceField, Field, Form, TextField
from queuecraft.designer.editors.matrix_dialog import MatrixDialog, MatrixLaw
from queuecraft.designer.editors.node_parameters import (
    EMITS,
    LAW_PARAMETERS,
    PATIENCE_PARAMETERS,
    ROUTING,
    RULE_PARAMETERS,
    SIZE_PARAMETERS,
    Parameter,
    Subject,
)
from queuecraft.designer.editors.route_form import add_problems
from queuecraft.designer.editors.values import read_choice, shortened
from queuecraft.network.distributions import Distribution
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.model import Fork, Join, Node, Source, Station
from queuecraft.network.policies import has_a_choice

_EXPLANATIONS = {
    "fork": "A job sends tasks down every route out of here. Lead them all to one join.",
    "join": "A job goes on once all the tasks from its fork have come.",
}


class NodeForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._job_class: str | None = None
        self._subjects: list[Subject] = []
        self.add_heading(self._title)
        self.add_field(
            "Name", TextField(self._name, lambda text: enter_name(document, self._nodes[0].name, text))
        )
        for parameter in (EMITS, *SIZE_PARAMETERS):
            self._add_parameter(parameter)
        add_problems(self, document, self._has_problem_at)
        self.add_heading(self._law_title)
        picker = ChoiceField(self._class_label, self._pick_class, lambda: self._class_choices().values())
        self.add_field(
            "For", picker, "A class without a service time or routing of its own takes that for all classes."
        )
        for parameter in LAW_PARAMETERS:
            self._add_parameter(parameter)
        self.matrices_button = self.add_button(
            "Edit matrices…", self._edit_matrices, lambda: isinstance(self._common_law(), MatrixLaw)
        )
        self.data_button = self.add_button("From data…", self._fit_data, self._law_title)
        preview = self.add_widget(DensityPreview(), self._common_law)
        self.on_refresh(lambda: preview.show_law(self._common_law()))
        self.add_heading(lambda: "Rules" if self._has(Station) else None)
        for parameter in (*RULE_PARAMETERS, *PATIENCE_PARAMETERS):
            self._add_parameter(parameter)
        self.patience_button = self.add_button(
            "Edit patience matrices…",
            partial(self._edit_matrices, of_patience=True),
            lambda: isinstance(self._common_law(of_patience=True), MatrixLaw),
        )
        patience = self.add_widget(DensityPreview(), partial(self._common_law, of_patience=True))
        self.on_refresh(lambda: patience.show_law(self._common_law(of_patience=True)))
        self.add_heading(self._routing_title)
        self._add_parameter(ROUTING)
        self.add_remark(self._explanation)

    def refresh(self, discard_typing: bool = False) -> None:
        network, names = self._document.network, self._document.selection.nodes
        nodes = [node for node in network.nodes if node.name in names]
        # A rubber band takes sources and sinks along, but a service time is not meant for them.
        nodes = (
            [n for n in nodes if isinstance(n, Station)]
            or [n for n in nodes if isinstance(n, Source)]
            or [n for n in nodes if isinstance(n, Fork | Join)]
            or nodes
        )
        if len(network.classes) < 2 or self._job_class not in self._class_choices():
            self._job_class = None
        if discard_typing and len(network.classes) > 1:
            self._job_class = self._document.class_filter or self._job_class or _first_served(nodes[0])
        self._subjects = [
            Subject.of(network, node, self._job_class if isinstance(node, Station | Join) else None)
            for node in nodes
        ]
        super().refresh(discard_typing)

    @property
    def _nodes(self) -> list[Node]:
        return [subject.node for subject in self._subjects]

    def _has(self, kind: type) -> bool:
        return any(isinstance(node, kind) for node in self._nodes)

    def _has_problem_at(self, place: object) -> bool:
        return len(self._subjects) == 1 and place == self._nodes[0].name

    def _title(self) -> str:
        kinds, count = {node.kind for node in self._nodes}, len(self._subjects)
        kind = kinds.pop() if len(kinds) == 1 else "station" if self._has(Station) else "node"
        return kind.capitalize() if count == 1 else f"{count} {kind}s"

    def _name(self) -> str | None:
        return self._nodes[0].name if len(self._subjects) == 1 else None

    def _law_title(self) -> str | None:
        return (
            "Service time" if self._has(Station) else "Time between arrivals" if self._has(Source) else None
        )

    def _routing_title(self) -> str | None:
        if self._read(ROUTING) is None:
            return None
        job_class = self._job_class if self._class_label() else None
        return "Next node" if job_class is None else f"Next node of {job_class}"

    def _explanation(self) -> str | None:
        return _EXPLANATIONS.get(self._nodes[0].kind) if len(self._subjects) == 1 else None

    def _class_choices(self) -> dict[str | None, str]:
        return class_choices(self._document.network, "All classes")

    def _class_label(self) -> str | None:
        network = self._document.network
        by_class = self._has(Station) or (
            self._has(Join) and any(has_a_choice(network, n) for n in self._nodes)
        )
        return self._class_choices()[self._job_class] if len(network.classes) > 1 and by_class else None

    def _pick_class(self, text: str) -> None:
        self._job_class = read_choice(text, self._class_choices())
        self.refresh()

    def _common_law(self, of_patience: bool = False) -> Distribution | None:
        laws = {subject._replace(of_patience=of_patience).law for subject in self._subjects}
        return laws.pop() if len(laws) == 1 else None

    def _add_parameter(self, parameter: Parameter) -> None:
        read, write = partial(self._read, parameter), partial(self._write, parameter)
        field: Field = (
            TextField(read, write, parameter.placeholder)
            if parameter.choices is None
            else (ChoiceField(read, write, partial(self._choices, parameter)))
        )
        unit = (lambda: parameter.unit(self._document.network)) if parameter.unit_like else None
        self.add_field(parameter.label, field, parameter.help, unit)

    def _read(self, parameter: Parameter) -> str | None:
        texts = {text for subject in self._subjects if (text := parameter.read(subject)) is not None}
        if len(texts) != 1:
            return MIXED if texts else None
        return texts.pop() if parameter.choices else shortened(texts.pop())

    def _choices(self, parameter: Parameter) -> list[str]:
        assert parameter.choices is not None
        return list(parameter.choices(self._subjects[0]).values())

    def _write(self, parameter: Parameter, text: str) -> None:
        having = [subject for subject in self._subjects if parameter.read(subject) is not None]
        self._edit(parameter.label, [parameter.write(subject, text) for subject in having])

    def _edit(self, what: str, nodes: list[Node]) -> None:
        whose = nodes[0].name if len(nodes) == 1 else f"{len(nodes)} nodes"
        what = " ".join(word if word.isupper() else word.lower() for word in what.split())
        self._document.edit(f"Set {what} of {whose}", replace_nodes(self._document.network, nodes))

    def _edit_matrices(self, of_patience: bool = False) -> None:
        law = self._common_law(of_patience)
        assert isinstance(law, MatrixLaw)
        dialog = MatrixDialog(law, self)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.accepted.connect(
            lambda: self._edit(
                "matrices", [s._replace(of_patience=of_patience).with_law(dialog.law) for s in self._subjects]
            )
        )
        dialog.open()

    def _fit_data(self) -> None:
        if path := choose_data_file(self):
            dialog = DataDialog(path, self._document.network.time_unit, self._has(Station), self)
            dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            dialog.accepted.connect(
                lambda: self._edit("distribution", [s.with_law(dialog.law) for s in self._subjects])
            )
            dialog.open()


def _first_served(node: Node) -> str | None:
    """The class to start with at a station that has service times only by class."""
    if isinstance(node, Station) and node.service is None:
        return next(iter(dict(node.class_service)), None)
    return None
