"""Seeded random networks of single-server queues, on which the approximations are measured."""

import json
import random
from collections.abc import Iterator
from pathlib import Path

from queuecraft import Exponential, JobClass, Moments, Network, Queue, Route, Sink, Source
from queuecraft.formats.qnet_reader import loads
from queuecraft.network.traffic import open_flows, visit_ratios
from queuecraft.network.validation import prepare

SCVS = (0.1, 0.25, 0.5, 1, 1, 2, 4, 8)


def reference_networks(kind: str) -> Iterator[tuple[Network, list[float]]]:
    """The tests' open or closed networks, each with its stations' mean jobs from an independent simulator."""
    path = Path(__file__).parent.parent / "tests" / "solver" / f"simulated_{kind}.jsonl"
    for case in map(json.loads, path.read_text(encoding="utf-8").splitlines()):
        yield loads(json.dumps(case["model"])), case["mean_jobs"]


def open_network(seed: int) -> Network:
    """3 to 10 queues, at loads of 0.3 to 0.9 if unlimited and 0.5 to 1.2 if not. Half have feedback."""
    draw = random.Random(f"open {seed}")
    names = [f"Q{number}" for number in range(1, draw.randint(3, 10) + 1)]
    shape, finite_share = draw.choice(["line", "forward", "feedback", "feedback"]), draw.choice([0, 0.5, 1])
    targets = {name: [] for name in names}
    for k in range(1, len(names)):
        targets[names[k - 1 if shape == "line" else draw.randrange(max(0, k - 3), k)]].append(names[k])
    nodes, routes = [Source("In", _law(draw, 1.0)), Sink("Out")], [Route("In", "Q1")]
    if shape != "line" and draw.random() < 0.45:
        nodes.append(Source("More", _law(draw, 1 / draw.uniform(0.25, 1))))
        routes.append(Route("More", draw.choice(names[1:])))
    for k, name in enumerate(names):
        later = [other for other in names[k + 1 :] if other not in targets[name]]
        if shape != "line" and later and draw.random() < 0.4:
            targets[name].append(draw.choice(later))
        back = draw.uniform(0.1, 0.4) if shape == "feedback" and k and draw.random() < 0.4 else 0.0
        routes += _shared(draw, name, targets[name] or ["Out"], 1 - back)
        routes += [Route(name, draw.choice(names[max(0, k - 5) : k]), back)] if back else []
        capacity = draw.choice([3, 5, 10, 25]) if draw.random() < finite_share else None
        nodes.append(Queue(name, Exponential(1), capacity=capacity))
        if capacity and names[k + 1 :] and draw.random() < 0.08:
            routes.append(Route(name, draw.choice(names[k + 1 :]), stream="lost"))
    network = Network(nodes, routes, name=f"open {seed}")
    topology, _ = prepare(network)
    flows = open_flows(topology)
    overflowing = {route.target for route in routes if route.stream == "lost"}
    for queue in network.stations:
        highest = 0.5 if queue.name in overflowing else 0.9
        load = draw.uniform(0.5, 1.2) if queue.capacity else draw.uniform(0.3, highest)
        network = network.with_node(
            queue.name, service=_law(draw, load / flows[topology.index[queue.name], 0])
        )
    return network


def closed_network(seed: int) -> Network:
    """3 to 10 queues in a cycle with shortcuts, and 5 to 60 jobs. Demands differ by up to 3 times."""
    draw = random.Random(f"closed {seed}")
    names = [f"Q{number}" for number in range(1, draw.randint(3, 10) + 1)]
    branching, least_demand = draw.choice([0, 0.4, 0.5, 0.6]), draw.choice([0.85, 0.85, 0.65, 0.33])
    routes = []
    for name, following in zip(names, [*names[1:], names[0]], strict=True):
        others = [other for other in names if other not in (name, following)]
        routes += _shared(draw, name, [following] + [draw.choice(others)] * (draw.random() < branching), 1.0)
    jobs = JobClass("jobs", draw.choice([5, 10, 10, 20, 30, 60]), "Q1")
    network = Network([Queue(name, Exponential(1)) for name in names], routes, [jobs], name=f"closed {seed}")
    topology, _ = prepare(network)
    for (node, _), visits in visit_ratios(topology, topology.chains[0]).items():
        network = network.with_node(names[node], service=_law(draw, draw.uniform(least_demand, 1) / visits))
    return network


def _law(draw: random.Random, mean: float):
    scv = draw.choice(SCVS)
    return Exponential(mean) if scv == 1 else Moments(mean, scv=scv)


def _shared(draw: random.Random, origin: str, targets: list[str], total: float) -> list[Route]:
    weights = [draw.uniform(0.3, 1) for _ in targets]
    return [
        Route(origin, target, total * w / sum(weights)) for target, w in zip(targets, weights, strict=True)
    ]
