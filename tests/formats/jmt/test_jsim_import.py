import math
from itertools import combinations

import pytest
from scipy import stats

import queuecraft
from queuecraft import Delay, Deterministic, Exponential, FileError, Fork, Queue
from queuecraft.network.diagram.geometry import footprint
from queuecraft.network.validation import validate
from tests.formats.jmt.building import (
    Jsim,
    exponential,
    law,
    load_dependent,
    one_queue,
    part,
    region,
    shares,
    tag,
    timed,
    value,
)

JSQ, ROUND_ROBIN = part("ShortestQueueLengthRoutingStrategy"), part("RoundRobinStrategy")
NULL = tag("value", "null")
TWO = {"classes": ("A", "B"), "priorities": {"B": 1}}


def routes(network):
    return {(r.origin, r.target, r.job_class, r.becomes): r.probability for r in network.routes}


def has_note(reading, *words):
    return any(all(word in note for word in words) for note in reading.notes)


def impatience(entry):
    return Jsim().array("Impatience", entry)


def test_a_finite_queue_has_its_closed_form(read):
    reading = read(one_queue(size=3))
    result = queuecraft.solve(reading.network)
    assert result.value("Q", "loss_probability") == pytest.approx(1 / 15)
    assert has_note(reading, "Q", "dropped")
    assert (reading.imported, reading.network.name) == (True, "model")


@pytest.mark.parametrize(
    ("given", "reference"),
    [
        (law("Erlang", alpha=6, r=3), stats.erlang(3, scale=1 / 6)),
        (law("GammaDistr", alpha=2.5, beta=4), stats.gamma(2.5, scale=4)),
        (law("Weibull", alpha=3, r=0.7), stats.weibull_min(0.7, scale=3)),
        (law("Pareto", alpha=3.5, k=2), stats.pareto(3.5, scale=2)),
        (law("Lognormal", mu=-1, sigma=0.8), stats.lognorm(0.8, scale=math.exp(-1))),
        (law("Uniform", min=1, max="4.0E0"), stats.uniform(1, 3)),
        (law("Normal", mean=1, standardDeviation=2), stats.truncnorm(-0.5, math.inf, 1, 2)),
        (law("CoxianDistr", lambda0=2, lambda1=2, phi0=0), stats.erlang(2, scale=0.5)),
        (law("HyperExp", p=1, lambda1=4, lambda2=9), stats.expon(scale=0.25)),
        (law("MMPP2Distr", lambda0=5, lambda1=5, sigma0=1, sigma1=2), stats.expon(scale=0.2)),
        (law("MAPDistr", D0=[[-2, 2], [0, -2]], D1=[[0, 0], [2, 0]]), stats.erlang(2, scale=0.5)),
        (law("PhaseTypeDistr", alpha=[[1, 0]], T=[[-3, 3], [0, -3]]), stats.erlang(2, scale=1 / 3)),
    ],
    ids=lambda given: given.split('"')[3] if isinstance(given, str) else "",
)
def test_distributions_keep_their_moments(read, given, reference):
    found = read(Jsim().source(times=timed(given))).network.node("In").arrivals
    assert (found.moment(1), found.moment(2)) == pytest.approx((reference.moment(1), reference.moment(2)))


def test_an_mmpp_switches_in_jmts_direction(read):
    given = law("MMPP2Distr", lambda0=10, lambda1=1, sigma0=3, sigma1=1)
    assert read(Jsim().source(times=timed(given))).network.node("In").arrivals.rate == pytest.approx(3.25)


def test_a_normal_time_that_is_cut_says_its_true_mean(read):
    assert has_note(read(one_queue(times=timed(law("Normal", mean=1, standardDeviation=1)))), "1.2876")


def test_routers_and_loggers_fold_even_in_a_loop(read):
    model = Jsim().source().router("R", shares(Log=0.5, P=0.125, Q=0.375)).router("Log", tunnel="LogTunnel")
    reading = read(model.queue("P").queue("Q").sink().connect("In>R>Log>R>P>Out", "R>Q>Out"))
    assert routes(reading.network) == pytest.approx(
        {("In", "P", None, None): 0.25, ("In", "Q", None, None): 0.75}
        | {("P", "Out", None, None): 1, ("Q", "Out", None, None): 1}
    )
    assert has_note(reading, "R, Log", "folded")


def test_a_class_switch_routes_by_the_new_class(read):
    model = Jsim(("A", "B")).source(times={"A": 1, "B": part("ServiceTimeStrategy", NULL)})
    model.switch("S", {"A": {"A": 1, "B": 3}, "B": {"B": 1}}, {"A": shares(P=1), "B": shares(Q=1)})
    reading = read(model.queue("P").queue("Q").sink().connect("In>S>P>Out", "S>Q>Out"))
    assert (
        routes(reading.network).items()
        >= {("In", "P", None, None): 0.25, ("In", "Q", "A", "B"): 0.75}.items()
    )
    assert has_note(reading, "S", "sums to 4")


def test_closed_classes_skip_sinks_and_a_source_splits_by_class(read):
    model = Jsim(("A", "B"), C=(3, "Q")).source(times={"A": 0.1, "B": 0.2, "C": part("X", NULL)})
    network = read(model.queue().sink().connect("In>Q>Out", "Q>Q")).network
    assert network.node("In (B)").arrivals == Exponential(5)
    result = queuecraft.solve(network)
    assert result.value("Q", "throughput", "A") == pytest.approx(0.2)
    assert result.value("Q", "mean_jobs", "C") == pytest.approx(3)


@pytest.mark.parametrize(("given", "first", "words"), [((1, 3), 0.25, "scaled"), ((0, 0), 0.5, "equal")])
def test_probabilities_are_mended_as_jmt_does(read, given, first, words):
    model = Jsim().source(routing=shares(P=given[0], Q=given[1])).queue("P").queue("Q")
    reading = read(model.connect("In>P", "In>Q"))
    assert routes(reading.network)["In", "P", None, None] == first
    assert has_note(reading, "In", words)
    assert has_note(reading, "P, Q", "no way on")


@pytest.mark.parametrize(("strategy", "rule"), [(JSQ, "shortest_queue"), (ROUND_ROBIN, "round_robin")])
def test_a_router_with_a_rule_stays(read, strategy, rule):
    model = Jsim().source().router("R", strategy).queue("P").queue("Q").sink()
    network = read(model.connect("In>R>P>Out", "R>Q>Out")).network
    router = network.node("R")
    assert (type(router), router.service, router.routing) == (Delay, Deterministic(0), rule)
    assert validate(network) == []


def test_a_router_stays_where_cycles_are_counted_or_jobs_wait(read):
    model = Jsim((), A=(5, "R")).router("R").queue("P").router("W").queue("Q", size=2, rule="BAS blocking")
    network = read(model.connect("R>P>W>Q>R")).network
    assert (type(network.node("R")), type(network.node("W"))) == (Delay, Queue)
    assert network.node("Q").when_full == "block"


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"put": "HeadStrategy"}, {"discipline": "lcfs", "by_priority": False}),
        ({"put": "RandStrategyPriority"}, {"discipline": "random", "by_priority": True}),
        ({"put": "LCFSPRStrategy", "server": "PreemptiveServer"}, {"discipline": "lcfs_pr"}),
        ({"put": "SJFStrategy", "server": "PSServer", "servers": 4}, {"discipline": "ps", "servers": 4}),
        ({"rule": "retrial"}, {"capacity": None}),
        ({"times": part("ZeroServiceTimeStrategy")}, {"service": Deterministic(0)}),
    ],
)
def test_settings_of_a_queue(read, settings, expected):
    assert vars(read(one_queue(**TWO, **settings)).network.node("Q")).items() >= expected.items()


def test_arrivals_that_wait_outside_are_not_dropped(read):
    reading = read(one_queue(size=2, rule="waiting queue"))
    assert reading.network.node("Q").capacity is None
    assert has_note(reading, "Q", "wait outside")


def test_reneging_is_patience(read):
    network = read(one_queue(extra=impatience(part("Reneging", exponential(4))))).network
    assert network.node("Q").patience == Exponential(0.25)


def test_idle_extras_and_the_paths_of_jmt_1_5_change_nothing(read):
    extras = (
        value("maxRunning", -1),
        value("future", "0.0"),
        part("NoVacationStrategy", name="vacationStrategy"),
    )
    idle = part("X", *extras, name="advancedFeatures", top=True)
    model = one_queue(more=idle, extra=impatience(part("Impatience", NULL)))
    assert read(str(model).replace("jmt.engine.", "")) == read(one_queue())


def test_a_vacation_in_real_use_is_refused(read):
    vacation = part("BernoulliVacationStrategy", value("p", 0.3), name="vacationStrategy")
    with pytest.raises(FileError, match="vacationStrategy"):
        read(one_queue(more=part("X", vacation, name="advancedFeatures", top=True)))


@pytest.mark.parametrize("name", ["preemptiveStrategies", "PreemptiveStrategy"])
def test_a_preemptive_server_may_repeat_its_queues_discipline_but_not_contradict_it(read, name):
    def model(repeated):
        more = Jsim().array("QueuePutStrategy", part(repeated), name)
        return one_queue(server="PreemptiveServer", put="LCFSPRStrategy", more=more)

    assert read(model("LCFSPRStrategy")).network.node("Q").discipline == "lcfs_pr"
    with pytest.raises(FileError, match="differing disciplines"):
        read(model("SRPTStrategy"))


def test_what_no_job_meets_is_not_refused(read):
    model = Jsim(("A", "B")).source(times={"A": 1, "B": part("X", NULL)})
    model.queue(times={"A": 2, "B": timed(law("Replayer"))}, routing=part("FastestServiceRoutingStrategy"))
    assert read(model.sink().connect("In>Q>Out")).network.node("Q").service == Exponential(0.5)


def forked(required=-1, **fork):
    model = Jsim().source().fork("F", **fork).queue("P", 9).queue("Q", 9).join("J", required).sink()
    return model.connect("In>F>P>J>Out", "F>Q>J")


def test_forks(read):
    simple = read(forked(tasks=3)).network
    assert (type(simple.node("F")), simple.node("F").tasks) == (Fork, 3)
    branched = read(forked(tasks=3, branches={"P": (1, {2: 1}), "Q": (0.5, {2: 1})})).network
    assert (branched.node("F").tasks, routes(branched)["F", "Q", None, None]) == (2, 0.5)
    assert validate(simple) == validate(branched) == []


@pytest.mark.parametrize(
    ("formulas", "means"),
    [
        ({1: "1/n"}, [1, 1 / 2, 1 / 3, 1 / 4]),
        ({1: "2", 3: "1"}, [2, 2, 1, 1]),
        ({1: "-2^2 + 10 - n - 1"}, [4, 3, 2, 1]),
        ({1: "2^n^0 * sqrt(n*n) / ln(e) / 2"}, [1, 2, 3, 4]),
    ],
)
def test_formulas_become_speeds(read, formulas, means):
    reading = read(one_queue(times=load_dependent(formulas), size=4))
    queue = reading.network.node("Q")
    assert [queue.service.mean / queue.speed_at(jobs) for jobs in (1, 2, 3, 4)] == pytest.approx(means)
    assert has_note(reading, "Q", "load-dependent")


REFUSED = {
    'discipline "SJF"': one_queue(put="SJFStrategy"),
    "LCFS with priorities": one_queue(**TWO, put="LCFSPRStrategyPriority", server="PreemptiveServer"),
    "polling": one_queue(server="GatedPollingServer"),
    '"QBPS"': one_queue(**TWO, server="PSServer", more=Jsim("AB").array("PSStrategy", part("QBPSStrategy"))),
    "rules for the classes": one_queue(**TWO, size=2, rule={"A": "retrial", "B": "BAS blocking"}),
    "trace file": one_queue(times=timed(law("Replayer", fileName="C:\\data\\gone.txt"))),
    "several servers at once": one_queue(more=Jsim().array("I", value("p", 2), "classParallelism")),
    'parameter "setupTime"': one_queue(more=value("setupTime", 0.5, top=True)),
    'parameter "RandomGet"': one_queue(extra=part("RandomGet", top=True)),
    "<cache>": one_queue().add(tag("cache", size=3)),
    "balking": one_queue(extra=impatience(part("Balking"))),
    "infinite variance": one_queue(times=timed(law("Pareto", alpha=1.5, k=1))),
    'distribution "Zipf"': one_queue(times=timed(law("Zipf"))),
    "correlated service": one_queue(times=timed(law("MAPDistr", D0=[[-1]], D1=[[1]]))),
    "formula": one_queue(times=load_dependent({1: "__import__('os')"})),
    'routing strategy "Psychic"': one_queue(routing=part("Psychic")),
    "circle for ever": Jsim().source().router("R").router("S").connect("In>R>S>R"),
    "random number of tasks": forked(branches={"P": (1, {1: 0.5, 2: 0.5})}),
    "never reach their reference": Jsim((), A=(5, "P"))
    .queue("P")
    .queue("Q")
    .connect("P>P", "Q>Q")
    .add(
        tag(
            "preload",
            tag("stationPopulations", tag("classPopulation", population=1, refClass="A"), stationName="Q"),
        )
    ),
}


@pytest.mark.parametrize("feature", REFUSED)
def test_what_is_not_modelled_is_refused_by_name(read, feature):
    with pytest.raises(FileError, match=f"(?s)does not model.*{feature}"):
        read(REFUSED[feature])


def test_all_refusals_come_at_once(read):
    model = (
        one_queue(put="LJFStrategy")
        .node("Place", Storage="")
        .node("Fire", Enabling="", Timing=law("Replayer", fileName="a.txt"))
    )
    with pytest.raises(FileError) as refusal:
        read(model.add(region("Zone", ["Q"], 0)))
    for words in (
        '"LJF" (Q)',
        "places (Place)",
        "transitions (Fire)",
        "Replayer",
        "no job of a class (Zone)",
    ):
        assert words in str(refusal.value)


@pytest.mark.parametrize("sink", [(200, 52), (110, 50), (1e30, 0)])
def test_no_symbols_overlap(read, sink):
    network = read(one_queue(**TWO).at(In=(20, 53), Q=(110, 50), Out=sink)).network
    assert not any(footprint(a).meets(footprint(b)) for a, b in combinations(network.nodes, 2))


def test_the_drawing_keeps_its_shape(read):
    network = read(one_queue().at(In=(300, 53), Q=(200, 50), Out=(200, 150))).network
    source, queue, sink = (node.position for node in network.nodes)
    assert source[1] == queue[1] < sink[1]
    assert source[0] > queue[0] == sink[0]


@pytest.mark.parametrize(
    ("kind", "fields", "loads"),
    [
        ("ArrivalRate", {"Class": "A", "To": 0.5}, [1 / 4, 7 / 32, 3 / 16]),
        ("ArrivalRate", {"single": False, "From": 100, "To": 200}, [1 / 4, 3 / 8, 1 / 2]),
        ("ServiceTimes", {"Class": "B", "Station": "Q", "To": 0.625}, [1 / 4, 1 / 2, 3 / 4]),
    ],
)
def test_a_what_if_becomes_a_sweep(read, kind, fields, loads):
    network = read(one_queue(("A", "B"), times=8, server="PSServer").what_if(kind, Steps=3, **fields)).network
    swept = queuecraft.sweep(network, network.sweeps[0], simulate=False, workers=1)
    assert swept.values("Q.utilization") == pytest.approx(loads)


@pytest.mark.parametrize("kind", ["Seed", "ServiceTimes"])
def test_a_what_if_that_no_sweep_can_be_is_noted(read, kind):
    model = one_queue(("A", "B"), times={"A": 8, "B": 9}).what_if(kind, False, Station="Q", To=150, Steps=3)
    reading = read(model)
    assert not reading.network.sweeps
    assert has_note(reading, "What-if", "left out")
