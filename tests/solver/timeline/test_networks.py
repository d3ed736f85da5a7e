import random
from dataclasses import replace

import numpy as np
import pytest

import queuecraft as qc
from queuecraft import Delay, Exponential, JobClass, Lognormal, Network, Queue, Route, Sink, Source, Timeline


def clinic(seed, profile, repeats=True):
    """Two classes, general times, feedback through a delay, and now and then losses and retries."""
    draw = random.Random(seed)

    def law(mean):
        return Lognormal(mean, scv=draw.choice([0.3, 1, 3]))

    limits = draw.choice([{}, {"capacity": 9}, {"patience": law(6)}])
    nodes = [
        Source("Walk-ins", Exponential(1), job_class="a", profile=profile),
        Source("Booked", qc.Erlang(2, phases=2), job_class="b"),
        Queue("Desk", law(1), servers=3, wait_goal=0.5),
        Queue("Doctors", law(1.5), class_service={"b": law(3)}, servers=5, wait_goal=1, **limits),
        Delay("Lab", law(4)),
        Sink("Out"),
    ]
    routes = [
        Route("Walk-ins", "Desk"),
        Route("Booked", "Desk"),
        Route("Desk", "Doctors"),
        Route("Lab", "Doctors"),
    ]
    routes += [Route("Doctors", "Lab", 0.2), Route("Doctors", "Out", 0.8)]
    routes += [Route("Doctors", "Lab", 0.5, stream="lost" if "capacity" in limits else "abandoned")] * bool(
        limits
    )
    timeline = Timeline(draw.choice([2, 15]), len(profile), repeats)
    return Network(nodes, routes, [JobClass("a"), JobClass("b")], timeline=timeline, response_goal=10)


def steady(network):
    return replace(network.with_node("Walk-ins", profile=()), timeline=None)


@pytest.mark.parametrize("seed", range(6))
def test_a_cycle_keeps_its_jobs_and_littles_law(seed):
    network = clinic(seed, [0.3, 1, 2, 0.7])
    result = qc.solve(network)
    assert (result.method, result.exact) == ("timeline", False)
    for job_class, emitted in (("a", 1), ("b", 0.5), (None, 1.5)):
        leaving = (
            result.get(None, name, job_class) or 0 for name in ("throughput", "loss_rate", "abandonment_rate")
        )
        assert sum(leaving) == pytest.approx(emitted, rel=5e-3)
        for name in ("Desk", "Doctors", "Lab"):
            accepted = result.value(name, "arrival_rate", job_class) - result.value(
                name, "loss_rate", job_class
            )
            jobs = accepted * result.value(name, "mean_response", job_class)
            assert result.value(name, "mean_jobs", job_class) == pytest.approx(jobs, rel=0.03)
    responses = np.array(result.over_time(None, "mean_response"))
    emitted = 0.5 + np.array([0.3, 1, 2, 0.7])
    assert responses @ emitted / 4 == pytest.approx(result.value(None, "mean_jobs"), rel=0.05)
    assert all(0 < share < 1 for share in result.over_time(None, "on_time"))


@pytest.mark.parametrize("seed", range(5))
def test_a_nearly_flat_cycle_is_close_to_the_steady_state(seed):
    network = clinic(seed, [1, 1.0001])
    result, expected = qc.solve(network), qc.solve(steady(network))
    for name in ("Desk", "Doctors", "Lab"):
        assert result.value(name, "mean_jobs") == pytest.approx(expected.value(name, "mean_jobs"), rel=0.02)


@pytest.mark.parametrize("name", ["machine-repair", "call-centre", "overflow"])
def test_a_flat_cycle_is_the_steady_state(name):
    network = qc.example(name)
    result, expected = qc.solve(replace(network, timeline=Timeline(1, 3, True))), qc.solve(network)
    assert result.values == result.at_step(2).values == expected.values
    assert result.exact == expected.exact


def test_delays_in_a_loop_are_exact():
    """With half of the jobs sent round again, the stay is exponential with twice the mean."""
    nodes = [Source("In", Exponential(rate=3), profile=[1, 0]), Delay("D", Exponential(1))]
    result = qc.solve(Network(nodes, [Route("In", "D"), Route("D", "D", 0.5)], timeline=Timeline(2, 2)))
    assert result.exact
    assert result.over_time("D", "mean_jobs") == pytest.approx([6 / np.e, 6 * (1 - 1 / np.e) ** 2], rel=3e-4)


def test_an_overload_behind_a_finite_queue_is_diagnosed():
    nodes = [
        Source("In", Exponential(1), profile=[1, 3]),
        Queue("First", Exponential(0.1), capacity=20),
        Queue("Second", Exponential(1), shifts=[1, 2]),
    ]
    network = Network(nodes, [Route("In", "First"), Route("First", "Second")], timeline=Timeline(50, 2, True))
    with pytest.raises(qc.NoSteadyStateError, match="Second is overloaded over the period"):
        qc.solve(network)
    assert qc.solve(replace(network, timeline=Timeline(50, 2))).value("Second", "mean_jobs") > 10


@pytest.mark.parametrize(("name", "cause"), [("machine-repair", "is closed"), ("fork-join", "forks jobs")])
def test_what_it_cannot_follow_is_refused_in_a_sentence(name, cause):
    with pytest.raises(qc.NotApplicableError, match=f"^[^.]*{cause}[^.]*needs simulation.$"):
        qc.solve(replace(qc.example(name), timeline=Timeline(1, 3)))


@pytest.mark.parametrize("seed", [0, 1, 2, 5])
def test_it_is_close_to_the_simulation(seed):
    network = clinic(seed, [0.3, 1, 2, 0.7], repeats=seed != 1)
    analysis, simulation = qc.solve(network), qc.simulate(network, events=1_000_000)
    for name, measure in (
        ("Desk", "mean_jobs"),
        ("Doctors", "mean_jobs"),
        ("Lab", "mean_jobs"),
        ("Doctors", "service_level"),
    ):
        assert analysis.over_time(name, measure) == pytest.approx(
            simulation.over_time(name, measure), rel=0.1
        )
