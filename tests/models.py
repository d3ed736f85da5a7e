"""Small networks for tests, and strategies that draw random ones."""

from dataclasses import replace
from itertools import pairwise

from hypothesis import strategies as st

from queuecraft import Delay, Exponential, Fork, JobClass, Join, Moments, Network, Queue, Route, Sink, Source


def line(arrivals, *stations, extra=()):
    """In -> stations -> Out. A route in `extra` from the last station takes its share from Out's."""
    nodes = [Source("In", arrivals), *stations, Sink("Out")]
    diverted = sum(r.probability for r in extra if r.origin == stations[-1].name and r.stream == "served")
    routes = [Route(a.name, b.name) for a, b in pairwise(nodes[:-1])]
    return Network(nodes, [*routes, Route(stations[-1].name, "Out", 1 - diverted), *extra])


def single(arrivals, service, **properties):
    return line(arrivals, Queue("Desk", service, **properties))


def cycle(population, *stations):
    routes = [Route(a.name, b.name) for a, b in pairwise([*stations, stations[0]])]
    return Network(stations, routes, [JobClass("jobs", population, stations[0].name)])


def parallel(arrivals, *stations, tasks=1, chances=None):
    """In -> Fork -> each of the stations -> Join -> Out."""
    nodes = [Source("In", arrivals), Fork("Fork", tasks), *stations, Join("Join"), Sink("Out")]
    branches = [
        Route("Fork", s.name, p) for s, p in zip(stations, chances or [1] * len(stations), strict=True)
    ]
    ends = [Route(station.name, "Join") for station in stations]
    return Network(nodes, [Route("In", "Fork"), *branches, *ends, Route("Join", "Out")])


def choice(arrivals, routing, *stations):
    """In -> one of the stations, which jobs then leave."""
    source = Source("In", arrivals, routing=routing)
    return Network([source, *stations], [Route("In", station.name) for station in stations])


def by_class(queue, *arrivals):
    """A source for each of the classes c0, c1..., whose priorities fall in that order."""
    sources = [Source(f"In{k}", law, job_class=f"c{k}") for k, law in enumerate(arrivals)]
    classes = [JobClass(f"c{k}", priority=-k) for k in range(len(arrivals))]
    return Network([*sources, queue], [Route(source.name, queue.name) for source in sources], classes)


def plus(network, nodes=(), routes=()):
    return replace(network, nodes=[*network.nodes, *nodes], routes=[*network.routes, *routes])


def rerouted(network, origin, *routes):
    """With `routes` in place of those that leave `origin`."""
    return replace(network, routes=[*(r for r in network.routes if r.origin != origin), *routes])


SCVS = st.sampled_from([0.1, 0.25, 0.4, 0.5, 1.0, 2.0, 4.0, 8.0])


def laws(mean, markovian):
    return st.just(Exponential(mean)) if markovian else SCVS.map(lambda scv: Moments(mean, scv=scv))


@st.composite
def stations(draw, name, mean, markovian, finite):
    service = draw(laws(mean, markovian))
    servers = draw(st.sampled_from([1, 1, 1, 2, 3, None]))
    if servers is None:
        return Delay(name, service)
    capacity = draw(st.sampled_from([None, servers, servers + 2, 12])) if finite else None
    return Queue(name, service.with_mean(mean * servers), servers=servers, capacity=capacity)


@st.composite
def open_networks(draw, markovian=False, finite=True):
    """No station sees more than rate 2, and no mean service time per server is above 0.45: all are stable."""
    count = draw(st.integers(1, 5))
    means = [draw(st.integers(5, 45)) / 100 for _ in range(count)]
    queues = [draw(stations(f"Q{k}", mean, markovian, finite)) for k, mean in enumerate(means)]
    routes = [Route("In", "Q0")]
    loop = draw(st.integers(0, count - 1))
    for k, queue in enumerate(queues):
        following = queues[k + 1].name if k + 1 < count else "Out"
        share = draw(st.sampled_from([0.0, 0.2, 0.5]))
        back = queues[draw(st.integers(0, k))].name
        other = back if k == loop else draw(st.sampled_from([q.name for q in queues[k + 2 :]] + ["Early"]))
        routes += [Route(queue.name, following, 1 - share), Route(queue.name, other, share)]
        if getattr(queue, "capacity", None) and k > loop and draw(st.booleans()):
            routes.append(Route(queue.name, following, stream="lost"))
    return Network([Source("In", draw(laws(1.0, markovian))), *queues, Sink("Out"), Sink("Early")], routes)


@st.composite
def closed_networks(draw, markovian=False):
    count = draw(st.integers(2, 5))
    means = [draw(st.integers(20, 200)) / 100 + k / 1000 for k in range(count)]
    first = Queue("Q0", draw(laws(means[0], markovian)))
    queues = [first, *(draw(stations(f"Q{k}", means[k], markovian, False)) for k in range(1, count))]
    routes = []
    for k, queue in enumerate(queues):
        following, other = queues[(k + 1) % count], draw(st.sampled_from(queues))
        share = 0.0 if other is following else draw(st.sampled_from([0.0, 0.3, 0.6]))
        routes += [Route(queue.name, following.name, 1 - share)] + [Route(queue.name, other.name, share)] * (
            share > 0
        )
    return Network(queues, routes, [JobClass("jobs", draw(st.integers(1, 12)), "Q0")])
