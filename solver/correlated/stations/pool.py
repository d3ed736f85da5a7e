"""Queues that jobs choose among by a rule: one queue with all their servers, which sometimes idle."""

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.traffic import SATURATED, overload_error
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations import mean_field
from queuecraft.solver.correlated.stations.choice import Choosers
from queuecraft.solver.correlated.stations.imbalance import Member, lengths_given_total
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.stations.queue import Levels, Queue
from queuecraft.solver.correlated.traffic import Rows, Traffic, sums

_MOST_PLACES = 600
"""The members, times the lengths that are followed for each."""
_MOST_STATES, _MOST_WORK = 5_000, 5e7
_LEAST_LOAD, _MOST_LOAD = 0.2, 1.1
_DOUBTFUL_LOAD = 0.9


def _lengths_followed(servers: int, members: int) -> int:
    return servers + 4 + 16 // members


def is_affordable(servers: int, members: int) -> bool:
    followed = _lengths_followed(servers, members)
    return members * followed <= _MOST_PLACES or members**3 * (followed + 4) ** 2 <= _MOST_WORK


class Pool(Queue):
    """The members have one capacity."""

    def __init__(self, traffic: Traffic, visits: Visits, choosers: Choosers) -> None:
        super().__init__(traffic, visits, nodes := choosers.nodes)
        self.members = members = [Queue(traffic, visits, (node,)) for node in nodes]
        self.servers, self.shared = sum(m.servers for m in members), all(m.shared for m in members)
        self._room = members[0].capacity
        self.capacity = self._room and self._room * len(members)
        self.patience = next((member.patience for member in members if member.patience), None)
        self.most_jobs = sum(dict(zip(self.chains.tolist(), self.populations, strict=True)).values())
        self._choosers, self._preferred = choosers, choosers.shares
        self._member_loads, self._is_blind = np.zeros(len(nodes)), False

    @property
    def most_throughput(self) -> float:
        return sum(member.most_throughput for member in self.members)

    @property
    def work(self) -> Array:
        return np.concatenate([member.work for member in self.members])

    @property
    def open_load(self) -> float:
        return float(
            (self.traffic.offered[self.rows] * self.work)[np.isinf(self.populations)].sum()
            / self.most_throughput
        )

    def mixed_shape(self) -> Shape:
        laws = [law.with_mean(work) for law, work in zip(self.laws, self.work, strict=True)]
        return Shape.of(laws, self.shares)

    def own_shape(self) -> Shape:
        hidden = sum(member.shared for member in self.members) / len(self.members)
        return self.mixed_shape().scaled(1 - hidden)

    @property
    def stream_pooling(self) -> float:
        """While a server idles, arrivals pass through it however many jobs are stuck at the others."""
        crowded = slice(int(self.servers), len(self.jobs))
        working = (self._busy_by_member.sum(axis=0) * self._efficiency)[crowded].clip(0, self.servers)
        chances = self.jobs[crowded][: len(working)] + 1e-300
        idle = (self.servers - working) @ chances / chances.sum() if len(chances) else 0.0
        return float(super().stream_pooling * np.exp(-tuned.POOL_IDLING * idle))

    def begin(self) -> None:
        for member in self.members:
            member.shape = member.own_shape()
        self._lengths = lengths = self._imbalance()
        super().begin()
        jobs, count = np.arange(self.top + 1), len(self.members)
        # Beyond the last total that is followed, the further jobs are spread evenly.
        self._followed, self._beyond = (
            np.minimum(jobs, lengths.shape[1] - 1),
            np.maximum(jobs - lengths.shape[1] + 1, 0) / count,
        )
        longest = np.arange(lengths.shape[2] + int(self._beyond[-1]) + 2)
        self._tables = [
            (member.busy_servers(longest), member.abandonment_rates(longest)) for member in self.members
        ]
        self._busy_by_member = np.array(
            [
                (q @ busy[: q.shape[1]])[self._followed]
                for q, (busy, _) in zip(lengths, self._tables, strict=True)
            ]
        )
        self._abandoning = np.zeros(len(jobs)) + sum(
            (q @ gone[: q.shape[1]])[self._followed]
            + np.interp(self._beyond + q.shape[1] - 1, longest, gone)
            - gone[q.shape[1] - 1]
            for q, (_, gone) in zip(lengths, self._tables, strict=True)
        )
        self._efficiency = self._stuck(jobs)

    def _stuck(self, jobs: Rows) -> Array:
        """The factor on the rate of service by which variable times make the queues less even still."""
        variability = (1 + max(self.shape.scv, 0.1)) / 2
        ideal = np.clip(jobs, 1, self.servers)
        busy = self._busy_by_member.sum(axis=0)
        kept = np.minimum(np.maximum(busy, 1e-9) / ideal, 1.0)
        # Under a blind rule servers idle however many jobs there are, which is no matter of being stuck.
        if self._is_blind or any(member.queue.speed for member in self.members):
            return np.ones(len(jobs))
        stretched = (
            np.minimum(jobs, self.servers) + np.maximum(jobs - self.servers, 0) / variability**tuned.STUCK
        )
        return np.asarray(np.interp(stretched, jobs, kept) ** variability**tuned.STUCK / kept)

    def _imbalance(self) -> Array:
        """[member, n, x] is the chance that it holds x of n jobs."""
        longest = _lengths_followed(int(max(member.servers for member in self.members)), len(self.members))
        is_plain = all(rule.is_shortest_queue for rule in self._choosers.rules(longest))
        return (
            self._by_halves(longest)
            if is_plain and longest * len(self.members) <= _MOST_PLACES
            else self._by_field()
        )

    def _by_field(self) -> Array:
        choosers, members, count = self._choosers, self.members, len(self.members)
        longest = min(
            choosers.longest(members),
            max(int((_MOST_WORK / count**3) ** 0.5), int(max(m.servers for m in members)) + 8),
        )
        field, rules = choosers.field(members, longest), choosers.rules(longest)
        leaving, dedicated, rates, kept = choosers.offered(members, longest)
        self._preferred, is_blind = field.shares + 1e-9, any(rule.is_blind for rule in rules)
        most = count * longest if longest == self._room else longest if is_blind else count * (longest - 3)
        self.least_levels, self._is_blind = most * is_blind, is_blind
        self._member_loads = field.arrivals[:, -1] / leaving[:, -1] / kept * is_blind
        is_large = (longest + 1) ** count > _MOST_STATES * (1 + 3 * (count == 2))
        speeds = [member.most_throughput for member in members]
        if max(speeds) > 1.4 * min(speeds) and (is_large or self.own_shape().scv > 1.5):
            self.doubts += ["How its rule shares jobs among unequal servers is only estimated"]
        differ = dedicated.sum() > 0.1 * rates.sum() or any((r.ranks != rules[0].ranks).any() for r in rules)
        if differ and len(self.rows) > count:
            self.doubts.append(
                "Its classes choose in different ways, and this method gives all the same wait"
            )
        if is_large:
            return mean_field.lengths_given_total(field.logs, most)
        return mean_field.chain_of_lengths(
            leaving, dedicated, list(zip(rates.tolist(), rules, strict=True)), field.favour
        )[:, : most + 1]

    def check_load(self) -> None:
        """A rule that cannot tell how long a queue is may overload one, although the others have time."""
        super().check_load()
        if self.is_unlimited and not self.is_closed:
            loads = dict(zip(self.nodes, self._member_loads.tolist(), strict=True))
            if overloaded := {node: load for node, load in loads.items() if load >= SATURATED}:
                raise overload_error(self.topology, overloaded)
            if max(loads.values()) > _DOUBTFUL_LOAD:
                self.doubts.append("Its routing rule all but overloads one of the queues")

    def _by_halves(self, longest: int) -> Array:
        members = self.members
        lengths = np.arange(min(longest, self._room or longest) + 1)
        unit, rate = self.most_throughput, max(self.rate, 1e-300)
        load = min(max(rate / unit, _LEAST_LOAD), _MOST_LOAD)
        choosing = self._choosers.rates @ self._choosers.shares
        described = tuple(
            Member(
                tuple(
                    np.round(
                        (m.busy_servers(lengths) / m.mean + m.abandonment_rates(lengths)) / unit, 9
                    ).tolist()
                ),
                round(load * max(m.rate - chosen, 0.0) / rate, 6),
                round(load * max(choosing.sum() / rate, 1e-3) * m.most_throughput / unit, 6),
            )
            for m, chosen in zip(members, choosing, strict=True)
        )
        # Quick and slow queues alternate, so that every group is a fair sample.
        order = np.argsort([member.choosing for member in described], kind="stable")
        order = order[np.argsort([f"{place:016b}"[::-1] for place in range(len(order))])]
        found = lengths_given_total(tuple(described[number] for number in order))[np.argsort(order)]
        return found if lengths[-1] == self._room else found[:, : len(members) * (longest - 2) + 1]

    def levels(self) -> Levels:
        serving = (
            np.array([1 / member.mean for member in self.members]) @ self._busy_by_member * self._efficiency
        )
        return Levels(serving, self._abandoning, np.zeros(len(serving)))

    def measure(self, jobs: Array) -> None:
        self.jobs = jobs
        arriving = jobs * self.pace * self.seen + 1e-300
        lost = float(arriving[-1] / arriving.sum()) if self.top == self.capacity else 0.0
        self.wait_chance = float(arriving[int(self.servers) :].sum() / arriving.sum())
        busy = self._busy_by_member @ (jobs * self._efficiency)
        accepted = np.zeros(len(self.members))
        for number, (member, (working, gone)) in enumerate(zip(self.members, self._tables, strict=True)):
            member.jobs = self._member_jobs(self._lengths[number], len(working))
            levels = Levels(working / member.mean, gone, np.maximum(np.arange(len(gone)) - member.servers, 0))
            # As many jobs find x there as leave x behind.
            member.record(levels, (member.jobs * (levels.serving + gone))[1:] + 1e-300, lost)
            accepted[number] = busy[number] / member.mean + member.jobs @ gone + 1e-300
        self._share_waits(accepted, busy)
        dedicated = self._choosers.dedicated(self.members)
        self._share_choices(
            np.maximum(accepted / accepted.sum() * self.rate - dedicated, 1e-9 * self.rate + 1e-300)
        )

    def _share_choices(self, chosen: Array) -> None:
        """Each rule's preferences are scaled until the members get these rates from them together."""
        shares, rates = self._preferred, self._choosers.rates + 1e-300
        for _ in range(1 if len(rates) == 1 else 50):
            shares = shares * (chosen / chosen.sum()) / (rates / rates.sum() @ shares + 1e-300)
            shares /= shares.sum(axis=1, keepdims=True)
        self._choosers.choose(shares)

    def _member_jobs(self, lengths: Array, size: int) -> Array:
        last = lengths.shape[0] - 1
        jobs, part = np.zeros(size), self._beyond[last:] % 1
        jobs[: lengths.shape[1]] = self.jobs[:last] @ lengths[: min(last, len(self.jobs))]
        if len(part):
            whole = self._beyond[last:].astype(np.intp)
            shifts = sums(
                np.r_[whole, whole + 1], np.r_[self.jobs[last:] * (1 - part), self.jobs[last:] * part]
            )
            shifted = np.convolve(shifts, lengths[last])
            jobs[: len(shifted)] += shifted
        return jobs

    def _share_waits(self, accepted: Array, busy: Array) -> None:
        """The members' waits must add up to the jobs of the pool that are not in service."""
        if any(member.queue.speed for member in self.members):
            return
        waiting = sum(m.jobs @ np.maximum(np.arange(len(m.jobs)) - m.servers, 0) for m in self.members)
        factor = max(self.jobs @ np.arange(len(self.jobs)) - busy.sum(), 0.1 * waiting) / max(waiting, 1e-300)
        self.visits.wait[self.rows] *= factor if waiting > 1e-9 else 1.0
