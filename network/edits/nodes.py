"""Edits of nodes and notes. Each returns a new model, or raises InputError with the reason."""

import re
from collections.abc import Collection, Container, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

from queuecraft.network import limits
from queuecraft.network.declarations import with_value_at
from queuecraft.network.distributions import Exponential
from queuecraft.network.edits.routes import remove_routes
from queuecraft.network.edits.sweeps import sweeps_after
from queuecraft.network.errors import InputError
from queuecraft.network.model import (
    NODE_KINDS,
    Batch,
    Network,
    Node,
    Note,
    Point,
    Queue,
    RouteKey,
    Source,
    Station,
)
from queuecraft.network.parts import with_mentions_renamed

Alignment = Literal["row", "column", "spread across", "spread down"]


def unused_name(wanted: str, taken: Container[str]) -> str:
    """`wanted`, or if that is taken its stem with the next free number."""
    if wanted not in taken:
        return wanted
    numbered = re.fullmatch(r"(.*?)(\d{1,9})", wanted, re.DOTALL)
    stem, number = (numbered[1], int(numbered[2])) if numbered else (f"{wanted} ", 2)
    while (name := f"{stem[: limits.NAME_LENGTH - 10]}{number}") in taken:
        number += 1
    return name


def checked_name(name: str, noun: str, taken: Container[str]) -> str:
    name = name.strip()
    if not 0 < len(name) <= limits.NAME_LENGTH:
        raise InputError(f"A {noun} needs a name of 1 to {limits.NAME_LENGTH} characters.")
    if name in taken:
        raise InputError(f'Another {noun} is already named "{name}".')
    return name


def add_node(network: Network, kind: str, position: Point, job_class: str | None = None) -> Network:
    """The new node comes last. Its defaults make a stable model with those of the other kinds."""
    if len(network.nodes) >= limits.NODES:
        raise InputError(f"A network holds at most {limits.NODES:,} nodes.")
    node = NODE_KINDS[kind](unused_name(f"{kind.capitalize()} 1", network.places), position=position)
    if isinstance(node, Source):
        open_classes = [c.name for c in network.classes if c.population is None]
        if job_class not in open_classes:
            job_class = open_classes[0] if open_classes and len(network.classes) > 1 else None
        node = replace(node, arrivals=Exponential(rate=1), job_class=job_class)
    elif isinstance(node, Station):
        node = replace(node, service=Exponential(mean=0.5))
    return replace(network, nodes=[*network.nodes, node])


def replace_nodes(network: Network, changed: Iterable[Node]) -> Network:
    """Each of `changed` takes the place of the node with its name."""
    by_name = {node.name: node for node in changed}
    return replace(network, nodes=[by_name.get(node.name, node) for node in network.nodes])


def with_field(node: Node, name: str, value: Any) -> Node:
    """One field changed, and the server speeds kept to one for each server."""
    changed = with_value_at(node, name, value)
    return with_fitted_speeds(changed) if name in ("servers", "shifts") else changed


def with_typed(node: Node, name: str, value: Any) -> Node:
    """Like `with_field`, but the servers, or the other end of a batch, give way to what is typed."""
    node = with_field(node, name, value)
    if not isinstance(node, Queue):
        return node
    if name == "server_speeds" and value and not node.shifts:
        return replace(node, servers=len(value))
    if name.startswith("batch.") and node.batch and node.batch.min > node.batch.max:
        return replace(node, batch=Batch(value, value))
    return node


def with_fitted_speeds(node: Node) -> Node:
    """The servers that are listed last go first, and one that is added has the speed 1."""
    if not isinstance(node, Queue) or not node.server_speeds or not 0 < node.most_servers <= limits.SERVERS:
        return node
    return replace(node, server_speeds=[*node.server_speeds, *[1.0] * node.most_servers][: node.most_servers])


def rename_node(network: Network, old: str, new: str) -> Network:
    """A region is renamed in the same way, since the two share their names."""
    if new == old:
        return network
    own, other = ("region", "node") if old in network.regions_by_name else ("node", "region")
    alike = network.regions_by_name if own == "region" else network.nodes_by_name
    new = checked_name(new, own, alike.keys() - {old})
    if new != old and new in network.places:
        raise InputError(f'A {other} is already named "{new}".')
    return rename_nodes(network, {old: new})


def rename_nodes(network: Network, names: Mapping[str, str]) -> Network:
    renamed = with_mentions_renamed(network, "node", names)
    return replace(
        renamed,
        nodes=[replace(node, name=names.get(node.name, node.name)) for node in renamed.nodes],
        regions=[replace(region, name=names.get(region.name, region.name)) for region in renamed.regions],
        sweeps=sweeps_after(network, nodes=names),
    )


def remove(
    network: Network, nodes: Collection[str] = (), routes: Iterable[RouteKey] = (), notes: Container[int] = ()
) -> Network:
    """A node takes its routes with it, and a region goes with its last node.

    `nodes` may name regions too, whose own nodes stay.
    """
    emptied = (r.name for r in network.regions if r.nodes and all(name in nodes for name in r.nodes))
    nodes = {*nodes, *emptied}
    attached = [route.key for route in network.routes if route.origin in nodes or route.target in nodes]
    rest = with_mentions_renamed(remove_routes(network, {*routes, *attached}), "node", dict.fromkeys(nodes))
    return replace(
        rest,
        nodes=[node for node in rest.nodes if node.name not in nodes],
        regions=[region for region in rest.regions if region.name not in nodes],
        notes=[note for index, note in enumerate(network.notes) if index not in notes],
        sweeps=sweeps_after(network, nodes=dict.fromkeys(nodes)),
    )


def shifted(point: Point, offset: Point) -> Point:
    """`point` moved by `offset`, but never further out than a file can hold."""
    reach = limits.COORDINATE / 2
    x, y = (max(-reach, min(reach, value + step)) for value, step in zip(point, offset, strict=True))
    return x, y


def move(network: Network, offset: Point, nodes: Container[str] = (), notes: Container[int] = ()) -> Network:
    """The bends of a route move along when both its ends do."""
    return replace(
        network,
        nodes=[
            replace(node, position=shifted(node.position, offset))
            if node.name in nodes and node.position
            else node
            for node in network.nodes
        ],
        routes=[
            replace(route, bends=[shifted(bend, offset) for bend in route.bends])
            if route.bends and route.origin in nodes and route.target in nodes
            else route
            for route in network.routes
        ],
        notes=[
            replace(note, position=shifted(note.position, offset)) if index in notes else note
            for index, note in enumerate(network.notes)
        ],
    )


def align(network: Network, names: Container[str], how: Alignment) -> Network:
    """Into the row of the leftmost node or the column of the topmost, or evenly between the outermost."""
    along = 0 if how in ("row", "spread across") else 1
    placed = [(node, node.position) for node in network.nodes if node.name in names and node.position]
    placed.sort(key=lambda pair: pair[1][along])
    if len(placed) < 2:
        return network
    first, last = placed[0][1], placed[-1][1]
    aligned = []
    for rank, (node, position) in enumerate(placed):
        point = list(position)
        if how in ("row", "column"):
            point[1 - along] = first[1 - along]
        else:
            point[along] = first[along] + (last[along] - first[along]) * rank / (len(placed) - 1)
        aligned.append(replace(node, position=(point[0], point[1])))
    return replace_nodes(network, aligned)


def add_note(network: Network, text: str, position: Point) -> Network:
    return replace(network, notes=[*network.notes, Note(text, position)])


def set_note_text(network: Network, index: int, text: str) -> Network:
    if not text.strip():
        raise InputError("A note needs some text. To remove it, select it and press Delete.")
    notes = list(network.notes)
    notes[index] = replace(notes[index], text=text)
    return replace(network, notes=notes)
