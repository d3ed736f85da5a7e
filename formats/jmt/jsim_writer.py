"""Writes a model for JSIM's graph editor."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

from queuecraft.formats.jmt import jsim_parameters as write
from queuecraft.formats.jmt.elements import add, as_text, new_root
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jsim_flow import RULES
from queuecraft.formats.jmt.jsim_parameters import STRATEGIES, strategy, value
from queuecraft.formats.jmt.jsim_plan import Plan, Switch
from queuecraft.formats.jmt.jsim_stations import BLOCKING, PUT_STRATEGIES
from queuecraft.network.diagram.geometry import Box
from queuecraft.network.model import Fork, Join, Queue, Source, Station
from queuecraft.network.topology import Topology

_MARGIN = 40
_RULE_LABELS = {"shortest_queue": "Join the Shortest Queue (JSQ)", "round_robin": "Round Robin"}
_COLOURS = ("#FF0000FF", "#FFFF0000", "#FF00A000", "#FFFF8000", "#FF8000C0", "#FF00A0A0")


def write_jsim(topology: Topology, file_name: str, findings: Findings) -> str:
    plan = Plan(topology, findings)
    archive = new_root("archive", "Archive.xsd")
    archive.attrib |= {"name": file_name, "timestamp": f"{datetime.now(UTC):%a %b %d %H:%M:%S UTC %Y}"}
    sim = add(archive, "sim", name=file_name, **{"xsi:noNamespaceSchemaLocation": "SIMmodeldefinition.xsd"})
    _classes(sim, plan)
    writer = _NodeWriter(sim, plan)
    for index in range(len(topology.nodes)):
        writer.node(index)
    for name, switch in plan.switches.items():
        writer.switch(name, switch)
    if plan.exit:
        add(add(sim, "node", name=plan.exit), "section", className="JobSink")
    _measures(sim, topology)
    for name in topology.names:
        for target in plan.targets(name):
            add(sim, "connection", source=name, target=target)
    for name, switch in plan.switches.items():
        add(sim, "connection", source=name, target=switch.target)
    _preload(sim, plan)
    _drawing(archive, plan)
    return as_text(archive, "ISO-8859-1")


def _classes(sim: Element, plan: Plan) -> None:
    priorities = [job_class.priority for job_class in plan.topology.network.classes] or [0]
    for number, (name, population) in enumerate(zip(plan.classes, plan.topology.populations, strict=True)):
        kind = {"type": "open"} if population is None else {"type": "closed", "customers": population}
        # JMT has no priority below 0.
        priority = priorities[number] - min(0, *priorities)
        add(sim, "userClass", name=name, priority=priority, referenceSource=plan.reference(number), **kind)


def _measures(sim: Element, topology: Topology) -> None:
    kinds = ("Number of Customers", "Response Time", "Utilization", "Throughput")
    wanted = [(topology.names[station], kind) for station in topology.stations for kind in kinds]
    for node, kind in [*wanted, ("", "System Response Time"), ("", "System Throughput")]:
        add(
            sim, "measure", alpha=0.01, name=f"{node}_{kind}" if node else kind,
            nodeType="station" if node else "", precision=0.03, referenceNode=node, referenceUserClass="",
            type=kind, verbose="false",
        )  # fmt: skip


def _preload(sim: Element, plan: Plan) -> None:
    if placed := plan.preload():
        preload = add(sim, "preload")
        for name, jobs in placed.items():
            station = add(preload, "stationPopulations", stationName=name)
            for job_class, count in jobs.items():
                add(station, "classPopulation", population=count, refClass=plan.classes[job_class])


def _drawing(archive: Element, plan: Plan) -> None:
    drawing = add(archive, "jmodel", **{"xsi:noNamespaceSchemaLocation": "JModelGUI.xsd"})
    for number, name in enumerate(plan.classes):
        add(drawing, "userClass", color=_COLOURS[number % len(_COLOURS)], name=name)
    box = Box.around(plan.positions.values())
    for name, (x, y) in plan.positions.items():
        station = add(drawing, "station", name=name)
        add(station, "position", rotate="false", x=x - box.left + _MARGIN, y=y - box.top + _MARGIN)


class _NodeWriter:
    def __init__(self, sim: Element, plan: Plan) -> None:
        self._sim, self._plan, self._topology = sim, plan, plan.topology

    def node(self, index: int) -> None:
        node = self._topology.nodes[index]
        element = add(self._sim, "node", name=node.name)
        if isinstance(node, Station):
            self._queue(element, index)
            self._service(element, index, node)
        elif isinstance(node, Fork):
            self._queue(element, None)
        elif isinstance(node, Source):
            self._arrivals(add(element, "section", className="RandomSource"), index)
        elif isinstance(node, Join):
            for _, array in self._each(add(element, "section", className="Join"), "JoinStrategy"):
                value(strategy(array, "JoinStrategies.NormalJoin", "Standard Join"), "numRequired", -1)
        else:
            add(element, "section", className="JobSink")
            return
        if not isinstance(node, Station):
            add(element, "section", className="ServiceTunnel")
        if isinstance(node, Fork):
            self._fork(add(element, "section", className="Fork"), node)
        else:
            self._router(element, self._plan.shares[node.name], index)

    def switch(self, name: str, switch: Switch) -> None:
        element, classes = add(self._sim, "node", name=name), self._plan.classes
        self._queue(element, None)
        section = add(element, "section", className="ClassSwitch")
        for old, matrix in write.per_class(section, "java.lang.Object", "matrix", classes):
            for new, row in write.per_class(matrix, "java.lang.Float", "row", classes):
                value(row, "cell", switch.rows.get(old, {old: 1.0}).get(new, 0.0), "Float")
        self._router(element, {number: {switch.target: 1.0} for number in range(len(classes))}, None)

    def _each(self, section: Element, kind: str, name: str = "") -> Iterator[tuple[int, Element]]:
        """An array of strategies or, if it has a `name`, of Java's own `kind`."""
        path = f"java.lang.{kind}" if name else STRATEGIES + kind
        return write.per_class(section, path, name or kind.rpartition(".")[2], self._plan.classes)

    def _arrivals(self, section: Element, index: int) -> None:
        for job_class, array in self._each(section, "ServiceStrategy"):
            if job_class in self._topology.classes_at(index):
                write.times(array, self._topology.arrivals(index))
            else:
                add(strategy(array, "ServiceStrategies.ServiceTimeStrategy"), "value", "null")

    def _queue(self, element: Element, index: int | None) -> None:
        queue = (None if index is None else self._topology.queue(index)) or Queue("")
        section = add(element, "section", className="Queue")
        value(section, "size", int(queue.capacity or -1))
        idle = index is not None and self._topology.capacity(index) is None and queue.when_full == "block"
        for _, array in self._each(section, "String", "dropStrategies"):
            value(array, "dropStrategy", BLOCKING if idle or index in self._plan.blocking else "drop")
        strategy(section, "QueueGetStrategies.FCFSstrategy")
        put = next(
            (kind for kind, ours in PUT_STRATEGIES.items() if ours == queue.discipline), "TailStrategy"
        )
        suffix = "Priority" if index is not None and self._topology.has_priorities(index) else ""
        for _, array in self._each(section, "QueuePutStrategy"):
            strategy(array, f"QueuePutStrategies.{put}{suffix}")
        if queue.patience is not None:
            for _, array in self._each(section, "ImpatienceStrategies.Impatience"):
                write.distribution(strategy(array, "ImpatienceStrategies.Reneging"), queue.patience)

    def _service(self, element: Element, index: int, station: Station) -> None:
        queue = self._topology.queue(index)
        kinds = {"ps": "PSServer", "lcfs_pr": "PreemptiveServer"}
        section = add(
            element, "section", className=kinds.get(queue.discipline, "Server") if queue else "Delay"
        )
        if queue:
            value(section, "maxJobs", int(queue.servers))
            for _, array in self._each(section, "Integer", "numberOfVisits"):
                value(array, "numberOfVisits", 1)
        for job_class, array in self._each(section, "ServiceStrategy"):
            law = station.service_for(self._topology.class_names[job_class])
            write.times(array, law, queue.speed if queue else ())
        if queue and queue.discipline == "ps":
            for _, array in self._each(section, "PSStrategy"):
                strategy(array, "PSStrategies.EPSStrategy")
            for _, array in self._each(section, "Double", "serviceWeights"):
                value(array, "serviceWeight", 1.0)

    def _fork(self, section: Element, fork: Fork) -> None:
        shares, targets = self._plan.shares[fork.name], self._plan.targets(fork.name)
        value(section, "jobsPerLink", int(fork.tasks))
        value(section, "block", -1)
        value(section, "isSimplifiedFork", all(own == dict.fromkeys(targets, 1.0) for own in shares.values()))
        for job_class, array in self._each(section, "ForkStrategy"):
            write.branches(array, dict.fromkeys(targets, 0.0) | shares.get(job_class, {}), fork.tasks)

    def _router(self, element: Element, shares: Mapping[int, Mapping[str, float]], index: int | None) -> None:
        section = add(element, "section", className="Router")
        for job_class, array in self._each(section, "RoutingStrategy"):
            rule = None if index is None else self._topology.routing_rules.get((index, job_class))
            if rule:
                kind = next(kind for kind, ours in RULES.items() if ours == rule)
                strategy(array, f"RoutingStrategies.{kind}", _RULE_LABELS[rule])
            elif shares.get(job_class):
                write.probabilities(array, shares[job_class])
            else:
                strategy(array, "RoutingStrategies.DisabledRoutingStrategy", "Disabled")
