import pickle
from dataclasses import replace

import pytest

import queuecraft as qc
from queuecraft import Delay, Exponential, JobClass, Network, Queue, Route, Sink, Source
from queuecraft.network.traffic import check_steady_state, open_flows, visit_ratios
from queuecraft.network.validation import prepare
from tests import models
from tests.models import plus

LAW = Exponential(0.1)
OPEN = models.line(Exponential(1), Queue("A", LAW), Queue("B", LAW))
CLOSED = models.cycle(5, Queue("A", LAW), Queue("B", LAW))


@pytest.mark.parametrize(
    ("network", "node", "words"),
    [
        (Network(), None, "no station"),
        (Network([Queue("A", LAW)]), None, "No job enters"),
        (Network([Source("In", LAW), Queue("A", LAW)]), "In", "no route"),
        (plus(OPEN, [Sink("A")]), "A", "used 2 times"),
        (plus(OPEN, routes=[Route("A", "Outt")]), None, 'Did you mean "Out"'),
        (plus(OPEN, routes=[Route("A", "Out", 0.2)]), "A", "sum to 1.2"),
        (plus(OPEN, routes=[Route("Out", "A")]), "Out", "no job leaves a sink"),
        (plus(OPEN, routes=[Route("A", "In", 0)]), "A", "no job enters a source"),
        (plus(OPEN, routes=[Route("In", "Out", stream="lost")]), "In", "only a queue loses"),
        (OPEN.with_node("A", service=None), "A", "no service time"),
        (OPEN.with_node("A", servers=2, capacity=1), "A", "capacity 1 is below"),
        (OPEN.with_node("A", servers=2, speed=[1, 2]), "A", "one server only"),
        (OPEN.with_node("A", service=qc.MarkovArrivals([[-1]], [[1]])), "A", "only a source"),
        (replace(OPEN, classes=[JobClass("jobs", 3)]), "In", "Remove the source or the population"),
        (replace(OPEN, classes=[JobClass("x"), JobClass("y")]), "In", "choose the class"),
        (CLOSED.with_node("B", capacity=4), "B", "Add a lost route"),
        (CLOSED.with_node("B", multiplication=2), "B", "multiplication"),
        (replace(CLOSED, routes=[Route("A", "B"), Route("B", "A", 0.9)]), "B", "sum to 0.9"),
        (replace(CLOSED, routes=[Route("A", "B"), Route("B", "B")]), "B", "never return"),
        (
            CLOSED.with_node("A", capacity=2, when_full="block").with_node(
                "B", capacity=2, when_full="block"
            ),
            "A",
            "4 in all",
        ),
    ],
)
def test_each_fault_is_tied_to_its_node(network, node, words):
    assert [p.node for p in qc.validate(network) if words in p.message and p.severity == "error"] == [node]


def test_every_problem_is_reported_at_once_and_survives_pickling():
    network = plus(
        OPEN.with_node("A", servers=0).with_node("In", arrivals=Exponential(-1)), routes=[Route("B", "A")]
    )
    with pytest.raises(qc.ModelError) as refusal:
        qc.solve(network)
    assert set(pickle.loads(pickle.dumps(refusal.value)).nodes) == {"In", "A", "B"}


@pytest.mark.parametrize(
    "network",
    [
        plus(OPEN, routes=[Route("A", "Out", 0.5)]),
        OPEN.with_node("A", servers=3, capacity=1),
        replace(CLOSED, classes=[]),
        CLOSED.with_node("B", capacity=4),
    ],
)
def test_the_offered_fix_mends_the_model(network):
    (problem,) = qc.validate(network)
    assert qc.validate(problem.fix.apply(network)) == []


def test_a_capacity_that_the_population_cannot_exceed_needs_no_rule():
    assert qc.validate(CLOSED.with_node("B", capacity=5)) == []


def test_moving_a_node_does_not_change_the_behaviour():
    assert OPEN.behaves_like(replace(OPEN.with_node("A", position=(5, 5)), name="Moved"))
    assert not OPEN.behaves_like(OPEN.with_node("A", servers=2))


@pytest.mark.parametrize("count", [3, 500])
def test_flows_through_a_loop(count):
    queues = [Queue(f"Q{k}", LAW) for k in range(count)]
    topology, _ = prepare(models.line(Exponential(1), *queues, extra=[Route(queues[-1].name, "Q0", 0.75)]))
    assert open_flows(topology)[topology.index["Q1"], 0] == pytest.approx(4)


def test_visit_ratios_count_per_visit_to_the_reference():
    topology, _ = prepare(
        replace(CLOSED, routes=[Route("A", "B"), Route("B", "A", 0.2), Route("B", "B", 0.8)])
    )
    assert visit_ratios(topology, topology.chains[0]) == pytest.approx({(0, 0): 1, (1, 0): 5})


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (models.single(Exponential(rate=3), Exponential(1), servers=2), "load is 1.5.*at least 4 servers"),
        (models.single(Exponential(0.1), Exponential(rate=10)), "load is 1,"),
        (models.line(LAW, Delay("A", LAW), extra=[Route("A", "A")]), "A: jobs circle here and never leave"),
        (
            models.line(LAW, Delay("A", LAW, multiplication=3), extra=[Route("A", "A", 0.5)]),
            "A: jobs multiply",
        ),
        (
            plus(OPEN.with_node("A", capacity=2), routes=[Route("A", "A", stream="lost")]),
            "A: the lost stream feeds itself",
        ),
    ],
)
def test_what_rates_alone_prove_unstable(network, message):
    with pytest.raises(qc.NoSteadyStateError, match=message):
        check_steady_state(prepare(network)[0])


def test_a_cycle_that_no_job_enters_can_be_closed():
    network = Network([Queue("A", Exponential(1.0))], [Route("A", "A")])
    (problem,) = qc.validate(network)
    closed = problem.fix.apply(network)
    assert [job_class.population for job_class in closed.classes] == [10]
    assert qc.validate(closed) == []
