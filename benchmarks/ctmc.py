"""Times `ctmc` on chains of about a million states: python benchmarks/ctmc.py [CASE ...]"""

import sys
import time
from itertools import pairwise

import queuecraft as qc


def ring(population, *laws):
    queues = [qc.Queue(f"Q{k}", law) for k, law in enumerate(laws)]
    routes = [qc.Route(a.name, b.name) for a, b in pairwise([*queues, queues[0]])]
    return qc.Network(queues, routes, [qc.JobClass("jobs", population)])


def line(arrivals, capacity, *means):
    queues = [qc.Queue(f"Q{k}", qc.Exponential(mean), capacity=capacity) for k, mean in enumerate(means)]
    nodes = [qc.Source("In", arrivals), *queues]
    return qc.Network(nodes, [qc.Route(a.name, b.name) for a, b in pairwise(nodes)])


SLOW_SWITCH = qc.MarkovArrivals([[-1.6 - 1e-7, 1e-7], [1e-7, -0.3 - 1e-7]], [[1.6, 0], [0, 0.3]])
CASES = {
    "narrow": ring(10_000, qc.Erlang(1, phases=10), qc.Erlang(1.001, phases=10)),
    "drifting": ring(1412, *map(qc.Exponential, (1, 0.5, 0.9))),
    "stiff": line(SLOW_SWITCH, 79, 1, 0.9, 0.95),
    "slow": ring(500, qc.Moments(1, scv=8), qc.Moments(1.01, scv=0.5), qc.Moments(0.97, scv=16)),
}

if __name__ == "__main__":
    qc.solve(ring(16, *[qc.Exponential(1)] * 6), "ctmc")  # Loads the compiled loops.
    for name in sys.argv[1:] or CASES:
        started = time.process_time()
        result = qc.solve(CASES[name], "ctmc")
        print(f"{name}: {time.process_time() - started:.1f} s of CPU. {result.assumptions[0]}", flush=True)
