"""The error in mean jobs of each approximation, over all stations of a set of random networks.

By default, on the networks that an independent simulator ran for 60 million events each. With `--fresh N`, on
N open and N closed networks that played no part in choosing any constant, simulated for 15 million events.
"""

import argparse

import numpy as np
from random_networks import closed_network, open_network, reference_networks

import queuecraft

METHODS = {
    "open": ("auto", "correlated", "fifiqueues", "qna"),
    "closed": ("auto", "correlated", "marie", "nbc", "mva", "linearizer", "schweitzer"),
    "blocking": ("mvablo",),
}


def fresh_networks(kind: str, count: int):
    for network in map(open_network if kind == "open" else closed_network, range(count)):
        try:
            result = queuecraft.simulate(network, events=15_000_000)
        except queuecraft.NoSteadyStateError:
            continue
        yield network, [result.value(station.name, "mean_jobs") for station in network.stations]


def blocking_networks():
    """Closed networks of 8 jobs with exponential times and one queue that blocks at 3, solved exactly."""
    for network in map(closed_network, range(30)):
        for station in network.stations:
            network = network.with_node(station.name, service=queuecraft.Exponential(station.service.mean))
        network = network.with_class("jobs", population=8).with_node("Q2", capacity=3, when_full="block")
        result = queuecraft.solve(network, "ctmc")
        yield network, [result.value(station.name, "mean_jobs") for station in network.stations]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fresh", type=int, metavar="N")
    count = parser.parse_args().fresh
    print("| Networks | Method | Solved | Mean | 90th percentile | Worst | Mean where hinted |")
    for kind, methods in METHODS.items():
        if kind == "blocking":
            cases = list(blocking_networks())
        else:
            cases = list(fresh_networks(kind, count) if count else reference_networks(kind))
        for method in methods:
            errors, hinted, solved = [], [], 0
            for network, simulated in cases:
                try:
                    result = queuecraft.solve(network, method)
                except queuecraft.QueuecraftError:
                    continue
                solved += 1
                for station, jobs in zip(network.stations, simulated, strict=True):
                    errors.append(abs(result.value(station.name, "mean_jobs") / jobs - 1))
                    hinted += errors[-1:] if station.name in result.hints else []
            figures = [f"{figure:.1%}" for figure in (np.mean(errors), np.quantile(errors, 0.9), max(errors))]
            where = f"{np.mean(hinted):.1%} at {len(hinted) / len(errors):.0%} of stations" if hinted else ""
            print(f"| {kind} | `{method}` | {solved} of {len(cases)} | {' | '.join(figures)} | {where} |")


if __name__ == "__main__":
    main()
