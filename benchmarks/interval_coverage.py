"""How often the simulator's 95% interval covers the exact mean jobs, over 200 seeds.

A run without an interval counts as a miss. Exits with 1 if any share is below 90%.
"""

import sys
from statistics import median

import queuecraft
from queuecraft import Exponential, Moments, Network, Queue, Route, Source

SEEDS = 200
TARGET = 0.9
QUEUES = {"M/M/1 at load 0.9": (0.9, 1.0), "M/H2/1 with SCV 8 at load 0.7": (0.7, 8.0)}
RUNS = [{"events": events} for events in (5_000, 10_000, 20_000, 100_000, 2_000_000)]
RUNS += [{"precision": precision} for precision in (0.2, 0.1, 0.05)]


def main() -> int:
    shares = []
    for name, (load, scv) in QUEUES.items():
        nodes = [Source("In", Exponential(rate=load)), Queue("Desk", Moments(1, scv=scv))]
        network = Network(nodes, [Route("In", "Desk")])
        exact = load + load**2 * (1 + scv) / (2 * (1 - load))
        print(name)
        for settings in RUNS:
            covered, widths = 0, []
            for seed in range(SEEDS):
                result = queuecraft.simulate(network, seed=seed, **settings)
                if (half_width := result.half_width("Desk", "mean_jobs")) is not None:
                    covered += abs(result.value("Desk", "mean_jobs") - exact) <= half_width
                    widths.append(half_width / exact)
            shares.append(covered / SEEDS)
            [(setting, value)] = settings.items()
            print(
                f"  {setting:10}{value:>10,}  covers {shares[-1]:6.1%}, "
                f"median half-width {median(widths):6.1%}, {SEEDS - len(widths)} without an interval",
                flush=True,
            )
    return min(shares) < TARGET


if __name__ == "__main__":
    sys.exit(main())
