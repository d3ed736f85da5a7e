"""The exact solution of a network's only station, where all its times are of phase type."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache

import numpy as np

from queuecraft.network.distributions import Distribution
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.loads import availability, least_demand
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import emission_rate
from queuecraft.solver.markov.dense import sums_by
from queuecraft.solver.phase_type.fitting import Arrivals, is_held_exactly
from queuecraft.solver.product_form import priorities
from queuecraft.solver.product_form.rates import LONGEST_DISTRIBUTION, mean_and_variance, trimmed
from queuecraft.solver.solution import Solution, WaitShape
from queuecraft.solver.station_chain import groups, waits
from queuecraft.solver.station_chain.chain import Chain, Entrance
from queuecraft.solver.station_chain.servers import ALONE, Equipment, Kind, Servers
from queuecraft.solver.station_chain.steady import Rates, Steady
from queuecraft.solver.times.law import Visit

_MOST_STATES, _MOST_SERVER_STATES, _MOST_CELLS = 400_000, 20_000, 30_000_000
_CUT_OFF = 1e-9
"""The chance that a line is within one group of where the chain ends."""
_WHOLE_BUFFER = 2_000


def why_not(topology: Topology) -> str | None:
    (station,) = topology.stations
    name, queue = topology.names[station], topology.queue(station)
    if queue is None or queue.discipline in ("ps", "lcfs_pr"):
        return f"{name} gets groups, which it takes only at a queue whose jobs wait for a server."
    classes, failures = topology.classes_at(station), queue.failures
    laws = [topology.service(station, c) for c in classes]
    others = [queue.setup, *((failures.up, failures.down) if failures else ())]
    if not all(is_held_exactly(law) for law in [*laws, *others] if law):
        return f"{name} needs times of phase type, such as exponential or Erlang ones, for its chain."
    if queue.patience and not queue.patience.is_exponential:
        return f"{name} needs exponential patience."
    lone = _lone(topology)
    if reason := lone.why_not_in_random_order():
        return reason
    if lone.equipment.preemptive and queue.discipline != "fcfs":
        return f"{name} has preemption together with another order."
    is_even = len(set(laws)) == 1 and not queue.server_speeds and (not failures or failures.up.is_exponential)
    if queue.batch and lone.equipment.ranks > 1 and not is_even:
        return f"{name} fills its batches by priority, which it takes only where all take the same time."
    if not lone.fits(lone.longest):
        return f"The chain of {name} would have more than {_MOST_STATES:,} states."
    return None


def seconds(topology: Topology) -> float:
    lone = _lone(topology)
    return 4e-6 * lone.states(lone.longest) + 5e-5 * lone.equipment.counts()[1]


def solve(topology: Topology) -> Solution:
    return _lone(topology).solution()


class _Lone:
    """`feeds` has, for each source and rank, the share of the source's jobs that come as each class."""

    def __init__(self, topology: Topology) -> None:
        (self.station,) = topology.stations
        queue = topology.queue(self.station)
        assert queue is not None
        self.topology, self.queue, self.ranks = topology, queue, priorities.ranks_at(topology, self.station)
        self.capacity = topology.capacity(self.station)
        self.feeds: dict[tuple[int, int], dict[int, float]] = defaultdict(dict)
        self.rates = dict.fromkeys(self.ranks, 0.0)
        for source in topology.sources:
            for target, c, share in topology.hops(source, topology.classes_at(source)[0]):
                if target == self.station:
                    self.feeds[source, self.ranks[c]][c] = share
                    self.rates[c] += share * emission_rate(topology, source)
        self.entrances = [
            Entrance(rank, groups.routed(groups.of_node(topology, source), sum(shares.values())))
            for (source, rank), shares in self.feeds.items()
        ]
        self.by_rank = sums_by(np.array(list(self.ranks.values())), np.array(list(self.rates.values())))
        self.shares = {c: rate / self.by_rank[self.ranks[c]] for c, rate in self.rates.items()}
        alike: dict[tuple[Distribution, int, int], list[int]] = defaultdict(list)
        for c, rank in self.ranks.items():
            alike[topology.service(self.station, c), rank, c if queue.setup else 0].append(c)
        self.kind_of = {c: kind for kind, classes in enumerate(alike.values()) for c in classes}
        kinds = [Kind(law, rank, sum(self.shares[c] for c in own)) for (law, rank, _), own in alike.items()]
        setup = queue.setup if len(kinds) > 1 else None
        self.equipment = Equipment(
            tuple(queue.server_speeds) or (1.0,) * queue.servers,
            tuple(kinds),
            setup,
            queue.failures,
            queue.batch or ALONE,
            preemptive=priorities.preempts(topology, self.station),
            seated=bool(setup or (queue.failures and not queue.failures.up.is_exponential)),
        )
        self.gaps = [topology.arrivals(source) for source, _ in self.feeds]
        self.largest_group = max(len(entrance.sizes) - 1 for entrance in self.entrances)
        self.longest = self._first_guess()

    def why_not_in_random_order(self) -> str | None:
        """The line forgets the classes within a rank, and each rank has arrivals of its own."""
        is_single = len(self.gaps) == 1 and is_held_exactly(self.gaps[0])
        if not is_single and not all(law.is_exponential for law in self.gaps):
            return "It needs Poisson sources, or a single stream of phase type."
        for (source, rank), shares in self.feeds.items():
            splits = sum(other == source for other, _ in self.feeds) > 1
            mixes = any(
                abs(shares.get(c, 0) / sum(shares.values()) - self.shares[c]) > 1e-12
                for c in self.ranks
                if self.ranks[c] == rank
            )
            if len(groups.of_node(self.topology, source)) > 2 and (splits or mixes):
                return (
                    f"The groups of {self.topology.names[source]} tie the classes in the line to one another."
                )
        return None

    def _first_guess(self) -> list[int]:
        """By rank, about how long its line can get. A tail falls by e in variability / 2 (1 - ρ) jobs."""
        queue, kinds = self.queue, self.equipment.kinds
        demand = least_demand(self.topology, self.station, self.rates)
        most = demand.rate / max(demand.load(queue), 1e-12)
        spread = self.largest_group * max(law.scv for law in self.gaps) + self.largest_group - 1
        spread += self.equipment.batch.max * max(kind.service.scv for kind in kinds)
        repair = queue.failures.down.mean * (1 + queue.failures.down.scv) / 2 if queue.failures else 0.0
        spread += 2 * (1 - availability(queue)) * repair * most / queue.servers
        longest = []
        for rate, through in zip(self.by_rank.tolist(), np.cumsum(self.by_rank).tolist(), strict=True):
            decay = spread / (-2 * math.log(through / most)) if through < most else math.inf
            jobs = -math.log(_CUT_OFF) * max(decay * (1 + rate / through) / 2, rate * repair / queue.servers)
            if queue.patience:
                patient = rate * queue.patience.mean
                jobs = min(
                    jobs,
                    max(min(through - most, rate), 0) * queue.patience.mean + 8 * (spread * patient) ** 0.5,
                )
            jobs += 8 + 2 * (self.largest_group + self.equipment.batch.max)
            is_whole = self.capacity and self.capacity <= _WHOLE_BUFFER and len(self.by_rank) == 1
            longest.append(int(min(math.inf if is_whole else jobs, self.capacity or 1e12)))
        return longest

    def states(self, longest: list[int]) -> int:
        full, whole = self.equipment.counts()
        lines = math.prod(length + 1 for length in longest)
        if self.capacity:
            lines = min(lines, math.comb(self.capacity + len(longest), len(longest)))
        if self.equipment.preemptive:  # A rank waits only while no lower one is served.
            full, whole = (
                self.queue.servers * (len(self.equipment.kinds) - 1),
                whole * lines // (longest[0] + 1),
            )
            full = (
                replace(self.equipment, kinds=self.equipment.kinds[:1], preemptive=False).counts()[0] * full
            )
        sizes = max(np.count_nonzero(entrance.sizes) for entrance in self.entrances)
        phases = self.gaps[0].phase_count or 1
        return int((full * lines + whole * self.equipment.batch.min) * phases * (3 + sizes) // 4)

    def fits(self, longest: list[int]) -> bool:
        whole = self.equipment.counts()[1]
        return (
            whole <= _MOST_SERVER_STATES
            and whole * math.prod(length + 1 for length in longest) <= _MOST_CELLS
            and self.states(longest) <= _MOST_STATES
        )

    def _steady(self) -> Steady:
        """Lengthens the lines until next to no job reaches their ends."""
        servers, longest, queue = Servers(self.equipment), self.longest, self.queue
        while self.fits(longest):
            chain = Chain(servers, self.entrances, longest, self.capacity or math.inf, bool(self.capacity))
            same, speeds = np.ones(len(chain)), np.array(queue.speed or [1.0])
            rates = Rates(
                [law.rate * same for law in self.gaps],
                same * (queue.patience.rate if queue.patience else 0.0),
                speeds[np.clip(chain.jobs, 1, len(speeds)) - 1],
            )
            if not (law := self.gaps[0]).is_exponential:
                silent, emit, restart = Arrivals.of(law)
                rates = rates._replace(arrivals=(silent * law.mean, emit @ restart * law.mean))
            steady = Steady(chain, rates)
            ends = steady.chances @ (chain.waiting > np.array(longest) - self.largest_group)
            ends[np.array(longest) == self.capacity] = 0.0
            if ends.max() <= _CUT_OFF:
                return steady
            growth = np.clip(1.15 * math.log(_CUT_OFF) / np.log(np.clip(ends, 1e-300, 0.5)), 1.0, 4.0)
            longest = [int(min(n, self.capacity or n)) for n in np.ceil(growth * longest)]
        raise NotApplicableError(f"The line at {queue.name} gets too long for its chain.")

    def solution(self) -> Solution:
        steady, queue, station = self._steady(), self.queue, self.station
        chain, kinds, solution = steady.chain, self.equipment.kinds, Solution(exact=True)
        at_servers = sums_by(chain.at_servers, steady.chances, len(chain.servers.states))
        jobs, held, working, interrupted = (at_servers @ table for table in chain.servers.by_kind.values())
        waiting, counted = steady.chances @ chain.waiting, np.zeros((3, len(self.by_rank)))
        for (rank, _), moves in zip(self.entrances, steady.arriving, strict=True):
            counted[:, rank] += [moves.weight @ count for count in (moves.jobs, moves.at_once, moves.queued)]
        lost, chances = counted[0], counted[2] / (counted[1] + counted[2])
        abandoning = waiting * (queue.patience.rate if queue.patience else 0.0)
        accepted = np.where(lost < self.by_rank / 2, self.by_rank - lost, counted[1] + counted[2])
        served = accepted - abandoning
        visit = self._visit(steady, float(waiting[0] / accepted[0]))
        for c, rank in self.ranks.items():
            kind, share = self.kind_of[c], self.shares[c]
            own, throughput = share / kinds[kind].share, share * served[rank]
            serving = own * held[kind] + share * (jobs.sum() - held.sum())
            if queue.batch and len(served) > 1:
                serving = jobs.sum() * throughput / served.sum()
            first, later = waiting[rank] / accepted[rank], own * interrupted[kind] / (share * accepted[rank])
            solution.per_class[station, c] = {
                "throughput": throughput,
                "loss_rate": share * lost[rank],
                "mean_jobs": serving + (first + later) * share * accepted[rank],
                "mean_wait": first + later,
                "utilization": own * working[kind] / queue.servers,
                **({"abandonment_rate": share * abandoning[rank]} if queue.patience else {}),
            }
            solution.server_times[station, c] = serving / throughput
            scv = _line_scv(steady, rank, float(first * accepted[rank]), float(chances[rank]))
            solution.waits[station, c] = WaitShape(float(chances[rank]), scv, later)
            solution.times |= {(station, c): visit} if visit else {}
        distribution = sums_by(chain.jobs, steady.chances)
        totals = solution.totals[station] = {"variance_jobs": mean_and_variance(distribution)[1]}
        if queue.failures:
            totals["availability"] = 1 - float(at_servers @ chain.servers.down) / queue.servers
        if visit and visit.wait.exact and not queue.patience and queue.discipline == "fcfs":
            totals["variance_wait"] = visit.wait.variance
        if len(distribution := trimmed(distribution)) <= LONGEST_DISTRIBUTION:
            solution.job_distributions[station] = distribution
        return solution

    def _visit(self, steady: Steady, mean_wait: float) -> Visit | None:
        if len(self.by_rank) > 1 or self.queue.speed:
            return None
        size, variance = mean_and_variance(self.entrances[0].sizes)
        offered = waits.offered_wait(steady, max(size * self.gaps[0].scv + variance / size, 0.05), True)
        return waits.visit(offered, self.queue.patience, mean_wait) if offered else None


def _line_scv(steady: Steady, rank: int, waiting: float, chance: float) -> float:
    """Of the waits that there are, from E[L (L - 1)] = λ² E[W²], as for Poisson arrivals in order."""
    line = steady.chain.waiting[:, rank]
    pairs = float(steady.chances @ (line * (line - 1)))
    return max(chance * pairs / waiting**2 - 1, 0.1) if waiting > 1e-100 else 1.0


_lone = lru_cache(maxsize=1)(_Lone)
