"""Every setting that has no effect gets a warning, and the warning is true."""

from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import Exponential, JobClass, Queue, Route
from tests.models import by_class, choice, cycle, line, plus, single

ONE, QUICK = Exponential(1), Exponential(0.2)
A, B = Queue("A", QUICK), Queue("B", QUICK)
PLAIN, RANKED = single(ONE, QUICK), by_class(A, ONE, ONE)
LEVEL = replace(RANKED, classes=[JobClass("c0"), JobClass("c1")])
APART = replace(LEVEL, nodes=[*LEVEL.nodes, B], routes=[Route("In0", "A"), Route("In1", "B")])
IN_TURN = choice(ONE, "round_robin", A, B)
BLOCKING = line(ONE, A, replace(B, capacity=2, when_full="block"))

IDLE = {
    "A: the classes' priorities have no effect here, because lcfs_pr": RANKED.with_node(
        "A", discipline="lcfs_pr"
    ),
    "A: the classes' priorities have no effect here, because ps": RANKED.with_node("A", discipline="ps"),
    "Class c1: priority has no effect, because no queue": APART.with_class("c1", priority=3),
    "Class jobs: priority has no effect, because there is no other": cycle(2, A, B).with_class(
        "jobs", priority=1
    ),
    "A: by_priority has no effect": LEVEL.with_node("A", by_priority=False),
    "Desk: when_full has no effect, because it has no capacity": single(ONE, QUICK, when_full="block"),
    "Desk: when_full has no effect, because only a station": single(
        ONE, QUICK, when_full="repeat", capacity=3
    ),
    "Desk: patience has no effect": single(ONE, QUICK, capacity=1, patience=ONE),
    "Desk: discipline has no effect": single(ONE, QUICK, servers=2, capacity=2, discipline="lcfs"),
    "Desk: speed past entry 2 has no effect": single(ONE, QUICK, capacity=2, speed=[1, 2, 3]),
    "Desk: routing has no effect, because there are no routes": single(ONE, QUICK, routing="round_robin"),
    "A: class_routing of c0 has no effect": LEVEL.with_node("A", class_routing={"c0": "round_robin"}),
    "In: the unequal probabilities of its routes have no effect": replace(
        IN_TURN, routes=[Route("In", "A", 0.9), Route("In", "B", 0.1)]
    ),
    "A: class_service of c1 has no effect": APART.with_node("A", class_service={"c1": ONE}),
    "A: service has no effect": APART.with_node("A", class_service={"c0": QUICK}),
    "Route A → B (class c1): no job takes it": plus(APART, routes=[Route("A", "B", job_class="c1")]),
    "Route B → Out (lost jobs): no job takes it": plus(BLOCKING, routes=[Route("B", "Out", stream="lost")]),
    "Class c2: it has no jobs": replace(LEVEL, classes=[*LEVEL.classes, JobClass("c2")]),
    "Desk: wait_goal has no effect": single(ONE, QUICK, discipline="ps", wait_goal=1),
    "Desk: wait_goal_share has no effect": single(ONE, QUICK, wait_goal_share=0.8),
    "The network: response_goal_share has no effect": replace(PLAIN, response_goal_share=0.8),
    "The network: response_goal has no effect": replace(
        PLAIN, classes=[JobClass("c", response_goal=1)], response_goal=2
    ),
    "Simulation: precision has no effect": replace(
        PLAIN, simulation=qc.SimulationSettings(events=1000, precision=0.1)
    ),
}


@pytest.mark.parametrize("words", IDLE)
def test_an_idle_setting_gets_one_warning(words):
    (problem,) = qc.validate(IDLE[words])
    assert (problem.severity, problem.message[: len(words)]) == ("warning", words)


@pytest.mark.parametrize("words", [w for w, network in IDLE.items() if w.startswith(("A:", "Desk:"))])
def test_taking_it_away_changes_no_simulated_number(words):
    network = IDLE[words]
    (problem,) = qc.validate(network)
    if problem.fix is None:
        assert "speed" in words or "class_routing" in words
        return
    before, after = (
        qc.simulate(each, events=5_000, workers=1) for each in (network, problem.fix.apply(network))
    )
    assert problem.message in before.warnings
    assert problem.message not in after.warnings
    # Another loop or another order of draws may serve it, so the two agree within their intervals.
    gap = abs(before.value(None, "mean_jobs") - after.value(None, "mean_jobs"))
    assert gap <= before.half_width(None, "mean_jobs") + after.half_width(None, "mean_jobs")


def test_the_warning_travels_with_an_analysis():
    (warning,) = qc.solve(RANKED.with_node("A", discipline="lcfs_pr")).warnings
    assert "priorities have no effect" in warning


@pytest.mark.parametrize(
    "network",
    [
        RANKED,
        IN_TURN,
        BLOCKING,
        line(ONE, replace(B, capacity=2), extra=[Route("B", "Out", stream="lost")]),
        plus(RANKED, [replace(B, discipline="ps", by_priority=False)], [Route("A", "B")]),
        LEVEL.with_node("A", class_service={"c0": ONE}),
        replace(LEVEL.with_class("c0", response_goal=1), response_goal=2, response_goal_share=0.9),
        *map(qc.example, qc.examples()),
    ],
)
def test_settings_that_matter_get_none(network):
    assert qc.validate(network) == []
