"""Queues that hold the jobs of others when they are full, or whose own jobs are so held."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array
from queuecraft.network.errors import ConvergenceError
from queuecraft.solver.correlated import tuned
from queuecraft.solver.correlated.laws import Shape
from queuecraft.solver.correlated.stations.agreement import relax, tie
from queuecraft.solver.correlated.stations.machine import DEPARTURES, Layout, Machine, Move
from queuecraft.solver.correlated.stations.pairs import Pair
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.stations.queue import Levels, Queue
from queuecraft.solver.correlated.stations.ring import Ring
from queuecraft.solver.correlated.traffic import SERVED, Numbers, Rows, Traffic, sums
from queuecraft.solver.dispersion import profiles
from queuecraft.solver.dispersion.level_queue import POISSON, LevelQueue
from queuecraft.solver.phase_type.fitting import MOST_FITTED_PHASES, SMALLEST_SCV

MOST_SERVERS, MOST_ROOM, MOST_SENDERS = 12, 150, 8
_MOST_STATES = 400
"""Of one machine, as far as fewer phases of its service can keep it there. Twice without a capacity."""
_MOST_ARRIVAL_PHASES = 4


def holding_links(traffic: Traffic, node: int) -> Rows:
    """Those into a queue whose jobs have a server that can keep them while it is full."""
    queue = traffic.topology.queue(node)
    if queue is None or queue.when_full == "drop" or traffic.topology.capacity(node) is None:
        return np.zeros(0, np.intp)
    links = traffic.links_into(traffic.rows_at([node]))
    from_station = np.isin(traffic.nodes[traffic.origins[links]], traffic.topology.stations)
    return np.asarray(links[from_station & (traffic.streams[links] == SERVED)])


class Blocking(Queue):
    """Senders that are `paired` with it share a chain with it. Without a `line` it is in no pair at all.

    Other held jobs queue here beyond its `room`, and `return_held_jobs` counts them at their senders in the
    end. That is exact for a delay, which blocking does not slow down.
    """

    def __init__(
        self, traffic: Traffic, visits: Visits, node: int, paired: bool, in_ring: bool = False
    ) -> None:
        super().__init__(traffic, visits, (node,))
        self.holding = self.links if in_ring else holding_links(traffic, node)
        self.paired, self.room, self.is_in_chain = paired, self.capacity or 0, in_ring
        self.line: Line | None = None
        self.overflows, self.takes_pace = len(self.holding) > 0 and not paired, not paired
        if self.overflows:
            self.capacity, self.least_levels = None, self.room
        self._can_drop = np.isin(self.rows, traffic.targets[np.setdiff1d(self.links, self.holding)])
        self._efficiency, self._held_jobs, self.crowding = 1.0, 0.0, 0.0

    @property
    def most_throughput(self) -> float:
        return self._efficiency * super().most_throughput

    @property
    def open_load(self) -> float:
        return super().open_load * (self._held_share() if self.overflows else 1.0)

    @property
    def _has_regular_source(self) -> bool:
        return self.source_scv is not None and SMALLEST_SCV - 1e-9 < self.source_scv < 1

    def _held_share(self) -> float:
        return max(float(self.traffic.flows(self.holding).sum()) / max(self.rate, 1e-300), 1e-9)

    def begin(self) -> None:
        if self.line is not None:
            self.solved_levels = (MOST_ROOM, 1) if self.paired else (40, 15)
            if self.line.pairs and not self.paired:
                long = min(len(self.solved) - 1, int(self.servers) + 20)
                serving = self._departures[long] - self._abandoning[long]
                self._efficiency = float(np.clip(serving * self.mean / self._busy[long], 1e-6, 1.0))
        super().begin()
        self._is_new_round = True
        # The chain has renewal arrivals as variable as the real ones, and the pooled queue knows the rest.
        self._gaps = Shape(self.dispersion if self.source_scv is None else self.source_scv, 1.3)
        self._gaps = Shape() if self.arrivals is POISSON else self._gaps

    def open_pace(self) -> Array:
        return super().open_pace() / (self._held_share() if self.overflows and self.is_overloaded else 1.0)

    def offer(self, pace: Array) -> None:
        if self.paired and self.is_closed and self._is_new_round:
            self._is_new_round = False
            # How fast the twin's arrivals fall with the jobs here. It is held, for the iteration's sake.
            chances = self.jobs[:-1] if len(self.jobs) == len(pace) else np.ones(len(pace) - 1)
            self.crowding = float(np.clip(-np.diff(np.log(pace + 1e-300)), 0, 1) @ chances / chances.sum())
        if self.overflows:
            pace = pace * np.where(np.arange(len(pace)) < self.room, 1.0, self._held_share())
        super().offer(np.full(len(pace), max(self.rate, 1e-100 / self.mean)) if self.paired else pace)
        if self.line is not None:
            self.line.is_stale, self._last = True, None

    def levels(self) -> Levels:
        levels = super().levels()
        return levels._replace(serving=self._efficiency * levels.serving)

    def layout(self, held: int, blocks: bool) -> Layout:
        servers, room = int(self.servers), len(self.solved) - 1
        self._gap_law = self._gaps.law(
            most_phases=MOST_FITTED_PHASES if self._has_regular_source else _MOST_ARRIVAL_PHASES
        )
        most = _MOST_STATES * (1 if self.room else 2)
        phases = min(max(most // ((room + held + 1) * (servers * blocks + 1)), 2), 10)
        self._law = self.shape.scaled(servers**-tuned.MACHINE_POOLING).law(most_phases=phases)
        return Layout(servers, room, held, blocks, self._law.phase_count or 1, self._gap_law.phase_count or 1)

    def drive(self, machine: Machine) -> None:
        self._machine, levels = machine, super().levels().at(self.solved)
        pace = self.bearable(self.pace[self.solved], self.levels().at(self.solved))
        pace *= max(1 - self._held_share(), 0.0) if self.paired else 1.0
        speeds = levels.serving / np.clip(self.solved, 1, self.servers)
        machine.drive(self._law, self._gap_law, speeds, pace, levels.abandoning)

    def _steps(self, pace: Array, levels: Levels) -> tuple[Array, Array]:
        if self.line is None:
            return super()._steps(pace, levels)
        self.line.settle()
        machine, pace = self._machine, self.bearable(pace, levels)
        self._departures = machine.given_jobs(machine.rates()[DEPARTURES].sum(axis=0))
        seen = np.maximum(machine.given_jobs(machine.emitting), 1e-100)
        if self.paired:
            ratios = np.diff(np.log(sums(machine.jobs, machine.chances)))
            return ratios - np.log(pace[:-1] / levels.leaving[1:]), seen
        steps = np.log(seen[:-1] * levels.leaving[1:] / np.maximum(self._departures[1:], 1e-300))
        if self.arrivals is not POISSON and not self._has_regular_source:
            (real, real_seen), (renewal, renewal_seen) = (
                LevelQueue(arrivals, self.pooled.law(), pace, levels.leaving).occupancy()
                for arrivals in (self.arrivals, profiles.rate_matrices(self._gap_law))
            )
            steps, seen = steps + real - renewal, seen * real_seen / renewal_seen
        return steps, seen

    def measure(self, jobs: Array) -> None:
        self.jobs, levels, traffic = jobs, self.levels(), self.traffic
        if self.line is not None:
            leaving = np.interp(np.arange(len(jobs)), self.solved, self._departures)
            levels = levels._replace(serving=np.maximum(leaving - levels.abandoning, 0.0))
        arriving = jobs * self.pace * self.seen + 1e-300
        full = float(arriving[-1] / arriving.sum()) if self.top == self.capacity else 0.0
        if self.paired:
            arriving = (jobs * levels.leaving)[1:] + 1e-300
        elif self.overflows:
            full, beyond = float(jobs[self.room :].sum()), np.maximum(np.arange(len(jobs)) - self.room, 0)
            self._held_jobs = float(jobs @ beyond / max(float(jobs @ levels.waiting), 1e-300))
        held = self.by_row(traffic.targets[self.holding], traffic.flows(self.holding))
        droppable = self._can_drop * np.clip(1 - held / np.maximum(traffic.offered[self.rows], 1e-300), 0, 1)
        self.record(levels, arriving[: self.capacity], full * droppable)
        if self.line is not None:
            throughput, machine = max(float(jobs @ levels.serving), 1e-300), self._machine
            repeating = machine.rates()[Move.RESTART] * self.mean / self._mean_speed()
            self.visits.blocked[self.rows] = self._hold_ups("block", machine.blocked) / throughput
            self.visits.busy[self.rows] += self._hold_ups("repeat", repeating) / throughput
            extra = self.visits.blocked[self.rows] + self.visits.busy[self.rows] - self.times
            self.visits.response_variance[self.rows] += extra.clip(0) * (extra.clip(0) + self.mean)

    def _hold_ups(self, rule: str, by_state: Numbers) -> Array:
        """Of the servers that are held up, each class has a share as it takes the routes that can be full."""
        assert self.line is not None
        routes = [route.links for route in self.line.routes if route.sender is self and route.rule == rule]
        if not routes:
            return np.zeros(len(self.rows))
        links = np.concatenate(routes)
        exposed = self.by_row(self.traffic.origins[links], self.traffic.shares[links])
        exposed *= self.work if rule == "repeat" else 1.0
        held = self.jobs @ np.interp(
            np.arange(len(self.jobs)), self.solved, self._machine.given_jobs(by_state)
        )
        return np.asarray(held * exposed / max(float(self.shares @ exposed), 1e-300))

    def return_held_jobs(self) -> None:
        if not self.overflows:
            return
        traffic, visits = self.traffic, self.visits
        held = self._held_jobs * float(self.accepted @ visits.wait[self.rows])
        visits.wait[self.rows] *= 1 - self._held_jobs
        time = held / max(float(traffic.flows(self.holding).sum()), 1e-300)
        spent = visits.blocked if self.queue.when_full == "block" else visits.busy
        np.add.at(spent, traffic.origins[self.holding], time * traffic.shares[self.holding])

    def check_load(self) -> None:
        """Only an estimate says that blocking overloads a queue, so that is no proof."""
        if self.is_overloaded and (self.overflows or self.open_load * self._efficiency < 1):
            raise self.refusal("may be overloaded by blocking")
        super().check_load()


class Route(NamedTuple):
    sender: Blocking
    target: Blocking
    links: Rows

    @property
    def rule(self) -> str:
        return self.target.queue.when_full if self.target.room else "drop"


@dataclass(eq=False)
class Line:
    """Queues that are linked by pairs, in the order of the flow. `crowded` scales their crowding.

    With a `population`, the last route leads back to the first queue, and the line is a `ring`.
    """

    members: Sequence[Blocking]
    routes: Sequence[Route]
    population: int | None = None
    ring: Ring | None = None
    tolerance: float = 1e-3
    wants_triples: bool = False
    is_stale: bool = True
    crowded: float = 1.0
    pairs: list[Pair] = field(default_factory=list)
    _machines: dict[Blocking, Machine] = field(default_factory=dict)
    _layouts: list[Layout] = field(default_factory=list)

    def settle(self) -> None:
        if not self.is_stale:
            return
        self.is_stale = False
        self._build()
        for pair, (sender, target, links) in zip(self.pairs, self.routes, strict=True):
            taking = sender.by_row(sender.traffic.origins[links], sender.traffic.shares[links])
            pair.share = max(float(sender.shares @ taking), 1e-12)
            pair.crowding = tuned.CROWDING * target.crowding * self.crowded
        for member in self.members:
            member.drive(self._machines[member])
        for pair in self.pairs:
            pair.start()
        if not self._relax():
            name = self.members[0].name
            raise ConvergenceError(
                f"{name} is in a line that did not converge, so this model needs simulation.", [name]
            )

    def _relax(self) -> bool:
        if self.population:
            self.ring = self.ring or Ring(self.pairs, self.population)
            return self.ring.relax(self.tolerance)
        is_tied = any(pair.behind for pair in self.pairs)
        return relax(self.pairs, self.tolerance) and (
            is_tied or not self.wants_triples or tie(self.pairs, self.tolerance)
        )

    def _build(self) -> None:
        """The chains are kept, as a good start, while their states stay the same."""
        held, blocked = dict.fromkeys(self.members, 0), set()
        for route in self.routes:
            if route.rule == "block":
                held[route.target] += int(min(route.sender.servers, route.sender.top))
                blocked.add(route.sender)
        layouts = [member.layout(held[member], member in blocked) for member in self.members]
        if layouts != self._layouts:
            self._layouts, self.ring = layouts, None
            self._machines = machines = dict(zip(self.members, map(Machine, layouts), strict=True))
            self.pairs = [
                Pair(machines[r.sender], machines[r.target], r.rule == "block") for r in self.routes
            ]
