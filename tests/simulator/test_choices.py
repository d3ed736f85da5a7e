"""Weighted and comparing routes, quorums, and the disciplines that go by a class's mean or weight."""

from itertools import combinations

import pytest

import queuecraft as qc
from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    Fork,
    JobClass,
    Join,
    Network,
    Queue,
    Route,
    Sink,
    Source,
)
from queuecraft.simulator.hops import even_turns
from tests.simulator.checks import assert_agrees, expectation, explore, run

MEANS, SERVERS, ROOM, RATE = (0.5, 1.0, 1.0), (1, 2, 1), 4, 3.0
COSTS = {
    "power_of_d": lambda k, jobs: jobs,
    "shortest_response": lambda k, jobs: MEANS[k] * max(1, (jobs + 1) / SERVERS[k]),
    "fastest_service": lambda k, jobs: (jobs > 0, MEANS[k]),
    "least_utilization": lambda k, jobs: min(jobs / SERVERS[k], 1),
}


@pytest.mark.parametrize("rule", COSTS)
def test_a_comparing_rule_agrees_with_its_chain(rule):
    samples = list(combinations(range(3), 2 if rule == "power_of_d" else 3))

    def moves(*jobs):
        def changed(k, by):
            return tuple(min(n + by * (k == other), ROOM) for other, n in enumerate(jobs))

        for sample in samples:
            least = min(COSTS[rule](k, jobs[k]) for k in sample)
            best = [k for k in sample if COSTS[rule](k, jobs[k]) == least]
            yield from ((changed(k, 1), RATE / len(samples) / len(best)) for k in best)
        yield from ((changed(k, -1), min(n, SERVERS[k]) / MEANS[k]) for k, n in enumerate(jobs))

    chances = explore((0, 0, 0), moves)
    queues = [
        Queue(name, Exponential(MEANS[k]), servers=SERVERS[k], capacity=ROOM) for k, name in enumerate("ABC")
    ]
    source = Source("In", Exponential(1 / RATE), routing=rule)
    result = run(Network([source, *queues], [Route("In", name) for name in "ABC"]))
    for k, name in enumerate("ABC"):
        assert_agrees(result, name, mean_jobs=expectation(chances, lambda *jobs, k=k: jobs[k]))


def test_the_best_response_so_far_settles_on_the_quicker_delay():
    """Both are seldom empty."""
    nodes = [Source("In", Deterministic(1), routing="observed_response")]
    nodes += [Delay("Quick", Deterministic(10)), Delay("Slow", Deterministic(20))]
    result = run(Network(nodes, [Route("In", "Quick"), Route("In", "Slow")]), 50_000)
    assert result.value("Slow", "throughput") == pytest.approx(1 / 20, rel=0.01)


def test_a_sink_counts_as_an_empty_queue():
    """So a job joins the queue only if that is empty too, and then half of the time."""
    nodes = [Source("In", Exponential(1), routing="shortest_queue"), Queue("A", Exponential(1)), Sink("Out")]
    assert_agrees(run(Network(nodes, [Route("In", "A"), Route("In", "Out")])), "A", mean_jobs=1 / 3)


def test_load_dependent_routes_go_by_the_jobs_that_are_left():
    """A job leaves with 0.2 if it is alone, and else with 0.7. The others come back."""
    queue = Queue("A", Exponential(0.5), routing="load_dependent")
    network = Network(
        [Source("In", Exponential(1)), queue], [Route("In", "A"), Route("A", "A", probabilities=[0.8, 0.3])]
    )
    first, ratio = 1 / 0.4, 1 / 1.4
    total = 1 + first / (1 - ratio)
    assert_agrees(run(network), "A", mean_jobs=first / (1 - ratio) ** 2 / total, utilization=1 - 1 / total)


def test_weighted_turns_are_spread_evenly():
    assert even_turns((6, 2, 2)) == [0, 0, 1, 2, 0]
    nodes = [
        Source("In", Exponential(1), routing="weighted_round_robin"),
        Delay("A", Exponential(1)),
        Sink("Out"),
    ]
    result = run(Network(nodes, [Route("In", "A"), Route("In", "Out", weight=3)]))
    assert_agrees(result, "A", arrival_rate=0.25, arrival_scv=0.25)


def forked(*extra, quorum=None):
    nodes = [Source("In", Exponential(1)), Fork("Fork"), Join("Join", quorum=quorum)]
    nodes += [Delay(name, Exponential(1)) for name in "AB"]
    routes = [Route("In", "Fork", 1 - sum(route.probability for route in extra)), *extra]
    routes += [Route("Fork", "A", branch_tasks=3), Route("Fork", "B"), Route("A", "Join"), Route("B", "Join")]
    return Network(nodes, routes)


@pytest.mark.parametrize("quorum", [1, 2, 4, 9])
def test_a_job_goes_on_with_the_kth_of_its_tasks_and_the_others_are_still_served(quorum):
    gaps = [1 / (4 - k) for k in range(min(quorum, 4))]
    result = run(forked(quorum=quorum))
    assert_agrees(result, "Join", mean_response=sum(gaps), throughput=1)
    assert result.value("Join", "mean_jobs") == pytest.approx(
        sum(k * gap for k, gap in enumerate(gaps)), rel=0.03
    )
    assert_agrees(result, None, mean_jobs=sum(gaps), throughput=1)
    assert_agrees(result, "A", mean_jobs=3)


@pytest.mark.parametrize(("target", "time"), [("Join", 0), ("A", 1)])
def test_a_whole_job_passes_a_join_and_counts_once_among_tasks(target, time):
    result, joined = run(forked(Route("In", target, 0.4))), 1 + 1 / 2 + 1 / 3 + 1 / 4
    assert_agrees(result, "Join", throughput=1, mean_response=0.6 * joined)
    assert_agrees(result, None, mean_jobs=0.6 * joined + 0.4 * time)


RATES, TIMES = {"a": 0.2, "b": 0.3, "c": 0.1}, {"a": 0.5, "b": 1.0, "c": 3.0}


def three_classes(scale=1.0, priority=0, **fields):
    sources = [Source(c.upper(), Exponential(1 / rate / scale), job_class=c) for c, rate in RATES.items()]
    queue = Queue("Q", class_service={c: Exponential(time) for c, time in TIMES.items()}, **fields)
    classes = [JobClass("a"), JobClass("b", priority=priority), JobClass("c")]
    return Network([*sources, queue], [Route(source.name, "Q") for source in sources], classes)


@pytest.mark.parametrize(
    ("discipline", "priority", "order"), [("sept", 0, "abc"), ("lept", 0, "cba"), ("sept", 1, "bac")]
)
def test_expected_times_order_the_classes_as_priorities_do(discipline, priority, order):
    result, ahead = run(three_classes(priority=priority, discipline=discipline)), 0.0
    residual = sum(RATES[c] * TIMES[c] ** 2 for c in order)
    for c in order:
        load = ahead + RATES[c] * TIMES[c]
        assert_agrees(result, "Q", c, mean_wait=residual / (1 - ahead) / (1 - load))
        ahead = load


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize("by_class", [False, True])
def test_weighted_sharing_agrees_with_its_chain(servers, by_class):
    weights = {"a": 1.0, "b": 5.0, "c": 2.0}

    def servers_for(*jobs):
        """By class. The level is raised until all the servers are in use, or every job has one."""
        low, high = 0.0, 100.0
        for _ in range(50):
            level = (low + high) / 2
            given = [
                min(n, level * w * (1 if by_class else n))
                for n, w in zip(jobs, weights.values(), strict=True)
            ]
            low, high = (level, high) if sum(given) < servers else (low, level)
        return given

    def moves(*jobs):
        for k, (c, given) in enumerate(zip(RATES, servers_for(*jobs), strict=True)):
            more, fewer = (tuple(n + by * (k == other) for other, n in enumerate(jobs)) for by in (1, -1))
            yield more, RATES[c] * 1.5 * servers * (sum(jobs) < 6)
            yield fewer, given / TIMES[c]

    chances = explore((0, 0, 0), moves)
    fields = {"class_weights": weights, "shares_by_class": by_class, "servers": servers, "capacity": 6}
    result = run(three_classes(1.5 * servers, discipline="ps", **fields))
    for k, c in enumerate(RATES):
        jobs = expectation(chances, lambda *jobs, k=k: jobs[k])
        busy = expectation(chances, lambda *jobs, k=k: servers_for(*jobs)[k])
        assert_agrees(
            result, "Q", c, mean_jobs=jobs, utilization=busy / servers, mean_waiting_jobs=jobs - busy
        )


def test_tasks_that_a_quorum_leaves_behind_can_overload_a_closed_network():
    nodes = [Queue("Think", Exponential(1)), Fork("Fork"), Join("Join", quorum=1)]
    nodes += [Queue("Quick", Exponential(0.1)), Queue("Slow", Exponential(3))]
    routes = [Route("Think", "Fork"), Route("Join", "Think")]
    routes += [route for name in ("Quick", "Slow") for route in (Route("Fork", name), Route(name, "Join"))]
    with pytest.raises(qc.NoSteadyStateError, match="Slow is overloaded"):
        run(Network(nodes, routes, [JobClass("jobs", 2, "Think")]))
