"""Judges a law by what it does to a queue: the mean response of one server, against the data replayed.

Times between arrivals meet exponential service, and service times meet Poisson arrivals. The data run through
Lindley's recursion, and a law's queue is solved exactly.
"""

import math
from dataclasses import dataclass

import numpy as np

from queuecraft.network import limits
from queuecraft.network.distributions import (
    Array,
    Distribution,
    Empirical,
    Exponential,
    MarkovArrivals,
    is_replayed,
)

LOADS = (0.5, 0.7, 0.85)
TOLERANCE = 0.1
"""An error that is too small to choose between laws by."""
_JOBS, _MOST_ROUNDS = 1_000_000, 200
_LONG_TRACE = 2_000
_GRID = np.append(0.0, np.geomspace(1e-6, 1e6, 6_000))


@dataclass(frozen=True, eq=False)
class QueueTrial:
    """Mean responses at each of `loads`, in mean service times: of the data, and of each law."""

    as_service: bool
    count: int
    replayed: tuple[float, ...]
    responses: dict[Distribution, tuple[float, ...]]
    correlated: bool
    loads: tuple[float, ...] = LOADS

    def error(self, law: Distribution) -> float:
        """The relative error of the response, with its sign, at the load where it is largest."""
        return max(self._errors(law), key=abs)

    def worst_load(self, law: Distribution) -> int:
        return int(np.argmax(np.abs(self._errors(law))))

    def excess(self, law: Distribution) -> float:
        """Above 1 if an error exceeds both `TOLERANCE` and what chance does to a sample of this law.

        Over n jobs, the mean of a queue in heavy traffic has the relative variance 4 ρ R / ((1 - ρ) n), with
        R in service times (Whitt 1989). Twice its root is put down to chance. In a long trace with bursts
        that would excuse almost any error, so there it excuses no more than twice the tolerance.
        """
        loads, responses = np.array(self.loads), np.array(self.responses[law])
        chance = 2 * np.sqrt(4 * loads * responses / ((1 - loads) * self.count))
        if self.correlated and self.count >= _LONG_TRACE:
            chance = np.minimum(chance, 2 * TOLERANCE)
        return float((np.abs(np.log(responses / self.replayed)) / np.maximum(chance, TOLERANCE)).max())

    def _errors(self, law: Distribution) -> list[float]:
        return [ours / real - 1 for ours, real in zip(self.responses[law], self.replayed, strict=True)]


def tried(values: Array, laws: list[Distribution], as_service: bool, correlated: bool) -> QueueTrial:
    replayed = replayed_responses(values, as_service)
    responses: dict[Distribution, tuple[float, ...]] = {}
    for law in laws:
        if isinstance(law, Empirical) and is_replayed(law):
            is_whole = len(law.values) == len(values)
            responses[law] = replayed if is_whole else replayed_responses(law.array, as_service)
        else:
            responses[law] = tuple(_response(law, load, as_service) for load in LOADS)
    return QueueTrial(as_service, len(values), replayed, responses, correlated)


def replayed_responses(values: Array, as_service: bool, jobs: int = _JOBS) -> tuple[float, ...]:
    """The values go round until there are `jobs`. The queue ends as it began, so no backlog is forgotten."""
    own = np.tile(values / values.mean(), min(-(-jobs // len(values)), _MOST_ROUNDS))
    other = np.random.default_rng(0).exponential(size=len(own))
    other /= other.mean()
    services, gaps = (own, other) if as_service else (other, own)
    responses = []
    for load in LOADS:
        walk = np.cumsum(services - gaps / load)
        backlog = walk[-1] - walk.min()
        responses.append(1 + float(np.mean(walk - np.minimum(np.minimum.accumulate(walk), -backlog))))
    return tuple(responses)


def _response(law: Distribution, load: float, as_service: bool) -> float:
    if as_service:
        return 1 + load * (1 + law.scv) / (2 * (1 - load))  # Pollaczek and Khinchine.
    if isinstance(law, MarkovArrivals):
        from queuecraft.solver.phase_type.fitting import Arrivals
        from queuecraft.solver.phase_type.queue import PhaseTypeQueue
        from queuecraft.solver.phase_type.servers import exact_levels

        arrivals = Arrivals.of(law.with_mean(1 / load))
        return PhaseTypeQueue(arrivals, exact_levels(Exponential(1), 1), None).mean_jobs / load
    return 1 / _idle_on_arrival(law, load)


def _idle_on_arrival(law: Distribution, load: float) -> float:
    """In GI/M/1 it is the root y of y = 1 - E[exp(-y X)], with X the gap in service times."""
    from scipy.optimize import brentq

    from queuecraft.solver.times.families import of_distribution

    late = np.append(1.0, of_distribution(law).survival(_GRID * law.mean))
    shares, gaps = -np.diff(late, append=0.0), np.concatenate([[0], (_GRID[1:] + _GRID[:-1]) / 2, _GRID[-1:]])

    def surplus(logarithm: float) -> float:
        idle = math.exp(logarithm)
        return -float(shares @ np.expm1(-idle * gaps / load)) / idle - 1

    least = -math.log(100 * limits.LARGEST_SCV)
    return math.exp(brentq(surplus, least, 0.0) if surplus(least) > 0 else least)


def measured_laws(values: Array, as_service: bool) -> list[Empirical]:
    """The values drawn at random, and replayed. Of too many, slices and a stretch stand in."""
    most, mean = limits.EMPIRICAL_VALUES, float(values.mean())
    if len(values) <= most:
        return [Empirical(kept := _rounded(values)), Empirical(kept, "replay")]
    cuts, sums = np.linspace(0, len(values), most + 1), np.append(0.0, np.cumsum(np.sort(values)))
    slices = np.diff(np.interp(cuts, np.arange(len(values) + 1), sums)) / cuts[1]
    whole = np.array(replayed_responses(values, as_service))
    starts = np.linspace(0, len(values) - most, min(25, 2 * len(values) // most)).astype(int)
    stretches = [stretch for start in starts if (stretch := values[start : start + most]).any()]
    best = min(
        stretches or [slices],
        key=lambda stretch: np.abs(np.log(replayed_responses(stretch, as_service, most) / whole)).max(),
    )
    return [
        Empirical(_rounded(np.maximum(slices, 0.0))),
        Empirical(_rounded(best * mean / best.mean()), "replay"),
    ]


def _rounded(values: Array) -> list[float]:
    """Without the digits that subtracting timestamps leaves, which would double the size of a file."""
    return [float(f"{value:.7g}") for value in values.tolist()]
