"""Distributions as the codes and tables that the event loop draws from."""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from queuecraft.network import distributions as laws
from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.errors import NotApplicableError
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import Fields

MOST_JUMPS_PER_DRAW = 1e6
_MOST_TICKS = 10**9
_MOST_RECURRING = 1_000


def is_constant(law: Distribution) -> bool:
    if isinstance(law, laws.Empirical):
        return bool(law.array.min() == law.array.max())
    return isinstance(law, laws.Deterministic) or (isinstance(law, laws.Uniform) and law.low == law.high)


def recurring_times(law: Distribution) -> list[float]:
    """The times that it gives again and again, so that events can tie. None if there are very many."""
    if isinstance(law, laws.Empirical):
        times = np.unique(law.array)
        return times.tolist() if len(times) <= _MOST_RECURRING else []
    return [law.mean] if is_constant(law) else []


def least_time(law: Distribution) -> float:
    if isinstance(law, laws.Uniform):
        return law.low
    return law.mean if is_constant(law) else 0.0


def common_tick(constants: Iterable[float]) -> float:
    """A time of which the constants are whole multiples, so that 0.1 + 0.2 ties with 0.3."""
    times = sorted(set(constants) - {0.0})
    ticks = 1
    for time in times:
        ratio = time / times[0]
        fraction = Fraction(ratio).limit_denominator(10**6)
        finer = math.lcm(ticks, fraction.denominator)
        if math.isclose(fraction, ratio, rel_tol=1e-14) and finer <= _MOST_TICKS:
            ticks = finer
    return times[0] / ticks if times else 1.0


class Tables:
    """Collects the state's `tables`."""

    def __init__(self) -> None:
        self._runs, self._length = [np.zeros(0)], 0

    def add(self, numbers: ArrayLike) -> int:
        """Gives where they begin."""
        self._runs.append(np.ravel(numbers))
        self._length += len(self._runs[-1])
        return self._length - len(self._runs[-1])

    def array(self) -> Array:
        return np.concatenate(self._runs, dtype=float)


def _sampler(law: int, **parameters: float) -> Fields:
    return {"law": law, **parameters}


def _whole_if_near(ticks: Array) -> Array:
    return np.where(np.isclose(ticks, ticks.round(), rtol=1e-13, atol=0), ticks.round(), ticks)


class Samplers:
    """Gives the fields of a place that describe a law, and collects the tables of the Markovian laws."""

    def __init__(self, tick: float, tables: Tables) -> None:
        self.tick, self._tables = tick, tables
        self.phases: list[Fields] = []
        self.jumps: list[Fields] = []
        self.jump_odds: list[float] = []
        self._made: dict[Distribution, Fields] = {}

    def of(self, law: Distribution, node_name: str) -> Fields:
        if law not in self._made:
            self._made[law] = self._make(law, node_name)
        return self._made[law]

    def _make(self, law: Distribution, node_name: str) -> Fields:
        mean, tick = law.mean / self.tick, self.tick
        match law:
            case _ if is_constant(law):
                return _sampler(codes.CONSTANT, constant=float(_whole_if_near(np.array(mean))))
            case laws.Empirical():
                return _sampler(
                    codes.REPLAYED if laws.is_replayed(law) else codes.MEASURED,
                    first_value=self._tables.add(_whole_if_near(law.array / tick)),
                    values=len(law.array),
                )
            case laws.Moments() if not law.is_series:
                (_, usual), (chance, rare) = law.branches()
                return _sampler(
                    codes.BRANCHES, usual_mean=usual / tick, rare_mean=rare / tick, rare_chance=chance
                )
            case laws.Moments() if law.phase_count > 1 and abs(law.phase_count * law.scv - 1) > 1e-14:
                means = law.stage_means()
                return _sampler(
                    codes.STAGES,
                    stages=len(means) - 2,
                    stage_mean=means[0] / tick,
                    longer_mean=means[-2] / tick,
                    shorter_mean=means[-1] / tick,
                )
            case laws.Exponential() | laws.Erlang() | laws.Moments():
                return _sampler(codes.ERLANG, stage_mean=mean / law.phase_count, stages=law.phase_count)
            case laws.Gamma():
                return _sampler(codes.GAMMA, scale=mean * law.scv, shape=1 / law.scv)
            case laws.Lognormal():
                return _sampler(
                    codes.LOGNORMAL, scale=mean / math.sqrt(1 + law.scv), sigma=math.log1p(law.scv) ** 0.5
                )
            case laws.Weibull():
                return _sampler(codes.WEIBULL, scale=law.scale / tick, exponent=1 / law.shape)
            case laws.Pareto():
                return _sampler(codes.PARETO, scale=law.minimum / tick, exponent=1 / law.shape)
            case laws.Normal():
                return _sampler(codes.NORMAL, scale=law.deviation / tick, cut=law.cut)
            case laws.Uniform():
                return _sampler(codes.UNIFORM, low=law.low / tick, width=(law.high - law.low) / tick)
            case laws.PhaseType() | laws.MarkovArrivals():
                return self._markovian(law, node_name)
        raise NotApplicableError(f"{node_name}: the simulator cannot draw from {law.label}.", [node_name])

    def _markovian(self, law: laws.PhaseType | laws.MarkovArrivals, node_name: str) -> Fields:
        """An entry phase of no length comes first. A phase-type law returns to it, and a MAP never does."""
        alpha, silent = law.phase_type()
        rates = -silent.diagonal()
        if (jumps := np.linalg.solve(-silent.T, alpha) @ rates) > MOST_JUMPS_PER_DRAW:
            raise NotApplicableError(
                f"{node_name}: its distribution changes phase {jumps:.3g} times for each time drawn; "
                f"the simulator's limit is {MOST_JUMPS_PER_DRAW:,.0f}.",
                [node_name],
            )
        entry, size = len(self.phases), len(alpha)
        ending = np.zeros((size, size + 1))
        if isinstance(law, laws.MarkovArrivals):
            ending[:, 1:] = law.matrices()[1]
        else:
            ending[:, 0] = -silent.sum(axis=1)
        self._add_phase(0.0, entry, alpha, np.zeros(0))
        for phase in range(size):
            self._add_phase(1 / rates[phase] / self.tick, entry, silent[phase], ending[phase])
        return _sampler(codes.MARKOVIAN, phase=entry)

    def _add_phase(self, mean: float, entry: int, silent: Array, ending: Array) -> None:
        onward, final = np.flatnonzero(silent > 0), np.flatnonzero(ending > 0)
        weights = np.concatenate([silent[onward], ending[final]])
        self.phases.append({"mean": mean, "first_jump": len(self.jumps), "jumps": len(weights)})
        self.jumps += [{"phase": entry + 1 + phase} for phase in onward.tolist()]
        self.jumps += [{"phase": entry + phase, "ends": True} for phase in final.tolist()]
        self.jump_odds += (weights.cumsum() / weights.sum()).tolist()
