"""JMT's distributions and their parameters, in both directions."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.traces import read_trace
from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.distributions import (
    Deterministic,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    MarkovArrivals,
    Moments,
    Normal,
    Pareto,
    PhaseType,
    Uniform,
    Weibull,
    cut_normal,
)

Value = float | Sequence[Sequence[float]]


class Family(NamedTuple):
    """`label` is the name by which JMT's editor finds it. Its engine takes the parameters in this order."""

    label: str
    parameter_class: str
    parameters: tuple[str, ...]
    build: Callable[..., Distribution]


def _normal(centre: float, deviation: float) -> Distribution:
    if deviation < 0 or centre < -10 * deviation:
        raise ValueError
    return cut_normal(centre, deviation) if deviation else Deterministic(centre)


def _erlang(rate: float, phases: int) -> Distribution:
    mean = phases / rate
    if phases <= limits.PHASES:
        return Erlang(mean, phases=phases)
    return Gamma(mean, scv=1 / phases) if 1 / phases >= limits.SMALLEST_SCV else Deterministic(mean)


def _weibull(scale: float, shape: float) -> Distribution:
    first, second = math.lgamma(1 + 1 / shape), math.lgamma(1 + 2 / shape)
    return Weibull(scale * math.exp(first) if shape > 0 else math.nan, scv=math.expm1(second - 2 * first))


def _mmpp(rate0: float, rate1: float, up: float, down: float) -> Distribution:
    return MarkovArrivals([[-rate0 - up, up], [down, -rate1 - down]], [[rate0, 0], [0, rate1]])


FAMILIES = {
    "Exponential": Family("Exponential", "ExponentialPar", ("lambda",), lambda rate: Exponential(rate=rate)),
    "DeterministicDistr": Family("Deterministic", "DeterministicDistrPar", ("t",), Deterministic),
    "Uniform": Family("Uniform", "UniformPar", ("min", "max"), Uniform),
    "Erlang": Family("Erlang", "ErlangPar", ("alpha", "r"), _erlang),
    "HyperExp": Family(
        "Hyperexponential",
        "HyperExpPar",
        ("p", "lambda1", "lambda2"),
        lambda p, first, second: PhaseType([p, 1 - p], [[-first, 0], [0, -second]]),
    ),
    "CoxianDistr": Family(
        "Coxian",
        "CoxianPar",
        ("lambda0", "lambda1", "phi0"),
        lambda first, second, stop: PhaseType([1, 0], [[-first, first * (1 - stop)], [0, -second]]),
    ),
    "GammaDistr": Family(
        "Gamma", "GammaDistrPar", ("alpha", "beta"), lambda shape, scale: Gamma(shape * scale, scv=1 / shape)
    ),
    "Weibull": Family("Weibull", "WeibullPar", ("alpha", "r"), _weibull),
    "Pareto": Family(
        "Pareto", "ParetoPar", ("alpha", "k"), lambda a, k: Pareto(a * k / (a - 1), scv=1 / (a * (a - 2)))
    ),
    "Lognormal": Family(
        "Lognormal",
        "LognormalPar",
        ("mu", "sigma"),
        lambda mu, sigma: Lognormal(math.exp(mu + sigma**2 / 2), scv=math.expm1(sigma**2)),
    ),
    "Normal": Family("Normal", "NormalPar", ("mean", "standardDeviation"), _normal),
    "MMPP2Distr": Family("Burst (MMPP2)", "MMPP2Par", ("lambda0", "lambda1", "sigma0", "sigma1"), _mmpp),
    "MAPDistr": Family("Burst (MAP)", "MAPPar", ("D0", "D1"), MarkovArrivals),
    "PhaseTypeDistr": Family(
        "Phase-Type",
        "PhaseTypePar",
        ("alpha", "T"),
        lambda alpha, generator: PhaseType([share for row in alpha for share in row], generator),
    ),
}
CORRELATED = "correlated service times (MAP, MMPP2 or Burst)"
_BURST_PHASES = 10
STAND_IN: Distribution = Exponential(1.0)
"""Takes the place of a refused law, so that reading can go on and find whatever else is refused."""


def read_law(owner: Element, place: str, findings: Findings, skip: int = 0) -> Distribution:
    """The distribution and its parameters are the parts of `owner` after the first `skip`."""
    if len(owner.parts) <= skip:
        raise owner.damage(f"{place} has no distribution")
    kind = owner.parts[skip].kind
    if kind == "Replayer":
        return read_trace(owner.part("distrPar").part("fileName"), place, findings) or STAND_IN
    if kind == "Burst":
        return _burst(owner.parts[skip], owner.part("distrPar"), place, findings)
    if kind not in FAMILIES:
        findings.refuse(place, f'the distribution "{kind}"')
        return STAND_IN
    family, given = FAMILIES[kind], owner.part("distrPar")
    if given.kind != family.parameter_class:
        raise given.damage(f'{kind} takes {family.parameter_class}, not "{given.kind}"')
    for part in given.parts:
        if part.get("name") not in family.parameters and not part.is_idle:
            findings.refuse(place, f'the unknown parameter "{part.get("name")}" of {kind}')
    if kind in ("Exponential", "Erlang") and given.part(family.parameters[0]).value.strip() == "Infinity":
        return Deterministic(0)
    values = [_value(kind, given.part(name)) for name in family.parameters]
    if kind == "Pareto" and given.part("alpha").as_number(0) <= 2:
        findings.refuse(place, "a Pareto distribution of infinite variance (alpha at most 2)")
        return STAND_IN
    try:
        law = family.build(*values)
        fault = distribution_fault(law, may_be_zero=True)
    except (ArithmeticError, ValueError):
        fault = "its parameters are out of range"
    if fault:
        raise given.damage(f"{place}, {family.label} distribution: {fault}")
    if kind == "Normal" and not math.isclose(
        law.mean, centre := given.part("mean").as_number(), rel_tol=1e-4
    ):
        change = (
            f"JMT draws a normal time again if it is negative, so the mean is {law.mean:.6g}, not {centre:g}"
        )
        findings.note(place, change)
    return law


def has_no_rate(strategy: Element) -> bool:
    """Whether it is an exponential law of rate 0, with which users switch a source off."""
    kinds = [part.kind for part in strategy.parts]
    rate = strategy.parts[1].part("lambda").value if kinds == ["Exponential", "ExponentialPar"] else ""
    return rate.strip() in ("0", "0.0")


def _burst(burst: Element, given: Element, place: str, findings: Findings) -> Distribution:
    """Intervals of two kinds follow each other, and each begins the times of its own law afresh."""
    laws = [
        read_law(owner.part(f"{word}-Distribution_Interval{kind}"), place, findings)
        for kind in "AB"
        for owner, word in ((burst, "Length"), (given, "Value"))
    ]
    share = burst.part("Probability").as_number(0)
    if share > 1 or not all(law.mean for law in laws):
        raise burst.damage(f"{place}, Burst distribution: its parameters are out of range")
    fitted = [
        law
        if (law.phase_count or math.inf) <= _BURST_PHASES
        else Moments(law.mean, scv=max(law.scv, 1 / _BURST_PHASES))
        for law in laws
    ]
    if fitted != laws:
        findings.note(
            place,
            "its Burst law is now a MAP, whose parts keep their means, and their SCVs down to "
            f"{1 / _BURST_PHASES:g}. More regular parts vary more than in JMT, which lengthens waits",
        )
    phases = [matrices for law in fitted if (matrices := law.phase_type())]
    silent, marked, starts, ends = [], [], [], []
    for (begins, length), (first, gap) in (phases[:2], phases[2:]):
        same_length, same_gap = np.eye(len(length)), np.eye(len(gap))
        silent.append(np.kron(length, same_gap) + np.kron(same_length, gap))
        marked.append(np.kron(same_length, np.outer(np.maximum(-gap.sum(axis=1), 0), first)))
        starts.append(np.kron(begins, first))
        ends.append(np.repeat(np.maximum(-length.sum(axis=1), 0), len(gap)))
    alternates = any(part.as_flag() for part in burst.parts if part.get("name") == "Round-Robin")
    onward = [[0, 1], [1, 0]] if alternates else [[share, 1 - share]] * 2
    kinds = [kind for kind in (0, 1) if onward[1 - kind][kind]]
    d0 = [
        [onward[i][j] * np.outer(ends[i], starts[j]) + (silent[i] if i == j else 0) for j in kinds]
        for i in kinds
    ]
    d1 = [[marked[i] if i == j else np.zeros((len(ends[i]), len(ends[j]))) for j in kinds] for i in kinds]
    return MarkovArrivals(np.block(d0), np.block(d1))


def _value(kind: str, part: Element) -> Value:
    if kind in ("MAPDistr", "PhaseTypeDistr"):
        return [[entry.as_number() for entry in row.parts] for row in part.parts]
    return part.as_whole() if (kind, part.get("name")) == ("Erlang", "r") else part.as_number()


def as_family(law: Distribution) -> tuple[str, Sequence[Value]]:
    """The key in FAMILIES, and the values of its parameters."""
    match law:
        case _ if law.is_exponential:
            return "Exponential", [law.rate]
        case Deterministic():
            return "DeterministicDistr", [law.mean]
        case Uniform():
            return ("Uniform", [law.low, law.high]) if law.scv else ("DeterministicDistr", [law.mean])
        case Erlang():
            return "Erlang", [law.phases / law.mean, law.phases]
        case Moments() if not law.is_series:
            (share, first), (_, second) = law.branches()
            return "HyperExp", [share, 1 / first, 1 / second]
        case Moments() if math.isclose(law.scv * law.phase_count, 1, rel_tol=1e-12):
            return as_family(Erlang(law.mean, phases=law.phase_count))
        case Gamma():
            return "GammaDistr", [1 / law.scv, law.mean * law.scv]
        case Weibull():
            return "Weibull", [law.scale, law.shape]
        case Pareto():
            return "Pareto", [law.shape, law.minimum]
        case Lognormal():
            variance = math.log1p(law.scv)
            return "Lognormal", [math.log(law.mean) - variance / 2, math.sqrt(variance)]
        case Normal():
            return "Normal", [-law.cut * law.deviation, law.deviation]
        case MarkovArrivals():
            return "MAPDistr", [matrix.tolist() for matrix in law.matrices()]
    phases = law.phase_type()
    assert phases is not None
    return "PhaseTypeDistr", [[phases[0].tolist()], phases[1].tolist()]
