"""The checks that follow jobs through the network."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from queuecraft.network.checks.forks import fork_problems, instant_cycle_problems
from queuecraft.network.checks.idle import unused_parts
from queuecraft.network.checks.regions import region_problems
from queuecraft.network.model import (
    FIRST_POPULATION,
    Fork,
    JobClass,
    Join,
    Network,
    Queue,
    RouteKey,
    Sink,
    Source,
    Station,
    Stream,
)
from queuecraft.network.problems import Fix, Problem
from queuecraft.network.routing import PROBABILITY_SLACK, probability_at
from queuecraft.network.topology import Chain, Place, Topology, closure


def flow_problems(topology: Topology) -> Iterator[Problem]:
    if not topology.network.stations:
        yield Problem("The network has no station. Add a queue or a delay.")
        return
    for job_class, population in enumerate(topology.populations):
        if population and topology.start(job_class) is None:
            yield Problem(f"Class {topology.class_names[job_class]}: it has jobs but no route to follow.")
    if not topology.places and not any(topology.populations):
        close = partial(replace, classes=[JobClass("jobs", FIRST_POPULATION)])
        fix = (
            Fix(f"Close it, with {FIRST_POPULATION} jobs", close)
            if _may_be_closed(topology.network)
            else None
        )
        yield Problem(
            "No job enters the network. Add a source, or make it closed with a population.", fix=fix
        )
    elif (
        topology.places and not topology.stations and all(topology.successors(p) for p in _emitting(topology))
    ):
        yield Problem("No job reaches a station. Connect a source to a queue or a delay.")
    for place in topology.places:
        yield from _place_problems(topology, place)
    for chain in topology.chains:
        if any(topology.populations[c] is not None for c in chain.classes):
            yield from _closed_chain_problems(topology, chain)
    yield from fork_problems(topology)
    yield from instant_cycle_problems(topology)
    yield from _room_problems(topology)
    yield from region_problems(topology)
    yield from unused_parts(topology)


def _emitting(topology: Topology) -> list[Place]:
    return [(source, topology.classes_at(source)[0]) for source in topology.sources]


def _of_class(topology: Topology, job_class: int) -> str:
    return f" of class {topology.class_names[job_class]}" if topology.has_classes else ""


def _place_problems(topology: Topology, place: Place) -> Iterator[Problem]:
    index, job_class = place
    node, jobs = topology.nodes[index], f"jobs{_of_class(topology, job_class)}"
    closed = topology.populations[job_class] is not None
    if isinstance(node, Sink):
        if closed:
            yield Problem(f"{node.name}: {jobs} reach this sink, but closed jobs never leave.", node.name)
        return
    if isinstance(node, Source) and not topology.hops(*place):
        yield Problem(f"{node.name}: it has no route. Connect it to a station.", node.name)
    if isinstance(node, Station):
        if node.service_for(topology.class_names[job_class]) is None:
            yield Problem(f"{node.name}: it has no service time for the {jobs} that reach it.", node.name)
        if closed and node.multiplication != 1:
            yield Problem(f"{node.name}: multiplication would change the number of closed {jobs}.", node.name)
    yield from _target_problems(topology, place)
    if isinstance(node, Fork):
        return
    rule, routes = topology.routing(*place), topology.routes(*place)
    if rule == "load_dependent" and any(route.probabilities for route in routes):
        yield from _sum_by_jobs_problems(topology, place, must_be_whole=closed)
    elif rule == "weighted_round_robin" and routes and not topology.hops(*place):
        yield Problem(f"{node.name}: every route for its {jobs} has the weight 0.", node.name)
    elif rule in ("probability", "load_dependent") or not topology.hops(*place):
        yield from _sum_problems(topology, place, "served", must_be_whole=closed)
    if isinstance(node, Queue):
        yield from _sum_problems(topology, place, "lost", must_be_whole=closed and topology.can_drop(place))
        yield from _sum_problems(topology, place, "abandoned", closed and node.patience is not None)


def _target_problems(topology: Topology, place: Place) -> Iterator[Problem]:
    node = topology.nodes[place[0]]
    for hop in topology.hops(*place) if isinstance(node, Fork | Join) else ():
        queue = topology.queue(hop.target)
        if queue and queue.when_full != "drop" and topology.capacity(hop.target):
            yield Problem(
                f"{queue.name}: when full it drops the jobs from {node.name}, because a {node.kind} has no "
                "server to hold them. To make them wait, put a delay of zero time before it, and block.",
                queue.name,
                severity="warning",
            )


def _sum_problems(topology: Topology, place: Place, stream: Stream, must_be_whole: bool) -> Iterator[Problem]:
    routes = topology.routes(*place, stream)
    name, total = topology.names[place[0]], sum(route.probability for route in routes)
    jobs = f"{'' if stream == 'served' else f'{stream} '}jobs{_of_class(topology, place[1])}"
    if total >= 1 + PROBABILITY_SLACK or (must_be_whole and 0 < total <= 1 - PROBABILITY_SLACK):
        rule = "above 1" if total > 1 else "below 1, but closed jobs never leave"
        fix = Fix("Scale the probabilities to 1", partial(_scale, tuple(r.key for r in routes), 1 / total))
        yield Problem(f"{name}: the probabilities for its {jobs} sum to {total:.7g}, {rule}.", name, fix=fix)
    elif must_be_whole and total == 0 and stream != "lost":
        yield Problem(f"{name}: its {jobs} have no route, but closed jobs never leave.", name)
    elif must_be_whole and total == 0:
        queue = topology.queue(place[0])
        drops = queue is not None and queue.when_full == "drop"
        remedy = ", or let it block or repeat when full" if drops else ""
        yield Problem(
            f"{name}: it can fill, and its {jobs} cannot leave a closed network. Add a lost route{remedy}.",
            name,
            fix=Fix("Block when full", partial(_block, name)) if drops else None,
        )


def _sum_by_jobs_problems(topology: Topology, place: Place, must_be_whole: bool) -> Iterator[Problem]:
    name, routes = topology.names[place[0]], topology.routes(*place)
    for left in range(max(len(route.probabilities) for route in routes)):
        total = sum(probability_at(route, left) for route in routes)
        if total >= 1 + PROBABILITY_SLACK or (must_be_whole and total <= 1 - PROBABILITY_SLACK):
            rule = "above 1" if total > 1 else "below 1, but closed jobs never leave"
            yield Problem(
                f"{name}: with {left} left there, the probabilities for its "
                f"jobs{_of_class(topology, place[1])} sum to {total:.7g}, {rule}.",
                name,
            )
            return


def _closed_chain_problems(topology: Topology, chain: Chain) -> Iterator[Problem]:
    names = ", ".join(str(topology.class_names[c]) for c in chain.classes)
    if any(topology.populations[c] is None for c in chain.classes):
        yield Problem(
            f"Classes {names}: routes turn them into one another, so all must be open or all closed."
        )
        return
    places = [place for place in topology.places if place[1] in chain.classes]
    if chain.reference is None or not all(topology.hops(*place) for place in places):
        return  # Already reported, as a missing route or a sink.
    predecessors: dict[Place, list[Place]] = defaultdict(list)
    for place in places:
        for successor in topology.successors(place):
            predecessors[successor].append(place)
    reference = topology.names[chain.reference]
    homes = [place for place in places if place[0] == chain.reference]
    returning = closure(homes, predecessors.__getitem__)
    if stranded := [place for place in places if place not in returning]:
        name = topology.names[stranded[0][0]]
        jobs = f"jobs{_of_class(topology, stranded[0][1])}"
        yield Problem(f"{name}: {jobs} never return from here to their reference station {reference}.", name)
    elif not any(len(closure([home], predecessors.__getitem__)) == len(places) for home in homes):
        yield Problem(f"Classes {names}: their jobs split for good into separate cycles.", reference)


def _room_problems(topology: Topology) -> Iterator[Problem]:
    closed = [chain for chain in topology.chains if chain.population is not None]
    for chains in [[chain] for chain in closed] + [closed] * (len(closed) > 1):
        classes = {c for chain in chains for c in chain.classes}
        queues = [topology.queue(s) for s in topology.stations if classes & set(topology.classes_at(s))]
        # Jobs that wait outside a region are at no station.
        is_limited = not any(topology.regions_at(topology.index[queue.name]) for queue in queues if queue)
        if (
            queues
            and is_limited
            and all(queue is not None and queue.capacity is not None for queue in queues)
        ):
            room = sum(queue.capacity or 0 for queue in queues if queue)
            if (jobs := sum(chain.population or 0 for chain in chains)) > room:
                names = [queue.name for queue in queues if queue]
                message = (
                    f"{', '.join(names)}: their capacity is {room} in all, below the population of {jobs}."
                )
                yield Problem(message, names[0])


def _scale(keys: tuple[RouteKey, ...], factor: float, network: Network) -> Network:
    routes = [route for route in network.routes if route.key in keys]
    return network.with_routes_changed(replace(r, probability=r.probability * factor) for r in routes)


def _may_be_closed(network: Network) -> bool:
    return (
        not network.classes and bool(network.routes) and not any(isinstance(n, Sink) for n in network.nodes)
    )


def _block(name: str, network: Network) -> Network:
    return network.with_node(name, when_full="block")
