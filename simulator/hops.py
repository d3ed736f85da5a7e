"""The hops that lead from each place, and the fields by which its routing rule chooses among them."""

import math
from typing import Any

import numpy as np

from queuecraft.network.model import Fork, Join, Routing, Sink, Stream
from queuecraft.network.routing import COMPARING
from queuecraft.network.topology import Place
from queuecraft.simulator.kernel import codes
from queuecraft.simulator.kernel.layout import Fields
from queuecraft.simulator.rows import Rows, Subject
from queuecraft.simulator.sampling import Tables

_ROUTING: dict[Routing, int] = {
    "probability": codes.BY_CHANCE,
    "shortest_queue": codes.SHORTEST_QUEUE,
    "round_robin": codes.ROUND_ROBIN,
    "weighted_round_robin": codes.ROUND_ROBIN,
    "load_dependent": codes.BY_JOBS_LEFT,
    "power_of_d": codes.SHORTEST_SAMPLED,
    "shortest_response": codes.SHORTEST_RESPONSE,
    "least_utilization": codes.LEAST_UTILIZATION,
    "fastest_service": codes.FASTEST_SERVICE,
    "observed_response": codes.OBSERVED_RESPONSE,
}
_JUNCTIONS: dict[type, int] = {Fork: codes.FORK, Join: codes.JOIN}
_STREAMS = {"served": codes.SERVED_STREAM, "lost": codes.LOST_STREAM, "abandoned": codes.ABANDONED_STREAM}


class Hops:
    """Collects the state's `hops` and `hop_odds`, and the `ends` of each hop: its origin and its target."""

    def __init__(self, rows: Rows, tables: Tables) -> None:
        self._rows, self._topology, self._tables = rows, rows.topology, tables
        self.fields: list[Fields] = []
        self.odds: list[float] = []
        self.ends: list[tuple[Place | None, Subject]] = []

    def add(
        self,
        origin: Place | None,
        target: Subject,
        stream: Stream = "served",
        odds: float = 1.0,
        **fields: Any,
    ) -> int:
        """Gives the hop's row."""
        self.fields.append({**fields, **self._way_to(target, stream)})
        self.odds.append(odds)
        self.ends.append((origin, target))
        return len(self.fields) - 1

    def of(self, place: Place, stream: Stream = "served") -> Fields:
        """Add a place's hops of one stream. Gives the fields of the place."""
        topology, first = self._topology, len(self.fields)
        if place in topology.spans:
            return self._branches(place)
        rule = topology.routing_rules.get(place, "probability") if stream == "served" else "probability"
        choices: list[tuple[Subject, float]] = [
            ((hop.target, hop.job_class), hop.probability) for hop in topology.hops(*place, stream)
        ]
        if leaving := topology.leaving(*place, stream):
            choices.append(((None, place[1]), leaving))
        if rule == "weighted_round_robin":
            choices = [choices[turn] for turn in even_turns(topology.hop_weights(*place))]
        odds = 0.0
        for target, probability in choices:
            odds += probability
            self.add(place, target, stream, odds, compared=rule in COMPARING)
        fields = {
            "first_hop": first,
            "hops": len(choices),
            "routing": _ROUTING[rule],
            "sampled": len(choices),
        }
        if rule == "power_of_d":
            fields["sampled"] = min(len(choices), getattr(topology.nodes[place[0]], "sampled", 0))
        if rule == "load_dependent":
            levels = [[*shares, 1.0][: len(choices)] for shares in topology.shares_by_jobs(*place)]
            fields |= {"sampled": len(levels), "first_odds": self._tables.add(np.cumsum(levels, axis=1))}
        return fields

    def _branches(self, fork: Place) -> Fields:
        """A fork's hops, each with its own chance, and right after them the hop of a job that takes none."""
        topology, first = self._topology, len(self.fields)
        for hop, tasks in zip(topology.hops(*fork), topology.branch_tasks(*fork), strict=True):
            self.add(fork, (hop.target, hop.job_class), odds=hop.probability, tasks=tasks)
        idle = self.add(fork, topology.spans[fork].join or (None, fork[1]), tasks=1)
        return {"first_hop": first, "hops": idle - first, "idle_hop": idle}

    def _way_to(self, target: Subject, stream: Stream) -> Fields:
        rows, (node, job_class) = self._rows, target
        assert job_class is not None
        if node is not None and not isinstance(self._topology.nodes[node], Sink):
            way = {"place": rows.place_row[node, job_class], "node": rows.node_row[node]}
            junction = _JUNCTIONS.get(type(self._topology.nodes[node]))
            return way | {"junction": junction, "exits": True, "compared": False} if junction else way
        way = {"network": rows.tally_of[None, job_class], "stream": _STREAMS[stream]}
        if node is not None:
            way |= {"sink": rows.tally_of[node, None], "sink_class": rows.tally_of[target]}
        return way | {"exits": True, "compared": False}


def even_turns(weights: tuple[int, ...]) -> list[int]:
    """Whose turn it is, through one round: the k-th of a hop's w turns comes at the time (k - 1/2) / w."""
    unit = math.gcd(*weights)
    turns = [
        ((turn + 0.5) / (weight // unit), hop)
        for hop, weight in enumerate(weights)
        for turn in range(weight // unit)
    ]
    return [hop for _, hop in sorted(turns)]
