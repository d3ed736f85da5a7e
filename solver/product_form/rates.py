"""How fast a station works with n jobs present."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Topology

LONGEST_DISTRIBUTION = 1_000_000
NEGLIGIBLE = 1e-14
E_FOLDS = -math.log(NEGLIGIBLE)


@dataclass(frozen=True, eq=False)
class Rates:
    """With n jobs, `table[n - 1]` units of work get done per unit of time.

    The last entry holds from there on. An empty table is a delay, whose rate is n.
    """

    table: Array

    @classmethod
    def of_speeds(cls, speeds: Sequence[float] | Array) -> Rates:
        table = np.array(speeds, dtype=float)
        changes = np.flatnonzero(table != table[-1])
        return cls(table[: changes[-1] + 2 if changes.size else 1])

    @classmethod
    def of_servers(cls, servers: int) -> Rates:
        return cls(np.arange(1.0, servers + 1))

    @classmethod
    def of_station(cls, topology: Topology, station: int) -> Rates:
        """A queue with a server for every job that can come is a delay."""
        queue, most = topology.queue(station), topology.most_jobs(station)
        if queue is not None and queue.speed:
            return cls.of_speeds(queue.speed[: int(min(most, len(queue.speed)))])
        return DELAY if queue is None or queue.servers >= most else cls.of_servers(queue.servers)

    @property
    def is_delay(self) -> bool:
        return not len(self.table)

    @property
    def is_load_dependent(self) -> bool:
        return len(self.table) > 1

    @property
    def final(self) -> float:
        return math.inf if self.is_delay else float(self.table[-1])

    def up_to(self, jobs: int) -> Array:
        """The rates with 1, 2, ..., `jobs` jobs."""
        if self.is_delay:
            return np.arange(1.0, jobs + 1)
        return self.table[np.minimum(np.arange(jobs), len(self.table) - 1)]

    def log_weights(self, jobs: int, load: float = 1.0) -> Array:
        """log(load^n / (rate(1) ··· rate(n))) for n = 0, ..., `jobs`: its factor in product form."""
        return np.concatenate(([0.0], np.cumsum(safe_log(load / self.up_to(jobs)))))


DELAY = Rates(np.empty(0))


def safe_log(values: NDArray[Any] | float) -> Array:
    """The logarithm, with minus infinity for 0."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(values), dtype=float)


def log_factorials(largest: int) -> Array:
    return -DELAY.log_weights(largest)


def normalized(log_weights: Array) -> Array:
    """Probabilities along the last axis, in proportion to the weights."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def trimmed(probabilities: Array) -> Array:
    """Without the negligible end."""
    beyond = np.cumsum(probabilities[::-1])[::-1]
    return probabilities[: np.count_nonzero(beyond > NEGLIGIBLE)].copy()


def mean_and_variance(probabilities: Array, values: Array | None = None) -> tuple[float, float]:
    """Of `values`, which default to 0, 1, 2, ..."""
    if values is None:
        values = np.arange(len(probabilities), dtype=float)
    mean = float(probabilities @ values)
    return mean, float(probabilities @ (values - mean) ** 2)


def erlang_c(servers: int, loads: Array) -> Array:
    """The chance of waiting in M/M/m, at each of these loads."""
    from scipy.special import gammaincc

    offered = servers * loads
    logs = servers * np.log(offered) - offered - math.lgamma(servers + 1)
    full = np.exp(np.maximum(logs, -600.0)) / (1 - loads)
    return np.asarray(full / (full + gammaincc(servers, offered)))
