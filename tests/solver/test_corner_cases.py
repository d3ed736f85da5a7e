"""Models at the edge of a method's ground, where a number must be right, or say that it is not."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Delay, Deterministic, Exponential, JobClass, Moments, Network, Queue, Route, Source
from tests import models


def two_classes(queue):
    network = models.by_class(queue, Exponential(1), Exponential(10))
    return replace(network, classes=[JobClass("c0"), JobClass("c1")])


def overflowing(capacity):
    """Spare gets only what Desk loses."""
    main = models.single(Moments(1, scv=2), Exponential(0.3), capacity=capacity)
    spare = Queue("Spare", Moments(1, scv=2), capacity=3)
    return models.plus(main, [spare], [Route("Desk", "Spare", stream="lost")])


@pytest.mark.parametrize("method", ["convolution", "marie", "correlated", "nbc", "ctmc"])
def test_a_lost_route_that_no_job_can_take_changes_nothing(method):
    plain = models.cycle(2, Delay("Users", Exponential(1)), Queue("CPU", Exponential(2), capacity=2))
    routes = [Route("CPU", "Spare", stream="lost"), Route("Spare", "Users")]
    result = qc.solve(models.plus(plain, [Queue("Spare", Exponential(1))], routes), method)
    expected = qc.solve(plain, method).values
    assert {key: result.values[key] for key in expected} == pytest.approx(expected)
    assert result.value("Spare", "throughput") == 0
    assert "Spare: no job reaches it." in result.warnings


def test_nor_does_a_class_that_only_such_a_route_leads_to():
    network = models.cycle(1, Queue("A", Exponential(1)), Queue("B", Exponential(3), capacity=2))
    network = models.plus(network, routes=[Route("B", "A", stream="lost", becomes="retried")])
    result = qc.solve(replace(network, classes=[*network.classes, JobClass("retried", 0)]))
    assert result.value(None, "throughput") == pytest.approx(1 / 4)


@pytest.mark.parametrize("discipline", ["lcfs", "lcfs_pr"])
def test_a_class_that_never_leaves_a_stack_is_left_to_the_simulator(discipline):
    """Under preemption the open jobs never meet the one beneath them, though product form says they do."""
    network = Network(
        [
            Source("In", Exponential(1), job_class="web"),
            Queue("CPU", Exponential(0.5), discipline=discipline),
        ],
        [Route("In", "CPU"), Route("CPU", "CPU", job_class="batch")],
        [JobClass("web"), JobClass("batch", 1)],
    )
    for method in ("auto", "mva", "linearizer"):
        with pytest.raises(qc.NotApplicableError, match="class batch never leaves it"):
            qc.solve(network, method)
    assert qc.solve(network.with_node("CPU", discipline="ps")).exact


@pytest.mark.parametrize("method", ["mva", "cmva"])
def test_a_number_of_jobs_that_never_changes_has_no_variance(method):
    for mean in (0.1, 0.3, 0.7, 1.1):
        for station in (Queue("CPU", Exponential(mean), servers=3), Delay("CPU", Exponential(mean))):
            assert qc.solve(models.cycle(5, station), method).value("CPU", "variance_jobs") == 0


def test_fewer_jobs_than_busy_servers_come_with_a_warning():
    tight = Queue("B", Exponential(1), capacity=1, when_full="block")
    result = qc.solve(models.cycle(4, Queue("A", Exponential(1)), tight), "mvablo")
    assert result.value("B", "mean_jobs") < result.value("B", "utilization")
    assert any(warning.startswith("B: mvablo") and "busy servers" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["fifiqueues", "correlated"])
def test_classes_with_few_phases_keep_the_shape_of_their_mixed_service(method):
    mixed = two_classes(Queue("Desk", Exponential(0.2), class_service={"c1": Exponential(4)}, servers=3))
    same = qc.PhaseType([10 / 11, 1 / 11], [[-5, 0], [0, -0.25]])
    exact = qc.solve(models.single(Exponential(rate=1.1), same, servers=3))
    assert exact.exact
    for measure in ("mean_jobs", "p95_response"):
        assert qc.solve(mixed, method).value("Desk", measure) == pytest.approx(exact.value("Desk", measure))


def test_any_other_mixed_service_is_said_to_be_fitted():
    mixed = two_classes(Queue("Desk", Deterministic(0.2), class_service={"c1": Deterministic(4)}))
    assert any("only its mean and SCV" in note for note in qc.solve(mixed, "fifiqueues").assumptions)


def test_an_all_but_idle_queue_passes_on_the_scv_of_its_arrivals():
    result = qc.solve(overflowing(5), "correlated")
    assert result.value("Spare", "utilization") < 0.01
    assert result.value("Spare", "departure_scv") == pytest.approx(
        result.value("Spare", "arrival_scv"), rel=0.1
    )


@pytest.mark.parametrize(("method", "capacity"), [("fifiqueues", 5), ("correlated", 60)])
def test_a_queue_has_a_hint_where_the_bursts_of_its_lost_jobs_are_missed(method, capacity):
    assert list(qc.solve(overflowing(capacity), method).hints) == ["Spare"]


@pytest.mark.parametrize("method", ["fifiqueues", "correlated", "qna"])
def test_the_scvs_on_a_loop_are_said_to_leave_out_the_returns(method):
    stations = [Queue(name, Exponential(0.01)) for name in "AB"]
    network = models.line(Exponential(1), *stations, extra=[Route("B", "A", 0.9)])
    assert any(note.startswith("A, B: jobs that come back") for note in qc.solve(network, method).assumptions)


@pytest.mark.parametrize(("population", "scv"), [(3, 0.1), (3, 4), (5, 0.25)])
def test_correlated_keeps_the_population_and_has_no_job_wait_at_a_delay(population, scv):
    network = models.cycle(
        population,
        Queue("A", Moments(0.5, scv=scv)),
        Queue("B", Moments(1.2, scv=0.1), servers=2),
        Delay("C", Moments(0.6, scv=0.25)),
    )
    result = qc.solve(network, "correlated")
    assert result.value(None, "mean_jobs") == pytest.approx(population)
    assert result.value("C", "mean_response") == pytest.approx(0.6)


@given(*[st.floats(0.1, 0.9)] * 3)
def test_a_class_that_jobs_leave_for_good_has_no_visits_and_no_times(changing, ageing, staying):
    routes = [
        Route("A", "A", changing, job_class="new", becomes="late"),
        Route("A", "B", 1 - changing, job_class="new"),
        Route("B", "A", job_class="new"),
        Route("A", "A", ageing, job_class="old", becomes="late"),
        Route("A", "B", 1 - ageing, job_class="old"),
        Route("B", "A", 0.323, job_class="old"),
        Route("B", "B", 0.677, job_class="old"),
        Route("A", "B", job_class="late"),
        Route("B", "A", 1 - staying, job_class="late", becomes="old"),
        Route("B", "B", staying, job_class="late"),
    ]
    stations = [Queue("A", Exponential(1)), Queue("B", Exponential(2))]
    result = qc.solve(
        Network(stations, routes, [JobClass("old", 2), JobClass("new", 1), JobClass("late", 0)])
    )
    for station in "AB":
        assert result.value(station, "visits", "new") == 0
        assert result.get(station, "mean_response", "new") is None
