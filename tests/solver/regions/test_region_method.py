"""The method `regions`, against closed forms, plain chains and the simulator."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import queuecraft as qc
from queuecraft import Delay, Erlang, Exponential, JobClass, Moments, Queue, Region, Route, Source
from tests.models import by_class, cycle, line, parallel, single
from tests.solver.regions.any_region import any_region
from tests.solver.regions.laws import check_laws

ONE = Exponential(1)
A, B, C = Queue("A", ONE), Queue("B", Exponential(rate=1.2)), Queue("C", Exponential(0.5))


def limited(network, *regions):
    return replace(network, regions=regions)


def tandem(rate, capacity, **rules):
    return limited(line(Exponential(rate=rate), A, B), Region("Pool", ["A", "B"], capacity, **rules))


def erlang_b(servers, load):
    loss = 1.0
    for k in range(1, servers + 1):
        loss = load * loss / (k + load * loss)
    return loss


def chances(states, moves):
    """Of the chain whose transitions out of a state `moves` lists, as pairs of a state and a rate."""
    row = {state: number for number, state in enumerate(states)}
    rates = np.zeros((len(row), len(row)))
    for state in states:
        for target, rate in moves(*state):
            rates[row[state], row.get(target, row[state])] += rate
    system = (rates - np.diag(rates.sum(axis=1))).T
    system[0] = 1
    return np.linalg.solve(system, np.eye(len(row))[0])


@pytest.mark.parametrize(("rate", "capacity"), [(0.6, 4), (3, 1), (1.0, 300)])
def test_a_region_that_drops_poisson_arrivals_truncates_the_product_form(rate, capacity):
    a, b = np.indices((capacity + 1, capacity + 1))
    weights = rate**a * (rate / 1.2) ** b * (a + b <= capacity)
    weights /= weights.sum()
    result = qc.solve(tandem(rate, capacity, when_full="drop"))
    assert result.exact
    assert result.value("A", "mean_jobs") == pytest.approx((a * weights).sum())
    assert result.value("Pool", "utilization") == pytest.approx(((a + b) * weights).sum() / capacity)
    assert result.value(None, "loss_rate") == pytest.approx(rate * weights[a + b == capacity].sum())


def test_the_line_outside_a_small_region_is_that_of_its_chain():
    states = [(n, b) for n in range(150) for b in range(min(n, 3) + 1)]

    def moves(n, b):
        return [((n + 1, b), 0.6), ((n, b + 1), min(n, 3) > b), ((n - 1, b - 1), 1.2 * (b > 0))]

    found, (n, b) = chances(states, moves), np.transpose(states)
    result = qc.solve(tandem(0.6, 3))
    assert result.exact
    assert result.value("B", "mean_jobs") == pytest.approx(found @ b)
    assert result.value("Pool", "mean_waiting_jobs") == pytest.approx(found @ np.maximum(n - 3, 0))
    assert result.value("Pool", "wait_probability") == pytest.approx(found @ (n >= 3))
    assert result.value(None, "mean_response") == pytest.approx(found @ n / 0.6)
    assert not result.is_exact(None, "p95_response")

    # Two like classes are the same model, but go by the closed network of the places.
    sources = [Source(name, Exponential(rate=0.3), job_class=name) for name in "xy"]
    routes = [Route("x", "A"), Route("y", "A"), Route("A", "B")]
    split = qc.solve(
        qc.Network(
            [*sources, A, B], routes, [JobClass("x"), JobClass("y")], regions=[Region("Pool", ["A", "B"], 3)]
        )
    )
    assert split.value("Pool", "mean_waiting_jobs", "x") == pytest.approx(
        found @ np.maximum(n - 3, 0) / 2, rel=0.05
    )
    assert split.value("B", "mean_jobs") == pytest.approx(found @ b, rel=0.02)


def test_a_region_around_one_queue_splits_its_line():
    result = qc.solve(limited(single(Exponential(rate=0.8), ONE), Region("Pool", ["Desk"], 3)))
    assert result.exact
    assert result.value("Pool", "mean_waiting_jobs") == pytest.approx(0.8**4 / 0.2)
    assert result.value("Pool", "wait_probability") == pytest.approx(0.8**3)
    assert result.value("Desk", "mean_jobs") == pytest.approx(0.8 + 0.8**2 + 0.8**3)
    assert result.value(None, "p95_response") == pytest.approx(-5 * math.log(0.05), rel=0.08)


def test_a_region_around_a_delay_is_an_erlang_system():
    network, loss = line(Exponential(rate=180), Delay("Work", ONE)), erlang_b(200, 180)
    dropping = qc.solve(limited(network, Region("Pool", ["Work"], 200, when_full="drop")))
    assert dropping.value("Pool", "loss_probability") == pytest.approx(loss)
    assert dropping.value("Work", "utilization") == pytest.approx(180 * (1 - loss))
    waiting, erlang_c = (
        qc.solve(limited(network, Region("Pool", ["Work"], 200))),
        loss / (1 - 0.9 * (1 - loss)),
    )
    assert waiting.value("Pool", "mean_wait") == pytest.approx(erlang_c / 20)
    assert waiting.value("Work", "mean_response") == pytest.approx(1)


def test_limits_by_class_within_a_capacity_make_a_loss_network():
    network = by_class(Delay("Ward", ONE), Exponential(rate=3), Exponential(rate=4))
    result = qc.solve(
        limited(network, Region("Pool", ["Ward"], 7, when_full="drop", class_capacity={"c0": 3}))
    )
    weights = {
        (x, y): 3**x * 4**y / math.factorial(x) / math.factorial(y)
        for x, y in product(range(4), range(8))
        if x + y <= 7
    }
    for name, is_lost in (("c0", lambda x, y: x == 3 or x + y == 7), ("c1", lambda x, y: x + y == 7)):
        lost = sum(weight for state, weight in weights.items() if is_lost(*state)) / sum(weights.values())
        assert result.value("Pool", "loss_probability", name) == pytest.approx(lost, rel=1e-3)


def test_closed_jobs_wait_outside_as_in_their_chain():
    states = [(n, b) for n in range(9) for b in range(min(n, 3) + 1)]

    def moves(n, b):
        return [((n + 1, b), (8 - n) / 6), ((n, b + 1), min(n, 3) > b), ((n - 1, b - 1), 1.2 * (b > 0))]

    found, (n, b) = chances(states, moves), np.transpose(states)
    result = qc.solve(limited(cycle(8, Delay("Think", Exponential(6)), A, B), Region("Pool", ["A", "B"], 3)))
    assert result.value(None, "mean_jobs") == pytest.approx(8)
    assert result.value(None, "throughput") == pytest.approx(found @ (8 - n) / 6, rel=0.015)
    assert result.value("B", "mean_jobs") == pytest.approx(found @ b, rel=0.02)
    assert result.value("Pool", "mean_waiting_jobs") == pytest.approx(found @ np.maximum(n - 3, 0), rel=0.1)


def test_a_limit_that_is_never_reached_changes_nothing():
    result = qc.solve(tandem(0.6, 100_000))
    assert result.exact
    assert result.value("Pool", "mean_jobs") == pytest.approx(1.5 + 1)
    assert result.value("Pool", "mean_waiting_jobs") == 0


@pytest.mark.parametrize(
    ("network", "most"),
    [
        (tandem(0.9, 4), "0.8656"),  # G(3) / G(4), with G(n) = 1 + r + ... + rⁿ and r = 1 / 1.2
        (limited(line(Exponential(rate=3), Delay("A", ONE)), Region("Pool", ["A"], 2)), "2 "),
        (
            limited(
                parallel(Exponential(rate=0.7), Delay("A", ONE), Delay("B", ONE)),
                Region("Pool", ["Fork", "A", "B", "Join"], 1),
            ),
            "0.66",
        ),
    ],
)
def test_an_overloaded_region_is_named_with_the_most_that_it_lets_through(network, most):
    with pytest.raises(qc.NoSteadyStateError, match=f"Pool is overloaded.* at most about {most}") as error:
        qc.solve(network)
    assert error.value.nodes == ("Pool",)


@pytest.mark.parametrize(
    ("regions", "tolerance"),
    [
        ([Region("Outer", ["A", "B", "C"], 6), Region("Inner", ["B", "C"], 2, when_full="drop")], 0.08),
        ([Region("First", ["A"], 3, when_full="drop"), Region("Second", ["B", "C"], 3)], 0.08),
        ([Region("First", ["A", "B"], 4), Region("Second", ["B", "C"], 3)], 0.2),
    ],
)
def test_several_regions_are_near_their_simulation(regions, tolerance):
    stations = replace(A, service=Erlang(1, phases=2)), replace(B, service=Moments(0.8, scv=2)), C
    network = limited(line(Exponential(rate=0.55), *stations), *regions)
    analysis, simulation = qc.solve(network), qc.simulate(network, events=1_000_000)
    for name in ("A", "B", "C", None, *(region.name for region in regions)):
        assert analysis.value(name, "mean_jobs") == pytest.approx(
            simulation.value(name, "mean_jobs"), rel=tolerance
        )
    assert tolerance < 0.1 or {"First", "Second"} <= analysis.hints.keys()


def test_what_the_method_cannot_follow_is_refused_by_name():
    with pytest.raises(qc.NotApplicableError, match="A changes the number of jobs in region Pool"):
        qc.solve(tandem(0.3, 2).with_node("A", multiplication=2))


def test_random_models_obey_the_laws_or_are_refused_with_the_reason():
    solved = 0
    for network in map(any_region, range(14, 30)):
        try:
            check_laws(qc.solve(network))
        except (qc.ModelError, qc.NoSteadyStateError):
            continue
        except qc.NotApplicableError as refusal:
            assert "needs simulation" in str(refusal)  # noqa: PT017
        else:
            solved += 1
    assert solved >= 9


def test_a_wider_region_on_the_same_nodes_is_never_full():
    network = single(Exponential(1.5), ONE)
    result = qc.solve(
        limited(network, Region("Wide", ["Desk"], 4, when_full="drop"), Region("Narrow", ["Desk"], 3))
    )
    assert result.value(None, "loss_rate") == 0
    assert result.value(None, "mean_jobs") == pytest.approx(2)


def test_rare_losses_at_a_large_limit_keep_their_order_of_magnitude():
    """In heavy traffic they fall by exp(-2 (1 - load) / (c²a + c²s)) with each place."""
    stations = Queue("A", Moments(0.5, scv=0.2)), Queue("B", Moments(0.92, scv=25))
    losses = [
        qc.solve(limited(line(ONE, *stations), Region("Pool", ["A", "B"], limit, when_full="drop"))).value(
            "Pool", "loss_probability"
        )
        for limit in (300, 500)
    ]
    assert math.log(losses[0] / losses[1]) == pytest.approx(200 * 2 * 0.08 / (0.92 * 26), rel=0.3)
