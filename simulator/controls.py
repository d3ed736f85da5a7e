"""Control variates, as one set of weights on the batches.

1. For each target, such as a station's mean jobs, the innovations that predict its error are chosen and
   summed into one control.
2. Every sum of the run is regressed on those few controls. That is linear in the batches, and the same for
   all sums, so Little's law, the balance of flows and the totals over classes stay as true as they were.

Both fits are made without the fold of batches that they then correct. So the correction has a mean of zero,
and the error of the coefficients shows in the spread of the corrected groups.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.simulator.kernel.layout import COLUMN
from queuecraft.simulator.kernel.probes import PLAIN, USES
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.probing import FEWEST_SURPRISES, Probes
from queuecraft.simulator.regression import Indices, add_weighted, fit_without_each_fold
from queuecraft.simulator.replication import Batch
from queuecraft.simulator.warmup import standard_error

FOLDS = 8
FEWEST_BATCHES = 48
_BATCHES_FOR_A_CONTROL, _MOST_CONTROLS = 16, 32
_BATCHES_FOR_AN_INNOVATION, _MOST_INNOVATIONS = 8, 48
_MOST_LEFT = 0.8
"""A control is kept if it leaves at most this share of its target's variance, in the batches held out."""
_LEAST_NEW = 0.05
"""A target needs no control of its own if the earlier targets leave less than this share of its variance."""
_MOST_LOSS = 1.1
"""The controls of the other targets may widen the worst station's interval by this much."""
_MOST_STANDARD_ERRORS = 5.0
_FAR_LONGER = 20
_COLUMNS = [COLUMN["area"], COLUMN["departures"]]
_JOBS, _FLOW = range(2)


class Controls(NamedTuple):
    """`weights` is [batch, group]: how much each batch counts in each corrected group.

    `error` is by station, as in `Warmup`. `widening` allows for the folds' sharing of their data.
    """

    weights: Array
    error: Array
    widening: float

    def by_group(self, parts: Sequence[Array]) -> Array:
        """The corrected sums of one part of the batches."""
        totals = np.zeros((np.size(parts[0]), self.weights.shape[1]))
        for part, weights in zip(parts, self.weights, strict=True):
            add_weighted(totals, weights, np.asarray(part).ravel())
        return np.ascontiguousarray(totals.T).reshape(-1, *np.shape(parts[0]))


class _Target(NamedTuple):
    """A column of a tally, for each unit of time, and the station or region that the tally belongs to."""

    station: int
    tally: int
    column: int


def fit_controls(
    model: Model, probes: Probes, groups: Sequence[Sequence[Batch]], inherited: Array
) -> Controls | None:
    """None if the batches are too few or the controls do not help. Batches begin with `inherited` jobs."""
    batches, sizes = [batch for group in groups for batch in group], [len(group) for group in groups]
    if len(batches) < FEWEST_BATCHES or len(groups) < FOLDS:
        return None
    folds = np.repeat(np.arange(len(groups)) * FOLDS // len(groups), sizes)
    sums = np.array([batch.sums[:, _COLUMNS] for batch in batches])
    # A region's jobs include those that wait outside, as they do for the run's precision.
    if regions := [model.node_row[region] for region in model.regions]:
        sums[:, regions, _JOBS] += [batch.sums[regions, COLUMN["outside_area"]] for batch in batches]
    if _awaits_rare_long_jobs(model, sums[..., _FLOW].sum(axis=0)):
        return None
    times = np.array([batch.time for batch in batches])
    errors = _relative_errors(sums, times)
    fits = list(_fit_targets(model, probes, batches, inherited, folds, errors))
    if not fits:
        return None
    events = np.array([batch.events for batch in batches], float)
    mixture = _mixture(np.stack([control for control, _ in fits], axis=2), folds, events)
    stations = len(model.stations)
    plain = errors[:, [*range(stations), *regions], _JOBS]
    before, after = standard_error(plain[None]), standard_error(np.einsum("ab,bs->as", mixture, plain)[None])
    if not after.max() <= _MOST_LOSS * before.max():
        return None
    widening = math.sqrt(1 + (len(fits) + max(innovations for _, innovations in fits)) / len(batches))
    return Controls(
        weights=np.ascontiguousarray(np.add.reduceat(mixture, np.cumsum(sizes) - sizes).T),
        error=widening * after[:stations] * sums[:, :stations, _JOBS].sum(axis=0) / times.sum(),
        widening=widening,
    )


def _awaits_rare_long_jobs(model: Model, served: Array) -> bool:
    """Whether a class with far longer times than its station's others has hardly been seen there.

    It may cause much of the waiting, and the controls would end the run before it had shown that.
    """
    for station in model.stations:
        places = model.places_at([station])
        counts = served[[model.tally_of[place] for place in places]]
        means = np.array([model.laws[place].mean for place in places])
        if (
            (counts < FEWEST_SURPRISES) & (means * counts.sum() > _FAR_LONGER * (means * counts).sum())
        ).any():
            return True
    return False


def _relative_errors(sums: Array, times: Array) -> Array:
    """What each batch adds to the relative error of sum / time, to the first order; 0 where the sum is."""
    means = sums.mean(axis=0)
    return np.where(means > 0, sums / means - (times / times.mean())[:, None, None], 0.0)


def _targets(model: Model, errors: Array) -> list[_Target]:
    """The least precise first. The stations' mean jobs, which decide when a run ends, get most turns."""
    spread = errors.std(axis=0)
    totals = [(model.node_row[node],) * 2 for node in (*model.stations, *model.regions)]
    places = [(model.node_row[place[0]], model.tally_of[place]) for place in model.places_at(model.stations)]
    classes = [(station, tally) for station, tally in places if tally != station]
    jobs = sorted(totals, key=lambda pair: -spread[pair[1], _JOBS])
    class_jobs = sorted(classes, key=lambda pair: -spread[pair[1], _JOBS])
    # The busiest flows are the most precise, and carry the others with them.
    flows = sorted(totals + classes, key=lambda pair: spread[pair[1], _FLOW] or np.inf)
    turns = [(float(rank), _Target(*pair, _JOBS)) for rank, pair in enumerate(jobs)]
    turns += [(3 * rank + 1.5, _Target(*pair, _FLOW)) for rank, pair in enumerate(flows)]
    turns += [(3 * rank + 2.5, _Target(*pair, _JOBS)) for rank, pair in enumerate(class_jobs)]
    return [target for _, target in sorted(turns) if spread[target.tally, target.column] > 0]


def _fit_targets(
    model: Model, probes: Probes, batches: Sequence[Batch], inherited: Array, folds: Indices, errors: Array
) -> Iterator[tuple[Array, float]]:
    """Each control that helps, as [fold left out, batch], and the number of its innovations."""
    count = len(batches)
    room = min(_MOST_CONTROLS, count // _BATCHES_FOR_A_CONTROL)
    most = min(_MOST_INNOVATIONS, count // _BATCHES_FOR_AN_INNOVATION)
    uses = np.sum([batch.innovations[:, USES] for batch in batches], axis=0, dtype=float)
    basis: list[Array] = []
    watchers, innovations = None, np.zeros((count, 0))
    for station, tally, column in _targets(model, errors)[: 2 * room]:
        new = error = errors[:, tally, column]
        for direction in basis:
            new = new - (new * direction).sum() * direction
        if (new**2).sum() < _LEAST_NEW * (error**2).sum():
            continue
        if (nearby := probes.watchers(station, uses)) != watchers:
            watchers, innovations = nearby, _innovations(batches, nearby)
        if not (size := innovations.shape[1]):
            continue
        candidates = innovations
        if station < len(model.stations):
            # A batch inherits jobs and leaves some behind, which would blur the fit but cancels in a run.
            left = np.column_stack([inherited[:, station], [batch.jobs[station] for batch in batches]])
            candidates = np.column_stack([innovations, np.diff(left), np.diff(left**2)])
        coefficients, used = fit_without_each_fold(candidates, error, folds, most)
        chosen = np.flatnonzero(coefficients[:, :size].any(axis=0))
        control = np.einsum("fc,bc->fb", coefficients[:, chosen], innovations[:, chosen])
        if (error - control[folds, np.arange(count)]).var() <= _MOST_LEFT * error.var():
            basis.append(new / np.sqrt((new**2).sum()))
            yield control, float(used.mean())
            if len(basis) == room:
                return


def _innovations(batches: Sequence[Batch], probes: list[int]) -> Array:
    """[batch, innovation]. One that is far from 0 all through the run has not yet met its rare values."""
    rows = np.array(probes, int)
    sums = np.array([batch.innovations[rows, PLAIN:] for batch in batches], float).reshape(len(batches), -1)
    error = sums.std(axis=0) / np.sqrt(len(batches))
    return sums[:, np.abs(sums.mean(axis=0)) < _MOST_STANDARD_ERRORS * error]


def _mixture(controls: Array, folds: Indices, events: Array) -> Array:
    """I - Z (Z'Z)⁻¹ Z', where the first Z is a fold's controls and the others are those of the rest.

    `controls` is [fold left out, batch, control].
    """
    mixture = np.eye(len(folds))
    for fold, of_fold in enumerate(controls):
        inside = folds == fold
        others, lengths = of_fold[~inside], events[~inside, None]
        # Every sum grows with the events of its batch, which stand for the regression's constant.
        others = others - lengths * (lengths * others).sum(axis=0) / (lengths**2).sum()
        inverse = _inverse(np.einsum("bc,bd->cd", others, others))
        leverage = np.einsum("ac,cd->ad", of_fold[inside], inverse)
        mixture[np.ix_(inside, ~inside)] = -np.einsum("ad,bd->ab", leverage, others)
    # With no negative weight in all, no total can be negative and no part can exceed its whole.
    mixture[np.diag_indices_from(mixture)] -= np.minimum(mixture.sum(axis=0) - 1e-9, 0.0)
    return mixture


def _inverse(gram: Array) -> Array:
    """With a slight ridge, since two controls can be alike, and one can be empty in some folds."""
    scales = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    scales = np.outer(scales, scales)
    return np.asarray(np.linalg.inv(gram / scales + 1e-4 * np.eye(len(gram))) / scales)
