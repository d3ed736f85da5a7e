"""Seeded random models that mix every feature. Not all are valid or stable."""

import random
from dataclasses import replace

import queuecraft as qc
from queuecraft import Delay, Exponential, Fork, JobClass, Join, Queue, Route, Sink, Source
from tests.solver.plain_chain import BURSTY


def law(draw, mean):
    return draw.choice(
        [
            Exponential(mean),
            Exponential(mean),
            qc.Deterministic(mean),
            qc.Erlang(mean, phases=3),
            qc.Moments(mean, scv=draw.choice([0.3, 4, 20])),
            qc.Lognormal(mean, scv=draw.choice([0.05, 2])),
            qc.Gamma(mean, scv=draw.choice([0.5, 3])),
            qc.Weibull(mean, scv=0.4),
            qc.Pareto(mean, scv=0.3),
            qc.Uniform(0.5 * mean, 1.5 * mean),
        ]
    )


def station(draw, name, classes):
    servers, kind = draw.choice([1, 1, 1, 2, 4, 30]), draw.random()
    if kind < 0.2:
        return Delay(name, qc.Deterministic(0) if kind < 0.04 else law(draw, draw.uniform(0.2, 5)))
    mean = servers * draw.uniform(0.1, 0.7)
    queue = Queue(
        name,
        law(draw, mean),
        servers=servers,
        class_service={c: law(draw, mean * draw.uniform(0.2, 1.5)) for c in classes if draw.random() < 0.4},
        discipline=draw.choice(["fcfs"] * 6 + ["ps", "ps", "lcfs_pr", "lcfs", "random"]),
        by_priority=draw.random() < 0.7,
    )
    if draw.random() < 0.35:
        rule = draw.choice(["drop", "block", "block", "repeat"])
        queue = replace(queue, capacity=servers + draw.choice([0, 1, 3, 10]), when_full=rule)
    if draw.random() < 0.2 and queue.discipline not in ("ps", "lcfs_pr"):
        queue = replace(queue, patience=law(draw, mean * draw.uniform(0.3, 5)))
    if servers == 1 and draw.random() < 0.1:
        queue = replace(queue, speed=[1, draw.uniform(0.8, 2), draw.uniform(1, 2)])
    return queue


def equipped(seed):
    """`any_model`, with failures, batches, setups, preemption, unequal servers, weights and groups."""
    draw, network = random.Random(f"equipped {seed}"), any_model(seed)
    for node in network.nodes:
        fields = {}
        if node.kind == "source" and draw.random() < 0.4:
            sizes = draw.choice([[0, 1], [0.5, 0.2, 0.3], [0.1] * 10])
            mean = sum(size * share for size, share in enumerate(sizes, 1))
            fields = {"group_sizes": sizes, "arrivals": node.arrivals.with_mean(node.arrivals.mean * mean)}
        elif node.kind == "queue" and node.discipline == "ps":
            weights = {c.name: draw.choice([1, 3, 20]) for c in network.classes}
            fields = {"class_weights": weights, "shares_by_class": draw.random() < 0.5}
        elif node.kind == "queue" and node.discipline != "lcfs_pr":
            fields = equipment(draw, node)
        network = network.with_node(node.name, **fields)
    return network


def equipment(draw, queue):
    mean, kind, fields = queue.service.mean, draw.random(), {}
    if kind < 0.2 and not queue.speed:
        fields["batch"] = qc.Batch(draw.choice([1, 1, 2]), draw.choice([2, 5, 20]))
    elif kind < 0.4:
        fields["setup"] = law(draw, mean * draw.uniform(0.05, 0.5))
    elif kind < 0.6:
        fields["preemptive"] = True
    elif kind < 0.7:
        fields["discipline"] = draw.choice(["sept", "lept"])
    if draw.random() < 0.3:
        down, clock = mean * 30 ** draw.uniform(-0.5, 1), draw.choice(["busy", "always"])
        fields["failures"] = qc.Failures(law(draw, down * draw.uniform(8, 40)), law(draw, down), clock)
    if draw.random() < 0.2 and not queue.speed:
        fields["server_speeds"] = [draw.choice([0.7, 1, 2]) for _ in range(queue.servers)]
    return fields


def any_model(seed):
    """Stages in a row, each a station, a choice of stations or a fork, with routes back."""
    draw = random.Random(seed)
    populations = [draw.choice([None, None, 1, 4, 15]) for _ in range(draw.choice([1, 1, 2, 3]))]
    names = [f"C{number}" for number in range(len(populations))]
    is_open = not any(populations)
    nodes, routes, stages = [Delay("Home", law(draw, max(p or 1 for p in populations) * 2))], [], ["Home"]
    last = ["Home"]
    for stage in range(draw.randint(1, 4)):
        first, kind = f"S{stage}", draw.random()
        inner = [station(draw, f"S{stage}{letter}", names) for letter in "abc"[: draw.randint(2, 3)]]
        if len(last) == 1 and last[0] in stages and draw.random() < 0.25:
            routes += [Route(last[0], first, 0.7), Route(last[0], draw.choice(stages[1:] or stages), 0.3)]
        else:
            routes += [Route(origin, first) for origin in last]
        if kind < 0.2:
            last = [f"J{stage}"]
            nodes += [Fork(first, draw.choice([1, 1, 1, 2])), Join(last[0]), *inner]
            routes += [Route(first, node.name, draw.choice([1, 1, 0.6])) for node in inner]
            routes += [
                Route(node.name, last[0], stream=s) for node in inner for s in ("served", *unserved(node))
            ]
            continue
        node, last = station(draw, first, names), [first]
        if kind < 0.45:
            node = replace(node, routing=draw.choice(["probability", "round_robin", "shortest_queue"]))
            inner = [replace(inner[0], name=other.name) for other in inner] if draw.random() < 0.5 else inner
            routes += [Route(first, other.name, 1 / len(inner)) for other in inner]
            last = [other.name for other in inner]
        else:
            inner, stages = [], [*stages, first]
            node = replace(node, multiplication=draw.choice([0.5, 1.5])) if is_open and kind > 0.9 else node
        nodes += [node, *inner]
        for source, stream in ((other.name, s) for other in (node, *inner) for s in unserved(other)):
            if not is_open:
                routes.append(Route(source, "Home", stream=stream))
            elif draw.random() < 0.4:
                nodes.append(Delay(orbit := f"{source} {stream}", law(draw, draw.uniform(0.5, 5))))
                routes += [Route(source, orbit, draw.choice([0.5, 1]), stream=stream), Route(orbit, source)]
    nodes.append(Sink("Out"))
    for name, population in zip(names, populations, strict=True):
        routes += [Route(origin, "Home" if population else "Out", job_class=name) for origin in last]
        if not population:
            gap = len(names) * draw.uniform(1, 2.5)
            nodes.append(
                Source(
                    f"In {name}",
                    BURSTY.with_mean(gap) if draw.random() < 0.1 else law(draw, gap),
                    job_class=name,
                )
            )
            routes.append(Route(f"In {name}", "Home"))
    classes = [
        JobClass(c, p, p and "Home", draw.randint(0, 2)) for c, p in zip(names, populations, strict=True)
    ]
    return qc.Network(nodes, routes, classes=classes)


def unserved(node):
    given = {"lost": getattr(node, "capacity", None), "abandoned": getattr(node, "patience", None)}
    return [stream for stream, cause in given.items() if cause]
