"""The checks on forks and joins, and on cycles that take no time."""

from collections.abc import Callable, Iterator

from queuecraft.network.forks import Span
from queuecraft.network.model import Fork, Join, Sink, Station
from queuecraft.network.problems import Problem
from queuecraft.network.topology import Place, Topology, closure


def fork_problems(topology: Topology) -> Iterator[Problem]:
    for place, span in topology.spans.items():
        name = topology.names[place[0]]
        for fault in _span_faults(topology, place, span):
            yield Problem(f"{name}: {fault}.", name)
        for inner in sorted(span.places) if span.joins else ():
            if escape := _way_out(topology, inner):
                here, end = (topology.names[node] for node, _ in (inner, min(span.joins)))
                yield Problem(f"{here}: tasks of {name} {escape}, so {end} would wait for ever.", here)
    for job_class, population in enumerate(topology.populations):
        if population and (start := topology.start(job_class), job_class) in topology.task_places:
            name = topology.names[start or 0]
            yield Problem(
                f"{name}: it lies between a fork and its join, where cycles cannot be counted. "
                f"Give class {topology.class_names[job_class]} a reference station outside the two.",
                name,
            )


def _span_faults(topology: Topology, place: Place, span: Span) -> Iterator[str]:
    joins = [topology.names[node] for node in sorted({node for node, _ in span.joins})]
    if not topology.hops(*place):
        yield "it has no route. Connect it to the stations that serve its tasks"
    elif len(joins) > 1:
        yield f"its tasks end at different joins ({', '.join(joins)}), but must all meet at one"
    elif len(span.joins) > 1:
        classes = ", ".join(str(topology.class_names[c]) for _, c in sorted(span.joins))
        yield f"its tasks reach {joins[0]} in different classes ({classes}), but the job goes on in one"
    elif not joins and topology.populations[place[1]] is not None:
        yield "it has no join, so it would change the number of closed jobs"
    elif span.recurs and any(node in topology.joins for node, _ in closure([place], topology.successors)):
        yield "its tasks can come back to a fork that they came from before they are joined"


def _way_out(topology: Topology, place: Place) -> str | None:
    """How a task can fail to go on from here as exactly one task."""
    node = topology.nodes[place[0]]
    if isinstance(node, Sink):
        return "leave the network here"
    if isinstance(node, Fork):
        return None if topology.spans[place].joins else "are forked again here and not joined"
    if topology.leaving(*place):
        return "can leave here, because its routes sum to less than 1"
    if isinstance(node, Station) and node.multiplication != 1:
        return "are multiplied here"
    if topology.can_drop(place) and topology.leaving(*place, "lost"):
        return "can be lost here unless lost routes take them all"
    if topology.patience(place[0]) and topology.leaving(*place, "abandoned"):
        return "can abandon here unless abandoned routes take them all"
    return None


def instant_cycle_problems(topology: Topology) -> Iterator[Problem]:
    """Time would stand still in such a cycle. One of lost routes alone is for `traffic` to judge."""
    timeless = {*topology.instant_services, *topology.spans, *topology.passed_joins}
    if not timeless:
        return
    import networkx as nx

    onward = _instant_moves(topology)
    moves = [(place, target) for place in topology.places for target in onward(place)]
    moves += [(fork, branch) for fork in topology.spans for branch in topology.successors(fork)]
    # One quick task does not get its job past the join.
    whole = topology.whole_places - topology.spans.keys()
    graph = nx.DiGraph((p, target) for p, target in moves if target[0] not in topology.joins or p in whole)
    graph.add_edges_from((fork, join) for fork in topology.spans for join in onward(fork))
    for component in nx.strongly_connected_components(graph):
        if component & timeless and graph.subgraph(component).number_of_edges():
            names = [topology.names[node] for node in sorted({node for node, _ in component})]
            yield Problem(
                f"{', '.join(names)}: jobs can go round this cycle in no time. "
                "Give a station on it a service time above 0.",
                names[0],
            )
    for place in topology.instant_services:
        for hop in topology.hops(*place):
            queue, name = topology.queue(hop.target), topology.names[place[0]]
            if queue and queue.when_full == "repeat" and topology.capacity(hop.target):
                yield Problem(
                    f"{name}: its service takes no time, so it would be repeated without end while "
                    f"{queue.name} is full. Let {queue.name} block or drop.",
                    name,
                )


def _instant_moves(topology: Topology) -> Callable[[Place], list[Place]]:
    """Where a job can be the instant that it reaches a place. From a fork that is at most its join."""
    instant, passes = set(topology.instant_services), dict[Place, list[Place]]()

    def onward(place: Place) -> list[Place]:
        if place in topology.spans:
            return passes.get(place, [])
        is_instant = place in instant or isinstance(topology.nodes[place[0]], Join)
        hops = topology.hops(*place) if is_instant else ()
        hops += topology.hops(*place, "lost") if topology.capacity(place[0]) else ()
        return [(hop.target, hop.job_class) for hop in hops]

    for fork, span in topology.spans.items():
        certain = [(hop.target, hop.job_class) for hop in topology.hops(*fork) if hop.probability == 1]
        if span.join and all(span.join in closure([branch], onward) for branch in certain):
            passes[fork] = [span.join]
    return onward
