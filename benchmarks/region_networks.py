"""Seeded random networks with regions or routing rules, for `regions.py`."""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from families import law

from queuecraft import Delay, Exponential, Fork, JobClass, Join, Network, Queue, Region, Route, Source
from queuecraft.network.traffic import open_flows
from queuecraft.network.validation import prepare


def _stages(draw: random.Random, classes: list[str], plain: bool = False) -> tuple[Network, list[list[str]]]:
    """An open line of stations, balancers and forks with some rework, at a rate of 1. Then its stages."""
    nodes = [Source(f"In{c}", Exponential(len(classes)), job_class=c) for c in classes]
    routes, stages, last = [], [], [node.name for node in nodes]
    for k in range(draw.randint(3, 5)):
        kind, (a, b, c, d) = 1 if plain else draw.random(), (f"{letter}{k}" for letter in "ABCD")
        routes += [Route(origin, a) for origin in last]
        if kind < 0.1:
            nodes += [Fork(a), Queue(b), Queue(c), Join(d)]
            routes += [Route(a, b), Route(a, c), Route(b, d), Route(c, d)]
            last, names = [d], [a, b, c, d]
        elif kind < 0.3:
            rule = draw.choice(["probability", "probability", "round_robin", "shortest_queue"])
            nodes += [Queue(a, routing=rule), Queue(b), Queue(c)]
            routes += [Route(a, b, 0.5), Route(a, c, 0.5)]
            last, names = [b, c], [a, b, c]
        else:
            nodes.append(Delay(a) if draw.random() < 0.2 else Queue(a))
            last = names = [a]
            if len(stages) > 1 and len(stages[-2]) == len(stages[-1]) == 1 and draw.random() < 0.3:
                routes[-1:] = [Route(stages[-1][0], a, 0.8), Route(stages[-1][0], stages[-2][0], 0.2)]
        stages.append(names)
    timed = [replace(n, service=Exponential(0.01)) if isinstance(n, Queue | Delay) else n for n in nodes]
    network = Network(timed, routes, [JobClass(c) for c in classes])
    topology, _ = prepare(network)
    flows = open_flows(topology, evenly=True)
    for station in network.stations:
        rate = sum(flow for (node, _), flow in flows.items() if topology.names[node] == station.name)
        fields = {}
        if isinstance(station, Queue):
            fields = {
                "servers": draw.choice([1, 1, 1, 2, 4]),
                "discipline": draw.choice(["fcfs"] * 5 + ["ps"]),
            }
        mean = draw.uniform(0.3, 0.8) * fields.get("servers", 3) / rate
        factors = [draw.uniform(0.5, 1.5) for _ in classes]
        laws = {
            c: law(draw, mean * f * len(classes) / sum(factors))
            for c, f in zip(classes, factors, strict=True)
        }
        network = network.with_node(station.name, service=None, class_service=laws, **fields)
    for c in classes if draw.random() < 0.3 else ():
        network = network.with_node(f"In{c}", arrivals=law(draw, len(classes)))
    return network, stages


def _region(draw: random.Random, network: Network, name: str, stages: list[list[str]], **fields) -> Region:
    """With a limit near the jobs that its stages would hold without it."""
    names, jobs = [node for stage in stages for node in stage], 0.0
    for stage in stages:
        for station in (s for s in network.stations if s.name in stage):
            busy = (
                sum(law.mean for _, law in station.class_service)
                / len(network.classes)
                / (1 + (len(stage) == 3) / 2)
            )
            load = min(busy / station.servers, 0.75) if isinstance(station, Queue) else 0
            jobs += busy + load**2 / (1 - load) / 2
    fields.setdefault("when_full", draw.choice(["wait", "drop"]))
    factor = draw.uniform(1.4, 2.5) if fields["when_full"] == "wait" else draw.uniform(0.6, 2)
    return Region(name, names, max(round(factor * jobs), 1), **fields)


def _some(draw: random.Random, stages: list[list[str]]) -> list[list[str]]:
    count = draw.randint(2, min(len(stages), 4))
    first = draw.randint(0, len(stages) - count)
    return stages[first : first + count]


def _closing(draw: random.Random, network: Network, classes: list[str]) -> Network:
    """These classes get a population and a time to think, for about the same rate."""
    sources = [f"In{c}" for c in classes]
    ends = [node.name for node in network.nodes if all(route.origin != node.name for route in network.routes)]
    populations = {c: draw.randint(15, 40) // len(network.classes) for c in classes}
    nodes = [
        Delay(n.name, Exponential(0.7 * populations[n.job_class] * len(network.classes)))
        if n.name in sources
        else n
        for n in network.nodes
    ]
    back = [Route(end, f"In{c}", job_class=c) for end in ends for c in classes]
    listed = [
        JobClass(c.name, populations[c.name], f"In{c.name}") if c.name in classes else c
        for c in network.classes
    ]
    return replace(network, nodes=nodes, routes=[*network.routes, *back], classes=listed)


def pool(draw: random.Random) -> Network:
    network, stages = _stages(draw, ["x"])
    return replace(network, regions=[_region(draw, network, "Pool", _some(draw, stages))])


def closed_pool(draw: random.Random) -> Network:
    classes = draw.choice([["x"], ["x"], ["x", "y"]])
    network, stages = _stages(draw, classes)
    region = _region(draw, network, "Pool", _some(draw, stages), when_full="wait")
    region = replace(region, capacity=max(round(region.capacity * draw.uniform(0.5, 0.9)), 1))
    return replace(_closing(draw, network, classes[: draw.randint(1, 2)]), regions=[region])


def class_limits(draw: random.Random) -> Network:
    network, stages = _stages(draw, ["x", "y"])
    region = _region(draw, network, "Pool", _some(draw, stages))
    limits = {
        c: max(round(region.capacity * draw.uniform(0.5, 0.8)), 1) for c in draw.choice(["x", "xy", ""])
    }
    total = draw.choice([None, region.capacity]) if limits else region.capacity
    rules = {"y": draw.choice(["wait", "drop"])} if region.when_full == "wait" else {}
    return replace(
        network, regions=[replace(region, capacity=total, class_capacity=limits, class_when_full=rules)]
    )


def several(draw: random.Random) -> Network:
    """Two regions, one after the other or one in the other."""
    network, stages = _stages(draw, ["x"])
    cut = draw.randint(1, len(stages) - 1)
    first = stages[:cut] if draw.random() < 0.5 else stages
    inner = _region(draw, network, "Second", stages[cut:])
    return replace(network, regions=[_region(draw, network, "First", first), inner])


def overlap(draw: random.Random) -> Network:
    network, stages = _stages(draw, ["x"], plain=True)
    cut = draw.randint(1, len(stages) - 2)
    second = _region(draw, network, "Second", stages[cut:], when_full="wait")
    return replace(network, regions=[_region(draw, network, "First", stages[: cut + 1]), second])


def _balancer(rule: str, draw: random.Random) -> Network:
    """A front station shares its jobs among 2 to 12 queues, and they all go on to one more."""
    count, load = draw.choice([2, 2, 3, 4, 6, 12]), draw.uniform(0.5, 0.85)
    is_uneven = rule != "power_of_d" and draw.random() < 0.7
    most = 2 if rule == "least_utilization" else 3
    weights = [draw.randint(1, most) if is_uneven else 1 for _ in range(count)]
    servers, scvs = draw.choice([1, 1, 1, 2, 4]), [draw.choice([0.25, 0.5, 1, 1, 2, 4])]
    queues = [
        Queue(f"Q{k}", law(draw, load * servers * sum(weights) / weight, scvs), servers=servers)
        for k, weight in enumerate(weights)
    ]
    routes = [Route("Front", queue.name, 1 / count) for queue in queues]
    if rule == "weighted_round_robin":
        routes = [replace(route, weight=weight) for route, weight in zip(routes, weights, strict=True)]
    elif rule == "load_dependent":
        # More jobs go to the first queue while few are left at the front.
        first, flat = weights[0] / sum(weights), draw.randint(1, 2)
        firsts = [min(1.2 * first, 0.95)] * flat + [0.5 * first]
        rest = [[(1 - p) * weight / sum(weights[1:]) for p in firsts] for weight in weights[1:]]
        routes = [replace(r, probabilities=p) for r, p in zip(routes, [firsts, *rest], strict=True)]
    front, back = (Queue(name, law(draw, draw.uniform(0.2, 0.7))) for name in ("Front", "Back"))
    nodes = [Source("In", Exponential(1)), replace(front, routing=rule), *queues, back]
    return Network(nodes, [Route("In", "Front"), *routes, *(Route(queue.name, "Back") for queue in queues)])


def _forked(kind: str, draw: random.Random) -> Network:
    count = draw.randint(2, 5)
    tasks = [draw.randint(1, 4) if kind == "branch-tasks" else 1 for _ in range(count)]
    passing = draw.uniform(0.2, 0.7) if kind == "passed-join" else 0
    queues = [Queue(f"Q{k}", law(draw, draw.uniform(0.4, 0.8) / n)) for k, n in enumerate(tasks)]
    join = Join("Join", quorum=draw.randint(1, count - 1) if kind == "quorum" else None)
    routes = [Route("In", "Fork", 1 - passing), Route("Join", "Back")]
    routes += [Route("In", queue.name, passing / 2) for queue in queues[:2] if passing]
    for queue, n in zip(queues, tasks, strict=True):
        routes += [Route("Fork", queue.name, branch_tasks=n), Route(queue.name, "Join")]
    back = Queue("Back", law(draw, draw.uniform(0.3, 0.7)))
    return Network([Source("In", Exponential(1)), Fork("Fork"), *queues, join, back], routes)


_RULES = (
    "weighted_round_robin",
    "power_of_d",
    "shortest_response",
    "fastest_service",
    "observed_response",
    "least_utilization",
    "load_dependent",
)
FAMILIES: dict[str, Callable[[random.Random], Network]] = {
    **{f.__name__.replace("_", "-"): f for f in (pool, closed_pool, class_limits, several, overlap)},
    **{rule: partial(_balancer, rule) for rule in _RULES},
    **{kind: partial(_forked, kind) for kind in ("branch-tasks", "quorum", "passed-join")},
}


def network_of(family: str, seed: int) -> Network:
    return FAMILIES[family](random.Random(f"{family} {seed}"))
