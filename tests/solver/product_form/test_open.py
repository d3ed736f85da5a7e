import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import queuecraft as qc
from queuecraft import Delay, Exponential, Queue, Route, solve
from tests.solver.product_form.builders import line, queue


def interval_scv(silent, marked):
    """Of the time between the marked transitions of a Markov chain."""
    stationary = linalg.null_space((silent + marked).T)[:, 0]
    start, times = stationary @ marked / (stationary @ marked).sum(), np.linalg.inv(-silent)
    return 2 * (start @ times @ times).sum() / (start @ times).sum() ** 2 - 1


@pytest.mark.parametrize(
    ("rate", "servers", "capacity"), [(0.7, 1, 4), (3, 3, 7), (9, 2, 30), (1, 1, 1), (2, 4, 4)]
)
def test_a_finite_queue_matches_its_markov_chain(rate, servers, capacity):
    up, down = np.diag([rate] * capacity, 1), np.diag(np.minimum(np.arange(1.0, capacity + 1), servers), -1)
    generator = up + down - np.diag((up + down).sum(axis=1))
    lost = np.diag([0] * capacity + [rate])
    stationary = linalg.null_space(generator.T)[:, 0]
    stationary /= stationary.sum()
    # A tagged job moves up the queue to place 0, which is service.
    places = capacity - servers + 1
    tagged = np.diag([-1.0] + [-servers] * (places - 1)) + np.diag([servers] * (places - 1), -1)
    start = np.append(stationary[:servers].sum(), stationary[servers:-1]) / stationary[:-1].sum()
    result = solve(line(rate, queue("Q", 1, servers=servers, capacity=capacity)), "single-station")

    np.testing.assert_allclose(
        result.job_distributions["Q"], stationary[: len(result.job_distributions["Q"])], atol=1e-12
    )
    assert result.value("Q", "departure_scv") == pytest.approx(interval_scv(generator - down, down))
    assert result.value("Out", "arrival_scv") == result.value("Q", "departure_scv")
    assert result.value("Q", "loss_scv") == pytest.approx(interval_scv(generator - lost, lost))
    assert (start @ linalg.expm(tagged * result.value("Q", "p95_response"))).sum() == pytest.approx(0.05)
    times = np.linalg.inv(-tagged)
    variance = 2 * (start @ times @ times).sum() - (start @ times).sum() ** 2
    assert result.value("Q", "variance_wait") == pytest.approx(variance - 1, abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "jobs", "loss"), [(0.5, 1, 0), (1, 5e8, 1 / (1e9 + 1)), (3, 1e9 - 0.5, 2 / 3)]
)
def test_a_capacity_of_a_billion(rate, jobs, loss):
    result = solve(line(rate, queue("Q", 1, capacity=10**9)), "single-station")
    assert result.value("Q", "mean_jobs") == pytest.approx(jobs, rel=1e-12)
    assert result.value("Q", "loss_probability") == pytest.approx(loss, rel=1e-12)


@pytest.mark.parametrize(("rate", "servers"), [(0.8, 1), (1, 2), (2.5, 3), (95, 100)])
def test_an_unlimited_queue_equals_one_with_ample_room(rate, servers):
    unlimited = solve(line(rate, queue("Q", 1, servers=servers)), "jackson")
    ample = solve(line(rate, queue("Q", 1, servers=servers, capacity=5000)), "single-station")
    assert dict(unlimited.values) == pytest.approx({key: ample.values[key] for key in unlimited.values})


@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (qc.Deterministic(2), stats.uniform(2, 1e-13)),
        (qc.Uniform(1, 3), stats.uniform(1, 2)),
        (qc.Erlang(2, phases=4), stats.gamma(4, scale=0.5)),
        (qc.Gamma(2, scv=50), stats.gamma(0.02, scale=100)),
        (qc.Moments(2, scv=0.5), stats.gamma(2)),
        (qc.Lognormal(math.exp(0.5), scv=math.e - 1), stats.lognorm(1)),
        (qc.Weibull(2, scv=5), stats.weibull_min(0.5)),
        (qc.Pareto(1.5, scv=1 / 3), stats.pareto(3)),
    ],
)
def test_a_delay_takes_any_service_law(law, reference):
    result = solve(line(3, Delay("D", law)), "single-station")
    jobs = result.job_distributions["D"]
    np.testing.assert_allclose(jobs, stats.poisson.pmf(np.arange(len(jobs)), 3 * law.mean))
    assert result.value("D", "p95_response") == pytest.approx(reference.ppf(0.95))


def test_erlangs_loss_formula_holds_for_any_service_law():
    result = solve(line(1, Queue("Q", qc.Lognormal(1, scv=9), servers=2, capacity=2)), "single-station")
    assert result.exact
    assert result.value("Q", "loss_probability") == pytest.approx(0.2)
    assert result.get("Q", "departure_scv") is None


def test_md1_has_its_textbook_moments():
    load = 0.8
    result = solve(line(load, Queue("Q", qc.Deterministic(1))), "single-station")
    variance = (load - 3 * load**2 / 2 + 5 * load**3 / 6 - load**4 / 12) / (1 - load) ** 2
    assert result.value("Q", "mean_wait") == pytest.approx(2)
    assert result.value("Q", "variance_jobs") == pytest.approx(variance)
    assert result.value("Q", "departure_scv") == pytest.approx(1 - load**2)


def test_a_heavy_tail_has_a_mean_wait_but_no_variance():
    result = solve(line(0.5, Queue("Q", qc.Pareto(1, scv=3))), "single-station")
    assert result.value("Q", "mean_wait") == pytest.approx(2)
    assert result.get("Q", "variance_wait") is None
    assert "infinite" in result.warnings[0]


def test_classes_with_their_own_service_times_wait_alike():
    sources = [qc.Source(name, Exponential(rate=0.2), job_class=name) for name in "ab"]
    desk = Queue("Q", class_service={"a": Exponential(1), "b": Exponential(3)})
    network = qc.Network([*sources, desk], [Route(name, "Q") for name in "ab"], map(qc.JobClass, "ab"))
    result = solve(network, "single-station")
    assert [result.value("Q", "mean_response", name) for name in "ab"] == pytest.approx([11, 13])
    assert not solve(network, "jackson").exact


def test_auto_gives_a_phase_type_queue_its_percentile():
    result = solve(line(0.5, Queue("Q", qc.Erlang(1, phases=2))))
    assert result.exact
    assert result.value("Q", "mean_wait") == pytest.approx(0.75)
    assert result.value("Q", "p95_response") > result.value("Q", "mean_response")


def test_only_streams_outside_a_loop_are_poisson():
    network = line(1, queue("A", 0.2), queue("B", 0.2), queue("C", 0.2, multiplication=0.5))
    loop = [Route("B", "B", 0.5), Route("B", "C", 0.5)]
    result = solve(replace(network, routes=[r for r in network.routes if r.origin != "B"] + loop), "jackson")
    assert [result.get(name, "arrival_scv") for name in ("A", "B", "C", "Out")] == [1, None, 1, 1]
    assert result.value("B", "p95_response") == pytest.approx(math.log(20) / (5 - 2))
    assert result.value("Out", "arrival_rate") == pytest.approx(0.5)
