"""Random small networks with every rule for a full queue, against their exact Markov chains."""

from contextlib import suppress

from hypothesis import assume, given
from hypothesis import strategies as st

from queuecraft import (
    Exponential,
    JobClass,
    Network,
    NoSteadyStateError,
    Queue,
    Route,
    Source,
    solve,
    validate,
)
from tests.models import laws
from tests.simulator.checks import assert_agrees, assert_matches, run


@st.composite
def finite_networks(draw):
    names, closed = ["A", "B", "C"], draw(st.booleans())
    nodes, routes = [], []
    for k, name in enumerate(names):
        servers = draw(st.integers(1, 2))
        service = draw(laws(draw(st.sampled_from([0.5, 1.0, 1.5])), False).filter(lambda law: law.scv >= 0.5))
        rule = draw(st.sampled_from(["drop", "block", "repeat"]))
        capacity = None if closed and k == 0 else servers + draw(st.integers(0, 2))
        nodes.append(Queue(name, service, servers=servers, capacity=capacity, when_full=rule))
        other = draw(st.sampled_from([name, names[k - 1]]))
        share = draw(st.sampled_from([0.0, 0.3]))
        onward = 0.5 if k == 2 and not closed else 1.0
        routes += [Route(name, names[(k + 1) % 3], (1 - share) * onward), Route(name, other, share)]
        if k and (closed or draw(st.booleans())):
            routes.append(Route(name, "A", stream="lost"))
    if closed:
        return Network(nodes, routes, [JobClass("jobs", draw(st.integers(2, 6)), "A")])
    return Network([Source("In", Exponential(1)), *nodes], [Route("In", "A"), *routes])


@given(finite_networks())
def test_the_simulation_agrees_with_the_chain(network):
    """The chain must be solved, unless there is no steady state, which the simulator must then notice too."""
    assume(all(problem.severity == "warning" for problem in validate(network)))
    try:
        exact = solve(network, "ctmc")
    except NoSteadyStateError:
        with suppress(NoSteadyStateError):
            assert any("deadlock" in warning for warning in run(network, 200_000).warnings)
        return
    result = run(network, 200_000)
    assert_matches(result, exact)
    for name in "ABC":
        assert_agrees(result, name, within=0.1, throughput=exact.value(name, "throughput"))
        assert result.half_width(name, "mean_jobs") < 0.15 * exact.value(name, "mean_jobs")
