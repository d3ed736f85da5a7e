import json
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import queuecraft as qc
from queuecraft import Delay, Deterministic, Exponential, Gamma, JobClass, Queue, Route, Source
from queuecraft.cli import main
from queuecraft.network.validation import prepare
from queuecraft.solver.laws import complete
from queuecraft.solver.passage_times.paths import END, START, Link, passage
from queuecraft.solver.solution import Solution, WaitShape
from queuecraft.solver.times.families import of_distribution
from tests import models
from tests.simulator.checks import birth_death

LEVELS = (5, 50, 95, 99.9)
ONE = Exponential(1)


def solved(network, method="auto", **goals):
    return qc.solve(replace(network, percentiles=LEVELS, **goals), method)


def assert_follows(result, node, survival, kind="response", job_class=None, rel=1e-4):
    """Each percentile leaves just its tail beyond it, or is 0 where fewer than that wait."""
    for level in LEVELS:
        time, tail = result.value(node, f"p{level}_{kind}".replace(".", "_"), job_class), 1 - level / 100
        assert survival(time) == pytest.approx(tail, rel=rel) if time else survival(0) <= tail


def test_erlang_c():
    load, servers = 10, 14
    full = stats.poisson.pmf(servers, load) * servers / (servers - load)
    waits = full / (full + stats.poisson.cdf(servers - 1, load))
    result = solved(models.single(Exponential(rate=load), ONE, servers=servers, wait_goal=0.1))
    assert not result.estimates
    assert result.value("Desk", "wait_probability") == pytest.approx(waits)
    assert result.value("Desk", "mean_waiting_jobs") == pytest.approx(waits * load / (servers - load))
    assert result.value("Desk", "service_level") == pytest.approx(1 - waits * math.exp(-0.4))
    assert_follows(result, "Desk", lambda t: waits * math.exp(-4 * t), "wait")


def test_erlang_b_counts_lost_jobs_as_late_and_leaves_them_out_of_the_percentiles():
    network = models.single(Exponential(rate=3), Gamma(1, scv=2), servers=4, capacity=4, wait_goal=0)
    result = solved(network, response_goal=1.5)
    accepted, law = 1 - stats.poisson.pmf(4, 3) / stats.poisson.cdf(4, 3), stats.gamma(0.5, scale=2)
    assert not result.estimates
    assert result.value("Desk", "service_level") == pytest.approx(accepted)
    assert result.value(None, "on_time") == pytest.approx(accepted * law.cdf(1.5))
    assert_follows(result, None, law.sf)


@given(
    rate=st.sampled_from([1.0, 2.9, 8.0]),
    impatience=st.sampled_from([0, 0.1, 1.0, 20.0]),
    room=st.sampled_from([1, 6, 40]),
)
def test_erlang_a_and_finite_queues_match_the_chain_of_a_tagged_job(rate, impatience, room):
    servers, goal = 3, 0.4
    patience = Exponential(rate=impatience) if impatience else None
    network = models.single(
        Exponential(rate=rate),
        ONE,
        servers=servers,
        capacity=servers + room,
        patience=patience,
        wait_goal=goal,
    )
    result = solved(network, response_goal=2)
    deaths = [min(n, servers) + impatience * max(0, n - servers) for n in range(1, servers + room + 1)]
    jobs = birth_death([rate] * len(deaths), deaths)
    # States: served and gone, in service, and waiting behind 0, 1... jobs.
    moves = np.diag([1.0, *(servers + impatience * np.arange(room))], -1)
    generator = moves - np.diag(moves.sum(axis=1) + impatience * (np.arange(room + 2) >= 2))
    offered = np.concatenate([[0, jobs[:servers].sum()], jobs[servers:-1]])

    def after(time):
        return offered @ linalg.expm(generator * time)

    assert not result.estimates
    assert result.value("Desk", "service_level") == pytest.approx(after(goal)[:2].sum(), abs=1e-5)
    assert result.value(None, "on_time") == pytest.approx(after(2)[0], abs=1e-5)
    assert_follows(result, "Desk", lambda t: after(t)[2:].sum() / offered.sum(), "wait")
    assert_follows(result, "Desk", lambda t: after(t)[1:].sum() / offered.sum())


@pytest.mark.parametrize("load", [0.3, 0.8])
def test_md1_follows_erlangs_formula(load):
    def waits_beyond(time):
        terms = (
            (load * (k - time)) ** k / math.factorial(k) * math.exp(load * (time - k))
            for k in range(int(time) + 1)
        )
        return 1 - (1 - load) * sum(terms)

    result = solved(models.single(Exponential(rate=load), Deterministic(1), wait_goal=1.5))
    assert not result.estimates
    assert result.value("Desk", "service_level") == pytest.approx(1 - waits_beyond(1.5), abs=1e-5)
    assert_follows(result, "Desk", waits_beyond, "wait", rel=2e-4)
    assert result.value("Desk", "p5_response") == pytest.approx(1, rel=1e-9)
    assert result.value("Desk", "p95_response") == pytest.approx(
        1 + result.value("Desk", "p95_wait"), rel=1e-5
    )


def test_pollaczek_khinchine_and_the_phase_type_queue_agree():
    network = models.single(ONE, qc.Moments(0.9, scv=6), wait_goal=0.05)
    one, other = solved(network, "single-station"), solved(network, "fifiqueues")
    assert not one.estimates | other.estimates
    for key in one.values.keys() & other.values.keys():
        assert one.values[key] == pytest.approx(other.values[key], rel=1e-4), key


@pytest.mark.parametrize("count", [2, 30])
def test_a_jackson_line_is_exact_from_end_to_end(count):
    line = models.line(ONE, *(Queue(f"Q{k}", Exponential(0.75)) for k in range(count)))
    result, law = solved(line, response_goal=3 * count), stats.gamma(count, scale=3)
    assert not result.estimates
    assert result.value(None, "on_time") == pytest.approx(law.cdf(3 * count), abs=1e-5)
    assert result.value(None, "p99_9_response") == pytest.approx(law.ppf(0.999), rel=1e-5)
    assert result.value(None, "p5_response") == pytest.approx(law.ppf(0.05), rel=1e-4)
    times, reached = result.end_to_end_distributions[None]
    assert reached == pytest.approx(law.cdf(times), abs=1e-4)


def test_times_that_differ_a_millionfold_each_keep_their_digits():
    network = models.line(ONE, Queue("Cache", Exponential(1e-6)), Delay("Disk", ONE))
    result = solved(models.rerouted(network, "Cache", Route("Cache", "Disk", 0.1)))
    assert not result.estimates
    assert_follows(result, None, lambda t: 0.9 * math.exp(-t * (1e6 - 1)) + 0.1 * math.exp(-t))


@pytest.mark.parametrize(
    "network",
    [
        models.line(
            ONE, *(Queue(name, Exponential(0.5), servers=m) for name, m in zip("ABC", (1, 2, 1), strict=True))
        ),
        models.line(ONE, Queue("A", Exponential(0.3)), extra=[Route("A", "A", 0.5)]),
        models.line(ONE, Queue("A", Exponential(0.3), discipline="ps")),
        models.cycle(3, Queue("A", ONE), Queue("B", ONE)),
        models.rerouted(
            models.line(ONE, *(Delay(name, Deterministic(1)) for name in "AB")), "A", Route("A", "B", 0.5)
        ),
    ],
    ids=["overtaking", "feedback", "sharing", "closed", "jumps"],
)
def test_what_is_only_approximate_is_marked(network, tmp_path, capsys):
    result = qc.solve(network)
    assert result.is_exact(None, "mean_response")
    assert not result.is_exact(None, "p95_response")
    qc.save(network, tmp_path / "model.qnet")
    main(["solve", str(tmp_path / "model.qnet"), "--json"])
    marked = {
        (r["node"], r["class"], r["measure"])
        for r in json.loads(capsys.readouterr().out)["rows"]
        if r.get("approximate")
    }
    assert marked == result.estimates


def test_a_closed_cycle_is_narrower_than_its_independent_stations():
    """In a balanced cycle of exponential queues, the cycle time is Erlang with jobs + stations - 1 phases."""
    result = solved(models.cycle(20, *(Queue(name, ONE) for name in "ABC")))
    assert result.value(None, "p95_response") == pytest.approx(stats.gamma.ppf(0.95, 22), rel=0.04)


def test_a_job_that_comes_back_meets_much_the_same_queue():
    network = models.line(ONE, Queue("A", Exponential(0.2)), extra=[Route("A", "A", 0.7)])
    simulated = qc.simulate(network, events=2_000_000, workers=1).value(None, "p95_response")
    assert qc.solve(network).value(None, "p95_response") == pytest.approx(simulated, rel=0.05)
    assert simulated > 1.1 * 2 * math.log(20)  # With independent visits, the time would be exponential.


def test_a_job_counts_in_the_class_in_which_it_set_out_and_meets_its_own_goal():
    nodes = [Source("InA", ONE, job_class="a"), Source("InB", Exponential(rate=3), job_class="b")]
    nodes += [Delay("First", ONE), Delay("Second", ONE)]
    routes = [Route("InA", "First"), Route("First", "Second", becomes="b"), Route("InB", "Second")]
    result = solved(
        qc.Network(nodes, routes, [JobClass("a", response_goal=3), JobClass("b")]), response_goal=1
    )
    timely = stats.gamma.cdf(3, 2), stats.expon.cdf(1)
    assert [result.value(None, "on_time", c) for c in "ab"] == pytest.approx(timely, abs=1e-5)
    assert result.value(None, "on_time") == pytest.approx((timely[0] + 3 * timely[1]) / 4, abs=1e-5)
    assert_follows(result, None, lambda t: (stats.gamma.sf(t, 2) + 3 * stats.expon.sf(t)) / 4)


@pytest.mark.parametrize(("dependence", "mean", "power"), [(0, 11 / 6, 3), (1, 1, 1)])
def test_a_fork_waits_for_its_slowest_branch(dependence, mean, power):
    topology, _ = prepare(models.parallel(ONE, *(Delay(name, ONE) for name in "ABC")))
    solution = Solution(exact=False, branch_dependence={(topology.forks[0], 0): dependence})
    solution.per_class = {(node, 0): {"throughput": 1.0, "mean_jobs": 1.0} for node in topology.stations}
    solution.per_class[topology.joins[0], 0] = {
        "throughput": 1.0,
        "mean_jobs": 3 * (mean - 1),
        "mean_response": mean,
    }
    values = complete(topology, solution).values
    for node in ("Join", None):
        assert values[node, None, "p95_response"] == pytest.approx(
            -math.log(1 - 0.95 ** (1 / power)), rel=0.01
        )


@pytest.mark.parametrize("shape", [WaitShape(0.8, 1.0), None])
def test_a_shape_or_a_mean_alone_gives_the_law_of_mm1(shape):
    topology, _ = prepare(models.single(ONE, Exponential(0.8), wait_goal=2))
    place = topology.stations[0], 0
    means = {place: {"throughput": 1.0, "mean_jobs": 4.0}}
    values = complete(
        topology, Solution(exact=False, per_class=means, waits={place: shape} if shape else {})
    ).values
    assert values["Desk", None, "service_level"] == pytest.approx(1 - 0.8 * math.exp(-0.5))
    assert values["Desk", None, "p95_response"] == pytest.approx(4 * math.log(20), rel=0.005)


@pytest.mark.parametrize(
    ("discipline", "within"), [("ps", 0.05), ("lcfs", 0.1), ("random", 0.05), ("lcfs_pr", 0.12)]
)
def test_other_disciplines_come_close_to_the_simulation(discipline, within):
    network = models.single(ONE, Gamma(0.7, scv=0.5), discipline=discipline)
    simulated = qc.simulate(network, events=4_000_000, workers=1).value("Desk", "p95_response")
    assert qc.solve(network).value("Desk", "p95_response") == pytest.approx(simulated, rel=within)


@given(st.integers(2, 7), st.integers(0, 1000))
def test_any_graph_of_exponential_links_is_a_phase_type_law(size, seed):
    random = np.random.default_rng(seed)
    means, moves = random.uniform(0.2, 2, size), random.dirichlet(np.ones(size + 2), size)
    laws = [of_distribution(Exponential(mean)) for mean in means]
    links = [Link(a, b, moves[a, k], laws[a]) for a in range(size) for k, b in enumerate([*range(size), END])]
    chance, law = passage([Link(START, 0, 1.0), *links], exact=True)
    finishing = np.linalg.solve(np.eye(size) - moves[:, :size], moves[:, size])
    generator = (moves[:, :size] - np.eye(size)) / means[:, None]
    assert chance == pytest.approx(finishing[0])
    for time in (0.3 * law.mean, 3 * law.mean):
        assert law.beyond(time) == pytest.approx(
            linalg.expm(generator * time)[0] @ finishing / chance, abs=1e-5
        )


@given(models.open_networks() | models.closed_networks())
def test_the_curves_have_the_means_that_littles_law_gives(network):
    result = solved(network, "fifiqueues" if not network.classes else "linearizer")
    curves = dict(result.response_distributions)
    if not any(getattr(node, "capacity", None) for node in network.nodes):
        curves[None] = result.end_to_end_distributions[None]
    for node, (times, reached) in curves.items():
        mean = times[0] + integrate.trapezoid(1 - reached, times)
        assert mean == pytest.approx(result.value(node, "mean_response"), rel=0.06), node
