"""Two phase-type queues in a cycle: the Kronecker product form of a two-node closed network.

With m jobs at the first station and both busy, the phase probabilities are

    π(m) = (u(m - 1) ⊗ β₂ + β₁ ⊗ d(m + 1)) (-S₁ ⊕ S₂)⁻¹,

where u is the flow up a level, by the first station's phase, and d the flow down, by the second's. These
J₁ + J₂ flows obey a linear recurrence, and the characteristic roots of the product form are its eigenvalues.
Powers of roots overflow, and a basis of them fails where roots coincide, as they do at equal rates. So the
recurrence is raised to its power by squaring instead, in a form whose entries are all probabilities.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.markov.dense import fundamental_matrix

_LARGEST_RESIDUAL = 1e-9


class Service(NamedTuple):
    """The time until a job moves to the other station. `silent` holds the rates from phase to phase."""

    start: Array
    silent: Array
    exits: Array

    def times_in_phases(self, start: Array) -> Array:
        return start @ fundamental_matrix(self.silent, self.exits)

    @property
    def mean(self) -> float:
        return float(self.times_in_phases(self.start).sum())


@dataclass(frozen=True)
class _Span:
    """Adjacent levels. Rows are the ways in: up into the lowest level, then down into the highest.

    `exits` holds the chances of the ways out: up, then down. `moments[:, k]` is the mean of ∫ heightᵏ dt
    until then, the lowest level at height 1. A joined span has `halves`, each with the map to its ways in.
    """

    levels: int
    exits: Array
    moments: Array
    halves: tuple[tuple[_Span, Array], tuple[_Span, Array]] | None = None

    def flows_into_levels(self, entering: Array) -> Array:
        """[row of `entering`, level, way in]."""
        if self.halves is None:
            return entering[:, None, :][:, : self.levels]
        (lower, to_lower), (upper, to_upper) = self.halves
        below, above = entering @ to_lower, entering @ to_upper
        if lower is upper:
            paired = np.stack([below, above], axis=1).reshape(-1, entering.shape[1])
            return lower.flows_into_levels(paired).reshape(len(entering), self.levels, -1)
        return np.concatenate([lower.flows_into_levels(below), upper.flows_into_levels(above)], axis=1)


class Cycle:
    """The steady state. Sums are most accurate if `first` is the faster station, which has fewer jobs."""

    def __init__(self, first: Service, second: Service, population: int) -> None:
        self.first, self.second, self.population = first, second, population
        size = len(first.start)
        self._up, self._down = slice(size), slice(size, None)
        self._phase_times, level = self._level()
        self._inner = self._repeated(level, population - 1)
        # Both services start afresh when a station stops being empty, so two numbers settle the boundaries.
        crosses_up = first.start @ self._inner.exits[self._up, self._up].sum(axis=1)
        crosses_down = second.start @ self._inner.exits[self._down, self._down].sum(axis=1)
        entering = np.concatenate([crosses_down * first.start, crosses_up * second.start])
        leaving = entering @ self._inner.exits
        first_empty = second.times_in_phases(leaving[self._down])
        second_empty = first.times_in_phases(leaving[self._up])
        moments = entering @ self._inner.moments + second_empty.sum() * float(population) ** np.arange(3)
        total = moments[0] + first_empty.sum()

        self._entering = entering / total
        self.first_empty: Array = first_empty / total
        self.second_empty: Array = second_empty / total
        self.busy = (
            float(moments[0] / total),
            float(self._entering @ self._inner.moments[:, 0] + self.first_empty.sum()),
        )
        self.mean_jobs = float(moments[1] / total)
        """At the first station."""
        self.variance_jobs = float(moments[2] / total) - self.mean_jobs**2
        _verify(abs(self.busy[0] * second.mean / (self.busy[1] * first.mean) - 1))

    def both_busy(self) -> Array:
        """[m - 1, i, j]: the probability of m jobs at the first station, in phase i, and the second in j."""
        shape = self.population - 1, len(self.first.start), len(self.second.start)
        return (self._level_flows() @ self._phase_times).reshape(shape)

    def job_distribution(self) -> Array:
        """Of the first station."""
        inner = self._level_flows() @ self._phase_times.sum(axis=1)
        return np.concatenate([[self.first_empty.sum()], inner, [self.second_empty.sum()]])

    def _level_flows(self) -> Array:
        flows = self._inner.flows_into_levels(self._entering[None, :])[0]
        up, down = flows[:, self._up].sum(axis=1), flows[:, self._down].sum(axis=1)
        _verify(np.abs(up[1:] - down[:-1]).sum() / up.sum() if len(flows) else 0.0)
        return flows

    def _level(self) -> tuple[Array, _Span]:
        """One level, and for each way into it the mean time in each pair of phases."""
        first, second = self.first, self.second
        same_first, same_second = np.eye(len(first.start)), np.eye(len(second.start))
        ways_in = np.vstack([np.kron(same_first, second.start), np.kron(first.start, same_second)])
        ways_out = np.vstack([np.kron(same_first, second.exits), np.kron(first.exits, same_second)]).T
        silent = np.kron(first.silent, same_second) + np.kron(same_first, second.silent)
        times = ways_in @ fundamental_matrix(silent, ways_out.sum(axis=1))
        return times, _Span(1, times @ ways_out, np.outer(times.sum(axis=1), np.ones(3)))

    def _repeated(self, level: _Span, count: int) -> _Span:
        if count == 0:
            return _Span(0, np.eye(len(level.exits)), np.zeros_like(level.moments))
        span = level
        for bit in f"{count:b}"[1:]:
            span = self._joined(span, span)
            span = self._joined(span, level) if bit == "1" else span
        return span

    def _joined(self, lower: _Span, upper: _Span) -> _Span:
        up, down, size = self._up, self._down, len(lower.exits)
        first_crossing, next_crossing = np.zeros((2, size, size))
        first_crossing[up, up], first_crossing[down, down] = lower.exits[up, up], upper.exits[down, down]
        next_crossing[up, down], next_crossing[down, up] = upper.exits[up, down], lower.exits[down, up]
        escapes = np.concatenate([upper.exits[up, up].sum(axis=1), lower.exits[down, down].sum(axis=1)])
        crossings = first_crossing @ fundamental_matrix(next_crossing, escapes)
        to_lower, to_upper = np.eye(size), np.eye(size)
        to_lower[:, down], to_upper[:, up] = crossings[:, down], crossings[:, up]
        exits = np.hstack([to_upper @ upper.exits[:, up], to_lower @ lower.exits[:, down]])
        rise = float(lower.levels)
        raised = upper.moments @ np.array([[1, rise, rise**2], [0, 1, 2 * rise], [0, 0, 1]])
        moments = to_lower @ lower.moments + to_upper @ raised
        exits /= exits.sum(axis=1, keepdims=True)
        return _Span(lower.levels + upper.levels, exits, moments, ((lower, to_lower), (upper, to_upper)))


def _verify(residual: float) -> None:
    if not residual <= _LARGEST_RESIDUAL:
        raise ConvergenceError(
            f"two-node: the flows between the stations differ by {residual:.1g} of their size. Try ctmc."
        )
