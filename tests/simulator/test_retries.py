"""Loops in which the jobs that are turned away come back."""

import itertools

import pytest

from queuecraft import Delay, Deterministic, Exponential, Network, NoSteadyStateError, Queue, Route, Source
from tests.simulator.checks import assert_agrees, run

ONE = Exponential(1)


def redialling(rate, *gates, stream="lost", pause=2.0, share=1.0, more=()):
    """Each gate's overflow tries the next, and the last one's tries the first again after a pause."""
    names = [gate.name for gate in gates]
    routes = [Route(a, b, stream=stream) for a, b in itertools.pairwise(names)]
    routes += [
        Route("In", names[0]),
        Route(names[-1], "Pause", share, stream=stream),
        Route("Pause", names[0]),
    ]
    nodes = [Source("In", Exponential(rate=rate)), *gates, Delay("Pause", Exponential(pause))]
    return Network(nodes, [*routes, *more])


def busy(name="Q", **fields):
    return Queue(name, ONE, **{"capacity": 1} | fields)


OVERLOADED = {
    "lost": redialling(1.2, busy()),
    "barely": redialling(1.001, busy()),
    "exactly full": redialling(1, busy()),
    "several servers": redialling(3.1, busy(servers=3, capacity=5)),
    "abandoned": redialling(1.2, busy(capacity=None, patience=ONE), stream="abandoned"),
    "overflow": redialling(2.1, busy(), busy("R")),
    "feedback": redialling(0.6, busy(), more=[Route("Q", "Pause", 0.5)]),
    "straight back": Network(
        [Source("In", Exponential(rate=1.2)), busy(capacity=None, patience=ONE)],
        [Route("In", "Q"), Route("Q", "Q", stream="abandoned")],
    ),
}


@pytest.mark.parametrize("case", OVERLOADED)
def test_a_loop_that_must_grow_is_named(case):
    with pytest.raises(NoSteadyStateError, match=r"Q.*without bound|without bound.*Q"):
        run(OVERLOADED[case], 1_000)


@pytest.mark.parametrize(
    "gate",
    [busy(capacity=3, speed=[3, 2, 1]), busy(capacity=2, patience=Exponential(10))],
    ids=["slows", "few leave"],
)
def test_a_loop_that_rates_alone_do_not_condemn_is_seen_to_grow(gate):
    with pytest.raises(NoSteadyStateError, match=r"Pause is overloaded.* that Q cannot serve"):
        run(redialling(2, gate), 4_000_000)


def test_redials_that_are_blocked_are_seen_to_pile_up():
    with pytest.raises(NoSteadyStateError, match=r"Pause is overloaded.* room at Q"):
        run(redialling(1.2, busy(when_full="block")), 100_000)


def test_a_loop_without_a_way_out_behind_a_finite_queue_is_seen_to_grow():
    nodes = [Source("In", ONE), busy(), Delay("Round", ONE)]
    with pytest.raises(NoSteadyStateError, match="Round"):
        run(Network(nodes, [Route("In", "Q"), Route("Q", "Round"), Route("Round", "Round")]), 1_000_000)


def test_a_stable_loop_has_the_orbit_of_the_retrial_queue():
    """M/M/1 with retrials at rate θ has ρ (ρ + λ / θ) / (1 − ρ) jobs in orbit."""
    assert_agrees(run(redialling(0.7, busy())), "Pause", mean_jobs=0.7 * (0.7 + 0.7 * 2) / 0.3)


@pytest.mark.parametrize("events", [100_000, 3_000_000])
@pytest.mark.parametrize(
    "network",
    [
        redialling(0.99, busy(), pause=500),
        redialling(2, busy(), share=0.999),
        redialling(1.9, busy(), busy("R"), pause=100),
    ],
    ids=["slow retries", "a few give up", "overflow"],
)
def test_a_stable_loop_that_fills_slowly_raises_no_alarm(network, events):
    assert run(network, events).value("Pause", "mean_jobs") > 20


def test_constant_times_may_fill_the_server_exactly():
    network = redialling(1, Queue("Q", Deterministic(1), capacity=1))
    network = Network([Source("In", Deterministic(1)), *network.nodes[1:]], network.routes)
    assert run(network, 10_000).value("Q", "utilization") == pytest.approx(1)
