"""Markov chains in discrete and continuous time, from lists, NumPy arrays or SciPy sparse matrices.

A state is given by its name or by its index from 0, and `initial` is a state or a probability for each.
In a discrete chain, time is the number of steps. Input that has no answer raises InputError.
"""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import diags_array

from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError
from queuecraft.solver.markov import checks, structure
from queuecraft.solver.markov.absorption import passage_times, times_within
from queuecraft.solver.markov.dense import passage_matrix
from queuecraft.solver.markov.stationary import stationary
from queuecraft.solver.markov.transient import Evolution, after_steps, after_time

__all__ = ["Absorption", "ContinuousChain", "DiscreteChain"]

_MOST_PASSAGE_STATES = 3_000
_LONGEST_TIME = 1e100


class Absorption(NamedTuple):
    """`sojourn_times` is the mean time in each state before absorption: in a discrete chain, the visits,
    the start included. `probabilities` holds the chance of ending in each state."""

    mean_time: float
    sojourn_times: Array
    probabilities: Array


class _Chain:
    _discrete: ClassVar[bool]

    def __init__(self, matrix: Any, states: Sequence[str] | None = None) -> None:
        self._matrix = checks.square_matrix(matrix)
        self._names = checks.StateNames(states, self._matrix.shape[0])
        self._rates = checks.checked_rates(self._matrix, self._names, self._discrete)

    @classmethod
    def birth_death(cls, births: ArrayLike, deaths: ArrayLike, *, sparse: bool = False) -> Self:
        """The chain that moves from state i to i + 1 by `births[i]`, and back by `deaths[i]`."""
        up, down = checks.nonnegative_vector(births, "Births"), checks.nonnegative_vector(deaths, "Deaths")
        if len(up) != len(down):
            raise InputError(
                f"There are {len(up):,} births and {len(down):,} deaths; each birth needs a death."
            )
        moving = np.append(up, 0.0) + np.append(0.0, down)
        staying = np.maximum(1 - moving, 0.0) if cls._discrete else 0 - moving
        matrix = diags_array([down, staying, up], offsets=[-1, 0, 1], shape=(len(moving),) * 2)
        return cls(matrix if sparse else matrix.toarray())

    @property
    def matrix(self) -> Any:
        """A copy of the matrix, sparse if it was given so."""
        return self._matrix.copy()

    @property
    def states(self) -> tuple[str, ...] | None:
        """The names, if it was given any."""
        return self._names.names

    def stationary(self) -> Array:
        """The long-run share of time in each state, where that does not depend on the start."""
        classes = structure.closed_classes(self._rates)
        if len(classes) > 1:
            first, second = map(self._names.listed, classes[:2])
            raise InputError(
                f"There is no unique stationary vector: the chain has {len(classes):,} sets of states "
                f"that it never leaves, such as {{{first}}} and {{{second}}}."
            )
        probabilities = np.zeros(self._names.size)
        probabilities[classes[0]] = stationary(structure.restricted(self._rates, classes[0])).probabilities
        return probabilities

    def transient(self, initial: ArrayLike, time: float) -> Array:
        """The probability of each state at `time`."""
        return self._evolution(initial, time).probabilities

    def sojourn_times(self, initial: ArrayLike, time: float | None = None) -> Array:
        """The mean time in each state up to `time`, or else until absorption.

        A discrete chain counts the steps 0 to `time`, so the result sums to `time` + 1.
        """
        return (
            self.absorption(initial).sojourn_times
            if time is None
            else self._evolution(initial, time).sojourns
        )

    def sojourn_shares(self, initial: ArrayLike, time: float | None = None) -> Array:
        """The time-averaged sojourn times: `sojourn_times` over their sum."""
        times = self.sojourn_times(initial, time)
        if not times.any():
            cause = "The chain starts in an absorbing state" if time is None else "The time is 0"
            raise InputError(f"{cause}, so there is no time to average over.")
        return times / times.sum()

    def absorption(self, initial: ArrayLike) -> Absorption:
        """What happens until the chain enters a state that it never leaves."""
        start, absorbing = self._names.distribution(initial), np.diff(self._rates.indptr) == 0
        if not absorbing.any():
            raise InputError("The chain has no absorbing state: every state has a transition to another.")
        for states in structure.closed_classes(self._rates, np.flatnonzero(start)):
            if len(states) > 1:
                raise InputError(
                    f"The chain may never be absorbed: it can be trapped among {self._names.listed(states)}."
                )
        passed = structure.reachable(self._rates, np.flatnonzero(start)) & ~absorbing
        times = _finite(times_within(self._rates, passed, start))
        return Absorption(float(times.sum()), times, (start + times @ self._rates) * absorbing)

    def first_passage_times(self) -> Array:
        """[i, j]: the mean time from i until j is first entered. Every state must lead to every other.

        The diagonal is the mean time to return in a discrete chain, and 0 in a continuous one.
        """
        size, closed = self._names.size, structure.closed_classes(self._rates)[0]
        if len(closed) < size:
            outside = int(np.setdiff1d(np.arange(size), closed)[0])
            raise InputError(
                f"State {self._names[closed[0]]} never leads to state {self._names[outside]}, so not every "
                "first passage time is finite. Ask for the times to a target instead."
            )
        if size > _MOST_PASSAGE_STATES:
            raise InputError(
                f"The chain has {size:,} states, and the limit for times between all pairs is "
                f"{_MOST_PASSAGE_STATES:,}. Ask for the times to a target instead."
            )
        rates = self._rates.toarray()
        with np.errstate(all="ignore"):
            times = passage_matrix(rates, np.ones(size))
            if self._discrete:
                np.fill_diagonal(times, 1 + (rates * times.T).sum(axis=1))
        return _finite(times)

    def first_passage_times_to(self, target: int | str | Iterable[int | str]) -> Array:
        """The mean time from each state until the chain is in `target`, a state or several.

        It is 0 in the target, and infinite from where the chain may never get there.
        """
        several = target if isinstance(target, Iterable) and not isinstance(target, str) else [target]
        targets = np.zeros(self._names.size, dtype=bool)
        targets[[self._names.index(state) for state in several]] = True
        if not targets.any():
            raise InputError("The target needs at least one state.")
        times, unsure = passage_times(self._rates, targets)
        return np.where(unsure, np.inf, _finite(times))

    def _evolution(self, initial: ArrayLike, time: float) -> Evolution:
        start = self._names.distribution(initial)
        if not isinstance(time, Real) or not 0 <= time <= _LONGEST_TIME:
            raise InputError(f"The time must be a number from 0 to {_LONGEST_TIME:g}, not {time!r}.")
        if not self._discrete:
            return after_time(self._rates, start, float(time))
        if time != int(time):
            raise InputError(f"A discrete chain takes a whole number of steps, not {time}.")
        return after_steps(self._rates, start, int(time))


class DiscreteChain(_Chain):
    """`matrix[i][j]` is the probability of a step from state i to state j. Each row sums to 1."""

    _discrete = True


class ContinuousChain(_Chain):
    """`matrix[i][j]` is the rate from state i to state j. Each row sums to 0."""

    _discrete = False


def _finite(times: Array) -> Array:
    if not (times < 1e300).all():
        raise InputError("The mean times exceed 1e300, and so the range of floating-point numbers.")
    return times
