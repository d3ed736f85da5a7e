"""Regions, against chains and closed forms, and what is said when they overload or deadlock."""

from dataclasses import replace
from itertools import pairwise

import pytest

import queuecraft as qc
from queuecraft import (
    Batch,
    Delay,
    Deterministic,
    Exponential,
    Fork,
    JobClass,
    Join,
    Network,
    NoSteadyStateError,
    Queue,
    Region,
    Route,
    Source,
)
from tests.simulator.checks import assert_agrees, birth_death, run
from tests.simulator.plain_regions import RegionChain

A, B, C = (Queue(name, Exponential(mean)) for name, mean in (("A", 0.8), ("B", 0.6), ("C", 0.7)))
OPEN = [JobClass("x"), JobClass("y")]
X, Y = Source("X", Exponential(1.5), job_class="x"), Source("Y", Exponential(2.5), job_class="y")


def path(*names, **fields):
    return [Route(origin, target, **fields) for origin, target in pairwise(names)]


def closed(jobs, *regions, nodes=(A, B, C)):
    names = [node.name for node in nodes]
    return Network(nodes, path(*names, names[0]), [JobClass("x", jobs, names[0])], regions=regions)


def fed(nodes, *regions, gap=1.0, routes=None):
    routes = routes or path("In", *(node.name for node in nodes))
    return Network([Source("In", Exponential(gap)), *nodes], routes, regions=regions)


CHAINS = {
    "nested": closed(5, Region("Outer", ["B", "C"], 3), Region("Inner", ["C"], 1)),
    "overlapping": closed(5, Region("First", ["A", "B"], 3), Region("Second", ["B", "C"], 2)),
    "two at once": closed(4, Region("Wide", ["B", "C"], 2), Region("Narrow", ["B"], 1)),
    "limits by class": Network(
        [X, A, B, C],
        [*path("X", "B", "C", job_class="x"), *path("A", "B", "C", "A", job_class="y")],
        [JobClass("x"), JobClass("y", 3, "A")],
        regions=[
            Region("Pool", ["B", "C"], 3, class_capacity={"x": 2, "y": 2}, class_when_full={"x": "drop"})
        ],
    ),
    "passing a job that does not fit": Network(
        [A, B],
        path("A", "B", "A"),
        [JobClass("x", 3, "A"), JobClass("y", 2, "A")],
        regions=[Region("Pool", ["B"], 2, class_capacity={"x": 1})],
    ),
    "a switch inside": Network(
        [X, Y, A, B],
        [*path("X", "A"), *path("Y", "A"), Route("A", "B", 0.5, becomes="y"), Route("B", "A", 0.3)],
        OPEN,
        regions=[Region("Pool", ["A", "B"], 3, when_full="drop", class_capacity={"y": 1})],
    ),
    "dropped from within another": Network(
        [X, A, B, C],
        path("X", "A", "B", "C"),
        OPEN[:1],
        regions=[
            Region("Outer", ["A", "B", "C"], 4, when_full="drop"),
            Region("Inner", ["B", "C"], 2, when_full="drop"),
        ],
    ),
    "waiting within one that drops": Network(
        [X, Y, A, B],
        [*path("X", "A", "B"), *path("Y", "A")],
        OPEN,
        regions=[Region("Inner", ["B"], 1), Region("Outer", ["A", "B"], 3, when_full="drop")],
    ),
    "blocking": Network(
        [X, Y, replace(A, capacity=2), replace(B, capacity=1, when_full="block"), C],
        [*path("X", "A", "B", "C"), *path("Y", "C")],
        OPEN,
        regions=[Region("Pool", ["B", "C"], 3, when_full="drop")],
    ),
}


@pytest.mark.parametrize("case", CHAINS)
def test_regions_agree_with_their_chain(case):
    network = CHAINS[case]
    result = run(network)
    for (node, job_class, measure), exact in RegionChain(network).expected().items():
        job_class = job_class if len(network.classes) > 1 else None
        assert_agrees(result, node, job_class, half_widths=3, **{measure: exact})


def test_a_region_around_a_delay_is_erlangs_queue():
    chances = birth_death([2.0] * 200, [min(n, 3) for n in range(1, 201)])
    waiting = sum(max(n - 3, 0) * chance for n, chance in enumerate(chances))
    result = run(fed([Delay("Work", Exponential(1))], Region("Pool", ["Work"], 3), gap=0.5))
    assert_agrees(result, "Pool", mean_jobs=2, utilization=2 / 3, throughput=2, loss_probability=0)
    assert_agrees(
        result, "Pool", mean_waiting_jobs=waiting, mean_wait=waiting / 2, wait_probability=chances[3:].sum()
    )
    assert_agrees(result, None, mean_jobs=2 + waiting, mean_response=1 + waiting / 2)


def test_dropped_jobs_are_erlangs_losses_whatever_the_law():
    lost = birth_death([2.0] * 3, [1, 2, 3])[-1]
    result = run(
        fed([Delay("Work", Deterministic(1))], Region("Pool", ["Work"], 3, when_full="drop"), gap=0.5)
    )
    assert_agrees(result, "Pool", loss_probability=lost, arrival_rate=2, mean_wait=0)
    assert_agrees(result, None, loss_rate=2 * lost, throughput=2 * (1 - lost))


def test_a_place_that_is_freed_goes_to_a_job_that_comes_at_that_instant():
    nodes = [Source("In", Deterministic(1)), Delay("A", Deterministic(1)), Delay("B", Deterministic(1))]
    result = run(Network(nodes, path("In", "A", "B"), regions=[Region("Pool", ["B"], 1, when_full="drop")]))
    assert_agrees(result, "Pool", loss_probability=0, mean_jobs=1)


FORKED = [Fork("Fork"), Delay("A", Exponential(1)), Delay("B", Exponential(1)), Join("Join")]
BRANCHES = [*path("In", "Fork", "A", "Join"), *path("Fork", "B", "Join")]


def test_a_job_that_is_forked_inside_counts_once():
    """So it is M/G/1, whose service is the longer of two tasks."""
    result = run(fed(FORKED, Region("Pool", [node.name for node in FORKED], 1), gap=3, routes=BRANCHES))
    assert_agrees(result, "Pool", mean_jobs=0.5, mean_wait=3.5 / 3 / 2 / 0.5)


def test_each_task_counts_if_its_fork_is_outside():
    """So it is M/E2/1, and the network counts the job once."""
    result, wait = run(fed(FORKED, Region("Pool", ["A", "B"], 1), gap=4, routes=BRANCHES)), 6 / 4 / 2 / 0.5
    assert_agrees(result, "Pool", mean_jobs=0.5, throughput=0.5, mean_wait=wait + 0.5)
    assert_agrees(result, None, mean_response=wait + 2)


def test_room_that_a_blocked_job_passes_up_goes_to_the_next():
    """Gate is blocked first, but finds the region full. Left alone, A would stay blocked for ever."""
    nodes = [Queue("Gate", Exponential(0.2)), A, replace(B, capacity=1, when_full="block"), C]
    routes = [*path("In", "Gate"), Route("Gate", "B", 0.5), Route("Gate", "A", 0.5), *path("A", "B", "C")]
    result = run(
        fed(
            [replace(nodes[0], capacity=2), *nodes[1:]],
            Region("Pool", ["A", "B", "C"], 3, when_full="drop"),
            routes=routes,
        )
    )
    assert result.value("C", "throughput") == pytest.approx(result.value("Pool", "throughput"), rel=1e-3)


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_offspring_need_room_and_a_job_without_any_frees_its_place(factor):
    nodes = [
        Delay("A", Exponential(0.5), multiplication=factor),
        Fork("Fork", 2),
        Delay("B", Exponential(0.2)),
    ]
    result = run(fed(nodes, Region("Pool", ["A", "Fork", "B"], 3)))
    inside = 0.5 + 2 * factor * 0.2
    assert_agrees(result, "Pool", mean_jobs=inside, throughput=1 + max(factor - 1, 0) + factor)
    assert result.value(None, "mean_jobs") == pytest.approx(
        result.value("Pool", "mean_jobs") + result.value("Pool", "mean_waiting_jobs")
    )
    assert len(result.job_distributions["B"]) == 4


def test_no_closed_job_is_lost_for_having_started_outside():
    first, second = (replace(queue, capacity=2, when_full="block") for queue in (B, C))
    nodes = [first, second, Delay("Think", Exponential(1)), A]
    for seed in range(10):
        result = run(closed(4, Region("Pool", ["A", "B", "C"], 3), nodes=nodes), 2_000, seed=seed)
        assert result.value(None, "mean_jobs") == pytest.approx(4)


def test_an_overloaded_line_outside_is_named():
    """Neither station is overloaded, but one job at a time gets through at a rate of 1 / 1.4."""
    with pytest.raises(NoSteadyStateError, match=r"Pool is overloaded.* get in at 0\.7[012]") as caught:
        run(fed([A, B], Region("Pool", ["A", "B"], 1)))
    assert caught.value.nodes == ("Pool",)


def test_a_line_that_may_be_overloaded_has_no_interval():
    result = run(fed([A, B], Region("Pool", ["A", "B"], 1), gap=1.4), 30_000)
    assert any("Pool: the line outside has not settled" in warning for warning in result.warnings)
    assert result.half_width(None, "mean_jobs") is None


def test_a_queue_that_a_dropping_region_bounds_is_not_overloaded():
    result = run(fed([Queue("A", Exponential(2))], Region("Pool", ["A"], 50_000, when_full="drop")), 60_000)
    assert result.value("A", "throughput") == pytest.approx(0.5, rel=0.05)


def test_a_deadlock_through_regions_is_named_while_other_stations_work():
    """Class x holds First and wants Second, and class y the other way round."""
    routes = [*path("X", "A", "B", job_class="x"), *path("Y", "C", "B", job_class="y"), *path("In", "D")]
    nodes = [X, Y, A, B, C, Source("In", Exponential(1), job_class="x"), Queue("D", Exponential(0.5))]
    with pytest.raises(NoSteadyStateError, match="deadlock") as caught:
        run(
            Network(
                nodes, routes, OPEN, regions=[Region("First", ["A", "B"], 4), Region("Second", ["B", "C"], 4)]
            )
        )
    assert caught.value.nodes == ("First", "Second")


def test_batches_that_each_hold_too_few_of_the_closed_jobs_are_a_deadlock():
    ovens = [Queue(name, Exponential(1), batch=Batch(3, 3)) for name in "BC"]
    routes = [Route("A", "B", 0.5), Route("A", "C", 0.5), *path("B", "A"), *path("C", "A")]
    with pytest.raises(NoSteadyStateError, match=r"B, C: deadlock.* batch of 3"):
        run(Network([A, *ovens], routes, [JobClass("x", 4, "A")]))


def test_closed_jobs_that_never_get_in_are_no_deadlock():
    result = run(closed(5, Region("Pool", ["A", "B", "C"], 2)), 50_000)
    assert_agrees(result, "Pool", mean_jobs=2, mean_waiting_jobs=3)
    exact = qc.solve(closed(2)).value("A", "throughput")
    assert_agrees(result, "A", throughput=exact)
