"""How a simulation over time begins and ends, and what it diagnoses."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import queuecraft as qc
from queuecraft import Deterministic, Exponential, JobClass, Network, Queue, Route, Source, Timeline
from queuecraft.simulator.timeline import lowering
from tests.simulator.checks import assert_agrees, run
from tests.simulator.test_timeline import desk

PEAK = desk(Timeline(20, 4, repeats=True), Exponential(1), Exponential(1), [0.5, 1, 2.4, 0.4], servers=2)
ONCE = replace(PEAK, timeline=Timeline(20, 4))


@pytest.mark.parametrize("network", [PEAK, ONCE])
@pytest.mark.parametrize("ending", [{"events": 200_000}, {"precision": 0.05}])
def test_the_numbers_do_not_depend_on_the_workers(network, ending):
    one, three = (qc.simulate(network, workers=workers, **ending) for workers in (1, 3))
    assert (one.values, one.half_widths, one.run) == (three.values, three.half_widths, three.run)
    np.testing.assert_equal(one.step_values, three.step_values)
    np.testing.assert_equal(one.step_half_widths, three.step_half_widths)


@pytest.mark.parametrize("network", [PEAK, ONCE])
def test_a_run_ends_once_every_step_is_precise_or_the_budget_is_spent(network):
    result = qc.simulate(network, precision=0.02)
    jobs, half_widths = result.over_time("Q", "mean_jobs"), result.half_widths_over_time("Q", "mean_jobs")
    assert result.run.ended_by == "precision"
    assert max(np.divide(half_widths, jobs)) == pytest.approx(result.run.precision)
    assert 0.005 < result.run.precision <= 0.02
    assert 0.99 * 500_000 < run(network, 500_000).run.events <= 500_000
    assert qc.simulate(network, precision=0.001, max_events=100_000).run.ended_by == "max_events"


def test_a_stopped_run_keeps_its_whole_periods():
    seen = []
    result = qc.simulate(PEAK, events=10**11, progress=seen.append, stop=lambda: any(r.values for r in seen))
    assert (seen[-1].run.ended_by, result.run.ended_by) == ("running", "stopped")
    assert result.over_time("Q", "arrival_rate") == pytest.approx([0.5, 1, 2.4, 0.4], rel=0.1)


def test_a_budget_below_one_period_gives_one_period_without_intervals():
    result = run(replace(ONCE, timeline=Timeline(500, 4)), 1000)
    assert result.value("Q", "mean_jobs") > 0
    assert not result.half_widths
    assert "too short for intervals" in result.warnings[0]


def test_a_period_that_is_far_beyond_the_budget_is_refused():
    with pytest.raises(qc.NotApplicableError, match="One period of the timeline takes more than"):
        run(replace(ONCE, timeline=Timeline(1e9, 4)))


def test_a_period_much_shorter_than_the_queues_memory_settles():
    network = desk(Timeline(0.25, 2, repeats=True), Exponential(rate=0.8), Exponential(1), [0.5, 1.5])
    assert_agrees(run(network, 4_000_000), "Q", mean_jobs=4)


def test_a_slow_start_is_dropped_as_warm_up():
    """A thousand closed jobs take as many periods to move to the slower queue."""
    nodes = [Queue("Fast", Exponential(rate=2)), Queue("Slow", Exponential(1))]
    routes, classes = [Route("Fast", "Slow"), Route("Slow", "Fast")], [JobClass("c", 1000, "Fast")]
    result = run(Network(nodes, routes, classes, timeline=Timeline(0.5, 2, repeats=True)), 2_000_000)
    assert_agrees(result, "Fast", mean_jobs=1)


def test_a_rare_stream_does_not_lengthen_the_warm_up():
    nodes = [*PEAK.nodes, Source("Rare", Exponential(mean=1e6)), Queue("Idle", Exponential(1))]
    result = run(replace(PEAK, nodes=nodes, routes=[*PEAK.routes, Route("Rare", "Idle")]))
    assert result.run.warmup_events < 0.05 * result.run.events
    assert None not in result.half_widths_over_time("Q", "mean_jobs")


def test_a_period_that_is_overloaded_as_a_whole_is_diagnosed():
    overloaded = PEAK.with_node("Q", servers=1)
    with pytest.raises(qc.NoSteadyStateError, match="Q is overloaded over the period"):
        run(overloaded)
    assert not run(replace(overloaded, timeline=ONCE.timeline)).warnings


def test_an_overload_that_rates_cannot_prove_is_found_in_the_run():
    network = PEAK.with_node("Q", capacity=10)
    nodes = [*network.nodes, Queue("Behind", Exponential(1), shifts=[1, 1, 0, 1])]
    network = replace(network, nodes=nodes, routes=[*network.routes, Route("Q", "Behind")])
    with pytest.raises(qc.NoSteadyStateError, match="Behind is overloaded"):
        run(network, 2_000_000)
    assert any(
        "Behind" in warning and "may be overloaded" in warning for warning in run(network, 20_000).warnings
    )


def test_a_deadlock_ends_a_repeating_run_and_strands_the_jobs_of_a_single_one():
    nodes = [Source("In", Exponential(1))]
    nodes += [Queue(name, Exponential(1), shifts=[1, 2], capacity=2, when_full="block") for name in "AB"]
    network = Network(
        nodes, [Route("In", "A"), Route("A", "B"), Route("B", "A", 0.8)], timeline=Timeline(9, 2)
    )
    assert "could never be served, because they are held up" in run(network).warnings[0]
    with pytest.raises(qc.NoSteadyStateError, match="deadlock"):
        run(replace(network, timeline=Timeline(9, 2, repeats=True)))


def test_a_week_of_five_minutes_takes_little_memory():
    profile = 1 + 0.5 * np.sin(np.arange(2016) * 2 * np.pi / 288)
    network = desk(Timeline(5, 2016, True), Exponential(1), Exponential(1), profile.tolist(), servers=3)
    run(PEAK, 1000)
    tracemalloc.start()
    result = run(replace(network, percentiles=[50]), 3_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert np.abs(result.over_time("Q", "arrival_rate") - profile).mean() < 0.05
    assert None not in result.half_widths_over_time("Q", "p50_response")


def test_too_many_histograms_leave_the_percentiles_of_the_period(monkeypatch):
    monkeypatch.setattr(lowering, "_MOST_CELLS", 1)
    monkeypatch.setattr(lowering, "_USUAL_CELLS", 1)
    result = run(desk(Timeline(5, 2), Exponential(1), Deterministic(2), servers=100))
    assert result.value("Q", "p95_response") == pytest.approx(2)
    assert result.at_step(0).get("Q", "p95_response") is None
    assert "whole period only" in result.warnings[0]
