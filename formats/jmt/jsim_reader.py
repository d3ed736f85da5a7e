"""Reads JSIM's models, from the graph editor and from the wizard alike."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

from queuecraft.formats.jmt.conventions import OWN_CLASS_NOTE, SWITCH_NOTE
from queuecraft.formats.jmt.elements import Element, by_name
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jsim_capacity import BLOCKING, add_capacity, hold_blocked_sources, rules_when_full
from queuecraft.formats.jmt.jsim_draft import Draft
from queuecraft.formats.jmt.jsim_flow import Flow, Place
from queuecraft.formats.jmt.jsim_forks import add_forks, read_fork, read_join
from queuecraft.formats.jmt.jsim_nodes import INSTANT, JsimNode
from queuecraft.formats.jmt.jsim_regions import read_region
from queuecraft.formats.jmt.jsim_stations import Callers, read_station
from queuecraft.formats.jmt.laws import STAND_IN, has_no_rate, read_law
from queuecraft.formats.jmt.merging import merged_routes
from queuecraft.formats.jmt.positions import with_drawing
from queuecraft.formats.jmt.what_if import with_jsim_sweep
from queuecraft.network import limits
from queuecraft.network.distributions import Deterministic
from queuecraft.network.model import Delay, Fork, JobClass, Network, Node, Queue, Sink, Source
from queuecraft.network.topology import closure

_PARTS = ("userClass", "node", "measure", "connection", "blockingRegion", "preload")
_CLASS_ATTRIBUTES = ("name", "type", "priority", "customers", "referenceSource", "softDeadline", "dueDate")


def read_jsim(root: Element, findings: Findings) -> Network:
    sim = root if root.tag == "sim" else root.one("sim")
    if root is not sim:
        findings.refuse_unknown("the model", root, ("sim", "jmodel", "results"))
    findings.refuse_unknown("the model", sim, _PARTS)
    draft = _Reader(sim, findings).read()
    if findings.has_refusals:
        return Network()
    network = with_drawing(draft.network(), root.all("jmodel", "station"), draft.originals)
    for what_if in root.all("jmodel", "parametric"):
        if what_if.get("enabled") == "true":
            network = with_jsim_sweep(network, what_if, sim.all("measure"), findings)
    return network


class _Reader:
    def __init__(self, sim: Element, findings: Findings) -> None:
        self._sim, self._findings = sim, findings
        nodes = by_name(sim.all("node"), "node", limits.NODES)
        classes = by_name(sim.all("userClass"), "class", limits.CLASSES)
        if len(nodes) * len(classes) > limits.NODE_CLASS_PAIRS:
            raise sim.damage(f"there are more than {limits.NODE_CLASS_PAIRS:,} pairs of a node and a class")
        self._nodes = {name: JsimNode(element, list(classes), findings) for name, element in nodes.items()}
        self._classes = {name: self._job_class(element) for name, element in classes.items()}
        self._regions = {
            element: list(dict.fromkeys(self._named(e, "nodeName").name for e in element.all("regionNode")))
            for element in by_name(sim.all("blockingRegion"), "region", limits.REGIONS).values()
        }
        starts = [(c.reference, c.name) for c in self._classes.values() if c.reference and c.population]
        self._flow = Flow(self._nodes, self._classes, self._connections(), [*self._emitting(), *starts])
        self._chains = self._class_chains()
        self._has_forks = any(node.kind == "fork" for node in self._nodes.values())
        self._draft = Draft(self._classes.values(), self._nodes)

    def read(self) -> Draft:
        flow, draft, nodes = self._flow, self._draft, self._nodes
        callers = {name: self._callers(name) for name, node in nodes.items() if node.kind == "queue"}
        rules = {name: rules_when_full(nodes[name], own) for name, own in callers.items()}
        self._check_preload()
        self._add_nodes([name for name, own in rules.items() if BLOCKING in own.values()])
        for element, members in self._regions.items():
            self._add_region(element, members)
        for name, job_class in sorted(flow.reached):
            if not flow.step((name, job_class)).exits and nodes[name].kind not in ("sink", "refused"):
                nodes[name].note(f"{job_class} comes here but has no way on")
        if all(route.target in draft.nodes for route in draft.routes):
            for name, own in rules.items():
                add_capacity(draft, nodes[name], callers[name], own)
            hold_blocked_sources(draft, nodes, rules)
        if not self._findings.has_refusals:
            add_forks(draft, nodes, flow)
        return draft

    def _add_nodes(self, blocking: list[str]) -> None:
        instant = [node for node in self._nodes.values() if node.kind in INSTANT]
        kept = {node.name: self._kept(node, blocking) for node in instant}
        folded = {name for name, station in kept.items() if station is None}
        for name, node in self._nodes.items():
            if name in folded or node.kind == "refused":
                continue
            if node.kind == "source":
                parts = self._sources(node)
            else:
                parts = [(kept.get(name) or self._other(node), self._flow.classes_at[name])]
            for part, classes in parts:
                self._draft.add(replace(part, **self._rules(node, classes)), name)
                exits = {c: self._flow.exits((name, c), folded) for c in classes}
                details = {c: self._flow.step((name, c)).details for c in classes}
                for route in merged_routes(part.name, exits, details):
                    is_usual = isinstance(part, Fork) and route.branch_tasks == part.tasks
                    self._draft.routes.append(replace(route, branch_tasks=None) if is_usual else route)

    def _add_region(self, element: Element, members: list[str]) -> None:
        inside = [
            n for n in members if n in self._draft.nodes and self._nodes[n].kind not in ("source", "sink")
        ]
        coming = {job_class for name in inside for job_class in self._flow.classes_at[name]}
        name = self._draft.new_name(element["name"])
        if name != element["name"]:
            self._findings.note(name, f"it is the region {element['name']}, whose name is that of a node")
        if inside:
            classes = [job_class for job_class in self._classes.values() if job_class.name in coming]
            self._draft.regions.append(read_region(element, name, inside, classes, self._findings))
        else:
            self._findings.note(name, "this region holds no station, and is left out")

    def _job_class(self, element: Element) -> JobClass:
        name, priority = element["name"], element.whole("priority", element.get("priority", "0"))
        self._findings.refuse_unknown_attributes(f"class {name}", element, _CLASS_ATTRIBUTES)
        self._findings.refuse_unknown(f"class {name}", element, ())
        if element["type"] == "open":
            return JobClass(name, priority=priority)
        if element["type"] != "closed":
            raise element.damage(f'a class is open or closed, not "{element["type"]}"')
        population = element.whole("customers", element["customers"], 0)
        if not population and element.get("referenceSource") not in self._nodes:
            return JobClass(name, 0, priority=priority)
        reference = self._named(element, "referenceSource")
        if reference.kind in ("source", "sink"):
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
            and (strategy := node.listed("ServiceStrategy").get(job_class.name))
            and not (
                strategy.is_null or strategy.kind == "DisabledServiceTimeStrategy" or has_no_rate(strategy)
            )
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
        senders = {c: {self._nodes[sender].kind for sender in self._flow.senders[name, c]} for c in names}
        return Callers([self._classes[c] for c in names], senders, most)

    def _check_preload(self) -> None:
        """Where jobs start does not matter in the long run, unless they never get to their reference."""
        for station in self._sim.all("preload", "stationPopulations"):
            for jobs in station.all("classPopulation"):
                job_class = self._classes.get(jobs["refClass"])
                if job_class and job_class.population and jobs.whole("population", jobs["population"]):
                    start = self._named(station, "stationName").name, job_class.name
                    onward = closure([start], self._flow.next_places)
                    if all(node != job_class.reference for node, _ in onward):
                        self._findings.refuse(
                            start[0], "preloaded jobs that never reach their reference station"
                        )

    def _kept(self, node: JsimNode, blocking: list[str]) -> Node | None:
        if node.kind == "logger":
            node.note("no log is written")
        if (reason := self._flow.kept_because(node.name, blocking, self._regions.values())) is None:
            node.note("folded into the routes, which changes no result")
            return None
        node.note(f"it stays as a station that takes no time, because {reason}")
        waits = any(node.name in self._flow.senders_to(queue) for queue in blocking)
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
            name = node.name if len(classes) == 1 else self._draft.new_name(f"{node.name} ({job_class})")
            sources.append((Source(name, law, job_class=job_class), [job_class]))
        return sources

    def _other(self, node: JsimNode) -> Node:
        if node.kind in ("queue", "delay"):
            return read_station(node, self._callers(node.name))
        read = {"fork": read_fork, "join": read_join}.get(node.kind)
        return read(node, self._flow) if read else Sink(node.name)

    def _rules(self, node: JsimNode, classes: list[str]) -> dict[str, Any]:
        """The fields that say how a node routes."""
        steps = {job_class: self._flow.step((node.name, job_class)) for job_class in classes}
        special = {job_class: step.rule for job_class, step in steps.items() if step.rule != "probability"}
        if not special:
            return {}
        if len(classes) > 1 and "load_dependent" in special.values():
            node.note(OWN_CLASS_NOTE)
        sampled = node.common(filter(None, (s.sampled for s in steps.values())), "k for the classes", 2)
        if len({step.rule for step in steps.values()}) == 1:
            return {"routing": special[classes[0]], "sampled": sampled}
        return {"class_routing": special, "sampled": sampled}
