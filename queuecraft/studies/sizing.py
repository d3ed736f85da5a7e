"""Sizing: the smallest or largest value of a parameter that meets a target, by analysis and simulation."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from queuecraft import api
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.measures import asking_for
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import Parameter, find_parameters, parameters_of
from queuecraft.network.parameters import range_of, value_of, with_values
from queuecraft.studies.grid import nearest_to_all
from queuecraft.studies.names import check_goal, measure_name
from queuecraft.studies.points import Point, error_for, half_width, measured
from queuecraft.studies.search import Search
from queuecraft.studies.sweeps import checked_method, with_run_settings
from queuecraft.studies.targets import Target, read_target
from queuecraft.studies.trials import Trials

Verdict = Literal["confirmed", "undecided", "contradicted"]
Basis = Literal["exact", "estimate", "simulation"]

_NO_ANSWER = ("unstable", "invalid")
_EQUAL_ENOUGH = 1e-3
# Runs of the usual length tell no closer values of a real parameter apart.
_SIMULATED_TOLERANCE = 2e-3
_MOST_COUNTED, _REACH = 1_000, 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizing:
    """If the target is not `met`, `value` is the one that came nearest. `trials` are in ascending order.

    `point` holds the analysis and the simulation at `value`, and `sized` is the model with that value.
    `neighbour` is the trial next to it that misses the target. `basis` says what the answer rests on: an
    "exact" analysis, the "estimate" of an approximate one, or a search by "simulation".
    """

    network: Network = field(repr=False)
    parameter: str
    target: Target
    largest: bool
    between: tuple[float, float]
    value: float
    met: bool
    point: Point = field(repr=False)
    sized: Network = field(repr=False)
    trials: Sequence[Point] = field(repr=False)
    warnings: tuple[str, ...]
    seconds: float
    basis: Basis = "exact"
    neighbour: Point | None = field(default=None, repr=False)

    @property
    def verdict(self) -> Verdict | None:
        """Whether the simulation's 95% intervals bear the answer out, cannot tell, or speak against it.

        An answer that was found by simulation is confirmed only if its neighbour surely misses the target.
        An exact one for "equal to" is confirmed if the interval reaches the target or the analysis's value.
        """
        measure, side = self.target.measure, self.target.sure_side(self.point.simulation)
        value, reach = measured(self.point.simulation, measure), half_width(self.point.simulation, measure)
        if self.point.status == "unstable":
            return "contradicted"
        if value is None or not self.met:
            return None
        if self.basis == "simulation":
            if self.target.relation == "=":
                return "confirmed" if side == 0 or self._is_nearest() else "undecided"
            return "confirmed" if side == 0 and self._neighbour_misses() else "undecided"
        if reach is None and side is None:
            return None
        if self.target.relation != "=":
            return "undecided" if side is None else "contradicted" if side else "confirmed"
        analysed = measured(self.point.analysis, measure)
        agrees = analysed is not None and abs(analysed - value) <= (reach or 0.0)
        return "confirmed" if agrees or not side else "contradicted"

    @property
    def doubt(self) -> tuple[float | None, float | None]:
        """The values nearest to the answer that surely miss the target, and surely meet it."""
        sides = {
            trial.value: 1 if trial.status in _NO_ANSWER else self.target.sure_side(trial.simulation)
            for trial in (self.trials[::-1] if self.largest else self.trials)
        }
        order, place = list(sides), list(sides).index(self.value)
        before = (x for x in reversed(order[:place]) if sides[x])
        after = (x for x in order[place:] if sides[x] == 0)
        return next(before, None), next(after, None)

    def _is_nearest(self) -> bool:
        """Whether the simulation surely puts the answer nearer to the target than the neighbour beyond it."""
        (miss, reach), (other_miss, other_reach) = (
            (
                abs((measured(run, self.target.measure) or math.inf) - self.target.value),
                half_width(run, self.target.measure) or 0.0,
            )
            for run in (self.point.simulation, self.neighbour.simulation if self.neighbour else None)
        )
        return self.neighbour is not None and other_miss - miss > reach + other_reach

    def _neighbour_misses(self) -> bool:
        if self.neighbour is None:
            return self.value == self.between[self.largest]
        return self.neighbour.status in _NO_ANSWER or bool(self.target.sure_side(self.neighbour.simulation))


def size(
    network: Network,
    parameter: str,
    target: str,
    *,
    between: tuple[float, float] | None = None,
    largest: bool = False,
    method: str = "auto",
    simulate: bool = True,
    seed: int | None = None,
    precision: float | None = None,
    events: int | None = None,
    max_events: int | None = None,
    control_variates: bool | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    stop: api.Stop | None = None,
) -> Sizing:
    """The smallest, or `largest`, value that meets a target such as "Disk.p95_response <= 2".

    The answer of an exact analysis is simulated once. From that of an approximation, or without any,
    the search goes on by simulation. `progress` is told each step in words.
    Once `stop()` is true, the best value so far is returned.
    """
    started = time.perf_counter()
    tied, wanted = find_parameters(parameters_of(network), parameter), read_target(network, target)
    if between is not None and len(between) != 2:
        raise InputError("between must be two numbers, the ends of the range to search.")
    low, high = sorted(nearest_to_all(network, tied, end) for end in between or usual_range(network, tied))
    checked_method(method)
    check_goal(network, wanted.measure, tied)
    running = with_run_settings(network, seed, precision, events, max_events, control_variates)
    running = asking_for(running, [wanted.measure.measure])
    ends, nearest = (high, low) if largest else (low, high), partial(nearest_to_all, network, tied)
    is_stepped = any(p.whole for p in tied) or nearest(1 / math.pi) != 1 / math.pi
    trials = Trials(running, tied, wanted, workers, progress, stop)

    search = Search(partial(trials.analyse, method=method), wanted.side, wanted.value, nearest)
    is_complete = search.run(ends, lambda: trials.stopped() or (simulate and trials.has_guessed_enough()))
    is_handed_over = not is_complete and not trials.stopped()
    basis: Basis = "exact" if _is_exact(search, trials.points, wanted) and not is_handed_over else "estimate"
    best = search.best()
    if simulate and is_complete and basis == "exact" and best and best[1]:
        trials.settle(best[0], lengthen=False)
    elif simulate and not trials.stopped() and basis != "exact":
        start = best[0] if best else nearest(min(max(value_of(network, tied[0]) or low, low), high))
        simulated = Search(trials.probe, wanted.side, wanted.value, nearest, _SIMULATED_TOLERANCE)
        is_complete = _search_by_simulation(simulated, trials, start, ends, is_stepped)
        if (found := simulated.best()) and (is_complete or found[1] or not best):
            search, basis, best = simulated, "simulation", found
            if not found[1]:
                best = _first_as_good(simulated, trials.points, wanted, found[0]), False
    if best is None:
        raise _nothing_to_go_by(trials.name, wanted, trials.points, is_complete, simulate)
    value, met = best
    warnings = list(_cautions(search, trials.points, value, met, is_complete, basis))
    if met and wanted.relation == "=" and not is_stepped:
        noise = 2 * (half_width(trials.points[value].simulation, wanted.measure) or 0.0)
        if search.miss(value) > _EQUAL_ENOUGH * search.scale + (basis == "simulation") * max(
            noise, 0.02 * search.scale
        ):
            met = False
            warnings.append(f"The measure jumps past the target at {value:.7g}.")
    neighbour = search.neighbour(value) if met else None
    return Sizing(
        network=network,
        parameter=trials.name,
        target=wanted,
        largest=largest,
        between=(low, high),
        value=value,
        met=met,
        point=trials.points[value],
        sized=with_values(network, dict.fromkeys(tied, value)),
        trials=[trials.points[each] for each in sorted(trials.points)],
        warnings=tuple(warnings),
        seconds=time.perf_counter() - started,
        basis=basis,
        neighbour=None if neighbour is None else trials.points[neighbour],
    )


def usual_range(network: Network, tied: Sequence[Parameter]) -> tuple[float, float]:
    """Where to search if the user does not say."""
    first = tied[0]
    now = value_of(network, first) or 1
    least, most = range_of(network, first)
    if (least, most) == (0, 1):
        return 0, 1
    if not first.whole:
        return float(f"{now / _REACH:.6g}"), float(f"{now * _REACH:.6g}")
    least = max(1, *(range_of(network, parameter)[0] for parameter in tied))
    return least, min(most, max(_MOST_COUNTED, 10 * now, 10 * least))


def _is_exact(search: Search, points: dict[float, Point], target: Target) -> bool:
    """Whether the analysis is exact at the answer and its neighbour; without an answer, everywhere."""
    best, where = search.best(), (target.measure.node, target.measure.measure, target.measure.job_class)
    deciding = [best[0], search.neighbour(best[0])] if best and best[1] else list(search.values)
    return all(
        points[x].status in _NO_ANSWER
        or (search.values[x] is not None and any(result.is_exact(*where) for result in points[x].results))
        for x in deciding
        if x is not None
    )


def _search_by_simulation(
    search: Search, trials: Trials, start: float, ends: tuple[float, float], is_stepped: bool
) -> bool:
    """Until the answer and its neighbour stand after their longest runs. False if it was stopped."""
    while search.run_from(start, ends, trials.stopped):
        best = search.best()
        if best is None or not best[1]:
            break
        start = best[0]
        pair = (x for x in (start, search.neighbour(start)) if x is not None)
        if (revised := next((x for x in pair if trials.settle(x, is_stepped)), None)) is None:
            break
        search.values[revised] = trials.simulated(revised)
    else:
        return False
    return not trials.stopped()


def _first_as_good(search: Search, points: dict[float, Point], target: Target, nearest: float) -> float:
    """More servers are not worth a difference that is noise."""
    noise = 2 * (half_width(points[nearest].simulation, target.measure) or 0.0)
    return next(x for x in search.in_order() if search.miss(x) <= search.miss(nearest) + noise)


def _cautions(
    search: Search, points: dict[float, Point], value: float, met: bool, is_complete: bool, basis: Basis
) -> Iterator[str]:
    order, kind = search.in_order(), "simulation" if basis == "simulation" else "analysis"
    before = order[: order.index(value)] if met else order
    if not is_complete:
        yield "The search was stopped, so there may be a better value."
    if unjudged := [x for x in before if search.values[x] is None and points[x].status in ("ok", "unsolved")]:
        failure = points[unjudged[-1]].failures.get(kind)
        yield (
            f"{len(unjudged)} of the values tried, from {min(unjudged):.7g} to {max(unjudged):.7g}, "
            f"have no {kind} and may meet the target. "
            f"{failure.reason if failure else f'The {kind} does not give the measure there.'}"
        )
    if kind == "simulation" and not met and is_complete and search.has_gaps(order):
        yield f"Only {len(order)} values were simulated, so a stretch that meets the target may be missed."
    if kind == "analysis" and not search.is_monotone() and search.has_gaps(before + [value] * met):
        yield "The measure both rises and falls, so a narrow stretch that meets the target may be missed."
    if met and value == search.preferred_end:
        yield "This is the end of the range that was searched."
    elif met and before and (edge := points[before[-1]]).status in _NO_ANSWER:
        reason = next(failure.reason for failure in edge.failures.values() if failure.status == edge.status)
        yield f"At {before[-1]:.7g} the model is {edge.status}. {reason}"
    methods = dict.fromkeys(point.analysis.method for point in points.values() if point.analysis)
    if len(methods) > 1 and basis == "estimate":
        yield f"The method changed along the way ({', '.join(methods)}). Name one to keep it the same."


def _nothing_to_go_by(
    name: str, target: Target, points: dict[float, Point], complete: bool, simulate: bool
) -> Exception:
    if not complete:
        return NotApplicableError("The search was stopped before any value had a result.")
    span = f"No value of {name} from {min(points):g} to {max(points):g}"
    advice = "" if simulate else " A search with simulation may find one."
    if methods := dict.fromkeys(result.method for point in points.values() for result in point.results):
        under = " or ".join(methods)
        return NotApplicableError(f"{span} gives {measure_name(target.measure)} under {under}.{advice}")
    worst = min(points.values(), key=lambda point: ("unsolved", *_NO_ANSWER).index(point.status))
    advice *= worst.status == "unsolved"
    return error_for(worst.status, f"{span} has a result. At {worst.value:g}: {worst.reason}{advice}")
