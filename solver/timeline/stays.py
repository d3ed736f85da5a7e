"""The times of a visit to a station, as tables by the step of arrival, per accepted job."""

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.timeline.service import survival_table
from queuecraft.solver.timeline.waits import Waits
from queuecraft.solver.times.families import of_distribution

_FINER = 3
_SPACING = 1.04


class Stays:
    """Shares of a step's accepted jobs. `waiting` and `started` are by age too, and `waited` is a time.

    `laws` are the classes' service times, and `times` the grid on which responses are given.
    """

    def __init__(self, waits: Waits | None, steps: int, laws: list[Distribution], goal: float | None) -> None:
        if waits is None:
            none, every = np.zeros(steps), np.ones(steps)
            never = np.zeros((steps, 2))
            waits = Waits(np.array([0.0, 1e-300]), every, every, none, none, never, never, none)
        each = np.divide(1.0, waits.accepted, out=np.zeros(steps), where=waits.accepted > 1e-290)
        started = waits.started * each[:, None]
        self.ending = np.where(waits.stranded * each < 1 - 1e-7, 1 - waits.stranded * each, 0.0)
        self.delayed, self.waited = np.minimum(waits.delayed * each, 1.0), waits.waited[:, -1] * each
        self.served, self.abandoning = started[:, -1], waits.patience * self.waited
        self.in_time = started[:, np.abs(waits.ages - (goal or 0.0)).argmin()]
        self.ages, self.waiting = waits.ages, waits.waiting * each[:, None]
        unserved = self.served[:, None] - started
        if self.waiting.any():
            fine = np.interp(
                np.arange(_FINER * (len(self.ages) - 1) + 1) / _FINER, range(len(self.ages)), self.ages
            )
            self.ages, (self.waiting, unserved) = (
                fine,
                (_refined(waits.ages, t, fine) for t in (self.waiting, unserved)),
            )
        self._starting = np.c_[started[:, 0], np.maximum(-np.diff(unserved), 0.0)]
        self._unserved = unserved
        self.times = _response_times(self.ages, laws)

    def wait_moments(self) -> tuple[Array, Array]:
        """E[W; served] and E[W²; served]."""
        middles = np.r_[0.0, (self.ages[1:] + self.ages[:-1]) / 2]
        first = self._starting @ middles if self.abandoning.any() else self.waited
        return np.minimum(first, self.waited), self._starting @ middles**2

    def late(self, law: Distribution, times: Array) -> tuple[Array, Array]:
        """By step and time, the shares whose response is longer: the served, and those that abandon."""
        from scipy.interpolate import CubicHermiteSpline

        beyond = of_distribution(law).survival(times * (1 + 1e-12)) if law.mean else np.zeros(len(times))
        if not self.waiting.any():
            return np.outer(self.served, beyond), np.zeros((len(self.served), len(times)))
        points, late = survival_table(law)
        # E[min(S, x)], whose differences average P(S > x) over the starts between two ages.
        areas = np.r_[0.0, np.cumsum(np.diff(points) * (late[1:] + late[:-1]) / 2)]
        left = times - self.ages[:, None]
        spent = CubicHermiteSpline(points, areas, late)(np.clip(left, 0.0, points[-1])) + np.minimum(
            left, 0.0
        )
        unfinished = np.clip(-np.diff(spent, axis=0) / np.diff(self.ages)[:, None], 0.0, 1.0)
        impatient = np.maximum(self.waiting - self._unserved, 0.0) * (self.abandoning > 0)[:, None]
        place = np.interp(times, self.ages, np.arange(len(self.ages)))
        below = np.minimum(place.astype(int), len(self.ages) - 2)
        abandoned = impatient[:, below] * (below + 1 - place) + impatient[:, below + 1] * (place - below)
        return self._starting @ np.r_[beyond[None, :], unfinished], abandoned


def percentile(times: Array, late: Array, jobs: Array, share: float) -> Array:
    """For each row, the time that `share` of its `jobs` stay within, when `late` of them exceed `times`."""
    tail = (1 - share) * jobs
    after = np.clip(np.count_nonzero(late > tail[:, None], axis=1), 1, len(times) - 1)
    high, low = (np.maximum(late[np.arange(len(late)), k], 0.0) ** 0.25 for k in (after - 1, after))
    with np.errstate(divide="ignore", invalid="ignore"):
        part = np.clip(np.nan_to_num((high - tail**0.25) / (high - low)), 0.0, 1.0)
    return np.where(jobs > 0, times[after - 1] + part * (times[after] - times[after - 1]), np.nan)


def _refined(ages: Array, late: Array, finer: Array) -> Array:
    """The fourth root is nearly straight both along an exponential tail and where the jobs run out."""
    from scipy.interpolate import PchipInterpolator

    with np.errstate(over="ignore"):
        roots = PchipInterpolator(ages, np.sqrt(np.sqrt(np.maximum(late, 0.0))), axis=1)(finer)
    return np.asarray(np.square(np.square(roots)))


def _response_times(ages: Array, laws: list[Distribution]) -> Array:
    timed = [law for law in laws if law.mean]
    if not timed:
        return np.array([0.0, 1e-300])
    longest = ages[-1] + max(
        times[np.count_nonzero(late > 1e-7)] for times, late in map(survival_table, timed)
    )
    shortest = 1e-3 * min(law.mean for law in timed)
    spread = shortest * _SPACING ** np.arange(np.log(longest / shortest) / np.log(_SPACING) + 2)
    narrow = [
        law.mean * (1 + max(law.scv**0.5, 1e-9) * np.linspace(-4, 4, 41)) for law in timed if law.scv < 0.05
    ]
    return np.unique(np.r_[0.0, spread, *narrow])
