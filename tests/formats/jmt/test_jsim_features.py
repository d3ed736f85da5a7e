"""JSIM's regions, rules, forks and servers, against what its engine does with them."""

import numpy as np
import pytest

import queuecraft as qc
from queuecraft.network.topology import Topology
from tests.formats.jmt.building import (
    Jsim,
    by_load,
    class_counts,
    exponential,
    law,
    one_queue,
    pairs,
    part,
    region,
    rule,
    shares,
    tag,
    timed,
    value,
)
from tests.formats.jmt.test_jsim_import import NULL, TWO, forked, has_note, routes

ONLY_A = {"A": 1, "B": part("ServiceTimeStrategy", NULL), "C": part("ServiceTimeStrategy", NULL)}


def valid(reading):
    assert [p.message for p in qc.validate(reading.network) if p.severity == "error"] == []
    return reading.network


def balanced(strategy, classes=("A",)):
    model = Jsim(classes).source().queue("S", 9, routing=strategy).queue("P").queue("Q").queue("R").sink()
    return model.connect("In>S>P>Out", "S>Q>Out", "S>R>Out")


@pytest.mark.parametrize(
    ("kind", "ours"),
    [
        ("ShortestResponseTime", "observed_response"),
        ("FastestService", "fastest_service"),
        ("LeastUtilization", "least_utilization"),
    ],
)
def test_rules_that_compare_stations_say_how_releases_differ(read, kind, ours):
    reading = read(balanced(rule(f"{kind}Routing")))
    assert valid(reading).node("S").routing == ours
    assert has_note(reading, "S:", "as JMT's now does")


@pytest.mark.parametrize(
    ("k", "memory", "ours", "words"),
    [
        (1, "false", "power_of_d", "all routes"),
        (2, "true", "power_of_d", "recalls"),
        (3, "true", "shortest_queue", ""),
    ],
)
def test_power_of_k(read, k, memory, ours, words):
    reading = read(balanced(part("PowerOfKRoutingStrategy", value("k", k), value("withMemory", memory))))
    sender = valid(reading).node("S")
    assert (sender.routing, sender.sampled) == (ours, k if k < 3 else 2)
    assert not words or has_note(reading, words)


def test_weights_are_reduced_and_a_weight_of_0_is_no_route(read):
    weights = {"P": 3000, "Q": 1000, "R": 0}
    entries = (part("WeightEntry", value("stationName", t), value("weight", w)) for t, w in weights.items())
    network = valid(read(balanced(rule("WeightedRoundRobin", *entries))))
    assert {r.target: r.weight for r in network.routes if r.origin == "S"} == {"P": 3, "Q": 1}


def test_load_dependent_routing_counts_the_job_that_leaves(read):
    network = valid(read(balanced(by_load({0: {"P": 1}, 3: {"P": 0.25, "Q": 0.75}}))))
    found = {r.target: r.probabilities for r in network.routes if r.origin == "S"}
    assert found == {"P": (1, 1, 0.25), "Q": (0, 0, 0.75)}
    assert has_note(read(balanced(by_load({1: {"P": 1}, 2: {"Q": 1}}), "AB")), "same class")


def test_at_a_router_only_the_range_for_one_job_counts(read):
    model = Jsim().source().router("R", by_load({0: {"P": 1}, 2: {"Q": 1}})).queue("P").queue("Q")
    assert routes(read(model.connect("In>R>P", "R>Q")).network) == {("In", "P", None, None): 1}


@pytest.mark.parametrize("names", [("className", "probability"), ("class", "classProb")])
def test_class_switching_as_a_routing_strategy(read, names):
    def path(target, share, **row):
        cells = (part("EmpiricalEntry", *map(value, names, item)) for item in row.items())
        return part("P", value("stationName", target), value("probability", share), part("Array", *cells))

    switching = rule("ClassSwitchRouting", path("P", 0.6, A=0.5, B=0.5), path("Q", 0.4, A=0, B=1))
    model = Jsim("ABC").source(times=ONLY_A, routing=switching).queue("P").queue("Q").sink()
    result = qc.solve(read(model.connect("In>P>Out", "In>Q>Out")).network)
    assert [
        result.value(*at) for at in (("P", "throughput", "A"), ("Q", "throughput", "B"))
    ] == pytest.approx([0.3, 0.4])


def test_a_region_has_its_limits_and_rules_by_class(read):
    model = (
        Jsim("AB", {"B": 1}, C=(4, "Q"))
        .source()
        .queue(routing={"A": shares(Out=1), "B": shares(Out=1), "C": shares(Q=1)})
    )
    reading = read(
        model.sink().connect("In>Q>Out", "Q>Q").add(region("Q", ["Q"], 5, drop="AC", A=2, B=7, C=-1))
    )
    expected = qc.Region("Q 2", ["Q"], 5, class_capacity={"A": 2}, class_when_full={"A": "drop"})
    assert valid(reading).regions == (expected,)
    assert has_note(reading, "highest priority")
    assert has_note(reading, "closed jobs here for good")


def test_weights_memory_and_groups_become_numbers_of_jobs(read):
    def limits(*content, most=-1):
        (found,) = read(one_queue("AB").add(region("R", ["Q"], most, *content))).network.regions
        return found.capacity, dict(found.class_capacity)

    weights = [tag("classWeight", jobClass=c, weight=3) for c in "AB"]
    memory = (
        tag("classMemoryConstraint", jobClass="B", maxMemoryPerClass=9),
        tag("classSize", jobClass="B", size=4),
    )
    group = tag("groupConstraint", jobGroup="G", maxJobsPerGroup=6)
    members = tag("groupClassList", tag("groupClass", jobGroup="G", jobClass="A"))
    assert limits(*weights, most=10) == (3, {})
    assert limits(*memory, group, members) == (None, {"A": 6, "B": 2})
    with pytest.raises(qc.FileError, match="differ in weight or size"):
        limits(weights[0], most=10)


@pytest.mark.parametrize(("inside", "stays"), [("PQ", True), ("PRQ", False), ("RQ", False), ("R", True)])
def test_a_router_stays_if_folding_it_would_move_a_regions_border(read, inside, stays):
    model = Jsim().source().queue("P").router("R").queue("Q").sink().connect("In>P>R>Q>Out")
    assert ("R" in valid(read(model.add(region("Pool", inside, 3)))).nodes_by_name) == stays


@pytest.mark.parametrize(
    ("settings", "regions"),
    [
        ({"size": 3, "rule": "waiting queue", "put": "HeadStrategy"}, [(3, "wait", {})]),
        ({"size": 3, "rule": {"A": "drop", "B": "waiting queue"}}, [(3, "wait", {"A": "drop"})]),
        (
            {"size": 9, "server": "PSServer", "more": value("maxRunning", 3, top=True)},
            [(9, "drop", {}), (3, "wait", {})],
        ),
    ],
)
def test_limits_that_a_queue_cannot_hold_are_regions_around_it(read, settings, regions):
    network = valid(read(one_queue("AB", times=5, **settings)))
    assert [(r.capacity, r.when_full, dict(r.class_when_full)) for r in network.regions] == regions
    assert network.node("Q").capacity is None


def test_closed_jobs_wait_where_jmt_would_lose_them(read):
    reading = read(Jsim((), A=(5, "P")).queue("P").queue("Q", size=2).connect("P>Q>P"))
    assert (valid(reading).node("Q").capacity, has_note(reading, "Q:", "for good")) == (None, True)


def test_retrials_have_the_orbit_of_the_mm1_retrial_queue(read):
    again = Jsim().array("ServiceStrategy", timed(exponential(3)), "retrialDistributions")
    result = qc.simulate(
        valid(read(one_queue(size=1, rule="retrial", extra=again))), events=200_000, workers=1
    )
    # ρ (ρ + λ / θ) / (1 - ρ), from Falin and Templeton.
    assert result.value("Q orbit", "mean_jobs") == pytest.approx(0.5 + 1 / 3, rel=0.06)


def test_a_blocked_source_stops(read):
    """With room for 2, JMT has a third job blocked and a fourth ready: the chain of M/M/1/4."""
    reading = read(one_queue(times=1.5, size=2, rule="BAS blocking"))
    result, states = qc.simulate(valid(reading), events=200_000, workers=1), (2 / 3) ** np.arange(5)
    states /= states.sum()
    assert result.value("Q", "throughput") == pytest.approx(1 - states[4], rel=0.015)
    assert result.value("Q", "mean_jobs") == pytest.approx(states @ [0, 1, 2, 3, 3], rel=0.025)
    assert qc.solve(reading.network).value("Q", "throughput") == pytest.approx(1 - states[4], rel=1e-4)
    assert has_note(reading, "In:", "source stops")


def test_a_limit_on_sharing_leaves_the_capacity_in_force(read):
    """With exponential times it is M/M/1/4, however many jobs share."""
    network = valid(
        read(one_queue(times=1, size=4, server="PSServer", more=value("maxRunning", 2, top=True)))
    )
    for result in qc.solve(network), qc.simulate(network, events=200_000, workers=1):
        assert result.value("Q room", "loss_probability") == pytest.approx(0.2, rel=0.05)
        assert result.value("Q room", "mean_jobs") == pytest.approx(2, rel=0.05)


def test_tasks_wait_for_a_queue_that_also_blocks_stations(read):
    model = (
        Jsim().source().fork("F").queue("P", 9).queue("Q", 9, size=2, rule="BAS blocking").join("J").sink()
    )
    network = valid(read(model.connect("In>F>P>Q>J>Out", "F>Q")))
    assert {r.origin for r in network.routes if r.target == "Q"} == {"P", "Before Q"}


def test_tasks_by_branch_and_a_quorum(read):
    reading = read(forked(required=2, branches={"P": (1, {3: 1}), "Q": (0.5, {0: 0.5, 1: 0.5})}))
    topology = Topology(valid(reading))
    fork = topology.index["F"], 0
    assert (topology.branch_tasks(*fork), topology.quorum(fork)) == ((3, 1), 2)
    assert [hop.probability for hop in topology.hops(*fork)] == [1, 0.25]


def test_a_job_that_takes_no_branch_is_noted(read):
    assert has_note(read(forked(branches={"P": (0.5, {1: 1}), "Q": (0.5, {1: 1})})), "F: 25%", "no branch")


@pytest.mark.parametrize("guard", [None, {"B": 2, "C": 1}])
def test_a_job_goes_on_from_its_join_in_its_own_class(read, guard):
    paths = (
        part("N", value("stationName", t), class_counts(n)) for t, n in (("P", {"B": 2}), ("Q", {"C": 1}))
    )
    model = (
        Jsim("ABC").source(times=ONLY_A).fork("F", strategy=part("ClassSwitchFork", part("Array", *paths)))
    )
    model.queue("P", 9).queue("Q", 9).join("J", strategy=guard and part("GuardJoin", class_counts(guard)))
    topology = Topology(valid(read(model.sink().connect("In>F>P>J>Out", "F>Q>J"))))
    assert [topology.classes_at(topology.index[name]) for name in ("P", "Q", "Out")] == [[1], [2], [0]]


def test_a_forks_capacity_is_a_region_up_to_its_join(read):
    network = valid(read(forked(block=2, size=3)))
    assert [(r.nodes, r.capacity, r.when_full) for r in network.regions] == [
        (("F", "P", "Q", "J"), 5, "drop"),
        (("F", "P", "Q", "J"), 2, "wait"),
    ]


@pytest.mark.parametrize(("reference", "station"), [("F", "Before F"), ("J", "After J"), ("P", "Before F")])
def test_cycles_can_be_counted_at_a_fork_a_join_or_between_them(read, reference, station):
    model = Jsim((), A=(1, reference)).fork("F").delay("P").delay("Q").join("J").connect("F>P>J>F", "F>Q>J")
    network = valid(read(model))
    assert network.classes[0].reference == station
    result = qc.simulate(network, events=50_000, workers=1)
    assert result.value(None, "throughput") == pytest.approx(1 / 1.5, rel=0.03)


def test_a_lost_task_does_not_keep_its_join_waiting(read):
    model = Jsim().source().fork("F").queue("P", 9).queue("Q", 9, size=2).join("J").sink()
    reading = read(model.connect("In>F>P>J>Out", "F>Q>J"))
    assert qc.Route("Q", "J", stream="lost") in valid(reading).routes
    assert has_note(reading, "Q:", "never ends")


def test_a_random_number_of_tasks_after_a_source_is_a_group(read):
    model = Jsim().source().fork("F", branches={"Q": (1, {1: 0.25, 3: 0.75})}).queue("Q", 9).sink()
    network = valid(read(model.connect("In>F>Q>Out")))
    assert (network.node("In").group_sizes, list(network.nodes_by_name)) == (
        (0.25, 0, 0.75),
        ["In", "Q", "Out"],
    )


def sharing(kind, **weights):
    arrays = Jsim("AB").array("PSStrategy", part(f"{kind}Strategy"))
    arrays += Jsim("AB").array("D", {c: value("w", w) for c, w in weights.items()}, "serviceWeights")
    return {"server": "PSServer", "more": arrays}


def server_types(*rates, policy="FSF (Fastest Servers First)"):
    model = Jsim().source().sink().connect("In>Q>Out")
    service = value("maxJobs", 3, top=True) + part("ServiceStrategy", *rates, top=True)
    service += part("I", value("n", 1), value("n", 2), name="serversPerServerType", top=True)
    service += part("O", *[part("B", value("c", "true"))] * 2, name="serverCompatibilities", top=True)
    service += value("schedulingPolicy", policy, top=True)
    return model.node("Q", Queue=model.buffer(), Server=service, Router=model.routing(None))


def switchover(there, back):
    rows = {"A": {"A": part("ZeroServiceTimeStrategy"), "B": there}, "B": {"A": back, "B": there}}
    cells = {old: part("ServiceStrategy", *pairs(row)) for old, row in rows.items()}
    return {"more": Jsim("AB").array("Object", cells, "SwitchoverStrategy")}


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"put": "SEPTStrategyPriority"}, {"discipline": "sept", "by_priority": True}),
        ({"put": "LJFStrategy", "times": timed(law("DeterministicDistr", t=0.1))}, {"discipline": "lept"}),
        ({"put": "FCFSPRStrategyPriority", "server": "PreemptiveServer"}, {"preemptive": True}),
        (
            {"put": "FCFSPRStrategy", "server": "PreemptiveServer"},
            {"preemptive": False, "by_priority": False},
        ),
        (sharing("DPS", A=1, B=3), {"class_weights": (("A", 1), ("B", 3)), "shares_by_class": False}),
        (sharing("GPS", A=2, B=2), {"class_weights": (), "shares_by_class": True}),
        (sharing("EPS", A=1, B=3), {"class_weights": (), "shares_by_class": False}),
        (switchover(timed(exponential(8)), timed(exponential(8))), {"setup": qc.Exponential(1 / 8)}),
        ({"times": timed(exponential("Infinity"))}, {"service": qc.Deterministic(0)}),
    ],
)
def test_settings_of_a_server(read, settings, expected):
    queue = valid(read(one_queue(**TWO, **{"times": 9} | settings))).node("Q")
    assert vars(queue).items() >= expected.items()


def test_server_types_are_speeds_if_they_differ_in_nothing_else(read):
    rates = timed(exponential(2)), timed(exponential(1))
    reading = read(server_types(*rates))
    assert (valid(reading).node("Q").server_speeds, reading.notes) == ((1, 0.5, 0.5), [])
    assert has_note(read(server_types(*rates, policy="ALIS")), "fastest free server")
    with pytest.raises(qc.FileError, match="more than their speed"):
        read(server_types(rates[0], timed(law("DeterministicDistr", t=1))))
    with pytest.raises(qc.FileError, match="differing switchover times"):
        read(one_queue("AB", **switchover(*rates)))


def test_preemptive_lcfs_with_several_servers_is_noted(read):
    assert has_note(read(one_queue(put="LCFSPRStrategy", server="PreemptiveServer", servers=2)), "19%")


def test_arrays_may_leave_out_a_class_that_never_comes(read):
    model = Jsim("AB", C=(0, "Q"))
    model.classes = ["A"]
    network = valid(read(model.source().queue().queue("Spare").sink().connect("In>Q>Out")))
    assert qc.solve(network).value("Q", "mean_jobs") == pytest.approx(1)


def test_a_rate_of_0_switches_a_source_off(read):
    model = Jsim("AB").source(times={"A": 1, "B": timed(exponential("0.0"))}).queue().sink()
    assert valid(read(model.connect("In>Q>Out"))).node("In").job_class == "A"


@pytest.mark.parametrize(
    ("alternates", "rate"), [("true", (2 * 10 + 4 * 1) / 6), ("false", (2 * 10 + 12 * 1) / 14)]
)
def test_a_burst_law_has_the_rate_of_its_intervals(read, alternates, rate):
    def inner(word, **rates):
        return [part("C", exponential(r), name=f"{word}-Distribution_Interval{k}") for k, r in rates.items()]

    burst = part(
        "Burst", value("Probability", 0.25), *inner("Length", A=0.5, B=0.25), value("Round-Robin", alternates)
    )
    burst += part("BurstPar", *inner("Value", A=10, B=1), name="distrPar")
    model = Jsim().source(times=timed(burst)).queue(times=9).sink().connect("In>Q>Out")
    assert valid(read(model)).node("In").arrivals.rate == pytest.approx(rate)


def test_a_trace_is_looked_for_beside_the_model_and_nowhere_else(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "times.txt").write_text("0.5 0.25\r\nend\n1e-1")
    model = one_queue(times=timed(law("Replayer", fileName=tmp_path / "data" / "times.txt")))
    with pytest.raises(qc.FileError, match=r'"times\.txt".*copied beside the model'):
        read(model)
    (tmp_path / "data" / "times.txt").rename(tmp_path / "times.txt")
    reading = read(model)
    assert reading.network.node("Q").service == qc.Empirical([0.5, 0.25, 0.1], "replay")
    assert has_note(reading, "without 1 words")
    (tmp_path / "times.txt").write_text("1\n0,5\n")
    with pytest.raises(qc.FileError, match='"0,5" is not a number'):
        read(model)


def test_settings_that_do_nothing_are_passed_over(read):
    def setups(enabled):
        return part(
            "Object", value("SetupTimesEnabled", enabled), timed(exponential(3)), name="SetupTimes", top=True
        )

    plain = read(one_queue()).network
    assert read(one_queue(more=setups("false"), extra=value("maxRunning", 3, top=True))).network == plain
    assert read(one_queue(size=2**31 - 1)).network == plain
    with pytest.raises(qc.QueuecraftError, match="SetupTimes"):
        read(one_queue(more=setups("true")))


def test_sizes_beyond_our_ranges_are_brought_into_them(read):
    assert valid(read(one_queue(servers=5, size=3))).node("Q").servers == 3
    assert has_note(read(one_queue(servers=2**31 - 1)), "100,000 servers")
    service = valid(read(one_queue(times=timed(law("Erlang", alpha=10_000, r=5_000))))).node("Q").service
    assert (service.mean, service.scv) == pytest.approx((0.5, 1 / 5_000))


def test_a_damaged_what_if_does_not_keep_the_model_from_opening(read):
    reading = read(one_queue().what_if("ArrivalRate", Class="A", From="NaN", To=2, Steps=3))
    assert not valid(reading).sweeps
    assert has_note(reading, "left out, because of line")


def test_jobs_that_wait_for_a_full_queue_count_in_the_region_around_it(read):
    model = one_queue(times=1, size=2, rule="waiting queue", put="HeadStrategy")
    network = valid(read(model.add(region("R", ["Q"], 4, drop=["A"]))))
    result = qc.simulate(network, events=200_000, workers=1)
    assert result.value("R", "loss_probability") == pytest.approx(0.2, rel=0.05)
