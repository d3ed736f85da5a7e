import json
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given

import queuecraft as qc
from queuecraft import Delay, Erlang, Exponential, JobClass, Moments, Network, Queue, Route, Sink, Source
from queuecraft.formats.qnet_reader import loads
from tests import models

CASES = [
    json.loads(text) for text in Path(__file__).with_name("published_cases.jsonl").read_text().splitlines()
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_published_values(case):
    result = qc.solve(loads(json.dumps(case["model"])), case["method"])
    for row in case["expected"]:
        expected = pytest.approx(row["value"], rel=row.get("rtol", 0), abs=row.get("atol", 0))
        assert result.value(row["node"], row["measure"]) == expected


@pytest.mark.parametrize("method", ["fifiqueues", "qna"])
@given(network=models.open_networks(markovian=True, finite=False))
def test_open_methods_are_right_on_jackson_networks(method, network):
    result, exact = qc.solve(network, method), qc.solve(network, "jackson")
    for station in network.stations:
        for measure in ("mean_jobs", "variance_jobs", "mean_wait", "variance_wait", "throughput"):
            assert result.get(station.name, measure) == pytest.approx(
                exact.get(station.name, measure), rel=1e-7
            )


@given(models.closed_networks(markovian=True))
def test_marie_is_right_on_product_form_networks(network):
    result, exact = qc.solve(network, "marie"), qc.solve(network, "convolution")
    for station in network.stations:
        assert result.value(station.name, "mean_jobs") == pytest.approx(
            exact.value(station.name, "mean_jobs")
        )


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("scv", [0.3, 5.0])
def test_marie_is_right_where_a_delay_feeds_one_queue(servers, scv):
    network = models.cycle(
        6, Delay("Think", Exponential(4)), Queue("Desk", Moments(1, scv=scv), servers=servers)
    )
    result, exact = qc.solve(network, "marie"), qc.solve(network, "ctmc")
    assert result.job_distributions["Desk"] == pytest.approx(exact.job_distributions["Desk"], abs=1e-7)


def test_nbc_reports_the_accepted_flow_and_no_losses():
    result = qc.solve(qc.example("closed-cycle").with_class("jobs", population=5), "nbc")
    assert result.value(None, "mean_jobs") == pytest.approx(5, rel=1e-6)
    assert result.value("Queue 2", "arrival_rate") == pytest.approx(result.value("Queue 1", "throughput"))
    assert not [key for key in result.values if key.measure.startswith("loss")]


def test_nbc_takes_a_vast_population():
    result = qc.solve(qc.example("closed-cycle").with_class("jobs", population=100_000), "nbc")
    assert result.value(None, "mean_jobs") == pytest.approx(100_000, rel=1e-6)
    assert result.value(None, "throughput") == pytest.approx(0.5)


def test_qna_is_right_on_mh21():
    network = models.single(Exponential(rate=0.7), Moments(1, scv=8))
    result, exact = qc.solve(network, "qna"), qc.solve(network, "fifiqueues")
    assert exact.exact
    for measure in ("mean_wait", "variance_wait", "variance_jobs", "departure_scv"):
        assert result.value("Desk", measure) == pytest.approx(exact.value("Desk", measure))


def test_qna_folds_immediate_feedback_into_one_visit():
    network = models.line(
        Exponential(rate=0.3), Queue("Desk", Erlang(1, phases=4)), extra=[Route("Desk", "Desk", 0.6)]
    )
    load, scv = 0.75, 0.6 + 0.4 / 4
    result = qc.solve(network, "qna")
    assert result.value("Desk", "mean_jobs") == pytest.approx(load + load**2 * (1 + scv) / (2 * (1 - load)))
    assert result.value("Desk", "visits") == pytest.approx(2.5)


@pytest.mark.parametrize("method", ["fifiqueues", "qna"])
@pytest.mark.parametrize(("factor", "scv"), [(2, 2), (0.5, 1), (1.5, 1.5 + 0.25 / 1.5)])
def test_multiplication_gives_the_dispersion_of_a_compound_poisson_stream(method, factor, scv):
    stations = Queue("Split", Exponential(0.5), multiplication=factor), Queue("Desk", Exponential(0.3))
    result = qc.solve(models.line(Exponential(1), *stations), method)
    assert result.value("Split", "throughput") == pytest.approx(1)
    assert result.value("Desk", "arrival_rate") == pytest.approx(factor)
    assert result.value("Desk", "arrival_scv") == pytest.approx(scv)
    assert result.get(None, "mean_response") is None


def test_the_variance_at_a_delay_is_that_of_gi_m_infinity():
    result = qc.solve(models.line(Erlang(1, phases=3), Delay("Hold", Exponential(2))), "fifiqueues")
    transform = (3 / (3 + 0.5)) ** 3
    assert result.value("Hold", "variance_jobs") == pytest.approx(2 * (1 / (1 - transform) - 2))


def test_a_station_that_only_looks_overloaded_before_the_losses_are_known():
    stations = Queue("Gate", Exponential(1), capacity=2), Queue("Desk", Exponential(0.95))
    result = qc.solve(
        models.line(Exponential(rate=5), *stations, extra=[Route("Desk", "Gate", 0.9)]), "fifiqueues"
    )
    assert 0.9 < result.value("Desk", "utilization") < 0.95


def test_an_overload_behind_a_finite_queue_is_named():
    stations = Queue("Gate", Exponential(rate=2), capacity=50), Queue("Desk", Exponential(1))
    with pytest.raises(qc.NoSteadyStateError, match="Desk is overloaded: its load is 2,") as refusal:
        qc.solve(models.line(Exponential(rate=5), *stations), "fifiqueues")
    assert refusal.value.nodes == ("Desk",)


def test_losses_that_come_back_through_a_delay_without_bound_are_named():
    network = models.single(Exponential(rate=2), Exponential(1), capacity=3)
    routes = [*network.routes, Route("Desk", "Retry", stream="lost"), Route("Retry", "Desk")]
    with pytest.raises(qc.NoSteadyStateError, match=r"Desk.*without bound"):
        qc.solve(Network([*network.nodes, Delay("Retry", Exponential(1))], routes), "fifiqueues")


@pytest.mark.parametrize("rate", [0.5, 0.95])
def test_retries_that_settle_are_all_served(rate):
    network = models.single(Exponential(rate=rate), Exponential(1), capacity=3)
    routes = [*network.routes, Route("Desk", "Retry", stream="lost"), Route("Retry", "Desk")]
    result = qc.solve(Network([*network.nodes, Delay("Retry", Exponential(1))], routes), "fifiqueues")
    assert result.value(None, "throughput") == pytest.approx(rate, rel=1e-7)


def test_heavy_feedback_converges():
    stations = Queue("A", Moments(0.0009, scv=4), capacity=30), Queue("B", Moments(0.0008, scv=0.3))
    result = qc.solve(models.line(Exponential(1), *stations, extra=[Route("B", "A", 0.999)]), "fifiqueues")
    assert result.value(None, "throughput") + result.value(None, "loss_rate") == pytest.approx(1, rel=1e-6)


def two_classes(**desk):
    services = {"short": Exponential(0.2), "long": Exponential(1.5)}
    sources = [Source("S", Exponential(1), job_class="short"), Source("L", Exponential(4), job_class="long")]
    nodes = [*sources, Queue("Desk", class_service=services, **desk), Sink("Out")]
    routes = [Route("S", "Desk"), Route("L", "Desk"), Route("Desk", "Out")]
    return Network(nodes, routes, [JobClass("short"), JobClass("long")])


@pytest.mark.parametrize("method", ["fifiqueues", "qna"])
def test_classes_share_the_wait_of_the_mixed_queue(method):
    result = qc.solve(two_classes(), method)
    wait = (0.2**2 + 1.5**2 / 4) / (1 - 0.2 - 1.5 / 4)
    assert result.value("Desk", "mean_response", "short") == pytest.approx(wait + 0.2)
    assert result.value("Desk", "mean_response", "long") == pytest.approx(wait + 1.5)
    shared = qc.solve(two_classes(discipline="ps"), method)
    assert shared.value("Desk", "mean_response", "long") == pytest.approx(1.5 / (1 - 0.575))


def test_flow_balances_per_class_where_losses_change_the_mix():
    network = two_classes(capacity=3)
    routes = [*network.routes[:2], Route("Desk", "Desk", 0.5, job_class="short", becomes="long")]
    result = qc.solve(replace(network, routes=routes), "fifiqueues")
    reworked = result.value("Desk", "throughput", "short") / 2
    assert result.value("Desk", "arrival_rate", "long") == pytest.approx(0.25 + reworked, rel=1e-7)


def test_what_is_fitted_or_pooled_is_said():
    result = qc.solve(
        models.single(qc.Deterministic(1), qc.Lognormal(20, scv=0.15), servers=25), "fifiqueues"
    )
    said = " ".join(result.assumptions)
    assert not result.exact
    assert all(
        words in said for words in ("In: the time between arrivals has SCV 0", "lognormal", "one fast server")
    )
