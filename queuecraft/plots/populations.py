"""Bounds against population, with the solution inside them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from queuecraft.comparison import Comparison
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Queue
from queuecraft.network.results import Result
from queuecraft.plots.figures import (
    add_legend,
    as_comparison,
    dashes,
    label_axes,
    marker,
    new_figure,
    short,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from queuecraft.bounds import BoundRow, Bounds


def by_population(
    bounds: Bounds, job_class: str | None = None, results: Result | Comparison | None = None
) -> Figure:
    """Throughput and response time from `bounds.of_network(network, populations)`, for one class.

    That is the first, unless `job_class` names another. Where all jobs form one closed chain, `results`
    are marked at the model's own population.
    """
    from matplotlib import rcParams
    from matplotlib.ticker import MaxNLocator

    rows = _rows_of(bounds, job_class)
    figure, panels = new_figure(2)
    for axes, quantity in zip(panels, ("throughput", "response"), strict=True):
        for index, name in enumerate(dict.fromkeys(row.bound for row in rows)):
            own = [row for row in rows if row.bound == name]
            for side in ("lower", "upper"):
                style = {
                    "label": name,
                    "color": f"C{index}",
                    "linestyle": dashes(index + 1),
                    "linewidth": 1.2,
                }
                _draw(axes, own, f"{quantity}_{side}", **style)
        solved = list({row.population: row for row in rows}.values())
        _draw(axes, solved, quantity, label="exact", color=rcParams["text.color"], linewidth=1.8)
    if results is not None and rows[0].job_class is None:
        _mark(panels, as_comparison(results))
    unit, of_class = bounds.network.time_unit, rows[0].job_class
    population = "Population" if of_class is None else "Population, all classes"
    labels = MEASURES["throughput"].label_with_unit(unit), with_unit("Response time", unit)
    for axes, label in zip(panels, labels, strict=True):
        if of_class is not None:
            axes.set_title(f"Class {short(of_class)}", fontsize="medium", parse_math=False)
        axes.set_ylim(bottom=0)
        axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", steps=[1, 2, 5, 10], integer=True))
        label_axes(axes, population, label)
    add_legend(figure, above=True)
    return figure


def _rows_of(bounds: Bounds, job_class: str | None) -> list[BoundRow]:
    if not any(row.population for row in bounds.rows):
        raise NotApplicableError("An open network has no population to plot its bounds against.")
    if len({row.population for row in bounds.rows}) < 2:
        raise NotApplicableError("These bounds are for one population, and a plot needs several.")
    # Classes that turn into one another share a row, under their names joined by a plus.
    chains = list(dict.fromkeys(row.job_class for row in bounds.rows))
    if job_class is not None and chains != [None]:
        chains = [chain for chain in chains if f" + {job_class} + " in f" + {chain} + "]
    if not chains:
        raise NotApplicableError(f"There are no bounds for class {job_class}.")
    return [row for row in bounds.rows if row.job_class == chains[0]]


def _draw(axes: Axes, rows: list[BoundRow], field: str, **style: Any) -> None:
    values = np.array([getattr(row, field) for row in rows], dtype=float)
    if not np.isnan(values).all():
        axes.plot(np.array([row.population for row in rows]), values, **style)


def _mark(panels: list[Axes], comparison: Comparison) -> None:
    from matplotlib import rcParams

    network = comparison.network
    population = sum(job_class.population or 0 for job_class in network.classes)
    queues = [station.name for station in network.stations if isinstance(station, Queue)]
    for index, result in enumerate(comparison.results):
        if throughput := result.get(None, "throughput"):
            # As in the bounds, the response time leaves out the time at delays.
            response = sum(result.get(queue, "mean_jobs") or 0.0 for queue in queues) / throughput
            for axes, value in zip(panels, (throughput, response), strict=True):
                shape = "x" if result.run else marker(index)
                color = rcParams["text.color"]
                axes.plot(population, value, shape, fillstyle="none", color=color, label=result.method)
