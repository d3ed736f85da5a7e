"""Shares a queue's wait and abandonments out among its classes."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.traffic import Rows, sums

_MOST_LOAD = 1 - 1e-4


class Bias(NamedTuple):
    """From the linear network.

    `found` is, by class, how many more jobs an arrival finds than it would at a random instant.
    `burstiness` is, by rank, how far the dispersion of the work of that rank and those above exceeds Poisson.
    """

    found: Array
    burstiness: Array

    @classmethod
    def none(cls, ranks: Rows) -> "Bias":
        return cls(np.zeros(len(ranks)), np.zeros(ranks.max() + 1))


class Folded(Protocol):
    """A queue that has been solved with its classes as one. Arrays are by class."""

    rows: Rows
    ranks: Rows
    chains: Rows
    times: Array
    scvs: Array
    populations: Array
    servers: float
    shared: bool
    shape: Shape
    bias: Bias
    wait_chance: float
    jobs: Array
    visits: Visits

    def own_shape(self) -> Shape: ...

    @property
    def accepted(self) -> Array: ...

    @property
    def mean(self) -> float: ...

    @property
    def most_throughput(self) -> float: ...


def ranks(priorities: Sequence[int]) -> Rows:
    """0 for the classes that go first, 1 for the next, and so on."""
    return np.unique(np.negative(priorities), return_inverse=True)[1]


def split(queue: Folded, mean_wait: float, abandoning: float) -> tuple[Array, Array]:
    """By class: the mean wait, and the share of the accepted jobs that abandon."""
    rates = queue.accepted + 1e-300
    if len(rates) == 1 or mean_wait <= 0:
        return np.full(len(rates), mean_wait), np.full(len(rates), abandoning)
    gone, shares = np.full(len(rates), abandoning), rates / rates.sum()
    for _ in range(12 if abandoning and queue.ranks.any() else 1):
        waits = _waits(queue, rates * (1 - gone), mean_wait)
        if abandoning:
            gone = (gone + _abandoning(shares, waits, abandoning)) / 2 if queue.ranks.any() else gone
    if abandoning:
        # Jobs give up in proportion to the time that they wait.
        gone = _abandoning(shares, waits, abandoning)
        waits = gone * mean_wait / abandoning
    return waits, gone


def _abandoning(shares: Array, waits: Array, overall: float) -> Array:
    """Odds in proportion to the waits, such that the share of all jobs that abandon is `overall`."""
    odds = overall * waits / (shares @ waits)
    for _ in range(30):
        gone = odds / (1 + odds)
        if abs(shares @ gone - overall) < 1e-12 * overall:
            break
        odds = odds * (1 + (overall - shares @ gone) / max(float(shares @ (gone * (1 - gone))), 1e-300))
    return np.asarray(odds / (1 + odds))


def _waits(queue: Folded, served: Array, mean_wait: float) -> Array:
    """Σ load × wait does not depend on the order of service (Kleinrock 1965)."""
    loads = np.maximum(served * queue.times / (queue.mean * queue.most_throughput), 1e-300)
    loads *= min(1.0, _MOST_LOAD / loads.sum())
    same_chain = queue.chains[:, None] == queue.chains
    # A job of a closed class never finds itself there.
    others = 1 - same_chain @ loads / loads.sum() / np.maximum(queue.populations, 1 + 1e-3)
    others **= queue.servers**tuned.OWN_ABSENCE
    if queue.shared:
        waits = queue.times * others
        return np.asarray(waits * mean_wait * served.sum() / max(served @ waits, 1e-300))
    by_rank = sums(queue.ranks, loads)
    rank_waits = (
        _rank_waits(queue, by_rank, sums(queue.ranks, served + 1e-300), mean_wait)
        if len(by_rank) > 1
        else np.array([mean_wait])
    )
    found = queue.bias.found - (sums(queue.ranks, loads * queue.bias.found) / by_rank)[queue.ranks]
    extra = found * min(queue.wait_chance / loads.sum(), 1.0) / queue.most_throughput
    waits = others * np.exp(np.clip(extra / mean_wait, -1, 1))
    waits *= (rank_waits * by_rank / sums(queue.ranks, loads * waits))[queue.ranks]
    return np.asarray(waits)


def _rank_waits(queue: Folded, loads: Array, rates: Array, mean_wait: float) -> Array:
    """The classes down to each rank wait, as one, for a residual service over their idle share (Cobham 1954).

    The nearer their load is to the whole, the more they follow the folded queue instead.
    """
    above, scv = np.cumsum(loads), queue.own_shape().scv
    jobs = np.array([np.sum(queue.populations[queue.ranks <= rank]) for rank in range(len(loads))])
    free = 1 - above / (1 + tuned.FINITE_RANK * (1 + scv) / jobs)
    nearness = above / above[-1] * free[-1] / free
    # A short wait for the first of several servers feels less of their variance than a long one.
    kept = queue.servers**-tuned.RANK_POOLING
    spread = 2 + (max(scv, 0.1) - 1) * (kept + (1 - kept) * nearness)
    # During it the servers still work on jobs of all classes, so those ahead count by number, not by work.
    own_work = kept + (1 - kept) * above / above[-1]
    free += (1 - own_work) * (above - above[-1] * np.cumsum(rates) / rates.sum())
    all_busy = queue.jobs[int(queue.servers) :].sum() + 1e-300
    together = (
        all_busy * np.maximum(spread + queue.bias.burstiness, spread / 2) / (2 * queue.most_throughput * free)
    )
    together = np.minimum(together * (mean_wait / together[-1]) ** nearness, mean_wait)
    waits = np.diff(np.append(0.0, above * np.maximum.accumulate(together))) / loads
    return np.asarray(np.maximum(waits, together))


def wait_scvs(queue: Folded, ahead: Array) -> Array:
    """Of the jobs that wait. `ahead` weighs how many waiting jobs they find, from 0."""
    count = np.arange(1, len(ahead) + 1)
    total = ahead.sum()
    mean = ahead @ count / total if total > 1e-200 else 1.0
    variance = ahead @ (count - mean) ** 2 / total if total > 1e-200 else 0.0
    each = 1 + (queue.shape.residual_scv - 1) / queue.servers**0.5
    loads = sums(queue.ranks, queue.accepted * queue.times) / (queue.mean * queue.most_throughput)
    down_to = np.minimum(np.cumsum(loads), _MOST_LOAD)
    before = np.append(0.0, down_to[:-1])
    # A job that others pass waits for whole busy periods of theirs.
    passed = 2 * before * (1 - down_to) / (1 - before)
    return np.asarray((variance + each * mean) / mean**2 + passed[queue.ranks])


def response_variances(queue: Folded) -> Array:
    visits, rows = queue.visits, queue.rows
    wait, chance = visits.wait[rows], max(queue.wait_chance, 1e-12)
    if queue.shared:  # Exact for M/M/1 (Ott 1984).
        return np.asarray((wait + queue.times) ** 2 * (2 * (1 + queue.scvs) / (2 - chance) - 1))
    return np.asarray(wait**2 * ((1 + visits.wait_scv[rows]) / chance - 1) + queue.scvs * queue.times**2)
