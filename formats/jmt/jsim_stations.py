"""JSIM's queues and delays. Only the settings of the classes that come to a station count."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from queuecraft.formats.jmt.conventions import LCFS_SERVERS_NOTE, PATIENCE_NOTE, SPEED_NOTE
from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.formula import Formula, parse_formula
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.formats.jmt.jsim_servers import server_speeds, strategies_by_type, switchovers
from queuecraft.formats.jmt.laws import CORRELATED, STAND_IN, read_law
from queuecraft.formats.jmt.merging import service_fields
from queuecraft.network import limits
from queuecraft.network.distributions import Deterministic, Distribution, MarkovArrivals
from queuecraft.network.model import Delay, Discipline, JobClass, Queue, Station

PUT_STRATEGIES: dict[str, Discipline] = {
    "TailStrategy": "fcfs",
    "HeadStrategy": "lcfs",
    "RandStrategy": "random",
    "SEPTStrategy": "sept",
    "LEPTStrategy": "lept",
    "LCFSPRStrategy": "lcfs_pr",
    "FCFSPRStrategy": "fcfs",
}
_BY_SIZE = {"SJFStrategy": "SEPTStrategy", "LJFStrategy": "LEPTStrategy"}
"""With constant times, the size of a job is its expected time."""
_TABULATED_JOBS = 1_000


class Callers(NamedTuple):
    """Who comes to a station: the classes, the kinds of node that send each, and how many jobs at most."""

    classes: Sequence[JobClass]
    senders: Mapping[str, set[str]]
    most_jobs: float

    @property
    def names(self) -> list[str]:
        return [job_class.name for job_class in self.classes]

    @property
    def is_ranked(self) -> bool:
        return len({job_class.priority for job_class in self.classes}) > 1


def read_station(node: JsimNode, callers: Callers) -> Station:
    """Without its capacity."""
    times = [
        {name: _service(strategy, node, name, callers) for name, strategy in strategies.items()}
        for strategies in strategies_by_type(node, callers.names)
    ]
    laws = [{name: law for name, (law, _) in own.items()} for own in times]
    speed = node.common((s for own in times for _, s in own.values()), "load dependence for the classes", ())
    if node.kind == "delay":
        if speed:
            node.refuse("load dependence at a delay")
        if 0 <= node.setting("size").as_whole() < callers.most_jobs:
            node.refuse("a delay with a capacity")
        return Delay(node.name, **service_fields(laws[0]))
    speeds = server_speeds(node, laws)
    servers = len(speeds) or _servers(node)
    if speed and servers > 1:
        node.refuse("load dependence with several servers")
    setups = (read_time(strategy, node) for strategy in switchovers(node, callers.names))
    setup = node.common(setups, "switchover times for the pairs of classes", Deterministic(0))
    queue = Queue(
        node.name,
        **service_fields(laws[0]),
        servers=servers,
        speed=speed,
        server_speeds=speeds,
        setup=setup if setup.mean else None,
        patience=_patience(node, callers),
    )
    if "PSServer" in node.sections:
        return _with_sharing(queue, node, callers)
    return _with_discipline(queue, node, callers, all(law.scv == 0 for law in laws[0].values()))


def _servers(node: JsimNode) -> int:
    servers, size = node.setting("maxJobs").as_whole(1), node.setting("size").as_whole(-1)
    if 0 < size < min(servers, limits.SERVERS):
        node.note(f"it has room for {size}, so only that many of its {servers} servers are kept")
        return size
    if servers > limits.SERVERS:
        node.note(f"it has {limits.SERVERS:,} servers, which is the limit, in place of {servers:,}")
    return min(servers, limits.SERVERS)


def read_time(strategy: Element, node: JsimNode) -> Distribution:
    """One that does not depend on the load."""
    if strategy.kind in ("ZeroServiceTimeStrategy", "DisabledServiceTimeStrategy"):
        return Deterministic(0)
    if strategy.kind != "ServiceTimeStrategy":
        node.refuse(f'the service strategy "{strategy.kind}"')
        return STAND_IN
    law = read_law(strategy, node.name, node.findings)
    if isinstance(law, MarkovArrivals):
        node.refuse(CORRELATED)
    return law


def _service(
    strategy: Element, node: JsimNode, job_class: str, callers: Callers
) -> tuple[Distribution, tuple[float, ...]]:
    """The service time, and the speeds if it depends on the load."""
    if strategy.kind == "LoadDependentStrategy":
        return _load_dependent(strategy, node, callers)
    if strategy.kind == "DisabledServiceTimeStrategy" and callers.senders[job_class]:
        node.note(f"service is disabled for {job_class}, which comes all the same and takes no time")
    return read_time(strategy, node), ()


def _load_dependent(
    strategy: Element, node: JsimNode, callers: Callers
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
        ranges[max(1, start.as_whole(0))] = text, read_law(entry, node.name, node.findings, skip=1), formula
    if 1 not in ranges:
        raise strategy.damage(f"{node.name} has no service time for one job")
    text, first, formula = ranges[1]
    for _, law, _ in ranges.values():
        if isinstance(law, MarkovArrivals):
            node.refuse(CORRELATED)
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


def _with_discipline(queue: Queue, node: JsimNode, callers: Callers, is_constant: bool) -> Queue:
    ranked = callers.is_ranked
    kinds = [node.entry("QueuePutStrategy", name).kind for name in callers.names]
    # A preemptive server repeats the disciplines of its queue.
    kinds += [entry.kind for entry in node.entries("preemptiveStrategies", callers.names)]
    kinds = [kind if ranked else kind.removesuffix("Priority") for kind in kinds]
    kind = node.common(kinds, "disciplines for the classes", "TailStrategy")
    plain = kind.removesuffix("Priority")
    by_priority, interrupts = kind != plain, plain.endswith("PRStrategy")
    discipline = PUT_STRATEGIES.get(_BY_SIZE.get(plain, plain) if is_constant else plain)
    if discipline is None:
        node.refuse(f'the discipline "{plain.removesuffix("Strategy")}"')
    elif discipline == "lcfs_pr" and by_priority:
        node.refuse("preemptive LCFS with priorities")
    elif "PreemptiveServer" in node.sections and not interrupts:
        node.refuse(f'a preemptive server with the discipline "{plain.removesuffix("Strategy")}"')
    elif discipline == "lcfs_pr" and queue.servers > 1:
        node.note(LCFS_SERVERS_NOTE)
    return replace(
        queue,
        discipline=discipline or "fcfs",
        by_priority=by_priority or not ranked,
        preemptive=by_priority and interrupts,
    )


def _with_sharing(queue: Queue, node: JsimNode, callers: Callers) -> Queue:
    kinds = [entry.kind for entry in node.entries("PSStrategy", callers.names)]
    asks_priority = "PSPriorityUsed" in node.settings and not node.settings["PSPriorityUsed"].is_idle
    if callers.is_ranked and (asks_priority or any(kind.endswith("Priority") for kind in kinds)):
        node.refuse("processor sharing with priorities")
    kinds = [kind.removesuffix("Priority").removesuffix("Strategy") for kind in kinds]
    kind = node.common(kinds, "kinds of processor sharing for the classes", "EPS")
    queue = replace(queue, discipline="ps")
    if kind not in ("EPS", "DPS", "GPS"):
        node.refuse(f'processor sharing of the kind "{kind}"')
    if kind == "EPS" or len(callers.classes) == 1:
        return queue
    entries = zip(callers.names, node.entries("serviceWeights", callers.names), strict=False)
    weights = {name: entry.as_number(0) for name, entry in entries}
    weights = weights if len(set(weights.values())) > 1 else {}
    return replace(queue, class_weights=weights, shares_by_class=kind == "GPS")


def _patience(node: JsimNode, callers: Callers) -> Distribution | None:
    laws: list[Distribution | None] = []
    for job_class, entry in zip(callers.classes, node.entries("Impatience", callers.names), strict=False):
        if entry.is_null:
            laws.append(None)
        elif entry.kind != "Reneging":
            node.refuse("balking" if entry.kind == "Balking" else f'the impatience "{entry.kind}"')
        elif job_class.population is not None:
            node.refuse("closed jobs that renege for good")
        else:
            laws.append(read_law(entry, node.name, node.findings))
            node.note(PATIENCE_NOTE)
    return node.common(laws, "patience for the classes", None)
