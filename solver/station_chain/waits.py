"""The law of the wait in a queue of one rank, by following one job through the line."""

import numpy as np
from scipy import sparse
from scipy.special import gammainc, gammaln

from queuecraft.network.distributions import Array, Distribution
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.passage_times.waits import NEGLIGIBLE, shorter
from queuecraft.solver.station_chain.chain import joined
from queuecraft.solver.station_chain.steady import Steady
from queuecraft.solver.times.families import of_distribution
from queuecraft.solver.times.law import ZERO, Law, Survival, Visit, grid, scaled, tabulated

_MOST_STEPS = 20_000
_GROUPS_OF_FILLS = 12


def offered_wait(steady: Steady, dispersion: float, is_exact: bool, most_work: float = 2e8) -> Law | None:
    """What an accepted job would wait if it never abandoned. None where that would take long to find.

    Those behind it do not matter, so it is the last in the line of a chain without arrivals, which is
    followed by uniformization. Only to fill its batch does it need others. That time is taken as gamma, by
    the `dispersion` of the arrivals, and as independent of the wait for a server. The later one counts.
    """
    chain, rates, batch = steady.chain, steady.rates, steady.chain.servers.equipment.batch
    place, size = chain.waiting[:, 0], len(chain)
    found, missing, accepted = _entering(steady)
    ahead = chain.abandoning[0].times(rates.impatience * (place - 1))
    origin, target, weight, *_ = joined([chain.serving.times(rates.speed), chain.pausing, ahead])
    waits = (place > 0) & ~chain.servers.has_free[chain.at_servers]
    leaving = sums_by(origin, weight, size) * waits
    fastest = float(leaving.max()) or 1.0
    inside = waits[origin] & waits[target]
    step = sparse.csr_array((weight[inside] / fastest, (target[inside], origin[inside])), shape=(size, size))
    step += sparse.diags_array(np.maximum(1 - leaving / fastest, 0.0))
    shares, left = found.sum(axis=0), found * waits[:, None]
    remaining = [left.sum(axis=0)]
    while remaining[-1].sum() > (1e-9 if is_exact else 1e-5) * remaining[0].sum():
        if len(remaining) > min(_MOST_STEPS, most_work / (step.nnz * len(missing) + 1)):
            return None
        left = step @ left
        remaining.append(left.sum(axis=0))
    unserved = _poisson_mixture(np.array(remaining), fastest)
    mean = float(np.sum(remaining)) / fastest
    square = 2 * float(np.arange(1, len(remaining) + 1) @ np.sum(remaining, axis=1)) / fastest**2
    if batch.min == 1:
        law = Law(mean, max(square - mean**2, 0.0), lambda times: unserved(times)[:, 0], is_exact)
        return law if mean > 0 else ZERO
    mean += float(shares @ missing) / accepted
    times = grid(mean, max(square, mean**2), 20)
    filled = gammainc(np.maximum(missing, 1e-9) / dispersion, accepted * times[:, None] / dispersion)
    filled[:, missing == 0] = 1.0
    return tabulated(times, (shares - (shares - unserved(times)) * filled).sum(axis=1))


def _entering(steady: Steady) -> tuple[Array, Array, float]:
    """The share of the accepted jobs that begin to wait in each state, by the jobs that their batch lacks.

    Then those numbers of jobs, and the rate of the accepted ones.
    """
    chain, batch = steady.chain, steady.chain.servers.equipment.batch
    place, size = chain.waiting[:, 0], len(chain)
    shorter = np.arange(size)
    shorter[chain.abandoning[0].origin] = chain.abandoning[0].target
    moves = joined(steady.arriving)
    accepted = float(moves.weight @ (moves.at_once + moves.queued))
    state, last, flow, count = moves.target, place[moves.target], moves.weight, moves.queued
    starts, lacking, weights = [], [], []
    for behind in range(int(count.max(initial=0))):
        more = count > behind
        state, last, flow, count = state[more], last[more], flow[more], count[more]
        starts.append(state)
        lacking.append(np.maximum((last - behind - 1) // batch.max * batch.max + batch.min - last, 0))
        weights.append(flow)
        state = shorter[state]
    if not starts:
        return np.zeros((size, 1)), np.zeros(1), accepted
    state, lack, weight = np.concatenate(starts), np.concatenate(lacking), np.concatenate(weights)
    group = -(-lack * _GROUPS_OF_FILLS // batch.min) if batch.min > _GROUPS_OF_FILLS else lack
    found = sparse.coo_array((weight / accepted, (state, group)), shape=(size, group.max() + 1)).toarray()
    return found, sums_by(group, weight * lack) / np.maximum(sums_by(group, weight), 1e-300), accepted


def _poisson_mixture(remaining: Array, rate: float) -> Survival:
    """Σ P(k steps by the time) × what remains after k."""
    steps = np.arange(len(remaining))
    factorials = gammaln(steps + 1)

    def survival(times: Array) -> Array:
        late = np.zeros((len(times), remaining.shape[1]))
        for point, mean in enumerate(np.maximum(rate * times, 1e-300).tolist()):
            near = slice(max(int(mean - 8 * mean**0.5), 0), int(min(mean + 8 * mean**0.5, len(steps))) + 20)
            late[point] = np.exp(steps[near] * np.log(mean) - mean - factorials[near]) @ remaining[near]
        return late

    return survival


def visit(offered: Law, patience: Distribution | None, mean_wait: float) -> Visit:
    """With the mean wait that the chain has, of which an approximate law may fall short."""
    if min(offered.mean, mean_wait) < NEGLIGIBLE:
        return Visit(ZERO)
    if patience is None:
        return Visit(offered if offered.exact else scaled(offered, mean_wait / offered.mean))
    cut = shorter(offered, limit := of_distribution(patience))
    if not offered.exact:
        return Visit(scaled(cut, mean_wait / cut.mean), offered_wait=scaled(offered, mean_wait / cut.mean))
    wait = Law(mean_wait, cut.variance, lambda times: offered.survival(times) * limit.survival(times), True)
    return Visit(wait, offered_wait=offered)
