"""Priorities, patience, orders of service, the normal law and stations that take no time."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import queuecraft as qc
from queuecraft import (
    Delay,
    Deterministic,
    Erlang,
    Exponential,
    JobClass,
    Lognormal,
    Network,
    Queue,
    Route,
    Sink,
    Source,
)
from queuecraft.network.densities import density
from queuecraft.network.distributions import cut_normal
from tests.simulator.checks import assert_matches, run, stationary

NO_TIME = Deterministic(0)


def desk(rates, priorities=None, **queue):
    """One queue, with a class and a source for each rate."""
    names = "ABCD"[: len(rates)]
    sources = [
        Source(f"{c} jobs", Exponential(rate=r), job_class=c) for c, r in zip(names, rates, strict=True)
    ]
    return Network(
        [*sources, Queue("Desk", **{"service": Exponential(1), **queue}), Sink("Out")],
        [*(Route(source.name, "Desk") for source in sources), Route("Desk", "Out")],
        [JobClass(c, priority=p) for c, p in zip(names, priorities or [0] * len(names), strict=True)],
    )


def two_priorities(rates, servers, abandon, most):
    """Mean jobs waiting of each class, from the chain of (busy servers, first waiting, second waiting)."""
    moves = {}
    for busy in range(servers):
        moves[(busy, 0, 0), (busy + 1, 0, 0)] = sum(rates)
        moves[(busy + 1, 0, 0), (busy, 0, 0)] = busy + 1
    for a, b in product(range(most + 1), repeat=2):
        for to, rate in (
            ((a + 1, b), rates[0]),
            ((a, b + 1), rates[1]),
            ((a - 1, b), servers + a * abandon),
            ((a, b - 1), (0 if a else servers) + b * abandon),
        ):
            if min(to) >= 0 and max(to) <= most:
                moves[(servers, a, b), (servers, *to)] = rate
    chances = stationary(moves)
    return [sum(chance * state[k] for state, chance in chances.items()) for k in (1, 2)]


def test_priorities_in_mg1_follow_cobham():
    laws = {"A": Deterministic(1), "B": Erlang(2, phases=2)}
    result = qc.solve(desk([0.2, 0.25], [5, -1], class_service=laws))
    residual = (0.2 * 1 + 0.25 * 6) / 2
    assert result.exact
    assert result.value("Desk", "mean_wait", "A") == pytest.approx(residual / 0.8)
    assert result.value("Desk", "mean_wait", "B") == pytest.approx(residual / (0.8 * 0.3))
    assert result.get("Desk", "variance_jobs") is None


@pytest.mark.parametrize(("rates", "abandon"), [([0.4, 0.6], 0), ([2, 2.5], 0.7)])
def test_priorities_at_several_servers_match_the_chain(rates, abandon):
    patience = Exponential(rate=abandon) if abandon else None
    result = qc.solve(desk(rates, [1, 0], servers=3, patience=patience))
    for c, rate, waiting in zip("AB", rates, two_priorities(rates, 3, abandon, 22), strict=True):
        assert result.value("Desk", "mean_wait", c) == pytest.approx(waiting / rate, rel=1e-6)
        assert result.value("Desk", "throughput", c) == pytest.approx(rate - abandon * waiting, rel=1e-6)
    assert not result.is_exact("Desk", "p95_response")
    assert result.is_exact("Desk", "wait_probability")


@settings(max_examples=25, deadline=None)
@given(
    st.lists(st.tuples(st.floats(0.01, 0.24), st.floats(0.1, 5), st.integers(0, 2)), min_size=2, max_size=4)
)
def test_priorities_conserve_work(classes):
    loads, means, priorities = zip(*classes, strict=True)
    laws = {c: Lognormal(mean, scv=2) for c, mean in zip("ABCD", means, strict=False)}
    network = desk(np.divide(loads, means), priorities, class_service=laws)
    ranked, plain = qc.solve(network), qc.solve(network.with_node("Desk", by_priority=False))
    work = sum(load * ranked.value("Desk", "mean_wait", c) for c, load in zip(laws, loads, strict=True))
    assert work == pytest.approx(sum(loads) * plain.value("Desk", "mean_wait"))


def test_classes_that_wait_alike_share_the_variance_of_mm1():
    # The first class is too rare to delay the second, and waits for one residual service alone.
    result = qc.solve(desk([1e-9, 0.5], [1, 0]))
    assert result.value("Desk", "variance_wait", "B") == pytest.approx(0.5 * 1.5 / 0.25)
    assert result.value("Desk", "variance_wait", "A") == pytest.approx(0.5 * 2 - 0.25)


@pytest.mark.parametrize(("rate", "servers"), [(0.5, 1), (30, 4), (5000, 5000)])
def test_patience_as_long_as_service_gives_the_jobs_of_a_delay(rate, servers):
    result = qc.solve(desk([rate], servers=servers, patience=Exponential(1)))
    jobs = result.job_distributions["Desk"]
    assert jobs == pytest.approx(stats.poisson.pmf(np.arange(len(jobs)), rate), abs=1e-11)
    waiting = stats.poisson.pmf(np.arange(servers, 9000), rate) @ np.arange(9000 - servers)
    assert result.value("Desk", "abandonment_probability") == pytest.approx(waiting / rate)
    assert result.value("Desk", "mean_response") == pytest.approx(1)
    assert result.value(None, "abandonment_rate") + result.value(None, "throughput") == pytest.approx(rate)


def test_patience_with_a_capacity():
    result = qc.solve(desk([2], capacity=2, patience=Exponential(rate=3)))
    # The weights of 0, 1 and 2 jobs are 1, 2 and 2 × 2 / 4.
    expected = {
        "loss_probability": 1 / 4,
        "abandonment_rate": 3 / 4,
        "utilization": 3 / 4,
        "mean_wait": 1 / 6,
    }
    assert {name: result.value("Desk", name) for name in expected} == pytest.approx(expected)


def test_an_overload_of_very_patient_jobs_is_refused():
    with pytest.raises(qc.NotApplicableError, match="Desk: its jobs are so patient"):
        qc.solve(desk([2], patience=Exponential(1e12)))


@pytest.mark.parametrize("discipline", ["lcfs", "random"])
@pytest.mark.parametrize("name", ["feedback", "overflow", "closed-cycle", "gordon-newell"])
def test_every_method_gives_the_means_of_fcfs_and_no_exact_percentile(name, discipline):
    plain = network = qc.example(name)
    queues = [s.name for s in plain.stations if s.kind == "queue"]
    for queue in queues:
        network = network.with_node(queue, discipline=discipline)
    methods = [method.name for method in qc.methods(network) if method.why_not is None]
    assert methods == [method.name for method in qc.methods(plain) if method.why_not is None]
    method = next(method for method in methods if method not in ("correlated", "ctmc"))
    result, expected = qc.solve(network, method=method), qc.solve(plain, method=method)
    means = {key for key in expected.values if key.measure not in ("variance_wait", "p95_response")}
    assert {key: result.values[key] for key in means} == pytest.approx(
        {key: expected.values[key] for key in means}, rel=1e-12
    )
    for queue in queues:
        assert result.get(queue, "variance_wait") is None
        assert not result.is_exact(queue, "p95_response")


@pytest.mark.parametrize(("discipline", "square"), [("fcfs", 4), ("lcfs", 8), ("random", 16 / 3)])
def test_the_variance_of_the_wait_in_mm1(discipline, square):
    result = qc.solve(desk([0.5], discipline=discipline))
    assert result.value("Desk", "variance_wait") == pytest.approx(square - 1)


def test_the_normal_law():
    law, reference = cut_normal(1, 0.8), stats.truncnorm(-1 / 0.8, np.inf, loc=1, scale=0.8)
    assert density(law, 4, 8) == pytest.approx(reference.pdf(np.arange(0.25, 4, 0.5)))
    wait = 0.5 * reference.moment(2) / (2 * (1 - 0.5 * reference.mean()))
    assert qc.solve(desk([0.5], service=law)).value("Desk", "mean_wait") == pytest.approx(wait)
    unqueued = qc.solve(desk([0.5], service=law, servers=2, capacity=2))
    assert unqueued.value("Desk", "p95_response") == pytest.approx(reference.ppf(0.95))


ROUTER = Network(
    [
        Source("In", Exponential(rate=1)),
        Delay("Router", NO_TIME),
        Queue("Again", NO_TIME),
        Queue("Desk", Exponential(0.5)),
        Sink("Out"),
    ],
    [
        Route("In", "Router"),
        Route("Router", "Desk", 0.5),
        Route("Router", "Out", 0.5),
        Route("Desk", "Again"),
        Route("Again", "Router"),
    ],
)
OVERFLOW = Network(
    [
        Source("In", Exponential(rate=1)),
        Queue("Desk", Exponential(1), capacity=1),
        Delay("Log", NO_TIME),
        Sink("Out"),
    ],
    [Route("In", "Desk"), Route("Desk", "Log", stream="lost"), Route("Log", "Out", 0.5)],
)
THINKING = Network(
    [Delay("Think", NO_TIME), Queue("A", Exponential(1)), Queue("B", Exponential(1))],
    [Route("Think", "A", 0.5), Route("Think", "B", 0.5), Route("A", "Think"), Route("B", "Think")],
    [JobClass("jobs", 3, "Think")],
)


def test_stations_that_take_no_time_only_route():
    result = qc.solve(ROUTER)
    assert result.exact
    assert result.value("Desk", "mean_jobs") == pytest.approx(1)
    assert [result.value(name, "visits") for name in ("Router", "Again")] == pytest.approx([2, 1])
    assert result.value("Router", "mean_response") == 0


@pytest.mark.parametrize("method", ["auto", "ctmc"])
def test_a_lost_job_that_passes_such_a_station_is_served_there(method):
    result = qc.solve(OVERFLOW, method=method)
    assert result.value("Out", "arrival_rate") == pytest.approx(0.25)
    assert [result.value(None, m) for m in ("throughput", "loss_rate")] == pytest.approx([1, 0])


@pytest.mark.parametrize("method", ["auto", "mva", "convolution", "ctmc"])
def test_the_reference_station_may_take_no_time(method):
    assert qc.solve(THINKING, method=method).value(None, "throughput") == pytest.approx(2 * 3 / 4)


def test_losses_that_come_straight_back_have_no_result():
    network = replace(OVERFLOW, routes=[*OVERFLOW.routes[:2], Route("Log", "Desk")])
    with pytest.raises((qc.NoSteadyStateError, qc.ModelError), match="Desk"):
        qc.solve(network)


@pytest.mark.parametrize(
    "network",
    [
        qc.example("fork-join"),
        THINKING.with_node("Think", routing="round_robin"),
        THINKING.with_node("A", capacity=1, when_full="block"),
        desk([1], patience=Deterministic(1)),
        desk([1, 1], [1, 0], capacity=5),
        ROUTER.with_node("Desk", patience=Exponential(1)),
    ],
)
def test_features_that_no_exact_method_takes_are_approximated(network):
    analysis, simulation = qc.solve(network), qc.simulate(network, events=400_000)
    assert (analysis.method, analysis.exact) == ("correlated", False)
    for measure in ("mean_jobs", "throughput"):
        assert analysis.value(None, measure) == pytest.approx(simulation.value(None, measure), rel=0.1)


@pytest.mark.parametrize(
    "network",
    [
        qc.example("call-centre"),
        desk([0.2, 0.2, 0.1], [2, 1, 0], class_service={"A": Deterministic(1), "C": Erlang(2, phases=3)}),
        desk([0.8, 0.6, 0.6], [1, 0, 0], servers=3),
        desk([1, 2], capacity=5, speed=[1, 1.5], patience=Exponential(2), discipline="lcfs"),
        desk([0.6], service=cut_normal(1, 0.5), discipline="lcfs"),
        desk([1.4], servers=2, discipline="random"),
        ROUTER,
        OVERFLOW,
        THINKING,
    ],
)
def test_the_simulator_agrees(network):
    exact = qc.solve(network)
    assert exact.exact
    assert_matches(run(network), exact)
