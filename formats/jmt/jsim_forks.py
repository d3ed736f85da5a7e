"""JSIM's forks and joins, and what they need of the nodes around and between them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from queuecraft.formats.jmt.conventions import JOIN_NOTE, NO_BRANCH_NOTE
from queuecraft.formats.jmt.jsim_draft import Draft
from queuecraft.formats.jmt.jsim_flow import Flow, Place
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.formats.jmt.jsim_steps import RANDOM_TASKS, counts_by_class
from queuecraft.formats.jmt.merging import drop_fields
from queuecraft.network.distributions import Deterministic
from queuecraft.network.model import Delay, Fork, Join, Region, Route, Source
from queuecraft.network.topology import Topology

_LOST_TASK_NOTE = (
    "in JMT a job never ends if a task of it is lost here. In Queuecraft that task goes on to the join, so "
    "the throughput from there on is higher by the share of such jobs"
)


def read_fork(node: JsimNode, flow: Flow) -> Fork:
    """Its `tasks` are those of most of its branches."""
    steps = [flow.step((node.name, job_class)) for job_class in flow.classes_at[node.name]]
    counts = Counter(detail["branch_tasks"] for step in steps for detail in step.details.values())
    return Fork(node.name, tasks=max(counts, key=counts.__getitem__, default=1))


def read_join(node: JsimNode, flow: Flow) -> Join:
    node.note(JOIN_NOTE)
    forks = sorted({fork for fork, _ in flow.joined[node.name]})
    needs = [(_required(node, fork, flow), _tasks(fork, flow)) for fork in forks]
    quorums = [required for required, tasks in needs if required < tasks]
    if not quorums:
        return Join(node.name)
    if any(min(required, tasks) != min(quorums[0], tasks) for required, tasks in needs):
        node.refuse("differing numbers of tasks that a join waits for")
    return Join(node.name, quorum=int(quorums[0]))


def _tasks(fork: Place, flow: Flow) -> int:
    return sum(detail["branch_tasks"] for detail in flow.step(fork).details.values())


def _required(node: JsimNode, fork: Place, flow: Flow) -> float:
    for strategy in node.entries("JoinStrategy", [fork[1]]):
        if strategy.kind in ("NormalJoin", "PartialJoin"):
            return next((count for part in strategy.parts if (count := part.as_whole()) > 0), math.inf)
        if strategy.kind != "GuardJoin":
            node.refuse(f'the join strategy "{strategy.kind}"')
            break
        guard = counts_by_class(strategy, node.class_names)
        coming = {job_class for origin, job_class in flow.joined[node.name] if origin == fork}
        if guard.keys() == coming and (len(guard) == 1 or sum(guard.values()) == _tasks(fork, flow)):
            return sum(guard.values())
        node.refuse("a join that waits for some tasks of each class")
    return math.inf


def add_forks(draft: Draft, nodes: Mapping[str, JsimNode], flow: Flow) -> None:
    """Once all else has been read."""
    forks = [node for node in nodes.values() if node.kind == "fork"]
    _move_references_off(draft, nodes)
    for node in forks:
        if any(flow.step((node.name, c)).groups for c in flow.classes_at[node.name]):
            _as_groups(draft, node, flow)
    if not forks:
        return
    topology = Topology(draft.network())
    for (fork, job_class), span in topology.spans.items():
        node = nodes[topology.names[fork]]
        if span.join and (missed := math.prod(1 - hop.probability for hop in topology.hops(fork, job_class))):
            node.note(NO_BRANCH_NOTE.format(100 * missed, topology.class_names[job_class]))
    _join_lost_tasks(draft, nodes, topology)
    for node in forks:
        if node.name in draft.nodes and (limit := node.setting("block").as_whole()) > 0:
            _limit(draft, node, limit, topology)
    _move_references_out(draft, nodes, topology)


def _move_references_off(draft: Draft, nodes: Mapping[str, JsimNode]) -> None:
    """Only a station can be a reference."""
    for name in dict.fromkeys(job_class.reference or "" for job_class in draft.classes):
        if isinstance(draft.nodes.get(name), Fork):
            station = draft.add_before(name)
        elif isinstance(draft.nodes.get(name), Join):
            draft.add_after(name, Delay(station := draft.new_name(f"After {name}"), Deterministic(0)))
        else:
            continue
        draft.classes = [replace(c, reference=station) if c.reference == name else c for c in draft.classes]
        nodes[name].note(f"cycles are counted at {station}, which is added and takes no time")


def _move_references_out(draft: Draft, nodes: Mapping[str, JsimNode], topology: Topology) -> None:
    """Tasks have no cycles. Outer forks come last among the spans."""
    before: dict[int, str] = {}
    for number, job_class in enumerate(draft.classes):
        start = topology.index.get(job_class.reference or "", -1), number
        forks = [fork for fork, span in topology.spans.items() if span.joins and start in span.places]
        if forks and forks[-1][1] == number:
            fork = forks[-1][0]
            before[fork] = before.get(fork) or draft.add_before(topology.names[fork])
            draft.classes[number] = replace(job_class, reference=before[fork])
            nodes[draft.originals[topology.names[start[0]]]].note(
                f"it serves tasks, so the cycles of {job_class.name} are counted at {before[fork]}, which is "
                "added and takes no time. JMT's system throughput counts each task that comes here"
            )


def _as_groups(draft: Draft, node: JsimNode, flow: Flow) -> None:
    """A fork with one branch and no join, straight after sources, is JMT's way to make groups."""
    into = [route for route in draft.routes if route.target == node.name]
    sources = [source for route in into if isinstance(source := draft.nodes[route.origin], Source)]
    steps = [flow.step((node.name, source.job_class or "")) for source in sources]
    is_joined = any(fork[0] == node.name for found in flow.joined.values() for fork, _ in found)
    is_direct = len(sources) == len(into) and all(r.probability == 1 and not r.becomes for r in into)
    if is_joined or not is_direct or any(list(step.exits.values()) != [1.0] for step in steps):
        node.refuse(RANDOM_TASKS)
        return
    draft.routes = [route for route in draft.routes if node.name not in (route.origin, route.target)]
    for source, step in zip(sources, steps, strict=True):
        (((target, becomes), detail),) = step.details.items()
        draft.change(source.name, group_sizes=step.groups or (*[0.0] * (detail["branch_tasks"] - 1), 1.0))
        draft.routes.append(
            Route(source.name, target, becomes=None if becomes == source.job_class else becomes)
        )
    del draft.nodes[node.name], draft.originals[node.name]
    draft.regions = [replace(r, nodes=[n for n in r.nodes if n != node.name]) for r in draft.regions]
    node.note(
        "its tasks are now groups of jobs from the source, so the network's measures count each of them"
    )


def _join_lost_tasks(draft: Draft, nodes: Mapping[str, JsimNode], topology: Topology) -> None:
    routes: dict[Route, None] = {}
    for span in topology.spans.values():
        for place in sorted(span.places) if span.join else ():
            causes = {"lost": topology.can_drop(place), "abandoned": topology.patience(place[0])}
            for stream in ("lost", "abandoned"):
                if span.join and causes[stream] and not topology.routes(*place, stream):
                    name, (own, new) = topology.names[place[0]], (place[1], span.join[1])
                    route = Route(
                        name,
                        topology.names[span.join[0]],
                        stream=stream,
                        job_class=topology.class_names[own] if topology.has_classes else None,
                        becomes=None if own == new else topology.class_names[new],
                    )
                    routes[route] = None
                    nodes[draft.originals[name]].note(_LOST_TASK_NOTE)
    draft.routes += routes


def _limit(draft: Draft, node: JsimNode, limit: int, topology: Topology) -> None:
    """The jobs between a fork and its join are those of a region that nothing else enters."""
    fork = topology.index[node.name]
    spans = [topology.spans[fork, c] for c in topology.classes_at(fork)]
    inside, pending = {fork}, list(spans)
    while pending:
        span = pending.pop()
        found = {place for place in span.places | span.joins if place[0] not in inside}
        inside |= {place[0] for place in found}
        pending += [topology.spans[place] for place in found if place in topology.spans]
    entered = {
        t for place in topology.places if place[0] not in inside for t, _ in topology.successors(place)
    }
    if not all(span.joins for span in spans) or entered & inside - {fork}:
        node.refuse("a limit on the jobs in a fork that has no join, or whose stations serve other jobs too")
        return
    names, size = [topology.names[index] for index in sorted(inside)], node.setting("size").as_whole()
    classes = [draft.classes[c] for c in topology.classes_at(fork)]
    open_classes = [job_class.name for job_class in classes if job_class.population is None and size > 0]
    if dropped := [c for c in open_classes if node.entry("dropStrategies", c).value.strip() == "drop"]:
        fields = drop_fields(dropped, [job_class.name for job_class in classes])
        draft.regions.append(Region(draft.new_name(f"{node.name} room"), names, limit + size, **fields))
    draft.regions.append(Region(name := draft.new_name(f"{node.name} limit"), names, limit))
    node.note(f"its limit on the jobs between it and its join is the region {name}")
