"""Takes each region in the simplest way that is right for it, and says how far the result can be trusted."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import cache, reduce

import numpy as np
from scipy.special import bdtrc

from queuecraft.network.checks.regions import possible_deadlocks
from queuecraft.network.distributions import Array
from queuecraft.network.edits.nodes import replace_nodes
from queuecraft.network.errors import NoSteadyStateError, NotApplicableError, QueuecraftError, name_list
from queuecraft.network.model import Network
from queuecraft.network.topology import Topology
from queuecraft.solver.regions import finish, overlaps
from queuecraft.solver.regions.lone import Lone
from queuecraft.solver.regions.rounds import Rounds
from queuecraft.solver.solution import PartSolver, Solution

_NEVER_WAITS, _NEVER_DROPS = 1e-6, 1e-10
"""A region that would be full more rarely than this is left out."""
_SELDOM, _MOST_TRIED = 0.03, 3
_MARGIN = 0.9
"""Of the limit. Stations that fill together reach it sooner than independent ones."""
_LONGEST = 20_000


def solve(topology: Topology, solve_part: PartSolver) -> Solution:
    @cache
    def solved(network: Network, distributions: frozenset[int]) -> Solution:
        return solve_part(Topology(network), distributions)

    def remembered(part: Topology, distributions: Collection[int]) -> Solution:
        return solved(part.network, frozenset(distributions))

    topology = _with_regions(topology, [r for r in range(len(topology.regions)) if _can_fill(topology, r)])
    lone = [each for r in range(len(topology.regions)) if (each := Lone(topology, r)).queue]
    if lone:
        names = {each.region.name for each in lone}
        network = replace_nodes(topology.network, [each.queue for each in lone if each.queue])
        network = replace(network, regions=[r for r in network.regions if r.name not in names])
        try:
            needed = [each.node for each in lone if each.needs_distribution]
            solution = _solve_reached(Topology(network), needed, remembered)
        except (NoSteadyStateError, NotApplicableError):
            pass  # The general way has an answer, or a diagnosis in the model's own terms.
        else:
            for each in lone:
                each.restore(solution)
            return solution
    return _solve_reached(topology, (), remembered)


def _can_fill(topology: Topology, region: int) -> bool:
    own = topology.regions[region]
    least = min(map(own.room_for, range(len(own.drops))))
    if any(other.nodes == own.nodes and (other.capacity or least) < least for other in topology.regions):
        return False
    return any(topology.can_refuse(region, c) for _, (_, c) in topology.entries(region))


def _with_regions(topology: Topology, kept: Collection[int]) -> Topology:
    network = topology.network
    return Topology(replace(network, regions=[network.regions[r] for r in kept]))


def _solve_reached(topology: Topology, distributions: Collection[int], solve_part: PartSolver) -> Solution:
    """Without the regions whose limits the jobs next to never reach."""
    regions = range(len(topology.regions))
    try:
        unlimited = solve_part(_with_regions(topology, ()), distributions)
    except QueuecraftError:
        if not regions:
            raise
        return _solve_limited(topology, distributions, solve_part)
    chances = [_chance_of_filling(topology, r, unlimited) for r in regions]
    reached = [
        r for r in regions if chances[r] > (_NEVER_DROPS if any(topology.regions[r].drops) else _NEVER_WAITS)
    ]
    # The jobs that wait for one region may fill another.
    kept = [r for r in regions if any(topology.regions[r].nodes & topology.regions[k].nodes for k in reached)]
    solution = (
        _solve_limited(_with_regions(topology, kept), distributions, solve_part)
        if kept
        else deepcopy(unlimited)
    )
    if left_out := [r for r in regions if r not in kept]:
        names = name_list(topology.regions[r].name for r in left_out)
        solution.assumptions.append(f"{names}: the limit is so rarely reached that it is left out.")
        solution.exact &= max(chances[r] for r in left_out) < _NEVER_DROPS
    return solution


def _chance_of_filling(topology: Topology, number: int, solution: Solution) -> float:
    """Were the region not there, and the jobs at its nodes independent."""
    region = topology.regions[number]
    means = {
        place: given["mean_jobs"] for place, given in solution.per_class.items() if place[0] in region.nodes
    }
    limits = [(region.capacity, 1.0)]
    for c, limit in enumerate(region.class_capacity):
        shares = (
            jobs / (sum(m for p, m in means.items() if p[0] == node) or 1.0)
            for (node, own), jobs in means.items()
            if own == c
        )
        limits.append((limit, max(shares, default=0.0)))
    jobs = reduce(
        lambda first, second: np.convolve(first, second)[:_LONGEST],
        _distributions(means, solution),
        np.ones(1),
    )
    counts = np.arange(len(jobs))
    chances = [
        jobs[least:] @ bdtrc(least - 1, counts[least:], min(share, 1.0))
        for limit, share in limits
        if limit and (least := max(int(_MARGIN * limit), 1)) < len(jobs)
    ]
    return float(max(sum(chances), 1 - jobs.sum() - 1e-9, 0.0))


def _distributions(means: dict[tuple[int, int], float], solution: Solution) -> Iterator[Array]:
    """Where the solution has none, a geometric one with twice the mean."""
    for node in {node for node, _ in means}:
        if node in solution.job_distributions:
            yield solution.job_distributions[node][:_LONGEST]
        else:
            mean = 2 * sum(jobs for place, jobs in means.items() if place[0] == node)
            yield (mean / (1 + mean)) ** np.arange(min(int(30 * (1 + mean)), _LONGEST)) / (1 + mean)


def _solve_limited(topology: Topology, distributions: Collection[int], solve_part: PartSolver) -> Solution:
    for cycle in possible_deadlocks(topology):
        names = [topology.regions[r].name for r in cycle]
        raise NotApplicableError(
            f"Regions {name_list(names)} can fill up and wait for one another for ever, "
            "so this model needs simulation.",
            names,
        )

    def solve_nested(nested: Topology) -> Solution:
        rounds = Rounds(solve_part)
        return finish.finished(
            rounds.settle(nested, distributions), list(rounds.borders.values()), solve_part
        )

    if not (pairs := overlaps.overlapping(topology)):
        return solve_nested(topology)
    numbers = sorted({number for pair in pairs for number in pair})
    names = [topology.regions[r].name for r in numbers]
    for number in numbers[::-1] if len(numbers) <= _MOST_TRIED else ():
        # Leaving out a region that is seldom full errs less than merging it with another.
        with suppress(QueuecraftError):
            others = [r for r in range(len(topology.regions)) if r != number]
            solution = _solve_limited(_with_regions(topology, others), distributions, solve_part)
            if _chance_of_filling(topology, number, solution) < _SELDOM:
                solution.exact = False
                solution.region_hints[topology.regions[number].name] = (
                    "It overlaps another region and is seldom full, so its limit is left out; "
                    "trust the simulation."
                )
                return solution
    try:
        solution = overlaps.solve(topology, solve_nested)
    except NoSteadyStateError as error:
        if set(names).isdisjoint(error.nodes):
            raise
        raise NotApplicableError(
            f"Regions {name_list(names)} overlap and seem overloaded, so this model needs simulation.", names
        ) from error
    for number in numbers:
        finish.doubt(solution, topology, number, "Regions that overlap are only estimated")
    return solution
