"""Servers' records and regions under a timeline."""

from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import (
    Batch,
    Deterministic,
    Exponential,
    Failures,
    Network,
    Queue,
    Region,
    Route,
    Source,
    Timeline,
)
from tests.simulator.checks import assert_agrees, run
from tests.simulator.plain_regions import RegionChain
from tests.simulator.test_regions import CHAINS
from tests.simulator.test_servers import station_with


def assert_every_step_agrees(network, expected):
    result = run(replace(network, timeline=Timeline(0.7, 2, repeats=True)), 600_000)
    for (node, job_class, measure), exact in expected.items():
        job_class = job_class if len(network.classes) > 1 else None
        for each in (result, result.at_step(0), result.at_step(1)):
            assert_agrees(each, node, job_class, half_widths=3, **{measure: exact})


@pytest.mark.parametrize(
    "names",
    [("preemptive", "wear", "unequal", "blocked"), ("batch", "ageing", "blocked"), ("setup", "groups")],
)
def test_a_station_that_never_changes_has_its_steady_state_in_every_step(names):
    station = station_with(names)
    assert_every_step_agrees(
        station.network(), {("Q", *key): value for key, value in station.expected().items()}
    )


@pytest.mark.parametrize("case", ["nested", "limits by class"])
def test_so_have_regions(case):
    assert_every_step_agrees(CHAINS[case], RegionChain(CHAINS[case]).expected())


def burst(jobs, queue, steps=2, regions=()):
    """The jobs come together at time 6, in a single run with steps of 10."""
    profile = [1] + [0] * (steps - 1)
    source = Source("In", Deterministic(6), group_sizes=[0] * (jobs - 1) + [1], profile=profile)
    network = Network([source, queue], [Route("In", "Q")], regions=regions, timeline=Timeline(10, steps))
    return run(network, 2_000)


def test_the_first_servers_listed_are_on_duty_and_overtime_holds_up_the_next_job():
    """The fast server ends jobs at 9 and 12 and the slow one at 12, and only that is then on duty."""
    result = burst(4, Queue("Q", Deterministic(6), server_speeds=[1, 2], shifts=[2, 1]))
    assert result.value("Q", "mean_response") == pytest.approx((3 + 6 + 6 + 12) / 4)
    assert result.over_time("Q", "utilization") == pytest.approx([0.4, 1.0])


def test_availability_is_that_of_the_servers_on_duty():
    """Both servers are down from 8 to 13 and from 21 to 26."""
    queue = Queue(
        "Q",
        Deterministic(1),
        shifts=[2, 1, 0],
        failures=Failures(Deterministic(8), Deterministic(5), "always"),
    )
    assert burst(1, queue, steps=3).over_time("Q", "availability") == [
        pytest.approx(0.8),
        pytest.approx(0.7),
        None,
    ]


def test_a_single_run_reports_the_batch_that_never_fills_although_servers_go_on_failing():
    failures = Failures(Exponential(50), Exponential(1), "always")
    result = burst(5, Queue("Q", Deterministic(1), batch=Batch(3, 3), failures=failures))
    assert any(
        "on average 2 jobs" in warning and "batch never fills" in warning for warning in result.warnings
    )
    assert result.run.events <= 2_000


def test_the_wait_outside_belongs_to_the_step_in_which_a_job_came():
    result = burst(3, Queue("Q", Deterministic(5), servers=3), regions=[Region("Pool", ["Q"], 1)])
    assert result.over_time("Pool", "mean_wait") == [pytest.approx(5), None]
    assert result.over_time("Pool", "mean_waiting_jobs") == pytest.approx([0.8, 0.7])
    assert result.over_time(None, "mean_jobs") == pytest.approx([1.2, 1.7])
    assert result.value(None, "mean_response") == pytest.approx(10)


def test_jobs_that_a_single_run_leaves_outside_are_reported():
    result = burst(4, Queue("Q", Deterministic(5), shifts=[1, 0]), regions=[Region("Pool", ["Q"], 1)])
    assert any(warning.startswith("Pool: on average 2 jobs are left") for warning in result.warnings)


def test_a_line_outside_that_grows_from_period_to_period_is_named():
    nodes = [Source("In", Exponential(1), profile=[1.5, 0.5]), qc.Delay("Q", Exponential(3))]
    network = Network(
        nodes, [Route("In", "Q")], regions=[Region("Pool", ["Q"], 2)], timeline=Timeline(5, 2, repeats=True)
    )
    with pytest.raises(qc.NoSteadyStateError, match="Pool is overloaded"):
        run(network)
