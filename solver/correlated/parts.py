"""Gives each node its station model, and finds the components that must be solved together."""

from collections.abc import Iterable, Iterator, Sequence

import networkx as nx
import numpy as np

from queuecraft.network.errors import NotApplicableError
from queuecraft.network.topology import closure
from queuecraft.network.traffic import multiplication
from queuecraft.solver.correlated.lines import Detail, blocking_queues
from queuecraft.solver.correlated.stations import pool, retries
from queuecraft.solver.correlated.stations.blocking import Blocking, holding_links
from queuecraft.solver.correlated.stations.choice import ByJobs, Choice, Choosers, Comparison
from queuecraft.solver.correlated.stations.detail import can_follow
from queuecraft.solver.correlated.stations.equipped import Equipped
from queuecraft.solver.correlated.stations.part import Delay, Part, Visits, keeps_groups, numbers_by_row
from queuecraft.solver.correlated.stations.queue import Queue
from queuecraft.solver.correlated.traffic import LOST, Traffic
from queuecraft.solver.station_chain import groups

_HERDING = (
    "Routing by the best response so far can favour one queue for ever longer spells, "
    "so the real queues may be many times as long"
)


def components(traffic: Traffic, parts: Sequence[Part], choices: Sequence[Choice]) -> list[list[Part]]:
    """The parts that feed or block one another. Components, and the parts of each, follow the flow."""
    number = numbers_by_row(parts)
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(parts)))
    graph.add_edges_from(zip(number[traffic.origins].tolist(), number[traffic.targets].tolist(), strict=True))
    # Reverse postorder from the sources, so that one sweep carries a change round a whole loop.
    starts = [(-1, index) for index in sorted(graph, key=lambda index: graph.in_degree(index) > 0)]
    rank = {
        index: -k for k, index in enumerate(nx.dfs_postorder_nodes(nx.DiGraph([*starts, *graph.edges]), -1))
    }
    for part in parts:
        if isinstance(part, Blocking) and part.paired:
            graph.add_edges_from(
                (number[part.rows[0]].item(), sender)
                for sender in number[traffic.origins[part.holding]].tolist()
            )
    for choice in choices:
        nx.add_cycle(graph, [number[member.rows[0]].item() for member in choice.members])
    condensed = nx.condensation(graph)
    ordered = (
        sorted(condensed.nodes[group]["members"], key=rank.__getitem__)
        for group in nx.topological_sort(condensed)
    )
    return [[parts[index] for index in group] for group in ordered]


def parts_of(traffic: Traffic, visits: Visits, detail: Detail) -> tuple[list[Part], list[Choice]]:
    """Then the choices by the state that no part makes within itself."""
    topology = traffic.topology
    nodes = list(dict.fromkeys(traffic.nodes.tolist()))
    timed = {n for n in topology.stations if any(topology.service(n, c).mean for c in topology.classes_at(n))}
    # A queue that takes no time still holds the jobs that are blocked, as a buffer does.
    held = [traffic.nodes[traffic.origins[holding_links(traffic, node)]] for node in topology.stations]
    timed |= {node for senders in held for node in senders.tolist() if timed and topology.queue(node)}
    queues = [node for node in nodes if node in timed and topology.queue(node)]
    equipped = _equipped(traffic, queues)
    parts: dict[int, Part] = dict(blocking_queues(traffic, visits, queues, equipped, detail))
    unpooled = []
    for choosers in Choosers.all_of(traffic):
        if set(choosers.nodes) <= set(queues) - parts.keys() and _can_pool(traffic, choosers.nodes):
            parts |= dict.fromkeys(choosers.nodes, pool.Pool(traffic, visits, choosers))
        else:
            unpooled.append(choosers)
    for node in nodes:
        if node in parts:
            continue
        if node not in queues:
            parts[node] = (Delay if node in timed else Part)(traffic, visits, (node,))
        elif not _has_batches(traffic, node) and (orbit := _orbit(traffic, node)) in timed:
            parts[node] = retries.Retrying(traffic, visits, node, orbit)
        else:
            parts[node] = (Equipped if node in equipped else Queue)(traffic, visits, (node,))
    return list(dict.fromkeys(parts[node] for node in nodes)), list(_choices(traffic, parts, unpooled))


def _has_batches(traffic: Traffic, node: int) -> bool:
    queue = traffic.topology.queue(node)
    return queue is not None and queue.batch is not None


def _equipped(traffic: Traffic, queues: list[int]) -> set[int]:
    """The queues that gain by a chain of their own. A batch cannot do without."""
    topology, found = traffic.topology, set()

    def targets(node: int) -> list[int]:
        return [hop.target for c in topology.classes_at(node) for hop in topology.hops(node, c)]

    senders = [node for node in topology.sources if len(groups.of_node(topology, node)) > 2]
    senders += [n for n in topology.stations if _has_batches(traffic, n) or multiplication(topology, n) > 1]
    reached = closure(
        (target for node in senders for target in targets(node)),
        lambda node: targets(node) if keeps_groups(topology, node) else (),
    )
    for node in queues:
        queue = topology.queue(node)
        assert queue is not None
        if (queue.failures or queue.batch or queue.server_speeds or node in reached) and can_follow(queue):
            found.add(node)
        elif queue.batch:
            raise NotApplicableError(
                f"{queue.name} has too many servers for its batches, so this model needs simulation."
            )
    return found


def _choices(traffic: Traffic, parts: dict[int, Part], unpooled: Iterable[Choosers]) -> Iterator[Choice]:
    def single(node: int) -> Part:
        part = parts[node]
        return part.members[part.nodes.index(node)] if isinstance(part, pool.Pool) else part

    for choosers in unpooled:
        members = list(dict.fromkeys(parts[node] for node in choosers.nodes if node in parts))
        for part in members:
            part.doubts.append("Its share of the jobs that choose by a rule is only estimated")
        if members:
            yield Comparison(choosers, members, [single(n) if n in parts else None for n in choosers.nodes])
    for place in (p for p, rule in traffic.topology.routing_rules.items() if rule == "observed_response"):
        for part in (parts[hop.target] for hop in traffic.topology.hops(*place) if hop.target in parts):
            part.doubts.insert(0, _HERDING)
    for place in (p for p in traffic.places if traffic.topology.routing_rules.get(p) == "load_dependent"):
        for part in (parts[hop.target] for hop in traffic.topology.hops(*place) if hop.target in parts):
            part.doubts += [
                "Load-dependent routing sends it jobs in bursts, which this method misses"
            ] * isinstance(part, Queue)
        yield ByJobs(place, parts[place[0]], single(place[0]))


def _can_pool(traffic: Traffic, members: tuple[int, ...]) -> bool:
    topology = traffic.topology
    queues = [queue for node in members if (queue := topology.queue(node))]
    return (
        len(set(members)) == len(members)
        and len({topology.capacity(node) for node in members}) == 1
        and not any(queue.batch or queue.setup or queue.server_speeds for queue in queues)
        and len({queue.patience is None for queue in queues}) == 1
        and pool.is_affordable(max(queue.servers for queue in queues), len(members))
        and len({topology.most_jobs(node) for node in members}) == 1
        and not any(_is_closed_task(traffic, row) for row in traffic.rows_at(members))
    )


def _is_closed_task(traffic: Traffic, row: int) -> bool:
    place = traffic.places[row]
    return place in traffic.topology.task_places and bool(traffic.topology.chain_of(place[1]).population)


def _orbit(traffic: Traffic, node: int) -> int:
    """The delay that takes only this queue's lost jobs and sends them all back, or -1."""
    topology, rows = traffic.topology, traffic.rows_at([node])
    lost = np.flatnonzero(np.isin(traffic.origins, rows) & (traffic.streams == LOST))
    if (topology.capacity(node) or np.inf) > retries.MOST_CAPACITY or any(
        topology.chain_of(c).population for c in topology.classes_at(node)
    ):
        return -1
    for orbit in dict.fromkeys(traffic.nodes[traffic.targets[lost]].tolist()):
        inside = traffic.rows_at([orbit])
        back = np.isin(traffic.origins, inside) & np.isin(traffic.targets, rows)
        if (
            orbit in topology.stations
            and topology.queue(orbit) is None
            and np.isin(traffic.links_into(inside), lost).all()
            and abs(traffic.shares[back].sum() - len(inside)) < 1e-9
        ):
            return int(orbit)
    return -1
