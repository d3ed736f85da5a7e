"""What becomes of a job at one of JSIM's full queues: it is dropped, waits outside, tries again or blocks."""

from collections.abc import Mapping

from queuecraft.formats.jmt.conventions import BLOCKING_NOTE, CLOSED_LOSS_NOTE, DROP_NOTE
from queuecraft.formats.jmt.jsim_draft import Draft
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.formats.jmt.jsim_stations import Callers, read_time
from queuecraft.formats.jmt.merging import drop_fields, service_fields
from queuecraft.network import limits
from queuecraft.network.distributions import Exponential
from queuecraft.network.model import Delay, Fork, Join, Queue, Region, Route, Source
from queuecraft.network.nodes import RoutingNode
from queuecraft.network.routing import COMPARING

BLOCKING, DROP, WAIT, RETRIAL = "BAS blocking", "drop", "waiting queue", "retrial"
_MOMENT = 1e-6
"""As a share of the time between arrivals."""
_OUTSIDE_NOTE = "in JMT jobs wait outside when it is full, so here it has no capacity, and counts them too"
_HELD_NOTE = (
    "JMT's source stops while a job of it is blocked. Here {0} holds those jobs, and what it loses are the "
    "arrivals that JMT never makes. So leave the losses of {0} out of the network's. With Poisson arrivals "
    "of one class the throughput is JMT's; with others it is only near"
)


def _size(node: JsimNode) -> int:
    """-1 if there is no limit, or one that no run can reach."""
    size = node.setting("size").as_whole(-1)
    return size if size <= limits.CAPACITY else -1


def rules_when_full(node: JsimNode, callers: Callers) -> dict[str, str]:
    """By class; empty if the queue can never be full."""
    size = _size(node)
    if size == -1 or size >= callers.most_jobs:
        return {}
    rules = {}
    for job_class in callers.classes:
        rule = node.entry("dropStrategies", job_class.name).value.strip()
        senders = callers.senders[job_class.name]
        if rule == DROP and job_class.population is not None:
            node.note(CLOSED_LOSS_NOTE)
            rule = WAIT
        elif rule == BLOCKING and senders and senders <= {"fork", "join"}:
            rule = WAIT  # These go on whether or not their last job has found room.
        elif rule not in (BLOCKING, DROP, WAIT, RETRIAL):
            node.refuse(f'the rule "{rule}" at a full queue')
        rules[job_class.name] = rule
    return rules


def add_capacity(draft: Draft, node: JsimNode, callers: Callers, rules: Mapping[str, str]) -> None:
    name, size, kinds = node.name, _size(node), set(rules.values())
    if DROP in kinds and any(callers.senders.values()):
        node.note(DROP_NOTE)
    is_shared = "maxRunning" in node.settings and "PSServer" in node.sections
    running = node.settings["maxRunning"].as_whole(-1) if is_shared else -1
    is_limited = 0 < running < min(callers.most_jobs, size if size > 0 else callers.most_jobs)
    if is_limited and kinds <= {DROP, WAIT}:
        if DROP in kinds:
            _add_region(draft, node, "room", size, rules)
        _add_region(draft, node, "running", running, {})
    elif is_limited:
        node.refuse("a limit on the jobs that share a processor, together with blocking or retrials")
    elif WAIT in kinds and kinds <= {DROP, WAIT}:
        if kinds == {WAIT} and _is_plain(draft.nodes[name], callers):
            node.note(_OUTSIDE_NOTE)
        else:
            _add_region(draft, node, "room", size, rules)
    elif kinds <= {DROP, RETRIAL}:
        if size != -1:
            idle = [entry.value.strip() for entry in node.entries("dropStrategies", callers.names)]
            draft.change(name, capacity=size, when_full="block" if BLOCKING in idle else "drop")
        if RETRIAL in kinds:
            _add_orbit(draft, node, callers, [c for c, rule in rules.items() if rule == RETRIAL])
    # Our blocking queue drops what comes straight from a source.
    elif all(r == BLOCKING or (r == DROP and callers.senders[c] <= {"source"}) for c, r in rules.items()):
        draft.change(name, capacity=size, when_full="block")
        kinds_before = {type(draft.nodes.get(r.origin)) for r in draft.routes if r.target == name}
        if kinds_before & {Fork, Join}:
            before = draft.add_before(name, lambda r: isinstance(draft.nodes[r.origin], Fork | Join))
            node.note(f"jobs from a fork or a join wait for it in {before}")
        if kinds_before != {Source}:
            node.note(BLOCKING_NOTE)
    else:
        node.refuse("differing rules for the classes at a full queue")


def _is_plain(queue: object, callers: Callers) -> bool:
    """Whether it makes no difference that some of the jobs wait outside."""
    assert isinstance(queue, Queue)
    is_in_order = queue.discipline == "fcfs" and not (queue.by_priority and callers.is_ranked)
    return is_in_order and not queue.speed and queue.patience is None


def _separate_borders(draft: Draft, node: JsimNode) -> None:
    """A job enters regions with a common border all at once, and must be in the outer one while it waits."""
    around = [region.nodes for region in draft.regions if node.name in region.nodes]
    senders = [draft.nodes[route.origin] for route in draft.routes if route.target == node.name]
    if all(sender.name in inside for sender in senders for inside in around):
        return
    if any(isinstance(s, RoutingNode) and s.uses_rule(rule) for s in senders for rule in COMPARING):
        node.refuse("two limits on the way into a queue that a routing rule compares")
    draft.add_before(node.name)


def _add_region(draft: Draft, node: JsimNode, word: str, capacity: int, rules: Mapping[str, str]) -> None:
    _separate_borders(draft, node)
    name = draft.new_name(f"{node.name} {word}")
    dropped = [job_class for job_class, rule in rules.items() if rule == DROP]
    draft.regions.append(Region(name, [node.name], capacity, **drop_fields(dropped, list(rules))))
    node.note(f"its limit is the region {name}, whose rows count the jobs that JMT counts at the queue")


def _add_orbit(draft: Draft, node: JsimNode, callers: Callers, classes: list[str]) -> None:
    name = draft.new_name(f"{node.name} orbit")
    laws = {c: read_time(node.entry("retrialDistributions", c), node) for c in classes}
    draft.add_beside(node.name, Delay(name, **service_fields(laws)))
    for job_class in [None] if classes == callers.names else classes:
        draft.routes.append(Route(node.name, name, stream="lost", job_class=job_class))
    draft.routes.append(Route(name, node.name))
    node.note(f"its retrials wait in the delay {name}, and each try counts as an arrival and perhaps a loss")


def hold_blocked_sources(
    draft: Draft, nodes: Mapping[str, JsimNode], rules: Mapping[str, Mapping[str, str]]
) -> None:
    """JMT's blocked source has one job at the full queue and may have the next ready, but makes no more."""
    for source in [node for node in draft.nodes.values() if isinstance(node, Source)]:
        targets = [route.target for route in draft.routes if route.origin == source.name]
        if all(rules.get(target, {}).get(source.job_class or "") != BLOCKING for target in targets):
            continue
        room, queue = 2, draft.nodes[targets[0]]
        is_pair = len(targets) == sum(route.target == queue.name for route in draft.routes) == 1
        if is_pair and isinstance(queue, Queue) and queue.capacity and queue.discipline == "fcfs":
            room = 1
            draft.change(queue.name, capacity=queue.capacity + 1)
            nodes[queue.name].note("its capacity is 1 more, for the blocked job that JMT counts here")
        else:
            for target in targets:
                if BLOCKING in rules.get(target, {}).values():
                    nodes[target].note(BLOCKING_NOTE)
        holder = draft.new_name(f"{source.name} held")
        # The analysis passes over a queue that takes no time at all, and so would miss its losses.
        assert source.arrivals is not None
        moment = Exponential(max(_MOMENT * source.arrivals.mean, limits.SHORTEST_MEAN))
        draft.add_after(source.name, Queue(holder, moment, capacity=room))
        nodes[draft.originals[source.name]].note(_HELD_NOTE.format(holder))
