"""Timelines, analysed and simulated: python benchmarks/timeline.py [accuracy] [speed] [staffing]"""

import math
import random
import statistics
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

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


def centre(patience: qc.Distribution | None) -> qc.Network:
    """The example's day, with about 100 agents at its peak, as many as square-root staffing gives."""
    day = qc.example("call-centre-day")
    loads = 36 * np.array(day.node("Calls").profile)
    shifts = np.ceil(loads + 0.6 * np.sqrt(loads)).astype(int).tolist()
    day = replace(day, nodes=day.nodes[:3], routes=day.routes[:2])
    return day.with_node("Agents", shifts=shifts, patience=patience)


def accuracy() -> None:
    """The error of each queue in each step, as a share of the simulated value or of a small floor."""
    floors = {"mean_jobs": 0.05, "mean_response": 0.0}
    errors: dict[str, list[np.ndarray]] = {measure: [] for measure in floors}
    for seed in range(NETWORKS):
        network = random_network(seed)
        results = qc.solve(network), qc.simulate(network, events=10_000_000)
        for measure, floor in floors.items():
            solved, simulated = (
                np.array([result.over_time(queue.name, measure) for queue in network.stations], dtype=float)
                for result in results
            )
            each = np.abs(solved - simulated) / np.maximum(simulated, floor)
            errors[measure].append(each[~np.isnan(each)])
        print(f"{network.name}: {errors['mean_jobs'][-1].mean():.1%}, solved in {results[0].seconds:.2f} s")
    for measure, parts in errors.items():
        means, values = [part.mean() for part in parts], np.concatenate(parts)
        print(
            f"{measure}: mean {statistics.fmean(means):.1%}, worst network {max(means):.1%}, "
            f"90% of the values within {np.percentile(values, 90):.1%}"
        )


def speed() -> None:
    """CPU time, the best of three, against 5 million events of the centre's peak in steady state."""
    for name, network in (
        ("no patience", centre(None)),
        ("patience", centre(qc.Exponential(5))),
        (
            "patience, lognormal calls",
            centre(qc.Exponential(5)).with_node("Agents", service=qc.Lognormal(4, scv=0.6)),
        ),
    ):
        peak = network.with_node("Calls", arrivals=qc.Exponential(rate=23), profile=())
        peak = replace(peak.with_node("Agents", servers=100, shifts=()), timeline=None)
        tasks = partial(qc.solve, network), partial(qc.simulate, peak, events=5_000_000, workers=1)
        solving, simulating = np.min([[_seconds(task) for task in tasks] for _ in range(3)], axis=0)
        print(f"{name}: solved in {solving:.2f} s, which is {solving / simulating:.2f} of {simulating:.2f} s")


def staffing() -> None:
    for name, network in (("no patience", centre(None)), ("patience", centre(qc.Exponential(5)))):
        plan = qc.staff(network)
        simulated = plan.results.simulation
        assert simulated is not None
        highs = simulated.step_values[plan.key] + simulated.step_half_widths[plan.key]
        sparing = 0
        for step in range(len(plan.shifts)):
            fewer = [servers - (k == step) for k, servers in enumerate(plan.shifts)]
            sparing += (
                qc.solve(plan.staffed.with_node("Agents", shifts=fewer)).step_values[plan.key].min() >= 0.8
            )
        print(
            f"{name}: {plan.server_time / 60:g} server-hours in {plan.seconds:.1f} s; "
            f"{np.sum(highs < 0.8)} steps miss the goal beyond the interval, and {sparing} can spare a server"
        )


def _seconds(task: Callable[[], object]) -> float:
    started = time.process_time()
    task()
    return time.process_time() - started


if __name__ == "__main__":
    for part in (accuracy, speed, staffing):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
