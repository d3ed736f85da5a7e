"""The properties of the selected nodes. What is typed goes to each of them that has that parameter."""

from functools import partial
from itertools import groupby

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QPushButton

from queuecraft.designer.document import Document
from queuecraft.designer.editors.by_class import ByClassSheet
from queuecraft.designer.editors.classes import class_choices
from queuecraft.designer.editors.data_dialog import DataDialog, choose_data_file
from queuecraft.designer.editors.declared import EVERYDAY, is_offered
from queuecraft.designer.editors.density import DensityPreview
from queuecraft.designer.editors.entries import enter_name
from queuecraft.designer.editors.fields import MIXED, ChoiceField, Field, TextField
from queuecraft.designer.editors.form import Form
from queuecraft.designer.editors.law_parameters import LAW_PARAMETERS, Parameter, Subject
from queuecraft.designer.editors.matrix_dialog import MatrixDialog, MatrixLaw
from queuecraft.designer.editors.node_parameters import EMITS, ROUTING, SAMPLED, declared_parameters
from queuecraft.designer.editors.route_form import add_problems
from queuecraft.designer.editors.values import read_choice, shortened
from queuecraft.network import declarations
from queuecraft.network.declarations import unit_text
from queuecraft.network.diagram.wording import steps_summary
from queuecraft.network.distributions import Distribution
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.model import Fork, Join, Node, Queue, Routing, RoutingNode, Source, Station
from queuecraft.network.policies import has_a_choice
from queuecraft.solver.fitting.fit import Fit

_EXPLANATIONS = {
    "fork": "A job sends tasks down every route out of here. Lead them all to one join.",
    "join": "A job goes on once the tasks from its fork have come.",
}
_OF_RULES: dict[Routing, str] = {
    "weighted_round_robin": "Select a route to give it a weight.",
    "load_dependent": "Select a route to give its probabilities by the jobs here.",
}


class NodeForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._job_class: str | None = None
        self._subjects: list[Subject] = []
        self.by_class: dict[str, ByClassSheet] = {}
        """The table of each field that goes by class, by its label."""
        sections = {
            title: list(parameters)
            for title, parameters in groupby(declared_parameters(), lambda p: p.field and p.field.section)
        }
        self.add_heading(self._title, has_company=True)
        name = TextField(self._name, lambda text: enter_name(document, self._nodes[0].name, text))
        self.add_field("Name", name, "Its name.", beside="")
        self._add_parameters([EMITS, *sections.pop("", ())])
        self.add_remark(self._steps_summary)
        self.add_button("Edit its steps…", document.steps_requested.emit, self._steps_summary)
        add_problems(self, document, self._has_problem_at)
        self._add_main_law()
        for title in EVERYDAY:
            self._add_parameters(sections.pop(title, []))
        self.add_heading(self._routing_title)
        self._add_parameter(ROUTING)
        self._add_parameter(SAMPLED)
        self.add_remark(self._explanation)
        self.add_section("Density", folds=lambda: self._has(Queue))
        self._add_preview(None)
        for title, parameters in sections.items():
            self.add_section(title or "", partial(self._summary, parameters))
            self._add_parameters(parameters)

    def _add_main_law(self) -> None:
        self.add_heading(lambda: self._law_title() or (self._class_label() and "Class"), has_company=True)
        picker = ChoiceField(self._class_label, self._pick_class, lambda: self._class_choices().values())
        help = "The class. One without a service time or routing of its own takes that for all classes."
        self.add_field("For", picker, help, beside="")
        self.data_button = self.add_button("From data…", self._fit_data)
        self.on_refresh(lambda: self.data_button.setVisible(bool(self._law_title())))
        picker.editor.setMinimumWidth(50)
        for parameter in LAW_PARAMETERS:
            self._add_parameter(parameter, parameter.label if parameter.label in ("Phases", "High") else None)
        self.matrices_button = self._add_matrices_button(None)

    def _add_parameters(self, parameters: list[Parameter]) -> None:
        for field, of_field in groupby(parameters, lambda parameter: parameter.field):
            if field and field.shape.form == "by_class":
                self._add_by_class(field)
                continue
            for parameter in of_field:
                self._add_parameter(
                    parameter, (field.short_label or field.label) if field and field.shares_row else None
                )
            if field and field.shape.form == "law":
                self._add_matrices_button(field)
                if "." not in field.name:  # Several in one section would push its fields out of view.
                    self._add_preview(field)

    def _add_by_class(self, field: declarations.Field) -> None:
        having = partial(self._offering, field)
        sheet = self.add_widget(ByClassSheet(self._document, [field], having, self._edit), having)
        self.by_class[field.label] = sheet
        self.on_refresh(sheet.refresh)

    def _offering(self, field: declarations.Field) -> list[Node]:
        having = (node for node in self._nodes if hasattr(node, field.name.partition(".")[0]))
        return [node for node in having if is_offered(field, node, self._document.network)]

    def _add_matrices_button(self, law: declarations.Field | None) -> QPushButton:
        return self.add_button(
            f"Edit {law.label.lower()} matrices…" if law else "Edit matrices…",
            partial(self._edit_matrices, law),
            lambda: isinstance(self._common_law(law), MatrixLaw),
        )

    def _add_preview(self, law: declarations.Field | None) -> None:
        preview = self.add_widget(DensityPreview(), partial(self._common_law, law))
        self.on_refresh(lambda: preview.show_law(self._common_law(law)))

    def _summary(self, parameters: list[Parameter]) -> str:
        """What differs from the defaults."""
        by_field = groupby(parameters, lambda parameter: parameter.field)
        groups = [(field, list(own)) for field, own in by_field if field]
        return ", ".join(filter(None, (self._phrase(*group, len(groups) == 1) for group in groups)))

    def _phrase(self, field: declarations.Field, parameters: list[Parameter], is_alone: bool) -> str:
        """A record is summed up by its numbers, even by those that it was switched on with."""
        form, label = field.shape.form, (field.short_label or field.label).lower()
        nodes, is_inner_number = self._offering(field), "." in field.name and form != "choice"
        if form == "record" or not any(is_inner_number or field.is_set(node) for node in nodes):
            return ""
        if form == "by_class":
            return f"{field.noun}s by class"
        # A law is summed up by its mean, which is its second parameter.
        parameter = parameters[form == "law"]
        text, unit = self._read(parameter), unit_text(parameter.unit, self._document.network.time_unit)
        if text == MIXED:
            return f"{label} mixed"
        return (
            f"{text}"
            if form == "choice"
            else f"{'mean' if is_alone and form == 'law' else label} {text} {unit}".strip()
        )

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
        return "Service time" if self._has(Station) else "Arrivals" if self._has(Source) else None

    def _routing_title(self) -> str | None:
        if self._read(ROUTING) is None:
            return None
        job_class = self._job_class if self._class_label() else None
        return "Next node" if job_class is None else f"Next node of {job_class}"

    def _steps_summary(self) -> str | None:
        return steps_summary(self._nodes[0]) if len(self._subjects) == 1 else None

    def _explanation(self) -> str | None:
        if len(self._subjects) != 1:
            return None
        node = self._nodes[0]
        rules = [rule for rule in _OF_RULES if isinstance(node, RoutingNode) and node.uses_rule(rule)]
        return " ".join([_EXPLANATIONS.get(node.kind, ""), *(_OF_RULES[rule] for rule in rules)]).strip()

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

    def _common_law(self, other: declarations.Field | None = None) -> Distribution | None:
        laws = {subject.turned_to(other).law for subject in self._subjects}
        return laws.pop() if len(laws) == 1 else None

    def _add_parameter(self, parameter: Parameter, beside: str | None = None) -> None:
        read, write = partial(self._read, parameter), partial(self._write, parameter)
        field: Field = (
            TextField(read, write, parameter.placeholder)
            if parameter.choices is None
            else (ChoiceField(read, write, partial(self._choices, parameter)))
        )
        unit = (
            (lambda: unit_text(parameter.unit, self._document.network.time_unit)) if parameter.unit else None
        )
        self.add_field(parameter.label, field, parameter.help, unit, beside)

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

    def _edit_matrices(self, other: declarations.Field | None) -> None:
        law = self._common_law(other)
        assert isinstance(law, MatrixLaw)
        dialog = MatrixDialog(law, self)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.accepted.connect(
            lambda: self._edit("matrices", [s.turned_to(other).with_law(dialog.law) for s in self._subjects])
        )
        dialog.open()

    def _fit_data(self) -> None:
        if path := choose_data_file(self):
            dialog = DataDialog(
                path, self._document.network.time_unit, self._has(Station), self._apply_fit, self
            )
            dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
            dialog.open()

    def _apply_fit(self, fit: Fit, law: Distribution) -> None:
        if fit.cycle is None:
            self._edit("distribution", [subject.with_law(law) for subject in self._subjects])
            return
        network = self._document.network
        for node in self._nodes:
            network = fit.applied_to(network, node.name, law)
        self._document.edit("Set arrivals and their profile", network)


def _first_served(node: Node) -> str | None:
    """The class to start with at a station that has service times only by class."""
    if isinstance(node, Station) and node.service is None:
        return next(iter(dict(node.class_service)), None)
    return None
