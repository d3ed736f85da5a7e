"""Decomposition with streams that keep their variability at every time scale, for networks of every kind.

`solver.correlated` holds the method, and docs/correlated.md its equations.
"""

from queuecraft.network.routing import BY_STATE
from queuecraft.network.topology import Topology
from queuecraft.solver.decomposition.stations import why_too_many_levels
from queuecraft.solver.features import EQUIPMENT, undeclared
from queuecraft.solver.methods import fifiqueues
from queuecraft.solver.solution import Solution

FEATURES: tuple[str, ...] = ("fork", "round_robin", "priorities", "zero_service", "patience", "replay")
FEATURES += (*BY_STATE, "weighted_round_robin", "weight", "probabilities", "sampled", "compared_non_station")
FEATURES += ("branch_tasks", "quorum", "passed_join")
FEATURES += (*EQUIPMENT, "sept", "lept", "class_weights", "shares_by_class")
_MOST_WORK = 20_000_000


def why_not(topology: Topology) -> str | None:
    if _closed_work(topology) > _MOST_WORK:
        return f"Its limit for stations × (population + 50)² is {_MOST_WORK:,}."
    return why_too_many_levels(topology)


def exact_seconds(topology: Topology) -> float | None:
    return seconds(topology) if _is_exact(topology) else None


def seconds(topology: Topology) -> float:
    return 0.02 * len(topology.stations) + 5e-7 * _closed_work(topology)


def load(topology: Topology) -> None:
    fifiqueues.load(topology)
    if not _is_exact(topology):
        from queuecraft.solver.correlated.loading import load_kernels

        load_kernels()


def solve(topology: Topology) -> Solution:
    if _is_exact(topology):
        return fifiqueues.solution_of(topology, fifiqueues.fixed_point(topology, correlated=True), exact=True)
    from queuecraft.solver.correlated import assumptions, gaps, hints, report
    from queuecraft.solver.correlated.analysis import analyse

    analysis = analyse(topology)
    solution = report.solution_of(analysis)
    solution.assumptions, solution.hints = assumptions.assumptions(analysis), hints.hints(analysis)
    if _suits_fifiqueues(topology) and not any(queue.takes_groups for queue in analysis.queues):
        gaps.add_gaps(solution, analysis)
    return solution


def _closed_work(topology: Topology) -> float:
    population = sum(chain.population or 0 for chain in topology.chains)
    return len(topology.stations) * (population + 50) ** 2 if population else 0


def _suits_fifiqueues(topology: Topology) -> bool:
    return not (undeclared(topology) or fifiqueues.why_not(topology))


def _is_exact(topology: Topology) -> bool:
    return _suits_fifiqueues(topology) and fifiqueues.is_exact(topology, correlated=True)
