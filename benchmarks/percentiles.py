"""The mean error of `auto`'s 95th percentiles of the response against a simulation, by family of networks."""

import argparse

import numpy as np
from families import FAMILIES, network_of

import queuecraft


def errors_of(network: queuecraft.Network, events: int) -> tuple[list[float], list[float]]:
    """At the stations and joins, and from end to end; for all jobs, and for each class."""
    solved, simulated = queuecraft.solve(network), queuecraft.simulate(network, events=events)
    errors = {
        key: abs(solved.values[key] / value - 1)
        for key, value in simulated.values.items()
        if key.measure == "p95_response" and value
    }
    return [e for key, e in errors.items() if key.node], [e for key, e in errors.items() if not key.node]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--networks", type=int, default=10, help="of each family")
    parser.add_argument("--events", type=int, default=3_000_000)
    options = parser.parse_args()
    print("| Family | Solved | At a station | From end to end |")
    for family in FAMILIES:
        found = []
        for seed in range(options.networks):
            try:
                found.append(errors_of(network_of(family, seed), options.events))
            except queuecraft.QueuecraftError:
                continue
        means = [f"{np.mean(np.concatenate(errors)):.1%}" for errors in zip(*found, strict=True)]
        print(f"| {family} | {len(found)} | {' | '.join(means)} |", flush=True)


if __name__ == "__main__":
    main()
