"""Numbers the nodes, places, tallies and journeys of the arrays in `layout`."""

from collections.abc import Iterable
from functools import cached_property
from itertools import count

from queuecraft.network.distributions import Distribution
from queuecraft.network.regions import Limits
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import multiplication

Subject = tuple[int | None, int | None]
"""(node, class). None stands for the whole network, and for the total over classes. Regions are numbered
after the topology's nodes."""


class Rows:
    """`stations` lists the topology's nodes in the kernel's order, and `timed` adds the joins.

    A node with one class has one tally, for that class and the total alike. A queue with patience has a
    timer, which is a node with a place for each class. One with failures or setups has a workshop, which is
    a node with a place for each of those laws. The `census` is a region without limits around all the nodes.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.stations = _downstream_first(topology)
        self.names = [topology.names[node] for node in self.stations]
        self.timed = [*self.stations, *topology.joins]
        impatient = [node for node in self.stations if topology.patience(node)]
        classes = [c for chain in topology.chains for c in chain.classes]
        self._region_classes = {
            node: present
            for node, region in enumerate(topology.regions, len(topology.nodes))
            if (present := sorted({c for member in region.nodes for c in topology.classes_at(member)}))
        }
        self.regions = list(self._region_classes)
        self.census = len(topology.nodes) + len(topology.regions) if needs_census(topology) else None
        self._region_classes |= {self.census: classes} if self.census else {}
        self.workshop_laws = {
            (s, use): law for s in self.stations for use, law in _workshop_laws(topology, s)
        }
        weighted = [s for s in self.stations if _shares_by_weight(topology, s)]

        rows = count()
        self.node_row = {node: next(rows) for node in (*self.timed, *self._region_classes)}
        totals = dict(self.node_row)
        self.workshop_row = {node: next(rows) for node in dict.fromkeys(s for s, _ in self.workshop_laws)}
        self.tallied_nodes = len(totals) + len(self.workshop_row)
        self.node_row |= {node: next(rows) for node in topology.forks}
        self.lane_row = {place: next(rows) for place in self.places_at(weighted)}
        self.timer_row = {node: next(rows) for node in impatient}
        self.node_row |= {node: next(rows) for node in topology.sources}
        self.node_count = next(rows)

        rows, others = count(), (*topology.sources, *topology.joins, *topology.forks)
        self.place_row = {place: next(rows) for place in self.places_at([*self.stations, *others])}
        self.patience_row = {place: next(rows) for place in self.places_at(impatient)}
        self.workshop_place_row = {use: next(rows) for use in self.workshop_laws}
        self.region_place_row = {place: next(rows) for place in self.places_at(self._region_classes)}

        rows = count(self.tallied_nodes)
        self.tally_of = self._number_tallies(totals | {sink: next(rows) for sink in topology.sinks}, rows)
        self.tally_of |= {(None, c): next(rows) for c in classes}
        self.tally_count = next(rows)
        self.journey_of = {c: row for row, c in enumerate(sorted({c for _, c in self.journey_starts}), 1)}

    def classes_at(self, node: int) -> list[int]:
        return self._region_classes.get(node) or self.topology.classes_at(node)

    def places_at(self, nodes: Iterable[int]) -> list[Place]:
        return [(node, c) for node in nodes for c in self.classes_at(node)]

    def limits(self, region: int) -> Limits:
        return self.topology.regions[region - len(self.topology.nodes)]

    def _number_tallies(self, totals: dict[int, int], free: "count[int]") -> dict[Subject, int]:
        rows: dict[Subject, int] = {(node, None): row for node, row in totals.items()}
        for node, c in self.places_at(totals):
            rows[node, c] = next(free) if len(self.classes_at(node)) > 1 else totals[node]
        return rows

    @cached_property
    def multiplied(self) -> set[int]:
        """The classes whose jobs can turn into several, or none, and so have no time from end to end."""
        topology = self.topology
        multiplying = [s for s in self.stations if multiplication(topology, s) != 1]
        unjoined = [fork for fork, span in topology.spans.items() if not span.joins]
        return {c for _, c in (*self.places_at(multiplying), *unjoined)}

    @cached_property
    def journey_starts(self) -> set[Place]:
        """Where jobs set out that are timed from end to end: at a source, or from their reference station."""
        topology = self.topology
        references = {chain.reference for chain in topology.chains if chain.reference is not None}
        return {
            (node, c)
            for node, c in self.places_at([*topology.sources, *references])
            if (node in topology.sources or node == topology.chain_of(c).reference)
            and self.multiplied.isdisjoint(topology.chain_of(c).classes)
        }


def name_of(topology: Topology, node: int) -> str:
    """Of a subject's node or region."""
    return (
        topology.names[node]
        if node < len(topology.nodes)
        else topology.regions[node - len(topology.nodes)].name
    )


def needs_census(topology: Topology) -> bool:
    """Whether the stations' and joins' counts cannot tell how many whole jobs there are."""
    return bool(topology.regions or topology.task_places & topology.whole_places)


def _workshop_laws(topology: Topology, station: int) -> list[tuple[str, Distribution]]:
    """Each under the name of the node's field that points to its place."""
    queue = topology.queue(station)
    laws = [("up", queue.failures.up), ("down", queue.failures.down)] if queue and queue.failures else []
    changes_over = queue and queue.setup and len(topology.classes_at(station)) > 1
    return [*laws, ("setup", queue.setup)] if queue and queue.setup and changes_over else laws


def _shares_by_weight(topology: Topology, station: int) -> bool:
    queue = topology.queue(station)
    if queue is None or queue.discipline != "ps" or len(topology.classes_at(station)) == 1:
        return False
    return bool(queue.class_weights or queue.shares_by_class)


def station_targets(topology: Topology, node: int) -> Iterable[int]:
    """The nodes that a node's served jobs go to, in the order of its routes."""
    return dict.fromkeys(hop.target for c in topology.classes_at(node) for hop in topology.hops(node, c))


def _downstream_first(topology: Topology) -> list[int]:
    """The stations, each after those that it sends jobs to, as far as cycles allow."""
    unseen, order = {*topology.stations, *topology.forks, *topology.joins}, []
    entrances = [target for source in topology.sources for target in station_targets(topology, source)]
    path = [(-1, iter([*entrances, *topology.stations]))]
    while path:
        onward = next((node for node in path[-1][1] if node in unseen), None)
        if onward is None:
            order.append(path.pop()[0])
        else:
            unseen.remove(onward)
            path.append((onward, iter(station_targets(topology, onward))))
    stations = set(topology.stations)
    return [node for node in order if node in stations]
