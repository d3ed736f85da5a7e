"""Seeded random networks shaped like the ones that people build, in ten families."""

import math
import random
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import queuecraft as qc
from queuecraft import Delay, Exponential, Fork, JobClass, Join, Network, Queue, Route, Source
from queuecraft.network.distributions import Distribution
from queuecraft.network.traffic import open_flows
from queuecraft.network.validation import prepare

SCVS = (0.25, 0.5, 1, 1, 2, 4)


def law(draw: random.Random, mean: float, scvs: Sequence[float] = SCVS) -> Distribution:
    scv = draw.choice(scvs)
    if scv in (0, 1):
        return Exponential(mean) if scv else qc.Deterministic(mean)
    return (qc.Moments if scv > 2 else draw.choice([qc.Gamma, qc.Lognormal]))(mean, scv=scv)


def _path(*names: str, **details: Any) -> list[Route]:
    return [Route(origin, target, **details) for origin, target in pairwise(names)]


def _queue(
    draw: random.Random,
    name: str,
    load: float,
    rates: dict[str | None, float],
    spread: float = 2,
    **fields: Any,
) -> Queue:
    """A queue at this load under these rates by class, whose times differ by up to `spread` either way."""
    scvs = fields.pop("scvs", SCVS)
    means = {job_class: spread ** draw.uniform(-1, 1) for job_class in rates}
    factor = load * fields.get("servers", 1) / sum(rates[c] * mean for c, mean in means.items())
    laws = {job_class: law(draw, factor * mean, scvs) for job_class, mean in means.items()}
    return Queue(name, laws.pop(None, None), class_service=laws, **fields)


def clinic(draw: random.Random) -> Network:
    names = [f"Q{number}" for number in range(1, draw.randint(3, 6) + 1)]
    routes, left = _path("In", "Q1"), dict.fromkeys(names, 1.0)
    for k, name in enumerate(names[1:], 1):
        origin = draw.choice([other for other in names[max(0, k - 2) : k] if left[other] > 0.1])
        routes.append(Route(origin, name, left[origin] * draw.uniform(0.4, 0.85)))
        left[origin] -= routes[-1].probability
    if draw.random() < 0.6:
        routes.append(Route(names[-1], draw.choice(names[:-1]), draw.uniform(0.05, 0.25)))
    source = Source("In", Exponential(1))
    topology, _ = prepare(Network([source, *(Delay(name, Exponential(1)) for name in names)], routes))
    flows = open_flows(topology)
    queues = [
        _queue(
            draw,
            name,
            draw.uniform(0.55, 0.92),
            {None: flows[topology.index[name], 0]},
            servers=draw.choice([1, 2, 3, 5, 8, 20]),
            scvs=(0.25, 0.5, 1, 2),
        )
        for name in names
    ]
    return Network([source, *queues], routes)


def _shop(draw: random.Random, stations: int, classes: int, triage: bool) -> Network:
    names = [f"Q{number}" for number in range(1, stations + 1)]
    rates = {f"C{number}": draw.uniform(0.3, 1) for number in range(1, classes + 1)}
    paths = {c: draw.sample(names, draw.randint(2, stations)) for c in rates}
    paths = {c: sorted(path) if draw.random() < 0.5 else path for c, path in paths.items()}
    nodes: list[Any] = [
        Source(f"In{c}", law(draw, 1 / rate, [1] if triage else [0.1, 0.25, 1, 2]), job_class=c)
        for c, rate in rates.items()
    ]
    for name in names:
        if visiting := {c: rate for c, rate in rates.items() if name in paths[c]}:
            servers = draw.choice([1, 2, 4, 8] if triage else [1, 1, 1, 2])
            nodes.append(_queue(draw, name, draw.uniform(0.55, 0.9), visiting, 2.7, servers=servers))
    routes = [route for c, path in paths.items() for route in _path(f"In{c}", *path, job_class=c)]
    ranked = [JobClass(c, priority=triage * (classes - number)) for number, c in enumerate(rates)]
    return Network(nodes, routes, classes=ranked)


def job_shop(draw: random.Random) -> Network:
    return _shop(draw, draw.randint(3, 7), draw.randint(2, 4), triage=False)


def triage(draw: random.Random) -> Network:
    return _shop(draw, draw.randint(2, 4), draw.randint(2, 3), triage=True)


def call_centre(draw: random.Random) -> Network:
    agents, experts, passed = (
        draw.choice([5, 10, 25, 60, 150]),
        draw.choice([2, 4, 10]),
        draw.uniform(0.1, 0.4),
    )
    rate, scvs = agents * draw.uniform(0.85, 1.15), (0.5, 1, 1, 2)
    time = draw.uniform(0.6, 0.95) * experts / (passed * min(rate, agents))
    nodes: list[Any] = [
        Source("Calls", Exponential(rate=rate)),
        Queue(
            "Agents",
            law(draw, 1, scvs),
            servers=agents,
            capacity=draw.choice([None, 2 * agents]),
            patience=law(draw, draw.uniform(0.3, 2), scvs),
        ),
        Queue(
            "Experts", law(draw, time, scvs), servers=experts, patience=Exponential(time * draw.uniform(1, 4))
        ),
    ]
    routes = [Route("Calls", "Agents"), Route("Agents", "Experts", passed)]
    if draw.random() < 0.5:
        nodes.append(Delay("Redial", Exponential(draw.uniform(1, 5))))
        routes += [
            Route("Agents", "Redial", draw.uniform(0.2, 0.6), stream="abandoned"),
            Route("Redial", "Agents"),
        ]
    return Network(nodes, routes)


def line(draw: random.Random) -> Network:
    closed = draw.random() < 0.35
    machines = []
    for number in range(1, draw.randint(4, 8 if closed else 12) + 1):
        servers = draw.choice([1, 1, 1, 2, 3])
        room = None if closed and number == 1 else servers + draw.randint(1, 6)
        service = law(draw, servers * draw.uniform(0.75, 1), (0.1, 0.25, 0.5, 1, 2))
        machines.append(Queue(f"M{number}", service, servers=servers, capacity=room, when_full="block"))
    names = [machine.name for machine in machines]
    if closed:
        jobs = round(draw.uniform(0.4, 0.9) * sum(machine.capacity or 0 for machine in machines))
        return Network(machines, _path(*names, "M1"), classes=[JobClass("Pallets", max(jobs, 3), "M1")])
    return Network(
        [Source("In", law(draw, draw.uniform(1.1, 1.4), (0.25, 1))), *machines], _path("In", *names)
    )


def web(draw: random.Random) -> Network:
    users = {f"C{number}": draw.randint(4, 30) for number in range(1, draw.randint(2, 3) + 1)}
    rates: dict[str | None, float] = {c: draw.uniform(0.1, 0.4) for c in users}
    thinking = {c: Exponential(count / rates[c] * draw.uniform(0.6, 0.9)) for c, count in users.items()}
    queues = [
        _queue(
            draw,
            f"Q{number}",
            draw.uniform(0.4, 1),
            rates,
            2.5,
            servers=draw.choice([1, 1, 2, 4]),
            discipline="ps" if number == 1 else "fcfs",
        )
        for number in range(1, draw.randint(3, 5) + 1)
    ]
    return Network(
        [Delay("Users", class_service=thinking), *queues],
        _path("Users", *(queue.name for queue in queues), "Users"),
        classes=[JobClass(c, count, "Users") for c, count in users.items()],
    )


def balancer(draw: random.Random) -> Network:
    count, rule = draw.choice([2, 3, 4, 8]), draw.choice(["shortest_queue", "shortest_queue", "round_robin"])
    service, discipline = law(draw, count * draw.uniform(0.6, 0.9)), draw.choice(["fcfs", "ps"])
    uneven = rule == "shortest_queue" and draw.random() < 0.35
    apps = [
        Queue(
            f"App{n}",
            service.with_mean(service.mean * (draw.uniform(0.7, 1.3) if uneven else 1)),
            discipline=discipline,
        )
        for n in range(1, count + 1)
    ]
    nodes = [
        Source("In", Exponential(1)),
        _queue(draw, "Front", draw.uniform(0.25, 0.7), {None: 1}, routing=rule),
        *apps,
        _queue(draw, "Database", draw.uniform(0.55, 0.85), {None: 1}, servers=draw.choice([1, 2, 4])),
    ]
    routes = [route for app in apps for route in _path("Front", app.name, "Database")]
    return Network(nodes, _path("In", "Front") + routes)


def fork_join(draw: random.Random) -> Network:
    nodes: list[Any] = [Fork("Fork"), Join("Join")]
    nodes += [_queue(draw, name, draw.uniform(0.3, 0.65), {None: 1}) for name in ("Front", "Back")]
    routes = _path("Front", "Fork") + _path("Join", "Back")
    for branch in range(1, draw.randint(2, 4) + 1):
        names = [f"B{branch}{step}" for step in "ab"[: draw.choice([1, 1, 2])]]
        nodes += [
            _queue(draw, n, draw.uniform(0.45, 0.85), {None: 1}, servers=draw.choice([1, 1, 2]))
            for n in names
        ]
        routes += _path("Fork", *names, "Join")
    if draw.random() < 0.6:
        return Network([Source("In", Exponential(1)), *nodes], _path("In", "Front") + routes)
    users = draw.choice([4, 10, 25])
    thinking = Delay("Users", Exponential(users * draw.uniform(0.3, 0.8)))
    return Network(
        [thinking, *nodes],
        routes + _path("Back", "Users", "Front"),
        classes=[JobClass("Jobs", users, "Users")],
    )


def rework(draw: random.Random) -> Network:
    if draw.random() < 0.3:
        servers = draw.choice([1, 2, 4, 8])
        first = _queue(
            draw,
            "Q1",
            draw.uniform(0.6, 0.9),
            {None: 1},
            servers=servers,
            capacity=servers + draw.randint(0, 2),
        )
        nodes = [
            Source("In", Exponential(1)),
            first,
            Delay("Retry", Exponential(first.service.mean * draw.uniform(0.5, 4))),
            _queue(draw, "Q2", draw.uniform(0.5, 0.85), {None: 1}),
        ]
        return Network(
            nodes, [*_path("In", "Q1", "Q2"), Route("Q1", "Retry", stream="lost"), Route("Retry", "Q1")]
        )
    back, names = draw.uniform(0.5, 0.85), [f"Q{number}" for number in range(1, draw.randint(2, 4) + 1)]
    queues = [
        _queue(draw, n, draw.uniform(0.5, 0.8), {None: 1 / (1 - back)}, scvs=(0, 0.25, 1, 4, 4))
        for n in names
    ]
    source = Source("In", law(draw, 1, (0.25, 1, 2)))
    return Network([source, *queues], [*_path("In", *names), Route(names[-1], "Q1", back)])


def mixture(draw: random.Random) -> Network:
    closed, rates = draw.random() < 0.35, {"C1": 0.5, "C2": 0.5}
    nodes: list[Any] = []
    routes: list[Route] = []

    def queue(name: str, share: float = 1, **fields: Any) -> str:
        fields = {"servers": draw.choice([1, 1, 2, 4]), "by_priority": False} | fields
        if "when_full" in fields:
            fields["capacity"] = fields["servers"] + draw.randint(1, 4)
        nodes.append(
            _queue(draw, name, draw.uniform(0.45, 0.8), {c: share * r for c, r in rates.items()}, **fields)
        )
        return name

    kinds = [
        "priority",
        "sharing",
        "fork",
        "balancer",
        "blocking",
        "plain",
        *([] if closed else ["patience"]),
    ]
    last = ["Users"] if closed else [f"In{c}" for c in rates]
    for number, kind in enumerate(draw.sample(kinds, draw.randint(3, 4)), 1):
        a, b, c, d = (f"{letter}{number}" for letter in "ABCD")
        routes += [Route(origin, a) for origin in last]
        if kind == "fork":
            nodes += [Fork(a), Join(d)]
            routes += _path(a, queue(b), d) + _path(a, queue(c), d)
            last = [d]
        elif kind == "balancer":
            queue(a, routing=draw.choice(["round_robin", "shortest_queue"]))
            last = [queue(b, 0.5), queue(c, 0.5)]
            routes += [Route(a, target) for target in last]
        elif kind == "blocking":
            routes += _path(queue(a), queue(b, when_full="block"))
            last = [b]
        else:
            fields = {
                "priority": {"by_priority": True},
                "sharing": {"discipline": "ps"},
                "patience": {"patience": Exponential(math.exp(draw.uniform(0.5, 2.2)))},
            }
            last = [queue(a, **fields.get(kind, {}))]
    if closed:
        nodes.insert(0, Delay("Users", Exponential(12)))
        routes += [Route(origin, "Users") for origin in last]
        return Network(nodes, routes, classes=[JobClass("C1", 14, "Users", 1), JobClass("C2", 14, "Users")])
    sources = [Source(f"In{c}", Exponential(rate=rate), job_class=c) for c, rate in rates.items()]
    return Network([*sources, *nodes], routes, classes=[JobClass("C1", priority=1), JobClass("C2")])


FAMILIES: dict[str, Callable[[random.Random], Network]] = {
    family.__name__.replace("_", "-"): family
    for family in (clinic, job_shop, triage, call_centre, line, web, balancer, fork_join, rework, mixture)
}


def network_of(family: str, seed: int) -> Network:
    return FAMILIES[family](random.Random(f"{family} {seed}"))
