"""Reads JSIM's models, from the graph editor and from the wizard alike."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from queuecraft.formats.jmt.conventions import JOIN_NOTE, SWITCH_NOTE
from queuecraft.formats.jmt.elements import Element, by_name
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jsim_flow import Flow, Place
from queuecraft.formats.jmt.jsim_nodes import INSTANT, JsimNode
from queuecraft.formats.jmt.jsim_stations import Callers, read_station
from queuecraft.formats.jmt.laws import STAND_IN, read_law
from queuecraft.formats.jmt.merging import merged_routes
from queuecraft.formats.jmt.positions import with_drawing
from queuecraft.formats.jmt.what_if import with_jsim_sweep
from queuecraft.network import limits
from queuecraft.network.distributions import Deterministic
from queuecraft.network.edits.nodes import unused_name
from queuecraft.network.model import Delay, Fork, JobClass, Join, Network, Node, Queue, Route, Sink, Source
from queuecraft.network.topology import closure

_PARTS = ("userClass", "node", "measure", "connection", "blockingRegion", "preload")
_CLASS_ATTRIBUTES = ("name", "type", "priority", "customers", "referenceSource", "softDeadline")


def read_jsim(root: Element, findings: Findings) -> Network:
    sim = root if root.tag == "sim" else root.one("sim")
    if root is not sim:
        findings.refuse_unknown("the model", root, ("sim", "jmodel", "results"))
    findings.refuse_unknown("the model", sim, _PARTS)
    for region in sim.all("blockingRegion"):
        findings.refuse(region.get("name", "the model"), "finite capacity regions")
    reader = _Reader(sim, findings)
    network = reader.network()
    if findings.has_refusals:
        return network
    network = with_drawing(network, root.all("jmodel", "station"), reader.originals)
    for what_if in root.all("jmodel", "parametric"):
        if what_if.get("enabled") == "true":
            network = with_jsim_sweep(network, what_if, sim.all("measure"), findings)
    return network


class _Reader:
    def __init__(self, sim: Element, findings: Findings) -> None:
        self._sim, self._findings = sim, findings
        elements = by_name(sim.all("node"), "node", limits.NODES)
        self._nodes = {name: JsimNode(element, findings) for name, element in elements.items()}
        elements = by_name(sim.all("userClass"), "class", limits.CLASSES)
        self._classes = {name: self._job_class(element) for name, element in elements.items()}
        if len(self._nodes) * len(self._classes) > limits.NODE_CLASS_PAIRS:
            raise sim.damage(f"there are more than {limits.NODE_CLASS_PAIRS:,} pairs of a node and a class")
        starts = [(c.reference, c.name) for c in self._classes.values() if c.reference and c.population]
        self._flow = Flow(self._nodes, self._classes, self._connections(), [*self._emitting(), *starts])
        self._chains = self._class_chains()
        self._has_forks = any(node.kind == "fork" for node in self._nodes.values())
        self._taken = set(self._nodes)
        self.originals: dict[str, str] = {}
        """For each node of the model, the name of JSIM's node."""

    def network(self) -> Network:
        flow = self._flow
        stations = {
            name: read_station(node, self._callers(name), self._findings)
            for name, node in self._nodes.items()
            if node.kind in ("queue", "delay")
        }
        blocking = [name for name, s in stations.items() if isinstance(s, Queue) and s.when_full == "block"]
        instant = [name for name, node in self._nodes.items() if node.kind in INSTANT]
        kept = {name: self._kept(self._nodes[name], blocking) for name in instant}
        folded = {name for name in instant if kept[name] is None}
        self._check_preload()

        nodes: list[Node] = []
        routes: list[Route] = []
        for name, node in self._nodes.items():
            classes = flow.classes_at[name]
            if name in folded or node.kind == "refused":
                continue
            if node.kind == "source":
                parts = self._sources(node)
            else:
                parts = [(stations.get(name) or kept.get(name) or self._other(node), classes)]
            for part, passing in parts:
                self.originals[part.name] = name
                nodes.append(replace(part, **self._rules(name, passing)))
                routes += merged_routes(part.name, {c: flow.exits((name, c), folded) for c in passing})
        for name, job_class in sorted(flow.reached):
            if not flow.steps[name, job_class].exits and self._nodes[name].kind not in ("sink", "refused"):
                self._nodes[name].note(f"{job_class} comes here but has no way on")
        return Network(nodes, routes, list(self._classes.values()))

    def _job_class(self, element: Element) -> JobClass:
        name, priority = element["name"], element.whole("priority", element.get("priority", "0"))
        self._findings.refuse_unknown_attributes(f"class {name}", element, _CLASS_ATTRIBUTES)
        self._findings.refuse_unknown(f"class {name}", element, ())
        if element["type"] == "open":
            return JobClass(name, priority=priority)
        if element["type"] != "closed":
            raise element.damage(f'a class is open or closed, not "{element["type"]}"')
        population = element.whole("customers", element["customers"], 0)
        reference = self._named(element, "referenceSource")
        if reference.kind in ("source", "sink", "fork", "join"):
            reference.refuse(f"a {reference.kind} as the reference station of a closed class")
        return JobClass(name, population, reference.name, priority=priority)

    def _named(self, element: Element, attribute: str) -> JsimNode:
        if element[attribute] not in self._nodes:
            raise element.damage(f'there is no node named "{element[attribute]}"')
        return self._nodes[element[attribute]]

    def _connections(self) -> dict[str, list[str]]:
        targets: dict[str, dict[str, None]] = defaultdict(dict)
        for element in self._sim.all("connection"):
            origin, target = self._named(element, "source"), self._named(element, "target")
            if origin.kind == "sink" or target.kind == "source":
                raise element.damage(f"no job can go from {origin.name} to {target.name}")
            self._findings.refuse_unknown_attributes(origin.name, element, ("source", "target"))
            targets[origin.name][target.name] = None
        return {origin: list(names) for origin, names in targets.items()}

    def _emitting(self) -> list[Place]:
        places = [
            (name, job_class.name)
            for name, node in self._nodes.items()
            for job_class in self._classes.values()
            if node.kind == "source"
            and job_class.population is None
            and not (strategy := node.entry("ServiceStrategy", job_class.name)).is_null
            and strategy.kind != "DisabledServiceTimeStrategy"
        ]
        # What a Petri net emits is followed too, so that everything that is refused is found.
        refused = [name for name, node in self._nodes.items() if node.kind == "refused"]
        return places + [(name, job_class) for name in refused for job_class in self._classes]

    def _class_chains(self) -> dict[str, frozenset[str]]:
        """For each class, those that it shares its jobs with."""
        linked: dict[str, set[str]] = defaultdict(set)
        for place in self._flow.reached:
            for _, other in self._flow.next_places(place):
                linked[place[1]].add(other)
                linked[other].add(place[1])
        chains = {name: frozenset(closure([name], linked.__getitem__)) for name in self._classes}
        for chain in dict.fromkeys(chains.values()):
            members = [c for c in self._classes.values() if c.name in chain]
            if len(members) > 1 and (first := next((c for c in members if c.population), None)):
                self._findings.note(", ".join(c.name for c in members), SWITCH_NOTE.format(first.reference))
        return chains

    def _callers(self, name: str) -> Callers:
        names = self._flow.classes_at[name]
        populations = [self._classes[c].population for c in set().union(*(self._chains[c] for c in names))]
        most = math.inf if self._has_forks or None in populations else sum(filter(None, populations))
        senders = {self._nodes[sender].kind for sender in self._flow.senders[name]}
        return Callers([self._classes[c] for c in names], senders, most)

    def _check_preload(self) -> None:
        """Where jobs start does not matter in the long run, unless they never get to their reference."""
        for station in self._sim.all("preload", "stationPopulations"):
            for jobs in station.all("classPopulation"):
                job_class = self._classes.get(jobs["refClass"])
                if job_class and job_class.population and jobs.whole("population", jobs["population"]):
                    start = self._named(station, "stationName").name, job_class.name
                    if all(
                        node != job_class.reference for node, _ in closure([start], self._flow.next_places)
                    ):
                        self._findings.refuse(
                            start[0], "preloaded jobs that never reach their reference station"
                        )

    def _kept(self, node: JsimNode, blocking: list[str]) -> Node | None:
        if node.kind == "logger":
            node.note("no log is written")
        if (reason := self._flow.kept_because(node.name, blocking)) is None:
            node.note("folded into the routes, which changes no result")
            return None
        node.note(f"it stays as a station that takes no time, because {reason}")
        waits = any(node.name in self._flow.senders[queue] for queue in blocking)
        return (Queue if waits else Delay)(node.name, Deterministic(0))

    def _sources(self, node: JsimNode) -> list[tuple[Node, list[str]]]:
        """One for each class that JSIM's source emits."""
        classes = self._flow.classes_at[node.name]
        if len(classes) != 1:
            node.note(
                "it is now one source for each class" if classes else "it emits nothing, and is left out"
            )
        sources: list[tuple[Node, list[str]]] = []
        for job_class in classes:
            strategy, law = node.entry("ServiceStrategy", job_class), STAND_IN
            if strategy.kind == "ServiceTimeStrategy":
                law = read_law(strategy, node.name, self._findings)
            else:
                node.refuse(f'arrivals by "{strategy.kind}"')
            name = node.name if len(classes) == 1 else unused_name(f"{node.name} ({job_class})", self._taken)
            self._taken.add(name)
            sources.append((Source(name, law, job_class=job_class), [job_class]))
        return sources

    def _other(self, node: JsimNode) -> Node:
        classes = self._flow.classes_at[node.name]
        if node.kind == "fork":
            if node.setting("block").as_whole() != -1 or node.setting("size").as_whole() != -1:
                node.refuse("a limit on the jobs in a fork")
            tasks = (count for c in classes for count in self._flow.step((node.name, c)).tasks)
            return Fork(node.name, tasks=node.common(tasks, "numbers of tasks for branches or classes", 1))
        if node.kind == "join":
            for strategy in node.entries("JoinStrategy", classes):
                if strategy.kind != "NormalJoin":
                    node.refuse(f'the join strategy "{strategy.kind}"')
                elif any(part.as_whole() != -1 for part in strategy.parts):
                    node.refuse("a join that waits for only some tasks")
            node.note(JOIN_NOTE)
            return Join(node.name)
        return Sink(node.name)

    def _rules(self, name: str, classes: list[str]) -> dict[str, Any]:
        """The fields that say how a node routes."""
        rules = {job_class: self._flow.step((name, job_class)).rule for job_class in classes}
        special = {job_class: rule for job_class, rule in rules.items() if rule != "probability"}
        if special and len(set(rules.values())) == 1:
            return {"routing": rules[classes[0]]}
        return {"class_routing": special} if special else {}
