"""Regions, rules, forks and servers, written for JSIM and read back."""

from dataclasses import replace
from xml.etree import ElementTree

import pytest

import queuecraft as qc
from queuecraft import JobClass, Network, Queue, Region, Route, Sink, Source, formats
from queuecraft.network.topology import Topology
from tests.formats.jmt.test_jmt_export import FAST, cycle, line


def links(text, **fields):
    return [Route(*link.split(">"), **fields) for link in text.split()]


def two_classes(**queue):
    nodes = [Source(name, qc.Exponential(2), job_class=name.upper()) for name in "ab"]
    nodes += [Queue("Q", FAST, **queue), Queue("P", FAST), Sink("Out")]
    return Network(nodes, links("a>Q b>Q Q>P P>Out"), [JobClass("A"), JobClass("B", priority=1)])


def balanced(rule, *fields, **sender):
    nodes = [Source("In", qc.Exponential(1)), Queue("S", FAST, routing=rule, **sender)]
    nodes += [*(Queue(name, FAST) for name in "PQR"), Sink("Out")]
    routes = [Route("S", name, **own) for name, own in zip("PQR", fields or [{}] * 3, strict=True)]
    return Network(nodes, [*routes, *links("In>S P>Out Q>Out R>Out")])


def forked(share=1.0, quorum=None, regions=()):
    nodes = [Source("In", qc.Exponential(1)), qc.Fork("F"), Queue("P", FAST), Queue("Q", FAST)]
    routes = [Route("F", "P", share), Route("F", "Q", share, branch_tasks=3), *links("In>F P>J Q>J J>Out")]
    return Network([*nodes, qc.Join("J", quorum=quorum), Sink("Out")], routes, regions=regions)


def switched_within(**region):
    network = replace(two_classes(), regions=[Region("Pool", ["Q", "P"], 4, **region)])
    return replace(network, routes=[*links("a>Q b>Q P>Out"), Route("Q", "P", becomes="B")])


def meaning(network):
    """What the jobs meet, without the names of regions and of the only class."""
    topology = Topology(network)
    places = {}
    for place in topology.places:
        rule, name = topology.routing_rules.get(place), topology.names[place[0]]
        by_rule = {"load_dependent": topology.shares_by_jobs, "weighted_round_robin": topology.hop_weights}
        hops = [(topology.names[t], c, round(share, 12)) for t, c, share in topology.hops(*place)]
        places[name, place[1]] = rule, hops, by_rule[rule](*place) if rule in by_rule else None
    forks = [(topology.branch_tasks(*fork), topology.quorum(fork)) for fork in topology.spans]
    plain = {"position": None, "routing": "probability"}
    stations = [replace(station, **plain) for station in network.stations]
    groups = [node.group_sizes for node in network.nodes if isinstance(node, Source)]
    regions = [({topology.names[n] for n in r.nodes}, *r[2:]) for r in topology.regions]
    return places, forks, stations, groups, regions


KEPT = {
    "limits by class": replace(
        two_classes(),
        regions=[Region("Pool", ["Q", "P"], 4, class_capacity={"A": 2}, class_when_full={"B": "drop"})],
    ),
    "a closed region": replace(cycle(), regions=[Region("Pool", ["Q"], 2)]),
    "a switch in a region": switched_within(),
    "a limited fork": forked(quorum=2, regions=[Region("Pool", ["F", "P", "Q", "J"], 2)]),
    "power of d": balanced("power_of_d", sampled=1),
    "weights": balanced("weighted_round_robin", {"weight": 3}, {"weight": 2}, {}),
    "by load": balanced(
        "load_dependent", *({"probabilities": p} for p in ([1, 1, 0], [0, 0, 0.5], [0, 0, 0.5]))
    ),
    **{rule: balanced(rule) for rule in ("fastest_service", "observed_response", "least_utilization")},
    "preemption": two_classes(preemptive=True),
    "setups": two_classes(setup=qc.Erlang(0.1, phases=2)),
    "speeds": two_classes(servers=3, server_speeds=[1, 1, 2]),
    "sept": two_classes(discipline="sept"),
    "dps": two_classes(discipline="ps", class_weights={"A": 1, "B": 2}),
    "gps": two_classes(discipline="ps", class_weights={"A": 3, "B": 2}, shares_by_class=True),
    "groups": line().with_node("In", group_sizes=[0.5, 0, 0.5]),
    "a replay": line(service=qc.Empirical([0.1, 0, 0.3], "replay")),
}


@pytest.mark.parametrize("name", KEPT)
def test_the_model_comes_back(tmp_path, name):
    formats.write(KEPT[name], tmp_path / "model.jsimg")
    assert meaning(formats.read(tmp_path / "model.jsimg").network) == meaning(KEPT[name])


def test_values_drawn_at_random_become_a_long_shuffled_trace(tmp_path):
    formats.write(line(service=qc.Empirical([0.1, 0.2, 0.6])), tmp_path / "model.jsimg")
    law = formats.read(tmp_path / "model.jsimg").network.node("Q").service
    assert (law.mean, set(law.values), len(law.values)) == (pytest.approx(0.3), {0.1, 0.2, 0.6}, 100_002)


def test_a_region_stands_where_the_schema_wants_it_and_is_not_overfilled_at_the_start(tmp_path):
    formats.write(KEPT["a closed region"], tmp_path / "model.jsimg")
    sim = ElementTree.parse(tmp_path / "model.jsimg").find("sim")
    assert [child.tag for child in sim][-3:] == ["connection", "blockingRegion", "preload"]
    assert [station[0].get("population") for station in sim.find("preload")] == ["2", "3"]


@pytest.mark.parametrize("example", ["call-centre", "web-server-disk"])
def test_every_node_has_a_connection(tmp_path, example):
    formats.write(qc.example(example), tmp_path / "model.jsimg")
    archive = ElementTree.parse(tmp_path / "model.jsimg")
    connected = {link.get(end) for link in archive.iter("connection") for end in ("source", "target")}
    assert {node.get("name") for node in [*archive.iter("node"), *archive.iter("station")]} == connected


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (forked(0.5), "25% of the jobs"),
        (line(discipline="lcfs_pr", servers=2), "19% more jobs"),
        (line(speed=[1, 2]), "can differ greatly"),
        (line(patience=FAST), "4 to 6% more jobs"),
        (balanced("shortest_response"), "no rule that looks ahead"),
    ],
)
def test_a_difference_is_noted_with_its_size(tmp_path, network, words):
    assert words in " ".join(formats.write(network, tmp_path / "model.jsimg"))


@pytest.mark.parametrize(
    ("network", "extension", "words"),
    [
        (line(failures=qc.Failures()), ".jsimg", r"failures \(Q\)"),
        (line(batch=qc.Batch()), ".jsimg", r"batch \(Q\)"),
        (two_classes(preemptive=True, discipline="lcfs"), ".jsimg", "other than fcfs"),
        (replace(line(), regions=[Region(name, ["Q"], 2) for name in "RS"]), ".jsimg", "nest or overlap"),
        (forked(regions=[Region("R", "FPQJ", 2, when_full="drop")]), ".jsimg", "region with a fork"),
        (forked(0.5, quorum=2), ".jsimg", "quorum above"),
        (switched_within(class_capacity={"A": 1}), ".jsimg", "limits by class"),
        (KEPT["a closed region"], ".jmva", "regions"),
        (KEPT["dps"], ".jmva", "class_weights"),
        (KEPT["groups"], ".jmva", "group_sizes"),
        (KEPT["a replay"], ".jmva", "replay"),
    ],
)
def test_what_jmt_lacks_is_refused_by_name(tmp_path, network, extension, words):
    with pytest.raises(qc.FileError, match=words):
        formats.write(network, tmp_path / f"model{extension}")
    assert not list(tmp_path.iterdir())
