"""The whole analysis: its grid, the flows, the calibration, the waits and the measures."""

import math
from collections.abc import Callable

import numpy as np

from queuecraft.network.errors import ConvergenceError, name_list
from queuecraft.network.model import Network, Source
from queuecraft.network.results import Result
from queuecraft.network.topology import Topology, closure
from queuecraft.network.traffic import multiplication
from queuecraft.solver.laws import Completed
from queuecraft.solver.timeline.calibration import calibrate, without_timeline
from queuecraft.solver.timeline.flows import Flows
from queuecraft.solver.timeline.journeys import add_journeys
from queuecraft.solver.timeline.measures import add_exits, add_station
from queuecraft.solver.timeline.solution import SolutionOverTime
from queuecraft.solver.timeline.stations import Grid, is_memoryless
from queuecraft.solver.timeline.stays import Stays
from queuecraft.solver.timeline.table import Table

SteadyState = Callable[[Network], Result]

_MOST_CELLS = 2_000_000
"""Over all pairs of a station and a class."""
_EXACT_CELLS, _APPROXIMATE_CELLS = 64, 12
_EXACT_TOLERANCE, _APPROXIMATE_TOLERANCE = 1e-6, 5e-4
_EXACT_GROWTH, _APPROXIMATE_GROWTH = 0.12, 0.4
"""From each age at which the wait is evaluated to the next."""
_MANY_STEPS = 400


def as_steady_state(topology: Topology, solve: SteadyState) -> SolutionOverTime:
    """Of a cycle in which nothing changes."""
    timeline, steady = topology.network.timeline, solve(without_timeline(topology.network))
    assert timeline is not None
    curves = dict(steady.response_distributions), dict(steady.end_to_end_distributions)
    return SolutionOverTime(
        exact=steady.exact,
        period=Completed(dict(steady.values), steady.estimates, *curves),
        step_values={key: np.full(timeline.steps, value) for key, value in steady.values.items()},
        assumptions=[
            f"Nothing changes, so every step has the steady state of {steady.method}.",
            *steady.assumptions,
        ],
        warnings=list(steady.warnings),
        hints={topology.index[name]: hint for name, hint in steady.hints.items()},
        job_distributions={topology.index[name]: jobs for name, jobs in steady.job_distributions.items()},
    )


def analyse(topology: Topology, solve: SteadyState) -> SolutionOverTime:
    is_markovian = _is_markovian(topology)
    grid, is_fine = _grid(topology, is_markovian)
    tolerance = _EXACT_TOLERANCE if is_markovian else _APPROXIMATE_TOLERANCE
    flows, assumptions, warnings = Flows(topology, grid, tolerance), [], []
    if not is_markovian and flows.queues:
        flows.sweep()
        flows.sweep()
        assumptions.append(
            "Each queue is a birth-and-death chain that gets the mean departure rates of the others, with "
            + (
                "the variability that it has in a steady state at its busy times."
                if calibrate(flows, solve)
                else "the variability of its own service times, and none from its arrivals."
            )
        )
    elif not is_markovian:
        assumptions.append("The mean rates of the sources follow from the means and SCVs of their gaps.")
    if is_markovian and not is_fine:
        assumptions.append(f"Rates between stations are taken as constant for {grid.width:.3g} at a time.")
    flows.settle(tolerance)
    growth = (
        _EXACT_GROWTH * (1 if grid.timeline.steps <= _MANY_STEPS else 2)
        if is_markovian
        else _APPROXIMATE_GROWTH
    )
    table, stays = Table(topology), {}
    for node in topology.stations:
        queue, laws = topology.queue(node), [topology.service(node, c) for c in topology.classes_at(node)]
        waits = flows.queues[node].waits(growth) if queue else None
        stays[node] = Stays(waits, grid.timeline.steps, laws, queue.wait_goal if queue else None)
        add_station(table, flows, node, stays[node])
        if waits and (stranded := waits.stranded.sum()) > 1e-4:
            warnings.append(
                f"{topology.names[node]}: on average {stranded:.3g} jobs are never served, because it stays "
                "closed. They miss the wait goal, and are left out of the waits and responses."
            )
    add_exits(table, flows)
    add_journeys(table, flows, stays)
    return _solution(table, is_markovian and is_fine, assumptions, warnings, flows.changes)


def _solution(
    table: Table, exact: bool, assumptions: list[str], warnings: list[str], changes: list[float]
) -> SolutionOverTime:
    topology = table.topology
    if faulty := [key.node or "the network" for key, value in table.values.items() if not value >= 0]:
        raise ConvergenceError(f"{name_list(set(faulty))}: rounding errors overwhelmed the computation.")
    # The chain does not know which class waits where in the line.
    if any(topology.queue(node) and len(topology.classes_at(node)) > 1 for node in topology.stations):
        table.estimates |= {key for key in table.values if key.job_class is not None}
    curves = [(table.key(row, ""), curve) for row, curve in table.curves.items()]
    period = Completed(
        table.values,
        frozenset(table.estimates if exact else ()),
        {key.node: curve for key, curve in curves if key.node is not None},
        {key.job_class: curve for key, curve in curves if key.node is None},
    )
    return SolutionOverTime(
        exact=exact,
        period=period,
        step_values=table.step_values,
        assumptions=assumptions,
        warnings=warnings,
        convergence=changes,
    )


def _is_markovian(topology: Topology) -> bool:
    """Whether every queue has exponential times and Poisson arrivals, which come only through delays."""
    if topology.routing_rules or not all(topology.arrivals(s).is_exponential for s in topology.sources):
        return False
    if any(isinstance(node, Source) and node.mean_group > 1 for node in topology.nodes):
        return False
    queues = {node for node in topology.stations if topology.queue(node)}
    for node in topology.stations:
        classes, patience = topology.classes_at(node), topology.patience(node)
        if node not in queues and multiplication(topology, node) == 1:
            continue
        later = closure([p for c in classes for p in topology.successors((node, c))], topology.successors)
        if any(target in queues for target, _ in later):
            return False
        if node in queues and (
            not is_memoryless([topology.service(node, c) for c in classes])
            or (patience and not patience.is_exponential)
            or (len(classes) > 1 and any(target not in topology.sinks for target, _ in later))
        ):
            return False
    return True


def _grid(topology: Topology, is_markovian: bool) -> tuple[Grid, bool]:
    """With whether it is fine enough for an exact result."""
    timeline, stations = topology.network.timeline, set(topology.stations)
    assert timeline is not None
    places = [place for place in topology.places if place[0] in stations]
    is_linked = any(target in stations for place in places for target, _ in topology.successors(place))
    if is_markovian and not is_linked and not topology.has_classes:
        return Grid(timeline, 1), True
    shortest = min((mean for place in places if (mean := topology.service(*place).mean)), default=math.inf)
    per_service, most = (30, _EXACT_CELLS) if is_markovian else (6, _APPROXIMATE_CELLS)
    wanted = min(max(math.ceil(per_service * timeline.step / shortest), 2), most)
    allowed = max(1, _MOST_CELLS // (timeline.steps * max(len(places), 1)))
    return Grid(timeline, min(wanted, allowed)), wanted <= allowed or not is_linked
