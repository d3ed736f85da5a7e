"""The distributions at one station and from end to end, each analysis drawn over the simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from queuecraft.comparison import Comparison
from queuecraft.network.distributions import Array
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.problems import suggestion
from queuecraft.network.results import Curve, Result
from queuecraft.plots.figures import (
    SIMULATED,
    add_legend,
    analysis_style,
    as_comparison,
    checked_class,
    dashes,
    label_axes,
    marker,
    new_figure,
    short,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Shape = TypeVar("_Shape")

# A plot ends where this much of every distribution is in view; a long tail would squeeze the rest.
_IN_VIEW = 0.995
_MOST_MARKERS = 60
_MOST_STEPS = 2000


def job_distribution(results: Result | Comparison, station: str) -> Figure:
    """The probability of each number of jobs."""
    from matplotlib.ticker import MaxNLocator

    comparison = as_comparison(results)
    found = _distributions(comparison, station, lambda result: result.job_distributions, "number of jobs")
    first = min(_quantile(jobs, 1 - _IN_VIEW) for jobs in found.values())
    last = max(1, *(_quantile(jobs, _IN_VIEW) for jobs in found.values()))
    first = first if first > last / 2 else 0
    group = -(-(last + 1 - first) // _MOST_STEPS)
    figure, (axes,) = new_figure()
    for index, (result, jobs) in enumerate(found.items()):
        starts = np.arange(first, last + 1, group)
        padded = np.pad(jobs, (0, max(0, starts[-1] + group - len(jobs))))
        heights = padded[first : starts[-1] + group].reshape(-1, group).mean(axis=1)
        if result is comparison.simulation:
            axes.stairs(
                heights,
                np.append(starts, starts[-1] + group) - 0.5,
                fill=True,
                label="Simulation",
                **SIMULATED,
            )
        else:
            axes.plot(
                starts + (group - 1) / 2,
                heights,
                marker=marker(index) if len(starts) <= _MOST_MARKERS else "",
                markersize=4,
                linestyle=dashes(index),
                **analysis_style(result, index),
            )
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label_axes(axes, f"Jobs at {short(station)}", "Probability")
    add_legend(figure)
    return figure


def response_distribution(results: Result | Comparison, station: str) -> Figure:
    """The share of visits that end within each time."""
    comparison = as_comparison(results)
    found = _distributions(comparison, station, lambda result: result.response_distributions, "response time")
    return _curves(comparison, found, f"Response time at {short(station)}", "Share of visits within")


def end_to_end_distribution(results: Result | Comparison, job_class: str | None = None) -> Figure:
    """The share of the finished jobs, or of the cycles, that took at most each time."""
    comparison = as_comparison(results)
    job_class = checked_class(comparison, job_class)
    found = {
        result: result.end_to_end_distributions[job_class]
        for result in comparison.results
        if job_class in result.end_to_end_distributions
    }
    if not found:
        advice = "" if comparison.simulation else " Try a simulation."
        if job_class is None and any(result.end_to_end_distributions for result in comparison.results):
            advice = " Choose a class."
        raise NotApplicableError(f"These results have no distribution of the time from end to end.{advice}")
    label = "Time from end to end" + ("" if job_class is None else f", class {short(job_class)}")
    goal = comparison.network.response_goal_for(job_class)
    return _curves(comparison, found, label, "Share of finished jobs within", goal)


def _curves(
    comparison: Comparison, found: Mapping[Result, Curve], x: str, y: str, goal: float | None = None
) -> Figure:
    figure, (axes,) = new_figure()
    for index, (result, curve) in enumerate(found.items()):
        if result is comparison.simulation:
            axes.fill_between(curve.times, curve.probabilities, label="Simulation", **SIMULATED)
        else:
            axes.plot(*curve, linestyle=dashes(index), **analysis_style(result, index))
    longest = max(
        times[min(int(np.searchsorted(shares, _IN_VIEW)), len(times) - 1)] for times, shares in found.values()
    )
    if goal is not None:
        axes.axvline(goal, color="C3", linestyle=":", label="Goal")
        longest = max(longest, min(1.05 * goal, 3 * longest))
    axes.set(xlim=(0, longest or None), ylim=(0, 1.02))
    label_axes(axes, with_unit(x, comparison.network.time_unit), y)
    add_legend(figure)
    return figure


def _distributions(
    comparison: Comparison, station: str, of: Callable[[Result], Mapping[str, _Shape]], what: str
) -> dict[Result, _Shape]:
    names = [known.name for known in comparison.network.stations]
    if station not in names:
        raise InputError(f'There is no station "{station}".{suggestion(station, names)}')
    if found := {result: of(result)[station] for result in comparison.results if station in of(result)}:
        return found
    sources = [analysis.method for analysis in comparison.analyses]
    sources += ["the simulation"] if comparison.simulation else []
    advice = "" if comparison.simulation else " Try a simulation."
    raise NotApplicableError(
        f"There is no distribution of the {what} at {station} from {' or '.join(sources)}.{advice}"
    )


def _quantile(probabilities: Array, share: float) -> int:
    return min(int(np.searchsorted(np.cumsum(probabilities), share)), len(probabilities) - 1)
