"""What a state holds.

A state is a row of whole numbers: each source's phase and, for each station, its jobs, the jobs in each
phase of service, and the line of senders that it blocks.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from queuecraft.network.distributions import Array, Distribution, MarkovArrivals
from queuecraft.network.topology import Topology, closure
from queuecraft.solver.phase_type.fitting import as_phase_type, exit_rates, matrices


@dataclass(eq=False)
class Phases:
    """A law's rates, built on first use, since counting the states needs only their number."""

    law: Distribution
    first_column: int

    @cached_property
    def count(self) -> int:
        return self.law.phase_count or 1

    @cached_property
    def start(self) -> Array:
        return self._form[0]

    @cached_property
    def silent(self) -> Array:
        """The rates from phase to phase."""
        return self._form[1] - np.diag(self._form[1].diagonal())

    @cached_property
    def exits(self) -> Array:
        return exit_rates(self._form[1])

    @cached_property
    def renewals(self) -> Array:
        """At a source, the rates from phase to phase that come with an arrival."""
        if isinstance(self.law, MarkovArrivals):
            return self.law.matrices()[1]
        return np.outer(self.exits, self.start)

    @cached_property
    def _form(self) -> tuple[Array, Array]:
        return matrices(self.law)


@dataclass(eq=False)
class Stop:
    """A station. `seats` jobs at most have a phase; under ps they share fewer `servers`.

    `room` is the most jobs that it ever holds, and `when_full` is None if it never turns one away.
    `senders` are the stations that it can block.
    """

    node: int
    phases: Phases
    room: int
    servers: int
    seats: int
    when_full: str | None
    senders: list["Stop"] = field(default_factory=list)

    @property
    def jobs_column(self) -> int:
        return self.phases.first_column + self.phases.count

    @property
    def line_column(self) -> int:
        return self.jobs_column + 1


class Layout:
    """For a single class, in a closed network or one whose stations all have a capacity."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        (self.job_class,), self.population = topology.chains[0].classes, topology.chains[0].population
        self.sources = {
            node: Phases(as_phase_type(topology.arrivals(node), any_size=True), column)
            for column, node in enumerate(topology.sources)
        }
        self.stops: dict[int, Stop] = {}
        self.columns = len(self.sources)
        for node in topology.stations:
            self.stops[node] = self._stop(node)
            self.columns = self.stops[node].line_column + 1
        for node, sender in self.stops.items():
            for hop in topology.hops(node, self.job_class):
                target = self.stops.get(hop.target)
                if target and target is not sender and target.when_full == "block":
                    target.senders.append(sender)

    def longest_line(self, stop: Stop) -> int:
        held = sum(sender.seats for sender in stop.senders)
        return held if self.population is None else min(held, self.population - stop.room)

    def can_refuse(self, node: int) -> bool:
        return node in self.stops and self.stops[node].when_full is not None

    def onward(self, node: int) -> list[int]:
        """Where the node's lost jobs go next."""
        hops = self.topology.hops(node, self.job_class, "lost") if self.can_refuse(node) else ()
        return [hop.target for hop in hops]

    def overflow(self, node: int) -> list[int]:
        """The node, then every node that a job lost there can be offered to."""
        return [node, *sorted(closure([node], self.onward) - {node})]

    def _stop(self, node: int) -> Stop:
        queue, capacity = self.topology.queue(node), self.topology.capacity(node)
        phases = Phases(
            as_phase_type(self.topology.service(node, self.job_class), any_size=True), self.columns
        )
        room = capacity or self.population
        assert room is not None
        servers = min(queue.servers, room) if queue else room
        seats = room if queue and queue.discipline == "ps" else servers
        return Stop(node, phases, room, servers, seats, queue.when_full if queue and capacity else None)
