"""Forks, routing rules, priorities, patience, zero times and the normal law, before any run."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import queuecraft as qc
from queuecraft import Delay, Deterministic, Exponential, Fork, JobClass, Join, Normal, Queue, Route, Sink
from queuecraft.formats.qnet_reader import loads
from queuecraft.formats.qnet_writer import dumps
from queuecraft.network.distributions import cut_normal
from queuecraft.network.traffic import check_steady_state, open_flows
from queuecraft.network.validation import prepare
from queuecraft.solver.features import undeclared
from tests.models import by_class, choice, cycle, line, parallel, plus, rerouted, single

ONE, LAW, ZERO = Exponential(1), Exponential(0.1), Deterministic(0)
A, B = Queue("A", LAW), Queue("B", LAW)
OPEN, CLOSED, FORKED = line(ONE, A, B), cycle(3, A, B), parallel(ONE, A, B)
CLOSED_FORK = qc.Network(
    [Delay("Think", ONE), Fork("Fork"), A, B, Join("Join")],
    [Route("Think", "Fork"), *FORKED.routes[1:-1], Route("Join", "Think")],
    [JobClass("jobs", 3, "Think")],
)
TWO_CLASSES = replace(FORKED.with_node("In", job_class="x"), classes=[JobClass("x"), JobClass("y")])


@pytest.mark.parametrize(
    ("network", "node", "words"),
    [
        (FORKED.with_node("Fork", tasks=0), "Fork", "tasks must be a whole number"),
        (FORKED.with_node("Fork", tasks=1.5), "Fork", "tasks must be a whole number"),
        (rerouted(FORKED, "Fork"), "Fork", "no route"),
        (rerouted(FORKED, "A", Route("A", "Out")), "Out", "tasks of Fork leave the network"),
        (rerouted(FORKED, "A", Route("A", "Join", 0.9)), "A", "can leave here"),
        (FORKED.with_node("A", capacity=3), "A", "can be lost"),
        (FORKED.with_node("A", capacity=3, when_full="block"), "A", "can be lost"),
        (FORKED.with_node("A", patience=ONE), "A", "can abandon"),
        (FORKED.with_node("A", multiplication=2), "A", "are multiplied"),
        (plus(rerouted(FORKED, "A", Route("A", "J2")), [Join("J2")]), "Fork", "different joins (Join, J2)"),
        (rerouted(TWO_CLASSES, "A", Route("A", "Join", becomes="y")), "Fork", "different classes (x, y)"),
        (rerouted(FORKED, "A", Route("A", "Join", 0.9), Route("A", "Fork", 0.1)), "Fork", "come back"),
        (CLOSED_FORK.with_class("jobs", reference="A"), "A", "reference station outside"),
        (cycle(3, A, Fork("Fork"), B), "Fork", "no join"),
        (CLOSED_FORK.with_node("Fork", tasks=2).with_node("A", capacity=5), "A", "can be lost"),
        (plus(FORKED, routes=[Route("Fork", "Out", stream="lost")]), "Fork", "only a queue loses"),
        (OPEN.with_node("A", routing="best"), "A", "routing must be one of"),
        (OPEN.with_node("A", class_routing={"x": "round_robin"}), "A", 'no class named "x"'),
        (CLOSED.with_class("jobs", priority=0.5), None, "priority must be a whole number"),
        (OPEN.with_node("A", service=Normal(1, scv=1)), "A", "at most 0.99"),
        (OPEN.with_node("A", service=Exponential(0)), "A", "use the type deterministic"),
        (OPEN.with_node("In", arrivals=ZERO), "In", "above 0"),
        (OPEN.with_node("A", patience=ZERO), "A", "patience: the mean"),
        (OPEN.with_node("A", patience=qc.MarkovArrivals([[-1]], [[1]])), "A", "only a source"),
        (OPEN.with_node("A", patience=ONE, discipline="ps"), "A", "under ps"),
        (OPEN.with_node("A", patience=ONE, discipline="lcfs_pr"), "A", "under lcfs_pr"),
        (CLOSED.with_node("A", patience=ONE), "A", "abandoned jobs have no route"),
        (plus(OPEN, routes=[Route("In", "Out", stream="abandoned")]), "In", "abandon only a queue"),
        (cycle(1, Delay("A", ZERO), Queue("B", ZERO)), "A", "A, B: jobs can go round"),
        (
            CLOSED_FORK.with_node("Think", service=ZERO)
            .with_node("A", service=ZERO)
            .with_node("B", service=ZERO),
            "Think",
            "in no time",
        ),
        (
            line(ONE, Delay("Z", ZERO), replace(A, capacity=1), extra=[Route("A", "Z", stream="lost")]),
            "Z",
            "in no time",
        ),
        (
            line(ONE, Delay("Z", ZERO), replace(A, capacity=1, when_full="repeat")),
            "Z",
            "repeated without end",
        ),
    ],
)
def test_each_mistake_is_named(network, node, words):
    errors = [problem for problem in qc.validate(network) if problem.severity == "error"]
    assert any(problem.node == node and words in problem.message for problem in errors), errors


@pytest.mark.parametrize(
    "network",
    [
        FORKED,
        CLOSED_FORK.with_node("A", capacity=3),
        CLOSED_FORK.with_node("Think", service=ZERO).with_node("A", service=ZERO),
        plus(FORKED.with_node("A", capacity=2), routes=[Route("A", "Join", stream="lost")]),
        plus(line(ONE, Fork("Fork"), A), [B], [Route("Fork", "B")]),
        choice(ONE, "shortest_queue", A, B),
        choice(ONE, "round_robin", A, Sink("Out")),
        cycle(2, Delay("Z", ZERO), A),
    ],
)
def test_a_sound_model_has_no_problem(network):
    assert qc.validate(network) == []


def test_what_has_no_effect_gets_a_warning():
    [idle] = qc.validate(plus(OPEN, routes=[Route("A", "Out", stream="abandoned")]))
    assert (idle.severity, "no patience" in idle.message) == ("warning", True)
    [drops] = qc.validate(line(ONE, Fork("F"), A, Join("J"), replace(B, capacity=1, when_full="block")))
    assert (drops.severity, "drops the jobs from J" in drops.message) == ("warning", True)


def test_every_new_field_survives_the_file():
    network = (
        plus(TWO_CLASSES, routes=[Route("A", "Join", stream="abandoned")])
        .with_class("y", priority=-3)
        .with_node("In", routing="round_robin")
        .with_node("Fork", tasks=4, position=(1, 2))
        .with_node("Join", class_routing={"y": "shortest_queue"})
        .with_node("A", patience=Normal(rate=4, scv=0.25), discipline="random", by_priority=False)
        .with_node("B", service=ZERO, discipline="lcfs")
    )
    assert loads(dumps(network)) == network
    assert not any(word in dumps(CLOSED) for word in ("routing", "priority", "patience"))


@pytest.mark.parametrize(
    ("field", "words"),
    [
        ('"routing": "shortest"', 'Did you mean "shortest_queue"'),
        ('"class_routing": ["round_robin"]', "a routing for each class"),
        ('"by_priority": 1', "true or false"),
        ('"patience": 3', "patience: expected an object"),
        ('"tasks": 2', 'unknown field "tasks"'),
    ],
)
def test_a_wrong_field_in_a_file_is_named(field, words):
    with pytest.raises(qc.FileError, match=words):
        loads(dumps(OPEN).replace('"name": "A"', f'"name": "A", {field}'))


@given(st.integers(-50, 500).map(lambda tenths: tenths / 10), st.floats(0.01, 100))
def test_the_normal_law_has_the_moments_of_what_is_left_above_zero(ratio, deviation):
    law, reference = (
        cut_normal(ratio * deviation, deviation),
        stats.truncnorm(-ratio, ratio + 60, ratio * deviation, deviation),
    )
    assert (law.cut, law.deviation) == pytest.approx((-ratio, deviation), rel=1e-6, abs=1e-6)
    assert [law.moment(k) for k in (1, 2, 3)] == pytest.approx(
        [reference.moment(k) for k in (1, 2, 3)], rel=1e-6
    )


def test_tasks_flow_to_the_branches_and_whole_jobs_from_the_join():
    topology, _ = prepare(parallel(Exponential(rate=2), A, B, tasks=3, chances=[1, 0.25]))
    flows = {topology.names[node]: rate for (node, _), rate in open_flows(topology).items()}
    assert flows == pytest.approx({"In": 2, "Fork": 2, "A": 6, "B": 1.5, "Join": 2, "Out": 2})


def test_rates_prove_only_the_overloads_that_are_certain():
    slow, fast = Queue("A", Exponential(10)), Queue("B", Exponential(1.05))
    check_steady_state(prepare(choice(ONE, "shortest_queue", slow, fast))[0])
    check_steady_state(prepare(line(ONE, replace(slow, patience=ONE), fast))[0])
    for network, words in (
        (choice(ONE, "round_robin", slow, fast), "A is overloaded: its load is 5"),
        (choice(ONE, "shortest_queue", slow, replace(fast, service=Exponential(2))), "A, B .* at most 0.6"),
        (plus(choice(ONE, "shortest_queue", A, B), routes=[Route("A", "B"), Route("B", "A")]), "never leave"),
        (parallel(ONE, A, B, tasks=11), "A is overloaded: its load is 1.1"),
    ):
        with pytest.raises(qc.NoSteadyStateError, match=words):
            check_steady_state(prepare(network)[0])


@pytest.mark.parametrize(
    ("network", "feature", "words"),
    [
        (FORKED, "fork", "Fork forks"),
        (choice(ONE, "shortest_queue", A, B), "shortest_queue", "In routes to the shortest"),
        (choice(ONE, "round_robin", A, B), "round_robin", "In routes in round robin"),
        (single(ONE, LAW, discipline="lcfs"), "lcfs", "Desk serves the last"),
        (single(ONE, LAW, discipline="random"), "random", "Desk serves in random"),
        (by_class(A, ONE, ONE), "priorities", "A serves by class priority"),
        (single(ONE, ZERO), "zero_service", "Desk has a service time of zero"),
        (single(ONE, LAW, patience=ONE), "patience", "Desk has jobs that abandon"),
    ],
)
def test_a_method_refuses_each_feature_that_it_does_not_declare(network, feature, words):
    topology, _ = prepare(network)
    assert words in undeclared(topology)
    assert undeclared(topology, [feature]) is None


def test_only_the_method_that_lists_forks_takes_one():
    reasons = {method.name: method.why_not for method in qc.methods(FORKED)}
    assert (reasons.pop("correlated"), reasons.pop("timeline")) == (None, "The model has no timeline.")
    assert reasons.pop("regions") == "The model has no region."
    assert all("Fork forks" in reason for reason in reasons.values())
    assert qc.solve(FORKED).method == "correlated"


def test_a_feature_that_makes_no_difference_is_no_obstacle():
    for network in (
        choice(ONE, "shortest_queue", A),
        by_class(replace(A, by_priority=False), ONE, ONE),
        by_class(replace(A, discipline="ps"), ONE, ONE),
    ):
        assert undeclared(prepare(network)[0]) is None
