"""The error of `linearizer` and `schweitzer` in the worst class's throughput, on random closed networks."""

import numpy as np

from queuecraft import Delay, Exponential, JobClass, Network, Queue, Route, solve

NETWORKS = 60
CLASSES = "abc"
METHODS = ("linearizer", "schweitzer")


def random_network(rng: np.random.Generator, stations: str) -> Network:
    def laws(longest: float) -> dict[str, Exponential]:
        return {name: Exponential(rng.uniform(0.1, longest)) for name in CLASSES}

    nodes = [Delay("Think", class_service=laws(10))] + [
        Queue(
            f"Queue {k}",
            class_service=laws(2),
            discipline="ps",
            servers=int(rng.integers(2, 9)) if stations == "Several servers" else 1,
            speed=rng.uniform(0.6, 3, 4).tolist() if stations == "Speed lists" else (),
        )
        for k in range(rng.integers(2, 6))
    ]
    routes = [Route(a.name, b.name) for a, b in zip(nodes, nodes[1:] + nodes[:1], strict=True)]
    return Network(nodes, routes, [JobClass(name, int(rng.integers(1, 11))) for name in CLASSES])


def errors(network: Network) -> list[float]:
    exact, *estimates = (
        np.array([result.value(None, "throughput", name) for name in CLASSES])
        for result in (solve(network, method) for method in ("convolution", *METHODS))
    )
    return [np.abs(estimate / exact - 1).max() for estimate in estimates]


if __name__ == "__main__":
    print(f"| Stations | {' | '.join(f'{method}: mean, worst' for method in METHODS)} |")
    for stations in ("One server", "Several servers", "Speed lists"):
        rng = np.random.default_rng(1)
        table = np.array([errors(random_network(rng, stations)) for _ in range(NETWORKS)])
        print(
            f"| {stations} | {' | '.join(f'{column.mean():.1%}, {column.max():.1%}' for column in table.T)} |"
        )
