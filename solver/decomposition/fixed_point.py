"""Solves x = f(x) by Anderson's acceleration, falling back on plain steps where that overshoots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array

_MEMORY = 8
_LONGEST_LEAP = 2.0


class Iteration(NamedTuple):
    """`residual` is f(x) - x at the last x, where f was called last. `changes` is its size in each round."""

    converged: bool
    residual: Array
    changes: list[float]


def iterate(
    step: Callable[[Array], Array],
    start: Array,
    tolerance: float,
    rounds: int = 400,
    importance: Array | None = None,
) -> Iteration:
    """The coordinates should be logarithms, so that tolerance and leaps are relative.

    `importance` weighs each coordinate's residual, and `step` may update it in place.
    """
    point, changes = start, []
    images: list[Array] = []
    residuals: list[Array] = []
    for _ in range(rounds):
        image = step(point)
        move = image - point
        residual = move if importance is None else importance * move
        changes.append(float(np.abs(residual).max()))
        if not changes[-1] > tolerance:
            break
        if len(changes) > 1 and changes[-1] > 2 * changes[-2]:
            images, residuals = [], []
        images, residuals = [*images[-_MEMORY:], image], [*residuals[-_MEMORY:], residual]
        # A long search means that leaps keep landing across a kink, so plain and damped steps take turns.
        if len(changes) > 60 and len(changes) % 40 < 20:
            point, images, residuals = point + 0.7 * move, [], []
        elif len(images) > 1:
            weights = np.linalg.lstsq(np.diff(residuals, axis=0).T, residual, rcond=1e-10)[0]
            leap = -weights @ np.diff(images, axis=0)
            # Going back against the plain step would head for a root that the iteration itself runs from.
            if (move + leap) @ residual < 0:
                leap *= 0.0
            point = image + leap * min(1.0, _LONGEST_LEAP / max(np.abs(leap).max(), 1e-300))
        else:
            point = image
    return Iteration(changes[-1] <= tolerance, residual, changes)
