"""Comparing a simulation with theory, and following a run event by event."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from queuecraft import simulate
from queuecraft.network.validation import prepare
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.replication import Replication


def run(network, events=400_000, **settings):
    return simulate(network, events=events, workers=1, **settings)


def assert_agrees(result, node, job_class=None, *, within=0.15, half_widths=2, **expected):
    """Each value lies within so many half-widths of theory, and its interval is narrow."""
    for measure, exact in expected.items():
        value, half_width = (
            result.value(node, measure, job_class),
            result.half_width(node, measure, job_class),
        )
        assert half_width is not None, (node, measure, result.warnings)
        assert abs(value - exact) <= half_widths * half_width + 1e-12, (
            node,
            measure,
            value,
            half_width,
            exact,
        )
        assert half_width <= within * exact + 1e-12, (node, measure, value, half_width)


def assert_matches(result, exact):
    """Every exact value is there. Among so many intervals, some are bound to miss by a little."""
    assert {key for key in exact.values if key.measure != "loss_scv"} <= result.values.keys()
    for key in (exact.values.keys() - exact.estimates) & result.half_widths.keys():
        assert abs(result.values[key] - exact.values[key]) <= 3.5 * result.half_widths[key] + 1e-9, key


def birth_death(births, deaths):
    weights = np.cumprod([1.0, *np.divide(births, deaths)])
    return weights / weights.sum()


def stationary(transitions):
    """{state: probability} of the Markov chain with the rates {(from, to): rate}."""
    states = list(dict.fromkeys(state for pair in transitions for state in pair))
    row = {state: number for number, state in enumerate(states)}
    balance = sparse.dok_array((len(states), len(states)))
    for (origin, target), rate in transitions.items():
        balance[row[target], row[origin]] += rate
        balance[row[origin], row[origin]] -= rate
    balance[0] = 1
    return dict(zip(states, spsolve(balance.tocsc(), np.eye(1, len(states))[0]), strict=True))


def explore(start, moves):
    """`stationary` of the chain in which `moves(*state)` yields (next state, rate)."""
    transitions, seen, pending = defaultdict(float), {start}, [start]
    while pending:
        state = pending.pop()
        for target, rate in moves(*state):
            if rate:
                transitions[state, target] += rate
                pending += {target} - seen
                seen.add(target)
    return stationary(transitions)


def expectation(distribution, quantity):
    return sum(probability * quantity(*state) for state, probability in distribution.items())


def trace(network, events):
    """(time, jobs at each station) after each event, the stations in the model's order."""
    model = Model(prepare(network)[0])
    replication = Replication(model.initial_state(0, 0), events, 1, 10_000)
    rows, steps = [model.names.index(station.name) for station in network.stations], []
    for event in range(1, events + 1):
        assert replication.run_to(event) == codes.DONE
        state = replication.state
        steps.append((round(state.clock["now"][0] * model.tick, 9), *state.nodes["jobs"][rows].tolist()))
    return steps
