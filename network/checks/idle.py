"""Warnings of settings that have no effect, so that none is ignored in silence.

Those that a part can tell by itself follow from the `needs` of its fields. The others depend on the routes.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

from queuecraft.network.checks.fields import problem_at
from queuecraft.network.declarations import Field, fields_of, nested_fields, with_value_at
from queuecraft.network.model import NON_PREEMPTIVE, Network, Node, Queue, Route, RoutingNode
from queuecraft.network.parts import parts_of
from queuecraft.network.policies import POLICY_NAMES
from queuecraft.network.problems import Fix, Problem
from queuecraft.network.topology import Topology


def unused_parts(topology: Topology) -> Iterator[Problem]:
    """Also of a model that is unfinished."""
    for index, node in enumerate(topology.nodes):
        if topology.stations and not topology.classes_at(index):
            yield problem_at(node, "no job reaches it", severity="warning")
    for route in topology.network.routes:
        origin = topology.network.node(route.origin)
        if route.stream == "lost" and isinstance(origin, Queue) and origin.capacity is None:
            yield _untaken(route, f"{origin.name} has no capacity to fill")
        if route.stream == "abandoned" and isinstance(origin, Queue) and origin.patience is None:
            yield _untaken(route, f"{origin.name} has no patience to run out")


def idle_settings(topology: Topology) -> Iterator[Problem]:
    """Of a model without errors."""
    network = topology.network
    for part in parts_of(network):
        yield from unmet_needs(part, network)
    present = {job_class for _, job_class in topology.places}
    senders: dict[int, set[int]] = defaultdict(set)
    for place in topology.places:
        for hop in topology.hops(*place):
            senders[hop.target].add(place[0])
    droppers = {node for node, job_class in topology.places if topology.can_drop((node, job_class))}
    for index, node in enumerate(topology.nodes):
        if isinstance(node, RoutingNode) and topology.classes_at(index):
            # A class without any jobs is told once, and not at every node.
            absent = {topology.class_names[c] for c in present.difference(topology.classes_at(index))}
            yield from _by_class(topology, index, node, absent)
            yield from _routing(topology, index, node)
        if isinstance(node, Queue) and topology.classes_at(index):
            yield from _room(topology, index, node, senders[index])
            yield from _order(topology, index, node)
            # A source cannot be held back, so its jobs are dropped whatever the rule.
            if topology.capacity(index) and not senders[index].isdisjoint(topology.sources):
                droppers.add(index)
    yield from _routes(topology, present, droppers)
    yield from _classes(topology, present)


def unmet_needs(part: Any, network: Network) -> Iterator[Problem]:
    for field in _needy(part.__class__):
        if field.needs and field.is_set(part) and not field.has_effect(part, network):
            yield _idle(part, field.name, field.needs.lack)


@cache
def _needy(kind: type) -> list[Field]:
    """Without the network's settings of the simulation, which are a part of their own."""
    return [f for f in nested_fields(kind) if f.needs and not f.name.startswith("simulation.")]


def _idle(part: Any, name: str, cause: str) -> Problem:
    """At a node or a route, its fix takes the setting away."""
    default = next((field.default for field in fields_of(part) if field.name == name), ...)
    fix = None
    if isinstance(part, Node) and default is not ...:
        fix = Fix("Remove the setting", partial(_set, part.name, name, default))
    elif isinstance(part, Route):
        fix = Fix("Remove the setting", partial(_put_route, with_value_at(part, name, default)))
    return problem_at(part, f"{name} has no effect, because {cause}", severity="warning", fix=fix)


def _untaken(route: Route, cause: str) -> Problem:
    return problem_at(route, f"no job takes it, because {cause}", severity="warning")


def _by_class(topology: Topology, index: int, node: Node, absent: set[str | None]) -> Iterator[Problem]:
    visitors = {topology.class_names[c] for c in topology.classes_at(index)}
    for field in (field for field in fields_of(node) if field.shape.form == "by_class"):
        own = dict(field.of(node))
        if unused := [name for name in own if name in absent]:
            kept = {name: entry for name, entry in own.items() if name not in absent}
            problem = _idle(node, f"{field.name} of {', '.join(unused)}", "no such job comes here")
            yield replace(problem, fix=Fix("Remove the setting", partial(_set, node.name, field.name, kept)))
        common = next((f for f in fields_of(node) if f.name == field.name.removeprefix("class_")), None)
        if common and common.is_set(node) and visitors <= own.keys():
            yield _idle(node, common.name, "every class that comes here has its own")


def _routing(topology: Topology, index: int, node: RoutingNode) -> Iterator[Problem]:
    ruled = [c for c in topology.classes_at(index) if topology.routing(index, c) != "probability"]
    choosing = [c for c in ruled if (index, c) in topology.routing_rules]
    own = dict(node.class_routing)
    idle = [topology.class_names[c] for c in ruled if c not in choosing]
    if names := [name for name in idle if name in own]:
        yield _idle(node, f"class_routing of {', '.join(names)}", "there are no routes to choose from")
    if len(idle) > len(names) and all(topology.class_names[c] in own for c in choosing):
        yield _idle(node, "routing", "there are no routes to choose from")
    by_chance = {
        r.key for c in topology.classes_at(index) if c not in ruled for r in topology.routes(index, c)
    }
    for job_class in (c for c in choosing if topology.routing(index, c) != "load_dependent"):
        routes = [route for route in topology.routes(index, job_class) if route.key not in by_chance]
        if len({round(route.probability, 6) for route in routes}) > 1:
            policy = POLICY_NAMES[topology.routing(index, job_class)].lower()
            fault = f"the unequal probabilities of its routes have no effect, because it routes by {policy}"
            yield problem_at(node, fault, severity="warning")


def _room(topology: Topology, index: int, queue: Queue, senders: set[int]) -> Iterator[Problem]:
    """A capacity that the closed jobs never reach is kept to, and so is not idle."""
    if queue.capacity is None:
        return
    if queue.when_full != "drop" and all(node in topology.sources for node in senders):
        yield _idle(
            queue, "when_full", "only a station can hold a job back, and all others' jobs are dropped"
        )
    if len(queue.speed) > queue.capacity:
        yield _idle(queue, f"speed past entry {queue.capacity}", "its capacity allows no more jobs")


def _order(topology: Topology, index: int, queue: Queue) -> Iterator[Problem]:
    # With these, a job may wait although there is a server for each place.
    if queue.capacity == queue.mean_servers and not (queue.batch or queue.failures):
        for name, is_set in (("discipline", queue.discipline != "fcfs"), ("patience", queue.patience)):
            if is_set:
                yield _idle(queue, name, "its capacity leaves no room to wait")
    if queue.discipline in NON_PREEMPTIVE:
        return
    if queue.wait_goal is not None:
        yield _idle(queue, "wait_goal", f"under {queue.discipline} every service begins at once")
    if queue.by_priority and _has_ranks(topology, index):
        yield problem_at(
            queue,
            f"the classes' priorities have no effect here, because {queue.discipline} ignores them. "
            "Choose fcfs, lcfs or random to heed them, or set by_priority to false",
            severity="warning",
            fix=Fix("Ignore priorities here", partial(_set, queue.name, "by_priority", False)),
        )


def _has_ranks(topology: Topology, index: int) -> bool:
    classes = topology.network.classes
    return (
        topology.network.has_priorities and len({classes[c].priority for c in topology.classes_at(index)}) > 1
    )


def _routes(topology: Topology, present: set[int], droppers: set[int]) -> Iterator[Problem]:
    numbers = {name: number for number, name in enumerate(topology.class_names)}
    for route in topology.network.routes:
        origin = topology.index[route.origin]
        visitors, queue = topology.classes_at(origin), topology.queue(origin)
        number = None if route.job_class is None else numbers[route.job_class]
        if not visitors:
            continue
        if number in present and number not in visitors:
            yield _untaken(route, f"no job of class {route.job_class} comes to {route.origin}")
        elif route.stream == "lost" and queue and queue.capacity and origin not in droppers:
            yield _untaken(route, f"{route.origin} never drops a job")


def _classes(topology: Topology, present: set[int]) -> Iterator[Problem]:
    network = topology.network
    for number, job_class in enumerate(network.classes):
        if number not in present and job_class.population is None:
            yield problem_at(
                job_class, "it has no jobs, because no source or route makes any", severity="warning"
            )
    queues = [(index, queue) for index in topology.stations if (queue := topology.queue(index))]
    is_ranked = len(network.classes) > 1 and any(job_class.priority for job_class in network.classes)
    if is_ranked and not any(queue.by_priority and _has_ranks(topology, index) for index, queue in queues):
        cause = "no queue that heeds it serves classes that differ in it"
        yield _idle(next(job_class for job_class in network.classes if job_class.priority), "priority", cause)
    own_goals = [job_class.response_goal is not None for job_class in network.classes]
    if network.response_goal is not None and own_goals and all(own_goals):
        yield _idle(network, "response_goal", "every class has its own")


def _put_route(route: Route, network: Network) -> Network:
    return network.with_routes_changed([route])


def _set(node: str, field: str, value: object, network: Network) -> Network:
    return network.with_node(node, **{field: value})
