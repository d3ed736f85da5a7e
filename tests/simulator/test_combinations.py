"""Random networks that mix every feature, checked by the laws that hold whatever the mix."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from queuecraft import (
    Delay,
    Deterministic,
    Exponential,
    Fork,
    JobClass,
    Join,
    Network,
    Normal,
    NoSteadyStateError,
    Queue,
    Route,
    Source,
    validate,
)
from queuecraft.network.validation import prepare
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.replication import Replication
from tests.simulator.checks import run

TIMES = [Exponential(0.2), Deterministic(0.25), Normal(0.2, scv=0.5)]
RULES = st.sampled_from(["probability", "round_robin", "shortest_queue"])


@st.composite
def queues(draw, name):
    discipline, servers = (
        draw(st.sampled_from(["fcfs", "lcfs", "random", "ps", "lcfs_pr"])),
        draw(st.integers(1, 2)),
    )
    return Queue(
        name,
        draw(st.sampled_from(TIMES)),
        class_service={"y": draw(st.sampled_from([*TIMES, Deterministic(0)]))},
        servers=servers,
        discipline=discipline,
        capacity=draw(st.sampled_from([None, servers, 4])),
        when_full=draw(st.sampled_from(["drop", "block", "repeat"])),
        patience=None if discipline in ("ps", "lcfs_pr") else draw(st.sampled_from([None, *TIMES])),
        routing=draw(RULES) if name == "A" else "probability",
    )


@st.composite
def mixed_networks(draw):
    """Start -> Fork -> (A -> B or C | D) -> Join, for an open class x and an open or closed class y."""
    stations, population = [draw(queues(name)) for name in "ABCD"], draw(st.sampled_from([None, 3]))
    nodes = [
        Source("X", Exponential(2), job_class="x"),
        Delay("Start", draw(st.sampled_from([Exponential(3), Deterministic(3)]))),
    ]
    nodes += [Fork("Fork", draw(st.integers(1, 2))), *stations, Join("Join")]
    routes = [Route("X", "Start"), Route("Start", "Fork"), Route("Fork", "A"), Route("Fork", "D", 0.7)]
    routes += [Route("A", "B", 0.5), Route("A", "C", 0.5), *(Route(name, "Join") for name in "BCD")]
    routes += [Route(name, "Join", stream=stream) for name in "ABCD" for stream in ("lost", "abandoned")]
    if population:
        routes.append(Route("Join", "Start", job_class="y"))
    else:
        nodes, routes = [*nodes, Source("Y", Deterministic(2), job_class="y")], [*routes, Route("Y", "Start")]
    y = JobClass("y", population, population and "Start", draw(st.integers(-1, 1)))
    network = Network(nodes, routes, [JobClass("x"), y])
    assume(all(problem.severity == "warning" for problem in validate(network)))
    return network


@given(mixed_networks())
def test_flows_balance_and_littles_law_holds(network):
    try:
        result = run(network, 60_000)
    except NoSteadyStateError:
        assume(False)
    for c in (None, "x", "y"):
        for name in "ABCD":
            jobs, response, offered, served = (
                result.value(name, measure, c)
                for measure in ("mean_jobs", "mean_response", "arrival_rate", "throughput")
            )
            lost, gone = (result.get(name, measure, c) or 0 for measure in ("loss_rate", "abandonment_rate"))
            assert offered == pytest.approx(served + lost + gone, rel=0.01)
            assert jobs == pytest.approx((served + gone) * response, rel=0.02, abs=1e-9)
        assert result.value("Join", "throughput", c) == pytest.approx(
            result.value("Start", "throughput", c), rel=0.01
        )
        forked = result.value("Join", "throughput", c) * result.value("Join", "mean_response", c)
        assert result.value(None, "mean_jobs", c) == pytest.approx(
            result.value("Start", "mean_jobs", c) + forked
        )


@given(mixed_networks())
def test_no_record_is_left_behind_and_no_result_depends_on_where_a_call_ends(network):
    model = Model(prepare(network)[0])
    whole, pieces = (Replication(model.initial_state(1, 0), 1, 1, 10**6) for _ in range(2))
    whole.run_to(30_000)
    for events in range(0, 30_001, 125):
        pieces.run_to(events)
    assert whole.state.tallies.tobytes() == pieces.state.tallies.tobytes()
    state, stations = whole.state, len(model.stations)
    status = np.bincount(state.jobs["status"], minlength=codes.EXPECTED + 1)
    assert len(state.jobs) < 2000
    assert status[codes.WAITING :].sum() == state.clock["live"][0]
    assert status[codes.WAITING : codes.FORKED].sum() == state.nodes["jobs"][:stations].sum()
    assert status[codes.FORKED] == state.nodes["forked"][stations]
    assert state.nodes["coming"].sum() <= status[codes.BLOCKED] + status[codes.MOVING :].sum()
