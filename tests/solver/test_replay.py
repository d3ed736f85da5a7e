"""The analysis of replayed times."""

import numpy as np
import pytest

import queuecraft as qc
from queuecraft.solver.dispersion import profiles
from tests.solver.fitting.test_fit import PROCESSES, gaps_of
from tests.solver.fitting.test_trial import lindley, long_range_bursts


def desk(arrivals, service):
    nodes = [qc.Source("In", arrivals), qc.Queue("Desk", service), qc.Sink("Out")]
    return qc.Network(nodes, [qc.Route("In", "Desk"), qc.Route("Desk", "Out")])


def test_a_trace_has_the_profile_of_the_process_that_made_it():
    process, scales = PROCESSES["two speeds"], np.array([0.3, 2, 20])
    measured = profiles.of_law(qc.Empirical(gaps_of(process, 50_000), "replay"), scales)
    assert measured == pytest.approx(profiles.of_law(process, scales), rel=0.1)


def test_bursts_in_replayed_arrivals_lengthen_the_queue_and_are_marked():
    gaps = long_range_bursts(20_000)
    gaps /= 0.7 * gaps.mean()
    real = lindley(np.tile(gaps, 10), np.random.default_rng(2).exponential(size=200_000))
    replayed, shuffled = (
        qc.solve(desk(qc.Empirical(gaps, order), qc.Exponential(1))) for order in ("replay", "random")
    )
    assert replayed.value("Desk", "mean_response") == pytest.approx(real, rel=0.15)
    assert shuffled.value("Desk", "mean_response") < real / 2
    assert not replayed.exact
    assert "long bursts" in replayed.hints["Desk"]


def test_values_drawn_at_random_are_exact_in_mg1_and_a_replay_of_them_is_not():
    values = [0, 0.2, 1.3]
    drawn, replayed = (
        qc.solve(desk(qc.Exponential(1), qc.Empirical(values, order))) for order in ("random", "replay")
    )
    assert (drawn.exact, drawn.value("Desk", "mean_wait")) == (
        True,
        pytest.approx(np.mean(np.square(values))),
    )
    assert not replayed.exact
    assert "Desk: replayed times are taken as independent." in replayed.assumptions
