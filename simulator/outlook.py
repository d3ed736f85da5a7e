"""What rates alone say about a run: how to divide it, and which stations need watching."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from queuecraft.network.distributions import Array, Distribution, Empirical, MarkovArrivals, is_replayed
from queuecraft.network.model import NON_PREEMPTIVE, Failures
from queuecraft.network.routing import BY_STATE, COMPARING
from queuecraft.network.topology import Place, closure
from queuecraft.network.traffic import SATURATED, server_time
from queuecraft.simulator.fluid import greatest_traffic, likely_traffic, relaxation, sheds
from queuecraft.simulator.lowering import Model
from queuecraft.simulator.replication import MOST_BATCHES
from queuecraft.simulator.retries import RetryLoop, retry_loops
from queuecraft.simulator.rows import station_targets

MOST_REPLICATIONS = 16
MOST_JOBS = 12_000_000
"""In all replications together, at 64 bytes each, or 104 with a ticket."""
_BATCH_BYTES = 160_000_000
_FEWEST_EVENTS = 250_000
_SETTLING_TIMES = 100
_ERRATIC = 20
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Plan:
    """Each replication cuts its budget into `slices`, and first runs `most_batches` of them."""

    budgets: list[int]
    slices: int
    most_batches: int
    most_jobs: int


class Outlook:
    def __init__(self, model: Model) -> None:
        self.model = model
        topology = self.topology = model.topology
        greatest = greatest_traffic(topology)
        self._flows, self.loads = greatest.flows, greatest.loads
        likely = self._likely = likely_traffic(topology, greatest)
        self._relaxations = np.array([relaxation(topology, likely, station) for station in model.stations])
        self.retry_loops = retry_loops(topology) if math.inf in self._flows.values() else []
        self._event_rate = sum(likely.flows.get(place, 0.0) for place in model.laws)

    def plan(self, budget: int, may_end_early: bool) -> Plan:
        """Depends on the model and the budget, and never on the machine."""
        blank, jobs = self.model.blank, self._likely_jobs()
        batch_bytes = self.batch_bytes
        most_batches = MOST_BATCHES if batch_bytes * MOST_BATCHES <= _BATCH_BYTES else MOST_BATCHES // 2
        slowest = self._relaxations.max() * self._event_rate if self._event_rate < math.inf else 0.0
        settling = max(2 * jobs + len(blank.places), slowest)
        affordable = min(
            MOST_REPLICATIONS,
            max(2, _BATCH_BYTES / (batch_bytes * most_batches)),
            MOST_JOBS / (3 * jobs + 1),
            budget / max(_FEWEST_EVENTS, _SETTLING_TIMES * settling, batch_bytes),
        )
        count = 1 if self.model.is_deterministic else 2 ** int(math.log2(max(1, affordable)))
        # Closing a batch takes time in proportion to its size and to the jobs present.
        size = max(batch_bytes // 4 if batch_bytes > 2**18 else 0, self.model.population)
        least_batch = max(1024 if may_end_early else 16_384, size)
        doublings = int(math.log2(max(1, budget // count / most_batches / least_batch)))
        budgets = [budget // count + (index < budget % count) for index in range(count)]
        return Plan(budgets, most_batches << doublings, most_batches, MOST_JOBS // count)

    @property
    def batch_bytes(self) -> int:
        blank = self.model.blank
        return blank.tallies.nbytes + (blank.counts.nbytes + blank.occupancy.nbytes) // 2

    @property
    def longest_time_scale(self) -> float:
        """For how long the start of a run is felt. Rare arrivals alone do not make that long."""
        loads = np.minimum([self._likely.loads[station] for station in self.model.stations], 1.0)
        sources = self.topology.sources
        memories = [
            memory
            for place, memory in self._memories.items()
            if place[0] not in sources or isinstance(self.model.laws[place], MarkovArrivals)
        ]
        return max(*(self._relaxations * loads).tolist(), *memories)

    def holders(self, station: int) -> list[int]:
        """The other stations that, when full, keep a served job at this one."""
        topology = self.topology
        finite = [t for t in station_targets(topology, station) if t != station and topology.capacity(t)]
        return [
            target for target in finite if (queue := topology.queue(target)) and queue.when_full != "drop"
        ]

    @cached_property
    def rivals(self) -> dict[int, set[int]]:
        """By station: the others that some jobs compare it with."""
        rivals: dict[int, set[int]] = {station: set() for station in self.model.stations}
        rules = self.topology.routing_rules
        choices = [self.topology.hops(*place) for place in rules if rules[place] in COMPARING]
        for pool in {frozenset(hop.target for hop in hops if hop.target in rivals) for hops in choices}:
            for station in pool:
                rivals[station] |= pool - {station}
        return rivals

    @cached_property
    def orbits(self) -> dict[int, RetryLoop]:
        """The delays and the queues with patience where the jobs of a retry loop can pile up."""
        topology = self.topology
        return {
            station: loop
            for loop in self.retry_loops
            for station in loop.stations
            if not topology.capacity(station) and (topology.patience(station) or not topology.queue(station))
            if station not in self.confined
        }

    @cached_property
    def confined(self) -> set[int]:
        """The stations whose jobs a region keeps few. It does not count the tasks that a quorum leaves."""
        topology = self.topology
        outrun = {
            node for fork, span in topology.spans.items() if topology.quorum(fork) for node in span.most_tasks
        }
        switches = any(len(chain.classes) > 1 for chain in topology.chains)
        return {
            station
            for region in topology.regions
            for station in region.nodes.intersection(topology.stations) - outrun
            if region.capacity
            or (not switches and all(region.class_capacity[c] for c in topology.classes_at(station)))
        }

    @cached_property
    def lines(self) -> list[int]:
        """The regions outside which jobs can have to wait."""
        model, first = self.model, len(self.topology.nodes)
        return [
            region
            for region in model.regions
            if any(
                not model.limits(region).drops[c] and self.topology.can_refuse(region - first, c)
                for c in model.classes_at(region)
            )
        ]

    @cached_property
    def suspects(self) -> list[int]:
        """The kernel's rows of the stations whose queues rates alone cannot prove to stay bounded."""
        topology = self.topology

        def is_suspect(station: int) -> bool:
            if station in self.orbits:
                return True
            if sheds(topology, station) or topology.most_jobs(station) < math.inf or station in self.confined:
                return False
            queue = topology.queue(station)
            # Classes that revisit first-come queues can overload them at loads below 1 (Bramson, 1994).
            # So can priorities (Lu and Kumar, 1991).
            mixes = queue and queue.discipline in NON_PREEMPTIVE and len(topology.classes_at(station)) > 1
            # What shifts get done in overtime is only estimated.
            is_doubtful = mixes or self.holders(station) or (queue and queue.shifts)
            # The rates leave out closed tasks that pile up behind a quorum, and jobs that pass among tasks.
            is_closed = all(topology.populations[c] is not None for c in topology.classes_at(station))
            is_uncounted = is_closed or topology.passed_joins
            return self.loads[station] >= SATURATED or bool(is_doubtful or is_uncounted)

        return [row for row, station in enumerate(self.model.stations) if is_suspect(station)]

    @cached_property
    def known_relaxations(self) -> Array:
        """By station: the relaxation time of an unlimited queue whose load is known, else 0."""
        topology = self.topology
        stations = (s for s in self.model.stations if sheds(topology, s) or topology.regions_at(s))
        choosing = (place for place, rule in topology.routing_rules.items() if rule in BY_STATE)
        unknown = [
            *self.model.places_at(stations),
            *(p for place in choosing for p in topology.successors(place)),
        ]
        uncertain = {node for node, _ in closure(unknown, topology.successors)}
        return self._relaxations * [not (s in uncertain or self.holders(s)) for s in self.model.stations]

    @cached_property
    def erratic(self) -> list[tuple[Place, float]]:
        """The laws whose rare long times or slow phases a short run can miss, with their memories."""
        laws = self.model.laws
        return [(p, memory) for p, memory in self._memories.items() if memory > _ERRATIC * laws[p].mean]

    @cached_property
    def _memories(self) -> dict[Place, float]:
        """For how long each law can stray from its mean rate, in the model's unit of time."""
        by_law = {law: _memory(law) for law in set(self.model.laws.values())}
        memories = {place: by_law[law] for place, law in self.model.laws.items()}
        for place, law in self.model.laws.items():
            if (queue := self.topology.queue(place[0])) and queue.failures:
                memories[place] = max(memories[place], _failure_memory(queue.failures, law.mean))
            if queue and queue.setup:
                memories[place] = max(
                    memories[place], _memory(queue.setup) * law.mean / (law.mean + queue.setup.mean)
                )
        return memories

    @cached_property
    def in_service(self) -> Array:
        """By station: the most open jobs that are served at once, on average, where rates bound that."""
        jobs = np.zeros(len(self.loads))
        for place, flow in self._flows.items():
            if place[0] in self.loads and flow < math.inf:
                jobs[self.model.tally_of[place[0], None]] += flow * server_time(self.topology, *place)
        return np.minimum(jobs, self.model.blank.nodes["servers"][: len(jobs)])

    def longest_memory(self, station: int, with_own: bool) -> float:
        """Of the laws upstream of a station, at its rivals, and at those that hold it back."""
        influences = self._influences
        nodes = closure(influences[station] | ({station} if with_own else set()), influences.__getitem__)
        memories = [memory for (node, _), memory in self._memories.items() if node in nodes]
        memories += [_memory(law) for node in nodes if (law := self.topology.patience(node))]
        return max(memories, default=0.0)

    @cached_property
    def _influences(self) -> dict[int, set[int]]:
        influences = defaultdict(set, {s: {*self.holders(s), *self.rivals[s]} for s in self.loads})
        for place in self.topology.places:
            for target, _ in self.topology.successors(place):
                influences[target].add(place[0])
        return influences

    def _likely_jobs(self) -> int:
        jobs = self.model.population + self.in_service.sum()
        for station in self.model.stations if self.topology.sources else ():
            capacity, patience = self.topology.capacity(station), self.topology.patience(station)
            if patience and self._likely.loads[station] >= SATURATED:
                rate = sum(self._likely.flows.get(place, 0.0) for place in self.model.places_at([station]))
                jobs += min(rate * patience.mean, capacity or math.inf)
            elif self.loads[station] >= SATURATED or self.holders(station):
                jobs += capacity or 0
        return int(min(jobs, MOST_JOBS))


def _failure_memory(failures: Failures, service: float) -> float:
    """A run must see many repairs, unless they add next to nothing to a job's time."""
    up, down = failures.up, failures.down
    if down.mean / up.mean * (service + _memory(down)) < _NEGLIGIBLE * service:
        return 0.0
    return (up.mean + down.mean) * max(_memory(up) / up.mean, _memory(down) / down.mean)


def _memory(law: Distribution) -> float:
    memory = law.mean * (1 + law.scv)
    if isinstance(law, Empirical) and is_replayed(law):
        # So that a run must go round once.
        return max(memory, law.mean * len(law.array) / _ERRATIC)
    if not isinstance(law, MarkovArrivals) or law.phase_count == 1:
        return memory
    slowest_decay = np.sort(-np.linalg.eigvals(np.add(*law.matrices())).real)[1]
    return max(memory, 1 / max(float(slowest_decay), 1e-300))
