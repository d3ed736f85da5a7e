"""A model as JSIM needs it: classes change in nodes of their own, and every job that leaves finds a sink."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

from queuecraft.formats.jmt.conventions import (
    BLOCKING_NOTE,
    DROP_NOTE,
    LCFS_SERVERS_NOTE,
    NO_BRANCH_NOTE,
    OWN_CLASS_NOTE,
    PATIENCE_NOTE,
    REGION_PRIORITY_NOTE,
    RULE_NOTES,
    SPEED_NOTE,
    SWITCH_NOTE,
)
from queuecraft.formats.jmt.findings import Findings
from queuecraft.network import limits
from queuecraft.network.diagram.geometry import COLUMN, ROW, Box, between, centre
from queuecraft.network.diagram.layout import with_positions
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.model import Fork, Join, Point, Queue, Sink, Source, Station
from queuecraft.network.regions import Limits
from queuecraft.network.topology import Hop, Topology, closure

Shares = dict[int, dict[str, float]]
"""For each class, by its number, the probability of each next node."""
_NEWER_NOTE = "its {} a later release of JMT than 1.2.1"
_RESPONSE_NOTE = (
    "JMT has no rule that looks ahead to a job's response. Its Shortest Response Time takes an empty "
    "station, or else the one with the best mean so far, so its waits are longer, the more so at a high load"
)


@dataclass
class Switch:
    """`rows` gives, for each old class, the probabilities of the new ones."""

    target: str
    rows: dict[int, dict[int, float]] = field(default_factory=dict)


class Plan:
    def __init__(self, topology: Topology, findings: Findings) -> None:
        self.topology, self.findings = topology, findings
        self.classes = [name or "Jobs" for name in topology.class_names]
        self.positions: dict[str, Point] = {n.name: centre(n) for n in with_positions(topology.network).nodes}
        self.shares: dict[str, Shares] = defaultdict(dict)
        self.switches: dict[str, Switch] = {}
        self.new_classes: dict[tuple[str, int], dict[str, dict[int, float]]] = defaultdict(dict)
        """By sender, class and target, the classes after a switch that can have no node of its own."""
        self.groups: dict[str, tuple[str, str | None]] = {}
        """By source, the fork that makes its groups, and the router that shares them out."""
        self.regions: list[Limits] = []
        self.fork_limits: dict[int, int] = {}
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
        for region in topology.regions:
            self._check_region(region)
        self._check_forks()
        for index, node_of in enumerate(topology.nodes):
            if not isinstance(node_of, Sink):
                self._connect(index)
            if isinstance(node_of, Source) and node_of.mean_group > 1:
                self._add_groups(index)
        connected = {target for _, target in self.connections()}
        for sink in topology.nodes:
            if isinstance(sink, Sink) and sink.name not in connected:
                del self.positions[sink.name]
                findings.note(
                    sink.name, "this sink is left out, because JMT's editor wants a connection to it"
                )

    def connections(self) -> list[tuple[str, str]]:
        links = [(name, switch.target) for name, switch in self.switches.items()]
        for name in self.topology.names:
            chain = [name, *filter(None, self.groups.get(name, ()))]
            links += [*pairwise(chain), *((chain[-1], target) for target in self.targets(name))]
        return links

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
                room = [jobs] if capacity is None else [jobs, capacity - sum(placed[name].values())]
                if count := min(*room, self._room_in_regions(node, job_class, placed)):
                    placed[name][job_class] = count
                    jobs -= count
            if jobs:
                self.findings.refuse(self.classes[job_class], "more jobs than the class's own stations hold")
        return {name: jobs for name, jobs in placed.items() if jobs}

    def _room_in_regions(self, node: int, job_class: int, placed: dict[str, dict[int, int]]) -> int:
        room = limits.POPULATION
        for region in (region for region in self.regions if node in region.nodes):
            inside = [placed.get(self.topology.names[other], {}) for other in region.nodes]
            if region.capacity:
                room = min(room, region.capacity - sum(sum(jobs.values()) for jobs in inside))
            if limit := region.class_capacity[job_class]:
                room = min(room, limit - sum(jobs.get(job_class, 0) for jobs in inside))
        return room

    def _check_classes(self) -> None:
        topology = self.topology
        emitted = Counter(topology.classes_at(source)[0] for source in topology.sources)
        for source in topology.sources:
            if emitted[topology.classes_at(source)[0]] > 1:
                self.findings.refuse(topology.names[source], "several sources of one class")
        for chain in topology.chains:
            if len(chain.classes) > 1 and chain.reference is not None:
                names = ", ".join(self.classes[c] for c in chain.classes)
                self.findings.note(names, SWITCH_NOTE.format(topology.names[chain.reference]))

    def _check_queue(self, index: int, queue: Queue) -> None:
        topology, findings = self.topology, self.findings
        if queue.speed:
            findings.note(queue.name, SPEED_NOTE)
        if queue.patience is not None:
            findings.note(queue.name, PATIENCE_NOTE)
        if queue.discipline == "lcfs_pr" and queue.servers > 1:
            findings.note(queue.name, LCFS_SERVERS_NOTE)
        if queue.preemptive and topology.has_priorities(index):
            findings.note(queue.name, _NEWER_NOTE.format("preemptive priorities may need"))
            if queue.discipline != "fcfs":
                findings.refuse(queue.name, "preemptive priorities with a discipline other than fcfs")
        if queue.setup or queue.server_speeds:
            findings.note(queue.name, _NEWER_NOTE.format("switchover times or server types need"))
        if queue.setup and queue.servers > 1:
            findings.note(
                queue.name,
                "in JMT a job does not prefer a server that is set up for it, so setups are more frequent",
            )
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

    def _check_region(self, region: Limits) -> None:
        """JMT's regions hold only stations, each in one at most. A fork has a limit of its own."""
        topology, findings = self.topology, self.findings
        forks = [fork for fork in topology.forks if fork in region.nodes]
        classes = {c for node in region.nodes for c in topology.classes_at(node)}
        if forks:
            fork = next((fork for fork in forks if self._is_span(fork, region)), None)
            if fork is None or not region.capacity or any(region.drops) or any(region.class_capacity):
                findings.refuse(
                    region.name, "a region with a fork, other than a plain limit from it to its join"
                )
            else:
                self.fork_limits[fork] = min(region.capacity, self.fork_limits.get(fork, region.capacity))
                findings.note(region.name, f"it is now the capacity of the fork {topology.names[fork]}")
            return
        if any(not isinstance(topology.nodes[node], Station) for node in region.nodes):
            findings.refuse(region.name, "a region that holds a join")
        if any(region.nodes & other.nodes for other in self.regions):
            findings.refuse(region.name, "regions that nest or overlap")
        if any(region.drops[c] for c in classes):
            findings.note(region.name, DROP_NOTE)
        waiting = [c for c in classes if topology.has_classes and not region.drops[c]]
        if region.capacity and len({topology.network.classes[c].priority for c in waiting}) > 1:
            findings.note(region.name, REGION_PRIORITY_NOTE)
        if region.nodes:
            self.regions.append(region)

    def _is_span(self, fork: int, region: Limits) -> bool:
        """Whether jobs enter the region only at the fork, and leave it at its join."""
        topology = self.topology
        entries = topology.entries(topology.regions.index(region))
        joins = [topology.spans[fork, c].join for c in topology.classes_at(fork)]
        return all(node == fork for _, (node, _) in entries) and all(
            join and all(hop.target not in region.nodes for hop in topology.hops(*join)) for join in joins
        )

    def _check_forks(self) -> None:
        topology = self.topology
        for (fork, job_class), span in topology.spans.items():
            name, missed = (
                topology.names[fork],
                math.prod(1 - h.probability for h in topology.hops(fork, job_class)),
            )
            if span.join and missed:
                self.findings.note(name, NO_BRANCH_NOTE.format(100 * missed, self.classes[job_class]))
            if span.join and span.join[1] != job_class:
                self.findings.refuse(name, "tasks that reach their join in another class than their job's")
            if (quorum := topology.quorum((fork, job_class))) and quorum > self._sure_tasks(fork, job_class):
                self.findings.refuse(name, "a quorum above the tasks that every job has")

    def _sure_tasks(self, fork: int, job_class: int) -> int:
        branches = zip(
            self.topology.hops(fork, job_class), self.topology.branch_tasks(fork, job_class), strict=True
        )
        return max(1, sum(tasks for hop, tasks in branches if hop.probability == 1))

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
                    self.findings.refuse(node.name, "several branches of a fork to one node")
                if any(hop.job_class != job_class for hop in ways):
                    row = {hop.job_class: hop.probability / total for hop in ways}
                    if self._must_switch_in_routing(index, job_class, target):
                        self.new_classes[node.name, job_class][name] = row
                    else:
                        name = switches[target] = switches.get(target) or self._add_switch(node.name, name)
                        self.switches[name].rows[job_class] = row
                shares[name] = total
            leaving = topology.leaving(index, job_class)
            if leaving and topology.populations[job_class] is None and topology.classes_at(index):
                shares[self._exit()] = leaving
        for job_class in hops if isinstance(node, Source | Station | Join) else ():
            self._check_rule(index, job_class)

    def _must_switch_in_routing(self, origin: int, job_class: int, target: int) -> bool:
        """A class-switch node would end the blocking, or take the job out of its region."""
        name = self.topology.names[origin]
        around = [region for region in self.regions if {origin, target} <= region.nodes]
        if (origin, job_class) in self.topology.routing_rules:
            self.findings.refuse(name, "a class switch on a route that is not chosen by probability")
        elif any(any(region.class_capacity) for region in around):
            self.findings.refuse(name, "a class switch within a region that has limits by class")
        elif around or target in self.blocking:
            self.findings.note(name, "it switches classes by its routing strategy, which older releases lack")
            return True
        return False

    def _check_rule(self, index: int, job_class: int) -> None:
        topology, name = self.topology, self.topology.names[index]
        rule = topology.routing_rules.get((index, job_class))
        if rule == "load_dependent" and len(topology.classes_at(index)) > 1:
            self.findings.note(name, OWN_CLASS_NOTE)
        elif rule == "shortest_response":
            self.findings.note(name, _RESPONSE_NOTE)
        elif rule in ("power_of_d", "weighted_round_robin", "least_utilization"):
            self.findings.note(name, RULE_NOTES[rule])
        # JMT's other rules choose among all connections, but that closed classes skip sinks.
        if rule not in (None, "load_dependent", "weighted_round_robin"):
            others = set(self.targets(name)) - set(self.shares[name][job_class])
            if topology.populations[job_class] is not None:
                others -= {self.exit, *(node.name for node in topology.nodes if isinstance(node, Sink))}
            if others:
                self.findings.refuse(name, "a routing rule over only some of a node's routes")

    def _add_groups(self, source: int) -> None:
        name = self.topology.names[source]
        if self.topology.passed_joins:
            self.findings.refuse(name, "groups together with a join that whole jobs pass")
        x, y = self.positions[name]
        added = [f"{name} groups", *([f"{name} router"] if len(self.targets(name)) > 1 else [])]
        for number, wanted in enumerate(added):
            added[number] = unused_name(wanted, self.positions)
            self.positions[added[number]] = x, y + ROW * (number + 1) / 2
        self.groups[name] = added[0], added[1] if added[1:] else None
        self.findings.note(
            added[0],
            "this fork is added to make the groups. JMT takes their jobs as tasks, so use its measures of "
            "the stations, and not those of the system",
        )

    def _add_switch(self, origin: str, target: str) -> str:
        name = unused_name("ClassSwitch 1", self.positions)
        x, y = between(self.positions[origin], self.positions[target], 0.5)
        # Off the line, on a side that differs between the way there and the way back.
        self.positions[name] = x, y + (ROW if self.positions[origin] >= self.positions[target] else -ROW) / 2
        self.switches[name] = Switch(target)
        self.findings.note(name, "added, because in JMT jobs change their class in a node")
        return name

    def _exit(self) -> str:
        if self.exit is None:
            box = Box.around(self.positions.values())
            self.exit = unused_name("Exit", self.positions)
            self.positions[self.exit] = box.right + COLUMN, box.bottom
            self.findings.note(self.exit, "this sink is added for the jobs that leave by no route")
        return self.exit
