"""A measure across the stations, and how a fixed point converged."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from queuecraft.comparison import Comparison
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.measures import MEASURES
from queuecraft.network.problems import suggestion
from queuecraft.network.results import Result
from queuecraft.plots.figures import (
    SIMULATED,
    add_legend,
    analysis_style,
    as_comparison,
    label_axes,
    marker,
    new_figure,
    short,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BARS = 60
_MOST_NAMES = 30
_LETTERS_ACROSS = 60


def by_station(
    results: Result | Comparison, measure: str = "mean_jobs", job_class: str | None = None
) -> Figure:
    """Each analysis beside the simulation with its 95% intervals. Regions follow the stations."""
    from matplotlib import rcParams

    if measure not in MEASURES:
        raise InputError(f'There is no measure "{measure}".{suggestion(measure, MEASURES)}')
    comparison, about = as_comparison(results), MEASURES[measure]
    names = [
        name
        for name in comparison.network.stations_and_regions
        if any(result.get(name, measure, job_class) is not None for result in comparison.results)
    ]
    of_class = "" if job_class is None else f", class {short(job_class)}"
    if not names:
        raise NotApplicableError(f'No station has a value for "{about.label}"{of_class} in these results.')

    def values(result: Result) -> np.ndarray:
        return np.array([result.get(name, measure, job_class) for name in names], dtype=float)

    figure, (axes,) = new_figure()
    places = np.arange(len(names))
    analyses = [analysis for analysis in comparison.analyses if not np.isnan(values(analysis)).all()]
    crowded = len(names) > _MOST_BARS
    series = len(analyses) + (comparison.simulation is not None)
    width = 0.0 if crowded else 0.7 / max(series, 2)
    offsets = (np.arange(series) - (series - 1) / 2) * width
    for index, analysis in enumerate(analyses):
        style = analysis_style(analysis, index)
        if crowded:
            axes.plot(places, values(analysis), marker(index), markersize=4, fillstyle="none", **style)
        else:
            hatch = (None, "//", "..", "xx")[index % 4]
            axes.bar(places + offsets[index], values(analysis), 0.92 * width, hatch=hatch, **style)
    if (simulation := comparison.simulation) is not None:
        if not crowded:
            axes.bar(places + offsets[-1], values(simulation), 0.92 * width, **SIMULATED)
        axes.errorbar(
            places + offsets[-1],
            values(simulation),
            np.array([simulation.half_width(name, measure, job_class) for name in names], dtype=float),
            fmt="o",
            markersize=2 if crowded else 4,
            capsize=0 if crowded else 6,
            color=rcParams["text.color"],
            label="Simulation (95%)",
        )
    axes.set_ylim(bottom=0)
    axes.set_xlim(-0.6, len(names) - 0.4)
    _name_stations(axes, names)
    label_axes(axes, "", about.label_with_unit(comparison.network.time_unit) + of_class)
    add_legend(figure)
    return figure


def convergence(results: Result | Comparison) -> Figure:
    """The change in each round of every analysis that iterates to a fixed point."""
    from matplotlib.ticker import MaxNLocator

    analyses = as_comparison(results).analyses
    if not analyses:
        raise NotApplicableError("Only an analysis converges to a fixed point, and there is none.")
    if not any(change > 0 for analysis in analyses for change in analysis.convergence):
        methods = " and ".join(analysis.method for analysis in analyses)
        raise NotApplicableError(f"{methods} needed no iteration for this model.")
    figure, (axes,) = new_figure()
    for index, analysis in enumerate(analyses):
        if rounds := [
            (number, change) for number, change in enumerate(analysis.convergence, 1) if change > 0
        ]:
            style = analysis_style(analysis, index)
            axes.semilogy(*zip(*rounds, strict=True), marker=marker(index), markersize=4, **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    label_axes(axes, "Round", "Change")
    add_legend(figure)
    return figure


def _name_stations(axes: Axes, names: list[str]) -> None:
    places = range(0, len(names), math.ceil(len(names) / _MOST_NAMES))
    labels = [short(names[place]) for place in places]
    axes.set_xticks(places, labels, parse_math=False)
    if len(labels) * max(map(len, labels)) > _LETTERS_ACROSS:
        for label in axes.get_xticklabels():
            label.set(rotation=40, horizontalalignment="right", rotation_mode="anchor")
