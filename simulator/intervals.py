"""95% intervals, by the jackknife over groups of batches that are nearly independent."""

import numpy as np
from scipy.special import stdtrit

from queuecraft.network.distributions import Array

FEWEST_GROUPS = 8
_MOST_SKEW = 0.5


def leave_one_out(groups: Array) -> Array:
    """The total over the first axis, followed by the total without each group."""
    total = groups.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - groups])


def jackknife(estimates: Array) -> Array:
    """The half-widths for `estimates[0]`, given estimates made from `leave_one_out` sums."""
    freedom = len(estimates) - 2
    return stdtrit(freedom, 0.975) * np.sqrt(freedom) * estimates[1:].std(axis=0)


def allow_for_skew(values: Array | float, half_widths: Array) -> Array:
    """A run that meets few long queues gives both too low a mean and too low a variance.

    So the interval is the one that is symmetric for 1 / value, which tends to the plain one in a long run.
    """
    relative = np.divide(half_widths, values, out=np.zeros_like(half_widths), where=np.greater(values, 0))
    return half_widths / (1 - np.minimum(relative, _MOST_SKEW))
