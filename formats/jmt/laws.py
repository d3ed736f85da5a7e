"""JMT's distributions and their parameters, in both directions."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.findings import Findings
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


def _weibull(scale: float, shape: float) -> Distribution:
    first, second = math.lgamma(1 + 1 / shape), math.lgamma(1 + 2 / shape)
    return Weibull(scale * math.exp(first) if shape > 0 else math.nan, scv=math.expm1(second - 2 * first))


def _mmpp(rate0: float, rate1: float, up: float, down: float) -> Distribution:
    return MarkovArrivals([[-rate0 - up, up], [down, -rate1 - down]], [[rate0, 0], [0, rate1]])


FAMILIES = {
    "Exponential": Family("Exponential", "ExponentialPar", ("lambda",), lambda rate: Exponential(rate=rate)),
    "DeterministicDistr": Family("Deterministic", "DeterministicDistrPar", ("t",), Deterministic),
    "Uniform": Family("Uniform", "UniformPar", ("min", "max"), Uniform),
    "Erlang": Family("Erlang", "ErlangPar", ("alpha", "r"), lambda rate, r: Erlang(r / rate, phases=r)),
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
_UNMODELLED = {"Replayer": "times replayed from a trace file (Replayer)", "Burst": "the Burst distribution"}
CORRELATED = "correlated service times (MAP or MMPP2)"
STAND_IN: Distribution = Exponential(1.0)
"""Takes the place of a refused law, so that reading can go on and find whatever else is refused."""


def read_law(owner: Element, place: str, findings: Findings, skip: int = 0) -> Distribution:
    """The distribution and its parameters are the parts of `owner` after the first `skip`."""
    if len(owner.parts) <= skip:
        raise owner.damage(f"{place} has no distribution")
    kind = owner.parts[skip].kind
    if kind not in FAMILIES:
        findings.refuse(place, _UNMODELLED.get(kind, f'the distribution "{kind}"'))
        return STAND_IN
    family, given = FAMILIES[kind], owner.part("distrPar")
    if given.kind != family.parameter_class:
        raise given.damage(f'{kind} takes {family.parameter_class}, not "{given.kind}"')
    for part in given.parts:
        if part.get("name") not in family.parameters and not part.is_idle:
            findings.refuse(place, f'the unknown parameter "{part.get("name")}" of {kind}')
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


def refuse_laws_in(element: Element, place: str, findings: Findings) -> None:
    """For a node that is refused as a whole, and so is not read."""
    for inner in element.descendants():
        if inner.kind in _UNMODELLED:
            findings.refuse(place, _UNMODELLED[inner.kind])
        elif inner.kind in ("MAPDistr", "MMPP2Distr"):
            findings.refuse(place, CORRELATED)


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
