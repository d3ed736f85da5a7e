import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

import queuecraft as qc
from queuecraft import Erlang, Exponential, MarkovArrivals, Moments, Queue, Route
from queuecraft.formats.qnet_reader import loads
from queuecraft.solver.dispersion import counts, profiles
from queuecraft.solver.dispersion.clock_fit import fit_clock
from queuecraft.solver.dispersion.level_queue import LevelQueue
from tests import models
from tests.solver.plain_chain import BURSTY, PlainChain

SCALES = profiles.scales_between(1e-3, 10.0)


def mean_jobs(network, method="correlated"):
    result = qc.solve(network, method)
    return [result.value(station.name, "mean_jobs") for station in network.stations]


def test_the_long_run_cumulants_of_a_renewal_stream():
    law = Moments(1, scv=4)
    skew = law.moment(3) - 3 * law.moment(2) + 2
    assert profiles.of_law(law, np.array([1e-8]))[:, 0] == pytest.approx([4, 3 * 4**2 - skew], rel=1e-5)


def test_thinning_a_profile_is_thinning_its_process():
    silent, marked = profiles.rate_matrices(BURSTY)
    thinned = profiles.multiplied(counts.cumulants(silent, marked, SCALES), 0.3)
    assert thinned == pytest.approx(counts.cumulants(silent + 0.7 * marked, 0.3 * marked, SCALES))


@pytest.mark.parametrize("scv", [0.4, 3.0])
def test_the_profiles_that_leave_a_queue_are_those_of_its_plain_chain(scv):
    arrivals, service = BURSTY.with_mean(1), Moments(0.8, scv=scv)
    chain = PlainChain(arrivals, service, 1, 4)
    serving = np.append(0, np.full(4, service.rate))
    queue = LevelQueue(profiles.rate_matrices(arrivals), service.with_mean(1), np.ones(5), serving)
    out = queue.outflow(serving, SCALES, slice(0, len(SCALES)), with_losses=True)
    for kind, share, profile in (
        ("served", out.served_share, out.served),
        ("lost", out.lost_share, out.lost),
    ):
        expected = counts.cumulants(chain.generator - chain.rates[kind], chain.rates[kind], SCALES)
        assert share == pytest.approx(chain.stream(kind)[0])
        assert profile == pytest.approx(expected, rel=1e-6)


def test_the_fit_finds_a_process_of_its_own_family():
    wanted = profiles.of_law(BURSTY.with_mean(1), SCALES)
    assert fit_clock(SCALES, wanted, np.ones(len(SCALES)), 0.1, None).misfit < 0.02


@settings(max_examples=15)
@given(models.open_networks(markovian=True, finite=False) | models.closed_networks(markovian=True))
def test_it_is_right_on_product_form_networks(network):
    assert mean_jobs(network) == pytest.approx(mean_jobs(network, "auto"), rel=1e-7)


def test_it_is_exact_for_one_station_behind_a_map():
    network = models.single(BURSTY, Erlang(0.5, phases=2), capacity=12)
    assert qc.solve(network, "correlated").exact
    assert mean_jobs(network) == pytest.approx(mean_jobs(network, "ctmc"))
    assert mean_jobs(network, "fifiqueues")[0] < 0.7 * mean_jobs(network)[0]


def test_the_correlations_of_a_map_reach_the_stations_downstream():
    source = MarkovArrivals([[-2.02, 0.02], [0.02, -0.22]], [[2, 0], [0, 0.2]])
    network = models.line(
        source, Queue("A", Erlang(0.3, phases=2), capacity=8), Queue("B", Exponential(0.6), capacity=30)
    )
    assert mean_jobs(network) == pytest.approx(mean_jobs(network, "ctmc"), rel=0.02)


def test_burstiness_outlives_three_quick_queues():
    quick = [Queue(f"Q{k}", Erlang(0.6, phases=2)) for k in range(3)]
    network = models.line(Moments(1, scv=8), *quick, Queue("Last", Exponential(0.9)))
    assert mean_jobs(network)[-1] == pytest.approx(33.0, rel=0.05)


def test_the_feedback_network_with_a_bursty_source():
    network = qc.example("feedback").with_node("Arrivals", arrivals=Moments(rate=1.3, scv=4))
    assert mean_jobs(network) == pytest.approx([5.59, 3.16, 2.76], rel=0.05)


@pytest.mark.parametrize("scv", [0.25, 8.0])
def test_immediate_feedback_is_one_longer_visit(scv):
    network = models.line(
        Exponential(1), Queue("Desk", Moments(0.16, scv=scv)), extra=[Route("Desk", "Desk", 0.8)]
    )
    whole_visit = 0.8 + 0.2 * scv
    assert mean_jobs(network)[0] == pytest.approx(0.8 + 0.8**2 * (1 + whole_visit) / 0.4)


@pytest.mark.parametrize("scv", [0.1, 8.0])
def test_equal_stations_in_a_cycle_share_the_jobs_equally(scv):
    network = models.cycle(20, *(Queue(f"Q{k}", Moments(1, scv=scv)) for k in range(5)))
    assert mean_jobs(network) == pytest.approx([4] * 5, rel=1e-3)


def test_a_flooded_regular_server_passes_on_its_service_times():
    gate = Queue("Gate", Erlang(1, phases=10), capacity=5)
    network = models.line(Moments(1e-4, scv=4), gate, Queue("Desk", Exponential(0.8)))
    behind_the_gate = mean_jobs(models.single(gate.service, Exponential(0.8)))
    assert mean_jobs(network)[1:] == pytest.approx(behind_the_gate, rel=0.01)


def test_it_reports_the_measures_of_fifiqueues():
    network = qc.example("overflow")
    assert qc.solve(network, "correlated").values.keys() == qc.solve(network, "fifiqueues").values.keys()


@pytest.mark.parametrize(("kind", "most_mean", "most_p90"), [("open", 0.025, 0.06), ("closed", 0.04, 0.09)])
def test_accuracy_against_an_independent_simulator(kind, most_mean, most_p90):
    errors = []
    for text in Path(__file__).with_name(f"simulated_{kind}.jsonl").read_text().splitlines():
        case = json.loads(text)
        errors += (np.array(mean_jobs(loads(json.dumps(case["model"])))) / case["mean_jobs"] - 1).tolist()
    assert np.abs(errors).mean() < most_mean
    assert np.quantile(np.abs(errors), 0.9) < most_p90
