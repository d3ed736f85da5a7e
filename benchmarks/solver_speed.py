"""The approximations' speed: against phph and the simulator, in large models, and from a cold start.

Needs the `benchmarks` extra. Each time is the best of several, in CPU seconds of one core.
Exits with 1 if a target is missed.
"""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import phph
from random_networks import reference_networks
from threadpoolctl import threadpool_limits

import queuecraft
from queuecraft import Erlang, Moments, Network, Queue, Route, Source
from queuecraft.network.validation import prepare
from queuecraft.solver.methods import fifiqueues


class Peer(phph.model):
    """phph reads one-element matrices as numbers, which NumPy 2.4 refuses. This keeps it clear of them.

    It skips two tables that the mean wait does not need, which is to phph's advantage.
    """

    def initialize(self):
        self.queue.arrivalExitRates = self.queue.arrivalExitRates.A1
        self.queue.serviceExitRates = self.queue.serviceExitRates.A1
        self._model__storeAllExitPhase = self._model__storeAllProbPhasei = lambda: None
        super().initialize()


def best(
    task: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time
) -> float:
    task()
    times = []
    for _ in range(repeats):
        started = clock()
        task()
        times.append(clock() - started)
    return min(times)


def means(network: Network) -> Callable[[], object]:
    """The fixed point and the means, without the distributions."""
    topology, _ = prepare(network)
    return lambda: [station.mean_jobs for station in fifiqueues.fixed_point(topology).stations.values()]


def buffered(capacity: int) -> Network:
    network = queuecraft.example("feedback")
    for station in network.stations:
        network = network.with_node(station.name, capacity=capacity)
    return network


def long_loop(count: int) -> Network:
    """A line of finite queues, a fifth of whose output returns to its head."""
    queues = [Queue(f"Q{k}", Moments(0.6, scv=(0.5, 2, 4)[k % 3]), capacity=100) for k in range(count)]
    routes = [Route(f"Q{k}", f"Q{k + 1}") for k in range(count - 1)]
    ends = [Route("In", "Q0"), Route(queues[-1].name, "Q0", 0.2)]
    return Network([Source("In", Moments(1, scv=2)), *queues], routes + ends)


def against_phph() -> float:
    arrivals, service = Erlang(1, phases=10), Erlang(0.8, phases=10)
    network = Network([Source("In", arrivals), Queue("Desk", service)], [Route("In", "Desk")])

    def theirs() -> float:
        return Peer(*arrivals.phase_type(), *service.phase_type(), 1).meanWaitingTime()

    def ours() -> float:
        return queuecraft.solve(network, "fifiqueues").value("Desk", "mean_wait")

    if abs(ours() / theirs() - 1) > 1e-4:
        sys.exit(f"The mean wait is {ours()} here and {theirs()} in phph.")
    return best(theirs, 2) / best(ours, 20)


def simulation(network: Network, events: int) -> float:
    return best(lambda: queuecraft.simulate(network, events=events, workers=1), 2)


def auto_against_simulation() -> float:
    networks = [network for network, _ in reference_networks("open")]
    seconds = [best(lambda network=network: queuecraft.solve(network), 2) for network in networks]
    median = statistics.median_high(seconds)
    return median / simulation(networks[seconds.index(median)], 3_000_000)


def process(*command: str) -> float:
    return best(lambda: subprocess.run(command, check=True, capture_output=True), 7, time.perf_counter)


def main() -> int:
    group, program = queuecraft.example("server-group"), str(Path(sys.executable).with_name("queuecraft"))
    cold_start = process(program, "solve", "feedback", "--method", "fifiqueues")
    with threadpool_limits(1):
        ratios = [
            ("phph over fifiqueues, Erlang-10/Erlang-10/1", against_phph(), "at least", 30),
            (
                "buffers of 10,000 over 100",
                best(means(buffered(10_000))) / best(means(buffered(100))),
                "at most",
                3,
            ),
            (
                "1,000 stations over 100",
                best(means(long_loop(1000)), 2) / best(means(long_loop(100))),
                "at most",
                15,
            ),
            (
                "server group over 5 million events",
                best(means(group)) / simulation(group, 5_000_000),
                "at most",
                1,
            ),
            ("auto, median network, over 3 million events", auto_against_simulation(), "at most", 1),
            (
                "all measures, buffers of 10,000 over 100",
                best(lambda: queuecraft.solve(buffered(10_000), "fifiqueues"))
                / best(lambda: queuecraft.solve(buffered(100), "fifiqueues")),
                "at most",
                100,
            ),
            (
                "cold start over importing SciPy and networkx",
                cold_start / process(sys.executable, "-c", "import scipy.linalg, networkx"),
                "at most",
                2,
            ),
        ]
    for name, ratio, sense, target in ratios:
        print(f"{name:48}{ratio:8.2f} (target: {sense} {target})")
    return not all(
        ratio >= target if sense == "at least" else ratio <= target for _, ratio, sense, target in ratios
    )


if __name__ == "__main__":
    sys.exit(main())
