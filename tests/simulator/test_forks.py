"""Fork and join, against closed forms and exact chains."""

import math
from dataclasses import replace

import pytest

from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    Fork,
    JobClass,
    Join,
    Network,
    NotApplicableError,
    Queue,
    Route,
    Source,
    simulate,
)
from queuecraft.simulator import outlook
from tests.models import line, parallel, plus, rerouted
from tests.simulator.checks import assert_agrees, expectation, explore, run, trace

D, ONE = Deterministic, Exponential(1)


@pytest.mark.parametrize("discipline", ["fcfs", "random"])
@pytest.mark.parametrize("load", [0.3, 0.7])
def test_two_servers(load, discipline):
    queues = [Queue(name, Exponential(load), discipline=discipline) for name in "AB"]
    result, alone = run(parallel(ONE, *queues), 1_000_000), load / (1 - load)
    assert_agrees(result, "A", mean_response=alone, visits=1)
    response = (12 - load) / 8 * alone
    if discipline == "random":
        assert result.value("Join", "mean_response") > response + result.half_width("Join", "mean_response")
        return
    assert_agrees(
        result, "Join", within=0.04, mean_response=response, throughput=1, mean_jobs=2 * (response - alone)
    )
    assert_agrees(result, None, mean_response=response, mean_jobs=response, throughput=1)


def test_the_slowest_of_many_tasks():
    result = run(parallel(ONE, Delay("A", ONE), Delay("B", ONE), tasks=3))
    harmonic = sum(1 / k for k in range(1, 7))
    slow = -math.log(1 - 0.95 ** (1 / 6))
    assert_agrees(result, "Join", mean_response=harmonic, p95_response=slow, mean_jobs=6 * (harmonic - 1))
    assert_agrees(result, "A", visits=3)


def test_branches_are_taken_independently_and_a_job_without_one_goes_straight_on():
    result = run(parallel(ONE, Delay("A", D(2)), Delay("B", D(1)), chances=[0.3, 0.5]))
    assert_agrees(result, "Join", mean_response=0.3 * 2 + 0.7 * 0.5, throughput=1, mean_jobs=0.3 * 0.5)


def test_nested_forks_count_the_job_once():
    inner = [Fork("Inner", 2), Delay("C", ONE), Join("Met")]
    routes = [Route("Fork", "Inner"), Route("Inner", "C"), Route("C", "Met"), Route("Met", "Join")]
    result = run(plus(parallel(ONE, Delay("A", ONE)), inner, routes))
    assert_agrees(result, "Met", mean_response=1.5)
    assert_agrees(result, None, mean_jobs=11 / 6, mean_response=11 / 6, throughput=1)


def test_classes_keep_their_own_branches_and_rows():
    sources = [Source("X", ONE, job_class="x"), Source("Y", Exponential(2), job_class="y")]
    nodes = [*sources, Fork("Fork"), Delay("A", ONE), Delay("B", ONE), Join("Join")]
    routes = [Route("X", "Fork"), Route("Y", "Fork"), Route("Fork", "A"), Route("Fork", "B", job_class="y")]
    result = run(
        Network(nodes, [*routes, Route("A", "Join"), Route("B", "Join")], [JobClass("x"), JobClass("y")])
    )
    for node in ("Join", None):
        assert_agrees(result, node, "x", mean_response=1, throughput=1)
        assert_agrees(result, node, "y", mean_response=1.5, throughput=0.5)
        assert_agrees(result, node, mean_response=7 / 6)


def test_a_closed_cycle_through_a_fork():
    def moves(a, b):
        yield (a + 1, b + 1), (3 - max(a, b)) * 0.5
        yield (a - 1, b), (a > 0) * 1.0
        yield (a, b - 1), (b > 0) * 2.0

    network = parallel(ONE, Queue("A", ONE), Queue("B", Exponential(0.5)))
    routes = [Route("Think", "Fork"), *network.routes[1:-1], Route("Join", "Think")]
    closed = Network([Delay("Think", Exponential(2)), *network.nodes[1:-1]], routes, [JobClass("jobs", 3)])
    result, chain = run(closed), explore((0, 0), moves)
    rate = expectation(chain, lambda a, _: a > 0)
    assert_agrees(result, "Join", throughput=rate, mean_jobs=expectation(chain, lambda a, b: abs(a - b)))
    assert_agrees(result, None, mean_jobs=3, mean_response=3 / rate)


def test_a_task_that_is_lost_or_abandons_can_go_on_to_the_join():
    network = parallel(ONE, Queue("A", ONE, capacity=1))
    lost = run(plus(network, routes=[Route("A", "Join", stream="lost")]))
    assert_agrees(lost, None, mean_response=0.5, throughput=1, loss_rate=0)
    network = network.with_node("A", capacity=None, patience=ONE)
    gone = run(plus(network, routes=[Route("A", "Join", stream="abandoned")]))
    assert_agrees(gone, None, mean_response=1, throughput=1, abandonment_rate=0)


def test_tasks_without_a_join_are_jobs_of_their_own():
    result = run(line(ONE, Fork("Fork", 3), Delay("A", ONE)))
    assert_agrees(result, None, mean_jobs=3, throughput=3)
    assert result.get(None, "mean_response") is None


def test_a_fork_wider_than_the_room_for_jobs_gets_more():
    result = run(parallel(D(10), Delay("A", D(1)), tasks=5000), 200_000)
    assert result.value("Join", "mean_response") == pytest.approx(1, rel=0.03)
    assert result.value("A", "visits") == pytest.approx(5000, rel=0.03)


def test_more_tasks_than_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(outlook, "MOST_JOBS", 5000)
    with pytest.raises(NotApplicableError, match=r"Fork: it makes more tasks"):
        run(parallel(D(10), Delay("A", D(1)), tasks=10_000))


def test_a_job_goes_on_with_its_last_task():
    network = parallel(D(10), Queue("A", D(1)), Queue("B", D(2)), tasks=2)
    network = plus(rerouted(network, "Join", Route("Join", "C")), [Queue("C", D(3))])
    assert trace(network, 6) == [
        (10, 2, 2, 0),
        (11, 1, 2, 0),
        (12, 0, 2, 0),
        (12, 0, 1, 0),
        (14, 0, 0, 1),
        (17, 0, 0, 0),
    ]
    result = simulate(network)
    for measure, exact in {"mean_jobs": 0.7, "mean_response": 4, "p95_response": 4}.items():
        assert (result.value("Join", measure), result.half_width("Join", measure)) == pytest.approx(
            (exact, 0)
        )
    assert result.value(None, "mean_response") == pytest.approx(7)


def test_closed_jobs_that_do_not_fit_start_at_the_fork():
    network = parallel(ONE, Queue("A", D(1)), Queue("B", D(2)))
    routes = [Route("Gate", "Fork"), *network.routes[1:-1], Route("Join", "Gate")]
    gate = Queue("Gate", D(1), capacity=1)
    closed = Network([gate, *network.nodes[1:-1]], routes, [JobClass("jobs", 4)])
    result = simulate(replace(closed, routes=[*routes, Route("Gate", "Fork", stream="lost")]))
    assert (result.value(None, "mean_jobs"), result.value("Join", "throughput")) == pytest.approx((4, 0.5))
