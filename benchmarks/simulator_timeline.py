"""The speed of a day beside that of a steady state, and the coverage of the steps' intervals."""

import math
import statistics
import time
from dataclasses import replace

import numpy as np

import queuecraft as qc

EVENTS, REPEATS = 10_000_000, 5
SEEDS = 100
GOAL = 0.5


def centre(patience: qc.Exponential | None) -> qc.Network:
    """100 agents at a load of 0.9, in minutes."""
    agents = qc.Queue("Agents", qc.Exponential(mean=3), servers=100, wait_goal=1 / 3, patience=patience)
    return qc.Network([qc.Source("Calls", qc.Exponential(rate=30)), agents], [qc.Route("Calls", "Agents")])


def over_time(steady: qc.Network, timeline: qc.Timeline) -> qc.Network:
    """The calls swing by half through each day, and the agents follow them."""
    profile = (1 - 0.5 * np.cos(2 * np.pi * np.arange(timeline.steps) * timeline.step / 1440)).tolist()
    network = steady.with_node("Calls", profile=profile)
    return replace(network.with_node("Agents", shifts=[round(100 * p) for p in profile]), timeline=timeline)


def events_a_second(network: qc.Network) -> float:
    started = time.process_time()
    run = qc.simulate(network, events=EVENTS, workers=1).run
    assert run is not None
    return run.events / (time.process_time() - started)


def print_speeds() -> bool:
    timelines = {
        "48 steps, repeating": qc.Timeline(30, 48, repeats=True),
        "48 steps, once": qc.Timeline(30, 48),
        "2,016 steps, repeating": qc.Timeline(5, 2016, repeats=True),
    }
    is_met = True
    for callers, patience in (("patient", None), ("impatient", qc.Exponential(mean=4))):
        steady = centre(patience)
        for name, timeline in timelines.items():
            network = over_time(steady, timeline)
            pairs = [(events_a_second(network), events_a_second(steady)) for _ in range(REPEATS)]
            ratio = statistics.median(ours / theirs for ours, theirs in pairs)
            speed = statistics.median(ours for ours, _ in pairs) / 1e6
            print(
                f"{callers:11}{name:24}{speed:5.1f} million events a second, {ratio:.2f} of the steady state"
            )
            is_met &= timeline.steps > 48 or ratio >= GOAL
    return is_met


def print_coverage() -> None:
    """M/M/1 at a load of 0.8, whose every step has the steady state's values."""
    nodes = [qc.Source("In", qc.Exponential(rate=0.8)), qc.Queue("Q", qc.Exponential(rate=1), wait_goal=5)]
    network = qc.Network(nodes, [qc.Route("In", "Q")], timeline=qc.Timeline(10, 6, repeats=True))
    exact = {
        "mean_jobs": 4,
        "mean_wait": 4,
        "service_level": 1 - 0.8 * math.exp(-1),
        "p95_response": 5 * math.log(20),
    }
    for events in (50_000, 1_000_000):
        results = [qc.simulate(network, events=events, seed=seed, workers=1) for seed in range(SEEDS)]
        for measure, truth in exact.items():
            covers = [
                abs(value - truth) <= half
                for r in results
                for value, half in zip(
                    r.over_time("Q", measure), r.half_widths_over_time("Q", measure), strict=True
                )
                if value is not None and half is not None
            ]
            print(f"{events:9,} events  {measure:15}{statistics.mean(covers):7.1%} of {len(covers)}")


if __name__ == "__main__":
    is_fast = print_speeds()
    print_coverage()
    raise SystemExit(0 if is_fast else f"A day of 48 steps is below {GOAL} of the steady state's speed.")
