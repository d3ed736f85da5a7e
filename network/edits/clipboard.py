"""Copy and paste. What is copied is itself a model, so it travels as .qnet text."""

from collections.abc import Container
from dataclasses import replace

from queuecraft.network.checks.fields import reference_problems
from queuecraft.network.edits.classes import with_named_class
from queuecraft.network.edits.nodes import move, rename_nodes, unused_name
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, Point
from queuecraft.network.parts import mentions_in, parts_of


def excerpt(network: Network, nodes: Container[str], notes: Container[int] = ()) -> Network:
    """The nodes and notes, the routes and the whole regions among those nodes, and the classes."""
    return Network(
        [node for node in network.nodes if node.name in nodes],
        [route for route in network.routes if route.origin in nodes and route.target in nodes],
        [c if c.reference in nodes else replace(c, reference=None) for c in network.classes],
        regions=[r for r in network.regions if r.nodes and all(name in nodes for name in r.nodes)],
        notes=[note for index, note in enumerate(network.notes) if index in notes],
    )


def paste(network: Network, part: Network, offset: Point) -> Network:
    """`part` comes last, under names that are free, and brings the classes that it needs."""
    taken, names = set(network.places), {}
    for name in part.places:
        names[name] = unused_name(name, taken)
        taken.add(names[name])
    part = rename_nodes(move(part, offset, part.nodes_by_name, range(len(part.notes))), names)
    known, needed = {c.name for c in network.classes}, _mentioned_classes(part)
    brought = [c for c in part.classes if c.name not in known and (c.name in needed or not network.nodes)]
    if brought and network.nodes:
        network = with_named_class(network)
        brought = [c for c in brought if all(c.name != own.name for own in network.classes)]
    pasted = replace(
        network,
        nodes=[*network.nodes, *part.nodes],
        routes=[*network.routes, *part.routes],
        classes=[*network.classes, *brought],
        regions=[*network.regions, *part.regions],
        notes=[*network.notes, *part.notes],
    )
    if problem := next(reference_problems(pasted), None):
        raise InputError(f"Nothing was pasted. {problem.message}")
    return pasted


def _mentioned_classes(network: Network) -> set[str]:
    return {name for part in parts_of(network) for what, name in mentions_in(part) if what == "class"}
