"""Routing rules and uneven joins in the analysis, against closed forms and plain chains."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.optimize import brentq

import queuecraft as qc
from queuecraft import Delay, Exponential, Queue, Route, Sink
from tests.models import choice, line, parallel, plus, rerouted
from tests.solver.regions.test_region_method import chances

ONE = Exponential(1)


def queues(*rates):
    return [Queue(f"Q{k}", Exponential(rate=rate)) for k, rate in enumerate(rates)]


@pytest.mark.parametrize("count", [30, 80])
def test_the_shorter_of_two_among_many_queues_nears_its_limit(count):
    result = qc.solve(choice(Exponential(rate=0.8 * count), "power_of_d", *queues(*[1] * count)))
    assert result.value("Q0", "mean_jobs") == pytest.approx(
        sum(0.8 ** (2**k - 1) for k in range(1, 9)), rel=0.03
    )


@pytest.mark.parametrize(
    ("rule", "score"),
    [
        ("shortest_response", lambda jobs, rate: (jobs + 1) / rate),
        ("fastest_service", lambda jobs, rate: (jobs > 0, -rate)),
        ("least_utilization", lambda jobs, rate: jobs > 0),
    ],
)
def test_two_unequal_queues_are_near_their_chain(rule, score):
    def moves(a, b):
        first = (score(a, 2) < score(b, 1)) + (score(a, 2) == score(b, 1)) / 2
        return [((a + 1, b), 1.8 * first), ((a, b + 1), 1.8 * (1 - first)), ((a - 1, b), 2), ((a, b - 1), 1)]

    states = list(product(range(30), repeat=2))
    result = qc.solve(choice(Exponential(rate=1.8), rule, *queues(2, 1)))
    found = [result.value(name, "mean_jobs") for name in ("Q0", "Q1")]
    assert found == pytest.approx(chances(states, moves) @ np.array(states), rel=0.01)


def test_a_rule_that_cannot_see_a_long_queue_may_overload_it():
    with pytest.raises(qc.NoSteadyStateError, match="Q1 is overloaded"):
        qc.solve(choice(Exponential(rate=5.5), "least_utilization", *queues(5, 1)))


def test_the_best_response_so_far_is_always_doubted():
    assert "many times as long" in qc.solve(choice(ONE, "observed_response", *queues(1, 1))).hints["Q0"]


def test_a_sink_is_as_short_as_an_empty_queue():
    """Half of the jobs that find it idle go there, and none of the others."""
    result = qc.solve(choice(Exponential(rate=3), "shortest_queue", *queues(1), Sink("Out")))
    assert result.value("Q0", "mean_jobs") == pytest.approx(1.5 / 2.5, rel=1e-3)
    assert result.value("Out", "arrival_rate") == pytest.approx(3 - 1.5 / 2.5, rel=1e-3)


def test_one_job_of_every_three_is_an_erlang_stream():
    network = choice(Exponential(rate=2.1), "weighted_round_robin", *queues(1, 2))
    result = qc.solve(network.with_routes_changed([Route("In", "Q1", weight=2)]))
    root = brentq(lambda x: (2.1 / (2.1 + 1 - x)) ** 3 - x, 0, 0.99)
    assert result.value("Q1", "throughput") == pytest.approx(1.4)
    assert result.value("Q0", "mean_jobs") == pytest.approx(0.7 / (1 - root), rel=0.02)


def test_load_dependent_shares_follow_the_jobs_left_behind():
    network = plus(line(Exponential(rate=0.6), Queue("Desk", ONE, routing="load_dependent")), [Sink("Busy")])
    routes = Route("Desk", "Out", probabilities=[1, 0.5, 0]), Route("Desk", "Busy", probabilities=[0, 0.5, 1])
    result = qc.solve(rerouted(network, "Desk", *routes))
    assert result.value("Out", "arrival_rate") == pytest.approx(0.6 * (0.4 + 0.5 * 0.4 * 0.6), rel=1e-3)


@pytest.mark.parametrize("quorum", [1, 2, 4, 5, 9])
def test_a_join_waits_for_an_order_statistic(quorum):
    network = parallel(ONE, Delay("A", ONE), Delay("B", ONE), tasks=2).with_node("Join", quorum=quorum)
    result = qc.solve(network.with_routes_changed([Route("Fork", "B", branch_tasks=3)]))
    gaps = [1 / (5 - come) for come in range(min(quorum, 5))]
    assert result.value("B", "throughput") == pytest.approx(3)
    assert result.value(None, "mean_response") == pytest.approx(sum(gaps), rel=0.01)
    assert result.value("Join", "mean_jobs") == pytest.approx(np.arange(len(gaps)) @ gaps, rel=0.02, abs=1e-9)
    if quorum == 1:
        assert result.value(None, "p95_response") == pytest.approx(-math.log(0.05) / 5, rel=0.02)


def test_whole_jobs_share_a_branch_with_tasks_and_pass_the_join():
    network = parallel(ONE, Delay("A", ONE), Delay("B", ONE))
    result = qc.solve(rerouted(network, "In", Route("In", "Fork", 0.3), Route("In", "A", 0.7)))
    assert result.value("Join", "throughput") == pytest.approx(1)
    assert result.value("Join", "mean_response") == pytest.approx(0.3 * 1.5, rel=0.01)
    assert result.value(None, "mean_jobs") == pytest.approx(0.3 * 1.5 + 0.7, rel=0.01)
