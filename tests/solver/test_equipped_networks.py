"""Failures, batches, setups, preemption, groups and weights as station models of `correlated`."""

from dataclasses import replace

import numpy as np
import pytest

import queuecraft as qc
from queuecraft import Batch, Delay, Deterministic, Erlang, Exponential, Failures, Queue
from queuecraft.solver.dispersion import counts, profiles
from queuecraft.solver.station_chain import groups
from queuecraft.solver.station_chain.chain import Chain, Entrance
from queuecraft.solver.station_chain.servers import Equipment, Kind, Servers
from queuecraft.solver.station_chain.steady import Rates, Steady
from tests import models

BREAKS = Failures(Exponential(90), Exponential(10))


def jobs(network, node="Desk", job_class=None, method="correlated"):
    return qc.solve(network, method).value(node, "mean_jobs", job_class)


def two_classes(**settings):
    queue = Queue("Desk", Exponential(1), class_service={"c1": Exponential(0.5)}, **settings)
    return models.by_class(queue, Exponential(3), Exponential(1.5))


@pytest.mark.parametrize(
    ("network", "tolerance"),
    [
        (models.single(Exponential(2), Erlang(1, phases=2), failures=replace(BREAKS, clock="always")), 1e-3),
        (models.single(Exponential(0.4), Exponential(1), batch=Batch(2, 4), capacity=9), 1e-3),
        (models.single(Exponential(0.5), Exponential(1), servers=2, server_speeds=[1, 2]), 1e-3),
        (models.single(Exponential(3), Exponential(1)).with_node("In", group_sizes=[0.5, 0.2, 0.3]), 1e-3),
        (two_classes(preemptive=True), 0.01),
        (two_classes(discipline="sept", by_priority=False), 0.01),
        (two_classes(setup=Exponential(0.3), by_priority=False), 0.02),
        (two_classes(setup=Exponential(0.3), capacity=25), 0.1),  # Under priorities, with a hint.
    ],
)
def test_a_lone_station_comes_out_as_in_its_exact_chain(network, tolerance):
    exact, found = qc.solve(network, "single-station"), qc.solve(network, "correlated")
    for key, value in exact.values.items():
        if key.measure in ("mean_jobs", "utilization", "availability"):
            assert found.values[key] == pytest.approx(value, rel=tolerance), key


def test_constant_times_with_groups_or_failures_give_their_closed_forms():
    grouped = models.single(Exponential(4), Deterministic(1)).with_node("In", group_sizes=[0, 0, 1])
    assert jobs(grouped) == pytest.approx(0.75 * (1 + 1 + 3 * 0.75 / (2 * 0.25)), rel=0.01)
    # A job takes 1, and 5 more for each of a Poisson number of failures with the mean 0.05.
    failing = models.single(
        Exponential(2), Deterministic(1), failures=Failures(Exponential(20), Deterministic(5))
    )
    assert jobs(failing) == pytest.approx(0.625 + 0.25 * (1.25**2 + 0.05 * 25) / (2 * 0.375), rel=0.01)


def test_multiplied_jobs_come_as_a_group():
    """Poisson jobs stay so behind a delay, and then this is M^X/M/1 with groups of 3."""
    network = models.line(
        Exponential(5), Delay("Cut", Exponential(1), multiplication=3), Queue("Desk", Exponential(1))
    )
    assert jobs(network, method="auto") == pytest.approx(0.6 * 2 / 0.4, rel=1e-3)


def test_whole_batches_reach_the_next_oven_and_need_not_wait_to_fill():
    ovens = [
        Queue(name, Exponential(mean), batch=Batch(4, 4)) for name, mean in (("First", 2), ("Desk", 0.01))
    ]
    result = qc.solve(models.line(Exponential(1), *ovens))
    assert result.value("First", "mean_wait") > 1.5
    assert result.value("Desk", "mean_wait") < 1e-3


def test_the_burst_after_a_repair_reaches_the_next_station():
    """Under Poisson arrivals the second would hold 1.5 jobs."""
    network = models.line(
        Exponential(1),
        Queue("Press", Exponential(0.2), failures=Failures(Exponential(20), Exponential(20))),
        Queue("Desk", Exponential(0.6)),
    )
    assert jobs(network) == pytest.approx(
        qc.simulate(network, events=1_500_000).value("Desk", "mean_jobs"), rel=0.15
    )


def test_a_queue_that_passes_its_groups_on_at_once_keeps_their_profile():
    sizes, scales = np.array([0, 0.2, 0.3, 0.5]), np.array([0.01, 0.3, 2.0])
    equipment = Equipment((1.0,), (Kind(Exponential(1e-5)),), batch=Batch(1, 3))
    chain = Chain(Servers(equipment), [Entrance(0, sizes)], [20], 20)
    arrivals, same = profiles.rate_matrices(qc.Moments(1, scv=4)), np.ones(len(chain))
    served = Steady(chain, Rates([same], 0 * same, same, arrivals)).profiles(scales, False)[0]
    assert served == pytest.approx(profiles.in_groups(counts.cumulants(*arrivals, scales), sizes), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_routing_and_rounding_groups_keep_their_jobs(seed):
    draw = np.random.default_rng(seed)
    sizes, share = np.append(0.0, draw.dirichlet(np.ones(40))), draw.random()

    def mean(chances):
        assert chances.sum() == pytest.approx(1)
        return chances @ np.arange(len(chances))

    assert mean(groups.routed(sizes, share)) == pytest.approx(share * mean(sizes))
    assert mean(groups.dealt(sizes, 3 * share)) == pytest.approx(3 * share * mean(sizes))
    assert mean(groups.rounded(sizes, 5)) == pytest.approx(mean(sizes))


def test_weighted_sharing_gives_the_means_of_fayolle_mitrani_and_iasnogorodski():
    """For two classes, T_1 = t_1 / (1 - ρ) × (1 + μ_1 ρ_2 (g_2 - g_1) / D), D = Σ μ_k g_k (1 - ρ_k)."""
    result = qc.solve(two_classes(discipline="ps", class_weights={"c0": 4}))
    spread = 4 * 2 / 3 + 2 * 2 / 3
    assert result.value("Desk", "mean_response", "c0") == pytest.approx(3 * (1 - 1 / spread), rel=1e-3)
    assert result.value("Desk", "mean_response", "c1") == pytest.approx(1.5 * (1 + 2 / spread), rel=1e-3)


def test_a_class_with_nearly_all_the_share_is_as_good_as_alone():
    network = two_classes(discipline="ps", class_weights={"c0": 1e6}, shares_by_class=True)
    assert jobs(network, job_class="c0") == pytest.approx(0.5, rel=1e-3)


def test_setups_that_are_only_estimated_give_a_hint_and_prove_no_overload():
    network = two_classes(setup=Deterministic(0.3))
    assert "change between classes" in qc.solve(network).hints["Desk"]
    with pytest.raises(qc.NotApplicableError, match="may be overloaded"):
        qc.solve(
            two_classes(setup=Deterministic(3), by_priority=False).with_node("In0", group_sizes=[0.9, 0.1])
        )


def test_over_long_steps_a_timeline_has_each_steps_steady_state():
    failures = Failures(Exponential(9), Exponential(1))
    steady = models.single(Exponential(2), Exponential(1), failures=failures).with_node(
        "In", group_sizes=[0.8, 0.2]
    )
    network = replace(steady.with_node("In", profile=[0.5, 1]), timeline=qc.Timeline(3_000, 2, True))
    result, exact = qc.solve(network), qc.solve(steady)
    assert not result.exact
    for measure, tolerance in (("utilization", 0.01), ("availability", 0.01), ("mean_jobs", 0.06)):
        assert result.over_time("Desk", measure)[1] == pytest.approx(
            exact.value("Desk", measure), rel=tolerance
        )
    with pytest.raises(qc.NotApplicableError, match="Desk uses batch, which is not analysed over time"):
        qc.solve(network.with_node("Desk", batch=Batch(1, 3)))
