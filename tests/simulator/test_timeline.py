"""What a simulation over time gives, against theory and against days that can be followed by hand."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Delay, Deterministic, Exponential, JobClass, Network, Queue, Route, Source, Timeline
from tests.simulator import kolmogorov
from tests.simulator.checks import run


def desk(timeline, arrivals, service, profile=(), **queue):
    nodes = [Source("In", arrivals, profile=profile), Queue("Q", service, **queue)]
    return Network(nodes, [Route("In", "Q")], timeline=timeline)


def assert_follows(result, node, slack=1e-9, **expected):
    for measure, exact in expected.items():
        steps = zip(
            result.over_time(node, measure), result.half_widths_over_time(node, measure), exact, strict=True
        )
        for step, (value, half_width, truth) in enumerate(steps):
            if truth is None:
                assert value is None, (measure, step)
            else:
                error = abs(value - truth)
                assert half_width is not None or truth < 0.01 or truth > 0.99, (measure, step)
                assert half_width is not None or measure != "mean_jobs", step
                assert error <= 2.5 * (half_width or 0) + slack * (1 + truth), (measure, step, value, truth)
                assert error <= 0.05 * (0.1 + truth), (measure, step, value, truth)


def assert_exactly(result, node, **expected):
    for measure, values in expected.items():
        assert result.over_time(node, measure) == pytest.approx(values), measure


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("impatience", [0, 0.5])
def test_a_queue_follows_kolmogorovs_equations(repeats, impatience):
    rates, shifts = [1, 4, 1.5, 0, 0.5], [1, 3, 0, 1, 2]
    patience = Exponential(rate=impatience) if impatience else None
    queue = {"shifts": shifts, "capacity": 8, "wait_goal": 0.5, "patience": patience}
    network = desk(Timeline(2, 5, repeats), Exponential(1), Exponential(1), rates, **queue)
    exact = kolmogorov.by_step(rates, shifts, 2, repeats, room=8, impatience=impatience)
    result = run(network, 2_000_000)
    assert_follows(result, "Q", slack=1e-3, **exact)
    assert not result.warnings
    assert result.value("Q", "mean_jobs") == pytest.approx(np.mean(result.over_time("Q", "mean_jobs")))
    # The network's response counts a lost job, as 0.
    responses, lost = (result.step_values["Q", None, m] for m in ("mean_response", "loss_probability"))
    np.testing.assert_allclose(result.step_values[None, None, "mean_response"], responses * (1 - lost), 1e-3)


def test_percentiles_belong_to_the_step_in_which_the_job_came():
    """Jobs that come in the closed step wait for its end, and then find a server each."""
    network = desk(Timeline(10, 2), Exponential(rate=1), Deterministic(2), shifts=[0, 100])
    result = run(replace(network, percentiles=[50, 90], response_goal=5))
    assert_follows(result, "Q", p50_wait=[5, 0], p90_wait=[9, 0], p90_response=[11, 2], mean_wait=[5, 0])
    assert_follows(result, None, p50_response=[7, 2], on_time=[0.3, 1])
    assert result.value("Q", "p90_wait") == pytest.approx(8, rel=0.01)


@pytest.mark.parametrize(
    "name",
    ["feedback", "call-centre", "closed-cycle", "compute-farm", "fork-join", "overflow", "web-server-cache"],
)
def test_a_constant_repeating_profile_gives_the_steady_state(name):
    steady = replace(qc.example(name), percentiles=[50], response_goal=5)
    expected = run(steady, 1_000_000)
    nodes = [replace(node, profile=[1] * 3) if isinstance(node, Source) else node for node in steady.nodes]
    nodes = [replace(node, shifts=[node.servers] * 3) if isinstance(node, Queue) else node for node in nodes]
    step = 20 / expected.value(None, "throughput")
    result = run(replace(steady, nodes=nodes, timeline=Timeline(step, 3, repeats=True)), 1_500_000, seed=5)
    assert result.values.keys() == expected.values.keys()
    for view in (result, *map(result.at_step, range(3))):
        shared = view.half_widths.keys() & expected.half_widths.keys()
        assert len(shared) > 0.6 * len(expected.values)
        for key in shared:
            margin = 3 * np.hypot(view.half_widths[key], expected.half_widths[key]) + 1e-9
            assert abs(view.values[key] - expected.values[key]) <= margin, (view.step, key)


def test_a_source_keeps_its_shape_and_its_place_in_the_gap():
    """Its clock reads 10, 10, 30 and 35 at the steps' ends, so jobs come at 4, 8, 21, 23... 29 and 34."""
    network = desk(Timeline(10, 4), Deterministic(4), Deterministic(1.5), [1, 0, 2, 0.5])
    assert_exactly(run(network, 1000), "Q", arrival_rate=[0.2, 0, 0.5, 0.1], mean_jobs=[0.3, 0, 0.7, 0.2])


def test_services_outlast_their_shift_and_none_begins_until_there_is_a_server():
    """Jobs come at 3, 6 and 9, and are served from 3, 6 and 16."""
    network = desk(Timeline(10, 3), Deterministic(3), Deterministic(10), [1, 0, 0], shifts=[2, 1, 1])
    result = run(network, 1000)
    assert_exactly(result, "Q", utilization=[0.55, 1.3, 0.6], mean_waiting_jobs=[0.1, 0.6, 0])
    assert_exactly(result, "Q", mean_wait=[7 / 3, None, None], throughput=[0, 0.2, 0.1])


@pytest.mark.parametrize("discipline", ["ps", "lcfs_pr"])
@pytest.mark.parametrize(("service", "response"), [(5, 15), (4, 4)])
def test_shared_and_preempted_services_pause_while_the_queue_is_closed(discipline, service, response):
    queue = {"shifts": [1, 0, 1], "discipline": discipline}
    network = desk(Timeline(10, 3), Deterministic(6), Deterministic(service), [1, 0, 0], **queue)
    assert_exactly(run(network, 1000), "Q", mean_response=[response, None, None])


def test_a_blocked_job_is_not_waiting():
    """Jobs come at 4 and 8. The second is blocked from 9 until 21, when the first leaves the back room."""
    nodes = [
        Source("In", Deterministic(4), profile=[1, 0, 0]),
        Queue("Front", Deterministic(1)),
        Queue("Back", Deterministic(1), shifts=[0, 0, 1], capacity=1, when_full="block"),
    ]
    network = Network(nodes, [Route("In", "Front"), Route("Front", "Back")], timeline=Timeline(10, 3, True))
    once = run(replace(network, timeline=Timeline(10, 3)), 1000)
    assert_exactly(once, "Front", mean_jobs=[0.3, 1, 0.1], mean_waiting_jobs=[0, 0, 0])
    assert_exactly(once, "Back", mean_wait=[15, None, 0], mean_waiting_jobs=[0.5, 1, 0])
    assert run(network, 100_000).value("Front", "mean_jobs") > 0.4  # And that is no deadlock.


def test_jobs_left_at_the_end_are_followed():
    """Nine jobs come at 1, 2... 9, and the k-th waits 4 (k − 1)."""
    result = run(desk(Timeline(5, 2), Deterministic(1), Deterministic(5)), 1000)
    assert_exactly(result, "Q", mean_wait=[6, 24], throughput=[0, 0.2])
    assert_exactly(result, None, mean_response=[11, 29])
    assert not result.warnings


def test_jobs_that_could_never_be_served_are_reported():
    network = desk(Timeline(5, 2), Deterministic(1), Deterministic(0.5), shifts=[1, 0], wait_goal=1)
    result = run(replace(network, response_goal=100), 1000)
    assert_exactly(result, "Q", mean_wait=[0, None], service_level=[1, 0], wait_probability=[0, 1])
    assert_exactly(result, None, on_time=[1, 0])
    assert "Q: on average 5 jobs are left that could never be served" in result.warnings[0]


def test_callers_who_try_a_closed_queue_for_ever_are_not_followed_for_ever():
    network = desk(
        Timeline(5, 2), Exponential(1), Exponential(mean=0.01), shifts=[5, 0], patience=Exponential(1)
    )
    routes = [*network.routes, Route("Q", "Later", stream="abandoned"), Route("Later", "Q")]
    network = replace(network, nodes=[*network.nodes, Delay("Later", Exponential(1))], routes=routes)
    result = run(replace(network, response_goal=100), 200_000)
    assert result.over_time(None, "on_time") == pytest.approx([1, 0])
    assert result.run.precision < 0.1
    assert any("never be served" in warning for warning in result.warnings)


def test_closed_jobs_start_each_run_at_their_reference_station():
    """Each of 10 jobs is at home with the chance (1 + exp(−2t)) / 2."""
    nodes = [Delay("Home", Exponential(1)), Delay("Away", Exponential(1))]
    routes = [Route("Home", "Away"), Route("Away", "Home")]
    result = run(Network(nodes, routes, [JobClass("c", 10, "Home")], timeline=Timeline(0.5, 3)))
    assert_follows(result, "Home", mean_jobs=5 - 5 * np.diff(np.exp(-np.arange(4))), mean_response=[1] * 3)
    assert_follows(result, None, mean_response=[2] * 3, mean_jobs=[10] * 3)


@settings(max_examples=30)
@given(
    shifts=st.lists(st.integers(0, 3), min_size=3, max_size=3),
    profile=st.lists(st.sampled_from([0, 0.5, 3]), min_size=2, max_size=2),
    discipline=st.sampled_from(["fcfs", "lcfs", "random", "ps", "lcfs_pr"]),
    when_full=st.sampled_from(["drop", "block", "repeat"]),
    service=st.sampled_from([Exponential(mean=0.5), Deterministic(0.5), qc.Lognormal(mean=0.5, scv=2)]),
    routing=st.sampled_from(["probability", "round_robin", "shortest_queue"]),
    is_impatient=st.booleans(),
)
def test_the_time_of_the_cohorts_is_the_time_of_the_steps(
    shifts, profile, discipline, when_full, service, routing, is_impatient
):
    """Little's law, exactly, for a run that is empty again by the end of its many quiet steps."""
    shifts, quiet = [*shifts, *[3] * 40], [0] * 40
    patience = Deterministic(1) if is_impatient and discipline in ("fcfs", "lcfs", "random") else None
    nodes = [
        *(
            Source(
                c,
                Deterministic(1) if c == "x" else Exponential(1),
                job_class=c,
                profile=[1, *profile, *quiet],
            )
            for c in "xy"
        ),
        Queue("A", service, shifts=shifts, discipline=discipline, patience=patience, routing=routing),
        Queue("B", service, shifts=[*shifts[2::-1], *shifts[3:]], capacity=3, when_full=when_full),
        qc.Fork("Split", tasks=2),
        Queue("C", service, shifts=shifts, discipline=discipline),
        qc.Join("Merge"),
        Delay("D", service),
    ]
    links = [
        ("x", "A"),
        ("y", "A"),
        ("A", "B", 0.5),
        ("A", "D", 0.5),
        ("B", "Split"),
        ("Split", "C"),
        ("C", "Merge"),
    ]
    classes = [JobClass("x", priority=1), JobClass("y")]
    result = run(Network(nodes, [Route(*link) for link in links], classes, timeline=Timeline(2, 43)), 1_000)
    for job_class in (None, "x", "y"):
        for node in "ABCD":
            rows = {
                key.measure: value for key, value in result.values.items() if key[:2] == (node, job_class)
            }
            accepted = rows["arrival_rate"] - rows["loss_rate"]
            assert rows["throughput"] + rows.get("abandonment_rate", 0) == pytest.approx(accepted)
            assert rows["mean_jobs"] == pytest.approx(accepted * rows.get("mean_response", 0))
            assert rows["mean_waiting_jobs"] == pytest.approx(accepted * rows.get("mean_wait", 0), abs=1e-9)
    emitted = result.value("A", "arrival_rate")
    assert result.value(None, "mean_jobs") == pytest.approx(emitted * result.value(None, "mean_response"))
