"""What goals and percentiles cost the simulator, and how often their intervals cover the exact value."""

import math
import statistics
import time
from dataclasses import replace

import queuecraft as qc

EVENTS, REPEATS = 5_000_000, 15
SEEDS, RUN_LENGTHS = 200, (20_000, 100_000, 500_000)


def with_goals(network: qc.Network) -> qc.Network:
    nodes = [replace(node, wait_goal=1.0) if isinstance(node, qc.Queue) else node for node in network.nodes]
    return replace(network, nodes=nodes, response_goal=5.0, percentiles=[50, 95, 99])


def seconds(network: qc.Network) -> float:
    started = time.process_time()
    qc.simulate(network, events=EVENTS, workers=1)
    return time.process_time() - started


def print_costs() -> None:
    for name in ("feedback", "closed-cycle", "call-centre", "fork-join"):
        plain = qc.example(name)
        ratio = statistics.median(seconds(with_goals(plain)) / seconds(plain) for _ in range(REPEATS))
        print(f"{name:16}{ratio:6.2f} times as long with goals and three percentiles")


def print_coverage() -> None:
    """Two M/M/1 queues in a line, whose responses are independent with rates 2 and 4."""
    nodes = [
        qc.Source("In", qc.Exponential(rate=8)),
        qc.Queue("A", qc.Exponential(rate=10), wait_goal=1),
        qc.Queue("B", qc.Exponential(rate=12)),
    ]
    network = qc.Network(
        nodes, [qc.Route("In", "A"), qc.Route("A", "B")], response_goal=1, percentiles=[50, 99]
    )
    exact = {
        ("A", "wait_probability"): 0.8,
        ("A", "service_level"): 1 - 0.8 * math.exp(-2),
        ("A", "p50_wait"): math.log(0.8 / 0.5) / 2,
        ("A", "p99_wait"): math.log(0.8 / 0.01) / 2,
        (None, "on_time"): (1 - math.exp(-2)) ** 2,
        **{(None, f"p{p}_response"): -math.log(1 - math.sqrt(p / 100)) / 2 for p in (50, 95, 99)},
    }
    for events in RUN_LENGTHS:
        results = [qc.simulate(network, events=events, seed=seed, workers=1) for seed in range(SEEDS)]
        for key, value in exact.items():
            covers = [abs(r.value(*key) - value) <= half for r in results if (half := r.half_width(*key))]
            share = statistics.mean(covers) if covers else math.nan
            print(f"{events:9,} events  {key[0] or 'network':8}{key[1]:18}{share:7.1%} of {len(covers)}")


if __name__ == "__main__":
    print_costs()
    print_coverage()
