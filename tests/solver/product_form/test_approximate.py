import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecraft import Delay, Exponential, NoSteadyStateError, NotApplicableError, Queue, solve
from tests.solver.product_form.builders import KINDS, PLAIN, queue, random_network, ring


def worst_throughput_error(network, method):
    exact, result = solve(network, "mva"), solve(network, method)
    assert not result.exact
    keys = [key for key in exact.values if key.node is None and key.measure == "throughput"]
    return max(abs(result.values[key] / exact.values[key] - 1) for key in keys)


@pytest.mark.parametrize("kinds", [PLAIN, KINDS[:6]], ids=["one server", "several servers"])
def test_linearizer_is_close_and_beats_schweitzer(kinds):
    networks = [random_network(seed, 2, 12, kinds, open_class=seed % 3 == 0) for seed in range(15)]
    linearizer, schweitzer = (
        [worst_throughput_error(n, m) for n in networks] for m in ("linearizer", "schweitzer")
    )
    assert max(linearizer) < 0.02
    assert np.mean(linearizer) < np.mean(schweitzer) / 3


@given(st.integers(0, 10**6), st.sampled_from([3, 300, 10**6]), st.sampled_from(["linearizer", "schweitzer"]))
def test_any_population_converges_and_is_kept(seed, most_jobs, method):
    network = random_network(seed, 3, most_jobs, KINDS[:6], switching=seed % 2)
    result = solve(network, method)
    assert result.value(None, "mean_jobs") == pytest.approx(sum(c.population for c in network.classes))
    assert all(result.value(s.name, "utilization") < 1.01 for s in network.stations if s.kind == "queue")


@pytest.mark.parametrize("jobs", [10, 64, 100, 130, 400])
def test_linearizer_follows_many_servers_through_their_knee(jobs):
    network = ring([Delay("Up", Exponential(1)), queue("Repair", 1, servers=50)], jobs)
    exact, result = solve(network, "convolution"), solve(network, "linearizer")
    assert result.value("Repair", "mean_jobs") == pytest.approx(exact.value("Repair", "mean_jobs"), rel=0.005)


def test_near_equal_bottlenecks_converge():
    result = solve(ring([queue("A", 1), queue("B", 0.9999), queue("C", 0.5)], 10**6), "linearizer")
    assert result.value("B", "mean_jobs") == pytest.approx(9999, rel=0.01)


def test_short_jobs_wait_behind_long_ones_under_fcfs():
    desk = Queue("Desk", class_service={"c0": Exponential(0.1), "c1": Exponential(2)})
    result = solve(ring([Delay("Away", Exponential(4)), desk], 6, 6), "linearizer")
    assert result.value("Desk", "mean_wait", "c0") > result.value("Desk", "mean_wait", "c1")


def test_auto_falls_back_to_linearizer():
    stations = [Delay("Think", Exponential(50)), queue("A", 1, servers=4), queue("B", 0.2)]
    assert solve(ring(stations, *[40] * 8)).method == "linearizer"


def test_mvablo_without_blocking_is_mva():
    network = ring([Delay("Think", Exponential(3)), queue("A", 1, capacity=9), queue("B", 0.4)], 6)
    result, exact = solve(network, "mvablo"), solve(network, "mva")
    assert result.exact
    keys = result.values.keys() - result.estimates
    assert {key: result.values[key] for key in keys} == pytest.approx(
        {key: exact.values[key] for key in keys}
    )


def test_mvablo_names_a_deadlock():
    stations = [queue(name, 1, capacity=2, when_full="block") for name in "AB"]
    assert solve(ring(stations, 3), "mvablo").value("A", "mean_jobs") == pytest.approx(1.5)
    with pytest.raises(NoSteadyStateError, match=r"A, B.*deadlock"):
        solve(ring(stations, 4), "mvablo")


def test_mvablo_refuses_repeats():
    with pytest.raises(NotApplicableError, match="B drops or repeats"):
        solve(ring([queue("A", 1), queue("B", 1, capacity=2, when_full="repeat")], 3), "mvablo")


def test_a_station_that_speeds_up_sharply_does_not_make_it_swing():
    network = ring([queue("A", 1), queue("B", 1, speed=[0.01, 0.01, 500])], 30)
    assert worst_throughput_error(network, "linearizer") < 0.02
