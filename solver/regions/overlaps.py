"""Regions that overlap. The one that jobs enter first takes the other in, with room for its jobs."""

from collections.abc import Callable
from dataclasses import replace
from itertools import permutations

from queuecraft.network.errors import NotApplicableError
from queuecraft.network.model import Network, Region
from queuecraft.network.topology import Topology
from queuecraft.solver.flows import entries, jobs_held
from queuecraft.solver.solution import Solution


def overlapping(topology: Topology) -> list[tuple[int, int]]:
    """The pairs that share nodes although neither holds the other, with the one entered first in front."""
    regions = topology.regions

    def rank(pair: tuple[int, int]) -> tuple[bool, tuple[int, float]]:
        first, second = pair
        origins = {origin[0] for origin, _ in topology.entries(second) if origin}
        return bool(origins & regions[first].nodes), regions[first].extent

    def crosses(first: frozenset[int], second: frozenset[int]) -> bool:
        return bool(first & second and first - second and second - first)

    pairs = [
        (a, b) for a, b in permutations(range(len(regions)), 2) if crosses(regions[a].nodes, regions[b].nodes)
    ]
    return sorted(pairs, key=rank, reverse=True)


def solve(topology: Topology, solve_nested: Callable[[Topology], Solution]) -> Solution:
    """First with a guess of the jobs that each region gains, then with those that the solution has."""
    solution, tried = None, list[Network]()
    while len(tried) < 3 and (nested := _nested(topology, solution)).network not in tried:
        tried.append(nested.network)
        solution = solve_nested(nested)
        _return_waits(topology, nested, solution)
    assert solution is not None
    return solution


def _nested(topology: Topology, solution: Solution | None) -> Topology:
    given = topology
    while pairs := overlapping(topology):
        number, other = pairs[0]
        taken = topology.regions[other]
        gained = taken.nodes - topology.regions[number].nodes
        if solution is None:
            jobs = dict.fromkeys(range(len(given.class_names)), 0.0)
            jobs[-1] = (taken.capacity or 0) * len(gained) / len(taken.nodes)
        else:
            jobs = jobs_held(given, solution, gained)
        regions = list(topology.network.regions)
        regions[number] = _grown(given, regions[number], gained, jobs)
        topology = Topology(replace(topology.network, regions=regions))
    return topology


def _grown(topology: Topology, region: Region, gained: frozenset[int], jobs: dict[int, float]) -> Region:
    limits = {
        name: limit + round(jobs.get(topology.class_names.index(name), 0.0))
        for name, limit in dict(region.class_capacity).items()
    }
    return replace(
        region,
        nodes=[*region.nodes, *(topology.names[node] for node in sorted(gained))],
        capacity=region.capacity and region.capacity + round(sum(jobs.values())),
        class_capacity=limits,
    )


def _return_waits(topology: Topology, nested: Topology, solution: Solution) -> None:
    """A region that has grown may be entered elsewhere. The jobs that wait for it stay as many."""

    def admitted(within: Topology) -> dict[tuple[str, int], float]:
        rates = dict.fromkeys(solution.admissions, 0.0)
        for entry in entries(within, solution):
            key = within.regions[entry.region].name, entry.job_class
            rates[key] = rates.get(key, 0.0) + entry.admitted
        return rates

    true, taken = admitted(topology), admitted(nested)
    for key, admission in solution.admissions.items():
        if abs(true[key] - taken[key]) > 1e-6 * taken[key]:
            if admission.lost or not true[key]:
                raise NotApplicableError(
                    f"Region {key[0]} overlaps another that jobs also enter by other ways, "
                    f"so this model needs simulation.",
                    [key[0]],
                )
            solution.admissions[key] = admission._replace(wait=admission.wait * taken[key] / true[key])
