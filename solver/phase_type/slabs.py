"""Runs of levels of a quasi-birth-death process, each reduced to where the chain leaves it.

A slab is entered from below or from above, and left through the far side or back through the near one.
Stacking two gives another, so K equal levels take about 2 log2 K steps. The matrices are only as large as
the number of states in which a boundary can be crossed, and no step subtracts: this holds its accuracy at
load 1 and far from it alike. It is cyclic reduction, in the form of Redheffer's star product.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array

NEGLIGIBLE = 1e-130
_FLOOR = 1e-140


class Level(NamedTuple):
    """`dwell` is the mean time in each state, by the state of entry. The rest map to and from crossings."""

    dwell: Array
    from_below: Array
    from_above: Array
    upward: Array
    downward: Array

    def probabilities(self, rising: Array, falling: Array) -> Array:
        """The mass on each state, given the flows that enter from below and from above."""
        return (rising @ self.from_below + falling @ self.from_above) @ self.dwell


@dataclass(frozen=True, slots=True, eq=False)
class Slab:
    """Four matrices of probabilities, named by the direction of entry. It is one `level` or a `Joint`."""

    height: int
    up_through: Array
    up_back: Array
    down_through: Array
    down_back: Array
    content: Level | Joint


class Joint(NamedTuple):
    """`crossings` is the mean number of upward crossings between the two parts, from the first one on."""

    lower: Slab
    upper: Slab
    crossings: Array

    def flows(self, rising: Array, falling: Array) -> tuple[Array, Array]:
        """The flows between the parts, upward and downward, given those that enter the whole."""
        passed = falling @ self.upper.down_through
        upward = (rising @ self.lower.up_through + passed @ self.lower.down_back) @ self.crossings
        return upward, upward @ self.upper.up_back + passed


def visits(returns: Array, escapes: Array) -> Array:
    """(I - returns)⁻¹, given `escapes` = (I - returns) 1. Accurate however rare an escape is.

    With the escapes in place of the first column, the system solves for the common size of a column of the
    inverse and for the differences within it, and is well conditioned.
    """
    if len(escapes) == 1:
        return 1 / escapes[:, None]
    system = -returns
    system.flat[:: len(system) + 1] = 0.0
    system.flat[:: len(system) + 1] = escapes - system.sum(axis=1)
    system[:, 0] = escapes
    inverse = np.linalg.inv(system)
    inverse[1:] += inverse[0]
    return np.maximum(inverse, 0.0)


def stationary(transitions: Array) -> Array:
    """Of a stochastic matrix, or a generator, with one closed class."""
    system = transitions.T.copy()
    system.flat[:: len(system) + 1] = 0.0
    system.flat[:: len(system) + 1] = -system.sum(axis=0)
    system[0] = 1.0
    return np.maximum(np.linalg.solve(system, np.eye(len(system))[0]), 0.0)


def single(level: Level) -> Slab:
    below, above = level.from_below @ level.dwell, level.from_above @ level.dwell
    return Slab(
        1, below @ level.upward, below @ level.downward, above @ level.downward, above @ level.upward, level
    )


def stack(lower: Slab, upper: Slab) -> Slab:
    escapes = upper.up_through.sum(axis=1) + upper.up_back @ lower.down_through.sum(axis=1)
    crossings = visits(upper.up_back @ lower.down_back, escapes)
    from_below = lower.up_through @ crossings
    from_above = upper.down_through @ lower.down_back @ crossings
    return Slab(
        lower.height + upper.height,
        _floored(from_below @ upper.up_through),
        lower.up_back + from_below @ upper.up_back @ lower.down_through,
        _floored((upper.down_through + from_above @ upper.up_back) @ lower.down_through),
        upper.down_back + from_above @ upper.up_through,
        Joint(lower, upper, crossings),
    )


def _floored(through: Array) -> Array:
    """A slab that is all but impassable stays passable, so that no flow overflows or is lost to 0 / 0."""
    largest = through.max(initial=0.0)
    return through * (_FLOOR / largest) if 0 < largest < _FLOOR else through


def repeated(unit: Slab, height: int) -> Slab:
    """Halving meets at most two heights at each depth."""
    built = {1: unit}

    def build(height: int) -> Slab:
        if height not in built:
            built[height] = stack(build(height // 2), build(height - height // 2))
        return built[height]

    return build(height)


def impassable(unit: Slab) -> Slab | None:
    """So many levels that their top is never reached; None if the chain does not drift downward."""
    slab = unit
    while slab.up_through.max() > 1e-22:
        if slab.height > 2**50:
            return None
        slab = stack(slab, slab)
    return slab


def parts(slab: Slab) -> list[Slab]:
    """The distinct slabs within, itself included, each before its own parts."""
    found, pending = {slab: None}, [slab]
    while pending:
        content = pending.pop().content
        if isinstance(content, Joint):
            fresh = [part for part in dict.fromkeys(content[:2]) if part not in found]
            found |= dict.fromkeys(fresh)
            pending += fresh
    return sorted(found, key=lambda part: -part.height)


def moments(slab: Slab, rising: Array, falling: Array, first: float) -> Array:
    """Σ kʲ π_k for j = 0, 1, 2 over a slab of equal levels, numbered k from `first` up."""
    entering = {slab: (_shifted(first)[:, :1] * rising, _shifted(first + slab.height)[:, :1] * falling)}
    for part in parts(slab):
        rising, falling = entering[part]
        if isinstance(part.content, Level):
            return part.content.probabilities(rising, _shifted(-1) @ falling)
        lower, upper, _ = part.content
        upward, downward = part.content.flows(
            _shifted(lower.height) @ rising, _shifted(-upper.height) @ falling
        )
        for inner, flows in ((lower, (rising, downward)), (upper, (upward, falling))):
            known = entering.get(inner)
            entering[inner] = flows if known is None else (known[0] + flows[0], known[1] + flows[1])
    raise AssertionError("a slab ends in a level")


def _shifted(by: float) -> Array:
    return np.array([[1.0, 0.0, 0.0], [by, 1.0, 0.0], [float(by) ** 2, 2.0 * by, 1.0]])


def flows_by_level(slab: Slab, rising: Array, falling: Array) -> tuple[Array, Array]:
    """What enters each of a slab's equal levels from below and from above, a row per level."""
    upward, downward = np.zeros((slab.height + 1, len(rising))), np.zeros((slab.height + 1, len(falling)))
    upward[0], downward[-1] = rising, falling
    bottoms = defaultdict(list, {slab: [np.array([0])]})
    for part in parts(slab):
        if isinstance(part.content, Joint):
            lower, upper, _ = part.content
            bottom = np.concatenate(bottoms[part])
            middle = bottom + lower.height
            upward[middle], downward[middle] = part.content.flows(
                upward[bottom], downward[bottom + part.height]
            )
            bottoms[lower].append(bottom)
            bottoms[upper].append(middle)
    return upward[:-1], downward[1:]
