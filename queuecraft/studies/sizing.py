"""Sizing: the smallest or largest value of a parameter that meets a target, by analysis, then simulated."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from queuecraft import api
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.model import Network, Queue
from queuecraft.network.numbers import parse_number
from queuecraft.network.parameter_names import SHARE, Parameter, find_parameters, parameters_of
from queuecraft.network.parameters import value_of, with_values
from queuecraft.network.sweeps import Plotted
from queuecraft.studies.grid import nearest_to_all
from queuecraft.studies.names import find_measure, measure_name
from queuecraft.studies.points import Point, analyse_at, error_for, half_width, measured, simulate_at
from queuecraft.studies.search import Search
from queuecraft.studies.sweeps import checked_method, with_run_settings

Verdict = Literal["confirmed", "undecided", "contradicted"]

RELATIONS = {"<=": "at most", ">=": "at least", "=": "equal to", "<": "under", ">": "over"}
_TARGET = re.compile(r"(.*[^<>=])(<=|>=|==|[<>=])([^<>=]+)", re.DOTALL)
_ROUNDING = 1e-9
_EQUAL_ENOUGH = 1e-3
_MOST_COUNTED, _REACH = 1_000, 100


@dataclass(frozen=True)
class Target:
    measure: Plotted
    relation: str
    value: float

    def __str__(self) -> str:
        return f"{measure_name(self.measure)} {RELATIONS[self.relation]} {self.value:g}"

    def side(self, value: float) -> int:
        """0 if the value meets the target; otherwise 1 if it is too high, and -1 if it is too low."""
        if math.isclose(value, self.value, rel_tol=_ROUNDING):
            return {"<": 1, ">": -1}.get(self.relation, 0)
        if value > self.value:
            return 0 if ">" in self.relation else 1
        return 0 if "<" in self.relation else -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Sizing:
    """If the target is not `met`, `value` is the one that came nearest. `trials` are in ascending order.

    `point` holds the analysis and the simulation at `value`, and `sized` is the model with that value.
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

    @property
    def verdict(self) -> Verdict | None:
        """Whether the simulation's 95% interval meets the target wholly, partly or not at all.

        For "equal to", it is confirmed if the interval reaches the target or the analysis's value.
        """
        measure = self.target.measure
        value, reach = measured(self.point.simulation, measure), half_width(self.point.simulation, measure)
        if self.point.status == "unstable":
            return "contradicted"
        if value is None or reach is None:
            return None
        sides = {self.target.side(value - reach), self.target.side(value + reach)}
        if self.target.relation != "=":
            return "confirmed" if sides == {0} else "undecided" if 0 in sides else "contradicted"
        analysed = measured(self.point.analysis, measure)
        agrees = analysed is not None and abs(analysed - value) <= reach
        return "confirmed" if agrees or sides not in ({1}, {-1}) else "contradicted"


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
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
    stop: api.Stop | None = None,
) -> Sizing:
    """The smallest, or `largest`, value that meets a target such as "Disk.p95_response <= 2".

    The search is by analysis, and a value that it finds is then simulated. `progress` is told each step
    in words. Once `stop()` is true, the best value so far is returned.
    """
    started = time.perf_counter()
    tied, wanted = find_parameters(parameters_of(network), parameter), read_target(network, target)
    name = ",".join(each.name for each in tied)
    if between is not None and len(between) != 2:
        raise InputError("between must be two numbers, the ends of the range to search.")
    low, high = sorted(nearest_to_all(network, tied, end) for end in between or usual_range(network, tied))
    checked_method(method)
    running = with_run_settings(network, seed, precision, events, max_events)
    points: dict[float, Point] = {}

    def analysed(value: float) -> float | None:
        if progress:
            progress(f"Analysing {name} = {value:.7g}")
        outcome = analyse_at(running, dict.fromkeys(tied, value), method)
        points[value] = Point({each.name: value for each in tied}).with_outcome("analysis", outcome)
        return measured(points[value].analysis, wanted.measure)

    search = Search(analysed, wanted.side, wanted.value, lambda x: nearest_to_all(network, tied, x))
    is_complete = search.run((high, low) if largest else (low, high), stop or (lambda: False))
    if (best := search.best()) is None:
        raise _nothing_to_go_by(name, wanted, points, is_complete)
    value, met = best
    is_stepped = any(p.whole for p in tied) or nearest_to_all(network, tied, 1 / math.pi) != 1 / math.pi
    warnings = list(_cautions(search, points, value, met, is_complete))
    if (
        met
        and wanted.relation == "="
        and not is_stepped
        and search.miss(value) > _EQUAL_ENOUGH * search.scale
    ):
        met = False
        warnings.append(f"The measure jumps past the target at {value:.7g}.")
    point = points[value]
    if simulate and met and is_complete:
        if progress:
            progress(f"Simulating {name} = {value:.7g}")
        outcome = simulate_at(running, dict.fromkeys(tied, value), workers, stop)
        point = point.with_outcome("simulation", outcome)
    return Sizing(
        network=network,
        parameter=name,
        target=wanted,
        largest=largest,
        between=(low, high),
        value=value,
        met=met,
        point=point,
        sized=with_values(network, dict.fromkeys(tied, value)),
        trials=[points[each] for each in sorted(points)],
        warnings=tuple(warnings),
        seconds=time.perf_counter() - started,
    )


def read_target(network: Network, text: str) -> Target:
    parts = _TARGET.fullmatch(text[:1000].replace("≤", "<=").replace("≥", ">="))
    if not parts:
        raise InputError(f'"{text[:200]}" is not a target. Write it like "Disk.mean_response <= 2".')
    return Target(find_measure(network, parts[1]), parts[2].replace("==", "="), parse_number(parts[3]))


def usual_range(network: Network, tied: Sequence[Parameter]) -> tuple[float, float]:
    """Where to search if the user does not say."""
    first = tied[0]
    now = value_of(network, first) or 1
    if first.route or first.field == SHARE:
        return 0, 1
    if not first.whole:
        return float(f"{now / _REACH:.6g}"), float(f"{now * _REACH:.6g}")
    nodes = [network.node(p.node) for p in tied if p.node and p.field == "capacity"]
    least = max((node.servers for node in nodes if isinstance(node, Queue)), default=1)
    return least, max(_MOST_COUNTED, 10 * now, 10 * least)


def _cautions(
    search: Search, points: dict[float, Point], value: float, met: bool, is_complete: bool
) -> Iterator[str]:
    order = search.in_order()
    before = order[: order.index(value)] if met else order
    if not is_complete:
        yield "The search was stopped, so there may be a better value."
    if unjudged := [x for x in before if search.values[x] is None and points[x].status in ("ok", "unsolved")]:
        reason = points[unjudged[-1]].reason or "The method does not give the measure there."
        yield (
            f"{len(unjudged)} of the values tried, from {min(unjudged):.7g} to {max(unjudged):.7g}, "
            f"have no analysis and may meet the target. {reason}"
        )
    if not search.is_monotone() and search.has_gaps(before + [value] * met):
        yield "The measure both rises and falls, so a narrow stretch that meets the target may be missed."
    if met and not before:
        yield "This is the end of the range that was searched."
    elif met and points[before[-1]].status in ("unstable", "invalid"):
        edge = points[before[-1]]
        yield f"At {before[-1]:.7g} the model is {edge.status}. {edge.reason}"
    methods = dict.fromkeys(point.analysis.method for point in points.values() if point.analysis)
    if len(methods) > 1:
        yield f"The method changed along the way ({', '.join(methods)}). Name one to keep it the same."


def _nothing_to_go_by(name: str, target: Target, points: dict[float, Point], complete: bool) -> Exception:
    if not complete:
        return NotApplicableError("The search was stopped before any value had a result.")
    span = f"No value of {name} from {min(points):g} to {max(points):g}"
    if solved := next((point.analysis for point in points.values() if point.analysis), None):
        return NotApplicableError(f"{span} gives {measure_name(target.measure)} under {solved.method}.")
    worst = min(points.values(), key=lambda point: ("unsolved", "unstable", "invalid").index(point.status))
    return error_for(
        worst.status, f"{span} has a result. At {next(iter(worst.at.values())):g}: {worst.reason}"
    )
