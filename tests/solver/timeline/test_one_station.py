import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm
from threadpoolctl import threadpool_limits

import queuecraft as qc
from tests.solver.timeline.plain_chain import PlainChain, station

CASES = {
    "falls and rises": (station([1, 2.5, 0.5], [3, 1, 2], 2, True, patience=1.2, wait_goal=0.7), 14),
    "closes": (station([1.5, 0.7, 1], [3, 0, 2], 1.5, True, capacity=7, wait_goal=2), 0),
    "runs once": (station([2, 3, 0.5], [1, 3, 1], 3, False, capacity=8, patience=0.2, wait_goal=0.4), 0),
    "short steps": (station([2, 0.2, 1, 1], [2, 0, 0, 1], 0.3, True, capacity=5, wait_goal=1), 0),
}


@pytest.mark.parametrize(("network", "room"), CASES.values(), ids=CASES)
@threadpool_limits.wrap(limits=1)
def test_a_markovian_queue_agrees_with_its_plain_chain(network, room):
    result, chain = qc.solve(replace(network, percentiles=[90])), PlainChain(network, room)
    assert (result.method, result.exact, result.estimates) == ("timeline", True, frozenset())
    for step in range(network.timeline.steps):
        found, accepted = result.at_step(step), chain.mean(step, chain.accepts)
        waiting, waited = chain.late(step, network.node("Q").wait_goal)
        expected = {
            "mean_jobs": chain.mean(step, chain.busy + chain.waiting),
            "throughput": chain.mean(step, chain.busy) * chain.service,
            "loss_probability": 1 - accepted,
            "wait_probability": chain.mean(step, chain.accepts & (chain.busy >= chain.shifts[step]))
            / accepted,
        }
        assert {name: found.value("Q", name) for name in expected} == pytest.approx(expected, abs=1e-6)
        level = accepted - waiting - chain.patience * waited
        assert found.value("Q", "service_level") == pytest.approx(level, abs=5e-5)
        if percentile := found.value("Q", "p90_wait"):
            assert chain.late(step, percentile)[0] / accepted == pytest.approx(0.1, abs=2e-4)


@pytest.mark.parametrize("name", ["falls and rises", "closes", "short steps"])
def test_littles_law_holds_over_a_cycle(name):
    """The waits come from cohorts of jobs, and the jobs from the chain."""
    result = qc.solve(CASES[name][0])
    accepted = result.value("Q", "arrival_rate") - result.value("Q", "loss_rate")
    for time, jobs in (("mean_wait", "mean_waiting_jobs"), ("mean_response", "mean_jobs")):
        assert result.value("Q", time) * accepted == pytest.approx(result.value("Q", jobs), rel=1e-4)


@pytest.mark.parametrize(
    ("rate", "servers", "step", "fields"),
    [
        (0.99, 1, 20, {}),
        (95, 100, 10, {"patience": 0.5}),
        (3, 2, 0.01, {"capacity": 9}),
        (4, 5, 1e6, {"capacity": 12, "patience": 2}),
    ],
)
def test_a_nearly_constant_cycle_is_the_steady_state(rate, servers, step, fields):
    network = station([rate, rate * (1 + 1e-9)], [servers] * 2, step, True, wait_goal=0.2, **fields)
    network = replace(network, percentiles=[50, 99], response_goal=2)
    plain = network.with_node("In", arrivals=qc.Exponential(rate=rate), profile=())
    steady = qc.solve(replace(plain.with_node("Q", servers=servers, shifts=()), timeline=None))
    found = qc.solve(network).at_step(1).values
    assert len(found) >= 22
    assert found == pytest.approx({key: steady.values[key] for key in found}, rel=1e-3, abs=1e-9)


def test_a_queue_that_mixes_slowly_settles():
    network = station([1.4, 0.5], [1, 1], 3, True, capacity=60)
    chain, result = PlainChain(network, 0), qc.solve(network)
    expected = [chain.mean(step, chain.busy + chain.waiting) for step in range(2)]
    assert result.over_time("Q", "mean_jobs") == pytest.approx(expected, rel=1e-6)


def test_jobs_that_find_the_queue_closed_for_good_are_reported():
    result = qc.solve(station([0, 2], [50, 0], 5, False, wait_goal=1))
    assert "Q: on average 10 jobs are never served" in result.warnings[0]
    assert result.over_time("Q", "service_level") == [None, 0]
    assert result.over_time("Q", "mean_jobs") == pytest.approx([0, 5])
    assert result.over_time("Q", "utilization") == [0, None]
    assert result.get("Q", "mean_wait") is None


def test_jobs_that_come_before_the_opening_wait_for_it():
    result = qc.solve(replace(station([1, 0], [0, 60], 8, False, wait_goal=2), percentiles=[50])).at_step(0)
    found = [result.value("Q", name) for name in ("mean_wait", "p50_wait", "service_level")]
    assert found == pytest.approx([4, 4, 0.25], rel=1e-4)


@pytest.mark.parametrize("repeats", [False, True])
def test_a_delay_lags_by_its_own_law(repeats):
    """The mean of M(t)/G/∞ is ∫ λ(t − x) P(S > x) dx."""
    rates, spread = [1, 6, 0, 2], math.sqrt(math.log(3))
    law = lognorm(spread, scale=3 / math.sqrt(3))
    nodes = [qc.Source("In", qc.Exponential(1), profile=rates), qc.Delay("D", qc.Lognormal(3, scv=2))]
    result = qc.solve(qc.Network(nodes, [qc.Route("In", "D")], timeline=qc.Timeline(2, 4, repeats)))
    ages = np.linspace(0, 4_000, 400_001)[1:] - 0.005
    offsets = ages / 2 - np.arange(4)[:, None]
    presence = np.maximum(1 - abs((offsets + 2) % 4 - 2 if repeats else offsets), 0) @ law.sf(ages) * 0.01
    expected = [
        sum(rates[k - back] * presence[back] for back in range(4 if repeats else k + 1)) for k in range(4)
    ]
    assert result.exact
    assert result.over_time("D", "mean_jobs") == pytest.approx(expected, rel=1e-4)
    assert result.value("D", "p95_response") == pytest.approx(law.ppf(0.95), rel=1e-3)
    assert result.over_time("D", "mean_response") == pytest.approx([3, 3, None, 3])
