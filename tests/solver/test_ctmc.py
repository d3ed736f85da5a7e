import json
import math
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

from queuecraft import (
    Delay,
    Erlang,
    Exponential,
    Lognormal,
    MarkovArrivals,
    Moments,
    Network,
    NoSteadyStateError,
    NotApplicableError,
    Queue,
    Route,
    Sink,
    Source,
    load,
    solve,
)
from queuecraft.network.validation import prepare
from queuecraft.solver.methods import ctmc
from queuecraft.solver.state_space.layout import Layout
from queuecraft.solver.state_space.size import count_states
from queuecraft.solver.state_space.states import States
from tests.solver.chain_models import line, random_law, randoms, ring

CASES = json.loads(Path(__file__).with_name("ctmc_cases.json").read_text(encoding="utf-8"))
UNIT = Exponential(1)


def erlang_b(servers, load):
    terms = [load**k / math.factorial(k) for k in range(servers + 1)]
    return terms[-1] / sum(terms)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_agrees_with_octave_on_repeated_service(case, tmp_path):
    (path := tmp_path / "model.qnet").write_text(json.dumps(case["model"]))
    result = solve(load(path), "ctmc")
    for row in case["expected"]:
        assert result.value(row["node"], row["measure"]) == pytest.approx(row["value"], rel=1e-9)


@pytest.mark.parametrize("load", [0.25, 1.0, 3.0])
def test_a_rare_state_of_a_long_queue_keeps_its_digits(load):
    result = solve(line(Exponential(rate=load), Queue("Q", UNIT, capacity=300)), "ctmc")
    shares = load ** np.arange(301)
    shares /= shares.sum()
    assert result.job_distributions["Q"] == pytest.approx(shares, rel=1e-10, abs=0)
    assert result.value("Q", "loss_probability") == pytest.approx(shares[-1], rel=1e-10, abs=0)


@given(randoms)
def test_a_loss_system_is_insensitive_to_the_service_law(random):
    law, servers = random_law(random), int(random.integers(1, 7))
    result = solve(line(Exponential(rate=2), Queue("Q", law, servers=servers, capacity=servers)), "ctmc")
    assert result.value("Q", "loss_probability") == pytest.approx(erlang_b(servers, 2 * law.mean))
    assert result.value("Q", "mean_wait") == 0


@given(randoms)
def test_product_form_holds_with_delays_sharing_servers_and_speed(random):
    think, shared, jobs = random_law(random), random_law(random), int(random.integers(1, 6))
    network = ring(
        jobs,
        Delay("Think", think),
        Queue("Shared", shared, discipline="ps", servers=2),
        Queue("Fast", Exponential(1.5), speed=[1, 3], discipline="lcfs_pr"),
    )
    weights = np.zeros(jobs + 1)
    for a, b, c in product(range(jobs + 1), repeat=3):
        if a + b + c == jobs:
            others = think.mean**a / math.factorial(a) * 1.5**c / 3 ** max(c - 1, 0)
            weights[b] += others * shared.mean**b / 2 ** max(b - 1, 0)
    assert solve(network, "ctmc").job_distributions["Shared"] == pytest.approx(weights / weights.sum())


def test_two_stations_that_block_without_buffers():
    # The second station sees an M/M/1/2 queue, whose waiting job is the blocked one.
    result = solve(ring(3, Queue("A", UNIT), Queue("B", UNIT, capacity=1, when_full="block")), "ctmc")
    assert result.value("A", "throughput") == pytest.approx(2 / 3)
    assert result.value("A", "utilization") == pytest.approx(2 / 3)
    assert result.value("A", "mean_jobs") == pytest.approx(7 / 3)
    assert result.value("A", "mean_wait") == pytest.approx(2)


def test_repeated_jobs_that_are_routed_anew_all_leave_in_the_end():
    first, second = Queue("A", UNIT, capacity=3), Queue("B", Exponential(9), capacity=1, when_full="repeat")
    routes = [Route("In", "A"), Route("A", "B", 0.5), Route("A", "Out", 0.5), Route("B", "Out")]
    result = solve(Network([Source("In", UNIT), first, second, Sink("Out")], routes), "ctmc")
    accepted = 1 - result.value("A", "loss_rate")
    assert result.value("Out", "arrival_rate") == pytest.approx(accepted)
    assert result.value(None, "throughput") == pytest.approx(accepted)


def test_an_overflow_stream_has_the_moments_of_an_interrupted_poisson_process():
    nodes = [Source("In", UNIT), *(Queue(name, UNIT, capacity=1) for name in "AB"), Sink("Lost")]
    routes = [Route("In", "A"), Route("A", "B", stream="lost"), Route("B", "Lost", stream="lost")]
    result = solve(Network(nodes, routes), "ctmc")
    overflow = MarkovArrivals([[-1, 1], [1, -2]], [[0, 0], [0, 1]])
    assert result.value("Lost", "arrival_rate") == pytest.approx(erlang_b(2, 1))
    assert result.value("A", "arrival_scv") == pytest.approx(1)
    assert result.value("A", "departure_scv") == pytest.approx(0.5)
    assert result.value("A", "loss_scv") == pytest.approx(overflow.scv)
    assert result.value("B", "arrival_scv") == pytest.approx(overflow.scv)
    alone = solve(line(overflow, nodes[2]), "ctmc")
    assert alone.value("B", "loss_scv") == pytest.approx(result.value("Lost", "arrival_scv"))


def test_a_lost_job_that_tries_again_at_once_is_lost_again():
    network = line(UNIT, Queue("Q", UNIT, capacity=1))
    retrying = replace(network, routes=[*network.routes, Route("Q", "Q", 0.75, stream="lost")])
    result = solve(retrying, "ctmc")
    assert result.value("Q", "loss_rate") == pytest.approx(0.5 * 4)
    assert result.value(None, "loss_rate") == pytest.approx(0.5)


@pytest.mark.parametrize("rule", ["block", "repeat"])
def test_a_deadlock_names_its_stations(rule):
    cut, weld = (Queue(name, Erlang(1, phases=2), capacity=1, when_full=rule) for name in ("Cut", "Weld"))
    nodes = [Source("In", UNIT), cut, weld, Queue("Aside", UNIT, capacity=2)]
    routes = [Route("In", "Cut", 0.5), Route("In", "Aside", 0.5), Route("Cut", "Weld"), Route("Weld", "Cut")]
    with pytest.raises(NoSteadyStateError, match="deadlock") as error:
        solve(Network(nodes, routes), "ctmc")
    assert error.value.nodes == ("Cut", "Weld")


def test_a_blocking_ring_with_one_free_place_has_no_deadlock():
    stations = [Queue(name, UNIT, capacity=1, when_full="block") for name in "AB"]
    assert solve(ring(1, *stations), "ctmc").value(None, "throughput") == pytest.approx(0.5)
    with pytest.raises(NoSteadyStateError, match="deadlock"):
        solve(ring(2, *stations), "ctmc")


@given(randoms)
def test_the_count_is_exact_without_blocking_and_a_bound_with_it(random):
    for rule in ("repeat", "block"):
        stations = [
            Queue(name, random_law(random), servers=int(random.integers(1, 3)), capacity=3, when_full=rule)
            for name in "ABC"
        ]
        for network in (ring(int(random.integers(1, 9)), *stations), line(random_law(random), *stations)):
            layout = Layout(prepare(network)[0])
            counted, listed = count_states(layout), States(layout).size
            assert counted == listed if rule == "repeat" else counted >= listed


def test_a_chain_too_wide_to_eliminate_still_gives_the_product_form():
    means = np.array([1.0, 0.5, 0.9, 0.7, 1.0, 0.3])
    result = solve(ring(16, *(Queue(f"Q{k}", Exponential(mean)) for k, mean in enumerate(means))), "ctmc")
    jobs = np.zeros(6)
    for population in range(1, 17):
        jobs = population * means * (1 + jobs) / (means @ (1 + jobs))
    assert [result.value(f"Q{k}", "mean_jobs") for k in range(6)] == pytest.approx(jobs, rel=1e-8)


def test_an_iterated_loss_probability_is_accurate_though_tiny():
    stations = [Queue(f"Q{k}", Exponential(0.1), capacity=12) for k in range(4)]
    result = solve(line(UNIT, *stations), "ctmc")
    assert result.value("Q0", "loss_probability") == pytest.approx(0.9e-12, rel=1e-5, abs=0)
    assert not result.warnings


def test_a_fitted_law_is_labelled_and_not_offered_as_exact():
    network = line(UNIT, Queue("Q", Lognormal(1, scv=2), capacity=3))
    result = solve(network, "ctmc")
    assert not result.exact
    assert any(note.startswith("Q: the service time is lognormal") for note in result.assumptions)
    assert ctmc.exact_seconds(prepare(network)[0]) is None


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (line(Exponential(2), Queue("Q", UNIT)), "Q has no capacity"),
        (line(UNIT, Queue("Q", UNIT, capacity=10**9)), "limit of 2,000,000 states"),
        (ring(10**7, *(Queue(f"Q{k}", UNIT) for k in range(1000))), "limit of 2,000,000 states"),
        (ring(10**5, Delay("D", Erlang(1, phases=1000)), Queue("Q", UNIT)), "limit of 2,000,000 states"),
        (ring(2, *(Queue(f"Q{k}", UNIT) for k in range(1000))), "this many stations"),
        (line(UNIT, Queue("Q", UNIT, capacity=2, multiplication=2)), "Q multiplies"),
        (line(UNIT, Queue("Q", Moments(1, scv=2), capacity=2, discipline="lcfs_pr")), "Q has the discipline"),
        (
            ring(3, Queue("A", UNIT, discipline="ps"), Queue("B", UNIT, capacity=1, when_full="block")),
            "A can be",
        ),
    ],
)
def test_refuses_by_name(network, reason):
    with pytest.raises(NotApplicableError, match=reason):
        solve(network, "ctmc")
