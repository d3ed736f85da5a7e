"""Maximum-likelihood fits in which each time comes from one of a few Erlang branches.

With the branch drawn afresh each time, this is a phase-type law (Thümmler, Buchholz and Telek's hyper-Erlang
fit). With the branches following a Markov chain, it is a MAP (Horváth and Okamura's ER-CHMM). Both are
found by expectation-maximization, and Schwarz's criterion chooses the number of branches.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.compiled import kernel
from queuecraft.network.distributions import Array, MarkovArrivals, PhaseType

_MOST_VALUES, _STRETCHES = 60_000, 6
_QUANTILES = 2_000
_SHORTEST = 1e-5
_TRIAL_ROUNDS, _MOST_ROUNDS = 15, 120
_PHASES_PER_BRANCH = {False: 15, True: 5}


class Branches(NamedTuple):
    """`moves[i, j]` is the chance that branch j follows branch i, and `shares` how often each is taken."""

    shares: Array
    moves: Array
    means: Array
    phases: NDArray[np.int64]
    likelihood: float = -math.inf

    def phase_type(self) -> PhaseType:
        generator, firsts, _ = self._chain()
        return PhaseType(self.shares @ firsts, generator)

    def arrivals(self) -> MarkovArrivals:
        generator, firsts, exits = self._chain()
        return MarkovArrivals(generator, exits @ self.moves @ firsts)

    def _chain(self) -> tuple[Array, Array, Array]:
        rates, ends = np.repeat(self.phases / self.means, self.phases), np.cumsum(self.phases)
        onward, unit = rates.copy(), np.eye(len(rates))
        onward[ends - 1] = 0
        return (
            np.diag(-rates) + np.diag(onward[:-1], 1),
            unit[ends - self.phases],
            (unit * rates)[:, ends - 1],
        )


def fit_mixture(values: Array) -> Branches:
    """For independent values with mean 1. Many are stood in for by the means of equal slices of them."""
    count, sums = len(values), np.append(0.0, np.cumsum(np.sort(values)))
    cuts = np.linspace(0, count, min(count, _QUANTILES) + 1)
    return _best_fit(np.diff(np.interp(cuts, np.arange(count + 1), sums)) / cuts[1], in_order=False)


def fit_sequence(values: Array) -> Branches:
    """For correlated values with mean 1. Of a long series it takes evenly spaced stretches."""
    if len(values) > _MOST_VALUES:
        length = _MOST_VALUES // _STRETCHES
        values = np.concatenate([part[:length] for part in np.array_split(values, _STRETCHES)])
    return _best_fit(values, in_order=True)


def _best_fit(values: Array, in_order: bool) -> Branches:
    values = np.maximum(values, _SHORTEST)
    features = np.column_stack([np.ones(len(values)), values, np.log(values)])
    # Branches may differ in their single values, or in the level round which those vary.
    windows = (1, 10, 100) if in_order else (1,)
    guides = [np.convolve(values, np.ones(w), "same") for w in windows if w == 1 or 10 * w <= len(values)]
    best, best_score = None, -math.inf
    for size in (2, 3, 4):
        starts = [_start(features, guide, size, in_order) for guide in guides]
        trials = [_improved(start, features, in_order, _TRIAL_ROUNDS) for start in starts]
        fit = _improved(max(trials, key=lambda trial: trial.likelihood), features, in_order, _MOST_ROUNDS)
        parameters = 2 * size + (size - 1) * (size if in_order else 1)
        score = fit.likelihood - parameters * math.log(len(values)) / 2
        if best is not None and not score > best_score:
            break
        best, best_score = fit, score
    assert best is not None
    return best


def _start(features: Array, guide: Array, size: int, in_order: bool) -> Branches:
    groups = np.array_split(np.argsort(guide, kind="stable"), size)
    member = np.zeros((len(guide), size))
    for branch, group in enumerate(groups):
        member[group, branch] = 1
    moves = member[:-1].T @ member[1:] + 0.01 * len(guide) / size
    return _maximized(member.T @ features, moves, in_order)


def _improved(fit: Branches, features: Array, in_order: bool, rounds: int) -> Branches:
    for _ in range(rounds):
        rates = fit.phases / fit.means
        constants = fit.phases * np.log(rates) - [math.lgamma(count) for count in fit.phases]
        weights = np.column_stack([constants, -rates, fit.phases - 1.0])
        likelihood, sums, moves = _expected(features, weights, fit.shares, fit.moves)
        gain = likelihood - fit.likelihood
        fit = _maximized(sums, moves, in_order)._replace(likelihood=likelihood)
        if gain < 0.01 + 5e-7 * len(features):
            break
    return fit


def _maximized(sums: Array, moves: Array, in_order: bool) -> Branches:
    """`sums[i]` holds the expected count, sum and sum of logarithms of the values from branch i."""
    counts, totals, logs = (sums + np.array([1e-9, 1e-9, 0.0])).T
    means, shares = totals / counts, counts / counts.sum()
    k = np.arange(1, _PHASES_PER_BRANCH[in_order] + 1)[:, None]
    log_factorials = np.cumsum(np.log(np.maximum(k - 1, 1)), axis=0)
    phases = 1 + (k * (np.log(k / means) - 1 + logs / counts) - log_factorials).argmax(axis=0)
    # No move is quite impossible, so that every branch can reach every other.
    moves = moves + 1e-3 if in_order else np.tile(shares, (len(shares), 1))
    return Branches(shares, moves / moves.sum(axis=1, keepdims=True), means, phases)


@kernel()
def _expected(features: Array, weights: Array, start: Array, moves: Array) -> tuple[float, Array, Array]:
    """Baum and Welch's two passes: the log-likelihood, the sums by branch, and the moves made."""
    count, size = len(features), len(start)
    densities, forward = np.empty((count, size)), np.empty((count, size))
    likelihood = 0.0
    for t in range(count):
        top, total = -np.inf, 0.0
        for j in range(size):
            densities[t, j] = weights[j, 0] + weights[j, 1] * features[t, 1] + weights[j, 2] * features[t, 2]
            top = max(top, densities[t, j])
        for j in range(size):
            densities[t, j] = math.exp(densities[t, j] - top)
            reached = start[j] if t == 0 else 0.0
            for i in range(size if t else 0):
                reached += forward[t - 1, i] * moves[i, j]
            forward[t, j] = reached * densities[t, j]
            total += forward[t, j]
        for j in range(size):
            forward[t, j] /= total
            densities[t, j] /= total
        likelihood += top + math.log(total)
    sums, made = np.zeros((size, 3)), np.zeros((size, size))
    backward, ahead = np.ones(size), np.empty(size)
    for t in range(count - 1, -1, -1):
        for j in range(size):
            for feature in range(3):
                sums[j, feature] += forward[t, j] * backward[j] * features[t, feature]
            ahead[j] = densities[t, j] * backward[j]
        for i in range(size if t else 0):
            backward[i] = 0.0
            for j in range(size):
                backward[i] += moves[i, j] * ahead[j]
                made[i, j] += forward[t - 1, i] * moves[i, j] * ahead[j]
    return likelihood, sums, made
