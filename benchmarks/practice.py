"""`auto` against the simulator on the ten families of `families.py`: errors, hints and time.

Seeds from 5,000 on played no part in choosing any constant. Errors are in percent, by station and class. A
station whose simulated mean jobs are not known to 3% is left out. Times are CPU seconds of one core.
"""

import argparse
import statistics
import time
import warnings
from collections import defaultdict

import numpy as np
from families import FAMILIES, network_of

import queuecraft as qc
from queuecraft import Moments, Network, Queue, Route, Source
from queuecraft.network.results import Key

FIRST_SEED, EVENTS, YARDSTICK = 5_000, 10_000_000, 5_000_000


def timed(task, *arguments, **options):
    started = time.process_time()
    return task(*arguments, **options), time.process_time() - started


def measure(network: Network, found: dict[str, list[float]]) -> None:
    analysis, solving = timed(qc.solve, network)
    simulation, simulating = timed(qc.simulate, network, events=EVENTS, workers=1)
    found["solving"].append(solving)
    found["simulating"].append(simulating * YARDSTICK / EVENTS)
    classes = [c.name for c in network.classes] if len(network.classes) > 1 else [None]

    def error(node, name, job_class, least=0.0):
        value = simulation.value(node, name, job_class)
        return 100 * abs(analysis.value(node, name, job_class) - value) / max(value, least)

    found["total"] += [error(None, name, c) for name in ("throughput", "mean_response") for c in classes]
    for node in (node for node in network.nodes if node.kind in ("queue", "join")):
        key = Key(node.name, None, "mean_jobs")
        if (simulation.half_widths.get(key) or np.inf) > 0.03 * simulation.values[key]:
            continue
        present = [c for c in classes if simulation.get(node.name, "mean_jobs", c)]
        jobs = [error(node.name, "mean_jobs", c) for c in present]
        found["jobs"] += jobs
        found["hinted"].append(node.name in analysis.hints)
        found["caught"] += [node.name in analysis.hints] * (max(jobs) > 10)
        for c in present if node.kind == "queue" else ():
            least = 0.1 * simulation.value(node.name, "mean_response", c)
            found["wait"].append(error(node.name, "mean_wait", c, least))


def line_with_feedback(stations: int) -> Network:
    queues = [Queue(f"Q{k}", Moments(0.6, scv=(0.5, 4)[k % 2])) for k in range(stations)]
    routes = [Route(f"Q{k}", f"Q{k + 1}", 0.8 if k % 5 == 4 else 1) for k in range(stations - 1)]
    routes += [Route(f"Q{k}", f"Q{k - 3}", 0.2) for k in range(4, stations, 5)]
    return Network([Source("In", Moments(1, scv=2)), *queues], [Route("In", "Q0"), *routes])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=20, help="of each family")
    count = parser.parse_args().networks
    warnings.simplefilter("ignore")
    hinted, caught = [], []
    print("| Family | Mean jobs | 90th percentile | Worst | Mean wait | Whole network | Time |")
    for family in FAMILIES:
        found = defaultdict(list)
        qc.solve(network_of(family, 0))  # So that compiling is not timed.
        qc.simulate(network_of(family, 0), events=10_000, workers=1)
        for seed in range(FIRST_SEED, FIRST_SEED + count):
            measure(network_of(family, seed), found)
        jobs, hinted, caught = found["jobs"], hinted + found["hinted"], caught + found["caught"]
        errors = (
            np.mean(jobs),
            np.quantile(jobs, 0.9),
            max(jobs),
            np.mean(found["wait"]),
            np.mean(found["total"]),
        )
        ratio = statistics.median(found["solving"]) / statistics.median(found["simulating"])
        print(f"| {family} | {' | '.join(f'{error:.1f}%' for error in errors)} | {ratio:.2f} |", flush=True)
    print(f"Hints: {sum(hinted)} of {len(hinted)} stations; {sum(caught)} of the {len(caught)} over 10% off.")
    small, large = (min(timed(qc.solve, line_with_feedback(size))[1] for _ in range(2)) for size in (20, 200))
    print(f"200 stations take {large / small:.1f} times as long as 20.")


if __name__ == "__main__":
    main()
