"""Networks with regions: each as a closed network of its places, and the rest with a stand-in for it.

`solver.regions` holds the method, and docs/regions.md its equations.
"""

from queuecraft.network.features import REGIONS
from queuecraft.network.topology import Topology
from queuecraft.solver.methods import correlated
from queuecraft.solver.solution import PartSolver, Solution

SOLVES_PARTS = True
FEATURES = (*REGIONS, *correlated.FEATURES)


def why_not(topology: Topology) -> str | None:
    return None if topology.regions else "The model has no region."


def load(topology: Topology) -> None:
    from queuecraft.solver.regions import plan  # noqa: F401


def solve(topology: Topology, solve_part: PartSolver) -> Solution:
    from queuecraft.solver.regions import plan

    return plan.solve(topology, solve_part)
