"""One station with failures, batches, setups, preemption, unequal servers or groups, solved exactly."""

import itertools
import math
import random
from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import Batch, Erlang, Exponential, Failures, Queue
from tests import models
from tests.solver.plain_chain import BURSTY
from tests.solver.plain_station import PlainStation

FEATURES = ("preemptive", "busy", "always", "batch", "setup", "speeds", "groups", "patience", "priorities")
REFUSED = [{"batch", "preemptive"}, {"batch", "setup"}, {"setup", "preemptive"}, {"busy", "always"}]
PAIRS = [
    pair
    for pair in map(set, itertools.combinations_with_replacement(FEATURES, 2))
    if pair not in REFUSED and pair - {"patience", "priorities"}
]


def small_station(features, seed):
    draw = random.Random(f"{sorted(features)} {seed}")

    def law(mean):
        return draw.choice([Exponential(mean), Exponential(mean), Erlang(mean, phases=2)])

    servers = 2 if "speeds" in features else draw.choice([1, 2])
    is_ranked = bool({"preemptive", "priorities"} & features) or {"setup", "groups"} == features
    is_even = "batch" in features and is_ranked
    queue = Queue(
        "Q",
        law(servers),
        servers=servers,
        capacity=4,
        class_service={} if is_even else {"c1": law(0.6 * servers)},
        preemptive="preemptive" in features,
        batch=Batch(draw.choice([1, 2]), draw.choice([2, 3])) if "batch" in features else None,
        setup=law(0.4) if "setup" in features else None,
        server_speeds=[1, 2.5] if "speeds" in features else (),
        patience=Exponential(2) if "patience" in features else None,
    )
    for clock in {"busy", "always"} & features:
        queue = replace(queue, failures=Failures(law(5), law(1.5), clock))
    if "groups" in features and not is_ranked:
        queue = replace(queue, class_service={})
        return models.line(Exponential(2), queue).with_node("In", group_sizes=[0.3, 0.2, 0.5])
    network = models.by_class(queue, Exponential(3), Exponential(1.5)).with_node("Q", by_priority=is_ranked)
    if "groups" in features:
        network = network.with_node("In1", group_sizes=[0.3, 0.2, 0.5])
    return network if is_ranked else network.with_class("c1", priority=0)


@pytest.mark.parametrize("features", PAIRS, ids=lambda pair: "+".join(sorted(pair)))
def test_each_feature_and_pair_agrees_with_a_plain_chain(features):
    network = small_station(features, seed=0)
    result, plain = qc.solve(network), PlainStation(network)
    assert result.exact
    for c in [c.name for c in network.classes] or [None]:
        for measure, value in plain.measures(c).items():
            assert result.value("Q", measure, c) == pytest.approx(value, rel=1e-7, abs=1e-12), (measure, c)
    if network.node("Q").failures:
        assert result.value("Q", "availability") == pytest.approx(plain.availability())


@pytest.mark.parametrize("servers", [1, 3])
def test_the_formulas_of_preemption_agree_with_the_chain(servers):
    queue = Queue("Q", Exponential(servers), servers=servers, preemptive=True)
    if servers == 1:
        queue = replace(queue, class_service={"c1": Erlang(1.4, phases=2)})
    network = models.by_class(queue, Exponential(8), Exponential(9), Exponential(10))
    formula, chain = qc.solve(network), qc.solve(network.with_node("Q", capacity=30), "single-station")
    assert formula.exact
    for c, measure in itertools.product(("c0", "c1", "c2"), ("mean_wait", "wait_probability")):
        assert formula.value("Q", measure, c) == pytest.approx(chain.value("Q", measure, c), rel=1e-6)


def test_long_rare_repairs_give_the_mean_of_avi_itzhak_and_naor():
    """M/G/1 with the completion time as its service, and the rest of a repair for a job that finds one."""
    rate, service, down, failing = 0.7, Erlang(1, phases=3), qc.Moments(40, scv=3), 1 / 400
    stretch = 1 + failing * down.mean
    second = service.moment(2) * stretch**2 + failing * down.moment(2)
    response = stretch + rate * second / (2 * (1 - rate * stretch))
    for clock, more in (("busy", 0), ("always", failing * down.moment(2) / (2 * stretch))):
        failures = Failures(Exponential(1 / failing), down, clock)
        result = qc.solve(models.single(Exponential(1 / rate), service, failures=failures))
        assert result.exact
        assert result.value("Desk", "mean_response") == pytest.approx(response + more, rel=1e-6)


def test_geometric_groups_wait_an_exponential_time():
    """A group's work is exponential too, so the wait's tail falls as in M/M/1 with the groups as jobs."""
    sizes = [0.5**size for size in range(1, 41)]
    network = models.single(Exponential(1 / 0.3), Exponential(1), wait_goal=4.0).with_node(
        "In", group_sizes=sizes
    )
    result, decay = qc.solve(network), 0.5 - 0.3
    assert result.value("Desk", "throughput") == pytest.approx(0.6)
    assert result.value("Desk", "p95_response") == pytest.approx(math.log(20) / decay, rel=1e-4)
    assert result.value("Desk", "service_level") == pytest.approx(1 - 0.8 * math.exp(-4 * decay), rel=1e-5)
    assert result.is_exact("Desk", "service_level")
    assert result.value(None, "mean_response") == pytest.approx(1 / decay)


def test_a_quick_oven_waits_only_for_its_batch_to_fill():
    network = models.single(Exponential(1), Exponential(1e-4), batch=Batch(3, 3), wait_goal=1.0)
    result = qc.solve(network)
    assert result.value("Desk", "mean_wait") == pytest.approx(1.0)
    assert result.value("Desk", "wait_probability") == pytest.approx(2 / 3)
    # A job lacks 0, 1 or 2 others.
    assert result.value("Desk", "service_level") == pytest.approx((3 - 3 / math.e) / 3, rel=2e-3)
    assert not result.is_exact("Desk", "service_level")


def test_groups_that_fill_whole_batches_are_the_jobs_of_a_plain_queue():
    network = models.single(BURSTY.with_mean(1), Erlang(0.6, phases=2))
    plain = qc.solve(network, "correlated")
    result = qc.solve(network.with_node("In", group_sizes=[0, 0, 1]).with_node("Desk", batch=Batch(3, 3)))
    assert result.exact
    for measure in ("mean_wait", "utilization", "wait_probability"):
        assert result.value("Desk", measure) == pytest.approx(plain.value("Desk", measure), rel=1e-6)


@pytest.mark.parametrize(("discipline", "first"), [("sept", "c1"), ("lept", "c0")])
def test_the_order_by_mean_time_is_one_of_priorities(discipline, first):
    queue = Queue("Q", Exponential(1), class_service={"c1": qc.Deterministic(0.3)})
    network = models.by_class(queue, Exponential(2), Exponential(1))
    ranked = qc.solve(network.with_class(first, priority=5))
    result = qc.solve(network.with_class("c1", priority=0).with_node("Q", discipline=discipline))
    assert result.exact
    for c in ("c0", "c1"):
        assert result.value("Q", "mean_wait", c) == pytest.approx(ranked.value("Q", "mean_wait", c))
