"""Small networks for the tests of ctmc and two-node."""

from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from queuecraft import Erlang, Exponential, JobClass, Moments, Network, PhaseType, Queue, Route, Sink, Source


def ring(population, *stations):
    names = [station.name for station in stations]
    routes = [Route(*pair) for pair in pairwise([*names, names[0]])]
    return Network(stations, routes, [JobClass("jobs", population)])


def pair(population, first, second, loops=(0.0, 0.0)):
    routes = [Route("A", "B", 1 - loops[0]), Route("B", "A", 1 - loops[1])]
    routes += [Route(name, name, share) for name, share in zip("AB", loops, strict=True) if share]
    return Network([Queue("A", first), Queue("B", second)], routes, [JobClass("jobs", population)])


def line(arrivals, *stations):
    nodes = [Source("In", arrivals), *stations, Sink("Out")]
    return Network(nodes, [Route(a.name, b.name) for a, b in pairwise(nodes)])


def random_law(random):
    mean = random.uniform(0.5, 2.0)
    cyclic = PhaseType([0.7, 0.3], [[-3, 2], [0.5, -1]]).with_mean(mean)
    laws = [Exponential(mean), Exponential(mean), Erlang(mean, phases=2), Moments(mean, scv=3), cyclic]
    return laws[random.integers(len(laws))]


randoms = st.integers(0, 2**32).map(np.random.default_rng)
