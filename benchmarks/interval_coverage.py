"""How often the simulator's 95% intervals cover the exact values, over 200 seeds.

A run without an interval counts as a miss. Exits with 1 if the mean jobs are covered less than 92% of the
time. `--quick` takes only one fixed length and the default precision.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import mean, median

import queuecraft as qc
from queuecraft import Delay, Exponential, JobClass, Moments, Network, Queue, Route, Source

TARGET = 0.92
MEASURES = ("mean_jobs", "mean_wait", "mean_response", "throughput")
RUNS = [{"events": events} for events in (5_000, 20_000, 100_000, 1_000_000)]
RUNS += [{"precision": precision} for precision in (0.2, 0.05, 0.01)]
QUICK_RUNS = [{"events": 1_000_000}, {"precision": 0.01}]


def desk(rate: float, service, **fields) -> Network:
    return Network([Source("In", Exponential(rate=rate)), Queue("A", service, **fields)], [Route("In", "A")])


NETWORKS = {
    "M/M/1": desk(0.9, Exponential(1)),
    "M/H2/1": desk(0.7, Moments(1, scv=8)),
    "Jackson": Network(
        [
            Source("In", Exponential(1)),
            Queue("A", Exponential(0.55)),
            Queue("B", Exponential(0.7)),
            Queue("C", Exponential(1.5), servers=2),
        ],
        [
            Route("In", "A"),
            Route("A", "B", 0.6),
            Route("A", "C", 0.4),
            Route("B", "A", 0.5),
            Route("C", "B", 0.2),
        ],
    ),
    "Closed": Network(
        [Delay("Think", Exponential(4)), Queue("A", Exponential(0.4)), Queue("B", Exponential(0.6))],
        [Route("Think", "A"), Route("A", "B", 0.6), Route("A", "Think", 0.4), Route("B", "A")],
        [JobClass("jobs", 12, "Think")],
    ),
    "Erlang A": desk(10, Exponential(1), servers=10, patience=Exponential(4)),
}


def trial(network: Network, exact: dict, settings: dict, seed: int) -> tuple[dict, float | None, bool]:
    result = qc.simulate(network, seed=seed, workers=1, **settings)
    covers = {
        key: (half_width := result.half_width(*key)) is not None
        and abs(result.value(*key) - value) <= half_width
        for key, value in exact.items()
    }
    return covers, result.run.precision, result.run.control_variates


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()
    print("| Model | Run | Jobs | Wait | Response | Throughput | Median precision | With control variates |")
    least = 1.0
    with ProcessPoolExecutor(options.workers) as pool:
        for name, network in NETWORKS.items():
            analysis = qc.solve(network)
            keys = [(node.name, m) for node in network.nodes if node.kind == "queue" for m in MEASURES]
            assert all(analysis.is_exact(*key) for key in keys)
            exact = {key: analysis.value(*key) for key in keys}
            for settings in QUICK_RUNS if options.quick else RUNS:
                trials = pool.map(
                    partial(trial, network, exact, settings), range(options.seeds), chunksize=10
                )
                covers, precisions, controlled = zip(*trials, strict=True)
                shares = defaultdict(list)
                for key in keys:
                    shares[key[1]].append(mean(each[key] for each in covers))
                least = min(least, *shares["mean_jobs"])
                [(setting, value)] = settings.items()
                cells = [mean(shares[measure]) for measure in MEASURES]
                cells += [median([p for p in precisions if p] or [0]), mean(controlled)]
                print(
                    f"| {name} | {setting} {value:,} | {' | '.join(f'{c:.1%}' for c in cells)} |", flush=True
                )
    print(f"A row is the mean over its queues. The least for the mean jobs of any one queue: {least:.1%}.")
    return least < TARGET


if __name__ == "__main__":
    sys.exit(main())
