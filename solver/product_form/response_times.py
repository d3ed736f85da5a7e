"""The exact laws of the wait and the response time at FCFS stations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.product_form.birth_death import BirthDeath
from queuecraft.solver.product_form.rates import E_FOLDS, mean_and_variance, normalized, safe_log
from queuecraft.solver.solution import Solution
from queuecraft.solver.times.families import delayed, of_distribution
from queuecraft.solver.times.law import ZERO, Law, Survival, Visit, grid, mixture, tabulated
from queuecraft.solver.times.windows import Lattice, Spectrum, integral, windowed


def without_wait(law: Distribution) -> Visit:
    return Visit(ZERO, of_distribution(law))


def behind(found: Array, servers: int, service_time: float) -> Visit:
    """A visit to exponential FCFS servers that finds n jobs with probability `found[n]`.

    Time passes in ticks at the rate of all servers together. The job awaits n - servers + 1 of them, and
    then each tick ends its own service with probability 1 / servers.
    """
    tick = service_time / servers
    awaited = np.append(found[:servers].sum(), found[servers:])
    mean, variance = mean_and_variance(awaited)
    awaited = np.append(awaited, np.zeros(int(E_FOLDS * (servers - 1)) + 1))
    waiting = np.append(np.cumsum(awaited[::-1])[::-1][1:], 0.0)
    in_service = awaited
    if servers > 1:
        fading = np.arange(len(awaited)) * math.log1p(-1 / servers)
        in_service = np.exp(fading + np.logaddexp.accumulate(safe_log(awaited) - fading))
    wait = Law(mean * tick, (mean + variance) * tick**2, _after_ticks(waiting, tick), exact=True)
    return Visit(wait, _then_served(wait, service_time, _after_ticks(waiting + in_service, tick)))


def _after_ticks(present: Array, tick: float) -> Survival:
    """For a job that is still there after n ticks of a Poisson clock with probability `present[n]`."""
    present = np.append(present[: 1 + np.count_nonzero(present > 1e-18)], 0.0)

    def survival(times: Array) -> Array:
        expected = np.minimum(times[:, None] / tick, len(present) + 9 * math.sqrt(len(present)) + 30)
        reach = int(8 * math.sqrt(expected.max())) + 16
        ticks = np.maximum(expected.astype(int) - reach, 0) + np.arange(2 * reach)
        steps = safe_log(expected / np.maximum(ticks, 1))
        steps[:, 0] = 0.0
        poisson = normalized(np.cumsum(steps, axis=1))
        return np.asarray((poisson * present[np.minimum(ticks, len(present) - 1)]).sum(axis=1))

    return survival


def _then_served(wait: Law, service_time: float, survival: Survival) -> Law:
    return Law(wait.mean + service_time, wait.variance + service_time**2, survival, exact=True)


def in_birth_death(station: BirthDeath, service_time: float) -> Visit:
    """In M/M/m(/K). With millions of places, only the wait's chance and moments are exact."""
    servers, (mean, variance) = len(station.rates.table), station.wait_moments(service_time)
    chance, spare = station.wait_probability, servers - station.load
    if station.capacity is not None:
        if (found := station.found()) is None:
            return Visit(delayed(chance, mean, chance * (1 + variance / mean**2) - 1))
        visit = behind(found, servers, service_time)
        return visit._replace(wait=replace(visit.wait, mean=mean, variance=variance))

    def survival(times: Array) -> Array:
        # An exponential wait and then the service, in a form that holds where their rates are equal.
        scaled = times / service_time
        gap = np.maximum(abs(spare - 1) * scaled, 1e-300)
        served_late = scaled * np.exp(-min(spare, 1.0) * scaled) * (-np.expm1(-gap) / gap)
        return np.asarray(np.exp(-scaled) + chance * served_late)

    wait = Law(mean, variance, lambda times: chance * np.exp(-spare / service_time * times), exact=True)
    return Visit(wait, _then_served(wait, service_time, survival))


def in_mg1(flows: Sequence[tuple[float, Distribution]], mean: float, variance: float) -> list[Visit]:
    """A visit for each (arrival rate, service law). `mean` and `variance` are those of the wait.

    By Pollaczek and Khinchine, a job that waits does so for a geometric number of residual service times.
    """
    services = [of_distribution(law) for _, law in flows]
    residuals = [
        (rate * law.mean, _residual(law)) for (rate, _), law in zip(flows, services, strict=True) if law.mean
    ]
    load, exact = sum(work for work, _ in residuals), all(law.exact for law in services)

    @cache
    def spectrum(end: float) -> tuple[Lattice, Spectrum]:
        lattice = Lattice(end, exact=True)
        each = np.sum([work * lattice.spectrum(residual) for work, residual in residuals], axis=0)
        return lattice, (1 - load) / load * each / (1 - each)

    def after_waiting(service: Law) -> Law:
        def window(end: float) -> Survival:
            lattice, waited = spectrum(end)
            return lattice.survival(waited * lattice.spectrum(service))

        spread = (variance + mean**2) / load - (mean / load) ** 2
        return windowed(mean / load + service.mean, spread + service.variance, window, exact)

    wait = mixture([(1 - load, ZERO), (load, after_waiting(ZERO))])
    return [Visit(wait, mixture([(1 - load, law), (load, after_waiting(law))])) for law in services]


def _residual(service: Law) -> Law:
    """The rest of a service that is met at a random moment. Its density is P(service > t) / mean."""
    times = grid(service.mean, service.variance, 300)
    return tabulated(times, 1 - integral(service.survival, times) / service.mean)


def record(solution: Solution, station: int, visits: Mapping[int, Visit]) -> None:
    """Adds the visit of each class that a station serves, and the moments of the waits."""
    whole = mixture((solution.per_class[station, c]["throughput"], v.wait) for c, v in visits.items())
    solution.totals.setdefault(station, {}).update(mean_wait=whole.mean, variance_wait=whole.variance)
    for c, visit in visits.items():
        solution.per_class[station, c].update(mean_wait=visit.wait.mean, variance_wait=visit.wait.variance)
        solution.times[station, c] = visit
