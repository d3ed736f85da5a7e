"""The simulator's speed: against cimba and Ciw, with two workers, and in a large network.

Needs the `benchmarks` extra. Each time is the best of several, taken in turns. The peers are set against
plain averages; the other runs have control variates. Exits with 1 if a target is missed.
"""

import random
import sys
import time
from collections.abc import Callable

import cimba
import ciw
from cimba.inputs import dist

import queuecraft
from queuecraft import Exponential, Network, Queue, Route, Source

ARRIVAL_RATE, SERVICE_MEAN, PHASES, CAPACITY, FEEDBACK = 1.3, 1 / 1.5, 5, 10, 0.25
EVENTS = 20_000_000
REPEATS = 5


class Feedback(cimba.Model):
    """The example "feedback". A container holds the waiting jobs, and only the counts are kept."""

    gap: cimba.Input[float] = dist.exponential(mean=1 / ARRIVAL_RATE)
    service: cimba.Input[float] = dist.erlang(k=PHASES, mean=SERVICE_MEAN)
    chance: cimba.Input[float] = dist.uniform()
    first: cimba.Container
    second: cimba.Container
    third: cimba.Container
    events: cimba.Output[float]

    @cimba.on_start
    def begin(self):
        self.events = 0

    @cimba.process
    def arrivals(self):
        while True:
            cimba.hold(self.gap.next())
            self.events += 1
            if self.first.level() < CAPACITY - 1:
                self.first.put(1)

    @cimba.process
    def serve_first(self):
        while True:
            self.first.get(1)
            cimba.hold(self.service.next())
            self.events += 1
            if self.second.level() < CAPACITY - 1:
                self.second.put(1)

    @cimba.process
    def serve_second(self):
        while True:
            self.second.get(1)
            cimba.hold(self.service.next())
            self.events += 1
            if self.third.level() < CAPACITY - 1:
                self.third.put(1)

    @cimba.process
    def serve_third(self):
        while True:
            self.third.get(1)
            cimba.hold(self.service.next())
            self.events += 1
            if self.chance.next() < FEEDBACK and self.first.level() < CAPACITY - 1:
                self.first.put(1)


class Onward(ciw.routing.NodeRouting):
    """Ciw blocks at a full queue, so a job that would be lost is sent to the exit."""

    def __init__(self, target: int, probability: float = 1.0) -> None:
        self.target, self.probability = target, probability

    def next_node(self, _individual):
        target = self.simulation.nodes[self.target]
        goes_on = random.random() < self.probability and target.number_of_individuals < CAPACITY
        return target if goes_on else self.simulation.nodes[-1]


def check_same_model(peer: str, events_per_time: float) -> None:
    result = queuecraft.simulate(queuecraft.example("feedback"), events=200_000)
    ours = ARRIVAL_RATE + sum(result.value(station.name, "throughput") for station in result.network.stations)
    if abs(events_per_time / ours - 1) > 0.03:
        sys.exit(f"{peer} has {events_per_time:.3f} events per unit of time, and Queuecraft {ours:.3f}.")


def cimba_speed(duration: float = 1_000_000) -> float:
    model = Feedback()
    experiment = cimba.Experiment(model, window=cimba.Window(duration=duration), seed=1)
    started = time.process_time()
    results = experiment.run(workers=1)
    seconds = time.process_time() - started
    events = float(results[model].events.values.sum())
    check_same_model("cimba", events / duration)
    return events / seconds


def ciw_speed(duration: float = 8_000) -> float:
    ciw.seed(1)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(ARRIVAL_RATE), None, None],
            service_distributions=[ciw.dists.Gamma(PHASES, SERVICE_MEAN / PHASES) for _ in range(3)],
            routing=ciw.routing.NetworkRouting([Onward(2), Onward(3), Onward(1, FEEDBACK)]),
            number_of_servers=[1] * 3,
            queue_capacities=[CAPACITY - 1] * 3,
        )
    )
    started = time.process_time()
    simulation.simulate_until_max_time(duration)
    seconds = time.process_time() - started
    events = simulation.nodes[0].number_of_individuals + len(simulation.get_all_records(only=["service"]))
    check_same_model("Ciw", events / duration)
    return events / seconds


def our_speed(
    network: Network, workers: int = 1, clock: Callable[[], float] = time.process_time, controls: bool = True
) -> float:
    """Events a second, from the call to the finished result."""
    started = clock()
    queuecraft.simulate(network, events=EVENTS, workers=workers, control_variates=controls)
    return EVENTS / (clock() - started)


def mesh(size: int) -> Network:
    """Stations at load 0.8, each of which sends jobs to the next, to a distant one, and out."""
    names = [f"Q{k}" for k in range(size)]
    routes = [Route("In", name, 1 / size) for name in names]
    for k, name in enumerate(names):
        routes += [Route(name, names[(k + 1) % size], 0.5), Route(name, names[(k + size // 2) % size], 0.3)]
    stations = [Queue(name, Exponential(0.8)) for name in names]
    return Network([Source("In", Exponential(rate=0.2 * size)), *stations], routes)


def main() -> int:
    feedback, small, large = queuecraft.example("feedback"), mesh(10), mesh(1_000)
    contenders = {
        "Queuecraft, plain": lambda: our_speed(feedback, controls=False),
        "With control variates": lambda: our_speed(feedback),
        "cimba": cimba_speed,
        "Ciw": ciw_speed,
        "1 worker, wall clock": lambda: our_speed(feedback, 1, time.perf_counter),
        "2 workers, wall clock": lambda: our_speed(feedback, 2, time.perf_counter),
        "10 stations": lambda: our_speed(small),
        "1,000 stations": lambda: our_speed(large),
    }
    speeds = dict.fromkeys(contenders, 0.0)
    for _ in range(REPEATS):
        for name, contender in contenders.items():
            speeds[name] = max(speeds[name], contender())
    for name, speed in speeds.items():
        print(f"{name:24}{speed:14,.0f} events a second")
    ours, _, cimbas, ciws, one, two, of_small, of_large = speeds.values()
    ratios = [
        ("against cimba", ours / cimbas, "at least", 2.8),
        ("against Ciw", ours / ciws, "at least", 250),
        ("2 workers against 1", two / one, "at least", 1.7),
        ("cost at 1,000 against 10", of_small / of_large, "at most", 3),
    ]
    for name, ratio, sense, target in ratios:
        print(f"{name:24}{ratio:14.2f} times (target: {sense} {target})")
    return not all(
        ratio >= target if sense == "at least" else ratio <= target for _, ratio, sense, target in ratios
    )


if __name__ == "__main__":
    sys.exit(main())
