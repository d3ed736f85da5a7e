"""Reads JMVA's models, which have visits and mean times but no routes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from queuecraft.formats.jmt.elements import Element, by_name
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.merging import Exits, merged_routes, service_fields
from queuecraft.formats.jmt.what_if import with_jmva_sweep
from queuecraft.network import limits
from queuecraft.network.diagram.geometry import COLUMN, ROW, Box, centre
from queuecraft.network.diagram.layout import laid_out
from queuecraft.network.distributions import Exponential
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.model import Delay, JobClass, Network, Node, Note, Queue, Sink, Source, Station

_STATIONS = ("listation", "delaystation", "ldstation")
_CLASSES = ("openclass", "closedclass")


def read_jmva(model: Element, findings: Findings) -> Network:
    parameters = model.one("parameters")
    _refuse_extras(model, findings)
    classes = _members(parameters.one("classes"), _CLASSES, "class", limits.CLASSES, findings)
    stations = _members(parameters.one("stations"), _STATIONS, "station", limits.NODES, findings)
    if len({element.whole("priority", element.get("priority", "0")) for element in classes.values()}) > 1:
        findings.refuse(", ".join(classes), "priorities in a JMVA model")

    nodes: list[Node] = []
    visits: dict[tuple[str, str], float] = {}
    for name, element in stations.items():
        station, counts = _station(element, classes, findings)
        nodes.append(station)
        visits |= {(name, job_class): count for job_class, count in counts.items()}

    wanted = {e["name"]: e["refStation"] for e in parameters.all("ReferenceStation", "Class")}
    taken, sink = set(stations), unused_name("Done", stations)
    exits: dict[str, dict[str, Exits]] = {}
    job_classes, sources = [], []
    for name, element in classes.items():
        own = {station: visits[station, name] for station in stations if (station, name) in visits}
        findings.refuse_unknown_attributes(name, element, ("name", "population", "rate", "priority"))
        if element.tag == "closedclass":
            population = element.whole("population", element["population"], 0)
            start = end = _reference(element, own, wanted.get(name), stations, findings)
            job_classes.append(JobClass(name, population, start))
            own = {
                station: count / own[start] for station, count in own.items() if start and station != start
            }
        else:
            job_classes.append(JobClass(name))
            start, end = None, sink
            if rate := element.number("rate", element["rate"], 0):
                start = unused_name(f"{name} arrivals", taken)
                taken.add(start)
                sources.append(Source(start, Exponential(rate=rate), job_class=name))
            else:
                findings.note(f"Class {name}", "its arrival rate is 0, so it has no source")
        for origin, target, probability in _tour(start, own, end) if start and end else ():
            exits.setdefault(origin, {}).setdefault(name, {})[target, name] = probability

    findings.note(
        "JMVA stores only visits and mean times",
        "the routes are made up to give those visits, times are exponential, and queues share their "
        "processor. Means are JMVA's; variances and percentiles depend on these choices",
    )
    routes = [route for origin, by_class in exits.items() for route in merged_routes(origin, by_class)]
    network = Network([*sources, *nodes, *([Sink(sink)] if sources else [])], routes, job_classes)
    for what_if in model.all("whatIf"):
        network = with_jmva_sweep(network, what_if, visits, findings)
    network = laid_out(network)
    # A description can be long, and would shrink the view if it hung below the drawing.
    box = Box.around([(0.0, 0.0), *map(centre, network.nodes)])
    corner = box.right + COLUMN, box.top - ROW / 2
    text = "\n".join(element.text for element in model.all("description")).strip()
    return replace(network, notes=[Note(text, corner)] if text else [])


def _refuse_extras(model: Element, findings: Findings) -> None:
    if model.get("jaba") == "true":
        findings.refuse("the file", "a model of JABA, the tool for asymptotic bounds")
    findings.refuse_unknown(
        "the model", model, ("description", "parameters", "algParams", "whatIf", "solutions")
    )
    findings.refuse_unknown("the model", model.one("parameters"), ("classes", "stations", "ReferenceStation"))


def _members(
    group: Element, tags: tuple[str, ...], noun: str, most: int, findings: Findings
) -> dict[str, Element]:
    findings.refuse_unknown(group.tag, group, tags)
    count = len(group.children)
    if not count or group.whole("number", group.get("number", str(count))) != count:
        raise group.damage(f"<{group.tag}> announces {group.get('number', 'some')} but holds {count}")
    return by_name([child for child in group.children if child.tag in tags], noun, most)


def _per_class(group: Element, classes: Mapping[str, Element]) -> dict[str, Element]:
    entries = {entry["customerclass"]: entry for entry in group.children}
    if len(group.children) != len(classes) or entries.keys() != classes.keys():
        raise group.damage(f"<{group.tag}> must list each class once: {', '.join(classes)}")
    return entries


def _station(
    element: Element, classes: Mapping[str, Element], findings: Findings
) -> tuple[Station, dict[str, float]]:
    """With the visits of the classes that spend time there."""
    name, varies = element["name"], element.tag == "ldstation"
    findings.refuse_unknown(name, element, ("servicetimes", "visits"))
    findings.refuse_unknown_attributes(name, element, ("name", "servers"))
    entries = _per_class(element.one("servicetimes"), classes)
    visits, times = {}, {}
    for job_class, visit in _per_class(element.one("visits"), classes).items():
        entry, count = entries[job_class], visit.number("a number of visits", visit.text, 0)
        texts = entry.text.strip().removesuffix(";").split(";") if varies else [entry.text]
        means = [entry.number("a service time", text, 0) for text in texts]
        if count and all(means):
            visits[job_class], times[job_class] = count, means
        elif count and any(means):
            findings.refuse(name, "a load-dependent time that is 0 for some numbers of jobs")
        elif count:
            findings.note(f"{job_class} at {name}", "visits that take no time are left out of the throughput")
    service = service_fields({job_class: Exponential(means[0]) for job_class, means in times.items()})
    if element.tag == "delaystation":
        return Delay(name, **service), visits
    queue = Queue(
        name, **service, discipline="ps", servers=element.whole("servers", element.get("servers", "1"), 1)
    )
    if varies and times:
        first, *others = ([means[0] / mean for mean in means] for means in times.values())
        if any(len(other) != len(first) or not all(map(math.isclose, first, other)) for other in others):
            findings.refuse(name, "load dependence that differs between classes")
        if queue.servers > 1:
            findings.refuse(name, "load dependence with several servers")
        queue = replace(queue, speed=first)
    return queue, visits


def _reference(
    job_class: Element,
    visits: Mapping[str, float],
    wanted: str | None,
    stations: Mapping[str, Element],
    findings: Findings,
) -> str | None:
    place = f"Class {job_class['name']}"
    if not visits:
        if job_class.number("population", job_class["population"]):
            findings.refuse(place, "a closed class that takes no time anywhere")
        return None
    wanted = next(iter(stations)) if wanted is None else wanted
    reference = wanted if wanted in visits else min(visits, key=lambda station: visits[station] != 1)
    if reference != wanted:
        findings.note(place, f"it spends no time at {wanted}, so its cycles are counted at {reference}")
    if visits[reference] != 1:
        findings.note(
            place,
            f"a cycle is one visit to {reference}, so the file's visits and residence times are divided by "
            f"{visits[reference]:g}, and the class's throughput is that of {reference}",
        )
    return reference


def _tour(start: str, visits: Mapping[str, float], end: str) -> Iterator[tuple[str, str, float]]:
    """Routes that give these visits on the way from `start` to `end`.

    The stations stand in a line. Those with more than one visit repeat, and those with less than one come
    last, the rarest at the end, so that jobs need only turn off early.
    """
    line = sorted(visits, key=lambda station: -min(1.0, visits[station]))
    for origin, following in zip([start, *line], [*line, None], strict=True):
        count = visits.get(origin, 1.0)
        passing = min(1.0, count)
        onward = 0.0 if following is None else min(1.0, visits[following])
        for target, flow in ((origin, count - passing), (following, onward), (end, passing - onward)):
            if target is not None and flow > 0:
                yield origin, target, flow / count
