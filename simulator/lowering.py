"""Turns a topology into the arrays of `layout`."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Distribution
from queuecraft.network.model import Fork, Join, Sink, Station, Stream
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import load_per_job
from queuecraft.simulator.binning import Binning
from queuecraft.simulator.features import check_features, suits_lean_loop
from queuecraft.simulator.kernel import codes, layout, loop
from queuecraft.simulator.kernel.layout import Fields, Records, State, records
from queuecraft.simulator.kernel.probes import PROBE
from queuecraft.simulator.placement import starting_places
from queuecraft.simulator.rows import Rows, Subject
from queuecraft.simulator.sampling import Samplers, common_tick, is_constant

UNLIMITED = 2**62
_DISCIPLINES = {
    "fcfs": (codes.FCFS, codes.LISTED),
    "ps": (codes.PS, codes.LISTED),
    "lcfs_pr": (codes.LCFS_PR, codes.STACKED),
    "lcfs": (codes.FCFS, codes.LATEST),
    "random": (codes.FCFS, codes.RANDOM),
}
_WHEN_FULL = {"drop": codes.DROP, "block": codes.BLOCK, "repeat": codes.REPEAT}
_ROUTING = {"shortest_queue": codes.SHORTEST_QUEUE, "round_robin": codes.ROUND_ROBIN}
_JUNCTIONS: dict[type, int] = {Fork: codes.FORK, Join: codes.JOIN}
_STREAMS = {"served": codes.SERVED_STREAM, "lost": codes.LOST_STREAM, "abandoned": codes.ABANDONED_STREAM}
_HORIZON = 2.0**22
"""In shortest mean times. Up to here, a time is exact to a billionth of that mean."""
_ROUNDING = 2.0**-27
"""In shortest mean times: a few units in the last place of a time at the horizon."""


class Model(Rows):
    """A network as arrays. `laws` are those of service and arrivals. Times are in units of `tick`."""

    def __init__(self, topology: Topology, may_be_lean: bool = True) -> None:
        check_features(topology)
        super().__init__(topology)
        self.is_lean = may_be_lean and suits_lean_loop(topology)
        self.laws: dict[Place, Distribution] = {
            place: topology.service(*place) for place in self.places_at(self.stations)
        } | {place: topology.arrivals(place[0]) for place in self.places_at(topology.sources)}
        self.patiences = {place: law for place in self.patience_row if (law := topology.patience(place[0]))}
        self._every_law = [*self.laws.values(), *self.patiences.values()]
        constants = [law.mean for law in self._every_law if is_constant(law)]
        timeline = topology.network.timeline
        self.tick = common_tick([*constants, timeline.step] if timeline and constants else constants)
        self.binning = Binning(self, [*self.laws.items(), *self.patiences.items()], self.tick)
        self._rounding = _ROUNDING * self.binning.shortest
        self._starts = starting_places(topology)
        self._hops = [self._hop(place, "served") for place, _ in self._starts]
        self._hop_odds = [1.0] * len(self._hops)
        self.blank = self._blank_state(has_atoms=bool(constants))
        self.is_deterministic = len(constants) == len(self._every_law) and not self._chooses_by_chance()
        # Between two powers of 2, adding whole ticks to any time is exact, so constant times keep their ties.
        origin = 2.0 ** math.floor(math.log2(self.blank.clock["horizon"][0]) - 5)
        if any(constants) and not self.is_deterministic and origin >= 1:
            self.blank.clock["origin"] = origin

    @property
    def populations(self) -> list[int]:
        """The closed jobs that start on each of the first hops."""
        return [jobs for _, jobs in self._starts]

    @property
    def population(self) -> int:
        return sum(self.populations)

    @property
    def most_jobs(self) -> NDArray[np.int64]:
        """By station: a bound on the jobs that it can hold."""
        topology = self.topology
        population = self.population if topology.is_closed else UNLIMITED
        wanting = {
            node: int(min(max(population, topology.most_jobs(node)), UNLIMITED)) for node in self.stations
        }
        return np.array([min(topology.capacity(node) or UNLIMITED, jobs) for node, jobs in wanting.items()])

    @property
    def passes_over(self) -> NDArray[np.bool_]:
        """By station: whether later jobs can keep an earlier one waiting for most of a run."""
        nodes = self.blank.nodes[: len(self.stations)]
        unfair = (nodes["order"] == codes.LATEST) | list(map(self.topology.has_priorities, self.stations))
        return np.asarray(
            (nodes["discipline"] == codes.LCFS_PR) | (unfair & (self.most_jobs > nodes["servers"]))
        )

    def seeded_state(self, seed: int, replication: int) -> State:
        """Without jobs. Each node's random numbers depend on its name, and on nothing else in the model."""
        state, names = self.blank.copy().with_room(self.population + 1024), self.topology.names
        labels = {row: ascii(names[node]) for node, row in self.node_row.items()}
        labels |= {row: f"{names[node]!a} patience" for node, row in self.timer_row.items()}
        keys = (f"{seed} {replication} {labels[row]}".encode() for row in range(len(labels)))
        words = np.frombuffer(b"".join(hashlib.blake2b(key, digest_size=16).digest() for key in keys), "<u8")
        state.nodes["timing_stream"], state.nodes["routing_stream"] = words[::2], words[1::2]
        return state

    def initial_state(self, seed: int, replication: int) -> State:
        state = self.seeded_state(seed, replication)
        if population := self.population:
            closed = state.jobs[1 : population + 1]
            closed["hop"] = np.repeat(np.arange(len(self._starts)), self.populations)
            closed["status"] = codes.MOVING
            closed["next"][:-1] = np.arange(2, population + 1)
            clock = state.clock
            clock["first_moving"] = 1
            clock["last_moving"] = clock["used"] = clock["live"] = population
        loop.start(state)
        return state

    def _blank_state(self, has_atoms: bool) -> State:
        samplers, binning = Samplers(self.tick), self.binning
        places = self._places(samplers)
        nodes, speeds = self._nodes()
        clock = np.zeros(1, layout.CLOCK)
        clock["stations"], clock["tallied_nodes"] = len(self.stations), len(self.timed)
        clock["has_atoms"], clock["brood"] = has_atoms, math.ceil(nodes["multiplication"].max())
        clock["horizon"] = _HORIZON * binning.shortest
        clock["rounding"], clock["bins_waits"] = self._rounding, bool(binning.waits.row_of)
        leaves = 1 << (len(nodes) - 1).bit_length()
        needs_tickets = bool(self.topology.forks or (nodes["order"] != codes.LISTED).any())
        return State(
            clock=clock,
            nodes=nodes,
            places=places,
            jobs=np.zeros(0, layout.JOB),
            tickets=None if self.is_lean else np.zeros(int(needs_tickets), layout.TICKET),
            tallies=np.zeros(self.tally_count, layout.TALLY),
            due=np.full(2 * leaves, np.inf).view(np.int64),
            winner=(np.arange(2 * leaves) % leaves).astype(np.uint32),
            occupancy=np.zeros(self._lay_out_cells(nodes)),
            counts=np.zeros(binning.cells),
            extremes=np.full((binning.cells if has_atoms else 0, 2), [np.inf, -np.inf]),
            probes=np.zeros(0, PROBE),
            hops=records(layout.HOP, self._hops),
            hop_odds=np.array(self._hop_odds),
            journeys=records(layout.JOURNEY, [{}, *map(self._journey, self.journey_of)]),
            phases=records(layout.PHASE, samplers.phases),
            jumps=records(layout.JUMP, samplers.jumps),
            jump_odds=np.array(samplers.jump_odds, float),
            speeds=np.array(speeds, float),
            general=() if self.is_lean else (True,),
        )

    def response_goal(self, job_class: int) -> float | None:
        return self.topology.network.response_goal_for(self.topology.class_names[job_class])

    def _journey(self, job_class: int) -> Fields:
        return {
            "goal": self._goal(self.response_goal(job_class)),
            "tally": self.tally_of[None, job_class],
            **self.binning.journeys.fields("times", (None, job_class)),
        }

    def _goal(self, time: float | None) -> float:
        """In ticks. A time that equals its goal meets it, however the two were rounded."""
        return math.inf if time is None else time / self.tick * (1 + 1e-13) + self._rounding

    def _chooses_by_chance(self) -> bool:
        topology, nodes, places = self.topology, self.blank.nodes, self.blank.places
        splits = (places["hops"] > 1) & (places["routing"] != codes.ROUND_ROBIN) | (places["lost_hops"] > 1)
        for fork in topology.spans:
            splits[self.place_row[fork]] = any(hop.probability < 1 for hop in topology.hops(*fork))
        return bool(splits.any() or (nodes["multiplication"] % 1).any() or codes.RANDOM in nodes["order"])

    def _nodes(self) -> tuple[Records, list[float]]:
        topology = self.topology
        nodes = np.zeros(len(self.node_row) + len(self.timer_row), layout.NODE)
        nodes["servers"] = nodes["capacity"] = UNLIMITED
        nodes["event"][: len(self.stations)] = codes.SERVICE_ENDS
        nodes["event"][list(self.timer_row.values())] = codes.PATIENCE_ENDS
        nodes["event"][[self.node_row[source] for source in topology.sources]] = codes.SOURCE_EMITS
        speeds: list[float] = []
        for node, index in zip(nodes, self.stations, strict=False):
            node["multiplication"] = topology.station(index).multiplication
            if queue := topology.queue(index):
                node["servers"], node["timer"] = queue.most_servers, self.timer_row.get(index, 0)
                node["wait_goal"] = self._goal(queue.wait_goal)
                node["discipline"], node["order"] = _DISCIPLINES[queue.discipline]
                if queue.discipline == "fcfs" and (queue.patience or topology.has_priorities(index)):
                    node["order"] = codes.EARLIEST
                node["paced"] = queue.discipline == "ps" or bool(queue.speed)
                node["first_speed"], node["speeds"] = len(speeds), len(queue.speed)
                speeds += queue.speed
                if queue.capacity and topology.capacity(index):
                    node["capacity"], node["when_full"] = queue.capacity, _WHEN_FULL[queue.when_full]
        for fork in topology.forks:
            nodes["tasks"][self.node_row[fork]] = topology.fork(fork).tasks
        for place in self.places_at(topology.sources):
            nodes["place"][self.node_row[place[0]]] = self.place_row[place]
        return nodes, speeds

    def _places(self, samplers: Samplers) -> Records:
        rows = [self._place(place, samplers) for place in self.place_row]
        rows += [
            {
                "node": self.timer_row[place[0]],
                **self._add_hops(place, "abandoned"),
                **samplers.of(law, self.topology.names[place[0]]),
            }
            for place, law in self.patiences.items()
        ]
        places = records(layout.PLACE, rows)
        self._link_places(places)
        return places

    def _place(self, place: Place, samplers: Samplers) -> Fields:
        topology, queue = self.topology, self.topology.queue(place[0])
        fields: dict[str, Any] = {
            "node": self.node_row[place[0]],
            "tally": self.tally_of.get(place, self.tally_of[None, place[1]]),
            **self.binning.responses.fields("responses", place),
            **self.binning.waits.fields("waits", place),
            "journey": self.journey_of[place[1]] if place in self.journey_starts else 0,
            **(self._add_branches(place) if place in topology.spans else self._add_hops(place, "served")),
        }
        if queue and queue.capacity:
            lost = self._add_hops(place, "lost")
            fields |= {"first_lost_hop": lost["first_hop"], "lost_hops": lost["hops"]}
        if law := self.laws.get(place):
            fields |= samplers.of(law, topology.names[place[0]])
        if isinstance(topology.nodes[place[0]], Station) and (not queue or queue.most_servers):
            fields["load"] = load_per_job(topology, *place) / self.tick
        return fields

    def _link_places(self, places: Records) -> None:
        topology, row_of = self.topology, self.place_row
        peers: dict[tuple[int, int], int] = {}
        priorities = {place: topology.priority(*place) for place in self.laws}
        places["rank"][: len(priorities)] = [-priority for priority in priorities.values()]
        places["peer"][: len(priorities)] = [
            peers.setdefault((place[0], priority), row_of[place]) for place, priority in priorities.items()
        ]
        holding = {
            s for s in self.stations if (q := topology.queue(s)) and q.capacity and q.when_full != "drop"
        }
        for place in self.places_at(s for s in self.stations if topology.station(s).multiplication == 1):
            reserves = any(hop.target == place[0] or hop.target in holding for hop in topology.hops(*place))
            places["lets_go"][row_of[place]] = not reserves and place not in topology.routing_rules
        for place, row in self.patience_row.items():
            places["patience"][row_of[place]] = row
        for place, rule in topology.routing_rules.items():
            places["routing"][row_of[place]] = _ROUTING[rule]
        for place, span in topology.spans.items():
            places["join"][row_of[place]] = row_of[span.join] if span.join else 0

    def _add_hops(self, place: Place, stream: Stream) -> Fields:
        choices: list[tuple[Subject, float]] = [
            ((hop.target, hop.job_class), hop.probability) for hop in self.topology.hops(*place, stream)
        ]
        if leaving := self.topology.leaving(*place, stream):
            choices.append(((None, place[1]), leaving))
        compared = stream == "served" and self.topology.routing_rules.get(place) == "shortest_queue"
        first, odds = len(self._hops), 0.0
        for target, probability in choices:
            odds += probability
            self._hops.append(self._hop(target, stream, compared))
            self._hop_odds.append(odds)
        return {"first_hop": first, "hops": len(choices)}

    def _add_branches(self, fork: Place) -> Fields:
        """A fork's hops, each with its own chance, and right after them the hop of a job that takes none."""
        first, branches = len(self._hops), self.topology.hops(*fork)
        self._hops += [self._hop((hop.target, hop.job_class), "served") for hop in branches]
        self._hops.append(self._hop(self.topology.spans[fork].join or (None, fork[1]), "served"))
        self._hop_odds += [*(hop.probability for hop in branches), 1.0]
        return {"first_hop": first, "hops": len(branches), "idle_hop": first + len(branches)}

    def _hop(self, target: Subject, stream: Stream, compared: bool = False) -> Fields:
        node, job_class = target
        assert job_class is not None
        if node is not None and not isinstance(self.topology.nodes[node], Sink):
            junction = _JUNCTIONS.get(type(self.topology.nodes[node]), codes.NO_JUNCTION)
            return {
                "place": self.place_row[node, job_class],
                "node": self.node_row[node],
                "junction": junction,
                "exits": bool(junction),
                "compared": compared,
            }
        way_out = {"exits": True, "network": self.tally_of[None, job_class], "stream": _STREAMS[stream]}
        if node is not None:
            way_out |= {"sink": self.tally_of[node, None], "sink_class": self.tally_of[target]}
        return way_out

    def _lay_out_cells(self, nodes: Records) -> int:
        """A cell for each number of jobs. A station's last one also takes every greater number."""
        most = min(max(2**15 // len(self.stations), 64), 4096)
        stations = nodes[: len(self.stations)]
        cells = np.minimum(self.most_jobs, most) + 1
        stations["last_cell"] = cells.cumsum() - 1
        stations["first_cell"] = cells.cumsum() - cells
        # The other nodes share one that is never read.
        nodes["first_cell"][len(stations) :] = nodes["last_cell"][len(stations) :] = cells.sum()
        return int(cells.sum()) + bool(self.topology.joins)
