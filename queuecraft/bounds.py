"""Bounds on throughput and response time, for a model or from service demands.

A demand is visits × mean service time at one single-server queue of a product-form network. In a closed
network, throughput counts cycles, and the response time is that of a cycle without the think time.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from queuecraft._numbers import amount, amounts, count
from queuecraft.network import limits
from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError, NoSteadyStateError
from queuecraft.network.model import Network
from queuecraft.network.traffic import SATURATED
from queuecraft.solver.bounds import formulas
from queuecraft.solver.bounds.curves import BoundRow, Bounds, bounds_of
from queuecraft.solver.bounds.formulas import Bound

__all__ = [
    "Bound",
    "BoundRow",
    "Bounds",
    "asymptotic",
    "asymptotic_by_class",
    "balanced",
    "balanced_by_class",
    "composite",
    "geometric",
    "of_network",
    "open_asymptotic",
    "open_asymptotic_by_class",
    "open_balanced",
    "proportional",
]

_MOST_POINTS = 10_000


def of_network(network: Network, populations: Iterable[int] | None = None) -> Bounds:
    """Every bound that holds for the model, at its own population or at each of `populations`.

    Several closed classes share a population in the model's mix. Raises NotApplicableError if no bound holds.
    """
    if populations is None:
        return bounds_of(network, None)
    given = list(islice(populations, _MOST_POINTS + 1)) if isinstance(populations, Iterable) else []
    if not 1 <= len(given) <= _MOST_POINTS:
        raise InputError(f"populations must be a list of 1 to {_MOST_POINTS:,} numbers.")
    return bounds_of(network, sorted({count("A population", jobs, limits.POPULATION) for jobs in given}))


def asymptotic(population: int, demands: ArrayLike, think_time: float = 0.0) -> Bound:
    """Asymptotic bounds of one closed class. They hold for any service laws."""
    return _one_class(formulas.asymptotic, population, demands, think_time)


def balanced(population: int, demands: ArrayLike, think_time: float = 0.0) -> Bound:
    """Balanced-system bounds of one closed class."""
    return _one_class(formulas.balanced, population, demands, think_time)


def proportional(population: int, demands: ArrayLike, think_time: float = 0.0) -> Bound:
    """Proportional bounds (PB) of one closed class."""
    return _one_class(formulas.proportional, population, demands, think_time)


def geometric(population: int, demands: ArrayLike, think_time: float = 0.0) -> Bound:
    """Geometric bounds of one closed class, usually the tightest."""
    return _one_class(formulas.geometric, population, demands, think_time)


def asymptotic_by_class(
    populations: Sequence[int], demands: ArrayLike, think_times: ArrayLike | None = None
) -> list[Bound]:
    """Asymptotic bounds of each closed class; `demands[c][k]` is that of class c at queue k."""
    return _by_class(formulas.asymptotic_by_class, populations, demands, think_times)


def balanced_by_class(
    populations: Sequence[int], demands: ArrayLike, think_times: ArrayLike | None = None
) -> list[Bound]:
    """Balanced-system bounds of each closed class."""
    return _by_class(formulas.balanced_by_class, populations, demands, think_times)


def composite(
    populations: Sequence[int], demands: ArrayLike, think_times: ArrayLike | None = None
) -> list[Bound]:
    """Composite bounds of each closed class."""
    return _by_class(formulas.composite, populations, demands, think_times)


def open_asymptotic(arrival_rate: float, demands: ArrayLike) -> Bound:
    """The largest arrival rate that an open network can carry, and the least time in it."""
    return open_asymptotic_by_class([amount("arrival_rate", arrival_rate)], [_demands(demands, 1)])[0]


def open_balanced(arrival_rate: float, demands: ArrayLike) -> Bound:
    """Balanced-system bounds of one open class."""
    rate, work = amount("arrival_rate", arrival_rate), _demands(demands, 1)
    _check_loads(rate * work)
    return formulas.open_balanced(rate, work)


def open_asymptotic_by_class(arrival_rates: ArrayLike, demands: ArrayLike) -> list[Bound]:
    """For each open class, the largest arrival rate of it alone, and its least time in the network."""
    rates, work = amounts("arrival_rates", arrival_rates, 1), _demands(demands, 2)
    _check_classes("arrival_rates", rates, work)
    _check_loads(rates @ work)
    return [formulas.open_asymptotic(row) for row in work]


def _one_class(
    formula: Callable[[int, Array, float], formulas.Interval],
    population: int,
    demands: ArrayLike,
    think_time: float,
) -> Bound:
    jobs, think = (
        count("population", population, limits.POPULATION),
        amount("think_time", think_time, zero=True),
    )
    return formulas.with_response(jobs, think, *formula(jobs, _demands(demands, 1), think))


def _by_class(
    formula: Callable[[Array, Array, Array], tuple[Array, Array]],
    populations: Sequence[int],
    demands: ArrayLike,
    think_times: ArrayLike | None,
) -> list[Bound]:
    jobs, work = amounts("populations", populations, 1), _demands(demands, 2)
    for population in populations:
        count("A population", population, limits.POPULATION)
    think = np.zeros(len(work)) if think_times is None else amounts("think_times", think_times, 1, zero=True)
    _check_classes("populations", jobs, work)
    _check_classes("think_times", think, work)
    return [
        formulas.with_response(*row) for row in zip(jobs, think, *formula(jobs, work, think), strict=True)
    ]


def _demands(given: ArrayLike, dimensions: int) -> Array:
    demands = amounts("demands", given, dimensions, zero=True)
    if not demands.any(axis=-1).all():
        raise InputError("demands must be above 0 at one queue at least, for every class.")
    return demands


def _check_classes(name: str, values: Array, demands: Array) -> None:
    if len(values) != len(demands):
        raise InputError(
            f"{name} has {len(values)} entries, but demands has {len(demands)} rows, one per class."
        )


def _check_loads(loads: Array) -> None:
    if loads.max() >= SATURATED:
        raise NoSteadyStateError(
            f"The queue at index {loads.argmax()} is overloaded: its load is {loads.max():.4g}, not below 1."
        )
