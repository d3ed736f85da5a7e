"""Small product-form networks, given or random."""

from itertools import pairwise

import numpy as np

from queuecraft import Delay, Erlang, Exponential, JobClass, Moments, Network, Queue, Route, Sink, Source

KINDS = ("fcfs", "ps", "lcfs_pr", "delay", "servers", "ps servers", "speed", "ps speed")
PLAIN = KINDS[:4]


def queue(name, mean, **fields):
    return Queue(name, Exponential(mean), **fields)


def ring(stations, *populations):
    """Every class visits the stations in turn. The classes are c0, c1, ..."""
    names = [station.name for station in stations]
    routes = [Route(a, b) for a, b in zip(names, names[1:] + names[:1], strict=True)]
    return Network(
        stations, routes, [JobClass(f"c{r}", jobs, names[0]) for r, jobs in enumerate(populations)]
    )


def line(rate, *stations):
    nodes = [Source("In", Exponential(rate=rate)), *stations, Sink("Out")]
    return Network(nodes, [Route(a.name, b.name) for a, b in pairwise(nodes)])


def random_network(seed, chains=1, most_jobs=4, kinds=KINDS, switching=False, open_class=False):
    """Closed chains of one class each, or two with `switching`, and perhaps a light open class."""
    rng = np.random.default_rng(seed)
    names = [f"S{k}" for k in range(rng.integers(2, 5))]
    members = [[f"c{r}", f"d{r}"][: 1 + switching] for r in range(chains)]
    classes = [
        JobClass(name, 0 if i else int(rng.integers(1, most_jobs + 1)), names[0])
        for chain in members
        for i, name in enumerate(chain)
    ]
    routes = []
    for chain in members:
        # A cycle through all places keeps them connected; a second route from each makes the visits differ.
        places = [(name, c) for c in chain for name in names]
        for i, (origin, c) in enumerate(places):
            onward, other, share = (
                places[(i + 1) % len(places)],
                places[rng.integers(len(places))],
                rng.uniform(0.3, 0.9),
            )
            shares = {onward: 1.0} if other == onward else {onward: share, other: 1 - share}
            routes += [Route(origin, to, p, job_class=c, becomes=d) for (to, d), p in shares.items()]
    nodes = []
    if open_class:
        classes.append(JobClass("open"))
        nodes = [Source("In", Exponential(rate=rng.uniform(0.05, 0.25)), job_class="open"), Sink("Out")]
        path = ["In", *names, "Out"]
        routes += [Route(a, b, job_class="open") for a, b in pairwise(path)]
    stations = [_random_station(rng, name, rng.choice(kinds), [c.name for c in classes]) for name in names]
    return Network(stations + nodes, routes, classes)


def _random_station(rng, name, kind, classes):
    def law():
        mean = rng.uniform(0.2, 1.5)
        return [Exponential(mean), Erlang(mean, phases=2), Moments(mean, scv=2)][rng.integers(3)]

    fields = {}
    if "servers" in kind:
        fields["servers"] = int(rng.integers(2, 5))
    if "speed" in kind:
        fields["speed"] = rng.uniform(0.6, 3, rng.integers(1, 5))
    if kind in ("fcfs", "servers", "speed"):
        return queue(name, rng.uniform(0.2, 1.5), **fields)
    laws = {c: law() for c in classes}
    if kind == "delay":
        return Delay(name, class_service=laws)
    return Queue(name, class_service=laws, discipline=kind.split()[0], **fields)
