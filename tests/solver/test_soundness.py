"""Laws that hold for every method, each on random networks of the kinds that it takes."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Delay, Exponential, JobClass, Queue, Source
from queuecraft.solver.registry import METHODS
from tests import models

POWERS = {"time": 1, "time²": 2, "rate": -1}
MEANS = st.integers(5, 45).map(lambda hundredths: hundredths / 100)
FEW_PHASES = st.builds(qc.Moments, MEANS, scv=st.sampled_from([0.5, 1.0, 4.0]))
POPULATIONS = st.integers(1, 12)


def open_networks(**kinds):
    return models.open_networks(True, **kinds) | models.open_networks(False, **kinds)


@st.composite
def with_second_class(draw, networks, kind):
    """It has the first one's routes and a shorter service somewhere. The two may turn into each other."""
    network = draw(networks)
    first = network.classes[0] if network.classes else JobClass("jobs")
    station = draw(st.sampled_from(network.stations))
    shorter = station.service.with_mean(station.service.mean / 2)
    network = network.with_node(station.name, class_service={"other": shorter})
    if station.kind == "queue":
        network = network.with_node(station.name, discipline=draw(st.sampled_from(["fcfs", "ps"])))
    if kind == "closed":
        second = JobClass("other", draw(st.integers(1, 3)), "Q0")
    else:
        second, slower = JobClass("other"), network.node("In").arrivals.with_mean(1.25)
        network = network.with_node("In", arrivals=slower, job_class="jobs")
        source = Source("More", Exponential(5), job_class="other")
        network = models.plus(network, [source], [qc.Route("More", network.stations[0].name)])
    network = replace(network, classes=[first, second])
    if not draw(st.booleans()):
        return network
    start = network.stations[0].name
    switching = [
        replace(route, probability=route.probability / 2, becomes=becomes)
        for route in network.routes
        if route.origin == start
        for becomes in ("jobs", "other")
    ]
    return models.rerouted(network, start, *switching)


@st.composite
def mixed_networks(draw):
    closed = models.cycle(
        draw(POPULATIONS), Queue("CPU", Exponential(draw(MEANS))), Delay("Users", Exponential(1))
    )
    routes = [replace(route, job_class="jobs") for route in closed.routes]
    network = replace(closed, routes=routes, classes=[*closed.classes, JobClass("other")])
    return models.plus(network, [Source("In", Exponential(1), job_class="other")], [qc.Route("In", "CPU")])


@st.composite
def finite_queues(draw, rules, most_servers=2):
    return [
        Queue(
            f"Q{k}",
            draw(FEW_PHASES),
            servers=(count := draw(st.integers(1, most_servers))),
            capacity=count + draw(st.integers(0, 2)),
            when_full=draw(st.sampled_from(rules)),
        )
        for k in range(draw(st.integers(2, 3)))
    ]


def blocking_cycles(rules, **kinds):
    """The first queue has room for all, so that the jobs cannot deadlock."""
    return st.builds(
        lambda jobs, queues: models.cycle(jobs, replace(queues[0], capacity=None), *queues[1:]),
        st.integers(4, 7),
        finite_queues(rules, **kinds),
    )


def cycles(*stations):
    return st.builds(models.cycle, POPULATIONS, *stations)


def queues(name, service=FEW_PHASES, **fields):
    return st.builds(Queue, st.just(name), service, **fields)


POISSON, EXPONENTIAL = st.just(Exponential(1)), st.builds(Exponential, MEANS)
CLOSED = models.closed_networks(True) | models.closed_networks(False)
JACKSON = models.open_networks(True, finite=False)
UNLIMITED = open_networks(finite=False)
SPEEDS = cycles(queues("Q0"), queues("Q1", EXPONENTIAL, speed=st.sampled_from([(1, 1.5, 2), (2, 1)])))
LOSSY = {"one class": open_networks(), "classes": with_second_class(open_networks(), "open")}
CHAINS = {"one class": CLOSED, "classes": with_second_class(CLOSED, "closed"), "speeds": SPEEDS}
MIXED = {**CHAINS, "mixed": mixed_networks()}
ONE_MULTISERVER = cycles(queues("Q0"), queues("Q1", EXPONENTIAL, servers=st.integers(2, 4)), queues("Q2"))
KINDS = {
    "single-station": {
        "general": st.builds(models.line, POISSON, queues("Desk")),
        "finite": st.builds(
            models.line, POISSON, queues("Desk", EXPONENTIAL, servers=st.integers(1, 3), capacity=st.just(3))
        ),
        "classes": with_second_class(st.builds(models.line, POISSON, queues("Desk")), "open"),
    },
    "jackson": {"one class": JACKSON, "classes": with_second_class(JACKSON, "open")},
    "fifiqueues": LOSSY,
    "correlated": {**LOSSY, "closed": CLOSED, "closed classes": CHAINS["classes"], "mixed": MIXED["mixed"]},
    "qna": {"one class": UNLIMITED, "classes": with_second_class(UNLIMITED, "open")},
    "convolution": CHAINS,
    "mva": MIXED,
    "cmva": {"servers": ONE_MULTISERVER, "speeds": SPEEDS},
    "two-node": {"cycle": cycles(queues("Q0"), queues("Q1"))},
    "ctmc": {
        "open": finite_queues(["drop", "block", "repeat"]).map(lambda q: models.line(Exponential(1), *q)),
        "blocking": blocking_cycles(["block", "repeat"]),
        "speeds": SPEEDS,
    },
    "marie": {"one class": CLOSED, "speeds": SPEEDS},
    "nbc": {"one class": CLOSED},
    "linearizer": MIXED,
    "schweitzer": MIXED,
    "mvablo": {"blocking": blocking_cycles(["block"], most_servers=1)},
}
each_method = pytest.mark.parametrize(
    ("method", "kind"), [(method, kind) for method, kinds in KINDS.items() for kind in kinds]
)


def near(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-12)


def rate(result, node, measure, job_class):
    """0 where the class does not come."""
    return result.get(node, measure, job_class) or 0.0


def offered(network, result, target, job_class, classes):
    total = 0.0
    for route in (route for route in network.routes if route.target == target):
        origin = network.node(route.origin)
        for before in classes:
            if route.job_class in (None, before) and (route.becomes or before) == job_class:
                if origin.kind == "source":
                    total += route.probability * origin.arrivals.rate * (origin.job_class in (None, before))
                else:
                    measure = "loss_rate" if route.stream == "lost" else "throughput"
                    total += route.probability * rate(result, origin.name, measure, before)
    return total


def check_station(network, result, station, job_class):
    served, lost, arriving, jobs, busy = (
        rate(result, station.name, measure, job_class)
        for measure in ("throughput", "loss_rate", "arrival_rate", "mean_jobs", "utilization")
    )
    assert served + lost == near(arriving)
    if not served:
        return
    assert jobs == near(served * result.value(station.name, "mean_response", job_class))
    busy *= getattr(station, "servers", 1)
    targets = [network.node(route.target) for route in network.routes if route.origin == station.name]
    rules = {getattr(target, "when_full", "drop") for target in targets}
    if "repeat" not in rules and not getattr(station, "speed", ()):
        assert busy == near(served * station.service_for(job_class).mean)
    if "block" in rules:
        assert jobs >= busy * (1 - 1e-6) or any(w.startswith(station.name) for w in result.warnings)
    else:
        assert jobs == near(busy + served * result.value(station.name, "mean_wait", job_class))


def test_every_method_is_tried():
    assert KINDS.keys() == METHODS.keys() - {"timeline", "regions"}  # They have tests of their own.


@each_method
@settings(max_examples=10)
@given(data=st.data())
def test_flow_balance_littles_law_and_utilization(method, kind, data):
    network = data.draw(KINDS[method][kind])
    result, classes = qc.solve(network, method), [c.name for c in network.classes] or [None]
    for node in (node for node in network.nodes if node.kind != "source"):
        for job_class in classes:
            arriving = rate(result, node.name, "arrival_rate", job_class)
            assert arriving == near(offered(network, result, node.name, job_class, classes))
    for station in network.stations:
        for job_class in classes:
            check_station(network, result, station, job_class)
        for measure in ("throughput", "mean_jobs", "utilization"):
            parts = sum(rate(result, station.name, measure, job_class) for job_class in classes)
            assert result.value(station.name, measure) == near(parts)
        if station.kind == "queue" and not 0 <= result.value(station.name, "utilization") <= 1 + 1e-6:
            assert any(warning.startswith(f"{station.name}: {method}") for warning in result.warnings)
    closed = [c for c in network.classes if c.population]
    assert sum(result.value(None, "mean_jobs", c.name) for c in closed) == near(
        sum(c.population for c in closed)
    )
    leaving = [
        result.value(None, measure, job_class)
        for job_class in set(classes) - {c.name for c in closed}
        for measure in ("throughput", "loss_rate")
    ]
    assert sum(leaving) == near(sum(node.arrivals.rate for node in network.nodes if node.kind == "source"))


@each_method
@settings(max_examples=3)
@given(data=st.data())
def test_the_jobs_are_those_of_a_simulation_within_the_methods_own_error(method, kind, data):
    """The laws above hold for any queue lengths. A crude method may be off by a factor, an exact one not."""
    network = data.draw(KINDS[method][kind])
    result, simulated = qc.solve(network, method), qc.simulate(network, events=200_000, workers=1)
    factor = 1.15 if result.exact else 1.3 if method == "correlated" else 2.5
    for station in network.stations:
        jobs, expected = result.value(station.name, "mean_jobs"), simulated.value(station.name, "mean_jobs")
        assert expected / factor - 0.01 <= jobs <= expected * factor + 0.01


def in_unit(node, unit):
    def scaled(law):
        return law.with_mean(law.mean * unit)

    if node.kind == "source":
        return replace(node, arrivals=scaled(node.arrivals))
    if node.kind == "sink":
        return node
    return replace(
        node, service=scaled(node.service), class_service={c: scaled(s) for c, s in node.class_service}
    )


@each_method
@settings(max_examples=4)
@given(data=st.data(), unit=st.sampled_from([1e-6, 3600.0]))
def test_results_do_not_depend_on_the_time_unit_or_the_order_of_the_nodes(method, kind, data, unit):
    network = data.draw(KINDS[method][kind])
    nodes = [in_unit(node, unit) for node in network.nodes]
    before = qc.solve(network, method)
    after = qc.solve(replace(network, nodes=nodes[::-1], routes=network.routes[::-1]), method)
    assert before.values.keys() == after.values.keys()
    for key, value in before.values.items():
        factor = unit ** POWERS.get(qc.MEASURES[key.measure].dimension, 0)
        assert after.values[key] / factor == pytest.approx(value, rel=1e-4, abs=1e-9), key
