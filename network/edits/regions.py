"""Edits of regions. They are renamed and removed like nodes, in `nodes`."""

from collections.abc import Container
from dataclasses import replace

from queuecraft.network import limits
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, Node, Queue, Region, Sink, Source

_FIRST_CAPACITY = 10


def can_be_member(node: Node) -> bool:
    """No job stays at a source or a sink."""
    return not isinstance(node, Source | Sink)


def add_region(network: Network, names: Container[str]) -> Network:
    """The new region comes last. Its first capacity leaves no server of its queues without work."""
    if len(network.regions) >= limits.REGIONS:
        raise InputError(f"A network holds at most {limits.REGIONS:,} regions.")
    members = _members(network, names)
    servers = sum(node.most_servers for node in members if isinstance(node, Queue))
    name, capacity = unused_name("Region 1", network.places), max(_FIRST_CAPACITY, 2 * servers)
    region = Region(name, [node.name for node in members], min(capacity, limits.CAPACITY))
    return replace(network, regions=[*network.regions, region])


def set_members(network: Network, region: str, names: Container[str]) -> Network:
    return network.with_region(region, nodes=[node.name for node in _members(network, names)])


def with_member_between(network: Network, name: str, origin: str, target: str) -> Network:
    """A node that is put on a route joins the regions that hold both ends, so that jobs stay in them."""
    regions = [
        replace(r, nodes=[*r.nodes, name]) if {origin, target, name}.difference(r.nodes) == {name} else r
        for r in network.regions
    ]
    return replace(network, regions=regions)


def _members(network: Network, names: Container[str]) -> list[Node]:
    members = [node for node in network.nodes if node.name in names and can_be_member(node)]
    if not members:
        raise InputError("A region needs at least one station. Sources and sinks stay outside.")
    return members
