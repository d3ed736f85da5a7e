"""How much a difference between an analysis and the simulation matters."""

from typing import Literal, NamedTuple

from queuecraft.network.measures import MEASURES
from queuecraft.network.results import Key, Result

CLOSE, LARGE = 0.02, 0.10
_NEGLIGIBLE = 1e-3
_FULL_BAR = 0.30

Grade = Literal["close", "tiny", "noise", "moderate", "large"]

MEANINGS: dict[Grade, str] = {
    "close": f"They agree within {CLOSE:.0%}.",
    "tiny": "The two differ by too little to matter, however large their ratio.",
    "noise": "The simulation is not precise enough to tell the two apart.",
    "moderate": f"They differ by up to {LARGE:.0%}, which is more than the simulation's noise.",
    "large": f"They differ by over {LARGE:.0%}, which is more than the simulation's noise.",
}


class Gap(NamedTuple):
    """`error` = (analysis - simulation) / simulation, and None where only the simulation gives 0."""

    error: float | None
    grade: Grade

    @property
    def is_real(self) -> bool:
        return self.grade in ("moderate", "large")

    @property
    def size(self) -> float:
        """To sort by. What is tiny or noise ranks below every real gap."""
        size = 1.0 if self.error is None else abs(self.error)
        return size if self.is_real else 0.0 if self.grade == "tiny" else min(size, CLOSE)

    @property
    def bar(self) -> float:
        """From 0 to 1."""
        return min(self.size / _FULL_BAR, 1.0) if self.is_real else 0.0

    @property
    def text(self) -> str:
        if self.grade == "tiny":
            return "tiny"
        if self.error is None:
            return "from 0"
        text = f"{self.error:+z.{1 if abs(self.error) < 0.0995 else 0}%}" if self.error < 9 else ">10×"
        return (f"({text})" if self.grade == "noise" else text).replace("-", "−")


def gap_at(key: Key, analysis: Result, simulation: Result) -> Gap | None:
    solved, simulated = analysis.values.get(key), simulation.values.get(key)
    if solved is None or simulated is None:
        return None
    difference = solved - simulated
    error = difference / simulated if simulated else None if difference else 0.0
    if error is not None and abs(error) <= CLOSE:
        return Gap(error, "close")
    if abs(difference) <= _NEGLIGIBLE * _scale(key, simulation):
        return Gap(error, "tiny")
    # One exact value in twenty lies outside its interval, and a table has dozens.
    is_exact = analysis.is_exact(key.node, key.measure, key.job_class)
    if abs(difference) <= (2 if is_exact else 1) * simulation.half_widths.get(key, 0.0):
        return Gap(error, "noise")
    return Gap(error, "moderate" if error is not None and abs(error) <= LARGE else "large")


def _scale(key: Key, simulation: Result) -> float:
    """What a value is a part of: a wait of the response time, a loss rate of the arrivals, a share of 1."""
    dimension = MEASURES[key.measure].dimension
    if dimension == "rate":
        whole = "throughput" if key.node is None else "arrival_rate"
    elif dimension.startswith("time"):
        whole = "mean_response"
    elif dimension.startswith("jobs"):
        return min(1.0, simulation.values.get(key._replace(measure="mean_jobs"), 0.0))
    else:
        return 1.0
    return simulation.values.get(key._replace(measure=whole), 0.0) ** (2 if dimension == "time²" else 1)
