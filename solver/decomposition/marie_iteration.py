"""Marie's iteration between stations in isolation and a product-form network that stands in for them."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.decomposition.fixed_point import iterate
from queuecraft.solver.decomposition.flow_network import FlowNetwork, FlowStation
from queuecraft.solver.phase_type import slabs
from queuecraft.solver.phase_type.servers import ServerLevel
from queuecraft.solver.product_form.rates import normalized

Completions = Callable[[Array], Array]
"""From a station's arrival rates with 0 to N - 1 jobs present to its completion rates with 1 to N."""


# In states that next to never occur, regular stations drive one another's rates to extremes. The logarithms
# of the rates are kept this near the nominal ones.
_SLOWEST, _FASTEST = 15.0, 4.0


class Equilibrium(NamedTuple):
    """By station: P(n jobs) for n = 0 to N. `throughput` counts cycles."""

    distributions: dict[int, Array]
    throughput: float
    changes: list[float]


def nominal_rates(station: FlowStation, population: int) -> Array:
    """The completion rates with 1 to N jobs if service were exponential."""
    jobs = np.arange(1, population + 1)
    if station.speed:
        return np.array(station.speed)[np.minimum(jobs, len(station.speed)) - 1] * station.service.rate
    return np.minimum(jobs, station.servers or population) * station.service.rate


def completion_rates(levels: Sequence[ServerLevel], arrivals: Array) -> Array:
    """Of a phase-type station whose Poisson arrivals depend on the jobs present."""
    population = len(arrivals)
    at = [levels[min(jobs, len(levels) - 1)] for jobs in range(population + 1)]
    onward = np.append(arrivals[1:], 0.0)
    if (
        all(level.finish.shape[1] == 1 for level in at[1:])
        and len({len(level.work) for level in at[1:]}) == 1
    ):
        # Every completion leads to the same state, so the levels can be solved from the bottom alone.
        size = len(at[1].work)
        leaving = np.eye(size) - np.ones((size, 1)) * at[-1].resume
        dwells = list(np.linalg.inv(onward[:, None, None] * leaving - [level.work for level in at[1:]]))
    else:
        dwells = [np.empty(0)] * population
        returns = np.zeros_like(at[-1].work)
        for jobs in range(population, 0, -1):
            level = at[jobs]
            dwells[jobs - 1] = slabs.visits(level.work + returns, level.finish.sum(axis=1))
            below = at[jobs - 1]
            returns = arrivals[jobs - 1] * below.admit @ dwells[jobs - 1] @ level.finish @ below.resume
    rates, state = np.empty(population), np.ones(1)
    for jobs in range(1, population + 1):
        state = state @ at[jobs - 1].admit @ dwells[jobs - 1]
        state /= state.sum()
        rates[jobs - 1] = (state @ at[jobs].finish).sum()
    return rates


def equilibrium(
    network: FlowNetwork,
    visits: Mapping[int, float],
    population: int,
    completions: Mapping[int, Completions],
) -> Equilibrium:
    """Stations without an entry in `completions` keep their nominal rates, which is exact for them."""
    nodes = list(network.stations)
    log_rates = np.log([nominal_rates(network.stations[node], population) for node in nodes])
    log_visits = np.log([visits[node] for node in nodes])[:, None]
    free = [row for row, node in enumerate(nodes) if node in completions]

    nominal = log_rates[free].ravel()
    importance = np.ones(len(nominal))

    def product_form() -> tuple[Array, Array]:
        """The log of each station's factor, and of the others' normalizing constant, for 0 to N jobs."""
        steps = log_visits - log_rates
        factors = np.pad(np.cumsum(steps - steps[:, -1].max(), axis=1), ((0, 0), (1, 0)))
        return factors, _complements(factors)

    def step(point: Array) -> Array:
        log_rates[free] = point.reshape(len(free), population)
        factors, others = product_form()
        unit = (log_visits - log_rates)[:, -1].max()
        arrivals = np.exp(log_visits - unit - np.diff(others, axis=1)[:, ::-1])
        joint = factors + others[:, ::-1]
        # Rounding keeps the rates of states that next to never occur from settling, and they do not matter.
        jobs = normalized(joint)[free]
        importance[:] = np.minimum(1e4 * (jobs[:, 1:] + jobs[:, :-1]), 1.0).ravel()
        rates = [completions[nodes[row]](arrivals[row]) for row in free]
        return np.asarray(np.clip(np.log(rates).ravel(), nominal - _SLOWEST, nominal + _FASTEST))

    changes: list[float] = []
    if free and len(nodes) > 1:
        converged, residual, changes = iterate(step, nominal, 1e-8, 200, importance)
        if not converged:
            name = network.names[nodes[free[int(np.abs(residual).argmax()) // population]]]
            raise ConvergenceError(
                f"{name}: its completion rates did not converge. Simulate this model.", [name]
            )
    factors, others = product_form()
    distributions = normalized(factors + others[:, ::-1])
    # By the utilization law at the bottleneck, so that no station comes out more than fully busy.
    row = int(np.argmax([visits[node] / network.stations[node].most_throughput for node in nodes]))
    throughput = (
        distributions[row, 1:] @ nominal_rates(network.stations[nodes[row]], population) / visits[nodes[row]]
    )
    return Equilibrium(dict(zip(nodes, distributions, strict=True)), float(throughput), changes)


def _complements(factors: Array) -> Array:
    """For each row, the convolution of all the other rows. All are logarithms."""
    count, length = factors.shape
    empty = np.full(length, -np.inf)
    empty[0] = 0.0
    before, after = [empty, factors[0]], [empty, factors[-1]]
    for row in range(1, count - 1):
        before.append(_convolved(before[-1], factors[row]))
        after.append(_convolved(after[-1], factors[-1 - row]))
    inner = [_convolved(before[row], after[count - 1 - row]) for row in range(1, count - 1)]
    return np.array([after[-1], *inner, before[-1]] if count > 1 else [empty])


def _convolved(first: Array, second: Array) -> Array:
    length = len(first)
    padded = np.concatenate([np.full(length - 1, -np.inf), second])
    terms = np.lib.stride_tricks.sliding_window_view(padded, length) + first[::-1]
    largest = terms.max(axis=1)
    return np.asarray(largest + np.log(np.exp(np.maximum(terms - largest[:, None], -60.0)).sum(axis=1)))
