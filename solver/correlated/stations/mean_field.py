"""Stations that jobs choose among by a rule, each as a birth-death queue that is independent of the others.

For the shortest of d among many equal queues these are the equations of Mitzenmacher (2001).
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from queuecraft.network.distributions import Array
from queuecraft.network.topology import Place, Topology
from queuecraft.solver.correlated.kernels import log_convolution
from queuecraft.solver.correlated.stations.chains import stationary
from queuecraft.solver.correlated.traffic import Rows, sums
from queuecraft.solver.decomposition.fixed_point import iterate

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_DRAWS, _DRAW_WEIGHTS = (1 + _POINTS) / 2, _WEIGHTS / 2
_NEVER = 1e-30
_MOST_FAVOUR = 3.0


class Rule(NamedTuple):
    """A job takes the lowest of `ranks[station, jobs]` among `sampled` of the stations.

    One that `learns` settles its ties so that the stations' mean responses become equal.
    """

    ranks: Rows
    sampled: int
    learns: bool

    @classmethod
    def of(cls, topology: Topology, place: Place, targets: Sequence[Place], longest: int) -> "Rule":
        name, jobs = topology.routing_rules[place], np.arange(longest + 1.0)
        is_station = np.array([[node in topology.stations] for node, _ in targets])
        means = np.array([[topology.service(*p).mean if p[0] in topology.stations else 0.0] for p in targets])
        servers = np.array([[q.servers if (q := topology.queue(node)) else np.inf] for node, _ in targets])
        occupied = is_station & (jobs > 0)
        scores = {
            "shortest_response": means * np.maximum(1, (jobs + 1) / servers),
            "fastest_service": means + 2 * means.max() * occupied,
            "observed_response": 1.0 * occupied + (means > 0) / 2,
            "least_utilization": np.minimum(jobs / servers, 1),
        }.get(name, jobs * is_station)
        ranks = np.unique(np.round(scores / (scores.max() or 1), 12), return_inverse=True)[1].reshape(
            scores.shape
        )
        sampled = getattr(topology.nodes[place[0]], "sampled", 0) if name == "power_of_d" else len(targets)
        return cls(ranks, min(sampled, len(targets)), name == "observed_response")

    @property
    def is_shortest_queue(self) -> bool:
        return self.sampled == len(self.ranks) and bool((self.ranks == np.arange(self.ranks.shape[1])).all())

    @property
    def is_blind(self) -> bool:
        """Whether it cannot tell a long queue from a longer one, so that the queues may drift far apart."""
        return bool((self.ranks[:, -1] == self.ranks[:, -2]).all())

    def taking(self, lengths: Array, favour: Array) -> Array:
        """[i, x] is the chance that a job takes station i while x jobs are there.

        In a tie each station draws a uniform number to the power 1 / `favour`, and the highest wins.
        """
        count, rows = len(lengths), np.arange(len(lengths))[:, None]
        tied = np.zeros((count, self.ranks.max() + 1))
        np.add.at(tied, (rows, self.ranks), lengths)
        worse = np.cumsum(tied[:, ::-1], axis=1)[:, ::-1] - tied
        if self.learns:
            beaten = (
                worse[:, :, None] + tied[:, :, None] * _DRAWS ** (favour / favour[:, None])[:, :, None, None]
            )
            beaten[rows[:, 0], rows[:, 0]] = 1.0
            return np.asarray(beaten.prod(axis=1)[rows, self.ranks] @ _DRAW_WEIGHTS)
        beaten = worse[:, :, None].clip(0) + tied[:, :, None] * _DRAWS + _NEVER
        if self.sampled == count:
            wins = np.exp(np.log(beaten).sum(axis=0)[self.ranks] - np.log(beaten[rows, self.ranks]))
        else:
            others = (beaten.sum(axis=0)[self.ranks] - beaten[rows, self.ranks]).clip(0) / (count - 1)
            wins = self.sampled / count * others ** (self.sampled - 1)
        return np.asarray(wins @ _DRAW_WEIGHTS)


class Field(NamedTuple):
    """`arrivals` and the `logs` of the chances go by station and jobs, and `shares` by rule and station."""

    arrivals: Array
    logs: Array
    shares: Array
    favour: Array


def solve(
    leaving: Array,
    rooms: Rows,
    dedicated: Array,
    rules: Sequence[tuple[float, Rule]],
    near: Field | None = None,
) -> Field:
    """`leaving` goes by station and jobs. Each rule comes with the rate of its jobs."""
    count, size = leaving.shape
    jobs, found = np.arange(size), list[Field]()
    down = np.log(leaving[:, 1:]) + 200.0 * (jobs[1:] > rooms[:, None])
    learns = any(rule.learns for _, rule in rules)

    def step(point: Array) -> Array:
        up, favour = point[:-count].reshape(count, size), point[-count:]
        logs = np.pad(np.cumsum(up[:, :-1] - down, axis=1), ((0, 0), (1, 0)))
        logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True)
        lengths = np.exp(logs)
        taking = np.array([rule.taking(lengths, np.exp(favour)) for _, rule in rules]) + _NEVER
        taking /= (taking * lengths).sum(axis=(1, 2), keepdims=True)
        arrivals = dedicated[:, None] + np.tensordot([rate for rate, _ in rules], taking, 1) + _NEVER * total
        found[:] = [Field(arrivals, logs, (taking * lengths).sum(axis=2), favour)]
        importance[:-count] = np.minimum(1e3 * lengths, 1).ravel()
        if learns:
            responses = np.log(
                (lengths @ jobs + _NEVER) / (lengths[:, 1:] * leaving[:, 1:] + _NEVER).sum(axis=1)
            )
            favour = favour - 2 * np.clip(responses - np.median(responses), -0.5, 0.5)
            favour = np.clip(favour - (favour.max() + favour.min()) / 2, -_MOST_FAVOUR, _MOST_FAVOUR)
        return np.append((up + np.log(arrivals)).ravel() / 2, favour)

    total = sum(rate for rate, _ in rules) / count
    start = np.minimum(dedicated[:, None] + total, 0.7 * leaving[:, -1:]) + 0 * leaving
    start = near.arrivals[:, np.minimum(jobs, near.arrivals.shape[1] - 1)] if near else start
    importance = np.ones(count * (size + 1))
    iterate(
        step,
        np.append(np.log(start).ravel(), near.favour if near else np.zeros(count)),
        1e-6,
        300,
        importance,
    )
    return found[0]


def chain_of_lengths(
    leaving: Array, dedicated: Array, rules: Sequence[tuple[float, Rule]], favour: Array
) -> Array:
    """As `lengths_given_total`, for a few stations, from the Markov chain of all their lengths."""
    count, size = leaving.shape
    jobs = np.indices((size,) * count).reshape(count, -1)
    stations, states = np.arange(count)[:, None], np.arange(size**count)
    up = dedicated[:, None] + np.zeros(jobs.shape)
    for rate, rule in rules:
        ranks, weights = rule.ranks[stations, jobs], np.exp(favour * rule.learns)
        samples = list(combinations(range(count), rule.sampled))
        for sample in map(list, samples):
            best = (ranks[sample] == ranks[sample].min(axis=0)) * weights[sample, None]
            up[sample] += rate / len(samples) * best / best.sum(axis=0)
    strides, origins = size ** (count - 1 - stations), states + 0 * jobs
    rising, falling = jobs < size - 1, jobs > 0
    rates = np.r_[up[rising], leaving[stations, jobs][falling]]
    moves = (
        np.r_[origins[rising], origins[falling]],
        np.r_[(origins + strides)[rising], (origins - strides)[falling]],
    )
    chances = stationary(sparse.csr_array((rates, moves), shape=(len(states), len(states))))
    totals = jobs.sum(axis=0)
    joint = np.array([sums(totals * size + own, chances, (totals[-1] + 1) * size) for own in jobs]).reshape(
        count, -1, size
    )
    return np.asarray(joint / joint.sum(axis=2, keepdims=True))


def lengths_given_total(logs: Array, most: int) -> Array:
    """[station, n, x] is the chance that this one holds x of n jobs, for n up to `most`."""

    def convolved(first: Array, second: Array) -> Array:
        return log_convolution(first, second, 0, min(len(first) + len(second) - 1, most + 1))

    before, after = [np.zeros(1)], [np.zeros(1)]
    for first, last in zip(logs[:-1], logs[:0:-1], strict=True):
        before.append(convolved(before[-1], first))
        after.append(convolved(after[-1], last))
    elsewhere = np.arange(most + 1)[:, None] - np.arange(logs.shape[1])
    joint = np.array(
        [
            own
            + np.append(others := convolved(*pair), -np.inf)[
                np.where((elsewhere >= 0) & (elsewhere < len(others)), elsewhere, -1)
            ]
            for own, pair in zip(logs, zip(before, after[::-1], strict=True), strict=True)
        ]
    )
    joint = np.exp(joint - joint.max(axis=2, keepdims=True))
    return np.asarray(joint / joint.sum(axis=2, keepdims=True))
