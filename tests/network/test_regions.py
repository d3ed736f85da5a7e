"""Regions, the shares of the routing rules and uneven forks, before any run."""

from dataclasses import replace
from itertools import pairwise

import pytest

import queuecraft as qc
from queuecraft import Delay, Exponential, JobClass, Join, Queue, Region, Route, Source
from queuecraft.network.traffic import check_steady_state, open_flows
from queuecraft.network.validation import prepare
from tests.models import choice, cycle, line, parallel, rerouted

ONE, LAW = Exponential(1), Exponential(0.1)
A, B, C = (Queue(name, LAW) for name in "ABC")
OPEN, CLOSED, FORKED = line(ONE, A, B, C), cycle(5, Delay("Think", ONE), A, B), parallel(ONE, A, B)


def limited(network, *regions):
    return replace(network, regions=regions)


def by_jobs(network, **probabilities):
    routes = (Route("A", target, probabilities=listed) for target, listed in probabilities.items())
    return rerouted(network.with_node("A", routing="load_dependent"), "A", *routes)


def crossing(*regions):
    """One class goes A, B, C, and the other C, B, A."""
    sources = [Source(name, ONE, job_class=name) for name in "xy"]
    routes = [Route(a, b, job_class=way[0]) for way in ("xABC", "yCBA") for a, b in pairwise(way)]
    return qc.Network([*sources, A, B, C], routes, [JobClass("x"), JobClass("y")], regions=regions)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (limited(OPEN, Region("R", ["In", "A"], 2)), "In is a source"),
        (limited(CLOSED, Region("R", ["A"], 2, when_full="drop")), "closed jobs never leave"),
        (limited(FORKED, Region("R", ["A"], 2, when_full="drop")), "would drop tasks"),
        (limited(FORKED, Region("R", ["Fork", "A"], 2)), "holds Fork but not B, Join"),
        (
            by_jobs(OPEN, B=[0.5, 0.7], C=[0.5]),
            "with 1 left there, the probabilities for its jobs sum to 1.2",
        ),
        (by_jobs(CLOSED, B=[1, 0.7]), "below 1"),
        (
            rerouted(OPEN.with_node("A", routing="weighted_round_robin"), "A", Route("A", "B", weight=0)),
            "weight 0",
        ),
    ],
)
def test_errors_are_named_and_their_fixes_work(network, words):
    (error,) = (problem for problem in qc.validate(network) if problem.severity == "error")
    assert words in error.message
    if error.fix:
        prepare(error.fix.apply(network))


def test_a_limit_that_closed_jobs_cannot_reach_drops_none():
    assert qc.validate(limited(CLOSED, Region("R", ["A"], 5, when_full="drop"))) == []


def test_closed_jobs_that_can_never_enter_are_warned_of():
    (warning,) = qc.validate(limited(CLOSED, Region("R", ["Think", "A", "B"], 2)))
    assert "wait outside for ever" in warning.message


def test_regions_that_are_entered_in_opposite_orders_can_deadlock():
    overlapping = Region("AB", ["A", "B"], 2), Region("BC", ["B", "C"], 2)
    assert "AB, BC: they can deadlock" in qc.validate(crossing(*overlapping))[0].message
    assert qc.validate(crossing(*overlapping, Region("All", ["A", "B", "C"], 3))) == []
    assert qc.validate(limited(OPEN, *overlapping)) == []


def test_a_move_enters_and_leaves_regions():
    topology, _ = prepare(limited(OPEN, Region("AB", ["A", "B"], 2), Region("BC", ["B", "C"], 2)))
    source, a, b, c = range(4)
    assert [topology.entered(*move) for move in ((source, a), (a, b), (b, c), (None, b))] == [
        (0,),
        (1,),
        (),
        (0, 1),
    ]
    assert (topology.left(b, c), topology.left(b, None)) == ((0,), (0, 1))


def test_no_overload_is_claimed_behind_a_region_that_drops_or_a_rule_that_goes_by_the_state():
    slow = OPEN.with_node("B", service=Exponential(1.5))
    check_steady_state(prepare(limited(slow, Region("R", ["A"], 1, when_full="drop")))[0])
    check_steady_state(prepare(by_jobs(slow, B=[0.5, 1, 1, 1], C=[0.5, 0]))[0])
    check_steady_state(prepare(choice(ONE, "power_of_d", A, Queue("B", Exponential(5)), C))[0])
    with pytest.raises(qc.NoSteadyStateError, match="B is overloaded"):
        check_steady_state(prepare(limited(slow, Region("R", ["A"], 1)))[0])


def test_weights_and_tasks_by_branch_set_the_rates():
    weighted = choice(ONE, "weighted_round_robin", A, B).with_routes_changed([Route("In", "A", weight=3)])
    assert open_flows(prepare(weighted)[0]) == {(0, 0): 1, (1, 0): 0.75, (2, 0): 0.25}
    uneven = FORKED.with_node("Fork", tasks=2).with_routes_changed([Route("Fork", "B", 0.5, branch_tasks=5)])
    assert list(open_flows(prepare(uneven)[0]).values()) == pytest.approx([1, 1, 2, 2.5, 1, 1])


def test_a_whole_job_passes_a_join():
    bypassed = rerouted(FORKED, "In", Route("In", "Fork", 0.3), Route("In", "Join", 0.7))
    for network in (bypassed, line(ONE, A, Join("Join"))):
        topology, _ = prepare(network)
        assert topology.passed_joins == {(topology.index["Join"], 0)}
        assert open_flows(topology)[topology.index["Out"], 0] == pytest.approx(1)
