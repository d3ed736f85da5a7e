"""The parts of a model, for code that treats them all alike by their declared fields."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from queuecraft.network.declarations import Field, fields_of
from queuecraft.network.model import Network, Node, Route, SimulationSettings


def parts_of(network: Network) -> Iterator[Any]:
    """The network itself, then the records in each of its lists that results depend on."""
    yield network
    for field in fields_of(network):
        if holds_parts(field) and field.affects != "nothing":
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


@cache
def _referring(kind: type) -> list[Field]:
    return [field for field in fields_of(kind) if field.refers_to or field.shape.form == "by_class"]
