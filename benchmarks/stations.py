"""The error of `auto` in mean jobs on random networks with failures, batches, setups, preemption and groups.

Seeds below 130 served to develop the method. The default seeds played no part in that.
"""

import argparse
import json
import random
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from families import law

import queuecraft as qc
from queuecraft import Batch, Delay, Failures, JobClass, Network, Queue, Route, Source
from queuecraft.network.loads import Demand
from queuecraft.network.traffic import open_flows
from queuecraft.network.validation import prepare

SCVS = (0, 0.25, 0.5, 1, 1, 1, 2, 4)


def _features(draw: random.Random, name: str, classes: list[str], most_batch: int) -> Queue:
    """With service times of about 1, which are scaled to a load afterwards."""
    servers = draw.choice([1, 1, 1, 2, 3, 5])
    times = {c: law(draw, 2 ** draw.uniform(-1, 1), SCVS) for c in classes[1:] if draw.random() < 0.6}
    queue = Queue(
        name, law(draw, 1, SCVS), servers=servers, class_service=times, by_priority=draw.random() < 0.3
    )
    kind = draw.choice(["batch", "plain", *(["setup", "preemptive"] if len(classes) > 1 else ["plain"])])
    if kind == "batch":
        most = draw.randint(2, most_batch)
        queue = replace(
            queue, batch=Batch(draw.choice([1, draw.randint(1, most), most]), most), servers=min(servers, 2)
        )
    elif kind == "setup":
        queue = replace(queue, setup=law(draw, draw.uniform(0.2, 1.2), (0, 0.5, 1)))
    elif kind == "preemptive":
        queue = replace(queue, preemptive=True, by_priority=True)
    if draw.random() < 0.45:
        down = 20 ** draw.uniform(0, 1)
        up, clock = down * draw.uniform(5, 30), draw.choice(["busy", "always"])
        queue = replace(
            queue, failures=Failures(law(draw, up, (0.5, 1, 1)), law(draw, down, (0.25, 1, 1, 2)), clock)
        )
    if queue.servers > 1 and draw.random() < 0.5:
        queue = replace(
            queue, server_speeds=[round(2.5 ** draw.uniform(-1, 1), 2) for _ in range(queue.servers)]
        )
    return queue


def _at_load(queue: Queue, rates: dict[str, float], load: float) -> Queue:
    """The load counts setups as if the classes came at random."""
    total = sum(rates.values())
    service = sum(rate * queue.service_for(c).mean for c, rate in rates.items()) / total
    setup = (
        queue.setup.mean * (1 - sum((rate / total) ** 2 for rate in rates.values())) if queue.setup else 0.0
    )
    factor = load / Demand(total, service, setup).load(queue)

    def scaled(time):
        return time and time.with_mean(time.mean * factor)

    failures = queue.failures
    return replace(
        queue,
        service=scaled(queue.service),
        class_service={c: scaled(time) for c, time in queue.class_service},
        setup=scaled(queue.setup),
        failures=failures and Failures(scaled(failures.up), scaled(failures.down), failures.clock),
    )


def network_of(seed: int) -> Network:
    """Three to six queues in a row, with skips and rework. A quarter have closed classes."""
    draw = random.Random(f"stations {seed}")
    classes = [f"C{number}" for number in range(1, draw.choice([1, 2, 2, 3]) + 1)]
    closed = classes[: draw.randint(1, len(classes))] if draw.random() < 0.25 else []
    names = [f"Q{number}" for number in range(1, draw.randint(3, 6) + 1)]
    queues = [_features(draw, name, classes, 3 if closed else 8) for name in names]
    routes = []
    for k, name in enumerate(names[:-1]):
        other, share = (
            draw.choice(names[: k + 1] + names[k + 2 :] * 2),
            draw.uniform(0.1, 0.3) * (draw.random() < 0.4),
        )
        routes += [Route(name, names[k + 1], 1 - share), *[Route(name, other, share)] * bool(share)]
    sources = []
    for c in classes:
        sizes = (
            [draw.random() for _ in range(draw.randint(2, 5))]
            if c not in closed and draw.random() < 0.4
            else []
        )
        source = Source(f"In{c}", None, job_class=c, group_sizes=[size / sum(sizes) for size in sizes])
        gap = source.mean_group / draw.uniform(0.3, 1)
        sources.append(replace(source, arrivals=law(draw, gap, [1] if c in closed else (0.25, 1, 1, 1, 2))))
    ranked = [JobClass(c, priority=-number) for number, c in enumerate(classes)]
    feeds = [Route(source.name, "Q1") for source in sources]
    topology, _ = prepare(Network([*sources, *queues], [*feeds, *routes], classes=ranked))
    flows = open_flows(topology)
    for k, queue in enumerate(queues):
        rates = {c: flows[topology.index[queue.name], number] for number, c in enumerate(classes)}
        queue, limit = _at_load(queue, rates, draw.uniform(0.5, 0.85)), 1.0 if closed else draw.random()
        room = queue.servers * (queue.batch.max if queue.batch else 1) + draw.randint(4, 15)
        if limit < 0.08:
            queue = replace(queue, patience=law(draw, queue.service.mean * draw.uniform(3, 10), (0.5, 1, 1)))
        elif limit < 0.2:
            blocks = limit < 0.14 and k and all(r.origin <= r.target for r in routes)
            queue = replace(queue, capacity=room + 5 * bool(blocks), when_full="block" if blocks else "drop")
        queues[k] = queue
    nodes: list = [*(s for s in sources if s.job_class not in closed), *queues]
    routes += [route for route in feeds if route.origin[2:] not in closed]
    if closed:
        populations = {c: draw.randint(8, 20) + 2 * len(names) for c in closed}
        rates = {source.job_class: source.arrivals.rate for source in sources}
        thinking = {
            c: qc.Exponential(draw.uniform(0.2, 0.6) * jobs / rates[c]) for c, jobs in populations.items()
        }
        nodes.append(Delay("Users", None, class_service=thinking))
        routes += [Route("Users", "Q1"), *(Route(names[-1], "Users", job_class=c) for c in closed)]
        ranked = [
            replace(c, population=populations[c.name], reference="Users") if c.name in closed else c
            for c in ranked
        ]
    return Network(nodes, routes, classes=ranked)


def simulated(seed: int, events: int, store: Path | None) -> dict[str, float] | None:
    """By `node class measure`. None where the simulation finds no steady state."""
    file = store / f"{seed}.json" if store else None
    if file and file.exists():
        return json.loads(file.read_text())
    try:
        values = qc.simulate(network_of(seed), events=events).values
        found = {f"{key.node} {key.job_class} {key.measure}": value for key, value in values.items()}
    except qc.NoSteadyStateError:
        found = None
    if file:
        file.write_text(json.dumps(found))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(130, 160), metavar=("FIRST", "END"))
    parser.add_argument("--events", type=int, default=10_000_000)
    parser.add_argument("--store", type=Path, help="a folder that keeps the simulations")
    arguments = parser.parse_args()
    errors: dict[str, list[float]] = {}
    seconds, stable = [], 0
    for seed in range(*arguments.seeds):
        if (reference := simulated(seed, arguments.events, arguments.store)) is None:
            continue
        network, stable, started = network_of(seed), stable + 1, time.process_time()
        try:
            result = qc.solve(network)
        except qc.QueuecraftError as error:
            print(f"Seed {seed}: {error}")
            continue
        seconds.append(time.process_time() - started)
        kind = "closed" if any(c.population for c in network.classes) else "open"
        for key, value in result.values.items():
            expected = reference.get(f"{key.node} {key.job_class} {key.measure}")
            if key.node and expected and key.measure in ("mean_jobs", "p95_response", "utilization"):
                rows = [f"{key.measure}{', by class' if key.job_class else ''}"]
                if rows == ["mean_jobs"]:
                    rows += [
                        f"mean_jobs, {kind}",
                        f"mean_jobs, {'with' if key.node in result.hints else 'no'} hint",
                    ]
                for row in rows:
                    errors.setdefault(row, []).append(abs(value / expected - 1))
    print(f"Solved {len(seconds)} of {stable}: median {np.median(seconds):.1f} s, most {max(seconds):.1f} s.")
    print("| Measure | Values | Mean error | 90th percentile | Worst |")
    for row, found in sorted(errors.items()):
        figures = (f"{figure:.1%}" for figure in (np.mean(found), np.quantile(found, 0.9), max(found)))
        print(f"| {row} | {len(found)} | {' | '.join(figures)} |")


if __name__ == "__main__":
    main()
