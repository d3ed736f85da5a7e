"""When a join lets a job go on: after all its tasks, or after the first so many."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array

_QUANTILES = (np.arange(64) + 0.5) / 64


class Tasks(NamedTuple):
    """A branch is taken with `chance`, by `number` tasks. `done` is the distribution of one's time.

    The share `together` of the jobs has all its tasks end at once. Those of the others are independent.
    """

    chance: float
    number: int
    done: Array
    together: float = 0.0

    @property
    def all_done(self) -> Array:
        return 1 - self.chance * (
            1 - self.together * self.done - (1 - self.together) * self.done**self.number
        )


def still_forked(branches: Sequence[Tasks], dependence: float, quorum: int | None) -> tuple[Array, Array]:
    """By time: the chance that the job has not gone on, and the mean number of its tasks that then wait.

    `dependence` is the weight of branches that are slow together, against independent ones. The tasks that
    wait are given only for a quorum.
    """
    if quorum is None:
        done = np.array([branch.all_done for branch in branches])
        return 1 - dependence * done.min(axis=0) - (1 - dependence) * done.prod(axis=0), 0 * done[0]
    apart = _short_of(branches, quorum)
    if not dependence:
        return apart[0], apart[1]
    # Slow together, every task takes the same quantile of its time.
    ended = [
        b._replace(done=np.clip((b.done[:, None] - _QUANTILES) * 64 + 0.5, 0, 1).ravel(), together=1.0)
        for b in branches
    ]
    tied = _short_of(ended, quorum).reshape(2, -1, len(_QUANTILES)).mean(axis=2)
    late, waiting = dependence * tied + (1 - dependence) * apart
    return late, waiting


def _short_of(branches: Sequence[Tasks], quorum: int) -> Array:
    """For independent branches. [j] of each table is the chance that j tasks have come, up to the quorum."""
    from scipy.special import bdtr

    come = np.zeros((2, quorum, len(branches[0].done)))
    come[:, 0] = 1.0  # The second table counts only the jobs that have no task under way.
    for branch in branches:
        counts = np.arange(min(branch.number + 1, quorum))
        own = np.zeros((2, len(counts), len(branch.done)))
        if branch.together < 1:
            below = bdtr(counts[:, None], branch.number, np.clip(branch.done, 0, 1))
            own[0] = (1 - branch.together) * np.diff(below, axis=0, prepend=0)
        own[0, 0] += branch.together * (1 - branch.done)
        if branch.number < quorum:
            own[0, -1] += branch.together * branch.done
            own[1, -1] = own[0, -1]
        own *= branch.chance
        own[:, 0] += 1 - branch.chance
        before, come = come, np.zeros_like(come)
        for count in counts[own.any(axis=(0, 2))]:
            come[:, count:] += before[:, : quorum - count] * own[:, count, None]
    short = np.maximum(come[0] - come[1], 0.0)
    return np.array([short.sum(axis=0), np.arange(quorum) @ short])
