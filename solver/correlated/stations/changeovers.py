"""How often a server's next job is of another class than its last, from the order of the arrivals."""

from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Gamma, Moments
from queuecraft.network.model import Queue, Source
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.traffic import Rows, Traffic, sums
from queuecraft.solver.product_form.priorities import ranks_at
from queuecraft.solver.product_form.rates import log_factorials, normalized
from queuecraft.solver.times.families import of_distribution

_SWEEPS, _ROUNDS = 12, 30
_MOST_LOAD = 1 - 1e-6


class Order(NamedTuple):
    """By row: the chance that a job's `run` goes on with the next, and the SCV of the other gaps."""

    run: Array
    scv: Array
    bursts: float = 0.0
    """The dispersion of all classes together, beyond what their own runs and gaps explain."""

    def at(self, rows: Rows) -> "Order":
        return Order(self.run[rows], self.scv[rows], self.bursts)

    def with_dispersion(self, dispersion: float, rates: Array) -> "Order":
        explained = rates @ ((self.scv + self.run) / (1 - self.run)) / rates.sum()
        return self._replace(bursts=max(dispersion - float(explained), 0.0))


def arriving_order(traffic: Traffic) -> Order:
    """Routing by chance thins the runs, and stations at which jobs overtake break them up."""
    topology, size = traffic.topology, len(traffic.places)
    own, kept, sorted_out = Order(np.zeros(size), np.zeros(size)), np.ones(size), np.zeros(size)
    for node in dict.fromkeys(traffic.nodes.tolist()):
        rows, part = traffic.rows_at([node]), topology.nodes[node]
        if isinstance(part, Source):
            own.run[rows], own.scv[rows] = 1 - 1 / part.mean_group, topology.arrivals(node).scv - 1
        elif node in topology.stations:
            kept[rows], sorted_out[rows] = _passing(traffic, node, rows)
    links = np.flatnonzero(traffic.carries)
    origins, targets, jobs = traffic.origins[links], traffic.targets[links], traffic.weights(links)
    weights, taken = (
        traffic.flows(links) / np.maximum(sums(targets, traffic.flows(links), size)[targets], 1e-300),
        np.minimum(jobs, 1.0),
    )
    run, excess, _ = own
    for _ in range(_SWEEPS):
        leaving = (1 - (1 - kept * run) * (1 - sorted_out))[origins]
        leaving = 1 - (1 - taken * leaving / (1 - (1 - taken) * leaving)) / np.maximum(jobs, 1.0)
        run = np.minimum(own.run + sums(targets, weights * leaving, size), 0.999)
        excess = own.scv + sums(targets, weights**2 * taken * (kept * excess)[origins], size)
    return Order(run, np.maximum(1 + excess, 1e-3))


def _passing(traffic: Traffic, node: int, rows: Rows) -> tuple[float, Array]:
    """How much of their order the jobs keep at a station, and by class the runs that its priorities form."""
    topology, rates = traffic.topology, traffic.offered[rows] + 1e-300
    laws, queue = [topology.service(*traffic.places[row]) for row in rows], topology.queue(node)
    times, scvs = np.array([[law.mean, law.scv if law.mean else 0.0] for law in laws]).T
    shares, none = rates / rates.sum(), np.zeros(len(rows))
    spread = float(shares @ (times**2 * (1 + scvs)) - (shares @ times) ** 2)
    overtaken = rates.sum() * max(spread, 0.0) ** 0.5
    if queue is None or queue.discipline in ("ps", "lcfs_pr") or not times.any():
        return 1 / (1 + overtaken), none
    kept = 1 / (1 + overtaken * (1 - 1 / queue.servers))
    ranks = np.array(list(ranks_at(topology, node).values()))
    if not ranks.any():
        return kept, none
    at_random = Order(none, none + 1)
    changes = _by_rank(rates, times / queue.servers, scvs, ranks, at_random, shares)
    return kept, kept * np.clip(1 - changes / np.maximum(1 - shares, 1e-12), 0.0, 1.0)


def changes(
    queue: Queue, rates: Array, times: Array, scvs: Array, ranks: Rows, order: Order, jobs: Array
) -> Array:
    """By class, the share of its jobs that need a setup. Each class has so many `jobs`, if it is closed.

    `times` are those of all servers together, without the setup, whose own share they then decide.
    """
    assert queue.setup is not None
    setup, shares = queue.setup.mean * _stretch(queue) / queue.servers, rates / rates.sum()
    repeats = _repeats(rates, order)
    # One server's jobs are further apart in the line, and a closed job cannot be behind itself.
    repeats = shares + (repeats - shares) * np.where(repeats > shares, repeats, 0.3) ** (
        tuned.RUN_SPLIT * (queue.servers - 1)
    )
    found = 1 - repeats
    for _ in range(_ROUNDS):
        whole = times + found * setup
        load = min(float(rates @ whole), _MOST_LOAD)
        odds = repeats * (1 - load / jobs)
        busy = 1 - odds / np.maximum(odds + 1 - repeats, 1e-300)
        if ranks.any():
            busy = _by_rank(
                rates, whole, scvs * (times / np.maximum(whole, 1e-300)) ** 2, ranks, order, 1 - busy
            )
        found = (found + _with_free_servers(busy, 1 - repeats, shares, load, queue, order.run)) / 2
    return np.asarray(found)


def _stretch(queue: Queue) -> float:
    return 1 + queue.failures.down.mean / queue.failures.up.mean if queue.failures else 1.0


def _repeats(rates: Array, order: Order) -> Array:
    """By class: the chance that its next job comes before that of any other, were they renewal streams."""
    starts = rates * (1 - order.run)
    first = starts / starts.sum()
    if len(rates) > 1 and np.abs(order.scv - 1).max() > 1e-3:
        times = np.append(0.0, np.geomspace(1e-3, 60, 300)) / starts.sum()
        laws = [(Gamma if scv < 1 else Moments)(1.0, scv=round(scv, 3)) for scv in order.scv.tolist()]
        late = np.array(
            [of_distribution(law).survival(times * rate) for law, rate in zip(laws, starts, strict=True)]
        )
        passed = np.cumsum((late[:, 1:] + late[:, :-1]) / 2 * np.diff(times), axis=1) * starts[:, None]
        silent = np.maximum(1 - (passed + np.pad(passed, ((0, 0), (1, 0)))[:, :-1]) / 2, 1e-30)
        logs = np.log(silent)
        first = (-np.diff(late, axis=1) * np.exp(logs.sum(axis=0) - logs)).sum(axis=1)
    return np.asarray(order.run + (1 - order.run) * first)


def _by_rank(rates: Array, times: Array, scvs: Array, ranks: Rows, order: Order, repeats: Array) -> Array:
    """The changes under priorities. The jobs that wait are taken as geometric, with Cobham's means.

    A class stays on if no higher one came during its job, and its own rank has more jobs waiting or none has.
    """
    loads, given = sums(ranks, rates * times), order
    order = order._replace(run=1 - (1 - order.run) * np.minimum(2 / (1 + order.scv), 1.0) ** tuned.BURST_RUNS)
    # The line sorts a burst of mixed classes into runs.
    mates = tuned.SORTED_BURSTS * order.bursts * sums(ranks, rates)[ranks] / rates.sum()
    order = order._replace(run=1 - 1 / (1 / (1 - order.run) + mates * (np.bincount(ranks)[ranks] == 1)))
    through = np.cumsum(loads) * min(1.0, _MOST_LOAD / max(loads.sum(), 1e-300))
    ahead = np.append(0.0, through[:-1])
    starts = sums(ranks, rates * (1 - order.run))
    waits = (
        float(rates @ (times**2 * (scvs + (1 + order.run) / (1 - order.run))))
        / 2
        / ((1 - ahead) * (1 - through))
    )
    higher, spread = (np.cumsum(starts) - starts)[ranks], np.maximum(scvs, 1e-3)
    undisturbed = (1 + higher * times * spread) ** (-1 / spread)
    behind = starts[ranks] * (waits[ranks] + times / (1 + higher * times * spread))
    more = 1 - (1 - order.run) / (1 + behind)
    waiting = starts * waits
    lower = (
        waiting.sum() - np.cumsum(waiting) + (starts.sum() - np.cumsum(starts)) * loads / sums(ranks, rates)
    )[ranks]
    within = np.zeros(len(rates))
    for rank in range(len(loads)):
        own = np.flatnonzero(ranks == rank)
        within[own] = _repeats(rates[own], given.at(own))
    afresh = np.maximum(repeats - order.run, 0.0) / (1 - order.run)
    return np.asarray(1 - undisturbed * (more * within + (1 - more) / (1 + lower) * afresh))


def _with_free_servers(
    busy: Array, alone: Array, shares: Array, load: float, queue: Queue, run: Array
) -> Array:
    """A job that finds several servers free takes one of its own class, if there is one.

    Each class's share of the free servers drifts at random, so all splits are about equally likely. But a
    class keeps some as far as they outnumber the fluctuations of its jobs.
    """
    servers, speeds = queue.servers, np.unique(queue.server_speeds, return_counts=True)[1]
    if servers == 1:
        return busy
    taken = np.arange(servers + 1)
    logs = taken * np.log(max(servers * load, 1e-300)) - log_factorials(servers)
    logs[-1] -= np.log1p(-load)
    chances, free = normalized(logs), (servers - taken[:-1, None]).astype(float)
    if len(speeds):  # Speed comes first, so only servers of the same one leave a choice.
        free = 1 + (free - 1) * float(speeds @ (speeds - 1)) / (servers * (servers - 1))
    free = 1 + (free - 1) * (1 - run)  # A group needs several.
    others = np.maximum(1 - shares, 1e-12)
    even = others / (others + shares * free)
    spare = ((free - 1) * shares) ** 2 / ((taken[:-1, None] + 0.3) * shares * others)
    kept = np.minimum(shares * servers, 1.0) * -np.expm1(-spare / tuned.DRIFT)
    missing = even * (1 - kept) * (alone / others if len(speeds) else 1.0)
    return np.asarray(chances[-1] * busy + chances[:-1] @ missing)
