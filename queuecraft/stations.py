"""Formulas for one station with Poisson arrivals. A service rate is that of one server.

Input without an answer raises InputError, and an overloaded queue NoSteadyStateError.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from queuecraft._numbers import amount, amounts, count
from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.distributions import Array, Distribution, MarkovArrivals
from queuecraft.network.errors import InputError, NoSteadyStateError, NotApplicableError
from queuecraft.network.traffic import SATURATED
from queuecraft.solver.product_form import pollaczek_khinchine
from queuecraft.solver.product_form.birth_death import BirthDeath
from queuecraft.solver.product_form.rates import Rates
from queuecraft.solver.product_form.unequal_servers import equivalent_rates

__all__ = ["SteadyState", "asymmetric_mmm", "mg1", "mm1", "mm1k", "mminf", "mmm", "mmmk"]

_MOST_UNEQUAL_SERVERS = 10_000


@dataclass(frozen=True, kw_only=True)
class SteadyState:
    """The measures of `queuecraft.MEASURES`. A variance is None where it is infinite."""

    exact: bool = True
    utilization: float
    throughput: float
    loss_probability: float = 0.0
    mean_jobs: float
    variance_jobs: float | None
    mean_wait: float
    variance_wait: float | None
    mean_response: float
    empty_probability: float
    wait_probability: float
    _probabilities: Callable[[Array], Array] | None = field(default=None, repr=False, compare=False)

    def probabilities(self, jobs: ArrayLike) -> Array:
        """The probability of each number of `jobs` at the station, those in service included."""
        if self._probabilities is None:
            raise NotApplicableError(
                "The state probabilities of M/G/1 need more than moments; solve a model."
            )
        counts = amounts("jobs", jobs, None, zero=True)
        if (counts % 1).any():
            raise InputError(f"jobs must be whole numbers, not {counts[counts % 1 > 0].flat[0]:g}.")
        return self._probabilities(counts)


def mm1(arrival_rate: float, service_rate: float) -> SteadyState:
    """M/M/1."""
    return mmm(arrival_rate, service_rate, 1)


def mmm(arrival_rate: float, service_rate: float, servers: int) -> SteadyState:
    """M/M/m. `wait_probability` is Erlang's C formula."""
    return _equal_servers(arrival_rate, service_rate, count("servers", servers, limits.SERVERS), None)


def mm1k(arrival_rate: float, service_rate: float, capacity: int) -> SteadyState:
    """M/M/1/K. The capacity counts the job in service."""
    return mmmk(arrival_rate, service_rate, 1, capacity)


def mmmk(arrival_rate: float, service_rate: float, servers: int, capacity: int) -> SteadyState:
    """M/M/m/K. The capacity counts the jobs in service; at `servers`, the loss is Erlang's B formula."""
    servers, capacity = (
        count("servers", servers, limits.SERVERS),
        count("capacity", capacity, limits.CAPACITY),
    )
    if capacity < servers:
        raise InputError(
            f"capacity {capacity} is below the {servers} servers, but counts the jobs in service."
        )
    return _equal_servers(arrival_rate, service_rate, servers, capacity)


def mminf(arrival_rate: float, service_rate: float) -> SteadyState:
    """M/M/∞, and equally M/G/∞. The utilization is the mean number of busy servers."""
    rate, time = amount("arrival_rate", arrival_rate), 1 / amount("service_rate", service_rate)
    load = rate * time

    def poisson(jobs: Array) -> Array:
        from scipy.stats import poisson

        return np.asarray(poisson.pmf(jobs, load))

    return SteadyState(
        utilization=load,
        throughput=rate,
        mean_jobs=load,
        variance_jobs=load,
        mean_wait=0.0,
        variance_wait=0.0,
        mean_response=time,
        empty_probability=math.exp(-load),
        wait_probability=0.0,
        _probabilities=poisson,
    )


def mg1(arrival_rate: float, service: Distribution) -> SteadyState:
    """M/G/1 under FCFS, for a service law such as `Lognormal(0.5, scv=4)`."""
    rate = amount("arrival_rate", arrival_rate)
    if not isinstance(service, Distribution) or isinstance(service, MarkovArrivals):
        raise InputError("service must be the law of a service time, such as Moments(0.5, scv=4).")
    if fault := distribution_fault(service):
        raise InputError(f"service: {fault}.")
    load = rate * service.mean
    _check_load(load)
    queue = pollaczek_khinchine.mg1(rate, service.mean, service.moment(2), service.moment(3))
    finite = math.isfinite(queue.variance_wait)
    return SteadyState(
        utilization=load,
        throughput=rate,
        mean_jobs=rate * queue.mean_wait + load,
        variance_jobs=queue.variance_jobs if finite else None,
        mean_wait=queue.mean_wait,
        variance_wait=queue.variance_wait if finite else None,
        mean_response=queue.mean_wait + service.mean,
        empty_probability=1 - load,
        wait_probability=load,
    )


def asymmetric_mmm(
    arrival_rate: float, service_rates: ArrayLike, *, approximate: bool = False
) -> SteadyState:
    """M/M/m with a rate for each server, where an arrival picks an idle server at random.

    It is exact. With `approximate`, every server gets the mean rate, as in GNU Octave's `qsammm`.
    """
    rate, rates = amount("arrival_rate", arrival_rate), amounts("service_rates", service_rates, 1)
    servers = count("The number of service_rates", len(rates), _MOST_UNEQUAL_SERVERS)
    if approximate:
        return replace(mmm(rate, float(rates.mean()), servers), exact=bool(np.ptp(rates) == 0))
    _check_load(rate / rates.sum())
    chain = BirthDeath(rate, equivalent_rates(rates))
    below = np.arange(float(servers))
    busy = below @ chain.probabilities(below) + servers * chain.wait_probability
    return _of_chain(chain, rate, 1.0, float(busy / servers))


def _equal_servers(
    arrival_rate: float, service_rate: float, servers: int, capacity: int | None
) -> SteadyState:
    rate, speed = amount("arrival_rate", arrival_rate), amount("service_rate", service_rate)
    load = rate / speed
    if capacity is None:
        _check_load(load / servers)
    chain = BirthDeath(load, Rates.of_servers(servers), capacity)
    return _of_chain(chain, rate, 1 / speed, min(1.0, load * chain.accepted_share / servers))


def _of_chain(chain: BirthDeath, rate: float, service_time: float, utilization: float) -> SteadyState:
    throughput, (mean_wait, variance_wait) = rate * chain.accepted_share, chain.wait_moments(service_time)
    return SteadyState(
        utilization=utilization,
        throughput=throughput,
        loss_probability=chain.loss_probability,
        mean_jobs=chain.mean_jobs,
        variance_jobs=chain.variance_jobs,
        mean_wait=mean_wait,
        variance_wait=variance_wait,
        mean_response=chain.mean_jobs / throughput,
        empty_probability=float(chain.probabilities(np.zeros(1))[0]),
        wait_probability=chain.wait_probability,
        _probabilities=chain.probabilities,
    )


def _check_load(load: float) -> None:
    if load >= SATURATED:
        raise NoSteadyStateError(
            f"The queue is overloaded: its load is {load:.4g}, not below 1, so it grows without bound."
        )
