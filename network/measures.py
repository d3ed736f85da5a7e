"""The one table of measures, which results, the window, the exports and the manual all read."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from queuecraft.network import limits
from queuecraft.network.model import Network, Stream

TimeKind = Literal["wait", "response"]
_PERCENTILE = re.compile(r"p([0-9]{1,2}(?:_[0-9]{1,8})?)_(wait|response)")


@dataclass(frozen=True)
class Measure:
    """`headline` marks those shown before the user asks for all. `of_network` defines it for the whole.

    One that only the whole network has, has no `definition`.
    """

    name: str
    label: str
    symbol: str
    dimension: Literal["ratio", "jobs", "jobs²", "rate", "time", "time²"]
    definition: str
    of_network: str | None = None
    headline: bool = False

    def unit(self, time_unit: str = "") -> str:
        """Such as "1/s"; empty for a pure number, or where the model names no time unit."""
        if self.dimension in ("jobs", "jobs²"):
            return self.dimension
        patterns = {"rate": "1/{}", "time": "{}", "time²": "{}²"}
        return patterns.get(self.dimension, "").format(time_unit) if time_unit else ""

    def label_with_unit(self, time_unit: str) -> str:
        """On one line. A unit of jobs is left out, since the label says it already."""
        unit = "" if self.dimension.startswith("jobs") else " ".join(self.unit(time_unit).split())
        return f"{self.label} ({unit})" if unit else self.label


class Percentile(NamedTuple):
    """`level` is in percent, such as 99.9."""

    level: float
    kind: TimeKind


def percentile_name(level: float, kind: TimeKind) -> str:
    """Such as `p99_9_response`."""
    return f"p{_digits(level).replace('.', '_')}_{kind}"


def percentile_of(name: str) -> Percentile | None:
    """The inverse of `percentile_name`; None for any other name."""
    if not (match := _PERCENTILE.fullmatch(name)):
        return None
    found = Percentile(float(match[1].replace("_", ".")), "wait" if match[2] == "wait" else "response")
    is_allowed = limits.LOWEST_PERCENTILE <= found.level <= limits.HIGHEST_PERCENTILE
    return found if is_allowed and percentile_name(*found) == name else None


def _digits(level: float) -> str:
    return f"{level:.8f}".rstrip("0").rstrip(".")


def _percentile_measure(level: float, kind: TimeKind) -> Measure:
    digits = _digits(level)
    suffix = "th" if digits in ("11", "12", "13") else {"1": "st", "2": "nd", "3": "rd"}.get(digits[-1], "th")
    name, label = percentile_name(level, kind), f"{digits}{suffix} percentile of {kind}"
    if kind == "wait":
        return Measure(
            name, label, f"W{digits}", "time", f"The wait that {digits}% of the visits stay within."
        )
    return Measure(
        name,
        label,
        f"T{digits}",
        "time",
        f"The response time that {digits}% of the visits stay within.",
        f"The time from end to end, or of a cycle, that {digits}% of the jobs that finish stay within.",
    )


class _Measures(dict[str, Measure]):
    """Lists the fixed measures, but also looks up any percentile, since those are an open family."""

    def __missing__(self, name: str) -> Measure:
        if isinstance(name, str) and (percentile := percentile_of(name)):
            return _percentile_measure(*percentile)
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or (isinstance(name, str) and percentile_of(name) is not None)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


STREAM_RATES: dict[Stream, str] = {
    "served": "throughput",
    "lost": "loss_rate",
    "abandoned": "abandonment_rate",
}
"""The measure that counts the jobs of each stream."""

OF_REGIONS = {
    "utilization": "Mean jobs inside, as a share of its capacity.",
    "mean_jobs": "Jobs in its nodes together.",
    "mean_waiting_jobs": "Jobs that wait outside for room.",
    "mean_wait": "The time spent waiting outside, per job that is let in.",
    "mean_response": "The time from coming to it until leaving it, the wait outside included.",
    "wait_probability": "Share of the jobs that are let in which had to wait outside.",
    "arrival_rate": "Jobs that come to it per unit of time, lost ones included.",
    "loss_rate": "Jobs that it drops per unit of time.",
    "loss_probability": "Share of the jobs that come to it which find no room and are lost.",
    "throughput": "Jobs that are let in per unit of time.",
}
"""The measures that a region has, and what each means there."""

MEASURES: dict[str, Measure] = _Measures(
    (measure.name, measure)
    for measure in (
        Measure(
            "mean_jobs",
            "Mean jobs",
            "E[N]",
            "jobs",
            "Jobs at the station, those in service included. At a join, the tasks that wait for others.",
            "Jobs in the whole network. A job between a fork and its join counts once.",
            headline=True,
        ),
        Measure(
            "utilization",
            "Utilization",
            "U",
            "ratio",
            "Mean share of the servers that is serving; at a delay, the mean number busy.",
            headline=True,
        ),
        Measure(
            "availability",
            "Availability",
            "A",
            "ratio",
            "Share of the servers' time in which they are not down.",
            headline=True,
        ),
        Measure(
            "throughput",
            "Throughput",
            "λd",
            "rate",
            "Served jobs per unit of time, before multiplication.",
            "Open: jobs that leave other than as lost or abandoned. Closed: cycles at the reference station.",
            headline=True,
        ),
        Measure(
            "mean_response",
            "Mean response time",
            "E[T]",
            "time",
            "From acceptance to departure, per visit, blocked time and repeats included. A job that "
            "abandons counts until it does. At a join, the time since the fork.",
            "Open: mean time in the network of every job that a source emits, lost or abandoned ones too. "
            "Closed: the cycle time.",
            headline=True,
        ),
        Measure(
            "loss_probability",
            "Loss probability",
            "π",
            "ratio",
            "Share of the offered jobs that find the station full and are lost.",
            headline=True,
        ),
        Measure(
            "abandonment_probability",
            "Abandonment probability",
            "α",
            "ratio",
            "Share of the offered jobs whose patience runs out before their service begins.",
            headline=True,
        ),
        Measure(
            "mean_wait",
            "Mean wait",
            "E[W]",
            "time",
            "Time before service or abandonment, per visit of an accepted job.",
        ),
        Measure(
            "service_level",
            "Service level",
            "SL",
            "ratio",
            "Share of the offered jobs whose service begins within the queue's wait goal. Lost and "
            "abandoning jobs miss it.",
            headline=True,
        ),
        Measure(
            "on_time",
            "On time",
            "OT",
            "ratio",
            "",
            "Share of the emitted jobs, or of the cycles, that finish within the response goal.",
            headline=True,
        ),
        Measure(
            "wait_probability",
            "Probability of waiting",
            "P(W>0)",
            "ratio",
            "Share of the accepted jobs that cannot start at once.",
        ),
        Measure(
            "mean_waiting_jobs",
            "Mean waiting jobs",
            "E[Q]",
            "jobs",
            "Jobs that wait, those in service left out.",
        ),
        _percentile_measure(95, "response"),
        Measure(
            "variance_jobs", "Variance of jobs", "Var[N]", "jobs²", "Variance of the jobs at the station."
        ),
        Measure(
            "variance_wait", "Variance of wait", "Var[W]", "time²", "Variance of the time before service."
        ),
        Measure(
            "offered_load",
            "Offered load",
            "ρ",
            "ratio",
            "Arrival rate × mean service time / servers; at a delay, without the division.",
        ),
        Measure(
            "arrival_rate", "Arrival rate", "λa", "rate", "Jobs offered per unit of time, lost ones included."
        ),
        Measure(
            "arrival_scv",
            "Arrival SCV",
            "c²a",
            "ratio",
            "Squared coefficient of variation of the time between offered jobs.",
        ),
        Measure(
            "departure_scv",
            "Departure SCV",
            "c²d",
            "ratio",
            "Squared coefficient of variation of the time between served jobs, before multiplication.",
        ),
        Measure(
            "loss_rate",
            "Loss rate",
            "λl",
            "rate",
            "Jobs lost per unit of time.",
            "Lost jobs that leave the network.",
        ),
        Measure(
            "loss_scv",
            "Loss SCV",
            "c²l",
            "ratio",
            "Squared coefficient of variation of the time between losses.",
        ),
        Measure(
            "abandonment_rate",
            "Abandonment rate",
            "λr",
            "rate",
            "Jobs that abandon per unit of time. Mean jobs = (throughput + this) × mean response time.",
            "Abandoned jobs that leave the network.",
        ),
        Measure(
            "visits",
            "Visits",
            "V",
            "ratio",
            "Accepted visits, abandoned ones too, per job that a source emits (open) or per cycle (closed).",
        ),
        Measure("residence_time", "Residence time", "R", "time", "Visits × mean response time."),
    )
)
_RANKS = {name: rank for rank, name in enumerate(MEASURES)}


def measure_rank(name: str) -> tuple[int, bool, float]:
    """A key that sorts into the table's order. The percentiles stand together, those of the wait first."""
    if percentile := percentile_of(name):
        return _RANKS["p95_response"], percentile.kind == "response", percentile.level
    return _RANKS[name], False, 0.0


def percentiles_of(network: Network) -> dict[str, Percentile]:
    """By name, those that a result for this model should give. `p95_response` is always among them."""
    kinds: tuple[TimeKind, ...] = ("wait", "response")
    asked = [
        Percentile(95.0, "response"),
        *(Percentile(p, kind) for p in network.percentiles for kind in kinds),
    ]
    by_name = {percentile_name(*each): each for each in asked if 0 < each.level < 100}
    return {name: by_name[name] for name in sorted(filter(percentile_of, by_name), key=measure_rank)}


def measures_of(network: Network) -> list[Measure]:
    """The fixed measures and this model's percentiles, in the table's order."""
    return [MEASURES[name] for name in sorted({*MEASURES, *percentiles_of(network)}, key=measure_rank)]


def asking_for(network: Network, measures: Iterable[str]) -> Network:
    """The model, with the levels added that it needs for its results to hold these measures."""
    given = percentiles_of(network)
    levels = {found.level for name in measures if name not in given and (found := percentile_of(name))}
    return replace(network, percentiles=sorted({*network.percentiles, *levels})) if levels else network
