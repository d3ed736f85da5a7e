"""Traffic as a rate and the SCV of one interval, and Whitt's rules for splitting and merging it."""

from collections.abc import Sequence
from typing import NamedTuple


class Traffic(NamedTuple):
    rate: float
    scv: float

    def scaled(self, factor: float) -> "Traffic":
        """Each job becomes floor(factor) jobs, and one more with the remaining probability.

        The count's own variance adds to QNA's factor × SCV. Below 1 this is the exact rule for splitting.
        """
        return Traffic(factor * self.rate, factor * self.scv + count_dispersion(factor))


def count_dispersion(factor: float) -> float:
    """Variance over mean of the number of jobs that one becomes."""
    fraction = factor % 1
    return fraction * (1 - fraction) / factor if factor else 1.0


def merging_weight(rates: Sequence[float], load: float) -> float:
    """How much of the parts' variability a station sees: all of it at load 1 or from one stream."""
    total = sum(rates)
    streams = 1 / sum((rate / total) ** 2 for rate in rates)
    return 1 / (1 + 4 * (1 - load) ** 2 * (streams - 1))


def merged(parts: Sequence[Traffic], most_throughput: float) -> Traffic:
    rate = sum(part.rate for part in parts)
    if rate == 0:
        return Traffic(0.0, 1.0)
    weight = merging_weight([part.rate for part in parts], rate / most_throughput)
    return Traffic(rate, weight * sum(part.rate / rate * part.scv for part in parts) + 1 - weight)
