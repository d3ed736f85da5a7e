"""Shares a queue's wait and abandonments out among its classes."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from queuecraft.network.distributions import Array, Distribution
from queuecraft.network.model import Queue
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations import sharing
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.traffic import Rows, sums
from queuecraft.solver.product_form.rates import erlang_c

_MOST_LOAD = 1 - 1e-4


class Bias(NamedTuple):
    """From the linear network.

    `found` is, by class, how many more jobs an arrival finds than it would at a random instant.
    `ahead` is, by class, how many more than under Poisson streams go before it: those of its rank and above
    that it finds, and those above that come while it waits.
    """

    found: Array
    ahead: Array

    @classmethod
    def none(cls, ranks: Rows) -> "Bias":
        return cls(np.zeros(len(ranks)), np.zeros(len(ranks)))


class Weights(NamedTuple):
    each: Array
    by_class: bool


class Folded(Protocol):
    """A queue that has been solved with its classes as one. Arrays are by class.

    `priorities` numbers the classes as `ranks` does, but only by who interrupts whom.
    """

    rows: Rows
    ranks: Rows
    priorities: Rows
    weights: Weights | None
    patience: Distribution | None
    common_wait: Array
    chains: Rows
    times: Array
    scvs: Array
    populations: Array
    servers: float
    shared: bool
    shape: Shape
    bias: Bias
    wait_chance: float
    visits: Visits

    def own_shape(self) -> Shape: ...

    @property
    def accepted(self) -> Array: ...

    @property
    def all_busy(self) -> float: ...

    @property
    def mean(self) -> float: ...

    @property
    def most_throughput(self) -> float: ...


def ranks(precedences: Sequence[tuple[float, ...]]) -> Rows:
    """0 for the classes that go first, 1 for the next, and so on."""
    order = sorted(set(precedences))
    return np.array([order.index(precedence) for precedence in precedences])


def weights(queue: Queue, names: Sequence[str | None]) -> Weights | None:
    """None unless some classes get more of a shared server than others."""
    each = np.array([dict(queue.class_weights).get(name or "", 1.0) for name in names])
    is_uneven = np.ptp(each) > 0 or (queue.shares_by_class and len(names) > 1)
    return Weights(each, queue.shares_by_class) if is_uneven and queue.discipline == "ps" else None


def split(queue: Folded, mean_wait: float, abandoning: float) -> tuple[Array, Array, Array]:
    """By class: the mean wait for the first start, the share that abandons, and the later wait."""
    rates = queue.accepted + 1e-300
    if len(rates) == 1 or mean_wait <= 0:
        return np.full(len(rates), mean_wait), np.full(len(rates), abandoning), np.zeros(len(rates))
    gone, shares = np.full(len(rates), abandoning), rates / rates.sum()
    common = queue.common_wait * queue.ranks.any() + 0 * rates
    mean_common = max(float(rates * queue.times @ common / (rates @ queue.times + 1e-300)), 1e-300)
    common *= min(0.95 * mean_wait / mean_common, 1.0)
    for _ in range(12 if abandoning and queue.ranks.any() else 1):
        waits, later = _waits(queue, rates * (1 - gone), mean_wait - min(mean_common, 0.95 * mean_wait))
        waits += common
        if abandoning:
            gone = (gone + _abandoning(shares, waits, abandoning)) / 2 if queue.ranks.any() else gone
    if abandoning:
        # Jobs give up in proportion to the time that they wait, but not once they have been interrupted.
        least = min(max(1 - queue.most_throughput / rates.sum(), 0.0), abandoning)
        exposed = (shares @ waits / (shares @ (waits + later * (1 - gone)))) ** tuned.EXPOSED
        gone = _abandoning(shares, waits, abandoning - (abandoning - least) * (1 - exposed))
        waits = gone * mean_wait / abandoning
    return waits, gone, later * (1 - gone)


def _abandoning(shares: Array, waits: Array, overall: float) -> Array:
    """Odds in proportion to the waits, such that the share of all jobs that abandon is `overall`."""
    odds = overall * waits / (shares @ waits)
    for _ in range(30):
        gone = odds / (1 + odds)
        if abs(shares @ gone - overall) < 1e-12 * overall:
            break
        odds = odds * (1 + (overall - shares @ gone) / max(float(shares @ (gone * (1 - gone))), 1e-300))
    return np.asarray(odds / (1 + odds))


def _loads(queue: Folded, served: Array) -> Array:
    loads = np.maximum(served * queue.times / (queue.mean * queue.most_throughput), 1e-300)
    return np.asarray(loads * min(1.0, _MOST_LOAD / loads.sum()))


def _waits(queue: Folded, served: Array, mean_wait: float) -> tuple[Array, Array]:
    """Σ load × wait does not depend on the order of service (Kleinrock 1965)."""
    loads, none = _loads(queue, served), np.zeros(len(served))
    same_chain = queue.chains[:, None] == queue.chains
    # A job of a closed class never finds itself there.
    others = 1 - same_chain @ loads / loads.sum() / np.maximum(queue.populations, 1 + 1e-3)
    others **= queue.servers**tuned.OWN_ABSENCE
    if queue.shared:
        waits = queue.times * others
        waits = waits * mean_wait * served.sum() / max(served @ waits, 1e-300)
        return waits * _by_weight(queue, loads, mean_wait), none
    by_rank = sums(queue.ranks, loads)
    rank_waits = (
        _rank_waits(queue, loads, served + 1e-300, mean_wait) if len(by_rank) > 1 else np.array([mean_wait])
    )
    found = queue.bias.found - (sums(queue.ranks, loads * queue.bias.found) / by_rank)[queue.ranks]
    extra = found * min(queue.wait_chance / loads.sum(), 1.0) / queue.most_throughput
    waits = others * np.exp(np.clip(extra / mean_wait, -1, 1))
    waits *= (rank_waits * by_rank / sums(queue.ranks, loads * waits))[queue.ranks]
    if not queue.priorities.any():
        return waits, none
    # The sum is of work, and an interrupted job has only the rest of its service left.
    rest = 1 + (queue.scvs - 1) / 2 * queue.servers**-tuned.RANK_POOLING
    later = np.minimum(_slowing(queue, loads) * queue.times, 0.9 * waits / rest)
    return waits - later * rest, later


def _by_weight(queue: Folded, loads: Array, mean_wait: float) -> Array | float:
    """As at one server whose jobs, when they have to share, are slowed down as much."""
    if queue.weights is None:
        return 1.0
    slowing = queue.servers * mean_wait / queue.mean
    load = min(max(1 - queue.wait_chance / slowing, slowing / (1 + slowing) / 2, 1e-6), _MOST_LOAD)
    return sharing.weighted_waits(loads * load / loads.sum(), queue.times, *queue.weights)


def _slowing(queue: Folded, loads: Array) -> Array:
    """By class: the time that a job is interrupted for each unit of its service, as in M/M/m."""
    through = np.cumsum(sums(queue.priorities, loads))
    ahead = np.append(0.0, through[:-1])
    through = np.maximum(through, ahead + 1e-6 * (1 - ahead))
    chances, before = (erlang_c(int(queue.servers), np.maximum(load, 1e-300)) for load in (through, ahead))
    in_all = (chances * through / (1 - through) - before * ahead / (1 - ahead)) / (through - ahead)
    slowing = np.maximum(in_all - chances / ((1 - through) * (1 - ahead)), 0.0) * (ahead > 0) / queue.servers
    return np.asarray(slowing[queue.priorities])


def _felt(queue: Folded, loads: Array) -> Array:
    """By priority: the chance that it and those above take all servers, over that for all classes."""
    through = np.cumsum(sums(queue.priorities, loads))
    firsts = np.unique(queue.chains, return_index=True)[1]
    jobs = [
        queue.populations[firsts][np.isin(queue.chains[firsts], queue.chains[queue.priorities <= p])].sum()
        for p in range(len(through))
    ]
    chances = erlang_c(int(queue.servers), np.maximum(through * (1 - 1 / np.array(jobs)), 1e-300))
    return np.asarray(chances / chances[-1])


def wait_chances(queue: Folded) -> Array | float:
    if not queue.priorities.any():
        return queue.wait_chance
    return np.asarray(queue.wait_chance * _felt(queue, _loads(queue, queue.accepted))[queue.priorities])


def _rank_waits(queue: Folded, class_loads: Array, served: Array, mean_wait: float) -> Array:
    """The classes down to each rank wait, as one, for a residual service over their idle share (Cobham 1954).

    That is for Poisson streams, and `_with_bias` adds the rest. The nearer their load is to the whole, the
    more they follow the folded queue instead, and the last rank has what remains of its work.
    """
    loads, rates = sums(queue.ranks, class_loads), sums(queue.ranks, served)
    above, scv = np.cumsum(loads), queue.own_shape().scv
    jobs = np.array([np.sum(queue.populations[queue.ranks <= rank]) for rank in range(len(loads))])
    free = 1 - above / (1 + tuned.FINITE_RANK * (1 + scv) / jobs)
    nearness = above / above[-1] * free[-1] / free
    # A short wait for the first of several servers feels less of their variance than a long one.
    kept = queue.servers**-tuned.RANK_POOLING
    spread = 2 + (max(scv, 0.1) - 1) * (kept + (1 - kept) * nearness)
    # During it the servers still work on jobs of all classes, so those ahead count by number, not by work.
    by_number = (1 - queue.servers**-tuned.RANK_COUNTING) * (1 - above / above[-1])
    all_busy = np.full(len(loads), queue.all_busy + 1e-300)
    extra = np.sqrt(above) * sums(queue.ranks, class_loads * queue.bias.ahead) / loads / queue.most_throughput
    if queue.priorities.any():
        # A rank feels only the jobs that it cannot interrupt.
        priority = np.zeros(len(loads), np.intp)
        priority[queue.ranks] = queue.priorities
        rate, work, square = (
            np.cumsum(sums(queue.priorities, values))[priority]
            for values in (served, served * queue.times, served * queue.times**2 * (1 + queue.scvs))
        )
        time = np.maximum(work, 1e-300) / rate
        own_scv = np.maximum(square / rate / time**2 - 1, 0.1)
        spread = (2 + (own_scv - 1) * (kept**0.5 + (1 - kept**0.5) * nearness)) * time / queue.mean
        felt = _felt(queue, class_loads)[priority] + 1e-300
        all_busy, extra = all_busy * felt, extra * np.minimum(felt / above, 1.0)
        if queue.patience:
            free += spread / (queue.most_throughput * queue.patience.mean)
    else:
        free += by_number * (above - above[-1] * np.cumsum(rates) / rates.sum())
    together = np.maximum.accumulate(all_busy * spread / (2 * queue.most_throughput * free))
    poisson = np.maximum(np.diff(np.append(0.0, above * together)) / loads, together)
    waits = _with_bias(poisson, extra, loads, free)
    # The order of service keeps the work of an open queue, but the number of jobs at a closed bottleneck.
    by_count = min(queue.all_busy, 1.0) ** tuned.KEPT_COUNT * np.isfinite(jobs[-1])
    weights = (1 - by_count) * loads / above[-1] + by_count * rates / rates.sum()
    waits *= (mean_wait / (weights @ waits)) ** nearness**tuned.RANK_FOLLOWING
    waits[-1] = max((mean_wait - weights[:-1] @ waits[:-1]) / weights[-1], waits[-1] / 3)
    return np.asarray(waits * mean_wait / (weights @ waits))


def _with_bias(waits: Array, extra: Array, loads: Array, free: Array) -> Array:
    """Cobham's recursion for the `extra` work that goes before each rank. No wait falls below 0."""
    more = np.zeros(len(waits))
    for rank in range(len(waits)):
        more[rank] = (loads @ more + extra[rank]) / free[rank]
    return np.where(more > 0, waits + more, waits / (1 + np.abs(more) / waits))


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
