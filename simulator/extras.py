"""Turns servers, weighted sharing and regions into the arrays of the extended loop."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from queuecraft.network.model import Queue
from queuecraft.network.topology import Place, closure
from queuecraft.simulator.hops import Hops
from queuecraft.simulator.kernel import codes, layout
from queuecraft.simulator.kernel.layout import Extras, Fields, Records, records
from queuecraft.simulator.rows import Rows, Subject

_Cover = frozenset[int]
"""The regions in which a task does not count."""


def make_extras(rows: Rows, hops: Hops, nodes: Records, places: Records) -> Extras:
    """Also fills in their fields of the `nodes` and `places`."""
    _add_lanes(rows, nodes, places)
    regions = _Regions(rows)
    crossing_of = regions.number_crossings(hops)
    return Extras(
        servers=_add_servers(rows, nodes),
        crossings=records(layout.CROSSING, regions.crossings),
        shuffled=np.arange(len(hops.fields), dtype=np.uint32),
        crossing_of=crossing_of,
        crossed=np.array(regions.crossed, np.uint32),
        gates=regions.add_limits(nodes),
        inner_cover=regions.inner_covers(),
    )


def region_places(rows: Rows, hops: Hops) -> list[Fields]:
    fields: list[Fields] = []
    for place in rows.region_place_row:
        (region, c), limit, drops = place, None, False
        if region != rows.census:
            limit, drops = rows.limits(region).class_capacity[c], rows.limits(region).drops[c]
        fields.append(
            {
                "node": rows.node_row[region],
                "tally": rows.tally_of[place],
                "limit": limit or codes.UNLIMITED,
                "drops": drops,
                "last_hop": hops.add(None, (None, c), "lost") if drops else 0,
            }
        )
    return fields


def _add_servers(rows: Rows, nodes: Records) -> Records:
    speeds = [1.0]
    for node, station in zip(nodes, rows.stations, strict=False):
        if not (queue := rows.topology.queue(station)):
            continue
        node["preempts"] = queue.preemptive and rows.topology.has_priorities(station)
        if node["preempts"] or queue.batch or queue.server_speeds or station in rows.workshop_row:
            own = list(queue.server_speeds) or [1.0] * queue.most_servers
            # A queue that every shift closes still has a server, to be the root of its heap.
            own = own or [1.0]
            node["first_server"], node["end_server"] = len(speeds), len(speeds) + len(own)
            node["least_batch"], node["most_batch"] = (
                (queue.batch.min, queue.batch.max) if queue.batch else (1, 1)
            )
            node["wears_always"] = queue.failures is not None and queue.failures.clock == "always"
            node["top_speed"], node["paced"] = max(own), False
            speeds += own
    for (station, use), place in rows.workshop_place_row.items():
        nodes[use][rows.node_row[station]] = place
    servers = np.zeros(len(speeds), layout.SERVER)
    servers["speed"] = speeds
    return servers


def _add_lanes(rows: Rows, nodes: Records, places: Records) -> None:
    for (station, c), row in rows.lane_row.items():
        queue, node, lane = rows.topology.nodes[station], nodes[rows.node_row[station]], nodes[row]
        assert isinstance(queue, Queue)
        node["first_lane"], node["lanes"] = node["first_lane"] or row, node["lanes"] + 1
        node["shares_by_class"] = queue.shares_by_class
        lane["place"], lane["paced"], lane["discipline"] = rows.place_row[station, c], True, codes.PS
        places["lane"][lane["place"]] = row
        places["weight"][lane["place"]] = dict(queue.class_weights).get(
            rows.topology.class_names[c] or "", 1.0
        )


class _Regions:
    """Finds what each hop does to the regions. Hops that do the same share a crossing, and its line."""

    def __init__(self, rows: Rows) -> None:
        self._rows, self._topology = rows, rows.topology
        self._around: dict[int | None, list[int]] = defaultdict(list)
        for region in rows.regions:
            for node in rows.limits(region).nodes:
                self._around[node].append(region)
        for node in (*rows.timed, *self._topology.forks) if rows.census else ():
            self._around[node].append(rows.census or 0)
        self._covers = self._find_covers()
        self._numbers: dict[tuple[tuple[int, ...], ...], int] = {((), (), (), ()): 0}
        self.crossings: list[Fields] = [{}]
        self.crossed: list[int] = []
        self._gates: dict[int, list[int]] = defaultdict(list)

    def _find_covers(self) -> dict[_Cover, int]:
        spans = {fork: span for fork, span in self._topology.spans.items() if span.joins}

        def inner(outer: tuple[Place, _Cover]) -> list[tuple[Place, _Cover]]:
            forks = spans[outer[0]].places & spans.keys()
            return [(fork, outer[1].union(self._around[fork[0]])) for fork in forks]

        found = closure([(fork, frozenset(self._around[fork[0]])) for fork in spans], inner)
        covers = sorted({frozenset(), *(cover for _, cover in found)}, key=sorted)
        return {cover: number for number, cover in enumerate(covers)}

    def inner_covers(self) -> NDArray[np.uint32]:
        table = np.zeros((len(self._covers), self._rows.node_count), np.uint32)
        for cover, number in self._covers.items():
            for fork in self._topology.forks:
                table[number, self._rows.node_row[fork]] = self._covers.get(
                    cover.union(self._around[fork]), 0
                )
        return table

    def number_crossings(self, hops: Hops) -> NDArray[np.uint32]:
        table = [
            [
                [self._number(cover, origin, target), self._number(cover, None, target)]
                for origin, target in hops.ends
            ]
            for cover in (self._covers if self._rows.census else ())
        ]
        return np.array(table, np.uint32).reshape(len(table), len(hops.ends), 2)

    def _number(self, cover: _Cover, origin: Place | None, target: Subject) -> int:
        """A job is in the census from its birth, and never waits for that."""
        rows, (sender, old_class), (node, new_class) = self._rows, origin or (None, 0), target
        held, wanted = ([r for r in self._around[end] if r not in cover] for end in (sender, node))
        entered = [r for r in wanted if r not in held and r != rows.census]
        # A job that is dropped must know all that it holds.
        kept = [
            r for r in wanted if r not in entered and (entered or r not in held or old_class != new_class)
        ]
        runs = tuple(
            tuple(rows.region_place_row[region, c or 0] for region in regions)
            for regions, c in (
                ([r for r in held if r not in wanted], old_class),
                ([r for r in kept if r in held], old_class),
                (kept, new_class),
                (entered, new_class),
            )
        )
        if runs not in self._numbers:
            self._numbers[runs] = len(self.crossings)
            bounds = np.cumsum([len(self.crossed), *map(len, runs)])
            self.crossings.append(
                dict(zip(("left", "before", "after", "entered", "end"), bounds, strict=True))
            )
            self.crossed += [place for run in runs for place in run]
            for region in entered:
                self._gates[region].append(self._numbers[runs])
        return self._numbers[runs]

    def add_limits(self, nodes: Records) -> NDArray[np.uint32]:
        """Gives the `gates`. A region of one class keeps no count by class, so its two limits are one."""
        gates: list[int] = []
        for region in self._rows.regions:
            node, limits = nodes[self._rows.node_row[region]], self._rows.limits(region)
            first, *others = self._rows.classes_at(region)
            node["capacity"] = min(
                (limits.capacity if others else limits.room_for(first)) or codes.UNLIMITED, codes.UNLIMITED
            )
            node["first_gate"], node["end_gate"] = len(gates), len(gates) + len(self._gates[region])
            gates += self._gates[region]
        return np.array(gates, np.uint32)
