"""How one class leaves one of JSIM's nodes: its routing, class-switch and fork strategies."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from queuecraft.formats.jmt.conventions import MEMORY_NOTE, RULE_NOTES
from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.formats.jmt.merging import Details, Exits
from queuecraft.network import limits
from queuecraft.network.model import Routing

RULES: dict[str, tuple[Routing, str]] = {
    "ShortestQueueLengthRoutingStrategy": ("shortest_queue", "Join the Shortest Queue (JSQ)"),
    "RoundRobinStrategy": ("round_robin", "Round Robin"),
    "WeightedRoundRobinStrategy": ("weighted_round_robin", "Weighted Round Robin"),
    "PowerOfKRoutingStrategy": ("power_of_d", "Power of k"),
    "ShortestResponseTimeRoutingStrategy": ("observed_response", "Shortest Response Time"),
    "FastestServiceRoutingStrategy": ("fastest_service", "Fastest Service"),
    "LeastUtilizationRoutingStrategy": ("least_utilization", "Least Utilization"),
    "LoadDependentRoutingStrategy": ("load_dependent", "Load Dependent Routing"),
}
"""For each of JMT's strategies, our rule and JMT's label."""


class Step(NamedTuple):
    """`details` has further fields of the route to an exit. `sampled` is the k of power of k.

    `groups` has the probabilities of 1, 2... tasks at a fork with one branch, if they are random.
    """

    exits: Exits
    rule: Routing = "probability"
    details: Details = MappingProxyType({})
    sampled: int | None = None
    groups: tuple[float, ...] = ()


class Steps:
    """Reads the steps of one node, whose connections lead to `targets`."""

    def __init__(self, node: JsimNode, targets: Sequence[JsimNode], is_closed: Mapping[str, bool]) -> None:
        self._node, self._is_closed = node, is_closed
        self._connected = {target.name: target.kind for target in targets}

    def of(self, job_class: str) -> Step:
        read = {"fork": self._fork, "class switch": self._switch}.get(self._node.kind, self._routing)
        return read(job_class)

    def _targets(self, job_class: str) -> list[str]:
        closed = self._is_closed[job_class]
        return [name for name, kind in self._connected.items() if not (closed and kind == "sink")]

    def _evenly(self, job_class: str) -> Exits:
        targets = self._targets(job_class)
        return {(target, job_class): 1 / len(targets) for target in targets}

    def _routing(self, job_class: str) -> Step:
        node, evenly = self._node, self._evenly(job_class)
        if node.kind in ("refused", "sink"):
            return Step({} if node.kind == "sink" else evenly)
        strategy = node.entry("RoutingStrategy", job_class)
        kind = strategy.kind
        if kind == "DisabledRoutingStrategy":
            return Step({})
        if kind == "EmpiricalStrategy":
            return Step(self._listed(_entries(strategy), job_class))
        if kind in ("ClassSwitchRoutingStrategy", "ClassSwitchStrategy"):
            return Step(self._switching(strategy, job_class))
        if kind not in (*RULES, "RandomStrategy"):
            node.refuse(f'the routing strategy "{kind}"')
        if kind not in RULES or len(evenly) < 2:
            return Step(evenly)
        rule = RULES[kind][0]
        if rule == "load_dependent":
            return self._by_load(strategy, job_class)
        if rule == "power_of_d":
            return self._sampling(strategy, evenly)
        if rule in RULE_NOTES:
            node.note(RULE_NOTES[rule])
        return self._weighted(strategy, job_class) if rule == "weighted_round_robin" else Step(evenly, rule)

    def _listed(self, entries: Sequence[Element], job_class: str) -> Exits:
        targets = self._targets(job_class)
        shares: Exits = defaultdict(float)
        for target, share in map(self._branch, entries):
            if share and target in targets:
                shares[target, job_class] += share
        total = sum(shares.values())
        if abs(total - 1) > 1e-6 and len(targets) > 1:
            done = "scaled to 1" if total else "made equal"
            self._node.note(f"the probabilities of {job_class} sum to {total:.6g}, and are {done} as in JMT")
        return {place: share / total for place, share in shares.items()} or self._evenly(job_class)

    def _branch(self, entry: Element) -> tuple[str, float]:
        share = entry.part("probability").as_number(0)
        return self._target(entry, is_used=share > 0), share

    def _target(self, entry: Element, is_used: bool) -> str:
        target = entry.part("stationName").value
        if is_used and target not in self._connected:
            raise entry.damage(f'{self._node.name} sends jobs to "{target}", but has no such connection')
        return target

    def _classes(self, owner: Element, shares: Mapping[str, float], old: str) -> dict[str, float]:
        """The probabilities of the new classes, scaled to sum to 1."""
        shares = {name: share for name, share in shares.items() if share}
        if unknown := shares.keys() - self._is_closed.keys():
            raise owner.damage(f'there is no class "{min(unknown)}"')
        total = sum(shares.values())
        if abs(total - 1) > 1e-6:
            done = "is scaled to 1 as in JMT" if total else "it keeps its class"
            self._node.note(f"the row of {old} sums to {total:.6g}, and {done}")
        return {name: share / total for name, share in shares.items()} or {old: 1.0}

    def _switching(self, strategy: Element, job_class: str) -> Exits:
        """Each target has its probability, and then one for each new class."""
        entries = _entries(strategy)
        if not any(share for _, share in map(self._branch, entries)):
            return {}
        by_target, exits = {self._branch(entry)[0]: entry for entry in entries}, {}
        for (target, _), share in self._listed(entries, job_class).items():
            cells = _entries(by_target[target]) if target in by_target else []
            row = dict(map(_class_share, cells))
            for name, part in self._classes(strategy, row, job_class).items():
                exits[target, name] = share * part
        return exits

    def _sampling(self, strategy: Element, evenly: Exits) -> Step:
        sampled = strategy.part("k").as_whole(1)
        if sampled >= len(evenly):
            return Step(evenly, "shortest_queue")
        self._node.note(MEMORY_NOTE if strategy.part("withMemory").as_flag() else RULE_NOTES["power_of_d"])
        return Step(evenly, "power_of_d", sampled=sampled)

    def _weighted(self, strategy: Element, job_class: str) -> Step:
        weights = {}
        for entry in _entries(strategy):
            weight = entry.part("weight").as_whole(0)
            if weight and (target := self._target(entry, is_used=True)) in self._targets(job_class):
                weights[target, job_class] = weight
        divisor, total = math.gcd(*weights.values()), sum(weights.values())
        details = {place: {"weight": weight // divisor} for place, weight in weights.items()}
        if any(detail["weight"] > limits.WEIGHT for detail in details.values()):
            self._node.refuse(f"a weight above {limits.WEIGHT:,}")
        exits = {place: weight / total for place, weight in weights.items()}
        return Step(exits, "weighted_round_robin", details) if len(exits) > 1 else Step(exits)

    def _by_load(self, strategy: Element, job_class: str) -> Step:
        """JMT counts the job that is leaving too, so its range for 1 is for none left behind."""
        ranges = {
            max(1, entry.part("from").as_whole(0)): self._listed(_entries(entry), job_class)
            for entry in sorted(_entries(strategy), key=lambda entry: entry.part("from").as_whole(0))
        }
        if 1 not in ranges:
            raise strategy.damage(f"{self._node.name} has no routing for one job")
        if max(ranges) > limits.SPEEDS:
            self._node.refuse(f"a range of load-dependent routing above {limits.SPEEDS:,} jobs")
        elif self._node.kind in ("queue", "delay") and any(row != ranges[1] for row in ranges.values()):
            rows = [ranges[1]]
            for jobs in range(2, max(ranges) + 1):
                rows.append(ranges.get(jobs, rows[-1]))
            places = dict.fromkeys(place for row in ranges.values() for place in row)
            details = {p: {"probabilities": tuple(row.get(p, 0.0) for row in rows)} for p in places}
            return Step(dict.fromkeys(places, 1 / len(places)), "load_dependent", details)
        return Step(ranges[1])

    def _switch(self, job_class: str) -> Step:
        row = self._node.entry("matrix", job_class)
        cells = {name: cell.as_number(0) for name, cell in row.by_class().items()}
        steps = [(self._routing(name), p) for name, p in self._classes(row, cells, job_class).items()]
        if len(steps) == 1:
            return steps[0][0]
        if any(step.rule != "probability" for step, _ in steps):
            self._node.refuse("a random class switch whose routing is not by probabilities")
        exits: Exits = defaultdict(float)
        for step, share in steps:
            for place, part in step.exits.items():
                exits[place] += share * part
        return Step(exits)

    def _fork(self, job_class: str) -> Step:
        node, simple = self._node, self._node.settings.get("isSimplifiedFork")
        everywhere = [(target, job_class) for target in self._targets(job_class)]
        if simple is None or simple.as_flag():
            return _branches(dict.fromkeys(everywhere, (1.0, node.setting("jobsPerLink").as_whole(1))))
        strategy = node.entry("ForkStrategy", job_class)
        if strategy.kind == "ProbabilitiesFork":
            return self._by_chance(strategy, job_class)
        if strategy.kind in ("ClassSwitchFork", "MultiBranchClassSwitchFork"):
            return _branches({place: (1.0, tasks) for place, tasks in self._tasks_by_class(strategy)})
        if strategy.kind != "CombFork":
            node.refuse(f'the fork strategy "{strategy.kind}"')
        elif _outcomes(_entries(strategy), "Number of Branches").keys() != {len(everywhere)}:
            node.refuse("a fork to a random choice of some of its branches")
        return _branches(dict.fromkeys(everywhere, (1.0, 1)))

    def _by_chance(self, strategy: Element, job_class: str) -> Step:
        found = {}
        for path in _entries(strategy):
            target, share = self._branch(path.part("outUnitProbability"))
            counts = _outcomes(path.part("JobsPerLinkDis").parts, "numbers")
            if share and (taken := sum(part for tasks, part in counts.items() if tasks)):
                found[target, job_class] = share * taken, {n: p / taken for n, p in counts.items() if n}
        step = _branches({place: (share, max(counts)) for place, (share, counts) in found.items()})
        if all(len(counts) == 1 for _, counts in found.values()):
            return step
        _, counts = next(iter(found.values()))
        if len(found) > 1 or max(counts) > limits.GROUP:
            self._node.refuse(RANDOM_TASKS)
            return step
        return step._replace(groups=tuple(counts.get(size, 0.0) for size in range(1, max(counts) + 1)))

    def _tasks_by_class(self, strategy: Element) -> Iterator[tuple[tuple[str, str], int]]:
        for path in _entries(strategy):
            for name, tasks in counts_by_class(path, self._is_closed).items():
                yield (self._target(path, is_used=True), name), tasks


RANDOM_TASKS = "a random number of tasks on a branch, other than for groups straight from a source"


def counts_by_class(owner: Element, classes: Collection[str]) -> dict[str, int]:
    """Those above 0, of the two lists with which forks and joins count their tasks."""
    names, numbers = owner.part("Classes").parts, owner.part("Numbers").parts
    if len(names) != len(numbers):
        raise owner.damage(f"there are {len(names)} classes but {len(numbers)} numbers")
    counts = {name.value: n for name, number in zip(names, numbers, strict=True) if (n := number.as_whole(0))}
    if unknown := counts.keys() - set(classes):
        raise owner.damage(f'there is no class "{min(unknown)}"')
    return counts


def _class_share(cell: Element) -> tuple[str, float]:
    """The names of its two parts differ between releases."""
    if len(cell.parts) != 2:
        raise cell.damage("a class and its probability are expected here")
    return cell.parts[0].value, cell.parts[1].as_number(0)


def _entries(owner: Element) -> list[Element]:
    return [entry for array in owner.parts for entry in array.parts]


def _outcomes(entries: Sequence[Element], key: str) -> dict[int, float]:
    """The whole numbers that have a chance, with their probabilities scaled to 1."""
    shares = {e.part(key).as_whole(0): p for e in entries if (p := e.part("probability").as_number(0))}
    return {outcome: share / sum(shares.values()) for outcome, share in shares.items()}


def _branches(found: Mapping[tuple[str, str], tuple[float, int]]) -> Step:
    exits = {place: share for place, (share, _) in found.items()}
    return Step(exits, details={place: {"branch_tasks": tasks} for place, (_, tasks) in found.items()})
