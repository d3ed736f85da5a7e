"""JSIM's queues and delays. Only the settings of the classes that come to a station count."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from queuecraft.formats.jmt.conventions import BLOCKING_NOTE, DROP_NOTE, PATIENCE_NOTE, SPEED_NOTE
from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.formula import Formula, parse_formula
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.formats.jmt.laws import CORRELATED, STAND_IN, read_law, refuse_laws_in
from queuecraft.formats.jmt.merging import service_fields
from queuecraft.network import limits
from queuecraft.network.distributions import Deterministic, Distribution, MarkovArrivals
from queuecraft.network.model import Delay, Discipline, JobClass, Queue, Station

BLOCKING = "BAS blocking"
PUT_STRATEGIES: dict[str, Discipline] = {
    "TailStrategy": "fcfs",
    "HeadStrategy": "lcfs",
    "RandStrategy": "random",
    "LCFSPRStrategy": "lcfs_pr",
    "FCFSPRStrategy": "fcfs",
}
_TABULATED_JOBS = 1_000


class Callers(NamedTuple):
    """Who comes to a station: the classes, the kinds of node that send them, and how many jobs at most."""

    classes: Sequence[JobClass]
    senders: set[str]
    most_jobs: float

    @property
    def names(self) -> list[str]:
        return [job_class.name for job_class in self.classes]


def read_station(node: JsimNode, callers: Callers, findings: Findings) -> Station:
    if _has_server_types(node, callers.names):
        refuse_laws_in(node.element, node.name, findings)
        return Queue(node.name, STAND_IN)
    times = {name: _times(node, name, callers, findings) for name in callers.names}
    service = service_fields({name: law for name, (law, _) in times.items()})
    speed = node.common((speed for _, speed in times.values()), "load dependence for the classes", ())
    if node.kind == "delay":
        if speed:
            node.refuse("load dependence at a delay")
        if node.setting("size").as_whole() != -1:
            node.refuse("a delay with a capacity")
        return Delay(node.name, **service)
    servers = node.setting("maxJobs").as_whole(1)
    if speed and servers > 1:
        node.refuse("load dependence with several servers")
    queue = _with_discipline(Queue(node.name, **service, servers=servers, speed=speed), node, callers)
    return replace(_with_capacity(queue, node, callers), patience=_patience(node, callers, findings))


def _has_server_types(node: JsimNode, classes: list[str]) -> bool:
    def values(key: str) -> list[str]:
        inside = node.settings[key].descendants() if key in node.settings else ()
        return [element.text.strip() for element in inside if element.tag == "value"]

    if any(entry.as_whole() != 1 for entry in node.entries("classParallelism", classes)):
        node.refuse("jobs that take several servers at once")
    several = len(values("serverNames")) > 1
    if several or "false" in values("serverCompatibilities"):
        node.refuse("server types")
    return several


def _times(
    node: JsimNode, job_class: str, callers: Callers, findings: Findings
) -> tuple[Distribution, tuple[float, ...]]:
    """The service time, and the speeds if it depends on the load."""
    strategy = node.entry("ServiceStrategy", job_class)
    law = STAND_IN
    speed: tuple[float, ...] = ()
    if strategy.kind == "ServiceTimeStrategy":
        law = read_law(strategy, node.name, findings)
    elif strategy.kind == "LoadDependentStrategy":
        law, speed = _load_dependent(strategy, node, callers, findings)
    elif strategy.kind in ("ZeroServiceTimeStrategy", "DisabledServiceTimeStrategy"):
        law = Deterministic(0)
        if strategy.kind.startswith("Disabled") and callers.senders:
            node.note(f"service is disabled for {job_class}, which comes all the same and takes no time")
    else:
        node.refuse(f'the service strategy "{strategy.kind}"')
    if isinstance(law, MarkovArrivals):
        node.refuse(CORRELATED)
    return law, speed


def _load_dependent(
    strategy: Element, node: JsimNode, callers: Callers, findings: Findings
) -> tuple[Distribution, tuple[float, ...]]:
    ranges: dict[int, tuple[Element, Distribution, Formula]] = {}
    for entry in (entry for array in strategy.parts for entry in array.parts):
        if len(entry.parts) != 4:
            raise entry.damage("a range needs its start, a distribution, its parameters and a formula")
        start, _, _, text = entry.parts
        try:
            formula = parse_formula(text.value)
        except ValueError as error:
            node.refuse(f'the formula "{text.value[:60]}", as {error}')
            return STAND_IN, ()
        ranges[max(1, start.as_whole(0))] = text, read_law(entry, node.name, findings, skip=1), formula
    if 1 not in ranges:
        raise strategy.damage(f"{node.name} has no service time for one job")
    text, first, formula = ranges[1]
    for _, law, _ in ranges.values():
        if not law.mean or type(law) is not type(first) or not math.isclose(law.scv, first.scv):
            node.refuse("a distribution whose shape depends on the load")
            return STAND_IN, ()

    size = node.setting("size").as_whole()
    most = min(callers.most_jobs, size if size > 0 else math.inf)
    last = int(min(most if most < math.inf else max(_TABULATED_JOBS, *ranges), limits.SPEEDS))
    means = []
    for jobs in range(1, max(1, last, min(max(ranges), limits.SPEEDS)) + 1):
        text, _, formula = ranges.get(jobs, (text, first, formula))
        try:
            means.append(formula(jobs))
        except (ArithmeticError, ValueError):
            means.append(math.nan)
        if not limits.SHORTEST_MEAN <= means[-1] <= limits.LONGEST_MEAN:
            raise text.damage(f'{node.name}: "{text.value}" gives no time above 0 for n = {jobs}')
    if re.search(r"\bn\b", text.value, re.IGNORECASE):
        node.note(
            f"its formula is tabulated up to {len(means):,} jobs, and the last speed holds from there on"
        )
    while len(means) > 1 and means[-1] == means[-2]:
        means.pop()
    if len(means) == 1:
        return first.with_mean(means[0]), ()
    node.note(SPEED_NOTE)
    return first.with_mean(means[0]), tuple(float(f"{means[0] / mean:.14g}") for mean in means)


def _with_discipline(queue: Queue, node: JsimNode, callers: Callers) -> Queue:
    ranked = len({job_class.priority for job_class in callers.classes}) > 1
    if "PSServer" in node.sections:
        _check_sharing(node, callers, ranked)
        return replace(queue, discipline="ps")
    kinds = [node.entry("QueuePutStrategy", name).kind for name in callers.names]
    # A preemptive server repeats the disciplines of its queue.
    kinds += [entry.kind for entry in node.entries("preemptiveStrategies", callers.names)]
    kinds = [kind if ranked else kind.removesuffix("Priority") for kind in kinds]
    kind = node.common(kinds, "disciplines for the classes", "TailStrategy")
    plain = kind.removesuffix("Priority")
    if plain not in PUT_STRATEGIES:
        node.refuse(f'the discipline "{plain.removesuffix("Strategy")}"')
    elif kind != plain and plain.endswith("PRStrategy"):
        node.refuse("preemptive priorities")
    elif "PreemptiveServer" in node.sections and not plain.endswith("PRStrategy"):
        node.refuse(f'a preemptive server with the discipline "{plain.removesuffix("Strategy")}"')
    return replace(
        queue, discipline=PUT_STRATEGIES.get(plain, "fcfs"), by_priority=kind != plain or not ranked
    )


def _check_sharing(node: JsimNode, callers: Callers, ranked: bool) -> None:
    kinds = {entry.kind for entry in node.entries("PSStrategy", callers.names)}
    weights = {entry.as_number() for entry in node.entries("serviceWeights", callers.names)}
    asks_priority = "PSPriorityUsed" in node.settings and not node.settings["PSPriorityUsed"].is_idle
    if ranked and (asks_priority or any(kind.endswith("Priority") for kind in kinds)):
        node.refuse("processor sharing with priorities")
    for kind in sorted(kind.removesuffix("Priority").removesuffix("Strategy") for kind in kinds):
        equal = {"EPS": True, "DPS": len(weights) <= 1, "GPS": len(callers.classes) == 1}
        if not equal.get(kind):
            node.refuse(f'processor sharing of the kind "{kind}"')
    if "maxRunning" in node.settings and 0 <= node.settings["maxRunning"].as_whole() < callers.most_jobs:
        node.refuse("a limit on the jobs that share a processor")


def _with_capacity(queue: Queue, node: JsimNode, callers: Callers) -> Queue:
    size = node.setting("size").as_whole(-1)
    if size == -1:
        return queue
    rules = (node.entry("dropStrategies", name).value.strip() for name in callers.names)
    if size >= callers.most_jobs:
        return replace(queue, capacity=size, when_full="block" if BLOCKING in rules else "drop")
    rule = node.common(rules, "rules for the classes at a full queue", "drop")
    if rule == "waiting queue" or (rule == BLOCKING and callers.senders == {"source"}):
        if queue.discipline != "fcfs" or queue.speed or len({c.priority for c in callers.classes}) > 1:
            node.refuse("jobs that wait outside a full queue that is not plain FCFS")
        node.note("in JMT jobs wait outside when it is full, so here it has no capacity, and counts them too")
        return queue
    if rule == BLOCKING:
        for sender in sorted(callers.senders & {"source", "fork", "join"}):
            node.refuse(f"the blocking of a {sender}")
        node.note(BLOCKING_NOTE)
        return replace(queue, capacity=size, when_full="block")
    if rule != "drop":
        node.refuse("retrials" if rule == "retrial" else f'the rule "{rule}" at a full queue')
    elif any(job_class.population is not None for job_class in callers.classes):
        node.refuse("closed jobs that are dropped for good")
    elif callers.senders:
        node.note(DROP_NOTE)
    return replace(queue, capacity=size)


def _patience(node: JsimNode, callers: Callers, findings: Findings) -> Distribution | None:
    laws: list[Distribution | None] = []
    for job_class, entry in zip(callers.classes, node.entries("Impatience", callers.names), strict=False):
        if entry.is_null:
            laws.append(None)
        elif entry.kind != "Reneging":
            node.refuse("balking" if entry.kind == "Balking" else f'the impatience "{entry.kind}"')
        elif job_class.population is not None:
            node.refuse("closed jobs that renege for good")
        else:
            laws.append(read_law(entry, node.name, findings))
            node.note(PATIENCE_NOTE)
    return node.common(laws, "patience for the classes", None)
