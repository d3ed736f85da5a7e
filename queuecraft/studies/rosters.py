"""The search for few servers in each step, given only which steps a plan fails in.

More servers are taken never to hurt. Each trial judges the whole period, so the backlog that one step hands
to the next is allowed for. All steps move at once, so the number of trials hardly grows with the steps.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Plan = NDArray[np.int64]
Flags = NDArray[np.bool_]

_APPROACHES = 7


class Roster:
    """`misses` tells the steps in which a plan fails. `best` is the last plan kept that fails in none."""

    def __init__(self, misses: Callable[[Plan], Flags], least: Plan, most: int, repeats: bool) -> None:
        self._misses, self._least, self._most, self._repeats = misses, least, most, repeats
        self.best: Plan | None = None

    def approach(self, plan: Plan) -> Plan:
        """Each step goes up if it fails and down if not, by a stride that halves when it turns."""
        plan = self._within(plan)
        strides, was_missed = np.sqrt(plan) / 3 + 0.5, None
        for _ in range(_APPROACHES):
            missed = self._misses(plan)
            if not missed.any():
                self.best = plan
            if was_missed is not None:
                strides = np.where(missed == was_missed, strides * 1.2, strides / 2)
            moves = np.where(missed, np.ceil(strides), -np.floor(strides)).astype(np.int64)
            if strides.max() < 1:
                break
            plan, was_missed = self._within(plan + moves), missed
        return plan

    def repair(self, plan: Plan) -> Plan:
        """Adds servers where it fails, until it does not, or until those steps have all they may."""
        tries = np.zeros(len(plan), dtype=np.int64)
        while (missed := self._misses(plan)).any():
            # A step that has all it may can still be spared the backlog of the one before it.
            stuck = np.roll(missed & (plan >= self._most), -1)
            stuck[-1] &= self._repeats
            raised = (missed | stuck) & (plan < self._most)
            if not raised.any():
                return plan
            plan, tries = self._within(plan + raised * 2 ** np.maximum(tries - 2, 0)), tries + raised
        self.best = plan
        return plan

    def prune(self, plan: Plan, reach: int) -> Plan:
        """Takes servers away until no step can spare one, without making a further step fail.

        Steps that are `reach` apart hardly feel each other, so they are tried together. Now and then the
        wrong one gets the blame for a failure, so each is tried again with two fewer.
        """
        while True:
            plan = self._thinned(plan, reach, 1)
            if (thinner := self._thinned(plan, reach, 2)) is plan:
                return plan
            plan = thinner

    def _thinned(self, plan: Plan, reach: int, fewer: int) -> Plan:
        failing, first = self._misses(plan), 0
        untried = ~failing
        while (untried := untried & (plan - fewer >= self._least)).any():
            chosen = self._spaced(np.roll(np.arange(len(plan)), -first), untried, reach)
            first = int(chosen[0] + 1)
            while len(chosen):
                trial = plan.copy()
                trial[chosen] -= fewer
                missed = np.flatnonzero(self._misses(trial) & ~failing)
                if not len(missed):
                    plan = trial
                    self.best = None if failing.any() else plan
                    break
                if len(chosen) > 1 and len(missed) == len(plan):  # Overloaded, and no one step is to blame.
                    chosen = chosen[: len(chosen) // 2]
                    continue
                distances = self._distances(missed, chosen, len(plan))
                # A failure far from every change may well go with those that are nearer to theirs.
                near = distances.min(axis=1) <= max(distances.min(), 3)
                blamed = chosen[distances[near].argmin(axis=1)]
                untried[blamed] = False
                chosen = np.setdiff1d(chosen, blamed)
        return plan

    def _spaced(self, order: Plan, wanted: Flags, reach: int) -> Plan:
        places: list[int] = []
        for place in np.flatnonzero(wanted[order]).tolist():
            if not places or (place - places[-1] >= reach and len(order) + places[0] - place >= reach):
                places.append(place)
        return order[places]

    def _distances(self, missed: Plan, chosen: Plan, steps: int) -> Plan:
        """From each chosen step to each missed one. A backlog is felt later rather than earlier."""
        after = (missed[:, None] - chosen) % steps
        return np.asarray(np.minimum(2 * after, 3 * (steps - after)))

    def _within(self, plan: Plan) -> Plan:
        return np.clip(plan, self._least, self._most)
