"""The parts of a model, for code that treats them all alike by their declared fields."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, Literal

from queuecraft.network.declarations import Field, fields_of
from queuecraft.network.model import Network, Node, Route, SimulationSettings


def parts_of(network: Network) -> Iterator[Any]:
    """The network itself, then the records in each of its lists that results depend on."""
    yield network
    for field in _lists_of(network):
        yield from field.of(network)


def holds_parts(field: Field) -> bool:
    return field.shape.form == "list" and field.shape.entry.form == "record"


def place_of(part: Any) -> str:
    """How a message names it."""
    match part:
        case Node():
            return part.name
        case Route():
            return f"Route {part.key}"
        case Network():
            return "The network"
        case SimulationSettings():
            return "Simulation"
    noun = next((f.noun for f in fields_of(Network) if isinstance(part, f.shape.entry.kind)), "")
    return f"{noun.capitalize() or type(part).__name__} {getattr(part, 'name', '')}".strip()


def mentions_in(part: Any) -> Iterator[tuple[str, str]]:
    """Each name that it refers to, after "node" or "class"."""
    for field in _referring(part.__class__):
        for job_class, name in field.entries(part):
            yield (field.refers_to, name) if field.refers_to else ("class", job_class or "")


def with_mentions_renamed(
    network: Network, what: Literal["node", "class"], names: Mapping[Any, str | None]
) -> Network:
    """Wherever a part refers to one of `names`. One that is mapped to None is forgotten."""

    def renamed(part: Any) -> Any:
        changes: dict[str, Any] = {}
        for field in _referring(part.__class__):
            value = field.of(part)
            if (field.refers_to or "class") != what or not value:
                continue
            if field.shape.form == "by_class":
                entries = ((names.get(name, name), entry) for name, entry in value)
                changes[field.name] = {name: entry for name, entry in entries if name is not None}
            elif field.shape.form == "list":
                changes[field.name] = tuple(filter(None, (names.get(name, name) for name in value)))
            elif value in names:
                changes[field.name] = names[value]
        return replace(part, **changes) if changes else part

    lists: dict[str, Any] = {field.name: map(renamed, field.of(network)) for field in _lists_of(network)}
    return replace(network, **lists)


def _lists_of(network: Network) -> list[Field]:
    return [field for field in fields_of(network) if holds_parts(field) and field.affects != "nothing"]


@cache
def _referring(kind: type) -> list[Field]:
    return [field for field in fields_of(kind) if field.refers_to or field.shape.form == "by_class"]
