from dataclasses import replace
from xml.etree import ElementTree

import pytest

import queuecraft
from queuecraft import (
    Delay,
    Deterministic,
    Erlang,
    Exponential,
    FileError,
    Fork,
    Gamma,
    JobClass,
    Join,
    Lognormal,
    MarkovArrivals,
    Moments,
    Network,
    Normal,
    Pareto,
    PhaseType,
    Queue,
    Route,
    Sink,
    Source,
    Uniform,
    Weibull,
    formats,
)
from queuecraft.network.topology import Topology

FAST = Exponential(0.1)


@pytest.fixture
def round_trip(tmp_path):
    def there_and_back(network, extension=".jsimg"):
        path = tmp_path / f"model{extension}"
        notes = formats.write(network, path)
        assert path.read_bytes().isascii()
        return formats.read(path).network, " ".join(notes)

    return there_and_back


def line(arrivals=None, **queue):
    nodes = [Source("In", arrivals or Exponential(1)), Queue("Q", **{"service": FAST} | queue), Sink("Out")]
    return Network(nodes, [Route("In", "Q"), Route("Q", "Out")])


def mixed():
    nodes = [
        Source("In", Exponential(4), job_class="<b>open"),
        Queue(
            "R&D",
            class_service={"<b>open": Exponential(0.5), "Prüfung": Erlang(0.3, phases=2)},
            discipline="ps",
        ),
        Queue("磁盘", Exponential(0.4)),
        Delay("Users ", Uniform(1, 3)),
    ]
    routes = [
        Route("In", "R&D"), Route("Users ", "R&D"), Route("R&D", "磁盘", 0.6), Route("磁盘", "R&D"),
        Route("R&D", "Users ", 0.4, job_class="Prüfung"),
    ]  # fmt: skip
    return Network(nodes, routes, [JobClass("<b>open"), JobClass("Prüfung", 4, "Users ")])


def switching():
    nodes = [
        Delay("D", Exponential(2)),
        Queue("Q", class_service={"A": FAST, "B": Exponential(1)}, discipline="lcfs_pr"),
    ]
    routes = [
        Route("D", "Q", 0.7), Route("D", "Q", 0.3, job_class="A", becomes="B"), Route("Q", "D", becomes="A"),
    ]  # fmt: skip
    return Network(nodes, routes, [JobClass("A", 3, "D"), JobClass("B", 0)])


def cycle(**queue):
    nodes = [Queue("Q", Exponential(1), **queue), Queue("P", Exponential(0.7))]
    return Network(
        nodes, [Route("Q", "P"), Route("P", "Q", 0.5), Route("P", "P", 0.5)], [JobClass("A", 5, "Q")]
    )


def assert_same_means(before, after, measures=("mean_jobs", "throughput", "mean_response", "visits")):
    first, second = queuecraft.solve(before), queuecraft.solve(after)
    rows = [row for row in first.rows if row.measure in measures]
    assert len(rows) > 4
    for row in rows:
        assert second.value(row.node, row.measure, row.job_class) == pytest.approx(row.value, rel=1e-7)


@pytest.mark.parametrize(
    "network",
    [
        mixed(), switching(), cycle(speed=[1, 1.5, 3]), cycle(capacity=2, when_full="block"),
        line(servers=2, capacity=3),
        queuecraft.example("feedback"), queuecraft.example("machine-repair"),
    ],
)  # fmt: skip
def test_jsim_keeps_the_results(round_trip, network):
    assert_same_means(network, round_trip(network)[0])


@pytest.mark.parametrize("network", [mixed(), cycle(servers=3), cycle(speed=[2, 3]), line()])
def test_jmva_keeps_the_means(round_trip, network):
    back, notes = round_trip(network, ".jmva")
    assert_same_means(network, back)
    assert "no routes" in notes


@pytest.mark.parametrize(
    "law",
    [
        Deterministic(2), Erlang(2, phases=3), Uniform(1, 2), PhaseType([0.5, 0.5], [[-1, 0.5], [0, -3]]),
        MarkovArrivals([[-3, 1], [1, -2]], [[2, 0], [0, 1]]), Moments(2, scv=4), Moments(2, scv=0.25),
        *(kind(2, scv=0.1) for kind in (Gamma, Lognormal, Normal, Pareto, Weibull)), Moments(2, scv=0.4),
    ],
)  # fmt: skip
def test_distributions_keep_three_moments(round_trip, law):
    back = round_trip(line(law))[0].node("In").arrivals
    assert [back.moment(k) for k in (1, 2, 3)] == pytest.approx([law.moment(k) for k in (1, 2, 3)])


def featured():
    nodes = [
        Source("In", Exponential(2), job_class="A"), Source("Rush", Exponential(4), job_class="B"),
        Delay("R", Deterministic(0), routing="shortest_queue", class_routing={"B": "round_robin"}),
        Queue("P", FAST, discipline="lcfs", patience=Exponential(0.5)),
        Queue("Q", FAST, discipline="random", by_priority=False),
        Fork("F", 2), Queue("U", FAST), Queue("V", FAST), Join("J"), Sink("Out"),
    ]  # fmt: skip
    links = "In>R Rush>R R>P R>Q P>F Q>F F>U U>J V>J J>Out"
    routes = [*(Route(*link.split(">")) for link in links.split()), Route("F", "V", 0.5)]
    return Network(nodes, routes, [JobClass("A"), JobClass("B", priority=2)])


def test_jsim_keeps_forks_rules_priorities_and_patience(round_trip):
    before, after = Topology(featured()), Topology(round_trip(featured())[0])
    assert (before.places, before.routing_rules) == (after.places, after.routing_rules)
    assert [before.hops(*place) for place in before.places] == [after.hops(*place) for place in after.places]
    for name in "PQFUVJ":
        assert replace(after.network.node(name), position=None) == before.network.node(name)
    assert after.network.classes == before.network.classes


def test_a_round_trip_simulates_event_for_event(round_trip):
    before, after = (
        queuecraft.simulate(network, events=20_000, workers=1)
        for network in (featured(), round_trip(featured())[0])
    )
    assert after.values == pytest.approx(before.values)


def test_the_file_has_what_jmts_engine_needs(tmp_path):
    formats.write(cycle(capacity=2, when_full="block"), tmp_path / "model.jsimg")
    sim = ElementTree.parse(tmp_path / "model.jsimg").find("sim")
    assert list(dict.fromkeys(child.tag for child in sim)) == [
        "userClass",
        "node",
        "measure",
        "connection",
        "preload",
    ]
    names = [[parameter.get("name") for parameter in section] for section in sim.find("node")]
    assert names == [
        ["size", "dropStrategies", "FCFSstrategy", "QueuePutStrategy"],
        ["maxJobs", "numberOfVisits", "ServiceStrategy"],
        ["RoutingStrategy"],
    ]
    assert [(s.get("stationName"), s[0].get("population")) for s in sim.find("preload")] == [
        ("Q", "2"),
        ("P", "3"),
    ]


def test_changes_are_noted(round_trip):
    assert "Exit: this sink is added" in round_trip(mixed())[1]
    assert "ClassSwitch 1" in round_trip(switching())[1]
    assert "blocked job" in round_trip(cycle(capacity=2, when_full="block"))[1]


def unfit():
    network = line(Erlang(1, phases=2), service=Deterministic(0.1), capacity=2, multiplication=2)
    nodes = [
        *network.nodes,
        Source("More", Exponential(1)),
        Queue("Spare", FAST, capacity=1, when_full="repeat"),
    ]
    return Network(
        nodes, [Route("In", "Q"), Route("More", "Q"), Route("Q", "Spare"), Route("Q", "Spare", stream="lost")]
    )


@pytest.mark.parametrize(
    ("network", "extension", "words"),
    [
        (
            unfit(),
            ".jsimg",
            ["sources of one class (In, More)", "multiplication (Q)", "lost", "repeated service"],
        ),
        (
            unfit(),
            ".jmva",
            ["not Poisson (In)", "multiplication (Q)", "can fill (Q, Spare)", "waiting in line"],
        ),
        (featured(), ".jmva", ["forks and joins (F, J)", "round-robin", "abandonment (P)", "priorities"]),
        (switching(), ".jmva", ["class switching (A, B)"]),
        (line(servers=2), ".jmva", ["several servers"]),
        (line(service=None), ".jsimg", ["a model that runs", "no service time"]),
        (replace(line(), classes=[JobClass("a\0")]), ".jsimg", ["control characters"]),
    ],
)
def test_what_does_not_fit_is_refused_at_once(tmp_path, network, extension, words):
    with pytest.raises(FileError) as refusal:
        queuecraft.save(network, tmp_path / f"model{extension}")
    assert [word for word in words if word not in str(refusal.value)] == []
    assert not list(tmp_path.iterdir())
