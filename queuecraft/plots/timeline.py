"""A measure through the steps of a timeline, and a plan of shifts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from queuecraft.comparison import Comparison
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.goals import goals_of
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Network, Queue
from queuecraft.network.problems import suggestion
from queuecraft.network.results import Key, Result
from queuecraft.plots.figures import (
    SIMULATED,
    add_legend,
    analysis_style,
    as_comparison,
    checked_class,
    dashes,
    label_axes,
    new_figure,
    short,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_TICKS, _MOST_DOTS = 8, 60
_ROUND_SECONDS = (
    1,
    5,
    10,
    15,
    30,
    *(60 * m for m in (1, 2, 5, 10, 15, 30)),
    *(3600 * h for h in (1, 2, 3, 6, 12, 24)),
)


def over_time(
    results: Result | Comparison,
    node: str | None,
    measure: str = "mean_jobs",
    job_class: str | None = None,
    *,
    step: int | None = None,
) -> Figure:
    """Each analysis as a line, and the simulation's 95% intervals as a band. `step` is marked.

    `node` None is the whole network. The x axis counts steps, so step k lies between k and k + 1.
    """
    figure, (axes,) = new_figure()
    comparison = as_comparison(results)
    _draw(axes, comparison, node, measure, job_class)
    goals = (goal for goal in goals_of(comparison.network) if goal.key == (node, job_class, measure))
    if share := next((goal.share for goal in goals), None):
        _draw_goal(axes, share)
    if step is not None:
        axes.axvspan(step, step + 1, color="C1", alpha=0.25, linewidth=0)
    add_legend(figure, above=True)
    return figure


def shifts(results: Result | Comparison, queue: str, key: Key, goal: float) -> Figure:
    """The servers of a queue by step, above the measure that they are meant to keep at `goal`."""
    figure, (above, below) = new_figure(2, rows=2)
    comparison = as_comparison(results)
    _draw(below, comparison, key.node, key.measure, key.job_class)
    _draw_goal(below, goal)
    below.set_ylabel(MEASURES[key.measure].label_with_unit(comparison.network.time_unit), parse_math=False)
    staffed = comparison.network.node(queue)
    assert isinstance(staffed, Queue)
    above.stairs(staffed.shifts, fill=True, color="C2", alpha=0.5)
    clock_axis(above, comparison.network)
    above.tick_params(labelbottom=False)
    above.locator_params(axis="y", integer=True)
    label_axes(above, "", "Servers")
    add_legend(figure, above=True)
    return figure


def clock_axis(axes: Axes, network: Network) -> None:
    """Labels an x axis that counts steps with their times, at round intervals."""
    timeline, unit = network.timeline, network.time_unit
    assert timeline is not None
    seconds, least = timeline.step_seconds(unit), math.ceil(timeline.steps / _MOST_TICKS)
    strides = [each // seconds for each in _ROUND_SECONDS if each % seconds == 0] if seconds else []
    usual = strides[-1] if strides else 1
    stride = next((each for each in strides if each >= least), usual * math.ceil(least / usual))
    places = range(0, timeline.steps + 1, stride if stride < timeline.steps else least)
    labels = [timeline.label(k, unit) if seconds else f"{k * timeline.step:.6g}" for k in places]
    axes.set_xticks(
        places, ["\n".join(label.rsplit(" ", ":" in label)) for label in labels], parse_math=False
    )
    axes.set_xlim(0, timeline.steps)
    axes.set_xlabel("" if seconds else with_unit("Time", unit), parse_math=False)


def _draw(axes: Axes, comparison: Comparison, node: str | None, measure: str, job_class: str | None) -> None:
    network = comparison.network
    if measure not in MEASURES:
        raise InputError(f'There is no measure "{measure}".{suggestion(measure, MEASURES)}')
    if node is not None and node not in network.places:
        raise InputError(f'There is no node "{node}".{suggestion(node, network.places)}')
    if network.timeline is None:
        raise NotApplicableError("The model has no timeline, so nothing changes over time.")
    key, about = Key(node, checked_class(comparison, job_class), measure), MEASURES[measure]
    place = short(node or "Whole network") + ("" if key.job_class is None else f", {short(key.job_class)}")
    if not any(key in result.step_values for result in comparison.results):
        raise NotApplicableError(f'{place} has no value by step for "{about.label}" in these results.')
    middles = np.arange(network.timeline.steps) + 0.5
    dots = "." if len(middles) <= _MOST_DOTS else ""
    for index, analysis in enumerate(comparison.analyses):
        if key in analysis.step_values:
            style = analysis_style(analysis, index)
            axes.plot(middles, analysis.step_values[key], linestyle=dashes(index), marker=dots, **style)
    if (simulation := comparison.simulation) and key in simulation.step_values:
        values = simulation.step_values[key]
        reach = np.nan_to_num(simulation.step_half_widths.get(key, 0 * values))
        most = (
            1 if measure.endswith(("service_level", "on_time", "availability", "_probability")) else math.inf
        )
        # A level stretch for each step. Its edge keeps a narrow band in sight.
        low, high = (np.repeat(each, 2) for each in np.clip([values - reach, values + reach], 0, most))
        band: dict[str, Any] = SIMULATED | {"linewidth": 1.2, "alpha": 0.6}
        axes.fill_between(np.arange(1, len(low) + 1) // 2, low, high, label="Simulation (95%)", **band)
    if measure not in ("service_level", "on_time"):
        axes.set_ylim(bottom=0)
    clock_axis(axes, network)
    axes.set_ylabel(f"{place}\n{about.label_with_unit(network.time_unit)}", parse_math=False)


def _draw_goal(axes: Axes, value: float) -> None:
    axes.axhline(value, color="C3", linestyle=":", label="Goal")
