"""Turns what a user gives as a matrix or a vector into arrays, or says what is wrong with it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError
from queuecraft.network.problems import suggestion
from queuecraft.network.topology import PROBABILITY_SLACK
from queuecraft.solver.markov.structure import off_diagonal

_MOST_NAMED = 8
_MOST_FAULTS = 10


class StateNames:
    """States are given by name or by index from 0, and go by their index where they have no names."""

    def __init__(self, names: Sequence[str] | None, size: int) -> None:
        self.names, self.size = None if names is None else tuple(map(str, names)), size
        if self.names is not None and len(self.names) != size:
            raise InputError(f"The matrix has {size:,} states, but there are {len(self.names):,} names.")
        for name, count in Counter(self.names or ()).items():
            if count > 1:
                raise InputError(f'The state name "{name}" is used {count} times; it must be unique.')

    def __getitem__(self, state: int) -> str:
        return str(state) if self.names is None else self.names[state]

    def listed(self, states: Any) -> str:
        more = f" and {len(states) - _MOST_NAMED:,} more" if len(states) > _MOST_NAMED else ""
        return ", ".join(self[state] for state in states[:_MOST_NAMED]) + more

    def index(self, state: object) -> int:
        if isinstance(state, str):
            if self.names is not None and state in self.names:
                return self.names.index(state)
            raise InputError(f'There is no state "{state}".{suggestion(state, self.names or ())}')
        if (
            isinstance(state, int | np.integer)
            and not isinstance(state, bool)
            and 0 <= int(state) < self.size
        ):
            return int(state)
        raise InputError(f"There is no state {state}: an index is a whole number from 0 to {self.size - 1}.")

    def distribution(self, initial: object) -> Array:
        """The initial probabilities, from a list of them or from one state."""
        if isinstance(initial, str) or not isinstance(initial, Iterable):
            return (np.arange(self.size) == self.index(initial)).astype(float)
        start = nonnegative_vector(initial, "The initial probabilities")
        if len(start) != self.size:
            raise InputError(
                f"The chain has {self.size:,} states, but there are {len(start):,} initial probabilities."
            )
        if abs(start.sum() - 1) >= PROBABILITY_SLACK:
            raise InputError(f"The initial probabilities sum to {start.sum():.9g}, not 1.")
        return start / start.sum()


def nonnegative_vector(values: object, what: str) -> Array:
    vector = _numbers(values, f"{what} must be a list of numbers.")
    if vector.ndim != 1:
        raise InputError(f"{what} must be a flat list of numbers.")
    if (wrong := np.flatnonzero(~np.isfinite(vector) | (vector < 0))).size:
        raise InputError(f"{what} must be finite and at least 0, but one is {vector[wrong[0]]:g}.")
    return vector


def square_matrix(matrix: Any) -> Any:
    """A copy in floats, sparse if the original is."""
    fault = "The matrix must hold real numbers, in rows of equal length."
    if sparse.issparse(matrix) and np.iscomplexobj(matrix):
        raise InputError(fault)
    copy = (
        sparse.csr_array(matrix, dtype=float, copy=True)
        if sparse.issparse(matrix)
        else _numbers(matrix, fault)
    )
    if copy.ndim != 2 or copy.shape[0] != copy.shape[1] or not copy.shape[0]:
        shape = " × ".join(map(str, copy.shape)) or "a single number"
        raise InputError(
            f"The matrix must be square, with a row and a column for each state, but it is {shape}."
        )
    return copy


def checked_rates(matrix: Any, names: StateNames, discrete: bool) -> sparse.csr_array:
    """The off-diagonal part of a transition matrix, or of a generator."""
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    rows, columns, values = entries.row, entries.col, entries.data
    may_be_negative = (rows == columns) & (not discrete)
    if (wrong := np.flatnonzero(~(np.abs(values) < 1e150) | ((values < 0) & ~may_be_negative))).size:
        rule = "a probability lies between 0 and 1" if discrete else "a rate lies between 0 and 1e150"
        faults = [
            f"Row {names[rows[k]]}, column {names[columns[k]]} is {values[k]:g}, but {rule}."
            for k in wrong[:_MOST_FAULTS]
        ]
        raise InputError("\n".join(faults))
    goal = 1 if discrete else 0
    slack = PROBABILITY_SLACK * (1.0 if discrete else np.abs(entries.diagonal()))
    sums = np.bincount(rows, values, names.size)
    if (wrong := np.flatnonzero(np.abs(sums - goal) > slack)).size:
        faults = [f"Row {names[row]} sums to {sums[row]:.9g}, not {goal}." for row in wrong[:_MOST_FAULTS]]
        if wrong.size > _MOST_FAULTS:
            faults.append(f"The sum is wrong in {wrong.size - _MOST_FAULTS:,} more rows.")
        if (np.abs(np.bincount(columns, values, names.size) - goal) <= slack).all():
            faults.append(
                f"The columns sum to {goal}, so transpose it: a row holds the transitions out of a state."
            )
        raise InputError("\n".join(faults))
    return off_diagonal(rows, columns, values / sums[rows] if discrete else values, names.size)


def _numbers(values: Any, fault: str) -> Array:
    try:
        array = np.asarray(values)
        if not np.iscomplexobj(array):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(fault) from error
    raise InputError(fault)
