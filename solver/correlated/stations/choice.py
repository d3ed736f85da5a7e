"""Routing rules that go by the state, where the stations are not solved as one pool."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.routing import COMPARING
from queuecraft.network.topology import Place
from queuecraft.solver.correlated.stations import mean_field
from queuecraft.solver.correlated.stations.mean_field import Field, Rule
from queuecraft.solver.correlated.stations.part import Delay, Part
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import Traffic
from queuecraft.solver.product_form.rates import log_factorials, normalized

_LONGEST = 600
_MOST_LOAD = 0.97
"""Independent queues are solved at this load at most. Beyond it the shares barely change."""
_LEAST_SHARE = 1e-9


class Choosers:
    """The places that compare the same `nodes`. Tables go by place and by node."""

    def __init__(self, traffic: Traffic, nodes: tuple[int, ...], hops: dict[Place, list[int]]) -> None:
        self.traffic, self.nodes, self._hops = traffic, nodes, hops
        self._field: Field | None = None

    @classmethod
    def all_of(cls, traffic: Traffic) -> list["Choosers"]:
        topology, found = traffic.topology, defaultdict[tuple[int, ...], dict[Place, list[int]]](dict)
        for place in (place for place in traffic.places if topology.routing_rules.get(place) in COMPARING):
            hops = topology.hops(*place)
            keys = [(topology.names[hop.target], hop.job_class) for hop in hops]
            order = sorted(range(len(hops)), key=keys.__getitem__)
            found[tuple(hops[k].target for k in order)][place] = order
        return [cls(traffic, nodes, hops) for nodes, hops in found.items()]

    @property
    def rates(self) -> Array:
        return np.array([self.traffic.sent(place) for place in self._hops])

    @property
    def shares(self) -> Array:
        return np.array([self.traffic.hop_shares[place][order] for place, order in self._hops.items()])

    def choose(self, shares: Array) -> None:
        for (place, order), own in zip(self._hops.items(), shares, strict=True):
            self.traffic.share_out(place, (own / own.sum())[np.argsort(order)])

    def rules(self, longest: int) -> list[Rule]:
        topology = self.traffic.topology
        return [
            Rule.of(topology, place, [topology.hops(*place)[k][:2] for k in order], longest)
            for place, order in self._hops.items()
        ]

    def dedicated(self, members: Sequence[Part | None]) -> Array:
        """The rates of the jobs that come to each member without a choice."""
        offered = np.array([member.rate if member else 0.0 for member in members])
        return np.asarray(np.maximum(offered - self.rates @ self.shares, 0.0))

    def longest(self, members: Sequence[Part | None]) -> int:
        """The most jobs at one member that are followed."""
        queues = [member for member in members if isinstance(member, Queue)]
        delays = [m.mean * (m.rate + self.rates.sum()) for m in members if type(m) is Delay]
        most = max([1.0, *(q.servers for q in queues), *(jobs + 6 * math.sqrt(jobs) for jobs in delays)])
        speeds = [queue.most_throughput for queue in queues] or [1.0]
        if any(rule.is_blind for rule in self.rules(min(int(most), _LONGEST) + 2)):
            most += 12 / (1 - min(sum(queue.rate for queue in queues) / sum(speeds), 0.98)) + 10
        else:
            most += (6 + 20 / len(members)) * min(max(speeds) / min(speeds), 8)
        rooms = [m.capacity or math.inf if isinstance(m, Queue) else math.inf for m in members]
        return int(min(most, _LONGEST + max([0, *(q.servers for q in queues)]), max(rooms)))

    def offered(self, members: Sequence[Part | None], longest: int) -> tuple[Array, Array, Array, float]:
        """The members' rates of leaving by jobs, their dedicated arrivals, the choosers' rates, and the
        share of the true arrivals that those are.
        """
        leaving = np.array([_leaving(member, longest, self.rates.sum()) for member in members])
        dedicated, rates = self.dedicated(members), self.rates + 1e-12 * leaving[:, -1].min()
        are_unlimited = all(isinstance(m, Queue) and m.is_unlimited for m in members)
        kept = (
            min(_MOST_LOAD * leaving[:, -1].sum() / (dedicated.sum() + rates.sum()), 1.0)
            if are_unlimited
            else 1.0
        )
        return leaving, kept * dedicated, kept * rates, kept

    def field(self, members: Sequence[Part | None], longest: int) -> Field:
        leaving, dedicated, rates, _ = self.offered(members, longest)
        rooms = np.array([(isinstance(m, Queue) and m.capacity) or longest for m in members])
        rules = list(zip(rates.tolist(), self.rules(longest), strict=True))
        self._field = mean_field.solve(leaving, rooms, dedicated, rules, self._field)
        return self._field


def _leaving(member: Part | None, longest: int, rate: float) -> Array:
    jobs = np.arange(longest + 1)
    if isinstance(member, Queue):
        return np.asarray(member.busy_servers(jobs) / member.mean + member.abandonment_rates(jobs))
    return jobs / member.mean if isinstance(member, Delay) else jobs * 1e9 * (rate + 1e-100)


class Choice:
    """Sets some of the traffic's shares from the state of its `members`.

    `paces` has, by queue and jobs, how many times as fast as on average jobs then come to it.
    """

    members: list[Part]
    paces: dict[Part, Array]

    @property
    def shares(self) -> Array:
        raise NotImplementedError

    def choose(self, shares: Array) -> None:
        raise NotImplementedError

    def update(self) -> None:
        raise NotImplementedError


class Comparison(Choice):
    """`targets` are those of the choosers' nodes, with None for a sink."""

    def __init__(self, choosers: Choosers, members: list[Part], targets: list[Part | None]) -> None:
        self._choosers, self.members, self._targets, self.paces = choosers, members, targets, {}

    @property
    def shares(self) -> Array:
        return np.asarray(self._choosers.shares.ravel() + _LEAST_SHARE)

    def choose(self, shares: Array) -> None:
        self._choosers.choose(shares.reshape(-1, len(self._targets)))

    def update(self) -> None:
        field = self._choosers.field(self._targets, self._choosers.longest(self._targets))
        self._choosers.choose(field.shares + _LEAST_SHARE)
        means = (field.arrivals * np.exp(field.logs)).sum(axis=1, keepdims=True)
        paces = zip(self._targets, np.maximum(field.arrivals / means, _LEAST_SHARE), strict=True)
        self.paces = {target: pace for target, pace in paces if isinstance(target, Queue)}


class ByJobs(Choice):
    """Load-dependent routing, by the distribution of the jobs that a departure leaves behind."""

    def __init__(self, place: Place, member: Part, sender: Part) -> None:
        self._place, self.members, self._sender, self.paces = place, [member], sender, {}
        self._traffic = member.traffic
        table = np.array(member.topology.shares_by_jobs(*place))
        self._table = np.column_stack([table, (1 - table.sum(axis=1)).clip(0)])

    @property
    def shares(self) -> Array:
        """The last is that of the jobs that leave."""
        taken = self._traffic.hop_shares[self._place]
        return np.append(taken, max(1 - taken.sum(), 0.0)) + _LEAST_SHARE

    def choose(self, shares: Array) -> None:
        shares = shares * self._table.any(axis=0)
        self._traffic.share_out(self._place, (shares / shares.sum())[:-1])

    def update(self) -> None:
        left = self._left_behind() + 1e-300
        self.choose(
            left @ self._table[np.minimum(np.arange(len(left)), len(self._table) - 1)] / left.sum()
            + _LEAST_SHARE
        )

    def _left_behind(self) -> Array:
        sender = self._sender
        if isinstance(sender, Queue):
            return np.asarray((sender.jobs * sender.busy_servers(np.arange(len(sender.jobs))))[1:])
        if not isinstance(sender, Delay):
            return np.ones(1)
        mean = sender.rate * sender.mean * (1 - 1 / sender.most_jobs)
        most = int(min(mean + 8 * math.sqrt(mean) + 10, sender.most_jobs - 1))
        return normalized(np.arange(most + 1) * np.log(mean + 1e-300) - log_factorials(most))
