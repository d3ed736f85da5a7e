"""Checks on the plain numbers that the formula modules take."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError

_SMALLEST, _LARGEST = 1e-50, 1e50
_SHAPES = ("a number", "a list of numbers", "a table of numbers, with a row for each class")


def amounts(name: str, given: ArrayLike, dimensions: int | None, zero: bool = False) -> Array:
    """Finite numbers above 0, or with `zero` from 0 on. None for `dimensions` takes any shape."""
    try:
        values = np.asarray(given)
    except ValueError:  # Rows of unequal length.
        values = np.array(None)
    if values.dtype.kind not in "iuf" or (
        dimensions is not None and (values.ndim != dimensions or not values.size)
    ):
        raise InputError(f"{name} must be {_SHAPES[1 if dimensions is None else dimensions]}.")
    values = values.astype(float)
    wrong = ~(((values >= _SMALLEST) & (values <= _LARGEST)) | (zero & (values == 0)))
    if wrong.any():
        rule = f"{'0, or ' if zero else ''}positive (from {_SMALLEST:g} to {_LARGEST:g})"
        raise InputError(f"{name} must be {rule}, not {values[wrong].flat[0]:g}.")
    return values


def amount(name: str, given: float, zero: bool = False) -> float:
    return float(amounts(name, given, 0, zero))


def count(name: str, given: int, most: int) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not 1 <= given <= most or given % 1:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {given}.")
    return int(given)
