"""The chance of waiting, service levels and the percentiles at a station, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from queuecraft import Deterministic, Exponential, JobClass, Network, Queue, Route, Source
from tests.models import line, single
from tests.simulator.checks import assert_agrees, birth_death, run

ONE = Exponential(1)


def asking(network, *percentiles):
    return replace(network, percentiles=percentiles)


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def erlang_c(servers, load):
    lost = erlang_b(servers, load)
    return lost / (1 - load / servers * (1 - lost))


@pytest.mark.parametrize(("servers", "load"), [(1, 0.6), (14, 10), (400, 370)])
def test_erlang_c(servers, load):
    """P(W > t) = C exp(−(c − a) t), with a mean service time of 1."""
    waits, decay = erlang_c(servers, load), servers - load
    network = single(Exponential(rate=load), ONE, servers=servers, wait_goal=0.5 / decay)
    result = run(asking(network, 30, 97, 99.5), 400_000 if servers < 100 else 8_000_000)
    assert_agrees(
        result,
        "Desk",
        within=0.25,
        wait_probability=waits,
        mean_waiting_jobs=waits * load / decay,
        service_level=1 - waits * math.exp(-0.5),
        p30_wait=0,
        p97_wait=math.log(waits / 0.03) / decay,
        p99_5_wait=math.log(waits / 0.005) / decay,
    )


def test_erlang_b_lets_no_job_wait_and_counts_the_lost_as_missing_the_goal():
    result = run(asking(single(Exponential(rate=4), ONE, servers=5, capacity=5, wait_goal=0), 99))
    assert_agrees(result, "Desk", service_level=1 - erlang_b(5, 4), p99_response=math.log(100))
    assert_agrees(result, "Desk", wait_probability=0, mean_waiting_jobs=0, p99_wait=0)


def test_erlang_a_with_a_capacity():
    """A job with k ahead of it moves up at rate c + kθ, and gives up at rate θ."""
    rate, servers, room, theta, goal = 5.0, 4, 6, 0.8, 0.3
    present = np.arange(1, servers + room + 1)
    deaths = np.minimum(present, servers) + theta * np.maximum(present - servers, 0)
    found = birth_death([rate] * len(present), deaths)
    at_once, queued, accepted = found[:servers].sum(), found[servers:-1], 1 - found[-1]
    moves = servers + theta * np.arange(room)
    generator = np.diag(-(moves + theta)) + np.diag(moves[1:], -1)
    called = queued @ np.linalg.solve(generator, expm(generator * goal) - np.eye(room))[:, 0] * servers
    longer = queued @ expm(generator * 0.5).sum(axis=1) / accepted
    level = round(100 * (1 - longer), 6)

    fields = {"servers": servers, "capacity": servers + room, "patience": Exponential(rate=theta)}
    result = run(asking(single(Exponential(rate=rate), ONE, wait_goal=goal, **fields), level))
    assert_agrees(
        result,
        "Desk",
        within=0.03,
        wait_probability=queued.sum() / accepted,
        service_level=at_once + called,
        mean_waiting_jobs=found[servers:] @ np.arange(room + 1),
        **{f"p{level}_wait".replace(".", "_"): 0.5},
    )


def test_low_and_high_percentiles_of_the_response():
    result = run(asking(single(Exponential(2), ONE), 1, 50, 99.9), 1_000_000)
    levels = {"p1": 0.01, "p50": 0.5, "p95": 0.95, "p99_9": 0.999}
    assert_agrees(result, "Desk", **{f"{p}_response": -2 * math.log1p(-q) for p, q in levels.items()})


def test_the_jobs_that_do_not_wait_for_a_constant_service_take_exactly_that_long():
    result = run(asking(single(Exponential(1), Deterministic(0.3)), 60))
    assert result.value("Desk", "p60_response") == pytest.approx(0.3, rel=1e-12)
    assert_agrees(result, "Desk", p60_wait=0, wait_probability=0.3)


def test_classes_of_different_priority():
    """Each finds the server busy as often. The first then waits an exponential time of rate μ − λ₁."""
    nodes = [Source(c.upper(), Exponential(rate=0.35), job_class=c) for c in "ab"]
    nodes.append(Queue("Desk", ONE, wait_goal=2))
    classes = [JobClass("a", priority=1), JobClass("b")]
    result = run(Network(nodes, [Route("A", "Desk"), Route("B", "Desk")], classes, percentiles=[90]))
    assert_agrees(
        result,
        "Desk",
        "a",
        wait_probability=0.7,
        service_level=1 - 0.7 * math.exp(-0.65 * 2),
        p90_wait=math.log(7) / 0.65,
        mean_waiting_jobs=0.35 * 0.7 / 0.65,
    )
    assert_agrees(result, "Desk", "b", wait_probability=0.7, mean_waiting_jobs=0.35 * 0.7 / 0.65 / 0.3)


@pytest.mark.parametrize("discipline", ["ps", "lcfs_pr"])
def test_every_job_starts_at_once_where_service_is_shared_or_interrupted(discipline):
    result = run(asking(single(Exponential(4), ONE, discipline=discipline, wait_goal=0), 50))
    assert_agrees(result, "Desk", wait_probability=0, service_level=1, p50_wait=0)
    assert_agrees(result, "Desk", mean_waiting_jobs=0.25**2 / 0.75)


def test_a_blocked_job_is_not_waiting():
    first = Queue("A", Exponential(0.5), capacity=1)
    result = run(line(ONE, first, Queue("B", ONE, capacity=1, when_full="block")))
    assert result.value("A", "mean_jobs") > 1.2 * result.value("A", "utilization")
    assert result.value("A", "mean_waiting_jobs") == 0


@pytest.mark.parametrize(("goal", "share"), [(0.1, 2 / 3), (0.0999, 1 / 3), (0.2, 1)])
def test_a_wait_that_equals_the_goal_meets_it(goal, share):
    """Three jobs come together, and wait 0, 0.1 and 0.2."""
    burst = Queue("Burst", Deterministic(0.7), multiplication=3)
    result = run(line(Deterministic(1), burst, Queue("Desk", Deterministic(0.1), wait_goal=goal)), 10_000)
    assert_agrees(result, "Desk", within=0, service_level=share, wait_probability=2 / 3)


def test_what_a_run_has_hardly_seen_gets_no_interval():
    result = run(asking(single(Exponential(10), ONE, wait_goal=100), 99.999), 50_000)
    assert result.value("Desk", "service_level") == 1
    assert result.half_width("Desk", "service_level") is None
    assert result.half_width("Desk", "p99_999_response") is None


def test_a_percentile_that_a_few_long_busy_periods_decide_gets_no_interval():
    result = run(asking(single(ONE, Exponential(0.9)), 50, 99), 50_000)
    for node in ("Desk", None):
        assert result.half_width(node, "p50_response") is not None
        assert result.half_width(node, "p99_response") is None


def test_only_what_is_asked_for_is_given():
    measures = {key.measure for key in run(single(Exponential(2), ONE), 10_000).values}
    assert {name for name in measures if name[1].isdigit()} == {"p95_response"}
    assert measures.isdisjoint({"service_level", "on_time"})
