"""Round robin and the shortest queue, and the stations of zero time that serve as routers."""

from dataclasses import replace

import pytest
from scipy.optimize import brentq

from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    Fork,
    JobClass,
    Network,
    NoSteadyStateError,
    Queue,
    Route,
    Source,
    simulate,
)
from tests.models import choice, cycle, line, plus, single
from tests.simulator.checks import assert_agrees, expectation, explore, run, trace

D, ONE = Deterministic, Exponential(1)


def test_round_robin_gives_each_queue_erlang_arrivals():
    result = run(choice(ONE, "round_robin", *(Queue(name, Exponential(2)) for name in "ABC")))
    root = brentq(lambda x: (1 + 0.5 * (1 - x)) ** -3 - x, 0, 0.99)
    for name in "ABC":
        assert_agrees(result, name, arrival_scv=1 / 3, throughput=1 / 3, mean_response=2 / (1 - root))


def test_each_class_has_its_own_rule():
    sources = [Source(name, ONE, job_class=name) for name in "xy"]
    nodes = [
        *sources,
        Delay("Router", D(0), class_routing={"x": "round_robin"}),
        Delay("A", ONE),
        Delay("B", ONE),
    ]
    routes = [
        Route("x", "Router"),
        Route("y", "Router"),
        Route("Router", "A", 0.8),
        Route("Router", "B", 0.2),
    ]
    result = run(Network(nodes, routes, [JobClass("x"), JobClass("y")]))
    assert_agrees(result, "A", "x", throughput=0.5, arrival_scv=0.5)
    assert_agrees(result, "A", "y", throughput=0.8, arrival_scv=1)


def share_of_first(a, b):
    return 0.5 if a == b else float(a < b)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs"])
def test_the_shortest_of_two_finite_queues(discipline):
    def moves(a, b):
        yield (min(a + 1, 3), b), 2 * share_of_first(a, b)
        yield (a, min(b + 1, 5)), 2 * share_of_first(b, a)
        yield (a - 1, b), (a > 0) * 0.5
        yield (a, b - 1), (b > 0) * 2.0

    slow, fast = Queue("A", Exponential(2), capacity=3), Queue("B", Exponential(0.5), capacity=5)
    result = run(choice(Exponential(0.5), "shortest_queue", slow, replace(fast, discipline=discipline)))
    chain = explore((0, 0), moves)
    lost = expectation(chain, lambda a, b: 2 * share_of_first(a, b) * (a == 3))
    assert_agrees(result, "A", mean_jobs=expectation(chain, lambda a, _: a), loss_rate=lost)
    assert_agrees(result, "B", mean_jobs=expectation(chain, lambda _, b: b))


@pytest.mark.parametrize("rule", ["block", "repeat"])
def test_the_shortest_queue_when_both_are_full(rule):
    def moves(a, b, held):
        """`held` names the queue that the sender is blocked on."""
        sending = 2.0 * (not held and a + b < 4)
        yield ((1, b, "") if not a else (a, b, "A" * (rule == "block"))), sending * share_of_first(a, b)
        yield ((a, 1, "") if not b else (a, b, "B" * (rule == "block"))), sending * share_of_first(b, a)
        yield ((1, b, "") if held == "A" else (0, b, held)), a * 0.5
        yield ((a, 1, "") if held == "B" else (a, 0, held)), b * 1.0

    queues = [
        Queue(name, Exponential(mean), capacity=1, when_full=rule) for name, mean in (("A", 2), ("B", 1))
    ]
    routes = [Route(*ends) for ends in ("SA", "SB", "AS", "BS")]
    sender = Queue("S", Exponential(0.5), routing="shortest_queue")
    result, chain = run(Network([sender, *queues], routes, [JobClass("jobs", 4)])), explore((0, 0, ""), moves)
    assert_agrees(result, "A", within=0.02, mean_jobs=expectation(chain, lambda a, *_: a))
    assert_agrees(result, "B", within=0.02, mean_jobs=expectation(chain, lambda _, b, __: b))


def test_jobs_of_one_instant_count_one_another():
    nodes = [Source("In", D(10)), Fork("Fork", 6), Delay("Router", D(0), routing="shortest_queue")]
    routes = [Route("In", "Fork"), Route("Fork", "Router"), *(Route("Router", name) for name in "ABC")]
    network = Network([*nodes, *(Queue(name, D(1)) for name in "ABC")], routes)
    assert trace(network, 7)[-1] == (10, 0, 2, 2, 2)


def test_round_robin_without_chance_is_exact():
    network = choice(D(1), "round_robin", Queue("A", D(1.5)), Queue("B", D(0.25)))
    assert trace(network, 5) == [(1, 1, 0), (2, 1, 1), (2.25, 1, 0), (2.5, 0, 0), (3, 1, 0)]
    result = simulate(network)
    assert (result.value("A", "utilization"), result.half_width("A", "utilization")) == pytest.approx(
        (0.75, 0)
    )


def test_an_overload_behind_the_shortest_queue_is_named():
    network = choice(ONE, "shortest_queue", Queue("A", Exponential(10)), Queue("B", Exponential(0.1)))
    with pytest.raises(NoSteadyStateError, match="C is overloaded"):
        run(plus(network, [Queue("C", Exponential(1.5))], [Route("B", "C")]))
    assert run(plus(network, [Queue("C", Exponential(3))], [Route("A", "C")])).run.precision < 0.1


def test_queues_that_are_overloaded_only_together_are_named():
    network = choice(ONE, "shortest_queue", Queue("A", Exponential(1.5)), Queue("B", Exponential(1.5)))
    more = [Source("More", ONE, routing="shortest_queue"), Queue("C", Exponential(2))]
    with pytest.raises(NoSteadyStateError, match="is overloaded") as caught:
        run(plus(network, more, [Route("More", "B"), Route("More", "C")]))
    assert set(caught.value.nodes) == {"A", "B", "C"}


@pytest.mark.parametrize(
    "rival",
    [
        Delay("B", Exponential(1e6)),
        Queue("B", Exponential(9), capacity=100_000),
        Queue("B", Exponential(9), patience=Exponential(1e6)),
    ],
)
def test_a_queue_that_only_keeps_pace_with_a_bounded_rival_is_not_called_overloaded(rival):
    result = run(choice(ONE, "shortest_queue", Queue("A", Exponential(9)), rival), 100_000)
    assert result.half_width("A", "mean_jobs") is None


@pytest.mark.parametrize(
    "instant", [Delay("Z", D(0)), Queue("Z", D(0), capacity=1), Queue("Z", D(0), discipline="ps")]
)
def test_a_station_of_zero_time_changes_nothing(instant):
    result = simulate(line(ONE, instant, Queue("A", Exponential(0.5))), precision=0.03, workers=1)
    assert (result.run.ended_by, result.warnings) == ("precision", ())
    assert_agrees(result, "Z", mean_jobs=0, mean_response=0, p95_response=0, throughput=1)
    assert result.value("Z", "loss_rate") == 0
    assert_agrees(result, None, mean_response=1)


def test_a_network_of_zero_times_alone():
    assert_agrees(run(single(ONE, D(0))), None, mean_response=0, throughput=1)


def test_a_job_of_zero_time_still_waits_its_turn():
    sources = [Source(name, ONE, job_class=name) for name in "xy"]
    desk = Queue("Desk", Exponential(0.5), class_service={"y": D(0)})
    result = run(
        Network([*sources, desk], [Route("x", "Desk"), Route("y", "Desk")], [JobClass("x"), JobClass("y")])
    )
    assert_agrees(result, "Desk", "y", mean_response=0.5, mean_wait=0.5)


def test_a_delay_of_zero_time_holds_blocked_jobs():
    result = run(cycle(3, Delay("Z", D(0)), Queue("A", ONE, capacity=1, when_full="block")))
    assert_agrees(result, "Z", mean_jobs=2, throughput=1)
