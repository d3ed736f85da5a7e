"""Orders of service, priorities and patience, against closed forms and exact chains."""

import math
from dataclasses import replace

import numpy as np
import pytest

from queuecraft import (
    Deterministic,
    Exponential,
    JobClass,
    Moments,
    Network,
    Normal,
    NoSteadyStateError,
    Queue,
    Route,
    simulate,
    solve,
)
from tests.models import by_class, cycle, line, plus, single
from tests.simulator.checks import assert_agrees, birth_death, expectation, explore, run, trace

D, ONE = Deterministic, Exponential(1)


@pytest.mark.parametrize(
    ("discipline", "factor"), [("fcfs", 1), ("random", 1 / (1 - 0.3)), ("lcfs", 1 / (1 - 0.6))]
)
@pytest.mark.parametrize("service", [Exponential(0.6), Normal(0.6, scv=0.1), Normal(0.6, scv=0.8)])
def test_the_order_changes_the_second_moment_of_the_wait_alone(discipline, factor, service):
    """Takács (1963): E[W²] is that of FCFS over 1 - ρ / 2 in random order, and over 1 - ρ under LCFS."""
    wait = service.moment(2) / (2 * 0.4)
    square = factor * (2 * wait**2 + service.moment(3) / (3 * 0.4))
    result = run(single(ONE, service, discipline=discipline), 2_000_000)
    assert_agrees(
        result, "Desk", within=0.08, mean_wait=wait, variance_wait=square - wait**2, utilization=0.6
    )


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "random"])
def test_cobhams_formula(discipline):
    laws = {"c0": D(0.2), "c1": Moments(0.3, scv=2), "c2": Exponential(0.25)}
    result = run(by_class(Queue("Desk", class_service=laws, discipline=discipline), ONE, ONE, ONE), 1_000_000)
    residual, ahead = sum(law.moment(2) for law in laws.values()) / 2, 0.0
    for name, law in laws.items():
        assert_agrees(result, "Desk", name, mean_wait=residual / (1 - ahead) / (1 - ahead - law.mean))
        ahead += law.mean


def test_classes_of_one_priority_are_alike_in_random_order():
    network = by_class(
        Queue("Desk", Exponential(0.25), discipline="random"), ONE, Exponential(5), Exponential(0.5)
    )
    result = run(network.with_class("c2", priority=-1), 1_000_000)
    for name in ("c1", "c2"):
        assert_agrees(result, "Desk", name, mean_wait=0.2 / (0.75 * 0.2))


def test_blocked_time_is_no_wait_in_any_order():
    network = line(
        ONE,
        Queue("A", Exponential(0.3), capacity=4),
        Queue("B", Exponential(0.6), capacity=1, when_full="block"),
    )
    exact = solve(network, "ctmc")
    result = run(network.with_node("A", discipline="lcfs"))
    waiting = np.maximum(np.arange(5) - 1, 0) @ exact.job_distributions["A"]
    assert_agrees(result, "A", within=0.04, mean_wait=waiting / exact.value("A", "throughput"))


def test_a_queue_can_ignore_priorities():
    result = run(by_class(Queue("Desk", Exponential(0.3), by_priority=False), ONE, ONE))
    assert_agrees(result, "Desk", "c0", mean_wait=0.45)


@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "random"])
@pytest.mark.parametrize(("servers", "capacity"), [(1, None), (4, None), (3, 6)])
def test_erlang_a(discipline, servers, capacity):
    jobs = np.arange((capacity or 80) + 1)
    waiting = np.maximum(jobs - servers, 0)
    shares = birth_death([4.0] * (len(jobs) - 1), (jobs - waiting + 0.5 * waiting)[1:])
    gone, accepted = 0.5 * shares @ waiting, 4 * (1 - shares[-1])
    queue = {"servers": servers, "capacity": capacity, "discipline": discipline, "patience": Exponential(2)}
    result = run(single(Exponential(0.25), ONE, **queue))
    assert_agrees(
        result, "Desk", mean_jobs=shares @ jobs, abandonment_probability=gone / 4, abandonment_rate=gone
    )
    assert_agrees(
        result, "Desk", mean_wait=shares @ waiting / accepted, mean_response=shares @ jobs / accepted
    )
    assert_agrees(result, "Desk", visits=accepted / 4)
    assert_agrees(
        result, None, throughput=accepted - gone, abandonment_rate=gone, mean_response=shares @ jobs / 4
    )
    assert result.warnings == ()


def test_a_constant_patience():
    """Barrer (1957), for M/M/1: the wait that a job is offered has the density λ p₀ exp(λ min(x, τ) - μx)."""
    load, patience = 1.5, 2.0
    beyond = load * math.exp((load - 1) * patience)
    total = 1 + load * math.expm1((load - 1) * patience) / (load - 1) + beyond
    result = run(single(Exponential(rate=load), ONE, patience=D(patience)))
    assert_agrees(
        result, "Desk", within=0.03, abandonment_probability=beyond / total, utilization=1 - 1 / total
    )


def test_patience_with_priorities_losses_and_speed():
    def moves(busy, high, low):
        room = busy + high + low < 5
        yield ((1, high + 1, low) if busy else (1, 0, 0)), room * 1.0
        yield ((1, high, low + 1) if busy else (1, 0, 0)), room * 0.5
        served = (1, high - 1, low) if high else (1, 0, low - 1) if low else (0, 0, 0)
        yield served, busy * (1, 1.2, 1.8)[min(high + low, 2)]
        yield (1, high - 1, low), high * 0.25
        yield (1, high, low - 1), low * 0.25

    desk = Queue("Desk", ONE, capacity=5, patience=Exponential(4), speed=[1, 1.2, 1.8])
    result, chain = run(by_class(desk, ONE, Exponential(2))), explore((0, 0, 0), moves)
    assert_agrees(result, "Desk", "c0", abandonment_rate=expectation(chain, lambda _, high, __: high / 4))
    assert_agrees(result, "Desk", "c1", abandonment_rate=expectation(chain, lambda _, __, low: low / 4))
    assert_agrees(result, "Desk", loss_probability=expectation(chain, lambda *jobs: sum(jobs) == 5))


def test_a_job_that_abandons_lets_a_blocked_one_in():
    def moves(b, blocked):
        yield ((b + 1, 0) if b < 2 else (b, 1)), (not blocked) * 2.0
        yield ((b, 0) if blocked else (b - 1, 0)), (b > 0) * 0.5 + (b > 1) * 1.0

    b = Queue("B", Exponential(2), capacity=2, when_full="block", patience=ONE)
    network = plus(cycle(4, Queue("A", Exponential(0.5)), b), routes=[Route("B", "A", stream="abandoned")])
    result, chain = run(network), explore((0, 0), moves)
    assert_agrees(
        result, "B", within=0.02, abandonment_rate=expectation(chain, lambda b, _: b == 2), visits=1
    )
    assert_agrees(result, "A", within=0.02, utilization=expectation(chain, lambda _, blocked: not blocked))


def test_abandoned_jobs_follow_their_route():
    network = single(ONE, ONE, patience=ONE)
    result = run(plus(network, [Queue("Help", ONE)], [Route("Desk", "Help", 0.5, stream="abandoned")]))
    assert_agrees(result, "Help", throughput=0.5 / math.e)
    assert_agrees(result, None, abandonment_rate=0.5 / math.e, throughput=1 - 0.5 / math.e)
    assert result.get("Help", "abandonment_rate") is None


def test_service_that_begins_at_the_deadline_is_in_time():
    network = single(D(1), D(3), patience=D(2))
    assert trace(network, 9) == [(1, 1), (2, 2), (3, 3), (4, 2), (4, 3), (5, 2), (5, 3), (6, 2), (6, 3)]
    result = simulate(network)
    for measure, exact in {"abandonment_probability": 2 / 3, "mean_wait": 2, "mean_response": 3}.items():
        assert (result.value("Desk", measure), result.half_width("Desk", measure)) == pytest.approx(
            (exact, 0)
        )


@pytest.mark.parametrize(
    ("properties", "departures"),
    [
        ({}, [13, 14, 17]),
        ({"by_priority": False}, [13, 16, 17]),
        ({"by_priority": False, "discipline": "lcfs"}, [13, 14, 17]),
    ],
)
def test_who_is_served_next_and_that_no_service_is_interrupted(properties, departures):
    desk = Queue("Desk", D(3), class_service={"c0": D(1)}, **properties)
    steps = trace(by_class(desk, D(12), D(11), D(10)), 6)
    assert steps == [(10, 1), (11, 2), (12, 3), *zip(departures, (2, 1, 0), strict=True)]


@pytest.mark.parametrize("patience", [10, 1e7])
def test_a_queue_with_patience_is_never_called_overloaded(patience):
    result = run(single(ONE, Exponential(5), patience=Exponential(patience)), 200_000)
    assert not any("overloaded" in warning for warning in result.warnings)
    assert (result.half_width("Desk", "mean_jobs") is None) == (patience > 10)


def test_an_overload_by_abandoned_jobs_is_named():
    network = single(ONE, Exponential(5), patience=ONE)
    with pytest.raises(NoSteadyStateError, match="Help is overloaded"):
        run(plus(network, [Queue("Help", Exponential(2))], [Route("Desk", "Help", stream="abandoned")]))


def test_full_queues_are_no_deadlock_while_a_job_can_abandon():
    blocking = {"capacity": 2, "when_full": "block"}
    network = line(
        Exponential(0.1),
        Queue("A", ONE, **blocking),
        Queue("B", ONE, **blocking),
        extra=[Route("B", "A", 0.5)],
    )
    with pytest.raises(NoSteadyStateError, match="deadlock"):
        run(network)
    result = run(network.with_node("A", patience=Exponential(50)))
    assert result.value(None, "throughput") > 0
    assert not any("deadlock" in warning for warning in result.warnings)


def test_jobs_that_never_have_their_turn_are_reported():
    queues = [Queue("A", D(1), discipline="lcfs"), Queue("B", Exponential(0.01))]
    result = run(cycle(6, *queues))
    assert any("never had their turn" in warning for warning in result.warnings)
    assert result.value("A", "mean_response") == pytest.approx(5.99, rel=1e-3)
    routes = [Route("A", "B"), Route("B", "A")]
    classes = [JobClass("high", 3, priority=1), JobClass("low", 2)]
    starved = run(Network([replace(queues[0], discipline="fcfs"), queues[1]], routes, classes))
    assert starved.value("A", "mean_jobs", "low") == pytest.approx(2)
    assert starved.get("A", "mean_response", "low") is None
