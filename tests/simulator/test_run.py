import math
import threading
import tracemalloc

import pytest
from hypothesis import given

from queuecraft import Exponential, JobClass, Moments, Network, Queue, Route, Source, simulate, solve
from tests.models import closed_networks, cycle, line, open_networks, single
from tests.simulator.checks import assert_agrees, assert_matches, run

MM1 = single(Exponential(rate=0.9), Exponential(1))
MH21 = single(Exponential(rate=0.7), Moments(1, scv=8))
EASY = single(Exponential(2), Exponential(1))


@pytest.mark.parametrize("settings", [{"events": 1_100_003}, {"precision": 0.02}])
def test_the_numbers_do_not_depend_on_the_workers(settings):
    one, three = (simulate(EASY, seed=7, workers=workers, **settings) for workers in (1, 3))
    assert (one.values, one.half_widths, one.run) == (three.values, three.half_widths, three.run)
    assert simulate(EASY, seed=8, **settings).values != one.values


@pytest.mark.parametrize("events", [1_000, 1_001, 77_777, 1_100_003])
def test_the_budget_is_spent_exactly(events):
    spent = run(EASY, events).run
    assert (spent.events, spent.ended_by) == (events, "events")
    assert 0 < spent.warmup_events <= events / 2


def test_a_run_ends_at_its_precision():
    result = simulate(EASY, precision=0.01)
    relative = result.half_width("Desk", "mean_jobs") / result.value("Desk", "mean_jobs")
    assert result.run.ended_by == "precision"
    assert 0.005 < relative == pytest.approx(result.run.precision)
    assert relative <= 0.01


def test_a_run_that_meets_its_limit_first_says_so():
    result = simulate(MM1, precision=0.001, max_events=123_456)
    assert (result.run.events, result.run.ended_by) == (123_456, "max_events")
    assert "before the precision of 0.001" in result.warnings[0]


def test_a_run_too_short_for_an_interval_leaves_it_out():
    result = run(MM1, 1_000)
    assert result.value("Desk", "mean_jobs") > 0
    assert (result.half_widths, result.run.precision) == ({}, None)
    assert "too short" in result.warnings[0]


@pytest.mark.parametrize(("network", "exact"), [(MM1, 9), (MH21, 8.05)], ids=["M/M/1", "M/H2/1"])
@pytest.mark.parametrize(
    ("settings", "seeds"), [({"events": 6_000}, 100), ({"events": 100_000}, 100), ({"precision": 0.15}, 40)]
)
def test_the_interval_covers_the_mean_jobs(network, exact, settings, seeds):
    results = (simulate(network, seed=seed, workers=1, **settings) for seed in range(seeds))
    covered = sum(
        abs(r.value("Desk", "mean_jobs") - exact) <= (r.half_width("Desk", "mean_jobs") or 0) for r in results
    )
    assert covered >= 0.9 * seeds


def test_the_interval_covers_the_percentile():
    results = [run(EASY, 20_000, seed=seed) for seed in range(100)]
    errors = [
        abs(r.value("Desk", "p95_response") - 2 * math.log(20)) / r.half_width("Desk", "p95_response")
        for r in results
    ]
    assert sum(error <= 1 for error in errors) >= 90
    assert sum(error <= 0.2 for error in errors) <= 60


def test_a_long_start_is_left_out():
    result = run(cycle(20_000, Queue("Quick", Exponential(0.5)), Queue("Slow", Exponential(1))), 600_000)
    # The quick station empties at a rate of 1, with three events in each unit of time.
    assert 60_000 <= result.run.warmup_events < 150_000
    assert_agrees(result, "Quick", mean_jobs=1)


def test_progress_comes_in_the_calling_thread_and_a_stop_keeps_the_result():
    seen = []

    def progress(result):
        seen.append((threading.get_ident(), result))

    result = simulate(MM1, precision=1e-6, progress=progress, stop=lambda: len(seen) >= 2)
    assert {(thread, so_far.run.ended_by) for thread, so_far in seen} == {(threading.get_ident(), "running")}
    assert 0 < seen[0][1].run.events <= seen[1][1].run.events <= result.run.events
    assert result.run.ended_by == "stopped"
    assert "stopped" in result.warnings[0]
    assert result.value("Desk", "utilization") == pytest.approx(0.9, abs=0.05)


def test_a_run_that_is_stopped_at_once_shows_no_interval_that_it_lacks():
    result = simulate(MM1, events=10**12, stop=lambda: True)
    assert result.run.ended_by == "stopped"
    assert all(math.isfinite(number) for number in (*result.values.values(), *result.half_widths.values()))


def test_an_interrupt_ends_the_workers():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(MM1, events=10**14, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("simulator")]


def test_memory_does_not_grow_with_the_length_of_the_run():
    def peak(events):
        tracemalloc.start()
        run(EASY, events)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(17_000_000) < 1.1 * peak(4_000_000)


def test_a_station_draws_the_same_times_whatever_follows_it():
    first = Queue("A", Exponential(1))
    alone, followed = (
        run(line(Exponential(2), first, Queue("B", Exponential(mean))), 100_000) for mean in (0.5, 0.6)
    )
    difference = alone.value("A", "mean_jobs") - followed.value("A", "mean_jobs")
    assert abs(difference) < 0.02 * alone.half_width("A", "mean_jobs")


def test_many_classes_at_many_stations():
    names, classes = [f"Q{k}" for k in range(30)], [f"c{k}" for k in range(10)]
    sources = [Source(name, Exponential(20), job_class=name) for name in classes]
    routes = [Route(name, "Q0") for name in classes] + [Route(f"Q{k}", f"Q{k + 1}") for k in range(29)]
    stations = [Queue(name, Exponential(1), discipline="ps") for name in names]
    result = run(Network([*sources, *stations], routes, [JobClass(name) for name in classes]), 1_000_000)
    assert_agrees(result, "Q29", "c3", within=0.3, mean_jobs=0.1, mean_response=2)
    assert result.value("Q29", "p95_response") > result.value("Q29", "mean_response")


@given(open_networks() | closed_networks())
def test_littles_law_and_flow_balance_hold(network):
    result = run(network, 60_000)
    for station in network.stations:

        def value(measure, name=station.name):
            return result.get(name, measure) or 0.0

        assert value("mean_jobs") == pytest.approx(value("throughput") * value("mean_response"), rel=0.02)
        assert value("arrival_rate") == pytest.approx(value("throughput") + value("loss_rate"), rel=0.02)


@given(open_networks(markovian=True, finite=False) | closed_networks(markovian=True))
def test_product_form_networks_agree_with_their_exact_solution(network):
    assert_matches(run(network, 100_000), solve(network, "mva" if network.classes else "jackson"))
