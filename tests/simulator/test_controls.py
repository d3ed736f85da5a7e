"""Control variates: their mean of zero, their gain, the laws that they keep, and when they are not used."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Delay, Exponential, JobClass, Moments, Network, Queue, Route, Source
from queuecraft.cli import main
from queuecraft.network.validation import prepare
from queuecraft.simulator.controls import _mixture
from queuecraft.simulator.kernel.probes import PLAIN, USES
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.probing import Probes
from queuecraft.simulator.regression import fit_without_each_fold
from queuecraft.simulator.replication import Replication
from tests.simulator.checks import assert_agrees, assert_matches, run

FIXTURES = Path(__file__).parent.parent / "fixtures"
LONG = 2_000_000


def desk(service, arrivals=None, **fields):
    nodes = [Source("In", arrivals or Exponential(rate=0.8)), Queue("Desk", service, **fields)]
    return Network(nodes, [Route("In", "Desk")])


MM1 = desk(Exponential(1))
SHOP = Network(
    [
        Source("A", Exponential(rate=0.3), job_class="a"),
        Source("B", Exponential(rate=0.2), job_class="b"),
        Queue("Cut", Exponential(1.1)),
        Queue("Pack", Exponential(2.2), servers=2),
    ],
    [Route("A", "Cut"), Route("B", "Cut"), Route("Cut", "Pack"), Route("Pack", "Cut", 0.3)],
    [JobClass("a"), JobClass("b")],
)
RING = Network(
    [Delay("Think", Exponential(4)), Queue("Cpu", Exponential(0.4)), Queue("Disk", Exponential(0.6))],
    [Route("Think", "Cpu"), Route("Cpu", "Disk", 0.6), Route("Cpu", "Think", 0.4), Route("Disk", "Cpu")],
    [JobClass("jobs", 12, "Think")],
)
RARE_AND_LONG = Network(
    [
        Source("A", Exponential(rate=0.8), job_class="a"),
        Source("B", Exponential(rate=1e-7), job_class="b"),
        Queue("Desk", Exponential(1), class_service={"b": Exponential(3_000)}),
    ],
    [Route("A", "Desk"), Route("B", "Desk")],
    [JobClass("a"), JobClass("b")],
)


@pytest.fixture(scope="module")
def shop():
    return run(SHOP, LONG)


def assert_innovations_have_no_mean(network, events=200_000, batches=100):
    """Sums of martingale differences are uncorrelated, so their t statistics are about normal."""
    model = Model(prepare(network)[0])
    Probes(model)
    replication = Replication(model.initial_state(5, 0), events, batches, 10**6)
    replication.extend(batches)
    sums = np.array([batch.innovations for batch in replication.batches], float)
    sums = sums[:, sums[..., USES].sum(axis=0) > 2_000, PLAIN:].reshape(batches, -1)
    sums = sums[:, (sums != 0).mean(axis=0) > 0.5]
    assert sums.size
    assert np.abs(sums.mean(axis=0) / sums.std(axis=0)).max() * np.sqrt(batches) < 5
    return model


@pytest.mark.parametrize(
    "law",
    [
        Moments(1, scv=0.3),
        Moments(1, scv=4),
        qc.Erlang(1, phases=20),
        qc.Gamma(1, scv=2),
        qc.Lognormal(1, scv=0.5),
        qc.Weibull(1, scv=2),
        qc.Pareto(1, scv=0.02),
        qc.Normal(1, scv=0.8),
        qc.Uniform(0.5, 1.5),
    ],
    ids=repr,
)
def test_the_innovations_of_every_law_have_a_mean_of_zero(law):
    assert_innovations_have_no_mean(desk(law, capacity=9, patience=law))


def test_so_have_those_of_a_model_with_every_feature():
    assert_innovations_have_no_mean(qc.load(FIXTURES / "every-feature-v1.qnet"))


@pytest.mark.parametrize("name", ["stations", "regions"])
def test_and_under_failures_batches_setups_preemption_regions_and_routing_rules(name):
    assert_innovations_have_no_mean(qc.load(FIXTURES / f"{name}-v1.qnet"), events=600_000)


def test_measured_times_have_a_control_unless_they_are_replayed():
    model = assert_innovations_have_no_mean(qc.load(FIXTURES / "empirical-v1.qnet"))
    assert model.blank.places["probe"].tolist() == [1, 0]


def test_a_map_has_no_control_since_the_queue_foretells_its_next_time():
    bursts = qc.MarkovArrivals([[-2.02, 0.02], [0.01, -0.11]], [[2, 0], [0, 0.1]])
    model = assert_innovations_have_no_mean(desk(Exponential(0.6), bursts))
    assert np.count_nonzero(model.blank.places["probe"]) == 1


@pytest.mark.parametrize("scv", [1, 4])
def test_a_queue_agrees_with_pollaczek_and_khinchine_in_a_third_of_the_width(scv):
    network, wait = desk(Moments(1, scv=scv)), 0.8 * (1 + scv) / 2 / 0.2
    controlled, plain = run(network, LONG), run(network, LONG, control_variates=False)
    assert (controlled.run.control_variates, plain.run.control_variates) == (True, False)
    exact = {"mean_jobs": 0.8 * (wait + 1), "mean_wait": wait, "mean_response": wait + 1, "throughput": 0.8}
    assert_agrees(controlled, "Desk", **exact)
    for measure in exact:
        assert controlled.half_width("Desk", measure) < plain.half_width("Desk", measure) / 3


def test_every_class_agrees_with_product_form_and_gains(shop):
    assert_matches(shop, qc.solve(SHOP))
    plain = run(SHOP, LONG, control_variates=False)
    for measure in ("mean_jobs", "mean_wait", "mean_response", "throughput"):
        for job_class in ("a", "b"):
            where = "Cut", measure, job_class
            assert shop.half_width(*where) < 0.7 * plain.half_width(*where), where


def test_littles_law_the_flows_and_the_totals_hold_among_the_corrected_values(shop):
    assert shop.run.control_variates
    for node in ("Cut", "Pack", None):
        for c in ("a", "b", None):
            jobs = shop.value(node, "throughput", c) * shop.value(node, "mean_response", c)
            assert shop.value(node, "mean_jobs", c) == pytest.approx(jobs, rel=5e-4)
        by_class = sum(shop.value(node, "mean_jobs", c) for c in "ab")
        assert shop.value(node, "mean_jobs") == pytest.approx(by_class, rel=1e-9)
    assert shop.value("Cut", "throughput") == pytest.approx(shop.value("Pack", "throughput"), rel=1e-4)
    shares = shop.job_distributions["Cut"]
    assert shares.min() >= 0
    assert shares @ np.arange(len(shares)) == pytest.approx(shop.value("Cut", "mean_jobs"), rel=1e-6)


def test_a_closed_network_keeps_its_population():
    result = run(RING, LONG)
    assert result.run.control_variates
    assert_matches(result, qc.solve(RING))
    assert sum(result.value(node.name, "mean_jobs") for node in RING.nodes) == pytest.approx(12, rel=1e-9)


def test_the_line_outside_a_region_gains_too():
    network = replace(MM1, regions=[qc.Region("Hall", ["Desk"], 2)])
    controlled, plain = run(network, LONG), run(network, LONG, control_variates=False)
    assert_agrees(controlled, "Hall", mean_waiting_jobs=0.8**3 / 0.2)
    assert controlled.half_width("Hall", "mean_wait") < plain.half_width("Hall", "mean_wait") / 3


def test_the_numbers_do_not_depend_on_the_workers():
    one, three = (qc.simulate(SHOP, precision=0.02, workers=workers) for workers in (1, 3))
    assert one.run.control_variates
    assert (one.run, one.values, one.half_widths) == (three.run, three.values, three.half_widths)


def test_a_run_ends_soon_after_its_precision_is_reached():
    reached = [qc.simulate(SHOP, precision=0.015, seed=seed, workers=1).run.precision for seed in range(3)]
    assert 0.8 * 0.015 < np.median(reached) <= 0.015


def test_a_route_that_is_never_taken_explains_nothing():
    nodes = [*MM1.nodes, Queue("Repair", Exponential(1))]
    result = run(Network(nodes, [*MM1.routes, Route("Desk", "Repair", 1e-12)]), LONG)
    assert_agrees(result, "Desk", mean_jobs=4)
    assert result.half_width("Desk", "mean_jobs") > 1e-3


@pytest.mark.parametrize(
    ("network", "events"),
    [
        (MM1, 50_000),
        (desk(Exponential(1), Exponential(rate=0.995)), LONG),
        (desk(qc.Pareto(1, scv=0.5)), LONG),
        (RARE_AND_LONG, 600_000),
        (desk(qc.Deterministic(1), qc.Uniform(1.1, 1.1 + 1e-7)), 600_000),
    ],
    ids=["short", "slow", "heavy tail", "rare long jobs", "no help"],
)
def test_the_plain_estimate_is_the_fallback(network, events):
    result, plain = run(network, events), run(network, events, control_variates=False)
    assert not result.run.control_variates
    assert (result.values, result.half_widths) == (plain.values, plain.half_widths)


def test_the_model_and_the_command_line_turn_them_off_and_on(tmp_path, capsys):
    def uses_them(path, *flags):
        assert main(["simulate", str(path), "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)["control_variates"]

    plain = FIXTURES / "plain-averages-v1.qnet"
    qc.save(replace(MM1, simulation=qc.SimulationSettings(events=1_000_000)), tmp_path / "usual.qnet")
    assert not uses_them(plain)
    assert uses_them(plain, "--control-variates")
    assert uses_them(tmp_path / "usual.qnet")
    assert not uses_them(tmp_path / "usual.qnet", "--no-control-variates")


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 4), st.floats(0, 50))
def test_no_batch_counts_negatively_however_wild_the_controls(seed, count, outlier):
    """So no time can be negative, and no share can leave 0 to 1."""
    draw = np.random.default_rng(seed)
    controls = draw.lognormal(0, 2, (8, 64, count)) - outlier
    assert _mixture(controls, np.arange(64) // 8, np.ones(64)).sum(axis=0).min() > 0


def test_the_selection_finds_the_true_candidates_and_fits_them_without_the_fold():
    draw = np.random.default_rng(1)
    candidates, folds = draw.normal(size=(200, 30)), np.arange(200) // 50
    candidates[:, 4] = candidates[:, 3]
    target = 2 * candidates[:, 3] - candidates[:, 17] + 0.1 * draw.normal(size=200)
    for fold, fitted in enumerate(fit_without_each_fold(candidates, target, folds, 10)[0]):
        chosen = np.flatnonzero(fitted)
        assert {3, 17} <= set(chosen)
        assert len(chosen) < 6
        others = folds != fold
        assert fitted[chosen] == pytest.approx(
            np.linalg.lstsq(candidates[others][:, chosen], target[others])[0]
        )
