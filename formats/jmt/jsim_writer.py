"""Writes a model for JSIM's graph editor."""

from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from queuecraft.formats.jmt.elements import add, as_text, new_root
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jsim_plan import Plan
from queuecraft.formats.jmt.jsim_regions import write_region
from queuecraft.formats.jmt.jsim_sections import NodeWriter
from queuecraft.network.diagram.geometry import Box
from queuecraft.network.topology import Topology

_MARGIN = 40
_COLOURS = ("#FF0000FF", "#FFFF0000", "#FF00A000", "#FFFF8000", "#FF8000C0", "#FF00A0A0")


def write_jsim(topology: Topology, file_name: str, findings: Findings) -> str:
    plan = Plan(topology, findings)
    preload = plan.preload()
    if findings.has_refusals:
        return ""
    archive = new_root("archive", "Archive.xsd")
    archive.attrib |= {"name": file_name, "timestamp": f"{datetime.now(UTC):%a %b %d %H:%M:%S UTC %Y}"}
    sim = add(archive, "sim", name=file_name, **{"xsi:noNamespaceSchemaLocation": "SIMmodeldefinition.xsd"})
    _classes(sim, plan)
    writer = NodeWriter(sim, plan)
    for index, name in enumerate(topology.names):
        if name in plan.positions:
            writer.node(index)
    for name, switch in plan.switches.items():
        writer.switch(name, switch)
    if plan.exit:
        add(add(sim, "node", name=plan.exit), "section", className="JobSink")
    _measures(sim, plan)
    for origin, target in plan.connections():
        add(sim, "connection", source=origin, target=target)
    for region in plan.regions:
        write_region(sim, region, [topology.names[node] for node in sorted(region.nodes)], plan.classes)
    _preload(sim, preload, plan.classes)
    _drawing(archive, plan)
    return as_text(archive, "ISO-8859-1")


def _classes(sim: Element, plan: Plan) -> None:
    priorities = [job_class.priority for job_class in plan.topology.network.classes] or [0]
    for number, (name, population) in enumerate(zip(plan.classes, plan.topology.populations, strict=True)):
        kind = {"type": "open"} if population is None else {"type": "closed", "customers": population}
        # JMT has no priority below 0.
        priority = priorities[number] - min(0, *priorities)
        add(sim, "userClass", name=name, priority=priority, referenceSource=plan.reference(number), **kind)


def _measures(sim: Element, plan: Plan) -> None:
    kinds, topology = ("Number of Customers", "Response Time", "Throughput", "Utilization"), plan.topology
    wanted = [(topology.names[station], "station", kind) for station in topology.stations for kind in kinds]
    wanted += [(region.name, "region", kind) for region in plan.regions for kind in kinds[:3]]
    for node, node_type, kind in [*wanted, ("", "", "System Response Time"), ("", "", "System Throughput")]:
        add(
            sim, "measure", alpha=0.01, name=f"{node}_{kind}" if node else kind, nodeType=node_type,
            precision=0.03, referenceNode=node, referenceUserClass="", type=kind, verbose="false",
        )  # fmt: skip


def _preload(sim: Element, placed: dict[str, dict[int, int]], classes: list[str]) -> None:
    if placed:
        preload = add(sim, "preload")
        for name, jobs in placed.items():
            station = add(preload, "stationPopulations", stationName=name)
            for job_class, count in jobs.items():
                add(station, "classPopulation", population=count, refClass=classes[job_class])


def _drawing(archive: Element, plan: Plan) -> None:
    drawing = add(archive, "jmodel", **{"xsi:noNamespaceSchemaLocation": "JModelGUI.xsd"})
    for number, name in enumerate(plan.classes):
        add(drawing, "userClass", color=_COLOURS[number % len(_COLOURS)], name=name)
    box = Box.around(plan.positions.values())
    for name, (x, y) in plan.positions.items():
        station = add(drawing, "station", name=name)
        add(station, "position", rotate="false", x=x - box.left + _MARGIN, y=y - box.top + _MARGIN)
