"""The mean time to leave a slab, from a random moment. It gives the variance of the time between losses."""

from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.phase_type.slabs import Joint, Level, Slab, parts


class _Times(NamedTuple):
    """Rows are the entries, from below and then from above.

    `inside` is the mean time until the slab is left. With f the entering flows, and g the time still to go
    after each exit (upward, then downward), f @ `ahead` @ [g, 1] is Σ π(state) × time to go from the state.
    """

    inside: Array
    ahead: Array


def mean_time_to_overflow(top: Joint, rising: Array, falling: Array) -> float:
    """Σ π(state) × mean time until the chain leaves `top.upper` upward, where `top.lower` has no way down.

    `rising` is all that enters the upper part, and `falling` what enters the lower one.
    """
    times: dict[Slab, _Times] = {}
    for part in reversed(parts(top.lower) + parts(top.upper)):
        if part not in times:
            content = part.content
            times[part] = _of_level(content) if isinstance(content, Level) else _of_joint(content, times)
    for_lower, for_upper = _times_to_go(top, times)
    return float(
        falling @ times[top.lower].ahead @ for_lower[:, -1]
        + rising @ times[top.upper].ahead[: len(rising)] @ for_upper[:, -1]
    )


def _of_level(level: Level) -> _Times:
    spent = np.vstack([level.from_below, level.from_above]) @ level.dwell
    exits = np.column_stack([level.upward, level.downward, np.ones(len(level.dwell))])
    return _Times(spent.sum(axis=1), spent @ level.dwell @ exits)


def _of_joint(joint: Joint, times: dict[Slab, _Times]) -> _Times:
    below, above = len(joint.lower.up_through), len(joint.upper.down_through)
    rising, falling = np.hsplit(np.eye(below + above), [below])
    upward, downward = joint.flows(rising, falling)
    into_lower, into_upper = np.hstack([rising, downward]), np.hstack([upward, falling])
    lower, upper = times[joint.lower], times[joint.upper]
    for_lower, for_upper = _times_to_go(joint, times)
    return _Times(
        into_lower @ lower.inside + into_upper @ upper.inside,
        into_lower @ lower.ahead @ for_lower + into_upper @ upper.ahead @ for_upper,
    )


def _times_to_go(joint: Joint, times: dict[Slab, _Times]) -> tuple[Array, Array]:
    """The [g, 1] of the lower and of the upper part, as linear maps of the [g, 1] of the whole."""
    lower, upper = joint.lower, joint.upper
    tops, bottoms = upper.up_through.shape[1], lower.down_through.shape[1]
    out_up, out_down, one = np.vsplit(np.eye(tops + bottoms + 1), [tops, tops + bottoms])
    in_lower = times[lower].inside[len(lower.up_through) :, None] * one + lower.down_through @ out_down
    in_upper = times[upper].inside[: len(upper.up_through), None] * one + upper.up_through @ out_up
    after_rising = joint.crossings @ (in_upper + upper.up_back @ in_lower)
    after_falling = in_lower + lower.down_back @ after_rising
    return np.vstack([after_rising, out_down, one]), np.vstack([out_up, after_falling, one])
