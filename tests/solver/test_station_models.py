"""Each station model of `correlated` against a closed form or an exact method."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

import queuecraft as qc
from queuecraft import (
    Delay,
    Deterministic,
    Erlang,
    Exponential,
    Fork,
    JobClass,
    Join,
    Moments,
    Queue,
    Route,
    Source,
)
from queuecraft.formats.qnet_reader import loads
from queuecraft.solver.correlated.laws import Shape, repeated
from tests import models
from tests.solver.any_model import any_model, equipped


def solve(network):
    return qc.solve(network, "correlated")


def jobs(result):
    return [result.value(station.name, "mean_jobs") for station in result.network.stations]


def fanned(rate, routing, *queues):
    routes = [Route("In", queue.name) for queue in queues]
    return qc.Network([Source("In", Exponential(rate=rate), routing=routing), *queues], routes)


@pytest.mark.parametrize("law", [qc.Gamma(2, scv=3), qc.Lognormal(2, scv=1.5), Moments(2, scv=9)])
def test_a_variable_law_keeps_three_moments(law):
    fitted = Shape.of([law], np.ones(1)).law(law.mean)
    assert [fitted.moment(k) for k in (1, 2, 3)] == pytest.approx([law.moment(k) for k in (1, 2, 3)])


def test_a_geometric_sum_has_the_moments_of_its_phase_type_law():
    (alpha, generator), again = Moments(1, scv=8).phase_type(), 0.6
    whole = qc.PhaseType(alpha, generator - again * np.outer(generator.sum(axis=1), alpha))
    fitted = repeated(Moments(1, scv=8), 1 / (1 - again))
    assert [fitted.moment(k) for k in (1, 2, 3)] == pytest.approx([whole.moment(k) for k in (1, 2, 3)])


def test_priorities_follow_cobham():
    desk = Queue("Desk", class_service={"A": qc.Gamma(1, scv=3), "B": Erlang(2, phases=2)})
    sources = [Source(c, Exponential(rate=rate), job_class=c) for c, rate in (("A", 0.2), ("B", 0.25))]
    classes = [JobClass("A", priority=1), JobClass("B")]
    result = solve(qc.Network([*sources, desk], [Route("A", "Desk"), Route("B", "Desk")], classes=classes))
    residual = (0.2 * 4 + 0.25 * 6) / 2
    waits = [result.value("Desk", "mean_wait", c) for c in "AB"]
    assert waits == pytest.approx([residual / 0.8, residual / (0.8 * 0.3)], rel=1e-3)


@pytest.mark.parametrize(("rate", "servers"), [(1.5, 1), (9, 10), (130, 100)])
def test_constant_patience_follows_baccelli_and_hebuterne(rate, servers):
    def density(wait):
        return math.exp(rate * min(wait, 0.4) - servers * wait)

    below = sum(rate**n / math.factorial(n) for n in range(servers)) / (
        rate ** (servers - 1) / math.factorial(servers - 1)
    )
    late = quad(density, 0.4, np.inf)[0]
    abandoning = rate * late / (below + rate * (quad(density, 0, 0.4)[0] + late))
    network = models.single(
        Exponential(rate=rate), Exponential(1), servers=servers, patience=Deterministic(0.4)
    )
    assert solve(network).value("Desk", "abandonment_probability") == pytest.approx(abandoning, rel=0.02)


@pytest.mark.parametrize("load", [0.3, 0.7, 0.9])
def test_the_orbit_of_a_single_line_is_that_of_falin_and_templeton(load):
    network = models.plus(
        models.single(Exponential(rate=load), Exponential(1), capacity=1),
        [Delay("Redial", Exponential(2))],
        [Route("Desk", "Redial", stream="lost"), Route("Redial", "Desk")],
    )
    assert jobs(solve(network)) == pytest.approx([load, load**2 / (1 - load) * (1 + 2)], rel=1e-4)


def test_the_shorter_of_two_queues_is_their_chain():
    size, states = 30, np.arange(900).reshape(30, 30)
    rates = np.zeros((900, 900))
    for (first, second), state in np.ndenumerate(states):
        to_first = 1.0 if first < second else 0.5 * (first == second)
        rates[state, states[min(first + 1, size - 1), second]] += 1.4 * to_first
        rates[state, states[first, min(second + 1, size - 1)]] += 1.4 * (1 - to_first)
        rates[state, states[max(first - 1, 0), second]] += 1.25
        rates[state, states[first, max(second - 1, 0)]] += 0.625
    balance = (rates - np.diag(rates.sum(axis=1))).T
    chances = np.linalg.solve(np.vstack([balance[1:], np.ones(900)]), np.eye(900)[-1]).reshape(30, 30)
    network = fanned(1.4, "shortest_queue", Queue("A", Exponential(0.8)), Queue("B", Exponential(1.6)))
    expected = [chances.sum(axis=axis) @ np.arange(size) for axis in (1, 0)]
    assert jobs(solve(network)) == pytest.approx(expected, rel=0.01)


def test_round_robin_gives_each_queue_erlang_arrivals():
    network = fanned(2.4, "round_robin", *(Queue(name, Exponential(1)) for name in "ABC"))
    alone = qc.solve(models.single(Erlang(1.25, phases=3), Exponential(1)))
    assert jobs(solve(network)) == pytest.approx(3 * jobs(alone), rel=0.01)


@pytest.mark.parametrize("load", [0.2, 0.6, 0.9])
def test_two_equal_branches_follow_nelson_and_tantawi(load):
    nodes = [
        Source("In", Exponential(rate=load)),
        Fork("F"),
        Join("J"),
        *(Queue(n, Exponential(1)) for n in "AB"),
    ]
    routes = [Route("In", "F"), *(Route(*ends) for ends in ("FA", "FB", "AJ", "BJ"))]
    expected = (12 - load) / 8 / (1 - load)
    assert solve(qc.Network(nodes, routes)).value(None, "mean_response") == pytest.approx(expected, rel=0.02)


def test_a_branch_that_is_not_always_taken():
    delays = [Delay("A", Deterministic(1)), Delay("B", Deterministic(3))]
    routes = [Route("In", "F"), Route("F", "A"), Route("F", "B", 0.25), Route("A", "J"), Route("B", "J")]
    result = solve(qc.Network([Source("In", Exponential(1)), Fork("F"), Join("J"), *delays], routes))
    assert [result.value("J", m) for m in ("mean_response", "mean_jobs")] == pytest.approx(
        [1.5, 0.5], rel=0.01
    )


@pytest.mark.parametrize("rule", ["block", "repeat"])
@pytest.mark.parametrize(("count", "error"), [(2, 1e-3), (4, 0.05)])
def test_a_line_that_holds_its_jobs_is_near_its_chain(rule, count, error):
    laws = [Erlang(0.8, phases=2), Moments(0.7, scv=3), Exponential(0.9), Erlang(0.7, phases=2)]
    machines = [Queue(f"M{k}", law, capacity=3, when_full=rule) for k, law in enumerate(laws[:count])]
    network = models.line(Erlang(1.2, phases=2), *machines)
    result, exact = solve(network), qc.solve(network, "ctmc")
    for measure in ("mean_jobs", "utilization", "throughput"):
        values = [[found.value(machine.name, measure) for machine in machines] for found in (result, exact)]
        assert values[0] == pytest.approx(values[1], rel=error)


def machines(rule, *settings):
    return [
        Queue(f"M{number}", Moments(0.9, scv=scv), capacity=capacity, when_full=rule)
        for number, (scv, capacity) in enumerate(settings)
    ]


@pytest.mark.parametrize("rule", ["block", "repeat"])
def test_a_line_remembers_bursts_from_two_stations_back(rule):
    network = models.line(Exponential(1.2), *machines(rule, (8, 6), (0.5, 2), (0.5, 6)))
    assert jobs(solve(network)) == pytest.approx(jobs(qc.solve(network, "ctmc")), rel=0.005)


@pytest.mark.parametrize("rule", ["block", "repeat"])
@pytest.mark.parametrize(("first", "population"), [(None, 4), (None, 11), (4, 9)])
def test_a_ring_is_near_its_chain(rule, first, population):
    network = models.cycle(population, *machines(rule, (0.5, first), (2, 3), (0.5, 2), (1, 3)))
    found, exact = solve(network), qc.solve(network, "ctmc")
    assert jobs(found) == pytest.approx(jobs(exact), rel=0.05)
    assert found.value(None, "throughput") == pytest.approx(exact.value(None, "throughput"), rel=0.03)


def test_a_delay_that_is_blocked_keeps_the_jobs_that_would_wait():
    network = models.cycle(
        8, Delay("Users", Exponential(4)), Queue("CPU", Exponential(1), capacity=2, when_full="block")
    )
    assert jobs(solve(network)) == pytest.approx(jobs(qc.solve(network, "ctmc")), rel=1e-3)


def test_a_tight_loop_is_its_chain():
    queues = Queue("A", Erlang(0.2, phases=2), capacity=12), Queue("B", Moments(0.15, scv=12), capacity=12)
    network = models.line(Exponential(1), *queues, extra=[Route("B", "A", 0.75)])
    assert jobs(solve(network)) == pytest.approx(jobs(qc.solve(network, "ctmc")), rel=0.01)


def test_a_loop_of_three_with_several_servers_and_two_ways_back_is_near_its_chain():
    queues = (
        Queue("A", Erlang(0.4, phases=2), servers=2, capacity=8),
        Queue("B", Moments(0.15, scv=8), capacity=8),
        Queue("C", Exponential(0.25), capacity=8),
    )
    routes = [
        Route("In", "A"),
        Route("A", "B"),
        Route("B", "C", 0.7),
        Route("B", "A", 0.3),
        Route("C", "A", 0.6),
    ]
    network = qc.Network([Source("In", Moments(1, scv=2)), *queues], routes)
    found, exact = solve(network), qc.solve(network, "ctmc")
    assert jobs(found) == pytest.approx(jobs(exact), rel=0.005)
    for measure in ("loss_rate", "variance_jobs"):
        assert found.value("B", measure) == pytest.approx(exact.value("B", measure), rel=0.02)


def test_a_loop_of_long_queues_is_near_its_simulation():
    laws = Moments(0.19, scv=4), Moments(0.17, scv=16), Deterministic(0.18), Moments(0.15, scv=4)
    queues = [Queue(name, law) for name, law in zip("ABCD", laws, strict=True)]
    network = models.line(Exponential(1), *queues, extra=[Route("D", "A", 0.7)])
    assert jobs(solve(network)) == pytest.approx(jobs(qc.simulate(network, events=8_000_000)), rel=0.04)


def test_a_constant_time_behind_a_longer_one_has_no_wait():
    queues = Queue("A", Deterministic(0.8)), Queue("B", Deterministic(0.79))
    result = solve(models.line(Moments(1, scv=4), *queues))
    assert result.value("B", "mean_wait") == 0
    assert result.value("B", "mean_jobs") == pytest.approx(0.79)


@pytest.mark.parametrize(("population", "throughput"), [(2, 2 / 9.1), (3, 1 / 3.2), (9, 1 / 3.2)])
def test_a_line_of_constant_times_reaches_its_bound(population, throughput):
    network = models.cycle(population, *(Queue(f"M{time}", Deterministic(time)) for time in (2.9, 3.2, 3.0)))
    assert qc.solve(network).value(None, "throughput") == pytest.approx(throughput, rel=1e-3)


@pytest.mark.parametrize(("population", "error"), [(None, 0.01), (5, 0.03)])
def test_two_chains_that_share_servers_are_near_product_form(population, error):
    def shared(name, *means):
        return Queue(
            name, class_service=dict(zip("AB", map(Exponential, means), strict=True)), discipline="ps"
        )

    nodes = [Delay("Think", Exponential(6)), shared("CPU", 0.5, 1.2), shared("Disk", 0.7, 0.3)]
    routes = [
        Route("Think", "CPU"),
        Route("CPU", "Disk"),
        Route("Disk", "Think", job_class="B" if not population else None),
    ]
    if not population:
        nodes, routes = [*nodes, Source("In", Exponential(3), job_class="A")], [*routes, Route("In", "CPU")]
    classes = [JobClass("A", population, population and "Think"), JobClass("B", 6, "Think")]
    network = qc.Network(nodes, routes, classes=classes)
    assert jobs(solve(network)) == pytest.approx(jobs(qc.solve(network, "mva")), rel=error)


def test_a_quick_queue_passes_on_the_bursts_of_a_source():
    desk = Queue("Desk", Exponential(1.3), servers=2)
    behind = solve(models.line(Moments(1, scv=30), Queue("Door", Exponential(0.001)), desk))
    assert jobs(behind)[1:] == pytest.approx(jobs(qc.solve(models.line(Moments(1, scv=30), desk))), rel=0.03)


def test_a_row_of_single_servers_is_near_its_chain():
    laws = Moments(0.6, scv=8), Erlang(0.5, phases=2), Erlang(0.8, phases=4)
    network = models.line(Exponential(1), *(Queue(f"Q{k}", law, capacity=10) for k, law in enumerate(laws)))
    assert jobs(solve(network)) == pytest.approx(jobs(qc.solve(network, "ctmc")), rel=0.005)


def test_a_low_closed_class_does_not_starve_at_a_queue_that_is_all_but_always_busy():
    def times(high, low):
        return {"High": Exponential(high), "Low": Exponential(low)}

    nodes = [
        Delay("Users", Exponential(12)),
        Queue("Web", class_service=times(1.5, 0.75), servers=2, by_priority=False),
        Queue("Disk", class_service=times(1.17, 0.42)),
    ]
    routes = [Route("Users", "Web"), Route("Web", "Disk"), Route("Disk", "Users")]
    classes = [JobClass("High", 14, "Users", priority=1), JobClass("Low", 14, "Users")]
    network = qc.Network(nodes, routes, classes=classes)
    simulated = qc.simulate(network, events=500_000).value(None, "throughput", "Low")
    result = solve(network)
    assert 0.6 * simulated < result.value(None, "throughput", "Low") < 1.4 * simulated
    assert "Disk" in result.hints


def test_a_line_that_could_deadlock_is_refused_in_one_sentence():
    queues = [Queue(name, Exponential(0.1), capacity=3, when_full="block") for name in "AB"]
    network = models.line(
        Exponential(1), Queue("Door", Exponential(0.1)), *queues, extra=[Route("B", "A", 0.1)]
    )
    with pytest.raises(qc.NotApplicableError, match=r"\AA, B can fill up[^.\n]*needs simulation\.\Z"):
        qc.solve(network)


def test_blocking_that_overloads_a_line_gives_no_result():
    network = models.line(
        Exponential(1),
        Queue("A", Exponential(0.9)),
        Queue("B", Exponential(0.9), capacity=1, when_full="block"),
    )
    with pytest.raises(qc.QueuecraftError, match="A may be overloaded"):
        qc.solve(network)


def test_accuracy_on_networks_as_people_build_them():
    """Two of each family of benchmarks/families.py, simulated for 12 million events."""
    errors, hinted = [], []
    for case in map(
        json.loads, Path(__file__).with_name("simulated_families.jsonl").read_text().splitlines()
    ):
        result = qc.solve(loads(json.dumps(case["model"])))
        errors += [
            abs(result.value(node, "mean_jobs", c) / value - 1) for node, c, value in case["mean_jobs"]
        ]
        hinted += [node in result.hints for node, _, _ in case["mean_jobs"]]
    assert np.mean(errors) < 0.03
    assert np.quantile(errors, 0.9) < 0.08
    assert np.average(errors, weights=hinted) > 2 * np.average(errors, weights=np.logical_not(hinted))


def test_nearly_every_stable_model_is_solved_and_obeys_the_laws():
    solved, refusals = 0, []
    for network in map(any_model, range(100)):
        try:
            result = qc.solve(network)
        except (qc.ModelError, qc.NoSteadyStateError):
            continue
        except qc.QueuecraftError as refusal:
            refusals.append(str(refusal))
            continue
        solved += 1
        check_laws(result)
    assert solved >= 90
    assert len(refusals) <= 0.02 * (solved + len(refusals))
    assert all(text.count(". ") + text.count("\n") == 0 and "simulation" in text for text in refusals)


@pytest.mark.parametrize("seed", [3, 14, 15, 16, 17, 18])
def test_models_with_failures_batches_setups_and_groups_obey_the_laws(seed):
    check_laws(qc.solve(equipped(seed)))


def check_laws(result):
    network = result.network
    for queue in (station for station in network.stations if result.value(station.name, "arrival_rate") > 0):
        rates = [result.get(queue.name, m) or 0 for m in ("throughput", "abandonment_rate", "loss_rate")]
        assert sum(rates) == pytest.approx(result.value(queue.name, "arrival_rate"))
        if queue.kind == "queue":
            assert result.value(queue.name, "utilization") <= 1 + 1e-6
            assert result.value(queue.name, "mean_jobs") <= (queue.capacity or math.inf) * 1.05
    for job_class in network.classes:
        name = job_class.name if len(network.classes) > 1 else None
        if job_class.population:
            assert result.value(None, "mean_jobs", name) == pytest.approx(job_class.population)
        elif all(station.multiplication == 1 for station in network.stations):
            source = network.node(f"In {job_class.name}")
            rates = [result.get(None, m, name) or 0 for m in ("throughput", "abandonment_rate", "loss_rate")]
            assert sum(rates) == pytest.approx(source.arrivals.rate * source.mean_group)


@pytest.mark.parametrize("seed", range(6))
def test_no_result_depends_on_the_order_in_which_a_model_was_drawn(seed):
    network = any_model(seed)
    result, again = solve(network), solve(replace(network, nodes=network.nodes[::-1]))
    assert jobs(again)[::-1] == pytest.approx(jobs(result), rel=5e-3)


def test_a_shared_server_with_regular_arrivals_and_times_is_near_its_simulation():
    network = fanned(3.4, "round_robin", *(Queue(n, Erlang(1, phases=4), discipline="ps") for n in "ABCD"))
    assert jobs(solve(network)) == pytest.approx(jobs(qc.simulate(network, events=2_000_000)), rel=0.12)


def test_a_buffer_that_takes_no_time_adds_its_places_to_the_machine_behind_it():
    nodes = [
        qc.Source("In", qc.Exponential(rate=0.8)),
        qc.Queue("Buffer", qc.Deterministic(0), capacity=3),
        qc.Queue("Machine", qc.Exponential(1), capacity=1, when_full="block"),
    ]
    result = qc.solve(
        qc.Network(nodes, [qc.Route("In", "Buffer"), qc.Route("Buffer", "Machine")]), "correlated"
    )
    chances = 0.8 ** np.arange(5) / (0.8 ** np.arange(5)).sum()  # M/M/1/4
    assert result.value("Buffer", "loss_probability") == pytest.approx(chances[-1], rel=0.01)
    assert result.value(None, "mean_jobs") == pytest.approx(chances @ np.arange(5), rel=0.01)
