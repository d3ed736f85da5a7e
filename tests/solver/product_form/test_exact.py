import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import queuecraft
from queuecraft import Delay, Deterministic, Erlang, Exponential, NotApplicableError, Queue, Route, solve
from queuecraft.network.validation import prepare
from queuecraft.solver.product_form import mean_values
from queuecraft.solver.reduction import Reduction
from queuecraft.solver.registry import METHODS
from tests.solver.product_form import brute_force
from tests.solver.product_form.builders import PLAIN, line, queue, random_network, ring

CASES = [
    json.loads(row) for row in Path(__file__).with_name("references.jsonl").read_text("utf-8").splitlines()
]
seeds = st.integers(0, 10**6)


def assert_same_distribution(first, second, tolerance=1e-11):
    length = max(len(first), len(second))
    padded = [np.pad(p, (0, length - len(p))) for p in (first, second)]
    assert min(first.min(), second.min()) >= 0
    np.testing.assert_allclose(*padded, rtol=0, atol=tolerance)


def assert_agree(first, second, rel=1e-8):
    assert first.exact
    assert second.exact
    assert dict(first.values) == pytest.approx(dict(second.values), rel=rel, abs=1e-11)
    for name in first.job_distributions.keys() & second.job_distributions.keys():
        assert_same_distribution(first.job_distributions[name], second.job_distributions[name], 1e-9)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_values(case, tmp_path):
    (tmp_path / "model.qnet").write_text(json.dumps(case["model"]))
    result = solve(queuecraft.load(tmp_path / "model.qnet"), case["method"])
    assert result.exact == (case["method"] not in ("schweitzer", "mvablo"))
    for *key, value in case["expected"]:
        assert result.value(*key) == pytest.approx(value, rel=case["rtol"]), key


@settings(max_examples=20)
@given(seeds, st.integers(1, 2), st.booleans(), st.booleans())
def test_mva_matches_the_sum_over_all_states(seed, chains, plain, mixed):
    network = random_network(seed, chains, 3, open_class=mixed, **({"kinds": PLAIN} if plain else {}))
    jobs, distributions = brute_force.solve(network, most_open=70 * mixed)
    result = solve(network, "mva")
    for (name, job_class), mean in jobs.items():
        assert result.value(name, "mean_jobs", job_class) == pytest.approx(mean, rel=1e-8)
    for name, distribution in distributions.items():
        variance = stats.rv_discrete(values=(np.arange(len(distribution)), distribution)).var()
        assert result.value(name, "variance_jobs") == pytest.approx(variance, rel=1e-7)
        station = network.node(name)
        if station.kind == "queue" and name in result.job_distributions:
            assert_same_distribution(result.job_distributions[name], distribution, 1e-9)
        if station.kind == "queue" and station.speed:
            assert result.value(name, "utilization") == pytest.approx(1 - distribution[0], rel=1e-8)


@given(seeds, st.integers(1, 3), st.booleans())
def test_mva_and_convolution_agree_on_every_measure(seed, chains, switching):
    network = random_network(seed, chains, kinds=PLAIN, switching=switching)
    assert_agree(solve(network, "mva"), solve(network, "convolution"))


@given(seeds, st.sampled_from([{"servers": 7}, {"speed": [0.5, 3, 1.2, 2]}, {}]), st.integers(1, 60))
def test_cmva_and_convolution_agree_on_every_measure(seed, fields, jobs):
    a, b, c = np.random.default_rng(seed).uniform(0.1, 3, 3)
    network = ring([Delay("Think", Exponential(5 * a)), queue("A", b / 3), queue("B", c, **fields)], jobs)
    assert_agree(solve(network, "cmva"), solve(network, "convolution"))


def test_the_compiled_recursion_equals_the_interpreted_one(monkeypatch):
    network = random_network(3, chains=3, kinds=PLAIN)
    interpreted = solve(network, "mva")
    monkeypatch.setattr(mean_values, "_MOST_INTERPRETED_STEPS", 0)
    assert_agree(solve(network, "mva"), interpreted)


@pytest.mark.parametrize("method", ["mva", "convolution", "cmva"])
@pytest.mark.parametrize(
    ("jobs", "servers", "think"), [(100, 8, 1), (3000, 500, 5), (2000, 30, 1e4), (400, 3, 1e-6)]
)
def test_machine_repair_is_stable_in_floating_point(method, jobs, servers, think):
    down = np.arange(1, jobs + 1)
    logs = np.append(0, np.cumsum(np.log((jobs + 1 - down) / think / np.minimum(down, servers))))
    expected = np.exp(logs - np.logaddexp.reduce(logs))
    result = solve(ring([Delay("Up", Exponential(think)), queue("Repair", 1, servers=servers)], jobs), method)
    assert result.value("Repair", "mean_jobs") == pytest.approx(expected[1:] @ down, rel=1e-8)
    assert_same_distribution(result.job_distributions["Repair"], expected, 1e-9)


def test_an_arrival_finds_the_network_with_one_job_fewer():
    # Between two equal queues the other four jobs spread evenly, so a visit has 1 to 5 stages.
    result = solve(ring([queue("A", 2), queue("B", 2)], 5), "convolution")
    times, reached = result.response_distributions["A"]
    times = np.append(times, result.value("A", "p95_response"))
    expected = np.mean([stats.gamma.cdf(times, stages, scale=2) for stages in range(1, 6)], axis=0)
    np.testing.assert_allclose(np.append(reached, 0.95), expected, atol=1e-10)
    assert result.value("A", "variance_wait") == pytest.approx(4 * (2 + 2))


@given(seeds)
def test_response_curves_have_the_mean_of_littles_law(seed):
    result = solve(random_network(seed, 2, kinds=("fcfs", "servers"), open_class=seed % 2), "mva")
    assert len(result.response_distributions) == len(result.network.stations)
    for name, (times, reached) in result.response_distributions.items():
        assert np.trapezoid(1 - reached, times) == pytest.approx(
            result.value(name, "mean_response"), rel=3e-3
        )


def test_the_compute_farm_has_its_published_throughput():
    result = solve(queuecraft.example("compute-farm"))
    assert (result.method, result.exact) == ("mva", True)
    assert result.value(None, "throughput") == pytest.approx(0.0053793, abs=5e-8)


def test_a_class_that_dies_out_leaves_zeros():
    network = ring([queue("A", 1), queue("B", 1, servers=2)], 3, 0)
    network = replace(network, routes=[Route("A", "B", becomes="c1"), Route("B", "A")])
    for method in ("mva", "convolution", "cmva", "linearizer"):
        result = solve(network, method)
        assert result.value("A", "mean_jobs", "c0") == 0
        assert result.value(None, "mean_jobs", "c1") == pytest.approx(3)


@pytest.mark.parametrize(
    ("station", "populations", "holds"),
    [
        (Queue("B", Erlang(1, phases=2)), [3], False),
        (Queue("B", Erlang(1, phases=2)), [1], True),
        (Queue("B", Erlang(1, phases=2), servers=3), [3], True),
        (Queue("B", Deterministic(1), discipline="ps", servers=2), [3], True),
        (Queue("B", Deterministic(1), discipline="lcfs_pr"), [3], True),
        (Queue("B", Deterministic(1), discipline="lcfs_pr", servers=2), [3], False),
        (Queue("B", Exponential(1), class_service={"c1": Exponential(2)}), [2, 2], False),
        (Queue("B", Exponential(1), capacity=3), [3], True),
    ],
)
@pytest.mark.parametrize("method", ["mva", "convolution"])
def test_a_result_is_exact_only_under_product_form(method, station, populations, holds):
    network = ring([queue("A", 1), station], *populations)
    result = solve(network, method)
    assert result.exact == holds
    assert (METHODS[method].exact_seconds(Reduction(prepare(network)[0])) is not None) == holds
    assert any(note.startswith("B:") for note in result.assumptions) != holds
    assert (result.get("A", "variance_jobs") is not None) == holds


@pytest.mark.parametrize(
    ("method", "network", "words"),
    [
        ("mva", ring([queue("A", 1), queue("B", 1, capacity=2, when_full="block")], 3), "B has a capacity"),
        ("mva", line(1, queue("A", 0.5)), "closed network"),
        ("mva", ring([queue("A", 1), queue("B", 1)], *[10**7] * 100), "past the limit"),
        ("convolution", ring([queue("A", 1), queue("B", 1)], *[30] * 8), "past the limit"),
        ("cmva", ring([queue("A", 1, servers=2), queue("B", 1, servers=2)], 5), "A and B"),
        ("cmva", ring([queue("A", 1), queue("B", 1)], 2, 2), "one chain"),
        ("jackson", line(1, queue("A", 0.1, multiplication=2)), "A multiplies"),
        (
            "jackson",
            line(1, queue("A", 0.1)).with_node("In", arrivals=Deterministic(1)),
            "In is not a Poisson",
        ),
    ],
)
def test_refusals_name_their_cause(method, network, words):
    with pytest.raises(NotApplicableError, match=words):
        solve(network, method)


@pytest.mark.parametrize("seed", range(4))
def test_the_simulator_agrees_on_networks_with_class_switching(seed):
    network = random_network(seed, chains=2, switching=True, open_class=seed % 2)
    comparison = queuecraft.compare(network, "mva", seed=seed, events=1_000_000, workers=1)
    assert comparison.analysis.exact
    rows = [row for row in comparison.rows if row.analysis is not None and row.half_width is not None]
    rows = [row for row in rows if row[:3] not in comparison.analysis.estimates]
    assert {"mean_jobs", "throughput", "utilization", "variance_jobs"} <= {row.measure for row in rows}
    for row in rows:
        assert abs(row.analysis - row.simulation) <= 2.5 * row.half_width + 1e-3 * row.analysis + 1e-9, row
