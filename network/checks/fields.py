"""The checks that need no routing: names that resolve, and values within their ranges."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault, is_count
from queuecraft.network.declarations import Field, fields_of
from queuecraft.network.distributions import MarkovArrivals
from queuecraft.network.model import (
    NON_PREEMPTIVE,
    Fork,
    JobClass,
    Network,
    Node,
    Queue,
    Region,
    Route,
    SimulationSettings,
    Sink,
    Source,
    Station,
)
from queuecraft.network.parts import mentions_in, parts_of, place_of
from queuecraft.network.problems import Fix, Problem, suggestion

_MOST_SUGGESTIONS = 50


def reference_problems(network: Network) -> Iterator[Problem]:
    """Faults that would make even a drawing ambiguous, so that a file with one is not opened."""
    for what, count, most in (
        ("nodes", len(network.nodes), limits.NODES),
        ("routes", len(network.routes), limits.ROUTES),
        ("classes", len(network.classes), limits.CLASSES),
        ("regions", len(network.regions), limits.REGIONS),
        ("pairs of a node and a class", len(network.nodes) * len(network.classes), limits.NODE_CLASS_PAIRS),
    ):
        if count > most:
            yield Problem(f"The network has {count:,} {what}; the limit is {most:,}.")
            return
    nodes, classes, regions = (
        Counter(item.name for item in items) for items in (network.nodes, network.classes, network.regions)
    )
    for name in (name for name in regions if name in nodes):
        yield Problem(f"Region {name}: a node has this name too, and results go by name.", name)
    for what, names in (("node", nodes), ("class", classes), ("region", regions)):
        for name, count in names.items():
            node_name = None if what == "class" else name
            if not name.strip() or len(name) > limits.NAME_LENGTH:
                rule = f"a {what} needs a name of 1 to {limits.NAME_LENGTH} characters"
                yield Problem(f'"{name[:40]}": {rule}.', node_name)
            if count > 1:
                yield Problem(
                    f"{name}: this {what} name is used {count} times; it must be unique.", node_name
                )

    known = {"node": nodes, "class": classes}
    unknown = (
        (part, what, name)
        for part in parts_of(network)
        for what, name in mentions_in(part)
        if name not in known[what]
    )
    for number, (part, what, missing) in enumerate(unknown):
        hint = suggestion(missing, known[what]) if number < _MOST_SUGGESTIONS else ""
        tie: dict[str, Any] = {"route": part.key} if isinstance(part, Route) else {}
        tie |= {"node": part.name} if isinstance(part, Node | Region) else {}
        yield Problem(f'{place_of(part)}: there is no {what} named "{missing}".{hint}', **tie)


def name_problems(network: Network) -> Iterator[Problem]:
    """Faults that keep jobs from being followed through the network."""
    yield from reference_problems(network)
    open_classes = [c.name for c in network.classes if c.population is None]
    closed_classes = [c.name for c in network.classes if c.population is not None]
    for node in network.nodes:
        if isinstance(node, Fork):
            yield from _range_problems(node)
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
        yield from _range_problems(job_class)
        reference = network.nodes_by_name.get(job_class.reference or "")
        if reference is not None and not isinstance(reference, Station):
            yield Problem(
                f"{place}: its reference {reference.name} must be a queue or a delay.", reference.name
            )
        elif reference is not None and population is None:
            yield Problem(f"{place}: it has a reference station but no population; give both or neither.")


def value_problems(network: Network) -> Iterator[Problem]:
    for part in parts_of(network):
        if not isinstance(part, Fork | JobClass):
            yield from _range_problems(part, network=network)
        if isinstance(part, Source) and part.arrivals is None:
            yield Problem(f"{part.name}, arrivals: a distribution is needed.", part.name)
        elif isinstance(part, Queue):
            yield from _queue_problems(part)
        elif isinstance(part, Route):
            yield from (problem_at(part, fault) for fault in _route_faults(network, part))


def setting_problems(settings: SimulationSettings) -> Iterator[Problem]:
    return _range_problems(settings)


def problem_at(part: Any, fault: str, within: str = "", **details: Any) -> Problem:
    """A problem that is named after a part of the model, or a field `within` it, and tied to it."""
    message = f"{place_of(part)}{f', {within}' if within else ''}: {fault}."
    if isinstance(part, Route):
        return Problem(message, part.origin, part.key, **details)
    return Problem(message, part.name if isinstance(part, Node | Region) else None, **details)


def step_name(network: Network | None, step: int) -> str:
    """Steps count from 0, as in results, so a message adds the clock time and the place in the list."""
    timeline = network and network.timeline
    clock = ""
    if network and timeline and timeline.step_seconds(network.time_unit):
        clock = f"{timeline.label(step, network.time_unit)}, "
    return f"step {step} ({clock}entry {step + 1})"


def _range_problems(
    part: Any, record: Any = None, path: str = "", network: Network | None = None
) -> Iterator[Problem]:
    """What the declarations alone forbid, in a part or in a `record` that is nested in it under `path`."""
    record = part if record is None else record
    for field in fields_of(record):
        form, name = field.shape.entry.form, path + field.file_name
        if form == "record" and field.shape.item is None and field.affects != "nothing":
            for _, nested in field.entries(record):
                yield from _range_problems(part, nested, f"{name}.")
        if form not in ("law", "choice") and field.limits is None:
            continue
        entries = field.entries(record)
        if field.most_entries and len(entries) > field.most_entries:
            yield problem_at(
                part, f"{name} has {len(entries):,} entries; the limit is {field.most_entries:,}"
            )
        for number, (job_class, value) in enumerate(entries, 1):
            if fault := _fault(field, value):
                what = name if job_class is None else f"{name.removeprefix('class_')} of class {job_class}"
                if field.by_step:
                    yield problem_at(part, f"{name} in {step_name(network, number - 1)} {fault}")
                    break
                if field.shape.form == "list":
                    yield problem_at(
                        part, f"every {field.noun or 'entry'} {fault} (entry {number} of {name})"
                    )
                    break
                yield problem_at(part, fault, what) if form == "law" else problem_at(part, f"{what} {fault}")


def _fault(field: Field, value: Any) -> str | None:
    shape = field.shape.entry
    if shape.form == "law":
        if isinstance(value, MarkovArrivals) and field.law_may_be != "correlated":
            return "only a source can have a MAP"
        return None if value is None else distribution_fault(value, may_be_zero=field.law_may_be == "zero")
    if shape.form == "choice":
        return None if value in shape.options else f'must be one of {", ".join(shape.options)}, not "{value}"'
    whole = shape.form == "count"
    if field.limits is None or field.limits.admits(value, whole):
        return None
    shown = f"{value:g}" if isinstance(value, float) and not whole else value
    return f"must {field.limits.rule(whole)}, not {shown}"


def _queue_problems(queue: Queue) -> Iterator[Problem]:
    """Settings that rule one another out."""
    is_fixed = not queue.shifts and is_count(queue.servers, 1, limits.SERVERS)
    if is_fixed and is_count(queue.capacity, 1, queue.servers - 1):
        yield problem_at(
            queue,
            f"capacity {queue.capacity} is below its {queue.servers} servers, but counts the jobs in service",
            fix=Fix(
                f"Raise the capacity to {queue.servers}", partial(_set_capacity, queue.name, queue.servers)
            ),
        )
    if queue.patience is not None and queue.discipline not in NON_PREEMPTIVE:
        yield problem_at(
            queue,
            f"patience is for jobs that wait for service to begin, and under {queue.discipline} none does",
        )
    if queue.speed and not queue.shifts and queue.servers != 1:
        yield problem_at(queue, f"speed is for one server only, but it has {queue.servers}")


def _route_faults(network: Network, route: Route) -> Iterator[str]:
    origin, target = (network.nodes_by_name.get(name) for name in (route.origin, route.target))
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
