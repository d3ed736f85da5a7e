import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from queuecraft import (
    ConvergenceError,
    Deterministic,
    InputError,
    JobClass,
    Moments,
    Network,
    NoSteadyStateError,
    NotApplicableError,
    Queue,
    Route,
    api,
    plots,
    size,
)
from queuecraft.exports.sizing_table import sizing_notes
from queuecraft.studies.search import Search
from queuecraft.studies.targets import Target
from tests.queuecraft.studies.models import closed, one_queue, two_ways


def mean_wait(servers, load):
    """Of M/M/m with a mean service time of 1, by Erlang's C formula."""
    if servers <= load:
        return math.inf
    waiting = load**servers / math.factorial(servers) / (1 - load / servers)
    return waiting / (waiting + sum(load**n / math.factorial(n) for n in range(servers))) / (servers - load)


@pytest.mark.parametrize("load", [0.05, 7, 41.5])
def test_the_fewest_servers_lie_past_the_unstable_ones(load):
    sizing = size(one_queue(load, 1), "Disk.servers", "Disk.mean_wait <= 0.1", simulate=False)
    assert sizing.met
    assert sizing.value == next(m for m in range(1, 99) if mean_wait(m, load) <= 0.1)
    assert sizing.sized.node("Disk").servers == sizing.value


def test_the_largest_rate_with_little_loss():
    network, target = one_queue(capacity=5), "Disk.loss_probability < 1%"
    sizing = size(network, "In.arrivals.rate", target, largest=True, simulate=False)
    load = brentq(lambda r: r**5 * (1 - r) / (1 - r**6) - 0.01, 0.1, 0.9)
    assert 2 * load * (1 - 1e-6) < sizing.value < 2 * load
    assert list(plots.search(sizing).axes[0].lines[1].get_ydata()) == [0.01, 0.01]


def test_an_equal_target_close_to_instability():
    sizing = size(one_queue(), "In.arrivals.rate", "mean_jobs = 150", simulate=False)
    assert (sizing.met, sizing.value) == (True, pytest.approx(2 * 150 / 151, rel=1e-6))


def test_an_at_least_target_is_confirmed_by_simulation():
    # One user has a throughput of 1/6, and two of 12/37.
    sizing = size(closed(1), "x.population", "throughput >= 0.3", events=50_000)
    assert (sizing.value, sizing.verdict) == (2, "confirmed")


@pytest.fixture
def no_analysis(monkeypatch):
    def refuse(network, method):
        raise NotApplicableError("No method applies.")

    monkeypatch.setattr(api, "solve", refuse)


def constant_line():
    """Its throughput is the lesser of population / 9.1 and 1 / 3.2."""
    nodes = [Queue(f"M{k}", Deterministic(mean)) for k, mean in enumerate((2.9, 3.2, 3.0))]
    return Network(nodes, [Route(f"M{k}", f"M{(k + 1) % 3}") for k in range(3)], [JobClass("jobs", 1)])


def test_the_simulation_comes_down_from_an_approximation_that_asks_too_much():
    # Taken as exponential, the machines need dozens of jobs.
    question = constant_line(), "jobs.population", "throughput >= 0.31187"
    estimate = size(*question, method="mva", simulate=False)
    assert (estimate.basis, estimate.value > 20) == ("estimate", True)
    assert "is an estimate of the smallest" in sizing_notes(estimate)[0]
    sizing = size(*question, method="mva", events=20_000)
    assert (sizing.value, sizing.neighbour.value, sizing.verdict) == (3, 2, "confirmed")


def test_the_simulation_goes_up_from_an_approximation_that_asks_too_little():
    # jackson sees only the mean, and so one job at one server. There are 0.5 + 0.25 × 9 of them.
    network = one_queue().with_node("Disk", service=Moments(0.5, scv=8))
    sizing = size(network, "Disk.servers", "mean_jobs <= 1.5", method="jackson", events=200_000)
    assert (sizing.value, sizing.basis, sizing.verdict) == (2, "simulation", "confirmed")


def test_a_slow_approximation_hands_over_early(monkeypatch):
    monkeypatch.setattr("queuecraft.studies.trials._GUESSING_SECONDS", 0)
    sizing = size(constant_line(), "jobs.population", "throughput >= 0.31187", method="mva", events=20_000)
    assert (sizing.value, sizing.warnings) == (3, ())
    assert sum(trial.analysis is not None for trial in sizing.trials) <= 2


@pytest.mark.parametrize("servers", [1, 10, 60])
def test_without_an_analysis_the_search_is_by_simulation(no_analysis, servers):
    sizing = size(one_queue(7, 1, servers=servers), "Disk.servers", "Disk.mean_wait <= 0.12", events=200_000)
    assert sizing.value == next(m for m in range(1, 99) if mean_wait(m, 7) <= 0.12)
    assert sizing.verdict == "confirmed"
    assert plots.search(sizing).axes[0].containers
    with pytest.raises(NotApplicableError, match="search with simulation"):
        size(one_queue(), "Disk.servers", "mean_jobs < 1", simulate=False)


@pytest.mark.parametrize("target", ["mean_jobs <= 3", "mean_jobs = 3"])
def test_a_real_parameter_is_found_as_nearly_as_the_runs_can_tell(no_analysis, target):
    sizing = size(one_queue(), "In.arrivals.rate", target, largest=True, events=200_000)
    assert (sizing.met, sizing.verdict, sizing.value) == (True, "undecided", pytest.approx(1.5, rel=0.03))
    assert "cannot tell" in sizing_notes(sizing)[2]


def test_a_doubt_gets_longer_runs_and_is_then_admitted(no_analysis):
    # With room for 2, M/M/1/K at load 1/2 loses exactly 1/7.
    question = one_queue(capacity=5), "Disk.capacity", f"Disk.loss_probability <= {1 / 7}"
    sizing = size(*question, precision=0.05)
    own = api.simulate(one_queue(capacity=2), precision=0.05).run.events
    assert sizing.verdict == "undecided"
    assert max(trial.simulation.run.events for trial in sizing.trials if trial.simulation) == 16 * own


def test_a_loss_that_no_run_could_see_is_not_confirmed(no_analysis):
    sizing = size(one_queue(capacity=5), "Disk.capacity", "Disk.loss_probability < 1e-12", events=50_000)
    assert sizing.verdict == "undecided"


def test_an_unreachable_target_ends_a_search_by_simulation(no_analysis):
    sizing = size(one_queue(), "Disk.servers", "mean_response < 0.4", events=50_000)
    assert (sizing.met, sizing.value <= 5) == (False, True)


def test_a_stop_keeps_the_best_simulated_value(no_analysis):
    steps = []
    sizing = size(
        one_queue(7, 1, servers=30),
        "Disk.servers",
        "Disk.mean_wait <= 0.1",
        events=50_000,
        progress=steps.append,
        stop=lambda: "Simulating Disk.servers = 26" in steps,
    )
    assert (sizing.met, sizing.verdict, sizing.value in (26, 28)) == (True, "undecided", True)
    assert "stopped" in sizing.warnings[0]


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [
        ("<=", ["contradicted", "undecided", "confirmed"]),
        (">=", ["confirmed", "undecided", "contradicted"]),
        ("=", ["contradicted", "confirmed", "contradicted"]),
    ],
)
def test_the_verdict_follows_the_interval(relation, verdicts):
    sizing = size(one_queue(), "Disk.servers", "mean_jobs <= 2", events=1_000)
    key = None, None, "mean_jobs"
    point = replace(
        sizing.point, simulation=replace(sizing.point.simulation, values={key: 5}, half_widths={key: 1})
    )
    targets = [replace(sizing.target, relation=relation, value=goal) for goal in (3, 5.5, 7)]
    assert [replace(sizing, point=point, target=target).verdict for target in targets] == verdicts


def test_an_unreachable_target_gives_the_best_value_inside_the_range():
    # The square-root rule splits a rate of 3 into 1/3 and 8/3, for 1/2 + 2 jobs.
    sizing = size(two_ways(3), "In->A.probability", "mean_jobs <= 2")
    assert (sizing.met, sizing.verdict, sizing.value) == (False, None, pytest.approx(1 / 9, rel=1e-3))
    assert sizing.point.analysis.value(None, "mean_jobs") == pytest.approx(2.5)
    assert "The best is" in sizing_notes(sizing)[0]


@pytest.mark.parametrize("largest", [False, True])
def test_a_stretch_narrower_than_the_steps_is_found(largest):
    def excess(p):
        return 3 * p / (1 - 3 * p) + 3 * (1 - p) / (1 + 3 * p) - 2.5005

    sizing = size(two_ways(3), "In->A.probability", "mean_jobs <= 2.5005", largest=largest, simulate=False)
    assert sizing.value == pytest.approx(brentq(excess, 1 / 9, 0.2 if largest else 0), rel=1e-5)


def test_the_limits_of_an_answer_are_stated():
    at_edge = size(one_queue(), "In.arrivals.rate", "Disk.utilization <= 1", largest=True, simulate=False)
    assert at_edge.value == pytest.approx(2, rel=1e-3)
    assert "unstable" in at_edge.warnings[0]
    steps = []
    stopped = size(
        one_queue(), "Disk.servers", "mean_jobs <= 0.1", progress=steps.append, stop=lambda: len(steps) > 2
    )
    assert not stopped.met
    assert "stopped" in stopped.warnings[0]


@pytest.mark.parametrize(
    ("target", "between", "error"),
    [
        ("mean_jobs", None, InputError),
        ("mean_jobs <= x", None, InputError),
        ("mean_jobs <= 1", (3, 9), NoSteadyStateError),
        ("In.mean_jobs <= 1", None, NotApplicableError),
    ],
)
def test_a_question_without_an_answer_is_refused(target, between, error):
    with pytest.raises(error):
        size(one_queue(), "In.arrivals.rate", target, between=between, events=2_000)


def test_values_that_the_method_cannot_judge_are_not_taken_for_misses(monkeypatch):
    solve = api.solve

    def from_three_servers(network, method):
        if network.node("Disk").servers < 3:
            raise ConvergenceError("It did not settle.")
        return solve(network, method)

    monkeypatch.setattr(api, "solve", from_three_servers)
    sizing = size(one_queue(), "Disk.servers", "mean_jobs <= 9", simulate=False)
    assert sizing.value == 3
    assert "from 1 to 2, have no analysis and may meet the target. It did not settle." in sizing.warnings[0]


@given(st.integers(0, 3000), st.integers(1, 4000), st.booleans())
def test_the_search_agrees_with_trying_every_whole_number(unsolved, goal, from_above):
    target = Target(None, "<=" if from_above else ">=", goal)
    search = Search(lambda x: x if x > unsolved else None, target.side, goal, round)
    search.run((3500, 1) if from_above else (1, 3500), lambda: False)
    meeting = [x for x in range(unsolved + 1, 3501) if target.side(x) == 0]
    nearest = unsolved + 1 if from_above else 3500
    assert search.best() == ((meeting[-from_above], True) if meeting else (nearest, False))
    assert len(search.values) < 80
