"""Preemption, failures, batches, setups, unequal servers and groups, against chains and closed forms."""

from dataclasses import replace
from itertools import combinations

import pytest

import queuecraft as qc
from queuecraft import Batch, Deterministic, Exponential, Failures, JobClass, Network, Queue, Route, Source
from tests.simulator.checks import assert_agrees, run, trace
from tests.simulator.plain_station import Station

FEATURES = {
    "preemptive": {"preemptive": True},
    "wear": {"clock": "busy"},
    "ageing": {"clock": "always"},
    "batch": {"batch": (2, 3), "capacity": 4},
    "greedy_batch": {"batch": (1, 2)},
    "setup": {"setup": True},
    "unequal": {"speeds": (0.5, 1.5)},
    "two_servers": {"speeds": (1.0, 1.0)},
    "groups": {"groups": (0.5, 0.2, 0.3)},
    "patience": {"patience": True},
    "blocked": {"blocked": True},
    "speed": {"speed": (0.7, 1.2, 2.0)},
}


def station_with(names):
    return Station(**{field: value for name in names for field, value in FEATURES[name].items()})


def can_combine(names):
    fields = [field for name in names for field in FEATURES[name]]
    problems = qc.validate(station_with(names).network())
    return len(set(fields)) == len(fields) and all(problem.severity == "warning" for problem in problems)


MIXES = [
    *combinations(FEATURES, 1),
    *filter(can_combine, combinations(FEATURES, 2)),
    ("preemptive", "wear", "unequal", "patience", "blocked"),
    ("greedy_batch", "ageing", "two_servers", "groups", "blocked"),
    ("setup", "wear", "two_servers", "groups", "patience"),
]


@pytest.mark.parametrize("names", MIXES, ids="-".join)
def test_a_station_agrees_with_its_chain(names):
    """Of some 450 values, about one would miss by two half-widths."""
    station = station_with(names)
    result = run(station.network(), 700_000)
    for (job_class, measure), exact in station.expected().items():
        assert_agrees(result, "Q", job_class, half_widths=3, **{measure: exact})


def one_queue(arrivals, service, groups=(), **fields):
    return Network(
        [Source("In", arrivals, group_sizes=groups), Queue("Q", service, **fields)], [Route("In", "Q")]
    )


def two_classes(gaps, services, priority=0, **fields):
    sources = [Source(name.upper(), gap, job_class=name) for name, gap in zip("ab", gaps, strict=True)]
    queue = Queue("Q", class_service=dict(zip("ab", services, strict=True)), **fields)
    routes = [Route("A", "Q"), Route("B", "Q")]
    return Network([*sources, queue], routes, [JobClass("a", priority=priority), JobClass("b")])


def test_preempted_work_is_resumed_and_its_time_in_line_is_wait():
    """M/G/1 with preemptive priorities; a start from scratch would take longer."""
    network = two_classes(
        [Exponential(4), Exponential(5)], [Deterministic(1), Deterministic(2)], priority=1, preemptive=True
    )
    result, response = run(network), 2 / 0.75 + (0.25 + 0.2 * 4) / 2 / (0.75 * 0.35)
    assert_agrees(result, "Q", "a", mean_wait=0.25 / 2 / 0.75, wait_probability=0.25)
    assert_agrees(result, "Q", "b", mean_response=response, mean_wait=response - 2, wait_probability=0.65)


def test_constant_repairs_stretch_a_service_as_gaver_found():
    """Poisson failures during a service of 1 make a completion time, with which the queue is M/G/1."""
    result = run(
        one_queue(Exponential(3), Deterministic(1), failures=Failures(Exponential(4), Deterministic(2)))
    )
    mean, square = 1.5, 1.5**2 + 4 / 4
    wait = square / 3 / 2 / (1 - mean / 3)
    assert_agrees(
        result, "Q", mean_wait=wait, mean_response=wait + mean, utilization=1 / 3, availability=5 / 6
    )


def test_availability_is_given_only_where_servers_fail():
    assert (
        run(one_queue(Exponential(2), Exponential(1), batch=Batch(1, 2)), 20_000).get("Q", "availability")
        is None
    )


def test_a_service_that_ends_as_its_server_fails_is_completed_and_the_next_waits():
    failures = Failures(Deterministic(2), Deterministic(3))
    network = one_queue(Deterministic(20), Deterministic(1), [0, 0, 1], failures=failures)
    assert trace(network, 8) == [(20, 1), (20, 2), (20, 3), (21, 2), (22, 1), (22, 1), (25, 1), (26, 0)]
    result = run(network)
    assert result.value("Q", "availability") == pytest.approx(1 - 1.5 * 3 / 20)
    assert result.half_width("Q", "availability") == 0


def test_a_batch_takes_the_jobs_that_come_at_the_instant_at_which_it_starts():
    network = one_queue(Deterministic(10), Deterministic(2), [0, 0, 0, 0, 1], batch=Batch(1, 3))
    assert trace(network, 10)[5:] == [(12, 4), (12, 3), (12, 2), (14, 1), (14, 0)]
    assert_agrees(run(network), "Q", mean_wait=0.8, utilization=0.4, wait_probability=0.4)


def test_speeds_shorten_the_service_and_not_the_setup():
    gaps, services = [Deterministic(10)] * 2, [Deterministic(2), Deterministic(4)]
    result = run(two_classes(gaps, services, setup=Deterministic(1), server_speeds=[2]))
    assert_agrees(result, "Q", "a", mean_response=2, mean_wait=0)
    assert_agrees(result, "Q", "b", mean_response=5, mean_wait=2)
    assert_agrees(result, "Q", utilization=0.5)


@pytest.mark.parametrize("rule", ["block", "repeat"])
@pytest.mark.parametrize("discipline", ["fcfs", "lcfs", "random"])
def test_servers_that_are_all_alike_behave_as_those_without_records(rule, discipline):
    first = Queue(
        "Q", qc.Erlang(1, phases=2), servers=2, discipline=discipline, multiplication=1.3, capacity=6
    )
    nodes = [Source("In", Exponential(1)), Queue("Next", Exponential(0.6), capacity=2, when_full=rule)]
    routes = [Route("In", "Q"), Route("Q", "Next", 0.7), Route("Q", "Q", 0.1)]
    plain, recorded = (
        run(Network([*nodes, queue], routes), 200_000)
        for queue in (first, replace(first, server_speeds=[1, 1]))
    )
    for key, half_width in plain.half_widths.items():
        margin = 1.5 * (half_width + recorded.half_widths[key]) + 1e-9
        assert recorded.values[key] == pytest.approx(plain.values[key], abs=margin), key


def test_measured_times_are_drawn_with_equal_chances():
    result = run(one_queue(Exponential(2), qc.Empirical([0, 0.5, 0.5, 3])))
    assert_agrees(result, "Q", utilization=0.5, mean_wait=0.5 * 9.5 / 4 / 2 / 0.5)


def test_replications_share_out_a_replay_that_is_longer_than_each():
    trace = qc.Empirical([0.2] * 100_000 + [0.6] * 100_000, "replay")
    network = Network([Source("In", Exponential(1)), qc.Delay("Q", trace)], [Route("In", "Q")])
    assert run(network, 4_000_000).value("Q", "mean_jobs") == pytest.approx(0.4, rel=0.05)
    assert any("replay" in warning for warning in run(network, 100_000).warnings)


def test_a_run_that_meets_too_few_failures_gives_no_interval():
    result = run(
        one_queue(Exponential(2), Exponential(1), failures=Failures(Exponential(1e5), Exponential(1e3))),
        50_000,
    )
    assert result.half_width("Q", "mean_jobs") is None
    assert any("failures" in warning for warning in result.warnings)


def test_an_overload_by_setups_that_rates_cannot_prove_is_found():
    """The classes alternate, so every job needs a setup."""
    network = two_classes([Deterministic(2)] * 2, [Exponential(0.6)] * 2, setup=Exponential(0.6))
    with pytest.raises(qc.NoSteadyStateError, match=r"Q is overloaded.*setups"):
        run(network)


def test_two_replays_stay_in_step_and_give_lindleys_waits():
    gaps, services = [0.3, 0.1, 2.0, 0.0, 0.7, 4.1], [1.0, 0.2, 0.6, 1.3, 0.0, 0.4]
    waits = [0.0]
    for job in range(17):
        waits.append(max(0.0, waits[-1] + services[job % 6] - gaps[(job + 1) % 6]))
    result = run(one_queue(qc.Empirical(gaps, "replay"), qc.Empirical(services, "replay")))
    assert result.value("Q", "mean_wait") == pytest.approx(sum(waits[-6:]) / 6)
    assert result.half_width("Q", "mean_wait") == 0
