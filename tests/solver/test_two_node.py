import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from queuecraft import (
    Delay,
    Deterministic,
    Erlang,
    Exponential,
    Moments,
    NotApplicableError,
    PhaseType,
    Queue,
    solve,
)
from queuecraft.two_node import state_probabilities
from tests.solver.chain_models import pair, random_law, randoms, ring


def assert_agrees_with_the_chain(network):
    result, chain = solve(network, "two-node"), solve(network, "ctmc")
    assert result.exact
    shared = result.values.keys() & chain.values.keys()
    assert {key.measure for key in shared} >= {"mean_jobs", "variance_jobs", "utilization", "mean_wait"}
    for key in shared:
        assert result.values[key] == pytest.approx(chain.values[key], rel=1e-8, abs=1e-11), key
    for name, shares in chain.job_distributions.items():
        visible = np.flatnonzero(shares > 1e-250)
        np.testing.assert_allclose(result.job_distributions[name][visible], shares[visible], rtol=1e-8)


def test_the_published_example_of_two_erlang_stations():
    states = state_probabilities(pair(6, Erlang(rate=0.5, phases=2), Erlang(rate=0.6, phases=2)))
    assert states.stations == ("A", "B")
    assert states.first_empty == pytest.approx([0.00753841, 0.0199861], rel=1e-5)
    assert states.both_busy[0].ravel() == pytest.approx(
        [0.0199014, 0.0220067, 0.00904609, 0.0149373], rel=1e-5
    )
    assert states.both_busy[4].ravel() == pytest.approx([0.0902349, 0.049219, 0.0681869, 0.0595651], rel=1e-5)
    assert states.second_empty == pytest.approx([0.0590628, 0.130541], rel=1e-5)


@pytest.mark.parametrize("population", [1, 2, 7])
def test_state_probabilities_keep_the_order_of_the_stations(population):
    fast, slow = Erlang(1, phases=3), Moments(2, scv=4)
    one, other = (state_probabilities(pair(population, *laws)) for laws in ((fast, slow), (slow, fast)))
    assert one.both_busy.shape == (population - 1, 3, 2)
    assert one.first_empty.sum() + one.both_busy.sum() + one.second_empty.sum() == pytest.approx(1)
    assert one.first_empty == pytest.approx(other.second_empty)
    assert one.both_busy == pytest.approx(other.both_busy[::-1].transpose(0, 2, 1))


@given(randoms, st.integers(1, 25), st.sampled_from([(0, 0), (0.3, 0), (0.2, 0.9)]))
def test_agrees_with_the_chain_on_random_cycles(random, population, loops):
    assert_agrees_with_the_chain(pair(population, random_law(random), random_law(random), loops))


@pytest.mark.parametrize(
    ("population", "first", "second"),
    [
        pytest.param(100_000, Erlang(1, phases=2), Moments(1, scv=5), id="equal rates"),
        pytest.param(100_000, Erlang(1, phases=2), Exponential(1 + 1e-9), id="nearly equal rates"),
        pytest.param(100_000, Moments(3, scv=2), Exponential(1), id="powers that overflow"),
        pytest.param(40, Erlang(1, phases=7), Erlang(1.1, phases=5), id="complex roots"),
        pytest.param(40, Erlang(1, phases=4), Erlang(1, phases=4), id="double root"),
        pytest.param(9, PhaseType([0.5, 0.5, 0], -np.eye(3)), Erlang(1, phases=2), id="redundant phases"),
        pytest.param(30, Moments(1, scv=1e5), Moments(1e-6, scv=0.34), id="stiff"),
    ],
)
def test_agrees_with_the_chain_where_roots_are_awkward(population, first, second):
    assert_agrees_with_the_chain(pair(population, first, second))


@pytest.mark.parametrize("unit", [1e-14, 1, 1e14])
def test_equal_exponential_stations_share_ten_million_jobs_uniformly(unit):
    jobs = 10_000_000
    result = solve(pair(jobs, Exponential(unit), Exponential(unit)), "two-node")
    assert result.value("A", "mean_jobs") == pytest.approx(jobs / 2, rel=1e-9)
    assert result.value("A", "variance_jobs") == pytest.approx(jobs * (jobs + 2) / 12, rel=1e-9)
    assert result.value("B", "throughput") * unit == pytest.approx(jobs / (jobs + 1), rel=1e-12)


def test_behind_a_saturated_exponential_station_the_other_is_an_m_g_1_queue():
    result = solve(pair(100_000, Exponential(1), Moments(0.8, scv=3)), "two-node")
    assert result.value("B", "mean_jobs") == pytest.approx(0.8 + 0.8**2 * (1 + 3) / (2 * 0.2), rel=1e-11)


def test_a_fitted_law_is_labelled_and_has_no_state_probabilities():
    network = pair(3, Deterministic(1), Exponential(1))
    result = solve(network, "two-node")
    assert not result.exact
    assert result.assumptions[0].startswith("A: the service time has SCV 0 and is taken as Erlang")
    with pytest.raises(NotApplicableError, match="phase-type"):
        state_probabilities(network)


@pytest.mark.parametrize(
    ("station", "reason"),
    [
        (Delay("B", Exponential(1)), "B is a delay"),
        (Queue("B", Exponential(1), servers=2), "B has several servers"),
        (Queue("B", Exponential(1), capacity=2, when_full="block"), "B has a capacity"),
        (Queue("B", Erlang(1, phases=2), discipline="ps"), "B has a discipline"),
        (Queue("B", Erlang(1, phases=900)), "limit of 2,500"),
    ],
)
def test_refuses_by_name(station, reason):
    with pytest.raises(NotApplicableError, match=reason):
        solve(ring(5, Queue("A", Erlang(1, phases=3)), station), "two-node")
