"""The properties of the network as a whole, its classes, and how it is simulated."""

from dataclasses import replace
from functools import partial
from typing import Any

from queuecraft.designer.document import Document
from queuecraft.designer.editors.classes import (
    POPULATION_HELP,
    REFERENCE_HELP,
    ClassEditor,
    reference_choices,
    with_typed_population,
)
from queuecraft.designer.editors.fields import ChoiceField, Form, TextField
from queuecraft.designer.editors.values import probability_text, read_choice, read_count
from queuecraft.network.edits.classes import set_population
from queuecraft.network.errors import InputError
from queuecraft.network.model import FIRST_POPULATION, JobClass, Network
from queuecraft.network.numbers import parse_number

_OPEN, _CLOSED = "Open", "Closed"
_BY_PRECISION, _BY_EVENTS = "Until precise", "Fixed length"
_FIRST_EVENTS = 1_000_000


class NetworkForm(Form):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self.add_heading(lambda: "Network")
        self._add_text("Name", "name", "untitled", "The title of the model in results and exports.")
        self._add_text(
            "Time unit", "time_unit", "such as s or min", "It labels times and rates, and converts none."
        )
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
        self.add_heading(lambda: "Job classes" if self._has_classes() else None)
        self.classes = self.add_widget(ClassEditor(document), self._has_classes)

        self.add_heading(lambda: "Simulation")
        self.add_field(
            "Run", ChoiceField(self._ending, self._set_ending, lambda: (_BY_PRECISION, _BY_EVENTS))
        )
        self.add_field(
            "Precision",
            TextField(self._precision, self._set_precision),
            "The run ends when the 95% interval of every station's mean jobs is within this share of it.",
        )
        for label, setting, help in (
            ("Most events", "max_events", "The run ends here even if it is not yet precise."),
            ("Events", "events", "Arrivals and service completions, warm-up included."),
        ):
            self.add_field(
                label, TextField(partial(self._events, setting), partial(self._set_events, setting)), help
            )
        seed = TextField(lambda: str(self._network.simulation.seed), self._set_seed)
        self.add_field("Seed", seed, "The same seed gives the same numbers.")
        self.add_heading(lambda: None if self._has_classes() else "More")
        self.classes_button = self.add_button(
            "Use several kinds of job", self.classes.add_class, lambda: not self._has_classes()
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

    def _add_text(self, label: str, field: str, placeholder: str, help: str) -> None:
        def write(text: str) -> None:
            changes: dict[str, Any] = {field: text.strip()}
            self._document.edit(f"Set the {label.lower()}", replace(self._network, **changes))

        self.add_field(label, TextField(lambda: getattr(self._network, field), write, placeholder), help)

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

    def _precision(self) -> str | None:
        return (
            probability_text(self._network.simulation.precision) if self._ending() == _BY_PRECISION else None
        )

    def _set_precision(self, text: str) -> None:
        precision = parse_number(text)
        if not 1e-6 <= precision < 1:
            raise InputError(
                "The precision must be at least 0.0001% and below 100%. Write it like 1% or 0.01."
            )
        self._set("precision", precision=precision)

    def _events(self, setting: str) -> str | None:
        applies = (setting == "events") == (self._ending() == _BY_EVENTS)
        return f"{getattr(self._network.simulation, setting):,}" if applies else None

    def _set_events(self, setting: str, text: str) -> None:
        self._set("run length", **{setting: read_count(text, "The number of events", 1_000, 10**15)})

    def _set_seed(self, text: str) -> None:
        self._set("seed", seed=read_count(text, "The seed", 0, 2**64 - 1))

    def _set(self, what: str, **settings: Any) -> None:
        network = self._network
        self._document.edit(
            f"Set the {what}", replace(network, simulation=replace(network.simulation, **settings))
        )
