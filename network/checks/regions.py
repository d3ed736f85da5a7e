"""The checks on regions: what they hold, whom they drop, and whether they can deadlock."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from queuecraft.network.checks.fields import problem_at
from queuecraft.network.errors import name_list
from queuecraft.network.model import Network, Region, Sink, Source
from queuecraft.network.problems import Fix, Problem
from queuecraft.network.topology import Place, Topology, closure


def region_problems(topology: Topology) -> Iterator[Problem]:
    for number, region in enumerate(topology.network.regions):
        yield from _member_problems(topology, number, region)
        yield from _fork_problems(topology, number, region)
        yield from _drop_problems(topology, number, region)
        yield from _stuck_problems(topology, number, region)
    for cycle in possible_deadlocks(topology):
        yield Problem(
            f"Regions {name_list(topology.regions[r].name for r in cycle)}: they can deadlock, because jobs "
            "that hold a place in one wait for a place in another, in a circle. Let jobs enter them in the "
            "same order, or put a region around them that admits fewer jobs than they hold together.",
            topology.regions[cycle[0]].name,
            severity="warning",
        )


def _member_problems(topology: Topology, number: int, region: Region) -> Iterator[Problem]:
    network = topology.network
    if not region.nodes:
        yield problem_at(region, "it has no effect, because it holds no node", severity="warning")
    elif region.capacity is None and not region.class_capacity:
        yield problem_at(region, "it limits nothing, because it has no capacity", severity="warning")
    for name, count in Counter(region.nodes).items():
        others = tuple(dict.fromkeys(other for other in region.nodes if other != name))
        if isinstance(node := network.node(name), Source | Sink):
            fix = Fix(f"Take {name} out of it", partial(_change, number, nodes=others))
            yield problem_at(region, f"{name} is a {node.kind}, which holds no jobs", fix=fix)
        elif count > 1:
            yield problem_at(region, f"it lists {name} {count} times", severity="warning")


def _fork_problems(topology: Topology, number: int, region: Region) -> Iterator[Problem]:
    """A forked job counts once, from its fork to its join, so all of that way must be inside."""
    inside = topology.regions[number].nodes
    for (fork, _), span in topology.spans.items():
        ends = {fork, *(node for node, _ in span.joins)}
        missing = [topology.names[node] for node in sorted((ends | {n for n, _ in span.places}) - inside)]
        if span.joins and ends & inside and missing:
            held = topology.names[min(ends & inside)]
            yield problem_at(
                region,
                f"it holds {held} but not {name_list(missing)}. With a fork or its join it must hold both, "
                "and every node between them",
                fix=Fix("Add them to the region", partial(_change, number, nodes=(*region.nodes, *missing))),
            )


def _drop_problems(topology: Topology, number: int, region: Region) -> Iterator[Problem]:
    wait = Fix("Let jobs wait outside", partial(_change, number, when_full="wait", class_when_full=()))
    for origin, (node, job_class) in topology.entries(number):
        if not topology.regions[number].drops[job_class] or not topology.can_refuse(number, job_class):
            continue
        if topology.populations[job_class] is not None:
            fault = (
                f"it would drop jobs of class {topology.class_names[job_class]}, but closed jobs never leave"
            )
            yield problem_at(region, fault, fix=wait)
        elif (
            origin in topology.task_places | topology.spans.keys()
            and (node, job_class) in topology.task_places
        ):
            fault = f"it would drop tasks bound for {topology.names[node]}, so their join would never go on"
            yield problem_at(region, fault, fix=wait)


def _stuck_problems(topology: Topology, number: int, region: Region) -> Iterator[Problem]:
    resolved = topology.regions[number]
    for chain in topology.chains:
        stays = all(node in resolved.nodes for node, c in topology.places if c in chain.classes)
        if chain.population and stays and any(topology.can_refuse(number, c) for c in chain.classes):
            yield problem_at(
                region,
                f"jobs of class {topology.class_names[chain.classes[0]]} never leave it, so those that "
                "find no room at the start wait outside for ever",
                severity="warning",
            )


def possible_deadlocks(topology: Topology) -> list[list[int]]:
    """The sets of regions that jobs can fill while each waits for a place that another holds.

    A job that waits has left its sender, so it holds only the regions that hold both ends of its move.
    """
    holders: dict[tuple[int, int], set[Place]] = defaultdict(set)
    for wanted, resolved in enumerate(topology.regions):
        for origin, (node, job_class) in topology.entries(wanted):
            if (
                origin is not None
                and topology.can_refuse(wanted, job_class)
                and not resolved.drops[job_class]
            ):
                for held in set(topology.regions_at(origin[0])).intersection(topology.regions_at(node)):
                    holders[held, wanted].add(origin)
    wants: dict[int, list[int]] = defaultdict(list)
    for held, wanted in holders:
        wants[held].append(wanted)
    onward = {region: closure(wants[region], wants.__getitem__) for region in list(wants)}
    cycles = {
        tuple(other for other in sorted(reached) if region in onward.get(other, ()))
        for region, reached in onward.items()
        if region in reached
    }
    return [list(cycle) for cycle in sorted(cycles) if _has_the_jobs(topology, cycle, holders)]


def _has_the_jobs(
    topology: Topology, cycle: tuple[int, ...], holders: dict[tuple[int, int], set[Place]]
) -> bool:
    """Whether enough jobs can be there at once to fill the two smallest regions of the cycle."""
    places = {p for (held, wanted), found in holders.items() if {held, wanted} <= set(cycle) for p in found}
    classes = {c for _, c in places}
    needed = sum(sorted(min(map(topology.regions[region].room_for, classes)) for region in cycle)[:2])
    jobs = sum(chain.population or math.inf for chain in {topology.chain_of(c) for c in classes})
    around = [
        region.capacity or math.inf
        for region in topology.regions
        if all(node in region.nodes for place in places for node, _ in [place, *topology.successors(place)])
    ]
    return bool(places & topology.task_places) or min([jobs, *around]) >= needed


def _change(number: int, network: Network, **changes: Any) -> Network:
    regions = [replace(r, **changes) if index == number else r for index, r in enumerate(network.regions)]
    return replace(network, regions=regions)
