"""A network with its classes folded into one, as the decomposition methods see it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from queuecraft.network.distributions import Array, Distribution, Exponential, Moments, PhaseType
from queuecraft.network.model import Stream
from queuecraft.network.topology import Place, Topology
from queuecraft.network.traffic import SATURATED, multiplication, open_flows, solve_flows
from queuecraft.solver.phase_type.fitting import matrices

STREAMS: tuple[Stream, ...] = ("served", "lost")
_LEAST_LOSS = 1e-12
_MOST_MIXED_PHASES = 4


class Feed(NamedTuple):
    """A share of one of a node's streams."""

    origin: int
    stream: Stream
    probability: float


@dataclass(frozen=True)
class FlowStation:
    """A delay has no `servers`. `in_order` is false under processor sharing and preemption."""

    service: Distribution
    servers: int | None
    capacity: int | None = None
    speed: tuple[float, ...] = ()
    in_order: bool = True
    multiplication: float = 1.0

    @property
    def most_throughput(self) -> float:
        """The rate of completions while the queue is long."""
        pace = self.speed[-1] if self.speed else self.servers or np.inf
        return float(pace * self.service.rate)

    def is_overloaded(self, rate: float) -> bool:
        return self.capacity is None and rate >= SATURATED * self.most_throughput


@dataclass(frozen=True)
class FlowNetwork:
    """Nodes keep the topology's indices. `feeds` lists what flows into each station and sink."""

    names: tuple[str, ...]
    sources: Mapping[int, Distribution]
    stations: Mapping[int, FlowStation]
    feeds: Mapping[int, list[Feed]]
    class_shares: Mapping[int, Mapping[int, float]] = field(default_factory=dict)

    def groups(self) -> Iterator[tuple[list[int], bool]]:
        """The stations that feed one another, upstream groups first, and whether each group is a loop."""
        import networkx as nx

        graph = nx.DiGraph()
        # By name, so that no result depends on the order in which the nodes were drawn.
        stations = sorted(self.stations, key=self.names.__getitem__)
        graph.add_nodes_from([*sorted(self.sources, key=self.names.__getitem__), *stations])
        graph.add_edges_from((feed.origin, target) for target in stations for feed in self.feeds[target])
        # Reverse postorder follows the flow, so that one sweep carries a change round a whole loop.
        rank = {node: -number for number, node in enumerate(nx.dfs_postorder_nodes(graph))}
        condensed = nx.condensation(graph)
        for group in nx.topological_sort(condensed):
            members = sorted(condensed.nodes[group]["members"], key=rank.__getitem__)
            if members[0] in self.stations:
                yield members, len(members) > 1 or graph.has_edge(members[0], members[0])


def fold_classes(topology: Topology, losses: Mapping[int, float] | None = None) -> FlowNetwork:
    """Services and routes are mixed by each class's share of a station's arrivals.

    The shares depend on `losses`, each station's loss probability, which is taken as equal for its classes.
    """
    shares = _class_shares(topology, losses or {})
    feeds: dict[int, dict[tuple[int, Stream], float]] = defaultdict(lambda: defaultdict(float))
    for node, job_class in topology.places:
        for stream in STREAMS:
            for hop in topology.hops(node, job_class, stream):
                feeds[hop.target][node, stream] += shares[node][job_class] * hop.probability
    return FlowNetwork(
        topology.names,
        {source: topology.arrivals(source) for source in topology.sources},
        {station: flow_station(topology, station, shares[station]) for station in topology.stations},
        {target: [Feed(*origin, share) for origin, share in feed.items()] for target, feed in feeds.items()},
        shares,
    )


def flow_station(topology: Topology, station: int, shares: Mapping[int, float]) -> FlowStation:
    weights: dict[Distribution, float] = defaultdict(float)
    for job_class, share in shares.items():
        weights[topology.service(station, job_class)] += share
    service = _mixture(list(weights), np.array(list(weights.values())))
    queue, factor = topology.queue(station), multiplication(topology, station)
    if queue is None:
        return FlowStation(service, None, multiplication=factor)
    if queue.discipline != "fcfs":
        # Under Poisson arrivals these disciplines make the number of jobs blind to all but the mean.
        service = Exponential(service.mean)
    capacity, in_order = topology.capacity(station), queue.discipline == "fcfs"
    return FlowStation(service, queue.servers, capacity, tuple(queue.speed), in_order, factor)


def is_mixed_exactly(laws: Collection[Distribution]) -> bool:
    """Whether the mixture of these different laws keeps its shape, or only its mean and SCV."""
    return len(laws) == 1 or sum(law.phase_count or np.inf for law in laws) <= _MOST_MIXED_PHASES


def _mixture(laws: Sequence[Distribution], weights: Array) -> Distribution:
    if len(laws) == 1:
        return laws[0]
    if is_mixed_exactly(laws):
        from scipy.linalg import block_diag

        alphas, generators = zip(*map(matrices, laws), strict=True)
        alpha = np.concatenate([weight * part for weight, part in zip(weights, alphas, strict=True)])
        return PhaseType(alpha, block_diag(*generators))
    mean = float(weights @ [law.mean for law in laws])
    scv = float(weights @ [law.scv * law.mean**2 + (law.mean - mean) ** 2 for law in laws]) / mean**2
    return Moments(mean, scv=max(scv, 1e-6))


def _class_shares(topology: Topology, losses: Mapping[int, float]) -> dict[int, dict[int, float]]:
    mixed = any(len(topology.classes_at(station)) > 1 for station in topology.stations)
    flows = _class_flows(topology, losses) if mixed else {}
    shares = {}
    for node in (*topology.sources, *topology.stations):
        rates = {c: max(flows.get((node, c), 1.0), 1e-300) for c in topology.classes_at(node)}
        shares[node] = {c: rate / sum(rates.values()) for c, rate in rates.items()}
    return shares


def _class_flows(topology: Topology, losses: Mapping[int, float]) -> Mapping[Place, float]:
    row = {place: number for number, place in enumerate(topology.places)}
    inflow = np.array([topology.arrivals(node).rate if node in topology.sources else 0.0 for node, _ in row])
    # Before the losses are known, a loop that only they keep bounded needs a guess that is high enough.
    for guess in (0.01, 0.5, 0.999):
        links = []
        for place in row:
            lost = max(losses.get(place[0], guess), _LEAST_LOSS) if topology.capacity(place[0]) else 0.0
            for stream, share in zip(
                STREAMS, ((1 - lost) * multiplication(topology, place[0]), lost), strict=True
            ):
                hops = topology.hops(*place, stream)
                links += [
                    (row[place], row[hop.target, hop.job_class], share * hop.probability) for hop in hops
                ]
        if (flows := solve_flows(inflow, links)) is not None:
            return dict(zip(row, flows.tolist(), strict=True))
    return open_flows(topology)
