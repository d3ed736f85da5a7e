"""Exact distributions of the time that one visit takes, as survival functions P(T > t)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.network import distributions as laws
from queuecraft.network.distributions import Array
from queuecraft.network.results import Curve
from queuecraft.solver.product_form.birth_death import BirthDeath
from queuecraft.solver.product_form.rates import E_FOLDS, mean_and_variance, normalized, safe_log
from queuecraft.solver.solution import Solution

Survival = Callable[[Array], Array]
_MOST_DENSE_PHASES = 30
_CURVE_POINTS, _CURVE_TAIL = 129, 1e-3
_SEARCH_GRID = np.linspace(0.0, 1.0, 17)


class Visit(NamedTuple):
    """The wait and the response time of a visit. `survival` is None where it is not known."""

    mean_wait: float
    variance_wait: float
    survival: Survival | None


def without_wait(law: laws.Distribution) -> Visit:
    return Visit(0.0, 0.0, _survival_of(law))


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
    present = np.append(waiting + in_service, 0.0)

    def survival(times: Array) -> Array:
        expected = times[:, None] / tick
        reach = int(8 * math.sqrt(expected.max())) + 16
        ticks = np.maximum(expected.astype(int) - reach, 0) + np.arange(2 * reach)
        steps = safe_log(expected / np.maximum(ticks, 1))
        steps[:, 0] = 0.0
        poisson = normalized(np.cumsum(steps, axis=1))
        return np.asarray((poisson * present[np.minimum(ticks, len(present) - 1)]).sum(axis=1))

    return Visit(mean * tick, (mean + variance) * tick**2, survival)


def in_birth_death(station: BirthDeath, service_time: float) -> Visit:
    """A visit to an M/M/m(/K) queue under FCFS."""
    servers, moments = len(station.rates.table), station.wait_moments(service_time)
    if station.capacity is not None:
        found = station.found()
        return Visit(*moments, None if found is None else behind(found, servers, service_time).survival)
    spare = servers - station.load

    def survival(times: Array) -> Array:
        # An exponential wait and then the service, in a form that holds where their rates are equal.
        scaled = times / service_time
        gap = np.maximum(abs(spare - 1) * scaled, 1e-300)
        served_late = scaled * np.exp(-min(spare, 1.0) * scaled) * -np.expm1(-gap) / gap
        return np.asarray(np.exp(-scaled) + station.wait_probability * served_late)

    return Visit(*moments, survival)


def record(solution: Solution, station: int, visits: dict[int, Visit]) -> None:
    """Adds the waits and response times of a station, given the visit of each class that it serves."""
    measures = [solution.per_class[station, c] for c in visits]
    rates = np.array([part["throughput"] for part in measures])
    scale = sum(part["mean_jobs"] for part in measures) / rates.sum()
    whole = _mixture(list(visits.values()), rates / rates.sum())
    described = {visit: _measures(visit, scale) for visit in {whole, *visits.values()}}
    solution.totals.setdefault(station, {}).update(described[whole])
    for part, visit in zip(measures, visits.values(), strict=True):
        part.update(described[visit])
    if whole.survival is not None:
        end = _time_at(whole.survival, _CURVE_TAIL, scale, rounds=1)
        times = np.linspace(0.0, end, _CURVE_POINTS)
        reached = np.maximum.accumulate(np.clip(1 - whole.survival(times), 0.0, 1.0))
        solution.response_distributions[station] = Curve(times, reached)


def _measures(visit: Visit, scale: float) -> dict[str, float]:
    measures = {"mean_wait": visit.mean_wait, "variance_wait": visit.variance_wait}
    if visit.survival is not None:
        measures["p95_response"] = _time_at(visit.survival, 0.05, scale, rounds=10)
    return measures


def _mixture(visits: Sequence[Visit], shares: Array) -> Visit:
    if len(set(visits)) == 1:
        return visits[0]
    mean, between = mean_and_variance(shares, np.array([visit.mean_wait for visit in visits]))
    within = float(shares @ [visit.variance_wait for visit in visits])
    parts = [visit.survival for visit in visits if visit.survival is not None]

    def survival(times: Array) -> Array:
        return np.asarray(shares @ [part(times) for part in parts])

    return Visit(mean, between + within, survival if len(parts) == len(visits) else None)


def _time_at(survival: Survival, tail: float, scale: float, rounds: int) -> float:
    """The time by which the survival has fallen to `tail`. Each round makes it 16 times as precise."""
    high = scale
    while survival(np.array([high]))[0] > tail:
        high *= 2
    while survival(np.array([high / 2]))[0] <= tail:
        high /= 2
    low = high / 2
    for _ in range(rounds):
        times = low + (high - low) * _SEARCH_GRID
        late = survival(times)
        step = 1 + np.count_nonzero(late[1:-1] > tail)
        low, high = float(times[step - 1]), float(times[step])
        # Over so small a fall the curve is straight to ten digits. A jump never gets that small.
        if 0 < (fall := late[step - 1] - late[step]) < 1e-5 * tail:
            return low + (high - low) * float((late[step - 1] - tail) / fall)
    return high


def _survival_of(law: laws.Distribution) -> Survival | None:
    mean = law.mean
    if law.is_exponential:
        return lambda times: np.exp(-times / mean)
    match law:
        case laws.Deterministic():
            return lambda times: (times < mean).astype(float)
        case laws.Uniform(low=low, high=high):
            return lambda times: np.interp(times, [low, high], [1.0, 0.0])
        case laws.Pareto(minimum=minimum, shape=shape):
            return lambda times: (minimum / np.maximum(times, minimum)) ** shape
        case laws.Weibull(scale=scale, shape=shape):
            return lambda times: np.exp(-np.exp(np.minimum(shape * safe_log(times / scale), 700.0)))
        case laws.Moments(is_series=False):
            shares, means = np.array(law.branches()).T
            return lambda times: np.exp(-times[:, None] / means) @ shares
        case laws.Erlang() | laws.Gamma():
            from scipy.special import gammaincc

            return lambda times: gammaincc(1 / law.scv, times / (mean * law.scv))
        case laws.Normal(cut=cut, deviation=deviation):
            from scipy.special import ndtr

            return lambda times: ndtr(-cut - times / deviation) / ndtr(-cut)
        case laws.Lognormal():
            from scipy.special import ndtr

            spread = math.sqrt(math.log1p(law.scv))
            return lambda times: ndtr(-safe_log(times / mean) / spread - spread / 2)
    if (law.phase_count or math.inf) > _MOST_DENSE_PHASES or (matrices := law.phase_type()) is None:
        return None
    from scipy.linalg import expm

    alpha, generator = matrices
    return lambda times: expm(times[:, None, None] * generator).sum(axis=2) @ alpha
