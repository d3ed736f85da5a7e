"""Chandy and Neuse's Linearizer, for closed and mixed networks."""

from queuecraft.network.topology import Topology
from queuecraft.solver.product_form import conditions, estimates
from queuecraft.solver.solution import Solution

MOST_ENTRIES = 5_000_000


def why_not(topology: Topology) -> str | None:
    chains = sum(1 for chain in topology.chains if chain.population)
    if (entries := chains * (chains + 1) * len(topology.stations)) > MOST_ENTRIES:
        return f"Its tables would have {entries:,} entries, past the limit of {MOST_ENTRIES:,}."
    return estimates.why_not(topology)


def is_nearly_exact(topology: Topology) -> bool:
    """Under product form it is within a percent, unless speeds depend on the jobs."""
    return conditions.holds(topology) and not any(
        q.speed for q in map(topology.queue, topology.stations) if q
    )


def solve(topology: Topology) -> Solution:
    assumption = "Each class's shares of the stations are taken to change linearly with the population."
    return estimates.solution(topology, assumption, corrections=3)
