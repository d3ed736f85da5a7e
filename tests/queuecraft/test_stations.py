import json
from itertools import product
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import queuecraft as qc
from queuecraft import stations

CASES = [
    json.loads(row)
    for row in Path(__file__).with_name("stations_references.jsonl").read_text("utf-8").splitlines()
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["function"])
def test_reference_values(case):
    function, arguments, wanted = (
        getattr(stations, case["function"]),
        dict(case["input"]),
        dict(case["output"]),
    )
    if "k" in arguments:
        jobs = arguments.pop("k")
        assert function(**arguments).probabilities(jobs) == pytest.approx(wanted["p"], rel=1e-10)
        return
    exact, approximate = function(**arguments), function(**arguments, approximate=True)
    assert (exact.exact, approximate.exact) == (True, False)
    assert exact.mean_jobs == pytest.approx(wanted.pop("exact_mean_jobs"), rel=1e-10)
    assert {name: getattr(approximate, name) for name in wanted} == pytest.approx(wanted, rel=1e-10)


@settings(max_examples=120)
@given(
    st.sampled_from([1e-9, 0.3, 0.97, 1 - 1e-4, 1 - 1e-12, 1, 1 + 1e-9, 1.001, 1.5, 40, 1e9]),
    st.integers(1, 40),
    st.integers(0, 200),
)
def test_a_finite_queue_matches_the_plain_sum(load, servers, room):
    with mpmath.workdps(60):
        weights = [mpmath.mpf(1)]
        for jobs in range(1, servers + room + 1):
            weights.append(weights[-1] * (load * servers) / min(jobs, servers))
        total = sum(weights)
        mean = sum(n * weight for n, weight in enumerate(weights)) / total
        variance = sum((n - mean) ** 2 * weight for n, weight in enumerate(weights)) / total
        waiting = sum(n * weight for n, weight in enumerate(weights[servers:])) / sum(weights[:-1])
    queue = stations.mmmk(load * servers, 1, servers, servers + room)
    got = queue.mean_jobs, queue.variance_jobs, queue.mean_wait * load * servers
    assert got == pytest.approx((float(mean), float(variance), float(waiting)), rel=1e-9, abs=1e-300)
    expected = [float(weight / total) for weight in weights] + [0]
    assert queue.probabilities(range(len(expected))) == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_mg1_with_exponential_service_is_mm1():
    general, markovian = vars(stations.mg1(3, qc.Exponential(rate=4))), vars(stations.mm1(3, 4))
    names = [name for name in general if not name.startswith("_")]
    assert [general[name] for name in names] == pytest.approx([markovian[name] for name in names])


def test_unequal_servers_match_their_markov_chain():
    rate, rates, room = 2.0, [3.0, 1.0, 0.2], 60
    states = [(busy, 0) for busy in product([0, 1], repeat=3)] + [((1, 1, 1), n) for n in range(1, room)]
    generator = np.zeros((len(states), len(states)))
    for i, (busy, waiting) in enumerate(states):
        for server in range(3 * (not waiting)):
            flipped = tuple(flag ^ (k == server) for k, flag in enumerate(busy))
            generator[i, states.index((flipped, 0))] = rates[server] if busy[server] else rate / busy.count(0)
        if all(busy) and i + 1 < len(states):
            generator[i, i + 1], generator[i + 1, i] = rate, sum(rates)
    stationary = linalg.null_space((generator - np.diag(generator.sum(axis=1))).T)[:, 0]
    busy, waiting = stationary @ [(sum(busy), waiting) for busy, waiting in states] / stationary.sum()
    queue = stations.asymmetric_mmm(rate, rates)
    assert (queue.utilization, queue.mean_jobs, queue.mean_wait) == pytest.approx(
        (busy / 3, busy + waiting, waiting / rate)
    )


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: stations.mm1(2, 2), qc.NoSteadyStateError, "load is 1,"),
        (lambda: stations.asymmetric_mmm(6, [1, 3]), qc.NoSteadyStateError, "1.5"),
        (lambda: stations.mg1(2, qc.Deterministic(1)), qc.NoSteadyStateError, "load is 2"),
        (lambda: stations.mm1(-1, 2), qc.InputError, "arrival_rate must be positive"),
        (lambda: stations.mm1(1, "2"), qc.InputError, "service_rate must be a number"),
        (lambda: stations.mminf(1, float("inf")), qc.InputError, "not inf"),
        (lambda: stations.mmm(1, 2, 1.5), qc.InputError, "servers must be a whole number"),
        (lambda: stations.mmmk(1, 2, 3, 2), qc.InputError, "capacity 2 is below"),
        (lambda: stations.mm1(1, 2).probabilities([0.5]), qc.InputError, "whole numbers"),
        (lambda: stations.mm1(1, 2).probabilities(-1), qc.InputError, "jobs must be"),
        (lambda: stations.mg1(1, 0.5), qc.InputError, "service must be"),
        (lambda: stations.mg1(1, qc.Gamma(0.5, scv=-1)), qc.InputError, "service:"),
        (lambda: stations.mg1(1, qc.Gamma(0.5, scv=2)).probabilities(1), qc.NotApplicableError, "M/G/1"),
    ],
)
def test_input_without_an_answer(call, error, words):
    with pytest.raises(error, match=words):
        call()
