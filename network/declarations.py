"""How a field of the model is declared, once: its annotation gives its shape, and `about` all the rest.

The file format, the range checks, parameter names, staleness, the features in use, the property forms and the
report's tables all read `fields_of`. A field with no `about` is still saved, and counts as behaviour.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, is_dataclass, replace
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from queuecraft.network.distributions import Distribution

Point = tuple[float, float]
Unit = Literal["", "time", "rate", "share", "percent"]
_Part = TypeVar("_Part")
Form = Literal["text", "flag", "count", "number", "choice", "point", "law", "record", "list", "by_class"]


@dataclass(frozen=True)
class Shape:
    """What a field holds. A list, or a table by class, has an `item`; a record has a `kind`."""

    form: Form
    item: Shape | None = None
    kind: type = NoneType
    options: tuple[str, ...] = ()

    @property
    def entry(self) -> Shape:
        """The shape of each entry, or else its own."""
        return self.item or self


class Range(NamedTuple):
    """`wording` stands in for the limits where they would read badly, after "must"."""

    least: float
    most: float
    wording: str = ""

    def admits(self, value: Any, whole: bool) -> bool:
        is_number = isinstance(value, numbers.Integral if whole else numbers.Real)
        return is_number and not isinstance(value, bool) and self.least <= value <= self.most

    def rule(self, whole: bool) -> str:
        if whole:
            return self.wording or f"be a whole number from {self.least:,} to {self.most:,}"
        return self.wording or f"lie between {self.least:g} and {self.most:g}"


ABOVE_ZERO = math.nextafter(0, 1)
BELOW_ONE = math.nextafter(1, 0)


class Need(NamedTuple):
    """What a setting needs of its record and the network to have an effect. `lack` follows "because"."""

    is_met: Callable[[Any, Any], object]
    lack: str


@dataclass(frozen=True, kw_only=True)
class Field:
    """One field of a part of the model. `about` takes those from `label` on."""

    name: str
    shape: Shape
    default: Any
    """MISSING if it is required, and None if it may be absent."""

    label: str
    help: str = ""
    file_name: str
    file_rank: int = 0
    """Fields are written by rising rank, and then as they are declared."""
    affects: Literal["behaviour", "measures", "nothing"] = "behaviour"
    """Behaviour makes it a feature that a method must know. Measures only make results stale."""
    section: str | None = "More"
    """Its section of the property form: "" is the top, and None is for one that is edited by other means."""
    short_label: str = ""
    """For where there is little room."""
    shares_row: bool = False
    """Whether it stands in the form beside the field before it."""
    blank: str = ""
    """What no value means, such as "unlimited"."""
    needs: Need | None = None
    unit: Unit = ""
    limits: Range | None = None
    """Of a number, or of each number in a list."""
    most_entries: int | None = None
    by_step: bool = False
    """Whether it is a list with an entry for each step of the timeline."""
    noun: str = ""
    """What one entry of a list or a table is called."""
    choices: Mapping[Any, str] = dataclasses.field(default_factory=dict, hash=False)
    """The label of each value of a choice or a flag."""
    refers_to: Literal["node", "class"] | None = None
    law_may_be: Literal["zero", "correlated"] | None = None

    @property
    def is_required(self) -> bool:
        return self.default is MISSING

    @property
    def is_number(self) -> bool:
        return self.shape.form in ("count", "number")

    def of(self, part: Any) -> Any:
        return value_at(part, self.name)

    def is_set(self, part: Any) -> bool:
        return bool(self.of(part) != self.default)

    def has_effect(self, part: Any, network: Any) -> bool:
        path = self.name.rpartition(".")[0]
        record = value_at(part, path) if path else part
        return self.needs is None or record is None or bool(self.needs.is_met(record, network))

    def entries(self, part: Any) -> Sequence[tuple[str | None, Any]]:
        """Each value that it holds, with its class if it is a table by class."""
        value = self.of(part)
        if self.shape.form == "by_class":
            return list(value)
        if value is None and self.default is None:
            return ()
        return [(None, item) for item in value] if self.shape.form == "list" else [(None, value)]


def about(label: str = "", help: str = "", **declared: Any) -> dict[str, Any]:
    """The metadata of a dataclass field. `Field` says what can be declared."""
    return {"help": help, **declared} | ({"label": label} if label else {})


def unit_text(unit: Unit, time_unit: str) -> str:
    """Such as "1/s"; empty for a pure number, or where the model names no time unit."""
    return {"time": time_unit, "rate": f"1/{time_unit}"}.get(unit, "") if time_unit else ""


def fields_of(part: Any) -> tuple[Field, ...]:
    """Those of a part of the model, or of its class."""
    return _fields_of(part if isinstance(part, type) else type(part))


def field_named(part: Any, name: str) -> Field:
    """`name` may lead into a nested record, as `batch.min` would."""
    return next(field for field in nested_fields(part) if field.name == name)


def nested_fields(part: Any) -> Iterator[Field]:
    """Its fields, each followed by those of the record in it, under dotted names.

    For a part, as against a class, a record that is absent has none.
    """
    for field in fields_of(part):
        yield field
        if field.shape.form != "record":
            continue
        record = field.shape.kind if isinstance(part, type) else field.of(part)
        for inner in () if record is None else nested_fields(record):
            yield replace(
                inner,
                name=f"{field.name}.{inner.name}",
                file_name=f"{field.file_name}.{inner.file_name}",
                section=inner.section and field.section,
                affects=inner.affects if field.affects == "behaviour" else field.affects,
            )


def value_at(part: Any, name: str) -> Any:
    """The value under a dotted name; None if a record on the way is absent."""
    for step in name.split("."):
        part = None if part is None else getattr(part, step)
    return part


def with_value_at(part: _Part, name: str, value: Any) -> _Part:
    first, _, rest = name.partition(".")
    record: Any = part
    return replace(record, **{first: with_value_at(getattr(part, first), rest, value) if rest else value})


def signature(part: Any) -> Any:
    """All of a part that results depend on, to be compared."""
    values: list[Any] = [type(part)]
    for name, shape in _affecting_results(part.__class__):
        value = getattr(part, name)
        if shape.entry.form == "record" and value is not None:
            value = [signature(item) for item in value] if shape.item else signature(value)
        values.append(value)
    return values


class Part:
    """Keeps lists as tuples and a dict by class as sorted pairs, so that a part is an immutable value."""

    def __post_init__(self) -> None:
        kind: type = type(self)
        for name, freeze in _freezers(kind):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, freeze(value))


@cache
def _fields_of(kind: type) -> tuple[Field, ...]:
    hints = get_type_hints(kind)
    return tuple(
        Field(
            name=field.name,
            shape=_shape(hints[field.name]),
            default=field.default,
            **{"label": field.name.replace("_", " ").capitalize(), "file_name": field.name, **field.metadata},
        )
        for field in dataclasses.fields(kind)
    )


_PLAIN: dict[Any, Form] = {
    str: "text",
    bool: "flag",
    int: "count",
    float: "number",
    Point: "point",
    Distribution: "law",
}


def _shape(hint: Any) -> Shape:
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _PLAIN:
        return Shape(_PLAIN[hint])
    if origin in (Union, UnionType):
        return _shape(arguments[0])
    if origin is Literal:
        return Shape("choice", options=arguments)
    if origin is Mapping:
        return Shape("by_class", _shape(arguments[1]))
    if origin in (Sequence, tuple):
        return Shape("list", _shape(arguments[0]))
    if isinstance(hint, type) and is_dataclass(hint):
        return Shape("record", kind=hint)
    raise TypeError(f"A field of the model cannot be of the type {hint}.")


@cache
def _affecting_results(kind: type) -> list[tuple[str, Shape]]:
    return [(field.name, field.shape) for field in fields_of(kind) if field.affects != "nothing"]


@cache
def _freezers(kind: type) -> list[tuple[str, Callable[[Any], Any]]]:
    held = (field for field in fields_of(kind) if field.shape.form in ("point", "list", "by_class"))
    return [(field.name, _freezer(field.shape)) for field in held]


def _freezer(shape: Shape) -> Callable[[Any], Any]:
    match shape.form:
        case "point":
            return _point
        case "by_class":
            return lambda entries: tuple(sorted(dict(entries).items()))
        case "list" if shape.entry.form in ("number", "point", "list"):
            freeze = float if shape.entry.form == "number" else _freezer(shape.entry)
            return lambda items: tuple(map(freeze, items))
    return tuple


def _point(point: Sequence[float]) -> Point:
    x, y = point
    return float(x), float(y)
