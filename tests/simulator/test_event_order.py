"""Runs without chance, worked out by hand."""

import pytest

from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    JobClass,
    ModelError,
    Network,
    Queue,
    Route,
    Source,
    simulate,
)
from tests.models import cycle, line, single
from tests.simulator.checks import run, trace

D = Deterministic


def test_a_departure_frees_its_place_before_a_simultaneous_arrival():
    assert trace(single(D(1), D(2), capacity=1), 7) == [
        (1, 1),
        (2, 1),
        (3, 0),
        (3, 1),
        (4, 1),
        (5, 0),
        (5, 1),
    ]


def test_decimal_times_tie_as_they_do_on_paper():
    network = line(D(0.3), Delay("Walk", D(0.7)), Queue("A", D(0.1), capacity=1))
    assert trace(network, 6) == [(0.3, 1, 0), (0.6, 2, 0), (0.9, 3, 0), (1.0, 2, 1), (1.1, 2, 0), (1.2, 3, 0)]
    result = simulate(
        line(D(0.3), Delay("Walk", D(0.1)), Delay("On", D(0.2)), Queue("A", D(0.3), capacity=1))
    )
    assert result.value("A", "loss_rate") == 0


def test_constant_times_keep_their_ties_beside_random_ones():
    chain = [Delay("Walk", D(0.1)), Delay("On", D(0.2)), Queue("Second", D(0.7), capacity=1)]
    paced = run(line(Exponential(0.2), Queue("First", D(0.7), capacity=5), *chain), 200_000)
    assert paced.value("Second", "loss_rate") == 0
    timed = run(line(D(0.1), Queue("Desk", D(0.3), capacity=1), Delay("On", Exponential(1))), 200_000)
    assert timed.value("Desk", "utilization") == pytest.approx(1, abs=1e-9)


def test_simultaneous_completions_all_leave_before_any_arrives():
    stations = [Queue(name, D(1), capacity=1) for name in "AB"]
    routes = [
        Route("A", "B"),
        Route("B", "A"),
        Route("A", "C", stream="lost"),
        Route("B", "C", stream="lost"),
    ]
    network = Network([*stations, Delay("C", D(5))], [*routes, Route("C", "A")], [JobClass("jobs", 2, "A")])
    assert trace(network, 4) == [(1, 1, 0, 0), (1, 1, 1, 0), (2, 1, 0, 0), (2, 1, 1, 0)]


def test_a_blocked_job_keeps_its_server():
    network = cycle(3, Queue("A", D(1)), Queue("B", D(3), capacity=1, when_full="block"))
    assert trace(network, 5) == [(1, 2, 1), (2, 2, 1), (4, 2, 1), (5, 2, 1), (7, 2, 1)]
    result = simulate(network)
    assert [
        result.value("A", name) for name in ("utilization", "mean_wait", "mean_response")
    ] == pytest.approx([1 / 3, 3, 6])


def test_blocked_jobs_enter_in_the_order_in_which_they_were_blocked():
    senders = [Queue("Late", D(3)), Queue("Early", D(2)), Queue("First", D(1))]
    routes = [Route(s.name, "Gate") for s in senders] + [Route("Gate", "Rest")]
    routes += [Route("Rest", s.name, job_class=s.name) for s in senders]
    nodes = [*senders, Queue("Gate", D(10), capacity=1, when_full="block"), Delay("Rest", D(100))]
    steps = trace(Network(nodes, routes, [JobClass(s.name, 1, s.name) for s in senders]), 5)
    assert steps[2:] == [(3, 1, 1, 0, 1, 0), (11, 1, 0, 0, 1, 1), (21, 0, 0, 0, 1, 2)]


def test_a_repeated_service_is_an_event_that_moves_no_job():
    network = cycle(2, Queue("A", D(2)), Queue("B", D(3), capacity=1, when_full="repeat"))
    assert trace(network, 5) == [(2, 1, 1), (4, 1, 1), (5, 2, 0), (6, 1, 1), (8, 1, 1)]


def test_a_downstream_completion_comes_first_in_a_tie():
    result = simulate(
        line(D(1), Queue("A", D(1), capacity=1), Queue("B", D(1), capacity=1, when_full="repeat"))
    )
    assert result.value("B", "throughput") == pytest.approx(1)


def test_processor_sharing_slows_every_job():
    # The first job has 1 of its 3 left at time 4, and then runs at half speed.
    assert trace(single(D(2), D(3), discipline="ps", capacity=2), 4) == [(2, 1), (4, 2), (6, 1), (6, 2)]


def test_a_preempted_job_resumes_where_it_stopped():
    network = single(D(4), D(5), discipline="lcfs_pr", capacity=2)
    assert trace(network, 6) == [(4, 1), (8, 2), (12, 2), (13, 1), (14, 0), (16, 1)]


def test_the_oldest_job_in_service_is_preempted():
    network = single(D(2), D(5), discipline="lcfs_pr", servers=2, capacity=3)
    assert trace(network, 6) == [(2, 1), (4, 2), (6, 3), (8, 3), (9, 2), (10, 1)]


def test_speed_changes_in_mid_service():
    assert trace(single(D(2), D(3), speed=[1, 4]), 4) == [(2, 1), (4, 2), (4.25, 1), (6, 2)]


def test_offspring_hold_the_server_until_the_last_has_left():
    network = line(D(10), Queue("A", D(1), multiplication=3), Queue("B", D(2), capacity=1, when_full="block"))
    assert trace(network, 5) == [(10, 1, 0), (11, 1, 1), (13, 1, 1), (15, 0, 1), (17, 0, 0)]


def test_closed_jobs_that_do_not_fit_start_further_on():
    stations = [Queue(name, D(time), capacity=2, when_full="block") for name, time in (("A", 3), ("B", 1))]
    assert trace(cycle(5, *stations, Queue("C", D(5))), 1) == [(1, 2, 1, 2)]


def test_a_class_leaves_the_only_room_of_another_free():
    nodes = [
        Queue(name, D(1), capacity=size, when_full="repeat") for name, size in (("A", 1), ("B", 1), ("C", 4))
    ]
    routes = [
        Route("A", "C", job_class="x"),
        Route("C", "A"),
        Route("A", "B", job_class="y"),
        Route("B", "A"),
    ]
    network = Network(nodes, routes, [JobClass("x", 1, "A"), JobClass("y", 2, "A")])
    assert trace(network, 1) == [(1, 1, 1, 1)]
    crowded = Network(
        nodes, [*routes, Route("A", "B", job_class="z")], [*network.classes, JobClass("z", 1, "B")]
    )
    with pytest.raises(ModelError, match="more jobs than places"):
        simulate(crowded)


@pytest.mark.parametrize("settings", [{}, {"events": 12_345}])
def test_a_model_without_chance_has_exact_values(settings):
    result = simulate(single(D(0.3), D(0.7), capacity=2), **settings)
    # Three of every seven jobs are accepted, 0, 0.1 and 0.2 after a departure.
    expected = {
        "throughput": 1 / 0.7, "loss_probability": 4 / 7, "mean_wait": 0.6, "variance_wait": 0.02 / 3,
        "mean_jobs": 1.3 / 0.7, "p95_response": 1.4, "utilization": 1, "arrival_scv": 0, "departure_scv": 0,
    }  # fmt: skip
    assert {name: result.value("Desk", name) for name in expected} == pytest.approx(expected, rel=1e-12)
    assert set(result.half_widths.values()) == {0}
    assert result.run.events == settings.get("events", result.run.events) < 100_000
    assert result.warnings == ()


def test_a_model_without_chance_or_period_still_ends():
    sources = [Source("A", D(1)), Source("B", D(2**0.5))]
    network = Network([*sources, Queue("Desk", D(0.4))], [Route("A", "Desk"), Route("B", "Desk")])
    result = simulate(network)
    assert result.run.ended_by == "precision"
    assert result.value("Desk", "utilization") == pytest.approx(0.4 * (1 + 0.5**0.5), rel=1e-4)


def test_a_buffer_that_fills_slowly_is_not_taken_for_a_period():
    assert run(single(D(1), D(1.001), capacity=100)).value("Desk", "mean_jobs") == pytest.approx(
        99.5, abs=0.01
    )
