"""Turns a topology into the arrays of `layout`."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.distributions import Distribution, Empirical, is_replayed
from queuecraft.network.model import Join, Source, Station
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import load_per_job, multiplication
from queuecraft.simulator.binning import Binning
from queuecraft.simulator.extras import make_extras, region_places
from queuecraft.simulator.features import check_features, needs_extended_loop, suits_lean_loop
from queuecraft.simulator.hops import Hops
from queuecraft.simulator.kernel import codes, layout, loop
from queuecraft.simulator.kernel.codes import UNLIMITED
from queuecraft.simulator.kernel.layout import Fields, Records, State, records
from queuecraft.simulator.kernel.probes import PROBE
from queuecraft.simulator.placement import starting_places
from queuecraft.simulator.rows import Rows
from queuecraft.simulator.sampling import Samplers, Tables, common_tick, is_constant, recurring_times

_DISCIPLINES = {
    "fcfs": (codes.FCFS, codes.LISTED),
    "ps": (codes.PS, codes.LISTED),
    "lcfs_pr": (codes.LCFS_PR, codes.STACKED),
    "lcfs": (codes.FCFS, codes.LATEST),
    "random": (codes.FCFS, codes.RANDOM),
    "sept": (codes.FCFS, codes.EARLIEST),
    "lept": (codes.FCFS, codes.EARLIEST),
}
_BY_MEAN = {"sept": 1, "lept": -1}
_WHEN_FULL = {"drop": codes.DROP, "block": codes.BLOCK, "repeat": codes.REPEAT}
_GOLDEN = (math.sqrt(5) - 1) / 2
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
        self.is_extended = needs_extended_loop(topology)
        self.laws: dict[Place, Distribution] = {
            place: topology.service(*place) for place in self.places_at(self.stations)
        } | {place: topology.arrivals(place[0]) for place in self.places_at(topology.sources)}
        self.patiences = {place: law for place in self.patience_row if (law := topology.patience(place[0]))}
        self.laws_by_node = [
            (node, law)
            for (node, _), law in (*self.laws.items(), *self.patiences.items(), *self.workshop_laws.items())
        ]
        every_law = dict.fromkeys(law for _, law in self.laws_by_node)
        constants = [time for law in every_law for time in recurring_times(law)]
        timeline = topology.network.timeline
        self.tick = common_tick([*constants, timeline.step] if timeline and constants else constants)
        self.binning = Binning(self, self.laws_by_node, self.tick)
        self._rounding = _ROUNDING * self.binning.shortest
        self._starts = starting_places(topology)
        self._tables = Tables()
        self._hops = Hops(self, self._tables)
        for place, _ in self._starts:
            self._hops.add(None, place)
        self.blank = self._blank_state(
            bool(constants) or any(isinstance(law, Empirical) for law in every_law)
        )
        is_foregone = all(is_constant(law) or is_replayed(law) for law in every_law)
        self.is_deterministic = is_foregone and not self._chooses_by_chance()
        # Between two powers of 2, adding whole ticks to any time is exact, so constant times keep their ties.
        origin = 2.0 ** math.floor(math.log2(self.blank.clock["horizon"][0]) - 5)
        if any(constants) and not self.is_deterministic and origin >= 1:
            self.blank.clock["origin"] = origin

    @property
    def law_of_row(self) -> dict[int, Distribution]:
        """Of every place that times are drawn at."""
        return (
            {self.place_row[place]: law for place, law in self.laws.items()}
            | {self.patience_row[place]: law for place, law in self.patiences.items()}
            | {self.workshop_place_row[use]: law for use, law in self.workshop_laws.items()}
        )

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
    def can_stall(self) -> NDArray[np.bool_]:
        """By station: whether a job can have to wait although there are as many servers as jobs."""
        nodes = self.blank.nodes[: len(self.stations)]
        return np.asarray((nodes["up"] > 0) | (nodes["least_batch"] > 1))

    @property
    def passes_over(self) -> NDArray[np.bool_]:
        """By station: whether later jobs can keep an earlier one waiting for most of a run."""
        nodes = self.blank.nodes[: len(self.stations)]
        ranked = [len({self._rank(place) for place in self.places_at([s])}) > 1 for s in self.stations]
        unfair = (nodes["order"] == codes.LATEST) | ranked
        return np.asarray(
            (nodes["discipline"] == codes.LCFS_PR) | (unfair & (self.most_jobs > nodes["servers"]))
        )

    def seeded_state(self, seed: int, replication: int) -> State:
        """Without jobs. Each node's random numbers depend on its name, and on nothing else in the model."""
        state, names = self.blank.copy().with_room(self.population + 1024), self.topology.names
        labels = {row: ascii(names[node]) for node, row in self.node_row.items() if node < len(names)}
        labels |= {row: f"{names[node]!a} patience" for node, row in self.timer_row.items()}
        labels |= {row: f"{names[node]!a} workshop" for node, row in self.workshop_row.items()}
        keys = (f"{seed} {replication} {labels.get(row)}".encode() for row in range(self.node_count))
        words = np.frombuffer(b"".join(hashlib.blake2b(key, digest_size=16).digest() for key in keys), "<u8")
        state.nodes["timing_stream"], state.nodes["routing_stream"] = words[::2], words[1::2]
        # Replications start their replays far apart, and replays of equal length stay in step.
        replays = state.places["law"] == codes.REPLAYED
        state.places["cursor"][replays] = replication * _GOLDEN % 1 * state.places["values"][replays]
        return state

    def initial_state(self, seed: int, replication: int) -> State:
        state = self.seeded_state(seed, replication)
        if population := self.population:
            closed = state.jobs[1 : population + 1]
            closed["hop"] = np.repeat(np.arange(len(self._starts)), self.populations)
            closed["status"] = codes.NEWBORN
            closed["next"][:-1] = np.arange(2, population + 1)
            clock = state.clock
            clock["first_moving"] = 1
            clock["last_moving"] = clock["used"] = clock["live"] = population
        loop.start(state)
        return state

    def _blank_state(self, has_atoms: bool) -> State:
        samplers, binning = Samplers(self.tick, self._tables), self.binning
        places = self._places(samplers)
        nodes = self._nodes()
        extras = make_extras(self, self._hops, nodes, places) if self.is_extended else None
        clock = np.zeros(1, layout.CLOCK)
        clock["stations"], clock["tallied_nodes"] = len(self.stations), self.tallied_nodes
        clock["has_atoms"], clock["brood"] = has_atoms, math.ceil(nodes["multiplication"].max())
        clock["horizon"] = _HORIZON * binning.shortest
        clock["rounding"], clock["bins_waits"] = self._rounding, bool(binning.waits.row_of)
        leaves = 1 << (len(nodes) - 1).bit_length()
        needs_tickets = bool(
            self.is_extended or self.topology.forks or (nodes["order"] != codes.LISTED).any()
        )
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
            hops=records(layout.HOP, self._hops.fields),
            hop_odds=np.array(self._hops.odds),
            journeys=records(layout.JOURNEY, [{}, *map(self._journey, self.journey_of)]),
            phases=records(layout.PHASE, samplers.phases),
            jumps=records(layout.JUMP, samplers.jumps),
            jump_odds=np.array(samplers.jump_odds, float),
            tables=self._tables.array(),
            general=() if self.is_lean else (True,),
            extras=extras,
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
        sizes = (getattr(node, "group_sizes", ()) for node in topology.nodes)
        if splits.any() or any(np.count_nonzero(shares) > 1 for shares in sizes):
            return True
        return bool((nodes["multiplication"] % 1).any() or codes.RANDOM in nodes["order"])

    def _nodes(self) -> Records:
        topology = self.topology
        nodes = np.zeros(self.node_count, layout.NODE)
        nodes["servers"] = nodes["capacity"] = UNLIMITED
        nodes["event"][: len(self.stations)] = codes.SERVICE_ENDS
        nodes["event"][list(self.timer_row.values())] = codes.PATIENCE_ENDS
        nodes["event"][[self.node_row[source] for source in topology.sources]] = codes.SOURCE_EMITS
        for node, index in zip(nodes, self.stations, strict=False):
            node["multiplication"] = topology.station(index).multiplication
            if queue := topology.queue(index):
                node["servers"], node["timer"] = queue.most_servers, self.timer_row.get(index, 0)
                node["wait_goal"] = self._goal(queue.wait_goal)
                node["discipline"], node["order"] = _DISCIPLINES[queue.discipline]
                if queue.discipline == "fcfs" and (queue.patience or topology.has_priorities(index)):
                    node["order"] = codes.EARLIEST
                node["paced"] = queue.discipline == "ps" or bool(queue.speed)
                node["first_speed"], node["speeds"] = self._tables.add(queue.speed), len(queue.speed)
                if queue.capacity and topology.capacity(index):
                    node["capacity"], node["when_full"] = queue.capacity, _WHEN_FULL[queue.when_full]
        for place in self.places_at([*topology.sources, *topology.forks, *topology.joins]):
            node, part = nodes[self.node_row[place[0]]], topology.nodes[place[0]]
            if isinstance(part, Source):
                node["place"], node["sizes"] = self.place_row[place], len(part.group_sizes)
                node["first_size"] = self._tables.add(
                    np.cumsum(part.group_sizes) / (sum(part.group_sizes) or 1)
                )
            elif isinstance(part, Join):
                node["quorum"] = part.quorum or np.iinfo(np.uint32).max
            else:
                node["most_tasks"] = max(node["most_tasks"], sum(topology.branch_tasks(*place)), 1)
        return nodes

    def _places(self, samplers: Samplers) -> Records:
        rows = [self._place(place, samplers) for place in self.place_row]
        rows += [
            {
                "node": self.timer_row[place[0]],
                **self._hops.of(place, "abandoned"),
                **samplers.of(law, self.topology.names[place[0]]),
            }
            for place, law in self.patiences.items()
        ]
        rows += [
            {
                "node": self.workshop_row[node],
                "tally": self.workshop_row[node],
                **samplers.of(law, self.topology.names[node]),
            }
            for (node, _), law in self.workshop_laws.items()
        ]
        places = records(layout.PLACE, rows + region_places(self, self._hops))
        places["lane"] = places["node"]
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
            **self._hops.of(place),
        }
        if queue and queue.capacity:
            lost = self._hops.of(place, "lost")
            fields |= {"first_lost_hop": lost["first_hop"], "lost_hops": lost["hops"]}
        if law := self.laws.get(place):
            fields |= {"mean_time": law.mean, **samplers.of(law, topology.names[place[0]])}
        if self.census and multiplication(topology, place[0]) < 1:
            fields["last_hop"] = self._hops.add(place, (None, place[1]))
        if isinstance(topology.nodes[place[0]], Station) and (not queue or queue.most_servers):
            fields["load"] = load_per_job(topology, *place) / self.tick
        return fields

    def _rank(self, place: Place) -> tuple[int, float]:
        """The least is served first. Means that differ only by rounding are equal."""
        queue = self.topology.queue(place[0])
        sign = _BY_MEAN.get(queue.discipline, 0) if queue else 0
        return -self.topology.priority(*place), sign and sign * float(f"{self.laws[place].mean:.12g}")

    def _link_places(self, places: Records) -> None:
        topology, row_of = self.topology, self.place_row
        ranks = {place: self._rank(place) for place in self.places_at(self.stations)}
        numbers = {rank: number for number, rank in enumerate(sorted(set(ranks.values())))}
        peers: dict[tuple[int, int], int] = {}
        places["priority"][: len(ranks)] = [topology.priority(*place) for place in ranks]
        places["rank"][: len(ranks)] = [numbers[rank] for rank in ranks.values()]
        places["peer"][: len(ranks)] = [
            peers.setdefault((place[0], numbers[rank]), row_of[place]) for place, rank in ranks.items()
        ]
        holding = {
            s for s in self.stations if (q := topology.queue(s)) and q.capacity and q.when_full != "drop"
        }
        for place in self.places_at(s for s in self.stations if topology.station(s).multiplication == 1):
            reserves = any(hop.target == place[0] or hop.target in holding for hop in topology.hops(*place))
            places["lets_go"][row_of[place]] = not reserves and place not in topology.routing_rules
        for place, row in self.patience_row.items():
            places["patience"][row_of[place]] = row
        for place, span in topology.spans.items():
            places["join"][row_of[place]] = row_of[span.join] if span.join else 0

    def _lay_out_cells(self, nodes: Records) -> int:
        """A cell for each number of jobs. A station's last one also takes every greater number."""
        most = min(max(2**15 // len(self.stations), 64), 4096)
        stations = nodes[: len(self.stations)]
        cells = np.minimum(self.most_jobs, most) + 1
        stations["last_cell"] = cells.cumsum() - 1
        stations["first_cell"] = cells.cumsum() - cells
        # The other nodes share one that is never read.
        nodes["first_cell"][len(stations) :] = nodes["last_cell"][len(stations) :] = cells.sum()
        return int(cells.sum()) + (self.tallied_nodes > len(stations))
