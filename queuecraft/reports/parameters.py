"""A model's parameters as tables, in enough detail to build it again."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from queuecraft.exports.fit_tables import law_name
from queuecraft.exports.table import Cell, Column, Table
from queuecraft.formats.qnet_writer import distribution_text
from queuecraft.network.declarations import Field, fields_of, nested_fields, unit_text
from queuecraft.network.distributions import Distribution, MarkovArrivals, PhaseType
from queuecraft.network.model import NODE_KINDS, JobClass, Network, Node, Queue, Route, RoutingNode
from queuecraft.network.parts import holds_parts
from queuecraft.network.policies import POLICY_NAMES, uses_probability

_LONGEST_NOTE, _LONGEST_CELL = 3_000, 200
_OWN_TABLES = ("name", "routing")
_ALWAYS = ("discipline", "probability")


def parameter_tables(network: Network) -> Iterator[Table]:
    """Their columns follow from the declared fields."""
    settings = [f for f in _tabled([network]) if f.is_set(network) and f.name != "time_unit"]
    yield from _settings("Network", {}, [network], settings, network)
    classes = list(network.classes)
    kinds: list[Cell] = ["open" if c.population is None else "closed" for c in classes]
    yield from _settings(
        "Classes", {"Class": _names(classes), "Kind": kinds}, classes, _tabled(classes), network
    )
    yield from _law_tables(network)
    for kind in NODE_KINDS:
        nodes = [node for node in network.nodes if node.kind == kind]
        noun = kind.capitalize()
        yield from _settings(f"{noun}s", {noun: _names(nodes)}, nodes, _tabled(nodes), network)
    policies: list[list[Cell]] = [
        [node.name, job_class, POLICY_NAMES[policy].lower()]
        for node in network.nodes
        if isinstance(node, RoutingNode)
        for job_class, policy in ((None, node.routing), *dict(node.class_routing).items())
        if job_class is not None or policy != "probability"
    ]
    yield from _table("Routing policies", ["Node", "Class", "Policy"], policies)
    yield from _by_class("Queue", [node for node in network.nodes if isinstance(node, Queue)])
    for field in fields_of(network):
        if (
            holds_parts(field)
            and field.affects != "nothing"
            and field.shape.entry.kind not in (Node, JobClass)
        ):
            parts = field.of(network)
            names = {field.noun.capitalize(): _names(parts)} if parts and hasattr(parts[0], "name") else {}
            yield from _settings(field.label, names, parts, _tabled(parts), network)
            yield from _by_class(field.noun.capitalize(), parts)


def _by_class(noun: str, parts: Sequence[Any]) -> Iterator[Table]:
    """The tables by class that are not of laws or routing."""
    fields = [f for f in _all_fields(parts) if f.shape.form == "by_class" and f.section is not None]
    rows: list[list[Cell]] = []
    for part in parts:
        tables = [{name: f.choices.get(value, value) for name, value in f.of(part)} for f in fields]
        classes = dict.fromkeys(name for table in tables for name in table)
        rows += [[part.name, name, *(table.get(name) for table in tables)] for name in classes]
    yield from _table(f"{noun}s, by class", [noun, "Class", *(field.label for field in fields)], rows)


def _names(parts: Iterable[Any]) -> list[Cell]:
    return [part.name for part in parts]


def _all_fields(parts: Iterable[Any]) -> list[Field]:
    kinds = dict.fromkeys(map(type, parts))
    return list({field.name: field for kind in kinds for field in nested_fields(kind)}.values())


def _tabled(parts: Iterable[Any]) -> list[Field]:
    """The fields that fit in a cell, without those that only draw the model."""
    return [
        field
        for field in _all_fields(parts)
        if field.shape.entry.form not in ("law", "record")
        and field.shape.form != "by_class"
        and field.name not in _OWN_TABLES
        and (field.affects != "nothing" or field.section)
    ]


def _settings(
    title: str, lead: dict[str, list[Cell]], parts: Sequence[Any], fields: list[Field], network: Network
) -> Iterator[Table]:
    columns = dict(lead)
    for field in fields:
        if any(_is_worth_showing(field, part, network) for part in parts):
            unit = unit_text(field.unit, network.time_unit)
            columns[f"{field.label} ({unit})" if unit else field.label] = [
                _cell(field, p, network) for p in parts
            ]
    if len(columns) > min(1, len(lead)):
        yield from _table(title, list(columns), list(zip(*columns.values(), strict=True)))


def _is_worth_showing(field: Field, part: Any, network: Network) -> bool:
    """If it is an everyday field, is set, or matters here although it has its default."""
    value = _value(field, part)
    is_on = value is True and field.has_effect(part, network)
    is_on |= value is not None and (
        "." in field.name or (field.is_number and field.needs is not None and field.has_effect(part, network))
    )
    return field.section == "" or field.name in _ALWAYS or is_on or value not in (None, field.default)


def _value(field: Field, part: Any) -> Any:
    return field.of(part) if hasattr(part, field.name.partition(".")[0]) else None


def _cell(field: Field, part: Any, network: Network) -> Cell:
    value = _value(field, part)
    if isinstance(part, Route) and field.name == "probability" and not uses_probability(network, part):
        return None
    if value is None:
        return (field.blank or None) if field.section == "" else None
    if not field.is_set(part) and not field.has_effect(part, network):
        return None
    if field.shape.form == "list":
        texts = (f"{entry:.6g}" if isinstance(entry, float) else str(entry) for entry in value)
        return _cut("; ".join(texts), _LONGEST_CELL) or None
    if field.shape.form == "flag":
        return field.choices.get(value, "yes" if value else "no")
    return field.choices.get(value, value)


def _law_tables(network: Network) -> Iterator[Table]:
    unit = network.time_unit
    headings = [
        "Distribution",
        f"Mean ({unit})" if unit else "Mean",
        f"Rate (1/{unit})" if unit else "Rate",
        "SCV",
    ]
    for field in _all_fields(sorted(network.nodes, key=lambda node: node.kind != "source")):
        if field.shape.form != "law":
            continue
        entries = [
            (node.name, job_class, law)
            for node in network.nodes
            for job_class, law in ((None, _value(field, node)), *getattr(node, f"class_{field.name}", ()))
            if law is not None
        ]
        rows = [[name, job_class, *_law_cells(law)] for name, job_class, law in entries]
        notes = [
            _cut(f"{name}{f', class {job_class}' if job_class else ''}: {distribution_text(law)}")
            for name, job_class, law in entries
            if isinstance(law, PhaseType | MarkovArrivals)
        ]
        yield from _table(field.label, ["Node", "Class", *headings], rows, notes)


def _table(
    title: str, headings: list[str], rows: Sequence[Sequence[Cell]], notes: Sequence[str] = ()
) -> Iterator[Table]:
    """Without its empty columns; nothing if it has no rows."""
    if used := [k for k in range(len(headings)) if any(row[k] is not None for row in rows)]:
        columns = [Column(headings[k], headings[k]) for k in used]
        yield Table(title, columns, [[row[k] for k in used] for row in rows], notes)


def _law_cells(law: Distribution) -> list[Cell]:
    return [law_name(law), law.mean, law.rate if law.mean else None, law.scv]


def _cut(text: str, longest: int = _LONGEST_NOTE) -> str:
    return text if len(text) <= longest else f"{text[:longest]}… (the rest is in the model file)"
