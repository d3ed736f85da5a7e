"""A model as JSIM needs it: classes change in nodes of their own, and every job that leaves finds a sink."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from queuecraft.formats.jmt.conventions import (
    BLOCKING_NOTE,
    DROP_NOTE,
    PATIENCE_NOTE,
    SPEED_NOTE,
    SWITCH_NOTE,
)
from queuecraft.formats.jmt.findings import Findings
from queuecraft.network.diagram.geometry import COLUMN, ROW, Box, between, centre
from queuecraft.network.diagram.layout import with_positions
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.model import Fork, Join, Point, Queue, Sink, Source, Station
from queuecraft.network.topology import Hop, Topology, closure

Shares = dict[int, dict[str, float]]
"""For each class, by its number, the probability of each next node."""


@dataclass
class Switch:
    """`rows` gives, for each old class, the probabilities of the new ones."""

    target: str
    rows: dict[int, dict[int, float]] = field(default_factory=dict)


class Plan:
    def __init__(self, topology: Topology, findings: Findings) -> None:
        self.topology, self._findings = topology, findings
        self.classes = [name or "Jobs" for name in topology.class_names]
        self.positions: dict[str, Point] = {n.name: centre(n) for n in with_positions(topology.network).nodes}
        self.shares: dict[str, Shares] = defaultdict(dict)
        self.switches: dict[str, Switch] = {}
        self.exit: str | None = None
        self.blocking: set[int] = set()
        self._senders: dict[int, set[int]] = defaultdict(set)
        for node, job_class in topology.places:
            for hop in topology.hops(node, job_class):
                self._senders[hop.target].add(node)
        self._check_classes()
        for index, node_of in enumerate(topology.nodes):
            if isinstance(node_of, Station) and node_of.multiplication != 1:
                findings.refuse(node_of.name, "multiplication")
            if isinstance(node_of, Queue):
                self._check_queue(index, node_of)
        for index, node_of in enumerate(topology.nodes):
            if not isinstance(node_of, Sink):
                self._connect(index)

    def classes_at(self, node: int) -> list[int]:
        """A node that no job reaches keeps its settings for all."""
        return self.topology.classes_at(node) or list(range(len(self.classes)))

    def targets(self, name: str) -> list[str]:
        return list(dict.fromkeys(target for shares in self.shares[name].values() for target in shares))

    def reference(self, job_class: int) -> str:
        topology = self.topology
        if topology.populations[job_class] is None:
            sources = [s for s in topology.sources if topology.classes_at(s) == [job_class]]
            return topology.names[sources[0]] if sources else "ClassSwitch"
        chain = next((chain for chain in topology.chains if job_class in chain.classes), None)
        start = topology.start(job_class) if topology.populations[job_class] or not chain else chain.reference
        return topology.names[topology.stations[0] if start is None else start]

    def preload(self) -> dict[str, dict[int, int]]:
        """The closed jobs of each class at each station: at the reference, then wherever there is room."""
        topology = self.topology
        placed: dict[str, dict[int, int]] = defaultdict(dict)
        for job_class, jobs in enumerate(topology.populations):
            if not jobs or (start := topology.start(job_class)) is None:
                continue
            onward = closure([(start, job_class)], topology.successors) - topology.task_places
            for node in [start, *(s for s in topology.stations if s != start and (s, job_class) in onward)]:
                name, capacity = topology.names[node], topology.capacity(node)
                if count := jobs if capacity is None else min(jobs, capacity - sum(placed[name].values())):
                    placed[name][job_class] = count
                    jobs -= count
            if jobs:
                self._findings.refuse(self.classes[job_class], "more jobs than the class's own stations hold")
        return {name: jobs for name, jobs in placed.items() if jobs}

    def _check_classes(self) -> None:
        topology = self.topology
        emitted = Counter(topology.classes_at(source)[0] for source in topology.sources)
        for source in topology.sources:
            if emitted[topology.classes_at(source)[0]] > 1:
                self._findings.refuse(topology.names[source], "several sources of one class")
        for chain in topology.chains:
            if len(chain.classes) > 1 and chain.reference is not None:
                names = ", ".join(self.classes[c] for c in chain.classes)
                self._findings.note(names, SWITCH_NOTE.format(topology.names[chain.reference]))

    def _check_queue(self, index: int, queue: Queue) -> None:
        topology, findings = self.topology, self._findings
        if queue.speed:
            findings.note(queue.name, SPEED_NOTE)
        if queue.patience is not None:
            findings.note(queue.name, PATIENCE_NOTE)
        for job_class in topology.classes_at(index):
            lost = topology.hops(index, job_class, "lost") if topology.capacity(index) else ()
            for hop in (*lost, *topology.hops(index, job_class, "abandoned")):
                if isinstance(topology.nodes[hop.target], Sink):
                    findings.note(
                        queue.name, "in JMT the jobs that it does not serve vanish, and reach no sink"
                    )
                else:
                    findings.refuse(queue.name, "routes for lost or abandoned jobs")
        if topology.capacity(index) is None:
            return
        # Only a station can hold a job back; the others' jobs are dropped whatever the rule.
        holding = {isinstance(topology.nodes[sender], Station) for sender in self._senders[index]}
        if queue.when_full == "drop" or True not in holding:
            findings.note(queue.name, DROP_NOTE)
        elif queue.when_full == "repeat":
            findings.refuse(queue.name, "repeated service when the next queue is full")
        elif False in holding:
            findings.refuse(queue.name, "a queue that blocks stations but drops other arrivals")
        else:
            findings.note(queue.name, BLOCKING_NOTE)
            self.blocking.add(index)

    def _connect(self, index: int) -> None:
        topology, node = self.topology, self.topology.nodes[index]
        switches: dict[int, str] = {}
        hops = {job_class: topology.hops(index, job_class) for job_class in self.classes_at(index)}
        for job_class, own in hops.items():
            shares = self.shares[node.name][job_class] = {}
            by_target: dict[int, list[Hop]] = defaultdict(list)
            for hop in own:
                by_target[hop.target].append(hop)
            for target, ways in by_target.items():
                name, total = topology.names[target], sum(hop.probability for hop in ways)
                if isinstance(node, Fork) and len(ways) > 1:
                    self._findings.refuse(node.name, "several branches of a fork to one node")
                if any(hop.job_class != job_class for hop in ways):
                    if (index, job_class) in topology.routing_rules or target in self.blocking:
                        what = "a class switch on a route that can block or is not chosen by probability"
                        self._findings.refuse(node.name, what)
                    name = switches[target] = switches.get(target) or self._add_switch(node.name, name)
                    self.switches[name].rows[job_class] = {h.job_class: h.probability / total for h in ways}
                shares[name] = total
            leaving = topology.leaving(index, job_class)
            if leaving and topology.populations[job_class] is None and topology.classes_at(index):
                shares[self._exit()] = leaving
        for job_class in hops if isinstance(node, Source | Station | Join) else ():
            ruled = (index, job_class) in topology.routing_rules
            if ruled and list(self.shares[node.name][job_class]) != self.targets(node.name):
                self._findings.refuse(
                    node.name, "round robin or shortest queue over only some of a node's routes"
                )

    def _add_switch(self, origin: str, target: str) -> str:
        name = unused_name("ClassSwitch 1", self.positions)
        x, y = between(self.positions[origin], self.positions[target], 0.5)
        # Off the line, on a side that differs between the way there and the way back.
        self.positions[name] = x, y + (ROW if self.positions[origin] >= self.positions[target] else -ROW) / 2
        self.switches[name] = Switch(target)
        self._findings.note(name, "added, because in JMT jobs change their class in a node")
        return name

    def _exit(self) -> str:
        if self.exit is None:
            box = Box.around(self.positions.values())
            self.exit = unused_name("Exit", self.positions)
            self.positions[self.exit] = box.right + COLUMN, box.bottom
            self._findings.note(self.exit, "this sink is added for the jobs that leave by no route")
        return self.exit
