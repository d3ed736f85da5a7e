"""The properties of the network as a whole, its classes, and how it is simulated."""

from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from queuecraft.designer.document import Document
from queuecraft.designer.editors.classes import (
    POPULATION_HELP,
    REFERENCE_HELP,
    ClassEditor,
    reference_choices,
    with_typed_population,
)
from queuecraft.designer.editors.declared import (
    EVERYDAY,
    in_form_order,
    text_of,
    value_from,
)
from queuecraft.designer.editors.fields import ChoiceField, TextField
from queuecraft.designer.editors.form import Form
from queuecraft.designer.editors.values import probability_text, read_choice, shortened
from queuecraft.network.declarations import Field, field_named, nested_fields
from queuecraft.network.edits.classes import set_population, with_one_goal
from queuecraft.network.model import FIRST_POPULATION, JobClass, Network, SimulationSettings

_OPEN, _CLOSED = "Open", "Closed"
_BY_PRECISION, _BY_EVENTS = "Until precise", "Fixed length"
_FIRST_EVENTS = 1_000_000


class NetworkForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.add_heading(lambda: "Network")
        fields = in_form_order(nested_fields(Network))
        for field in fields:
            if not field.section:
                self._add_declared(field)
        self.add_field(
            "Type",
            ChoiceField(self._type, self._set_type, lambda: (_OPEN, _CLOSED)),
            "Open: jobs come from sources and leave. Closed: a fixed number of jobs circles for ever.",
        )
        self.add_field("Population", TextField(self._population, self._set_population), POPULATION_HELP)
        stations = ChoiceField(
            self._reference, self._set_reference, lambda: reference_choices(self._network).values()
        )
        self.add_field("Reference", stations, REFERENCE_HELP)
        for title, section in groupby(fields, lambda field: field.section):
            if title and title not in EVERYDAY:
                self.add_section(title)
            for field in section if title else ():
                self._add_declared(field)
        self.add_heading(lambda: "Job classes" if self._has_classes() else None)
        self.classes = self.add_widget(ClassEditor(document), self._has_classes)
        self.classes_button = self.add_button(
            "Use several kinds of job", self.classes.add_class, lambda: not self._has_classes()
        )

        self.add_section("Simulation", self._simulation_summary)
        self.add_field(
            "Run", ChoiceField(self._ending, self._set_ending, lambda: (_BY_PRECISION, _BY_EVENTS))
        )
        for name in ("precision", "max_events", "events", "seed"):
            field = field_named(SimulationSettings, name)
            setting = TextField(partial(self._setting, field), partial(self._set_setting, field))
            self.add_field(field.label, setting, field.help)
        self.add_declared(
            field_named(SimulationSettings, "control_variates"),
            document,
            lambda: self._network.simulation,
            lambda settings: self._set("estimates", control_variates=settings.control_variates),
        )

    @property
    def _network(self) -> Network:
        return self._document.network

    @property
    def _closed_class(self) -> JobClass | None:
        """The only class, if it is closed."""
        classes = self._network.classes
        return classes[0] if len(classes) == 1 and classes[0].population is not None else None

    def _has_classes(self) -> bool:
        return len(self._network.classes) > 1

    def _add_declared(self, field: Field) -> None:
        put = partial(self._document.edit, f"Set the {field.label.lower()}")
        self.add_declared(field, self._document, lambda: with_one_goal(self._network), put)

    def _type(self) -> str | None:
        return None if self._has_classes() else _CLOSED if self._closed_class else _OPEN

    def _set_type(self, text: str) -> None:
        changed = set_population(self._network, None, FIRST_POPULATION if text == _CLOSED else None)
        self._document.edit(f"Make the network {text.lower()}", changed)

    def _population(self) -> str | None:
        return str(self._closed_class.population) if self._closed_class else None

    def _set_population(self, text: str) -> None:
        self._document.edit(
            "Set the population", with_typed_population(self._network, None, text, may_open=False)
        )

    def _reference(self) -> str | None:
        closed = self._closed_class
        return reference_choices(self._network).get(closed.reference, "") if closed else None

    def _set_reference(self, text: str) -> None:
        network = self._network
        station = read_choice(text, reference_choices(network))
        self._document.edit(
            "Set the reference station", network.with_class(network.classes[0].name, reference=station)
        )

    def _ending(self) -> str:
        return _BY_PRECISION if self._network.simulation.events is None else _BY_EVENTS

    def _set_ending(self, text: str) -> None:
        self._set("run length", events=None if text == _BY_PRECISION else _FIRST_EVENTS)

    def _simulation_summary(self) -> str:
        settings = self._network.simulation
        return (
            f"{settings.events:,} events"
            if settings.events
            else f"to ±{probability_text(settings.precision)}"
        )

    def _setting(self, field: Field) -> str | None:
        settings = self._network.simulation
        if field.of(settings) is None or not field.has_effect(settings, self._network):
            return None
        return (
            f"{field.of(settings):,}"
            if "events" in field.name
            else shortened(text_of(field, field.of(settings)))
        )

    def _set_setting(self, field: Field, text: str) -> None:
        what = "run length" if "events" in field.name else field.name
        self._set(what, **{field.name: value_from(field, text, self._network)})

    def _set(self, what: str, **settings: Any) -> None:
        network = self._network
        self._document.edit(
            f"Set the {what}", replace(network, simulation=replace(network.simulation, **settings))
        )
