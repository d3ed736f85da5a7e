from dataclasses import replace

import pytest

from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    InputError,
    JobClass,
    MarkovArrivals,
    Moments,
    Network,
    NoSteadyStateError,
    NotApplicableError,
    Pareto,
    PhaseType,
    Queue,
    Route,
    Sink,
    Source,
    simulate,
    solve,
)
from queuecraft.simulator import outlook
from tests.models import cycle, line, single
from tests.simulator.checks import assert_agrees, run


def behind_a_gate(load):
    """The gate passes on a rate of 1, within a billionth."""
    return line(Exponential(0.1), Queue("Gate", Exponential(1), capacity=9), Queue("Desk", Exponential(load)))


def warns(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


@pytest.mark.parametrize("load", [1.02, 3, 1e4])
def test_an_overload_behind_a_finite_queue_is_named(load):
    with pytest.raises(NoSteadyStateError, match="Desk is overloaded") as caught:
        simulate(behind_a_gate(load))
    assert caught.value.nodes == ("Desk",)


@pytest.mark.parametrize("events", [2_000, 50_000, 2_000_000])
def test_a_stable_queue_at_load_099_raises_no_alarm(events):
    for seed in range(40 if events < 1e6 else 2):
        assert run(behind_a_gate(0.99), events, seed=seed).value("Desk", "utilization") > 0.5


def test_an_overload_that_a_short_run_cannot_prove_is_suspected():
    result = run(behind_a_gate(1.1), 20_000)
    assert warns(result, "Desk", "may be overloaded")
    assert result.half_width("Desk", "mean_jobs") is None


@pytest.mark.parametrize("rule", ["block", "repeat"])
@pytest.mark.parametrize("sender", [Queue("A", Exponential(0.8)), Delay("A", Exponential(0.8))], ids=repr)
def test_an_overload_through_blocking_is_named(rule, sender):
    mean = 0.8 if isinstance(sender, Queue) else 1.2
    with pytest.raises(NoSteadyStateError, match=r"A is overloaded.* at B"):
        simulate(line(Exponential(1), sender, Queue("B", Exponential(mean), capacity=1, when_full=rule)))


def test_an_overload_without_chance_is_named():
    gate = Queue("Gate", Deterministic(1), capacity=1)
    with pytest.raises(NoSteadyStateError, match="Desk"):
        simulate(line(Deterministic(0.5), gate, Queue("Desk", Deterministic(1.001))))


def test_a_long_busy_phase_of_a_source_is_no_overload():
    bursts = MarkovArrivals([[-2.00001, 1e-5], [1e-6, -0.010001]], [[2, 0], [0, 0.01]])
    network = line(
        bursts, Queue("A", Exponential(1)), Queue("B", Exponential(0.01), capacity=5, when_full="block")
    )
    for seed in range(5):
        result = run(network, 50_000, seed=seed)
        assert warns(result, "In", "slow phases")
        assert result.half_width("A", "mean_jobs") is None


def test_more_jobs_than_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(outlook, "MOST_JOBS", 20_000)
    with pytest.raises(NotApplicableError, match=r"Desk.*limit"):
        simulate(single(Exponential(1), Exponential(2), capacity=10**9))


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs_pr"])
def test_a_deadlock_is_named_while_other_stations_still_work(discipline):
    pair = [
        Queue(name, Exponential(1), capacity=2, when_full="block", discipline=discipline)
        for name in ("Cut", "Weld")
    ]
    feeder = Queue("Feed", Exponential(1), capacity=2, when_full="block")
    network = line(Exponential(1), feeder, *pair, extra=[Route("Weld", "Cut", 0.5)])
    with pytest.raises(NoSteadyStateError, match="deadlock") as caught:
        simulate(network)
    assert caught.value.nodes == ("Cut", "Weld")


@pytest.mark.parametrize("rule", ["block", "repeat"])
def test_a_full_closed_cycle_is_a_deadlock(rule):
    with pytest.raises(NoSteadyStateError, match="A, B: deadlock"):
        simulate(cycle(4, *(Queue(name, Exponential(1), capacity=2, when_full=rule) for name in "AB")))


def test_a_cycle_with_a_free_place_or_a_way_out_is_no_deadlock():
    stations = [Queue(name, Exponential(1), capacity=2, when_full="block") for name in "AB"]
    assert run(cycle(3, *stations), 50_000).warnings == ()
    repeating = [replace(station, when_full="repeat") for station in stations]
    assert run(line(Exponential(0.2), *repeating, extra=[Route("B", "A", 0.5)]), 50_000).warnings == ()


def into_a_trap(jobs, rule, capacity=2):
    """The trap's lost route is never taken, but makes the two stations one cycle."""
    stations = [Queue("A", Exponential(1)), Queue("Trap", Exponential(1), capacity=capacity, when_full=rule)]
    routes = [Route("A", "Trap"), Route("Trap", "Trap"), Route("Trap", "A", stream="lost")]
    return Network(stations, routes, [JobClass("jobs", jobs, "A")])


@pytest.mark.parametrize("rule", ["block", "repeat"])
@pytest.mark.parametrize("capacity", [1, 2])
def test_a_full_station_whose_jobs_never_leave_is_a_deadlock_as_in_the_chain(rule, capacity):
    for method in (simulate, lambda network: solve(network, "ctmc")):
        with pytest.raises(NoSteadyStateError, match="deadlock") as caught:
            method(into_a_trap(3, rule, capacity))
        assert caught.value.nodes == ("A",)


def beside_a_resident(capacity):
    desk = Queue("Desk", Exponential(1), capacity=capacity, when_full="block")
    routes = [
        Route("A", "Desk", job_class="visitor"),
        Route("Desk", "A", job_class="visitor"),
        Route("Desk", "Desk", job_class="resident"),
    ]
    classes = [JobClass("resident", 1, "Desk"), JobClass("visitor", 3, "A")]
    return Network([Queue("A", Exponential(0.1)), desk], routes, classes)


def test_a_job_that_never_leaves_is_a_deadlock_only_if_it_takes_the_last_place():
    with pytest.raises(NoSteadyStateError, match=r"A: deadlock.* at Desk"):
        simulate(beside_a_resident(1))
    # The resident and one visitor take turns.
    assert run(beside_a_resident(2), 50_000).value("Desk", "throughput", "visitor") == pytest.approx(
        0.5, 0.05
    )


def test_a_deadlock_that_is_yet_to_come_is_foretold():
    stations = [Queue(name, Exponential(0.1), capacity=30, when_full="block") for name in "AB"]
    assert warns(
        run(line(Exponential(1), *stations, extra=[Route("B", "A", 0.5)]), 20_000), "A, B", "deadlock"
    )


def test_an_infinite_variance_has_a_warning_and_no_interval():
    result = run(single(Exponential(2), Pareto(1, scv=1)), 50_000)
    assert warns(result, "Desk", "variance_wait", "infinite")
    assert result.half_width("Desk", "variance_wait") is None
    assert warns(run(single(Pareto(2, scv=0.2), Exponential(1)), 50_000), "In", "fourth moment")
    assert run(single(Exponential(2), Pareto(1, scv=0.05)), 50_000).warnings == ()


def test_a_law_whose_long_times_were_never_drawn_gives_no_interval():
    result = run(single(Exponential(2), Moments(1, scv=1e6), capacity=5), 50_000)
    assert warns(result, "Desk", "rare long times")
    assert result.half_width("Desk", "mean_jobs") is None


def test_what_was_never_seen_has_no_interval():
    network = Network(
        [
            Source("In", Exponential(1)),
            Queue("Desk", Exponential(0.1), capacity=50),
            Queue("Spare", Exponential(1)),
            Sink("Unused"),
        ],
        [Route("In", "Desk"), Route("Desk", "Spare", stream="lost")],
    )
    result = simulate(network, precision=0.05)
    assert result.run.ended_by == "precision"
    assert (result.value("Desk", "loss_rate"), result.half_width("Desk", "loss_rate")) == (0, None)
    assert (result.value("Spare", "mean_jobs"), result.half_width("Spare", "mean_jobs")) == (0, None)
    assert warns(result, "Spare", "no job came")
    assert_agrees(result, "Unused", arrival_rate=0)


def test_a_start_that_is_still_felt_is_reported():
    result = run(cycle(100_000, Queue("Quick", Exponential(0.9)), Queue("Slow", Exponential(1))), 200_000)
    assert warns(result, "Quick, Slow", "warm-up is doubtful")
    assert result.half_width("Slow", "mean_jobs") is None


def test_preempted_jobs_that_never_resume_are_reported():
    stack = Queue("Stack", Exponential(1), discipline="lcfs_pr")
    result = run(cycle(5, stack, Queue("Gate", Exponential(1), capacity=1, when_full="repeat")), 50_000)
    assert warns(result, "Stack", "never resumed")


def test_a_law_with_endless_phase_changes_is_refused():
    stiff = PhaseType([1, 0], [[-1e9, 1e9], [1e9 - 10, -1e9]])
    with pytest.raises(NotApplicableError, match=r"Desk.*changes phase"):
        simulate(single(Exponential(1), stiff))


@pytest.mark.parametrize(
    "settings", [{"workers": 0}, {"workers": 1.5}, {"events": 5}, {"seed": -1}, {"precision": 2}]
)
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        simulate(single(Exponential(2), Exponential(1)), **settings)


def test_an_empty_class_is_ignored():
    network = cycle(3, Queue("A", Exponential(1)), Queue("B", Exponential(1)))
    result = run(replace(network, classes=[*network.classes, JobClass("none", 0, "A")]), 50_000)
    assert_agrees(result, "A", "jobs", mean_jobs=1.5)
