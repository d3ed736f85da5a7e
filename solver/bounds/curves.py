"""A model's bounds at one population or many, with the exact solution beside them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from queuecraft.network.errors import ConvergenceError, ModelError, NotApplicableError
from queuecraft.network.model import Network
from queuecraft.network.topology import Chain, Topology
from queuecraft.network.traffic import check_steady_state
from queuecraft.network.validation import prepare
from queuecraft.solver import run
from queuecraft.solver.bounds.networks import NetworkBounds, why_not
from queuecraft.solver.product_form import conditions, mean_values, normalizing, report
from queuecraft.solver.product_form.demands import ClosedNetwork, Demands, Equilibrium
from queuecraft.solver.reduction import Reduction
from queuecraft.solver.registry import METHODS
from queuecraft.solver.run import QUICK_SECONDS
from queuecraft.solver.solution import Solution

_SECONDS_FOR_SOLUTIONS = 4.0


class BoundRow(NamedTuple):
    """`population` counts the closed jobs of all classes. `throughput` and `response` are the exact solution.

    `job_class` is None where all classes form one chain; classes that turn into one another share a row.
    """

    bound: str
    job_class: str | None
    population: int | None
    throughput_lower: float | None
    throughput_upper: float | None
    response_lower: float | None
    response_upper: float | None
    throughput: float | None
    response: float | None


@dataclass(frozen=True)
class Bounds:
    """`notes` says what the numbers mean, what they assume, and which bounds were left out."""

    network: Network = field(repr=False)
    rows: tuple[BoundRow, ...]
    notes: tuple[str, ...]


def bounds_of(network: Network, populations: Sequence[int] | None) -> Bounds:
    topology, warnings = prepare(network)
    notes = [*warnings, *_definitions(topology, populations is not None)]
    points, skipped = [topology], list[str]()
    if populations is None or topology.is_open:
        if reason := why_not(topology):
            raise NotApplicableError(f"No bound applies. {reason}")
    else:
        points, skipped = _scaled_models(topology, populations)
        if not points:
            raise NotApplicableError(f"No bound applies. {skipped[0]}")
    check_steady_state(points[0])
    rows, budget = [], _SECONDS_FOR_SOLUTIONS
    for point in points:
        limits, (seconds, solve), solution = NetworkBounds(point), _quickest_exact(point), None
        if seconds <= min(QUICK_SECONDS, budget):
            budget -= seconds
            try:
                solution = solve()
            except (ConvergenceError, NotApplicableError) as failure:
                notes.append(f"The exact solution failed: {failure}")
        else:
            notes.append("The solution is left out where no exact method is quick.")
        notes += limits.notes
        jobs = sum(chain.population or 0 for chain in point.chains) or None
        for name, chain, bound in limits.bounds:
            solved = _solved(point, limits, chain, solution) if solution else (None, None)
            rows.append(BoundRow(name, _label(point, chain), jobs, *bound, *solved))
    return Bounds(network, tuple(rows), tuple(dict.fromkeys(notes + skipped[:1])))


def _definitions(topology: Topology, varied: bool) -> list[str]:
    closed = sum(1 for chain in topology.chains if chain.population)
    notes = {
        "Closed jobs: throughput counts cycles at the reference station, and the response time is that of a "
        "cycle without the think time, which is the time at delays.": closed,
        "Open jobs: the upper throughput is the largest arrival rate that the network could carry of them "
        "alone, and the response time is the whole time in the network, delays included.": topology.sources,
        "The population is that of all closed classes, in the model's own mix.": varied and closed > 1,
        "An open network has no population to vary.": varied and not closed,
    }
    return [note for note, applies in notes.items() if applies]


def _scaled_models(topology: Topology, populations: Sequence[int]) -> tuple[list[Topology], list[str]]:
    """The model at each population, and why some are left out."""
    chains = [chain for chain in topology.chains if chain.population]
    mix = np.array([chain.population for chain in chains], dtype=float)
    points, skipped = [], []
    for total in populations:
        if total < len(chains):
            skipped.append(f"A population below {len(chains)} is left out, since every class needs a job.")
            continue
        classes = [replace(c, population=0) if c.population else c for c in topology.network.classes]
        for chain, jobs in zip(chains, _apportioned(total, mix), strict=True):
            first = next(c for c in chain.classes if topology.populations[c])
            classes[first] = replace(classes[first], population=jobs)
        try:
            point = prepare(replace(topology.network, classes=classes))[0]
            reason = why_not(point)
        except ModelError as error:
            reason = error.problems[0].message
        if reason:
            skipped.append(f"Populations such as {total:,} are left out. {reason}")
        else:
            points.append(point)
    return points, skipped


def _apportioned(total: int, mix: np.ndarray) -> list[int]:
    """Whole numbers near the mix, each at least 1."""
    wanted = total * mix / mix.sum()
    jobs = np.maximum(wanted.astype(int), 1)
    while jobs.sum() < total:
        jobs[(wanted - jobs).argmax()] += 1
    while jobs.sum() > total:
        jobs[np.where(jobs > 1, jobs - wanted, -np.inf).argmax()] -= 1
    return [int(count) for count in jobs]


def _quickest_exact(topology: Topology) -> tuple[float, Callable[[], Solution | None]]:
    """Its estimated seconds, and a function that runs it. Under product form, that skips the percentiles."""
    options: list[tuple[float, Callable[[], Solution | None]]] = [(np.inf, lambda: None)]
    if not conditions.holds(topology):
        model = Reduction(topology)
        for method in METHODS.values():
            if method.why_not(model) is None and (seconds := method.exact_seconds(model)) is not None:
                options.append((seconds, partial(method.solve, model, run.solve, run.solve_part)))
        return min(options, key=lambda option: option[0])
    demands = Demands(topology)
    if topology.is_open:
        return 0.0, partial(report.solution, demands, report.NO_CLOSED_CHAINS, details=False)

    def means_by(solver: Callable[[ClosedNetwork], Equilibrium]) -> Solution:
        return report.solution(demands, solver(demands.closed), details=False)

    size = demands.size
    if not normalizing.why_too_large(size):
        options.append((normalizing.seconds(size), partial(means_by, normalizing.solve)))
    if not size.is_load_dependent and not mean_values.why_too_large(size):
        options.append((mean_values.seconds(size, loaded=True), partial(means_by, mean_values.solve)))
    return min(options, key=lambda option: option[0])


def _solved(
    topology: Topology, limits: NetworkBounds, chain: Chain, solution: Solution
) -> tuple[float, float]:
    """The chain's throughput and response time."""
    parts = {place: part for place, part in solution.per_class.items() if place[1] in chain.classes}
    throughput = limits.rate(chain)
    if chain.population:
        throughput = sum(part["throughput"] for (s, _), part in parts.items() if s == chain.reference)
        parts = {place: part for place, part in parts.items() if topology.queue(place[0])}
    return float(throughput), float(sum(part["mean_jobs"] for part in parts.values()) / throughput)


def _label(topology: Topology, chain: Chain) -> str | None:
    if len(topology.chains) == 1:
        return None
    return " + ".join(str(topology.class_names[c]) for c in chain.classes)
