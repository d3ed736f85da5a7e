"""The time through the network, or round a cycle, against closed forms."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from scipy import optimize, stats

from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    Fork,
    JobClass,
    Join,
    Network,
    NoSteadyStateError,
    Queue,
    Route,
    Source,
)
from tests.models import cycle, line, single
from tests.simulator.checks import assert_agrees, run
from tests.simulator.test_combinations import mixed_networks

ONE = Exponential(1)


def asking(network, goal):
    return replace(network, response_goal=goal, percentiles=[10, 50, 99])


def assert_follows(result, law, goal, job_class=None, finishing=1.0):
    """`law` is the distribution function of the jobs that finish."""
    levels = {
        f"p{p}_response": optimize.brentq(lambda t, p=p: law(t) - p / 100, 0, 1e3) for p in (10, 50, 95, 99)
    }
    assert_agrees(result, None, job_class, on_time=finishing * law(goal), **levels)
    curve = result.end_to_end_distributions[job_class]
    assert np.abs(curve.probabilities - [law(time) for time in curve.times]).max() < 0.015
    assert curve.probabilities[-1] > 0.999


def test_the_times_in_a_jackson_line_are_independent_and_exponential():
    network = line(Exponential(rate=8), Queue("A", Exponential(rate=10)), Queue("B", Exponential(rate=12)))
    assert_follows(run(asking(network, 1), 2_000_000), lambda t: (1 - math.exp(-2 * t)) ** 2, 1)


def test_a_long_line_keeps_fine_bins():
    network = line(ONE, *(Queue(f"Q{k}", Exponential(0.2)) for k in range(300)))
    result = run(asking(network, 80), 6_000_000)
    law = stats.gamma(300, scale=0.25)
    assert_agrees(result, None, within=0.02, p50_response=law.ppf(0.5), p95_response=law.ppf(0.95))


def test_a_job_that_goes_round_again_keeps_its_start():
    network = line(ONE, Delay("A", ONE), Delay("B", Deterministic(0)), extra=[Route("B", "A", 0.75)])
    assert_follows(run(asking(network, 3)), stats.expon(scale=4).cdf, 3)


def test_lost_jobs_have_no_time_and_are_not_on_time():
    assert_follows(run(asking(single(ONE, ONE, capacity=1), 1)), stats.expon.cdf, 1, finishing=0.5)


def test_jobs_that_abandon_have_no_time_and_are_not_on_time():
    """One place to wait, so the server is idle, busy or has a job waiting with chances 2 : 2 : 1."""
    result = run(asking(single(ONE, ONE, capacity=2, patience=ONE), 1))
    assert_follows(result, lambda t: (2 * (1 - math.exp(-t)) + (1 - math.exp(-t)) ** 2) / 3, 1, finishing=0.6)


def test_a_cycle_of_two_equal_queues_takes_an_erlang_time():
    """With n jobs, the two responses of a cycle together are n + 1 services (Chow, 1980)."""
    result = run(asking(cycle(4, Queue("A", ONE), Queue("B", ONE)), 6))
    assert_follows(result, stats.gamma(5).cdf, 6)


def test_a_forked_job_ends_with_its_slowest_task():
    nodes = [
        Source("In", ONE),
        Fork("Fork", 3),
        Delay("Work", ONE),
        Join("Join"),
        Delay("Rest", Deterministic(2)),
    ]
    routes = [Route(a.name, b.name) for a, b in itertools.pairwise(nodes)]
    assert_follows(run(asking(Network(nodes, routes), 4)), lambda t: stats.expon.cdf(t - 2) ** 3, 4)


def test_a_job_counts_in_the_class_that_it_set_out_in_and_has_that_goal():
    nodes = [
        Source("X", ONE, job_class="x"),
        Source("Y", Exponential(rate=3), job_class="y"),
        Delay("A", ONE),
        Delay("B", ONE),
    ]
    routes = [Route("X", "A"), Route("A", "B", job_class="x", becomes="y"), Route("Y", "B")]
    result = run(asking(Network(nodes, routes, [JobClass("x", response_goal=3), JobClass("y")]), 1))
    assert_follows(result, stats.gamma(2).cdf, 3, "x")
    assert_follows(result, stats.expon.cdf, 1, "y")
    assert_agrees(result, None, on_time=(stats.gamma(2).cdf(3) + 3 * stats.expon.cdf(1)) / 4)


def test_a_class_without_a_goal_leaves_the_total_without_one():
    nodes = [Source("X", ONE, job_class="x"), Source("Y", ONE, job_class="y"), Delay("A", ONE)]
    classes = [JobClass("x", response_goal=1), JobClass("y")]
    result = run(Network(nodes, [Route("X", "A"), Route("Y", "A")], classes), 50_000)
    assert [key.job_class for key in result.values if key.measure == "on_time"] == ["x"]


@pytest.mark.parametrize(("goal", "share"), [(9.6, 1), (9.5999, 0)])
def test_constant_times_give_the_exact_cycle(goal, share):
    machines = (Queue(f"M{k}", Deterministic(time)) for k, time in enumerate((2.9, 3.2, 3.0)))
    result = run(asking(cycle(3, *machines), goal), 10_000)
    assert_agrees(result, None, within=0, on_time=share, p10_response=9.6, p95_response=9.6)


@pytest.mark.parametrize("events", [20_000, 100_000, 400_000, 3_000_000])
def test_a_run_of_few_cycles_does_not_pass_off_the_quick_ones_as_all(events):
    network = cycle(10_000, Delay("Think", ONE), Delay("Work", Deterministic(0)))
    result = run(asking(network, 1), events)
    if events <= 100_000:
        assert any("End to end: the run is too short" in warning for warning in result.warnings)
        assert result.half_width(None, "p95_response") is result.half_width(None, "on_time") is None
    else:
        assert_agrees(result, None, within=0.3, p95_response=math.log(20), on_time=1 - math.exp(-1))


def test_multiplied_jobs_have_no_time_from_end_to_end():
    result = run(asking(single(Exponential(2), ONE, multiplication=2), 1), 10_000)
    assert result.get(None, "p95_response") is result.get(None, "on_time") is None
    assert not result.end_to_end_distributions


@given(mixed_networks())
def test_the_mean_of_the_distribution_is_that_of_littles_law(network):
    try:
        result = run(network, 60_000)
    except NoSteadyStateError:
        assume(False)
    for c in (None, "x", "y"):
        times, shares = result.end_to_end_distributions[c]
        mean = times[0] + np.trapezoid(1 - shares, times)
        assert mean == pytest.approx(result.value(None, "mean_response", c), rel=0.01)
