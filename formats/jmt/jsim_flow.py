"""Where JSIM's jobs go, with the nodes that take no time folded into the routes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.formats.jmt.merging import Exits
from queuecraft.network.model import JobClass, Routing
from queuecraft.network.topology import closure
from queuecraft.network.traffic import solve_flows

Place = tuple[str, str]
"""A node and a class."""

RULES: dict[str, Routing] = {
    "ShortestQueueLengthRoutingStrategy": "shortest_queue",
    "RoundRobinStrategy": "round_robin",
}
_UNMODELLED = {
    "WeightedRoundRobinStrategy": "weighted round-robin routing",
    "ShortestResponseTimeRoutingStrategy": "routing to the shortest response time",
    "LeastUtilizationRoutingStrategy": "routing to the least utilization",
    "FastestServiceRoutingStrategy": "routing to the fastest service",
    "PowerOfKRoutingStrategy": "power-of-k routing",
    "LoadDependentRoutingStrategy": "load-dependent routing",
}


class Step(NamedTuple):
    """How a class leaves a node. `tasks` holds the numbers of tasks on a fork's branches."""

    exits: Exits
    rule: Routing = "probability"
    tasks: tuple[int, ...] = ()


class Flow:
    """`steps` has every place that jobs reach and, as the model may be unfinished, all at other nodes."""

    def __init__(
        self,
        nodes: Mapping[str, JsimNode],
        classes: Mapping[str, JobClass],
        connections: Mapping[str, Sequence[str]],
        starts: Iterable[Place],
    ) -> None:
        self._nodes, self._classes, self._connections = nodes, classes, connections
        self.steps: dict[Place, Step] = {}
        self.reached = closure(starts, self.next_places)
        # A closed class without jobs may be given some later.
        met = {job_class for _, job_class in self.reached}
        idle = [(c.reference, c.name) for c in classes.values() if c.reference and c.name not in met]
        self.reached |= closure(idle, self.next_places)
        self.classes_at = {name: [c for c in classes if (name, c) in self.reached] for name in nodes}
        self.senders: dict[str, set[str]] = defaultdict(set)
        for place in self.reached:
            for target, _ in self.steps[place].exits:
                self.senders[target].add(place[0])
        for name, node in nodes.items():
            if not self.classes_at[name] and node.kind != "source":
                self.classes_at[name] = list(classes)
        self._folded: dict[Place, Exits] = {}

    def next_places(self, place: Place) -> list[Place]:
        return list(self.step(place).exits)

    def step(self, place: Place) -> Step:
        if place not in self.steps:
            node, job_class = self._nodes[place[0]], place[1]
            read = {"fork": self._fork, "class switch": self._switch}.get(node.kind, self._routing)
            self.steps[place] = read(node, job_class)
        return self.steps[place]

    def kept_because(self, name: str, blocking: Iterable[str]) -> str | None:
        """Why a node that takes no time cannot be folded into the routes."""
        if any(c.reference == name for c in self._classes.values()):
            return "cycles are counted there"
        if any(self.step((name, c)).rule != "probability" for c in self.classes_at[name]):
            return "its routing is not by probabilities"
        if any(name in self.senders[queue] for queue in blocking):
            return "jobs wait there for a full queue"
        for sender in self.senders[name]:
            steps = [self.step((sender, c)) for c in self.classes_at[sender]]
            if any(step.tasks or step.rule != "probability" for step in steps):
                return "it begins a branch that is not chosen by probabilities"
        return None

    def exits(self, place: Place, folded: set[str]) -> Exits:
        """The next places outside the nodes in `folded`."""
        exits: Exits = defaultdict(float)
        for target, share in self.step(place).exits.items():
            for end, part in (
                self._through(target, folded).items() if target[0] in folded else [(target, 1.0)]
            ):
                exits[end] += share * part
        return exits

    def _through(self, entrance: Place, folded: set[str]) -> Exits:
        if entrance not in self._folded:
            places = sorted(closure([entrance], lambda p: self.next_places(p) if p[0] in folded else ()))
            row = {place: number for number, place in enumerate(places)}
            links = [
                (row[place], row[target], share)
                for place in places
                if place[0] in folded
                for target, share in self.step(place).exits.items()
            ]
            flows = solve_flows(np.array([float(place == entrance) for place in places]), links)
            if flows is None:
                self._nodes[entrance[0]].refuse("jobs that circle for ever in no time")
            ends = () if flows is None else zip(places, flows.tolist(), strict=True)
            self._folded[entrance] = {place: flow for place, flow in ends if place[0] not in folded}
        return self._folded[entrance]

    def _targets(self, node: JsimNode, job_class: str) -> list[str]:
        closed = self._classes[job_class].population is not None
        targets = self._connections.get(node.name, ())
        return [target for target in targets if not (closed and self._nodes[target].kind == "sink")]

    def _routing(self, node: JsimNode, job_class: str) -> Step:
        targets = self._targets(node, job_class)
        evenly = {(target, job_class): 1 / len(targets) for target in targets}
        if node.kind in ("refused", "sink"):
            return Step({} if node.kind == "sink" else evenly)
        strategy = node.entry("RoutingStrategy", job_class)
        kind = strategy.kind
        if kind == "DisabledRoutingStrategy":
            return Step({})
        if kind == "EmpiricalStrategy":
            return Step(self._listed(node, strategy, job_class) or evenly)
        if kind in RULES:
            return Step(evenly, RULES[kind] if len(targets) > 1 else "probability")
        if kind.startswith("ClassSwitch"):
            node.refuse("class switching as a routing strategy (a class-switch node is read)")
        elif kind != "RandomStrategy" and (len(targets) > 1 or kind not in _UNMODELLED):
            node.refuse(_UNMODELLED.get(kind, f'the routing strategy "{kind}"'))
        return Step(evenly)

    def _listed(self, node: JsimNode, strategy: Element, job_class: str) -> Exits:
        targets = set(self._targets(node, job_class))
        shares: Exits = defaultdict(float)
        for entry in (entry for array in strategy.parts for entry in array.parts):
            target, share = self._branch(node, entry)
            if share and target in targets:
                shares[target, job_class] += share
        total = sum(shares.values())
        if abs(total - 1) > 1e-6 and len(targets) > 1:
            done = "scaled to 1" if total else "made equal"
            node.note(f"the probabilities of {job_class} sum to {total:.6g}, and are {done} as in JMT")
        return {place: share / total for place, share in shares.items()}

    def _branch(self, node: JsimNode, entry: Element) -> tuple[str, float]:
        target, share = entry.part("stationName").value, entry.part("probability").as_number(0)
        if share and target not in self._connections.get(node.name, ()):
            raise entry.damage(
                f'{node.name} sends {share:g} of its jobs to "{target}", but has no such connection'
            )
        return target, share

    def _switch(self, node: JsimNode, job_class: str) -> Step:
        row = node.entry("matrix", job_class)
        shares = {name: share for name, cell in row.by_class().items() if (share := cell.as_number(0))}
        if unknown := shares.keys() - self._classes.keys():
            raise row.damage(f'there is no class "{min(unknown)}"')
        total = sum(shares.values())
        if not total:
            raise row.damage(f"{node.name} gives {job_class} no class to go on in")
        if abs(total - 1) > 1e-6:
            node.note(f"the row of {job_class} sums to {total:.6g}, and is scaled to 1 as in JMT")
        steps = [(self._routing(node, name), share / total) for name, share in shares.items()]
        if len(steps) > 1 and any(step.rule != "probability" for step, _ in steps):
            node.refuse("a random class switch whose routing is not by probabilities")
        exits = {place: share * part for step, share in steps for place, part in step.exits.items()}
        return Step(exits, steps[0][0].rule)

    def _fork(self, node: JsimNode, job_class: str) -> Step:
        everywhere = {(target, job_class): 1.0 for target in self._targets(node, job_class)}
        simple = node.settings.get("isSimplifiedFork")
        if simple is None or simple.as_flag():
            return Step(everywhere, tasks=(node.setting("jobsPerLink").as_whole(1),))
        strategy = node.entry("ForkStrategy", job_class)
        if strategy.kind != "ProbabilitiesFork":
            node.refuse(f'the fork strategy "{strategy.kind}"')
            return Step(everywhere, tasks=(1,))
        exits, tasks = {}, []
        for path in (path for array in strategy.parts for path in array.parts):
            target, share = self._branch(node, path.part("outUnitProbability"))
            counts = {
                entry.part("numbers").as_whole(0)
                for entry in path.part("JobsPerLinkDis").parts
                if entry.part("probability").as_number(0)
            }
            if share and len(counts) > 1:
                node.refuse("a random number of tasks on a branch")
            if share and any(counts):
                exits[target, job_class] = share
                tasks.append(max(counts))
        return Step(exits, tasks=tuple(tasks))
