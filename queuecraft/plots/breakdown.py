"""Where a job's time goes: waiting and service at each station, over all its visits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from queuecraft.comparison import Comparison
from queuecraft.network.distributions import Array
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.model import Fork
from queuecraft.network.results import Result
from queuecraft.plots.figures import (
    add_legend,
    as_comparison,
    checked_class,
    label_axes,
    new_figure,
    short,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STATIONS = 8
_PARTS: tuple[dict[str, Any], ...] = (
    {"label": "Waiting", "color": "C1", "hatch": "//"},
    {"label": "In service", "color": "C0"},
    {"label": "Waiting or in service", "color": "0.6"},
)


def time_breakdown(results: Result | Comparison, job_class: str | None = None) -> Figure:
    """The stations' residence times, and the waits outside regions, the longest first.

    Time that is spent blocked counts as service.
    """
    comparison = as_comparison(results)
    job_class, network = checked_class(comparison, job_class), comparison.network
    names = [f"Outside {n}" if n in network.regions_by_name else n for n in network.stations_and_regions]
    found = {
        result: times
        for result in (comparison.analysis, comparison.simulation)
        if result and (times := _times(result, job_class)).any()
    }
    if not found:
        advice = " Choose a class." if job_class is None and len(network.classes) > 1 else ""
        raise NotApplicableError(f"These results have no residence times.{advice}")
    totals = np.max([times.sum(axis=1) for times in found.values()], axis=0)
    order = [k for k in np.argsort(-totals, kind="stable") if totals[k] > 0]
    members = [[k] for k in order[: _MOST_STATIONS - (len(order) > _MOST_STATIONS)]]
    labels = [short(names[k]) for (k,) in members]
    if rest := order[len(members) :]:
        labels, members = [*labels, f"{len(rest):,} others"], [*members, rest]
    figure, panels = new_figure(len(found))
    for axes, (result, times) in zip(panels, found.items(), strict=True):
        lengths = np.array([times[each].sum(axis=0) for each in members])
        ends = lengths.cumsum(axis=1)
        for part, style in enumerate(_PARTS):
            if lengths[:, part].any():
                axes.barh(range(len(ends)), lengths[:, part], 0.7, (ends - lengths)[:, part], **style)
        for row, end in enumerate(ends[:, -1]):
            axes.text(end, row, f" {end / times.sum():.0%}", va="center", fontsize="small")
        axes.set_yticks(range(len(ends)), labels if axes is panels[0] else [""] * len(ends), parse_math=False)
        axes.set(xlim=(0, 1.2 * max(totals[each].sum() for each in members)), ylim=(len(ends) - 0.4, -0.6))
        axes.grid(False)
        source = "Simulation" if result.run else f"Analysis ({result.method})"
        label_axes(axes, f"{source}: {times.sum():.3g} in all", "")
    title = with_unit("Time per job", network.time_unit)
    title += "" if job_class is None else f", class {short(job_class)}"
    title += "; a fork's branches overlap" if any(isinstance(node, Fork) for node in network.nodes) else ""
    figure.supxlabel(title, parse_math=False, fontsize="medium")
    add_legend(figure)
    return figure


def _times(result: Result, job_class: str | None) -> Array:
    """A row for each station, then for each region. By Little's law, times are in proportion to jobs."""
    stations = [station.name for station in result.network.stations]
    times = [_parts(result, name, job_class) for name in stations]
    jobs = sum(result.get(name, "mean_jobs", job_class) or 0.0 for name in stations)
    per_job = float(np.sum(times)) / jobs if jobs else 0.0
    outside = (result.get(name, "mean_waiting_jobs", job_class) for name in result.network.regions_by_name)
    return np.array([*times, *([per_job * (waiting or 0.0), 0.0, 0.0] for waiting in outside)])


def _parts(result: Result, station: str, job_class: str | None) -> Array:
    """In the order of `_PARTS`."""
    whole, visits, wait = (
        result.get(station, m, job_class) for m in ("residence_time", "visits", "mean_wait")
    )
    if whole is None or visits is None or wait is None:
        return np.array([0.0, 0.0, whole or 0.0])
    waiting = min(visits * wait, whole)
    return np.array([waiting, whole - waiting, 0.0])
