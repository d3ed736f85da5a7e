"""The checks that need no routing: names that resolve, and values within their ranges."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, get_args

from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault, is_count
from queuecraft.network.distributions import MarkovArrivals
from queuecraft.network.model import (
    NON_PREEMPTIVE,
    Discipline,
    Fork,
    Network,
    Queue,
    Route,
    Routing,
    RoutingNode,
    SimulationSettings,
    Sink,
    Source,
    Station,
    Stream,
    WhenFull,
)
from queuecraft.network.problems import Fix, Problem, suggestion
from queuecraft.network.topology import PROBABILITY_SLACK

_MOST_SUGGESTIONS = 50


def reference_problems(network: Network) -> Iterator[Problem]:
    """Faults that would make even a drawing ambiguous, so that a file with one is not opened."""
    for what, count, most in (
        ("nodes", len(network.nodes), limits.NODES),
        ("routes", len(network.routes), limits.ROUTES),
        ("classes", len(network.classes), limits.CLASSES),
        ("pairs of a node and a class", len(network.nodes) * len(network.classes), limits.NODE_CLASS_PAIRS),
    ):
        if count > most:
            yield Problem(f"The network has {count:,} {what}; the limit is {most:,}.")
            return
    nodes, classes = (Counter(item.name for item in items) for items in (network.nodes, network.classes))
    for what, names in (("node", nodes), ("class", classes)):
        for name, count in names.items():
            node_name = name if what == "node" else None
            if not name.strip() or len(name) > limits.NAME_LENGTH:
                rule = f"a {what} needs a name of 1 to {limits.NAME_LENGTH} characters"
                yield Problem(f'"{name[:40]}": {rule}.', node_name)
            if count > 1:
                yield Problem(
                    f"{name}: this {what} name is used {count} times; it must be unique.", node_name
                )

    mentions: list[tuple[str, str, str | None, dict[str, Any]]] = []
    tie: dict[str, Any]
    for route in network.routes:
        place, tie = f"Route {route.key}", {"route": route.key}
        mentions += [(place, "node", name, tie) for name in (route.origin, route.target) if name not in nodes]
        mentions += [(place, "class", name, tie) for name in (route.job_class, route.becomes)]
    for node in network.nodes:
        used = [node.job_class] if isinstance(node, Source) else []
        used += list(dict(node.class_service)) if isinstance(node, Station) else []
        used += list(dict(node.class_routing)) if isinstance(node, RoutingNode) else []
        mentions += [(node.name, "class", name, {"node": node.name}) for name in used]
    mentions += [(f"Class {c.name}", "node", c.reference, {}) for c in network.classes]
    known = {"node": nodes, "class": classes}
    unknown = [
        mention for mention in mentions if mention[2] is not None and mention[2] not in known[mention[1]]
    ]
    for number, (place, what, missing, tie) in enumerate(unknown):
        hint = suggestion(str(missing), known[what]) if number < _MOST_SUGGESTIONS else ""
        yield Problem(f'{place}: there is no {what} named "{missing}".{hint}', **tie)


def name_problems(network: Network) -> Iterator[Problem]:
    """Faults that keep jobs from being followed through the network."""
    yield from reference_problems(network)
    open_classes = [c.name for c in network.classes if c.population is None]
    closed_classes = [c.name for c in network.classes if c.population is not None]
    for node in network.nodes:
        if isinstance(node, Fork) and not is_count(node.tasks, 1, limits.TASKS):
            rule = f"a whole number from 1 to {limits.TASKS:,}"
            yield Problem(f"{node.name}: tasks must be {rule}, not {node.tasks}.", node.name)
        if not isinstance(node, Source) or not network.classes:
            continue
        if node.job_class in closed_classes or not open_classes:
            message = "a source emits an open class, but a class with a population is closed"
            yield Problem(f"{node.name}: {message}. Remove the source or the population.", node.name)
        elif node.job_class is None and len(open_classes) > 1:
            yield Problem(
                f"{node.name}: choose the class that it emits ({', '.join(open_classes)}).", node.name
            )
    for job_class in network.classes:
        place, population = f"Class {job_class.name}", job_class.population
        if population is not None and not is_count(population, 0, limits.POPULATION):
            rule = f"a whole number from 0 to {limits.POPULATION:,}"
            yield Problem(f"{place}: population must be {rule}, not {population}.")
        if not is_count(job_class.priority, -limits.PRIORITY, limits.PRIORITY):
            rule = f"a whole number from -{limits.PRIORITY:,} to {limits.PRIORITY:,}"
            yield Problem(f"{place}: priority must be {rule}, not {job_class.priority}.")
        reference = network.nodes_by_name.get(job_class.reference or "")
        if reference is not None and not isinstance(reference, Station):
            yield Problem(
                f"{place}: its reference {reference.name} must be a queue or a delay.", reference.name
            )
        elif reference is not None and population is None:
            yield Problem(f"{place}: it has a reference station but no population; give both or neither.")


def value_problems(network: Network) -> Iterator[Problem]:
    for node in network.nodes:
        if isinstance(node, Source):
            fault = distribution_fault(node.arrivals) if node.arrivals else "a distribution is needed"
            if fault:
                yield Problem(f"{node.name}, arrivals: {fault}.", node.name)
        if isinstance(node, RoutingNode):
            for rule in (node.routing, *dict(node.class_routing).values()):
                if rule not in get_args(Routing):
                    choices = ", ".join(get_args(Routing))
                    yield Problem(f'{node.name}: routing must be one of {choices}, not "{rule}".', node.name)
        if isinstance(node, Station):
            yield from _station_problems(node)
        if isinstance(node, Queue):
            yield from _queue_problems(node)
    for route in network.routes:
        for fault in _route_faults(network, route):
            yield Problem(f"Route {route.key}: {fault}.", route.origin, route.key)


def setting_problems(settings: SimulationSettings) -> Iterator[Problem]:
    if not is_count(settings.seed, 0, 2**64 - 1):
        yield Problem(f"Simulation: seed must be a whole number from 0 to 2^64 - 1, not {settings.seed}.")
    if not 1e-6 <= settings.precision < 1:
        rule = "at least 0.000001 and below 1 (0.01 is 1%)"
        yield Problem(f"Simulation: precision must be {rule}, not {settings.precision:g}.")
    for name, count in (("events", settings.events), ("max_events", settings.max_events)):
        if count is not None and not is_count(count, 1_000, 10**15):
            yield Problem(f"Simulation: {name} must be a whole number from 1,000 to 10^15, not {count}.")


def _station_problems(station: Station) -> Iterator[Problem]:
    laws = {"service": station.service}
    laws |= {f"service of class {name}": law for name, law in dict(station.class_service).items()}
    laws |= {"patience": station.patience} if isinstance(station, Queue) else {}
    for place, law in laws.items():
        if isinstance(law, MarkovArrivals):
            yield Problem(f"{station.name}, {place}: only a source can have a MAP.", station.name)
        elif law is not None and (fault := distribution_fault(law, may_be_zero=place != "patience")):
            yield Problem(f"{station.name}, {place}: {fault}.", station.name)
    if not 0 < station.multiplication <= limits.MULTIPLICATION:
        rule = f"above 0 and at most {limits.MULTIPLICATION:,}"
        yield Problem(
            f"{station.name}: multiplication must be {rule}, not {station.multiplication:g}.", station.name
        )


def _queue_problems(queue: Queue) -> Iterator[Problem]:
    def problem(fault: str, fix: Fix | None = None) -> Problem:
        return Problem(f"{queue.name}: {fault}.", queue.name, fix=fix)

    if not is_count(queue.servers, 1, limits.SERVERS):
        yield problem(f"servers must be a whole number from 1 to {limits.SERVERS:,}, not {queue.servers}")
    elif queue.capacity is not None and not is_count(queue.capacity, 1, limits.CAPACITY):
        yield problem(f"capacity must be a whole number from 1 to {limits.CAPACITY:,}, not {queue.capacity}")
    elif queue.capacity is not None and queue.capacity < queue.servers:
        yield problem(
            f"capacity {queue.capacity} is below its {queue.servers} servers, but counts the jobs in service",
            Fix(f"Raise the capacity to {queue.servers}", partial(_set_capacity, queue.name, queue.servers)),
        )
    for field, choices in (("discipline", get_args(Discipline)), ("when_full", get_args(WhenFull))):
        if getattr(queue, field) not in choices:
            yield problem(f'{field} must be one of {", ".join(choices)}, not "{getattr(queue, field)}"')
    if queue.patience is not None and queue.discipline not in NON_PREEMPTIVE:
        yield problem(
            f"patience is for jobs that wait for service to begin, and under {queue.discipline} none does"
        )
    if queue.speed and queue.servers != 1:
        yield problem(f"speed is for one server only, but it has {queue.servers}")
    if len(queue.speed) > limits.SPEEDS:
        yield problem(f"speed has {len(queue.speed):,} entries; the limit is {limits.SPEEDS:,}")
    if not all(limits.SLOWEST_SPEED <= speed <= limits.FASTEST_SPEED for speed in queue.speed):
        yield problem(f"every speed must lie between {limits.SLOWEST_SPEED:g} and {limits.FASTEST_SPEED:g}")


def _route_faults(network: Network, route: Route) -> Iterator[str]:
    origin, target = (network.nodes_by_name.get(name) for name in (route.origin, route.target))
    if not 0 <= route.probability < 1 + PROBABILITY_SLACK:
        yield f"probability must lie between 0 and 1, not {route.probability:g}"
    if route.stream not in get_args(Stream):
        yield f'stream must be served, lost or abandoned, not "{route.stream}"'
    if isinstance(origin, Sink):
        yield "no job leaves a sink"
    elif route.stream == "lost" and origin is not None and not isinstance(origin, Queue):
        yield f"only a queue loses jobs, and {origin.name} is a {origin.kind}"
    elif route.stream == "abandoned" and origin is not None and not isinstance(origin, Queue):
        yield f"jobs abandon only a queue, and {origin.name} is a {origin.kind}"
    if isinstance(target, Source):
        yield "no job enters a source"


def _set_capacity(name: str, capacity: int, network: Network) -> Network:
    return network.with_node(name, capacity=capacity)
