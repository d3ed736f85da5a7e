"""Random networks that mix servers' records, regions and rules, checked by laws that hold for any mix."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import queuecraft as qc
from queuecraft import Batch, Deterministic, Exponential, Failures, JobClass, Region, Route
from queuecraft.network.routing import COMPARING
from queuecraft.network.validation import prepare
from queuecraft.simulator.deadlock import check_deadlock
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.replication import Replication
from tests.simulator.checks import run

TIMES = st.sampled_from([Exponential(0.2), Deterministic(0.25), qc.Empirical([0, 0.25, 0.5])])
FAILURES = st.builds(
    Failures,
    st.sampled_from([Exponential(2), Deterministic(1.5)]),
    TIMES,
    st.sampled_from(["busy", "always"]),
)
STATIONS = ("Start", "A", "B", "C", "D", "End")


@st.composite
def queues(draw, name):
    servers, kind = (
        draw(st.integers(1, 2)),
        draw(st.sampled_from(["batch", "setup", "preemptive", "ps", "plain"])),
    )
    fields = {"discipline": "ps", "class_weights": {"x": 3}, "shares_by_class": draw(st.booleans())}
    if kind != "ps":
        fields = {
            "discipline": draw(st.sampled_from(["fcfs", "lcfs", "random", "sept"])),
            "patience": draw(st.none() | TIMES),
            "failures": draw(st.none() | FAILURES),
            "server_speeds": draw(st.sampled_from([(), (1.0, 2.0)[:servers]])),
            "batch": Batch(draw(st.integers(1, 2)), 3) if kind == "batch" else None,
            "setup": draw(TIMES) if kind == "setup" else None,
            "preemptive": kind == "preemptive",
        }
    return qc.Queue(
        name,
        draw(TIMES),
        class_service={"y": draw(TIMES)},
        servers=servers,
        capacity=draw(st.sampled_from([None, 2, 4])),
        when_full=draw(st.sampled_from(["drop", "block", "repeat"])),
        routing=draw(st.sampled_from([*COMPARING, "weighted_round_robin"])) if name == "A" else "probability",
        **fields,
    )


@st.composite
def mixed_networks(draw):
    """Start -> Fork -> (A -> B or C | D) -> Join -> End, for classes x (open) and y (open or closed)."""
    population, passing = draw(st.sampled_from([None, 3])), draw(st.sampled_from([0.0, 0.3]))
    nodes = [
        qc.Source("X", Exponential(4), job_class="x", group_sizes=draw(st.sampled_from([(), (0.5, 0.5)]))),
        qc.Delay("Start", draw(st.sampled_from([Exponential(2), Deterministic(2)]))),
        qc.Fork("Fork"),
        qc.Join("Join", quorum=draw(st.sampled_from([None, 1, 2]))),
        *(draw(queues(name)) for name in STATIONS[1:]),
    ]
    routes = [Route("X", "Start"), Route("Start", "Fork", 1 - passing), Route("Start", "D", passing)]
    routes += [Route("Fork", "A", branch_tasks=2), Route("Fork", "D", 0.7), Route("Join", "End")]
    routes += [Route("A", "B"), Route("A", "C"), *(Route(name, "Join") for name in "BCD")]
    streams = ("lost", "abandoned")
    routes += [Route(name, "Join", stream=stream) for name in "ABCD" for stream in streams]
    if population:
        routes += [Route("End", "Start", job_class="y", stream=stream) for stream in ("served", *streams)]
    else:
        nodes, routes = (
            [*nodes, qc.Source("Y", Deterministic(4), job_class="y")],
            [*routes, Route("Y", "Start")],
        )
    x_may = st.sampled_from([{}, {"x": "drop"}])
    regions = [
        Region("Span", ["Fork", *"ABCD", "Join"], draw(st.integers(3, 6)), class_when_full=draw(x_may)),
        Region("Tasks", draw(st.sampled_from([["A", "B"], ["B", "C", "D"]])), 4, class_capacity={"y": 2}),
        Region("Last", ["End"], 2, class_when_full=draw(x_may)),
    ]
    y = JobClass("y", population, population and "Start", draw(st.integers(-1, 1)))
    network = qc.Network(
        nodes, routes, [JobClass("x"), y], regions=[r for r in regions if draw(st.booleans())]
    )
    assume(all(problem.severity == "warning" for problem in qc.validate(network)))
    return network


def simulated(network, events):
    try:
        result = run(network, events)
    except qc.NoSteadyStateError:
        assume(False)
    # As when a rule shuns a station for good, and leaves a job there to wait for its batch.
    assume(not any("too short" in warning or "too few" in warning for warning in result.warnings))
    return result


def assert_conserved(result):
    def value(node, measure, c):
        return result.get(node, measure, c) or 0.0

    for c in (None, "x", "y"):
        for name in STATIONS:
            ended = value(name, "throughput", c) + value(name, "abandonment_rate", c)
            offered = ended + value(name, "loss_rate", c)
            assert value(name, "arrival_rate", c) == pytest.approx(offered, rel=0.02, abs=1e-3)
            for jobs, time in (("mean_jobs", "mean_response"), ("mean_waiting_jobs", "mean_wait")):
                assert value(name, jobs, c) == pytest.approx(ended * value(name, time, c), rel=0.03, abs=2e-3)
        for region in result.network.regions:
            waiting = value(region.name, "throughput", c) * value(region.name, "mean_wait", c)
            assert value(region.name, "mean_waiting_jobs", c) == pytest.approx(waiting, rel=0.03, abs=2e-3)
            if region.name != "Span":
                held = sum(value(name, "mean_jobs", c) for name in region.nodes)
                assert value(region.name, "mean_jobs", c) == pytest.approx(held, abs=1e-6)
    gone = sum(value(None, measure, "x") for measure in ("throughput", "loss_rate", "abandonment_rate"))
    assert gone == pytest.approx(value("Start", "throughput", "x"), rel=0.02)
    if population := result.network.classes[1].population:
        assert value(None, "mean_jobs", "y") == pytest.approx(population)


@settings(max_examples=20)
@given(mixed_networks())
def test_flows_balance_and_littles_law_holds(network):
    assert_conserved(simulated(network, 60_000))


@settings(max_examples=10)
@given(mixed_networks(), st.sampled_from([[2, 0, 2], [1, 2, 1]]))
def test_they_hold_under_shifts_too(network, shifts):
    nodes = [
        replace(node, shifts=shifts, server_speeds=node.server_speeds and (1.0, 2.0))
        if node.name in "AD"
        else node
        for node in network.nodes
    ]
    network = replace(network, nodes=nodes, timeline=qc.Timeline(1.5, 3, repeats=True))
    assume(all(problem.severity == "warning" for problem in qc.validate(network)))
    assert_conserved(simulated(network, 150_000))


@given(mixed_networks())
def test_no_limit_is_passed_no_job_waits_in_vain_and_no_result_depends_on_where_a_call_ends(network):
    model = Model(prepare(network)[0])
    whole, pieces = (Replication(model.initial_state(1, 0), 1, 1, 10**6) for _ in range(2))
    for events in range(0, 6_001, 60):
        pieces.run_to(events)
        nodes, jobs = pieces.state.nodes, pieces.state.jobs
        assert (nodes["jobs"] + nodes["reserved"] <= nodes["capacity"]).all()
        for region in model.regions:
            node, places = (
                nodes[model.node_row[region]],
                pieces.state.places[[model.region_place_row[place] for place in model.places_at([region])]],
            )
            assert (places["jobs"] <= places["limit"]).all()
            assert (
                not node["outside"]
                or len(model.regions) > 1
                or node["jobs"] == node["capacity"]
                or (places["jobs"] == places["limit"]).any()
            )
        assert not (
            (nodes["first_blocked"] > 0) & (nodes["jobs"] + nodes["reserved"] < nodes["capacity"])
        ).any()
    whole.run_to(6_000)
    assert whole.state.tallies.tobytes() == pieces.state.tallies.tobytes()
    status = np.bincount(jobs["status"], minlength=codes.EXPECTED + 1)
    assert status[codes.WAITING :].sum() == pieces.state.clock["live"][0]
    assert status[codes.WAITING : codes.FORKED].sum() == nodes["jobs"][: len(model.stations)].sum()
    assert status[codes.OUTSIDE] == nodes["outside"][[model.node_row[r] for r in model.regions]].sum()


@st.composite
def tangles(draw):
    """A closed ring with chords, blocking, batches and regions, beside an open queue that never stops."""
    nodes, routes = [qc.Source("In", Exponential(1), job_class="x"), qc.Queue("Apart", Exponential(0.5))], []
    for k, name in enumerate("ABCD"):
        nodes.append(
            qc.Queue(
                name,
                Exponential(1),
                capacity=draw(st.sampled_from([None, None, 2])) if k else None,
                when_full=draw(st.sampled_from(["block", "repeat"])),
                batch=draw(st.sampled_from([None, None, Batch(2, 2)])),
            )
        )
        targets = {"BCDA"[k], draw(st.sampled_from("ABCD"))}
        routes += [Route(name, target, 1 / len(targets)) for target in sorted(targets)]
        routes.append(Route(name, "A", stream="lost"))
    members = st.lists(st.sampled_from("BCD"), min_size=1, unique=True)
    regions = [
        Region(name, draw(members), draw(st.integers(2, 3))) for name in "RS"[: draw(st.integers(0, 2))]
    ]
    classes = [JobClass("x"), JobClass("y", draw(st.integers(3, 7)), "A")]
    network = qc.Network(nodes, [Route("In", "Apart"), *routes], classes, regions=regions)
    assume(all(problem.severity == "warning" for problem in qc.validate(network)))
    return network


@settings(max_examples=60)
@given(tangles())
def test_a_deadlock_is_named_just_where_some_job_never_moves_again(network):
    model = Model(prepare(network)[0])
    replication = Replication(model.initial_state(1, 0), 1, 1, 10**6)
    replication.run_to(2_000)
    state, jobs = replication.state.copy(), replication.state.jobs.copy()
    replication.run_to(20_000)
    later = replication.state.jobs[: len(jobs)]
    if (
        (jobs["status"] != codes.ABSENT)
        & (later["status"] != codes.ABSENT)
        & (jobs["arrived"] == later["arrived"])
    ).any():
        with pytest.raises(qc.NoSteadyStateError, match="deadlock"):
            check_deadlock(model, replication.state)
    else:
        check_deadlock(model, state)
