"""The exact methods and the simulator share no code, so each checks the other."""

import pytest
from hypothesis import assume, given, settings

from queuecraft import (
    Delay,
    Exponential,
    JobClass,
    MarkovArrivals,
    Network,
    NoSteadyStateError,
    Queue,
    Route,
    Sink,
    Source,
    simulate,
    solve,
    validate,
)
from tests.solver.chain_models import pair, random_law, randoms

BURSTY = MarkovArrivals([[-2.2, 0.2], [0.3, -0.5]], [[1.9, 0.1], [0.0, 0.2]])
EVENTS = 200_000


def random_network(random, rules, closed):
    names = ["A", "B", "C"]
    nodes, routes = [], []
    for k, name in enumerate(names):
        servers, rule = int(random.integers(1, 3)), str(random.choice(rules))
        speed = [1, 1.7] if servers == 1 and random.random() < 0.3 else []
        capacity = servers + int(random.integers(3))
        nodes.append(
            Queue(name, random_law(random), servers=servers, capacity=capacity, when_full=rule, speed=speed)
        )
        onward = names[(k + 1) % 3] if closed or k < 2 else "Out"
        # Open networks mostly feed forwards, or nearly all that block would deadlock.
        aside = str(random.choice(names if closed or random.random() < 0.4 else [*names[k:], "Out"]))
        routes += (
            [Route(name, onward)] if aside == onward else [Route(name, onward, 0.7), Route(name, aside, 0.3)]
        )
        if closed:
            routes += [Route(name, "A", stream="lost")] if k else []
        elif random.random() < 0.6:
            routes.append(Route(name, str(random.choice(names)), 0.6, stream="lost"))
    if closed:
        nodes[0] = Delay("A", nodes[0].service) if random.random() < 0.5 else Queue("A", nodes[0].service)
        return Network(nodes, routes, [JobClass("jobs", int(random.integers(2, 6)))])
    source = Source("In", BURSTY if random.random() < 0.3 else random_law(random))
    return Network([source, *nodes, Sink("Out")], [Route("In", "A", 0.8), Route("In", "B", 0.2), *routes])


def disagreements(network, method):
    """Among thousands of comparisons a few miss by chance, so a miss has to recur in a longer run."""
    exact = solve(network, method)
    return misses(exact, seed=1, events=EVENTS) and misses(exact, seed=2, events=20 * EVENTS)


def misses(exact, **run):
    simulated = simulate(exact.network, workers=1, **run)
    compared = [key for key in exact.values if key in simulated.half_widths and key not in exact.estimates]
    assert {key.measure for key in compared} >= {"mean_jobs", "throughput", "utilization", "mean_wait"}
    # An interval for the SCV of a stream with few jobs means little.
    rare = {key.node for key in compared if key.measure == "loss_rate" and exact.values[key] < 0.01}
    return {
        key: (exact.values[key], simulated.values[key])
        for key in compared
        if not (key.measure == "loss_scv" and key.node in rare)
        and abs(exact.values[key] - simulated.values[key]) > 3 * simulated.half_widths[key] + 1e-3
    }


@pytest.mark.parametrize("closed", [False, True], ids=["open", "closed"])
@pytest.mark.parametrize(
    "rules", [["drop"], ["block"], ["repeat"], ["drop", "block", "repeat"]], ids="-".join
)
@settings(max_examples=10)
@given(random=randoms)
def test_ctmc_agrees_with_the_simulator(rules, closed, random):
    network = random_network(random, rules, closed)
    assume(all(problem.severity == "warning" for problem in validate(network)))
    try:
        solve(network, "ctmc")
    except NoSteadyStateError:
        with pytest.raises(NoSteadyStateError, match="deadlock"):
            simulate(network, events=20 * EVENTS, workers=1)
    else:
        assert not disagreements(network, "ctmc")


def test_a_blocked_job_takes_a_freed_place_before_a_lost_one_that_comes_back():
    unit = Exponential(1)
    stations = Queue("A", unit, capacity=2), Queue("B", unit, capacity=1, when_full="block")
    nodes = [Source("In", unit), *stations, Queue("C", Exponential(3), capacity=1)]
    routes = [Route("In", "A"), Route("A", "B"), Route("B", "C"), Route("C", "B", stream="lost")]
    assert not disagreements(Network(nodes, routes), "ctmc")


@settings(max_examples=10)
@given(randoms)
def test_two_node_agrees_with_the_simulator(random):
    loops = random.choice([0.0, 0.4], 2)
    network = pair(int(random.integers(1, 9)), random_law(random), random_law(random), loops)
    assert not disagreements(network, "two-node")
