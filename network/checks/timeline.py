"""The checks of a timeline, and of the lists that follow its steps."""

from collections.abc import Iterator
from functools import partial

from queuecraft.network import limits
from queuecraft.network.checks.distributions import is_count
from queuecraft.network.checks.fields import problem_at, step_name
from queuecraft.network.declarations import fields_of
from queuecraft.network.model import Network, Queue, Source
from queuecraft.network.problems import Fix, Problem
from queuecraft.network.timeline import clock_start


def timeline_problems(network: Network) -> Iterator[Problem]:
    yield from _length_problems(network)
    timeline = network.timeline
    if timeline is None or not is_count(timeline.steps, 1, limits.STEPS):
        return
    if clock_start(timeline.start) is None:
        rule = "must be a clock time such as 08:00 or Mon 08:00"
        yield problem_at(network, f'timeline.start {rule}, not "{timeline.start[:40]}"')
    size = timeline.steps * len(network.nodes) * max(len(network.classes), 1)
    if size > limits.STEP_PLACES:
        yield problem_at(network, f"steps × nodes × classes is {size:,}; the limit is {limits.STEP_PLACES:,}")
    sources = [node for node in network.nodes if isinstance(node, Source)]
    is_open = not any(job_class.population for job_class in network.classes)
    if sources and is_open and all(source.profile and not any(source.profile) for source in sources):
        yield problem_at(sources[0], "its profile is 0 in every step, so no job ever comes")
    for node in network.nodes:
        if (
            isinstance(node, Queue)
            and node.shifts
            and all(is_count(n, 0, limits.SERVERS) for n in node.shifts)
        ):
            yield from _shift_problems(network, node)


def _length_problems(network: Network) -> Iterator[Problem]:
    timeline = network.timeline
    for node in network.nodes:
        for field in fields_of(node):
            if not field.by_step or not (count := len(field.of(node))):
                continue
            if timeline is None:
                fix = Fix(f"Remove the {field.name}", partial(_set, node.name, field.name, ()))
                yield problem_at(node, f"{field.name} goes by step, but the network has no timeline", fix=fix)
            elif count != timeline.steps and is_count(timeline.steps, 1, limits.STEPS):
                fault = (
                    f"{step_name(network, count)} has none"
                    if count < timeline.steps
                    else f"there is no step {timeline.steps:,}, since they count from 0"
                )
                entries = "1 entry" if count == 1 else f"{count:,} entries"
                yield problem_at(node, f"{field.name} has {entries} for {timeline.steps:,} steps; {fault}")


def _shift_problems(network: Network, queue: Queue) -> Iterator[Problem]:
    most = queue.most_servers
    servers = f"{most} servers in {step_name(network, queue.shifts.index(most))}"
    if is_count(queue.capacity, 1, most - 1):
        yield problem_at(
            queue,
            f"capacity {queue.capacity} is below its {servers}, but counts the jobs in service",
            fix=Fix(f"Raise the capacity to {most}", partial(_set, queue.name, "capacity", most)),
        )
    if queue.speed and most > 1:
        yield problem_at(queue, f"speed is for one server only, but it has {servers}")


def _set(node: str, field: str, value: object, network: Network) -> Network:
    return network.with_node(node, **{field: value})
