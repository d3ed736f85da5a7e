"""What a parameter of a node is, and those of a distribution: its kind, mean, rate, SCV and shape."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from queuecraft.designer.editors.values import between, number_text, read_choice, read_count
from queuecraft.network import limits
from queuecraft.network.declarations import Field, Unit, with_value_at
from queuecraft.network.distributions import (
    DISTRIBUTIONS,
    Distribution,
    Empirical,
    Erlang,
    MarkovArrivals,
    ScaledDistribution,
    TwoMomentDistribution,
    Uniform,
)
from queuecraft.network.edits import laws
from queuecraft.network.edits.classes import with_service
from queuecraft.network.model import Network, Node, Source, Station
from queuecraft.network.numbers import parse_number
from queuecraft.quantities import parse_quantity

INHERITED = "As for all classes"
_ORDERS: dict[Literal["random", "replay"], str] = {"random": "Drawn at random", "replay": "Replayed"}
_MOST_VALUES_SHOWN = 50


class Subject(NamedTuple):
    """A node, and the class whose service is meant; None for the service that all classes share."""

    network: Network
    node: Node
    job_class: str | None = None
    other_law: Field | None = None
    """The field of the law that is meant, such as a patience, if that is not the service or the arrivals."""

    @staticmethod
    def of(network: Network, node: Node, job_class: str | None = None) -> "Subject":
        """The only class of a model may have the service under its own name, which the user need not know."""
        if len(network.classes) == 1 and isinstance(node, Station) and node.class_service:
            job_class = network.classes[0].name
        return Subject(network, node, job_class)

    def turned_to(self, other_law: Field | None) -> "Subject":
        return self if other_law is None else Subject(self.network, self.node, other_law=other_law)

    def quantity(self, text: str, unit: Unit) -> float:
        return parse_quantity(text, unit, self.network.time_unit)

    @property
    def law(self) -> Distribution | None:
        if self.other_law:
            has_it = hasattr(self.node, self.other_law.name.partition(".")[0])
            return self.other_law.of(self.node) if has_it else None
        if isinstance(self.node, Station):
            return self.node.service_for(self.job_class)
        return self.node.arrivals if isinstance(self.node, Source) else None

    def with_law(self, law: Distribution | None) -> Node:
        if self.other_law:
            return with_value_at(self.node, self.other_law.name, law)
        if isinstance(self.node, Station):
            return with_service(self.node, self.job_class, law)
        assert isinstance(self.node, Source)
        return replace(self.node, arrivals=law)


@dataclass(frozen=True)
class Parameter:
    """`read` gives None where the node has no such parameter. `write` gives the changed node."""

    label: str
    help: str
    read: Callable[[Subject], str | None]
    write: Callable[[Subject, str], Node]
    choices: Callable[[Subject], Mapping[Any, str]] | None = None
    placeholder: str = ""
    unit: Unit = ""
    usual: str | None = None
    """The table has no column for it while every node reads like this."""
    field: Field | None = None
    """The declared field that it edits, which has its place in the form."""


def _law_kinds(subject: Subject) -> dict[str | None, str]:
    kinds: dict[str | None, str] = {}
    node, other = subject.node, subject.other_law
    if other:
        kinds |= {None: other.blank.capitalize() or "None"} if other.default is None else {}
    elif subject.job_class is not None and len(subject.network.classes) > 1:
        kinds[None] = INHERITED
    elif isinstance(node, Station) and node.class_service and subject.job_class is None:
        kinds[None] = "By class"
    elif subject.law is None:
        kinds[None] = "None"
    is_source = isinstance(node, Source) and not other
    return kinds | {
        name: kind.label
        for name, kind in DISTRIBUTIONS.items()
        if kind is not MarkovArrivals or is_source or isinstance(subject.law, kind)
    }


def _read_kind(subject: Subject) -> str | None:
    node, law = subject.node, subject.law
    if not isinstance(node, Source | Station):
        return None
    inherits = isinstance(node, Station) and subject.job_class not in (None, *dict(node.class_service))
    return _law_kinds(subject)[None] if law is None or inherits else law.label


def _write_kind(subject: Subject, text: str) -> Node:
    name = read_choice(text, _law_kinds(subject))
    return subject.with_law(None if name is None else laws.converted(subject.law, DISTRIBUTIONS[name]))


def _moment(name: str) -> Callable[[Subject], str | None]:
    def read(subject: Subject) -> str | None:
        law = subject.law
        if not isinstance(subject.node, Source | Station):
            return None
        if laws.takes_no_time(law):
            return "0" if name == "mean" else ""
        is_stored = isinstance(law, TwoMomentDistribution if name == "scv" else ScaledDistribution)
        return number_text(getattr(law, name)) if is_stored or laws.is_sound(law) else ""

    return read


def _write_mean(subject: Subject, text: str) -> Node:
    other, mean = subject.other_law, subject.quantity(text, "time")
    may_be_zero = other.law_may_be == "zero" if other else isinstance(subject.node, Station)
    if mean or not may_be_zero:
        between(mean, "The mean", limits.SHORTEST_MEAN, limits.LONGEST_MEAN)
    return subject.with_law(laws.with_mean(subject.law, mean))


def _write_rate(subject: Subject, text: str) -> Node:
    rate = between(
        subject.quantity(text, "rate"), "The rate", 1 / limits.LONGEST_MEAN, 1 / limits.SHORTEST_MEAN
    )
    return subject.with_law(laws.with_mean(subject.law, 1 / rate))


def _write_scv(subject: Subject, text: str) -> Node:
    scv = between(parse_number(text), "The SCV", 0, limits.LARGEST_SCV)
    return subject.with_law(laws.with_scv(subject.law, scv))


def _shape(kind: type, field: str, help: str, unit: Unit = "") -> Parameter:
    """A time, or else a number of phases."""

    def read(subject: Subject) -> str | None:
        return number_text(getattr(subject.law, field)) if isinstance(subject.law, kind) else None

    def write(subject: Subject, text: str) -> Node:
        law: Any = subject.law
        value = subject.quantity(text, unit) if unit else read_count(text, "Phases", 1, limits.PHASES)
        changed = replace(law, **{field: value})
        # A law that is already wrong may need more than one entry to come right.
        return subject.with_law(laws.checked(changed) if laws.is_sound(law) else changed)

    return Parameter(field.capitalize(), help, read, write, unit=unit)


def _read_values(subject: Subject) -> str | None:
    law = subject.law
    if not isinstance(law, Empirical):
        return None
    is_short = len(law.values) <= _MOST_VALUES_SHOWN
    return "; ".join(map(number_text, law.values)) if is_short else f"{len(law.values):,} values"


def _write_values(subject: Subject, text: str) -> Node:
    law = subject.law
    assert isinstance(law, Empirical)
    if text.strip() == _read_values(subject):
        return subject.node
    # A pasted column has line breaks or spaces where a typed list has semicolons.
    entries = re.split(r"[;\n]", text) if ";" in text else re.split(r",?\s+", text)
    values = [subject.quantity(entry, "time") for entry in entries if entry.strip()]
    return subject.with_law(laws.checked(replace(law, values=values)))


def _read_order(subject: Subject) -> str | None:
    law = subject.law
    return _ORDERS.get(law.order, law.order) if isinstance(law, Empirical) else None


def _write_order(subject: Subject, text: str) -> Node:
    assert isinstance(subject.law, Empirical)
    return subject.with_law(replace(subject.law, order=read_choice(text, _ORDERS)))


LAW_PARAMETERS = (
    Parameter("Distribution", "Changing it keeps the mean.", _read_kind, _write_kind, _law_kinds),
    Parameter(
        "Mean",
        "The mean time: 1 / rate. A service may take 0. It may have a unit, as in 20 s or 3 min.",
        _moment("mean"),
        _write_mean,
        unit="time",
    ),
    Parameter(
        "Rate",
        "Jobs per unit of time, at a station for one server: 1 / mean. "
        "It may have a unit, as in 100/h or 100 in 30 min.",
        _moment("rate"),
        _write_rate,
        unit="rate",
    ),
    Parameter(
        "SCV",
        "Squared coefficient of variation, variance / mean²: 0 is constant, 1 exponential, more is bursty. "
        "A value that this distribution cannot have changes the distribution.",
        _moment("scv"),
        _write_scv,
    ),
    _shape(Erlang, "phases", "Equal stages in series."),
    _shape(Uniform, "low", "The shortest time.", "time"),
    _shape(Uniform, "high", "The longest time.", "time"),
    Parameter(
        "Values",
        "The measured times, such as 1.2; 0.8; 3. Type or paste them, or read a file with From data.",
        _read_values,
        _write_values,
    ),
    Parameter(
        "Order",
        "A replay keeps the order of the values, and so their bursts. It starts again after the last.",
        _read_order,
        _write_order,
        lambda _: _ORDERS,
    ),
)
