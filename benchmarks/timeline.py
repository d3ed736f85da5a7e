"""Timelines, analysed and simulated: python benchmarks/timeline.py [accuracy] [speed] [staffing]"""

import math
import random
import statistics
from dataclasses import replace

import numpy as np

import queuecraft as qc
from queuecraft.network.traffic import open_flows
from queuecraft.network.validation import prepare

NETWORKS, STEPS = 20, 24


def random_network(seed: int) -> qc.Network:
    """3 to 6 queues of 2 to 20 servers, and a peak of twice the mean rate that overloads some of them.

    Half have feedback, half repeat, and a third of the queues have shifts. A step is 0.5 to 20 service times.
    """
    draw = random.Random(f"timeline {seed}")
    names = [f"Q{number}" for number in range(1, draw.randint(3, 6) + 1)]
    hours = np.arange(STEPS) + 0.5
    bump = np.exp(-(((hours - draw.uniform(8, 16)) / draw.uniform(2, 5)) ** 2))
    profile = 1 + (bump - bump.mean()) / (bump.max() - bump.mean())
    nodes: list = [
        qc.Source("In", _law(draw, 1.0), profile=profile),
        *(qc.Queue(n, qc.Exponential(1)) for n in names),
    ]
    routes, has_feedback = [qc.Route("In", "Q1")], draw.random() < 0.5
    for k, name in enumerate(names):
        back = draw.uniform(0.1, 0.3) if has_feedback and k and draw.random() < 0.5 else 0.0
        skip = draw.uniform(0.2, 0.5) if k + 2 < len(names) and draw.random() < 0.5 else 0.0
        onward = [(names[k + 1], 1 - back - skip)] if k + 1 < len(names) else []
        others = [(draw.choice(names[: k or 1]), back), (names[-1], skip)]
        routes += [qc.Route(name, target, share) for target, share in onward + others if share]
    topology = prepare(
        network := qc.Network(nodes, routes, timeline=qc.Timeline(1, STEPS), name=f"day {seed}")
    )[0]
    flows, means = open_flows(topology), []
    for name in names:
        servers, load = draw.choice([2, 3, 4, 6, 10, 20]), draw.uniform(0.35, 0.7)
        means.append(load * servers / flows[topology.index[name], 0])
        shifts = (
            np.ceil(servers * (1 + profile.reshape(-1, 4).mean(axis=1)) / 2).astype(int).repeat(4).tolist()
        )
        staff = {"shifts": shifts} if draw.random() < 1 / 3 else {"servers": servers}
        network = network.with_node(name, service=_law(draw, means[-1]), **staff)
    step = statistics.fmean(means) * math.exp(draw.uniform(math.log(0.5), math.log(20)))
    return replace(network, timeline=qc.Timeline(step, STEPS, draw.random() < 0.5))


def _law(draw: random.Random, mean: float) -> qc.Distribution:
    family = draw.choice([qc.Gamma, qc.Lognormal, qc.Moments])
    return family(mean, scv=draw.choice([0.25, 0.5, 1, 2, 4]))
