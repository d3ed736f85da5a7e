"""Writes a product-form model for JMVA, as visits and mean times."""

import math
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from queuecraft.formats.jmt.elements import add, as_text, new_root
from queuecraft.formats.jmt.findings import Findings
from queuecraft.network import limits
from queuecraft.network.model import NON_PREEMPTIVE
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import open_flows, visit_ratios


def write_jmva(topology: Topology, file_name: str, findings: Findings) -> str:
    _check_network(topology, findings)
    for station in topology.stations:
        _check_station(topology, station, findings)
    if findings.has_refusals:
        return ""
    findings.note(file_name, "JMVA keeps visits and mean times, but no routes, distributions or positions")
    rates = {chain.classes[0]: 0.0 for chain in topology.chains}
    for source in topology.sources:
        rates[topology.classes_at(source)[0]] += topology.arrivals(source).rate
    visits: dict[Place, float] = {}
    if topology.sources:
        visits = {place: flow / rates[place[1]] for place, flow in open_flows(topology).items()}
    names = {job_class: topology.class_names[job_class] or "Jobs" for job_class in rates}
    for job_class, name in enumerate(topology.class_names):
        if job_class not in names:
            findings.note(f"Class {name}", "it has no jobs, and is left out")

    model = new_root("model", "JMTmodel.xsd")
    parameters = add(model, "parameters")
    classes = add(parameters, "classes", number=len(names))
    stations = add(parameters, "stations", number=len(topology.network.stations))
    references = add(parameters, "ReferenceStation", number=len(names))
    for chain, (job_class, name) in zip(topology.chains, names.items(), strict=True):
        if chain.reference is None:
            add(classes, "openclass", name=name, rate=rates[job_class])
            add(references, "Class", name=name, refStation="Arrival Process")
        else:
            visits |= visit_ratios(topology, chain)
            add(classes, "closedclass", name=name, population=chain.population)
            add(references, "Class", name=name, refStation=topology.names[chain.reference])
    for node in topology.network.stations:
        _station(stations, topology, topology.index[node.name], names, visits)
    return as_text(model, "UTF-8")


def _check_network(topology: Topology, findings: Findings) -> None:
    for node in (*topology.forks, *topology.joins):
        findings.refuse(topology.names[node], "forks and joins")
    for (node, _), rule in topology.routing_rules.items():
        findings.refuse(topology.names[node], f"{rule.replace('_', '-')} routing")
    for source in topology.sources:
        if not topology.arrivals(source).is_exponential:
            findings.refuse(topology.names[source], "arrivals that are not Poisson")
    for chain in topology.chains:
        if len(chain.classes) > 1:
            findings.refuse(", ".join(str(topology.class_names[c]) for c in chain.classes), "class switching")


def _check_station(topology: Topology, index: int, findings: Findings) -> None:
    station, queue = topology.station(index), topology.queue(index)
    laws = [topology.service(index, job_class) for job_class in topology.classes_at(index)]
    alike = all(law.is_exponential and math.isclose(law.mean, laws[0].mean) for law in laws)
    varies = _varies(topology, index)
    faults = {
        "multiplication": station.multiplication != 1,
        "a capacity that can fill": topology.capacity(index) is not None,
        "abandonment": topology.patience(index) is not None,
        "priorities": topology.has_priorities(index),
        "waiting in line with times other than one exponential for all classes": (
            queue is not None and queue.discipline in NON_PREEMPTIVE and not alike
        ),
        "several servers or load dependence in a model with open classes": varies and not topology.is_closed,
        f"several servers or load dependence with more than {limits.SPEEDS:,} jobs": (
            varies and _population(topology) > limits.SPEEDS
        ),
    }
    for feature, found in faults.items():
        if found:
            findings.refuse(station.name, feature)
    if queue and queue.servers > 1:
        change = "it becomes one load-dependent server, whose utilization is the time that it is not empty"
        findings.note(station.name, change)


def _varies(topology: Topology, index: int) -> bool:
    queue = topology.queue(index)
    return queue is not None and bool(topology.classes_at(index)) and (queue.servers > 1 or bool(queue.speed))


def _population(topology: Topology) -> int:
    return sum(filter(None, topology.populations))


def _station(
    stations: Element, topology: Topology, index: int, names: Mapping[int, str], visits: Mapping[Place, float]
) -> None:
    queue, varies = topology.queue(index), _varies(topology, index)
    tag = "delaystation" if queue is None else "ldstation" if varies else "listation"
    element = add(stations, tag, name=topology.names[index], **({"servers": 1} if queue else {}))
    speeds = [1.0]
    if queue and varies:
        speeds = [
            min(jobs, queue.servers) * queue.speed_at(jobs) for jobs in range(1, _population(topology) + 1)
        ]
    times, counts = add(element, "servicetimes"), add(element, "visits")
    for job_class, name in names.items():
        mean = topology.service(index, job_class).mean if job_class in topology.classes_at(index) else 0.0
        text = ";".join(str(mean / speed) for speed in speeds)
        add(times, "servicetimes" if varies else "servicetime", text, customerclass=name)
        add(counts, "visit", float(f"{visits.get((index, job_class), 0.0):.15g}"), customerclass=name)
