"""The one table of measures, which results, the window, the exports and the manual all read."""

from dataclasses import dataclass
from typing import Literal

from queuecraft.network.model import Stream


@dataclass(frozen=True)
class Measure:
    """`headline` marks those shown before the user asks for all. `of_network` defines it for the whole."""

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


STREAM_RATES: dict[Stream, str] = {
    "served": "throughput",
    "lost": "loss_rate",
    "abandoned": "abandonment_rate",
}
"""The measure that counts the jobs of each stream."""

MEASURES: dict[str, Measure] = {
    measure.name: measure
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
            "p95_response",
            "95th percentile of response",
            "T95",
            "time",
            "The response time that 95% of the visits stay within.",
        ),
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
}
