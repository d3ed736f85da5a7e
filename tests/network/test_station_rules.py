from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import Batch, Deterministic, Exponential, Failures, JobClass, Network, Queue, Route, Source
from queuecraft.network.traffic import check_steady_state, long_run_load
from queuecraft.network.validation import prepare
from tests import models

LAW = Exponential(0.1)
OPEN = models.line(Exponential(1), Queue("A", LAW), Queue("B", LAW))
CLOSED = models.cycle(5, Queue("A", LAW), Queue("B", LAW))
BREAKS = Failures(Exponential(8), Exponential(2))


def errors(network):
    return [problem for problem in qc.validate(network) if problem.severity == "error"]


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (OPEN.with_node("A", failures=BREAKS, discipline="ps"), "failures cannot be combined with the disc"),
        (OPEN.with_node("A", batch=Batch(), setup=LAW), "batch cannot be combined with setup"),
        (OPEN.with_node("A", preemptive=True, setup=LAW), "setup cannot be combined with preemptive"),
        (OPEN.with_node("A", server_speeds=[2], speed=[2]), "server_speeds cannot be combined with speed"),
        (OPEN.with_node("A", server_speeds=[1, 2]), "one entry for each server"),
        (OPEN.with_node("A", servers=3, server_speeds=[1, 2]), "one entry for each server"),
        (OPEN.with_node("A", batch=Batch(4, 3)), "above batch.max"),
        (OPEN.with_node("A", batch=Batch(4, 4), capacity=3), "capacity 3 is below batch.min"),
        (OPEN.with_node("In", group_sizes=[0.5, 0.2]), "sum to 1, not 0.7"),
        (CLOSED.with_node("A", batch=Batch(6, 6)), "only 5 jobs"),
        (
            replace(OPEN.with_node("A", batch=Batch(3, 6)), regions=[qc.Region("Hall", ["A", "B"], 2)]),
            "region Hall lets in only 2",
        ),
    ],
)
def test_a_fault_is_named_and_its_fix_mends_it(network, words):
    (problem,) = errors(network)
    assert words in problem.message
    assert problem.node in ("A", "In")
    assert problem.fix is None or not errors(problem.fix.apply(network))


def test_a_batch_that_just_fills_is_valid():
    assert not errors(CLOSED.with_node("A", batch=Batch(5, 6)))
    assert not errors(OPEN.with_node("A", batch=Batch(3, 6), capacity=3))


def two_classes(rate, arrivals=Exponential, priority=0, **settings):
    sources = [Source(name.upper(), arrivals(2 / rate), job_class=name) for name in "ab"]
    return Network(
        [*sources, Queue("Q", Exponential(1), **settings)],
        [Route("A", "Q"), Route("B", "Q")],
        [JobClass("a", priority=priority), JobClass("b")],
    )


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"failures": BREAKS}, 0.8),
        ({"batch": Batch(2, 5), "servers": 2}, 10),
        ({"server_speeds": [1, 2.5], "servers": 2}, 3.5),
        ({"setup": Deterministic(1)}, 1 / 1.5),
        ({"setup": Deterministic(1), "server_speeds": [1, 2], "servers": 2, "failures": BREAKS}, 0.8 * 5 / 3),
    ],
)
def test_overload_begins_where_the_servers_run_out_of_time(settings, most):
    check_steady_state(prepare(two_classes(0.999 * most, **settings))[0])
    with pytest.raises(qc.NoSteadyStateError, match=r"its load is 1\.001"):
        check_steady_state(prepare(two_classes(1.001 * most, **settings))[0])


@pytest.mark.parametrize("changes", [{"priority": 1}, {"arrivals": lambda mean: qc.Moments(mean, scv=9)}])
def test_setups_prove_no_overload_where_the_classes_may_come_in_runs(changes):
    check_steady_state(prepare(two_classes(0.7, setup=Deterministic(1), **changes))[0])


def test_each_remedy_is_just_enough():
    network = two_classes(1.0, setup=Deterministic(0.4), failures=BREAKS)  # The load is 1.2 / 0.8.
    with pytest.raises(qc.NoSteadyStateError) as raised:
        check_steady_state(prepare(network)[0])
    assert "1.5 with the time lost to failures and setups" in str(raised.value)
    assert "service more than 1.667 times as fast, at least 2 servers, or" in str(raised.value)
    topology = prepare(network.with_node("Q", service=Exponential(0.6)))[0]
    assert long_run_load(topology, 2, {0: 0.5, 1: 0.5}) == pytest.approx(1)
    with pytest.raises(qc.NoSteadyStateError, match=r"repairs shorter than 0\.8889"):
        check_steady_state(prepare(two_classes(0.9, failures=BREAKS))[0])
    with pytest.raises(qc.NoSteadyStateError, match="It needs at least 3 servers, shorter setups, or"):
        check_steady_state(prepare(two_classes(0.5, setup=Deterministic(8)))[0])
