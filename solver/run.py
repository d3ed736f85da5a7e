"""Runs a method, or chooses one, and turns its solution into a result."""

import sys
import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from queuecraft.network.errors import ConvergenceError, NotApplicableError
from queuecraft.network.model import Network
from queuecraft.network.results import Key, Result, unreached_values
from queuecraft.network.topology import Topology
from queuecraft.network.traffic import check_steady_state
from queuecraft.network.validation import prepare
from queuecraft.solver.features import described
from queuecraft.solver.laws import complete
from queuecraft.solver.methods import regions
from queuecraft.solver.reduction import Reduction
from queuecraft.solver.reduction.order import why_order_matters
from queuecraft.solver.registry import METHODS, Method, method_named
from queuecraft.solver.solution import Solution
from queuecraft.solver.timeline.solution import SolutionOverTime

QUICK_SECONDS, BEARABLE_SECONDS = 1.0, 20.0
_QUICK_FOR_A_PART = 0.1


def solve(network: Network, method: str = "auto", passing_over: Collection[str] = ()) -> Result:
    """`auto` does not choose the methods in `passing_over`."""
    chosen = None if method == "auto" else method_named(method)
    topology, warnings = prepare(network)
    model = Reduction(topology)
    if chosen is not None and (reason := chosen.why_not(model)):
        raise NotApplicableError(f"{method} does not apply. {reason}")
    check_steady_state(topology)
    if model.plain.stations != topology.stations:
        # Lost jobs may come straight back through a station that takes no time.
        check_steady_state(model.plain)
    if chosen is None and network.timeline:
        result = _solve_over_time(model)
    else:
        result = _solve_automatically(model, passing_over) if chosen is None else _run(chosen, model)
    return replace(result, warnings=(*warnings, *result.warnings))


def _solve_over_time(model: Reduction) -> Result:
    method = METHODS["timeline"]
    if reason := method.why_not(model):
        raise NotApplicableError(f"{reason.removesuffix('.')}, so this model needs simulation.")
    return replace(_run(method, model), reason="It is the one method that follows a timeline.")


def _solve_automatically(model: Reduction, passing_over: Collection[str]) -> Result:
    failures: list[ConvergenceError | NotApplicableError] = []
    failed: list[str] = []
    for method, reason in _candidates(model, passing_over):
        try:
            result = _run(method, model)
        except (ConvergenceError, NotApplicableError) as failure:
            failures.append(failure)
            failed.append(f"{method.name} was tried first and gave no result: {failure}")
        else:
            return replace(result, reason=" ".join([reason, *failed]))
    if failures:
        raise failures[0]
    raise NotApplicableError(_why_none_applies(model))


def solve_part(topology: Topology, distributions: Collection[int]) -> Solution:
    model, failures = Reduction(topology), list[ConvergenceError | NotApplicableError]()
    check_steady_state(model.plain)
    for method, _ in _candidates(model, (), _QUICK_FOR_A_PART):
        method.load(model)
        try:
            solution = method.solve(model, solve, solve_part)
        except (ConvergenceError, NotApplicableError) as failure:
            failures.append(failure)
        else:
            if solution.job_distributions.keys() >= set(distributions):
                return solution
    raise failures[0] if failures else NotApplicableError(_why_none_applies(model))


def _why_none_applies(model: Reduction) -> str:
    """`regions` takes the most, so its reason stands for all."""
    if cause := described(model.plain, ignored=regions.FEATURES):
        return f"This model needs simulation, because {cause}."
    if reason := why_order_matters(model.given, model.plain):
        return f"{reason.removesuffix('.')}, and this model needs simulation."
    return "This model needs simulation, because it is too large for the methods that take its kind."


def _candidates(
    model: Reduction, passing_over: Collection[str], quick: float = QUICK_SECONDS
) -> Iterator[tuple[Method, str]]:
    """Quick exact methods, then approximations from the most accurate down, then slow exact methods.

    An approximation that would take too long comes last of all, the quickest first.
    """
    close: list[Method] = []
    ranked: list[Method] = []
    lengthy: list[Method] = []
    slow: dict[Method, float] = {}
    for method in METHODS.values():
        if method.name not in passing_over and method.why_not(model) is None:
            seconds = method.exact_seconds(model)
            if seconds is not None and seconds <= quick:
                yield method, "It is the first choice among the exact methods that are quick here."
                continue
            if seconds is None and method.is_nearly_exact(model) and method.seconds(model) <= quick:
                close.append(method)
            if seconds is not None:
                slow[method] = seconds
            if method.fallback is not None:
                (ranked if method.seconds(model) <= BEARABLE_SECONDS else lengthy).append(method)
    by_speed = sorted(slow, key=slow.__getitem__)
    no_exact = "No exact method applies"
    if by_speed:
        no_exact = f"The exact method {by_speed[0].name} would take about {slow[by_speed[0]]:,.1f} s"
    ranked.sort(key=lambda method: method.fallback or 0)
    lengthy = sorted((m for m in lengthy if m not in slow), key=lambda method: method.seconds(model))
    for method in dict.fromkeys([*close, *ranked, *by_speed, *lengthy]):
        if method in slow:
            yield method, "It is slow here, but no quicker method comes close to an exact one."
        elif better := [m.name for m in lengthy if (m.fallback or 0) < (method.fallback or 0)]:
            yield method, f"{no_exact}, and {' and '.join(better)} would take long at this size."
        else:
            yield method, f"{no_exact}, and this is the most accurate approximation that applies."


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the pools takes milliseconds, and only an import can bring a new one."""
    return ThreadpoolController()


def _impossible_values(topology: Topology, values: Mapping[Key, float]) -> Iterator[tuple[str, str]]:
    # Overtime lifts the utilization of shifts above 1.
    for queue in (queue for queue in map(topology.queue, topology.stations) if queue and not queue.shifts):
        busy, jobs = (values[Key(queue.name, None, measure)] for measure in ("utilization", "mean_jobs"))
        if busy > 1 + 1e-6:
            yield queue.name, f"a utilization of {busy:.4g}, above 1"
        elif busy * queue.servers > jobs * (1 + 1e-6) + 1e-12:
            yield queue.name, f"{jobs:.4g} jobs, fewer than its {busy * queue.servers:.4g} busy servers"


def _run(method: Method, model: Reduction) -> Result:
    topology = model.given
    method.load(model)
    # BLAS threads slow the many small solves down.
    with _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"):
        started = time.perf_counter()
        try:
            solution = method.solve(model, solve, solve_part)
        except np.linalg.LinAlgError as error:
            raise ConvergenceError(f"{method.name} met a singular matrix. Try another method.") from error
        over_time = solution if isinstance(solution, SolutionOverTime) else None
        completed = over_time.period if over_time else complete(topology, solution)
        values = completed.values | unreached_values(topology)
        seconds = time.perf_counter() - started
    names = topology.names
    impossible = [
        f"{name}: {method.name} gives {what}; trust the simulation."
        for name, what in _impossible_values(topology, values)
    ]
    return Result(
        network=topology.network,
        method=method.name,
        exact=solution.exact,
        seconds=seconds,
        values=values,
        estimates=completed.estimates,
        warnings=(*solution.warnings, *impossible),
        assumptions=tuple(solution.assumptions),
        hints={names[node]: hint for node, hint in solution.hints.items()} | solution.region_hints,
        job_distributions={names[node]: jobs for node, jobs in solution.job_distributions.items()},
        response_distributions=completed.response_distributions,
        end_to_end_distributions=completed.end_to_end_distributions,
        convergence=tuple(solution.convergence),
        step_values=over_time.step_values if over_time else {},
    )
