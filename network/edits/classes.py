"""Edits of job classes. A model that is left with one class keeps no trace of the others."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from queuecraft.network import limits
from queuecraft.network.distributions import Distribution
from queuecraft.network.edits.nodes import checked_name, remove, unused_name
from queuecraft.network.edits.routes import merged
from queuecraft.network.edits.sweeps import sweeps_after, sweeps_of_one_class
from queuecraft.network.errors import InputError
from queuecraft.network.model import JobClass, Network, Node, Queue, Region, RoutingNode, Source, Station
from queuecraft.network.parts import with_mentions_renamed
from queuecraft.network.policies import policy_of, with_policy


def add_class(network: Network) -> Network:
    """One more class, which is served and routed like the last. Sources go on emitting what they did."""
    if len(network.classes) >= limits.CLASSES:
        raise InputError(f"A network holds at most {limits.CLASSES} classes.")
    network = with_named_class(network)
    name = unused_name(f"Class {len(network.classes) + 1}", {c.name for c in network.classes})
    last = network.classes[-1]
    new = JobClass(name) if last.population is None else JobClass(name, 1, last.reference)

    def extended(node: Node) -> Node:
        if isinstance(node, RoutingNode) and last.name in (policies := dict(node.class_routing)):
            node = replace(node, class_routing=policies | {name: policies[last.name]})
        if isinstance(node, Station):
            node = with_service(node, name, dict(node.class_service).get(last.name))
        return node

    nodes = [extended(node) for node in network.nodes]
    copies = [replace(r, job_class=name, becomes=None) for r in network.routes if r.job_class == last.name]
    return replace(
        network, nodes=nodes, routes=merged([*network.routes, *copies]), classes=[*network.classes, new]
    )


def with_named_class(network: Network) -> Network:
    """The same model, in which the class of every source is spelled out, ready for more classes."""
    classes = network.classes or [JobClass("Class 1")]
    open_classes = [c.name for c in classes if c.population is None]
    nodes = [
        replace(node, job_class=open_classes[0])
        if isinstance(node, Source) and node.job_class is None and len(open_classes) == 1
        else node
        for node in network.nodes
    ]
    return replace(network, nodes=nodes, classes=classes)


def rename_class(network: Network, old: str, new: str) -> Network:
    new = checked_name(new, "class", {c.name for c in network.classes} - {old})
    classes = [replace(c, name=new) if c.name == old else c for c in network.classes]
    sweeps = sweeps_after(network, classes={old: new})
    return replace(_with_mentions(network, {old: new}), classes=classes, sweeps=sweeps)


def remove_class(network: Network, name: str) -> Network:
    """Its sources, routes and service times go with it."""
    network = replace(with_named_class(network), sweeps=sweeps_after(network, classes={name: None}))
    sources = {node.name for node in network.nodes if isinstance(node, Source) and node.job_class == name}
    network = remove(network, sources, [route.key for route in network.routes if route.job_class == name])
    classes = [c for c in network.classes if c.name != name]
    network = replace(_with_mentions(network, {name: None}), classes=classes)
    return _single_class(network) if len(classes) == 1 else network


def set_population(network: Network, name: str | None, population: int | None) -> Network:
    """A population closes a class and None opens it. `name` is None for a model's only class."""
    if name is None and not network.classes:
        return network if population is None else replace(network, classes=[JobClass("jobs", population)])
    name = network.classes[0].name if name is None else name
    if population is not None:
        return network.with_class(name, population=population)
    network = with_named_class(network).with_class(name, population=None, reference=None)
    return _single_class(network) if len(network.classes) == 1 else network


def with_service(station: Station, job_class: str | None, law: Distribution | None) -> Station:
    """Set the service of one class, or with no class the common one. A law of None removes it."""
    if job_class is None:
        return replace(station, service=law)
    laws = {**dict(station.class_service), job_class: law}
    return replace(station, class_service={name: each for name, each in laws.items() if each is not None})


def with_one_goal(network: Network) -> Network:
    """The same model, in which an only class has handed its response goal to the network."""
    if len(network.classes) != 1 or (only := network.classes[0]).response_goal is None:
        return network
    return replace(network, response_goal=only.response_goal, classes=[replace(only, response_goal=None)])


def for_one_class(region: Region, name: str) -> Region:
    """The same region, in which an only class has handed its limit and its rule to the whole."""
    capacity = min(filter(None, (region.capacity, region.capacity_for(name))), default=None)
    return Region(region.name, region.nodes, capacity, when_full=region.when_full_for(name))


def _single_class(network: Network) -> Network:
    network = with_one_goal(network)
    (only,) = network.classes
    nodes = [
        replace(node, service=node.service_for(only.name)) if isinstance(node, Station) else node
        for node in network.nodes
    ]
    nodes = [
        with_policy(network, node, None, policy_of(network, node, None))
        if isinstance(node, RoutingNode)
        else node
        for node in nodes
    ]
    among_classes: dict[str, Any] = {
        "by_priority": True,
        "preemptive": False,
        "shares_by_class": False,
        "setup": None,
    }
    nodes = [replace(node, **among_classes) if isinstance(node, Queue) else node for node in nodes]
    regions = [for_one_class(region, only.name) for region in network.regions]
    network = _with_mentions(replace(network, nodes=nodes, regions=regions), {only.name: None})
    sweeps = sweeps_of_one_class(network, only.name)
    return replace(
        network, classes=[] if only.population is None else [replace(only, priority=0)], sweeps=sweeps
    )


def _with_mentions(network: Network, names: Mapping[str | None, str | None]) -> Network:
    """Nodes and routes with the classes that they mention renamed, or forgotten where the name is None."""
    renamed = with_mentions_renamed(network, "class", names)
    return replace(renamed, routes=merged(renamed.routes))
