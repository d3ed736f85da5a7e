"""Finds the queues that block one another, and links into lines those that chains of pairs can follow."""

import math
from collections.abc import Iterable, Iterator
from enum import IntEnum

import networkx as nx
import numpy as np

from queuecraft.network.errors import NotApplicableError, name_list
from queuecraft.network.traffic import multiplication
from queuecraft.solver.correlated.stations import blocking, ring
from queuecraft.solver.correlated.stations.blocking import Blocking, Line, holding_links
from queuecraft.solver.correlated.stations.equipped import EquippedBlocking
from queuecraft.solver.correlated.stations.part import Visits
from queuecraft.solver.correlated.traffic import SERVED, Traffic


class Detail(IntEnum):
    """How closely blocking is followed. Where one does not converge, the one below it may."""

    ROUGH, PAIRS, RINGS = range(3)


def blocking_queues(
    traffic: Traffic, visits: Visits, queues: list[int], equipped: set[int], detail: Detail
) -> Iterator[tuple[int, Blocking]]:
    topology = traffic.topology
    holding = {node: links for node in queues if len(links := holding_links(traffic, node))}
    graph = nx.DiGraph(
        [
            (sender, node)
            for node, links in holding.items()
            for sender in traffic.nodes[traffic.origins[links]].tolist()
        ]
    )
    _refuse_deadlocks(traffic, graph)

    def can_pair(node: int) -> bool:
        queue = topology.queue(node)
        return (
            node in queues
            and queue is not None
            and not queue.batch
            and queue.servers <= blocking.MOST_SERVERS
        )

    for nodes in _rings(traffic) if detail == Detail.RINGS else ():
        if holding.keys() & nodes and all(map(can_pair, nodes)):
            line = _ring(traffic, visits, nodes)
            yield from zip(nodes, line.members, strict=True)
            graph.remove_nodes_from(nodes)
            holding = {node: links for node, links in holding.items() if node not in nodes}
    for node in holding:
        senders = list(graph.predecessors(node))
        simple = detail >= Detail.PAIRS and all(
            can_pair(sender) and sender != node and multiplication(topology, sender) <= 1
            for sender in senders
        )
        if not (
            simple
            and can_pair(node)
            and len(senders) <= blocking.MOST_SENDERS
            and (topology.capacity(node) or 0) <= blocking.MOST_ROOM
        ):
            graph.remove_edges_from([(sender, node) for sender in senders])
    while not nx.is_directed_acyclic_graph(graph):
        roomiest = max(
            (target for _, target in nx.find_cycle(graph)), key=lambda node: topology.capacity(node) or 0
        )
        graph.remove_edges_from(list(graph.in_edges(roomiest)))
    members = {
        n: (EquippedBlocking if n in equipped and not graph.degree(n) else Blocking)(
            traffic, visits, n, graph.in_degree(n) > 0
        )
        for n in graph
        if n in holding or graph.out_degree(n)
    }
    order = [node for node in nx.topological_sort(graph) if graph.degree(node)]
    for group in nx.weakly_connected_components(graph.subgraph(order)):
        routes = [
            blocking.Route(
                members[sender],
                members[node],
                holding[node][traffic.nodes[traffic.origins[holding[node]]] == sender],
            )
            for node in order
            if node in group
            for sender in graph.predecessors(node)
        ]
        line = Line([members[node] for node in order if node in group], routes)
        for member in line.members:
            member.line = line
    yield from members.items()


def _rings(traffic: Traffic) -> Iterator[list[int]]:
    """The cycles of stations that all jobs of one closed class go round, with no others and none lost."""
    topology = traffic.topology
    graph = nx.DiGraph(zip(traffic.origins.tolist(), traffic.targets.tolist(), strict=True))
    for rows in nx.weakly_connected_components(graph):
        links = np.isin(traffic.origins, list(rows))
        if not (
            2 < links.sum() == len(rows) <= ring.MOST_STATIONS and all(graph.in_degree(r) == 1 for r in rows)
        ):
            continue
        order = list(nx.dfs_preorder_nodes(graph, min(rows)))
        nodes, population = (
            traffic.nodes[order].tolist(),
            topology.chain_of(traffic.places[order[0]][1]).population,
        )
        rooms = [min(topology.capacity(node) or math.inf, population or math.inf) for node in nodes]
        if (
            len(order) == len(rows) == len(traffic.rows_at(nodes))
            and (traffic.streams[links] == SERVED).all()
            and np.allclose([traffic.shares[links], traffic.rounds[order]], 1)
            and all(len(holding_links(traffic, node)) or not topology.capacity(node) for node in nodes)
            and not any(map(topology.patience, nodes))
            and max(rooms) <= blocking.MOST_ROOM
            and np.prod([np.roll(rooms, k) + 1 for k in range(4)], axis=0).max() <= ring.MOST_CELLS
        ):
            yield nodes


def _ring(traffic: Traffic, visits: Visits, nodes: list[int]) -> Line:
    members = [Blocking(traffic, visits, node, paired=True, in_ring=True) for node in nodes]
    routes = [blocking.Route(a, b, b.links) for a, b in zip(members, [*members[1:], members[0]], strict=True)]
    line = Line(members, routes, int(members[0].populations[0]))
    for member in members:
        member.line = line
    return line


def _refuse_deadlocks(traffic: Traffic, graph: nx.DiGraph) -> None:
    """Sooner or later, jobs that can fill a cycle of blocking queues do, and then wait for ever."""
    topology = traffic.topology
    trapping = [
        n
        for n in graph
        if (q := topology.queue(n)) and topology.capacity(n) and q.when_full == "block" and not q.patience
    ]
    cycles = nx.DiGraph((a, b) for a, b in graph.subgraph(trapping).edges if a != b)
    for group in nx.strongly_connected_components(cycles):
        for node in sorted(group) if len(group) > 1 else ():
            room, paths = nx.single_source_dijkstra(
                cycles.subgraph(group), node, weight=lambda _, b, __: topology.capacity(b)
            )
            last = min(group.intersection(cycles.predecessors(node)), key=room.__getitem__)
            if room[last] + (topology.capacity(node) or 0) <= _jobs_that_reach(traffic, paths[last]):
                names = [topology.names[member] for member in paths[last]]
                raise NotApplicableError(
                    f"{name_list(names)} can fill up and block one another for ever, "
                    "so this model needs simulation."
                )


def _jobs_that_reach(traffic: Traffic, nodes: Iterable[int]) -> float:
    topology = traffic.topology
    chains = {topology.chain_of(c) for node in nodes for c in topology.classes_at(node)}
    return max(sum(chain.population or np.inf for chain in chains), *map(topology.most_jobs, nodes))
