"""Turns a topology into the arrays of `layout`."""

import hashlib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from network.distributions import Distribution
from network.model import Sink, Stream
from network.topology import Place, Topology
from simulator import kernel, layout
from simulator.layout import Records, State
from simulator.placement import starting_places
from simulator.sampling import Sampler, Samplers, common_tick, is_constant, least_time

UNLIMITED = 2**62
MOST_CLASS_HISTOGRAMS = 256
MANTISSA_BITS = 52
_DISCIPLINES = {"fcfs": kernel.FCFS, "ps": kernel.PS, "lcfs_pr": kernel.LCFS_PR}
_WHEN_FULL = {"drop": kernel.DROP, "block": kernel.BLOCK, "repeat": kernel.REPEAT}
_OCTAVES_BELOW, _OCTAVES_ABOVE = 8, 22
_HORIZON = 2.0**22
"""In shortest mean times. Up to here, a time is exact to a billionth of that mean."""

Subject = tuple[int | None, int | None]
"""(node, class). None stands for the whole network, and for the total over classes."""


class Model:
    """A network as arrays, and what their rows mean.

    `stations` lists the topology's nodes in the kernel's order. `tally_of` and `histogram_of` give rows;
    a node with one class has one row, for that class and the total alike. Times are in units of `tick`.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.stations = _downstream_first(topology)
        self.names = [topology.names[node] for node in self.stations]
        self.laws: dict[Place, Distribution] = {
            (node, c): topology.service(node, c) for node in self.stations for c in topology.classes_at(node)
        } | {(node, topology.classes_at(node)[0]): topology.arrivals(node) for node in topology.sources}
        constants = [law.mean for law in self.laws.values() if is_constant(law)]
        self.tick = common_tick(constants)
        self._node_row = {node: row for row, node in enumerate([*self.stations, *topology.sources])}
        self._place_row = {place: row for row, place in enumerate(self.laws)}
        self.tally_of = self._number_tallies()
        self.histogram_of = self._number_histograms()
        self._starts = starting_places(topology)
        self._hops = [self._hop(place, "served") for place, _ in self._starts]
        self._hop_odds = [1.0] * len(self._hops)
        self.blank = self._blank_state(has_atoms=bool(constants))
        nodes, places = self.blank.nodes, self.blank.places
        self.is_deterministic = bool(
            len(constants) == len(self.laws)
            and max(places["hops"].max(), places["lost_hops"].max()) == 1
            and not (nodes["multiplication"] % 1).any()
        )
        # Between two powers of 2, adding whole ticks to any time is exact, so constant times keep their ties.
        origin = 2.0 ** math.floor(math.log2(self.blank.clock["horizon"][0]) - 5)
        if constants and not self.is_deterministic and origin >= 1:
            self.blank.clock["origin"] = origin

    @property
    def population(self) -> int:
        return sum(jobs for _, jobs in self._starts)

    @property
    def most_jobs(self) -> NDArray[np.int64]:
        """By station: a bound on the jobs that it can hold."""
        population = self.population if self.topology.is_closed else UNLIMITED
        return np.array(
            [min(self.topology.capacity(node) or UNLIMITED, population) for node in self.stations]
        )

    def initial_state(self, seed: int, replication: int) -> State:
        """Each node's random numbers depend on its name, and on nothing else in the model."""
        state, population = self.blank.copy(), self.population
        keys = (f"{seed} {replication} {self.topology.names[node]!a}".encode() for node in self._node_row)
        words = np.frombuffer(b"".join(hashlib.blake2b(key, digest_size=16).digest() for key in keys), "<u8")
        state.nodes["timing_stream"], state.nodes["routing_stream"] = words[::2], words[1::2]
        jobs = np.zeros(population + 1024, layout.JOB)
        if population:
            closed = jobs[1 : population + 1]
            closed["hop"] = np.repeat(np.arange(len(self._starts)), [count for _, count in self._starts])
            closed["status"] = kernel.MOVING
            closed["next"][:-1] = np.arange(2, population + 1)
            state.clock[["first_moving", "last_moving", "used", "live"]] = (1, *[population] * 3)
        state = state._replace(jobs=jobs)
        kernel.start(state)
        return state

    def _number_tallies(self) -> dict[Subject, int]:
        topology = self.topology
        rows: dict[Subject, int] = {
            (node, None): row for row, node in enumerate([*self.stations, *topology.sinks])
        }
        count = len(rows)
        for node in (*self.stations, *topology.sinks):
            classes = topology.classes_at(node)
            for c in classes:
                rows[node, c] = count if len(classes) > 1 else rows[node, None]
                count += len(classes) > 1
        classes = [c for chain in topology.chains for c in chain.classes]
        return rows | {(None, c): row for row, c in enumerate(classes, count)}

    def _number_histograms(self) -> dict[Place, int]:
        """One for each class at a station, or one for each station where that would be too many."""
        places = [place for place in self.laws if self._node_row[place[0]] < len(self.stations)]
        if len(places) <= MOST_CLASS_HISTOGRAMS:
            return {place: row for row, place in enumerate(places)}
        return {place: self._node_row[place[0]] for place in places}

    def _blank_state(self, has_atoms: bool) -> State:
        samplers = Samplers(self.tick)
        places = self._places(samplers)
        nodes, speeds = self._nodes()
        clock = np.zeros(1, layout.CLOCK)
        clock["stations"], clock["has_atoms"] = len(self.stations), has_atoms
        clock["brood"] = math.ceil(nodes["multiplication"].max())
        shortest = min(law.mean for law in self.laws.values()) / max([1.0, *speeds])
        clock["horizon"] = _HORIZON * shortest / self.tick
        shape = self._lay_out_histograms(clock, nodes, min([1.0, *speeds]))
        leaves = 1 << (len(nodes) - 1).bit_length()
        return State(
            clock=clock,
            nodes=nodes,
            places=places,
            jobs=np.zeros(0, layout.JOB),
            tallies=np.zeros(max(self.tally_of.values()) + 1, layout.TALLY),
            due=np.full(2 * leaves, np.inf).view(np.int64),
            winner=(np.arange(2 * leaves) % leaves).astype(np.uint32),
            occupancy=np.zeros(self._lay_out_cells(nodes)),
            responses=np.zeros(shape),
            extremes=np.full((*shape, 2) if has_atoms else (0, 0, 2), [np.inf, -np.inf]),
            hops=np.array(self._hops, layout.HOP),
            hop_odds=np.array(self._hop_odds),
            phases=np.array(samplers.phases, layout.PHASE),
            jumps=np.array(samplers.jumps, layout.JUMP),
            jump_odds=np.array(samplers.jump_odds, float),
            speeds=np.array(speeds, float),
            general=() if self._is_plain(nodes) else (True,),
        )

    def _is_plain(self, nodes: Records) -> bool:
        stations = nodes[: len(self.stations)]
        plain = (stations["discipline"] == kernel.FCFS) & (stations["when_full"] == kernel.DROP)
        plain &= ~stations["paced"] & (stations["multiplication"] == 1)
        loops = any(station in station_targets(self.topology, station) for station in self.stations)
        return bool(plain.all()) and len(self.laws) == len(nodes) and not loops

    def _nodes(self) -> tuple[Records, list[float]]:
        topology = self.topology
        nodes = np.zeros(len(self._node_row), layout.NODE)
        nodes["servers"] = nodes["capacity"] = UNLIMITED
        speeds: list[float] = []
        for node, index in zip(nodes, self.stations, strict=False):
            node["multiplication"] = topology.station(index).multiplication
            if queue := topology.queue(index):
                node["servers"], node["discipline"] = queue.servers, _DISCIPLINES[queue.discipline]
                node["paced"] = queue.discipline == "ps" or bool(queue.speed)
                node["first_speed"], node["speeds"] = len(speeds), len(queue.speed)
                speeds += queue.speed
                if queue.capacity and topology.capacity(index):
                    node["capacity"], node["when_full"] = queue.capacity, _WHEN_FULL[queue.when_full]
        for node, index in zip(nodes[len(self.stations) :], topology.sources, strict=True):
            node["place"] = self._place_row[index, topology.classes_at(index)[0]]
        return nodes, speeds

    def _places(self, samplers: Samplers) -> Records:
        fields = "node tally histogram load first_hop hops first_lost_hop lost_hops"
        rows = []
        for place, law in self.laws.items():
            queue = self.topology.queue(place[0])
            rows.append(
                (
                    self._node_row[place[0]],
                    self.tally_of.get(place, self.tally_of[None, place[1]]),
                    self.histogram_of.get(place, 0),
                    law.mean / self.tick / (queue.servers if queue else 1),
                    *self._add_hops(place, "served"),
                    *(self._add_hops(place, "lost") if queue and queue.capacity else (0, 0)),
                    *samplers.of(law, self.topology.names[place[0]]),
                )
            )
        places = np.zeros(len(rows), layout.PLACE)
        for field, column in zip([*fields.split(), *Sampler._fields], zip(*rows, strict=True), strict=True):
            places[field] = column
        return places

    def _add_hops(self, place: Place, stream: Stream) -> tuple[int, int]:
        """The first row and the number of rows."""
        choices: list[tuple[Subject, float]] = [
            ((hop.target, hop.job_class), hop.probability) for hop in self.topology.hops(*place, stream)
        ]
        if leaving := self.topology.leaving(*place, stream):
            choices.append(((None, place[1]), leaving))
        first, odds = len(self._hops), 0.0
        for target, probability in choices:
            odds += probability
            self._hops.append(self._hop(target, stream))
            self._hop_odds.append(odds)
        return first, len(choices)

    def _hop(self, target: Subject, stream: Stream) -> tuple[Any, ...]:
        node, job_class = target
        assert job_class is not None
        if node is not None and not isinstance(self.topology.nodes[node], Sink):
            return self._place_row[node, job_class], self._node_row[node], 0, 0, 0, False, False
        sink = (0, 0) if node is None else (self.tally_of[node, None], self.tally_of[target])
        return 0, 0, self.tally_of[None, job_class], *sink, True, stream == "lost"

    def _lay_out_cells(self, nodes: Records) -> int:
        """A cell for each number of jobs. A station's last one also takes every greater number."""
        most = min(max(2**15 // len(self.stations), 64), 4096)
        stations = nodes[: len(self.stations)]
        cells = np.minimum(self.most_jobs, most) + 1
        stations["last_cell"] = cells.cumsum() - 1
        stations["first_cell"] = cells.cumsum() - cells
        return int(cells.sum())

    def _lay_out_histograms(self, clock: Records, nodes: Records, slowest_speed: float) -> tuple[int, int]:
        """Bins reach from far below a station's quickest service to far above the model's longest time."""
        topology, histograms = self.topology, max(self.histogram_of.values()) + 1
        bits = 5 if histograms <= 32 else 4 if histograms <= MOST_CLASS_HISTOGRAMS else 2
        lowest = []
        for node, index in zip(nodes, self.stations, strict=False):
            queue = topology.queue(index)
            unit = self.tick * (max(queue.speed) if queue and queue.speed else 1.0)
            services = [self.laws[index, c] for c in topology.classes_at(index)]
            node["least_response"] = min(map(least_time, services)) / unit
            lowest.append(math.floor(math.log2(min(law.mean for law in services) / unit)) - _OCTAVES_BELOW)
        longest = max(law.mean for law in self.laws.values()) / self.tick / slowest_speed
        octaves = min(math.ceil(math.log2(longest)) + _OCTAVES_ABOVE - min(lowest), 128)
        clock["bin_shift"] = MANTISSA_BITS - bits
        nodes["first_bin"][: len(lowest)] = np.exp2(lowest).view(np.int64) >> (MANTISSA_BITS - bits)
        return histograms, octaves << bits


def station_targets(topology: Topology, node: int) -> Iterable[int]:
    """The nodes that a node's served jobs go to, in the order of its routes."""
    return dict.fromkeys(hop.target for c in topology.classes_at(node) for hop in topology.hops(node, c))


def _downstream_first(topology: Topology) -> list[int]:
    """The stations, each after those that it sends jobs to, as far as cycles allow."""
    unseen, order = set(topology.stations), []
    entrances = [target for source in topology.sources for target in station_targets(topology, source)]
    path = [(-1, iter([*entrances, *topology.stations]))]
    while path:
        onward = next((node for node in path[-1][1] if node in unseen), None)
        if onward is None:
            order.append(path.pop()[0])
        else:
            unseen.remove(onward)
            path.append((onward, iter(station_targets(topology, onward))))
    return order[:-1]
