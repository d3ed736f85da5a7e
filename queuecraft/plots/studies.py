"""Sweeps as lines or heat maps, and the course of a sizing."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from queuecraft.exports.text_formats import printable
from queuecraft.network.distributions import Array
from queuecraft.network.errors import NotApplicableError
from queuecraft.network.measures import MEASURES
from queuecraft.network.model import Network
from queuecraft.network.sweeps import Plotted
from queuecraft.plots.figures import (
    add_legend,
    dashes,
    label_axes,
    marker,
    new_figure,
    short,
    with_unit,
)
from queuecraft.studies.names import find_measure, measure_name, parameter_unit, place_label
from queuecraft.studies.points import Point, half_width, measured
from queuecraft.studies.sizing import Sizing
from queuecraft.studies.sweeps import SweepResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ACROSS, _MOST_PANELS = 3, 12
_LONGEST_LABEL = 36
_PLAIN: dict[str, Any] = {"parse_math": False, "fontsize": "medium"}
_MARKS = {"unstable": "x", "invalid": "+", "unsolved": "d"}


def by_parameter(
    result: SweepResult, measures: Iterable[str] | None = None, *, rows: int | None = None
) -> Figure:
    """Lines for the analysis and points with intervals for the simulation; for two parameters, heat maps."""
    shown = result.measures if measures is None else [find_measure(result.network, m) for m in measures]
    if not any(measured(each, m) is not None for p in result.points for each in p.results for m in shown):
        if any(point.results for point in result.points):
            raise NotApplicableError(f"No point has a value for {', '.join(map(measure_name, shown))}.")
        reason = next((point.reason for point in result.points if point.reason), "")
        raise NotApplicableError(f"No point has a result. {reason}".strip())
    return (_lines if len(result.sweep.axes) == 1 else _heat_maps)(result, shown, rows)


def search(sizing: Sizing) -> Figure:
    """The values that a sizing tried near its answer, against the target."""
    from matplotlib import rcParams

    figure, (axes,) = new_figure()
    measure, ink = sizing.target.measure, rcParams["text.color"]
    # The far end of a wide range would squeeze the answer into a corner.
    reach = 4 * abs(sizing.value) if sizing.met and sizing.value else math.inf
    trials = [trial for trial in sizing.trials if abs(trial.value) <= reach]
    places = np.array([trial.value for trial in trials])
    analysed = _values((trial.analysis for trial in trials), measure)
    simulated = _values((trial.simulation for trial in trials), measure)
    # A value that only the simulation tried must not break the line.
    if (known := ~np.isnan(analysed)).any():
        asked = known | np.array(["analysis" in trial.failures for trial in trials])
        axes.plot(places[asked], analysed[asked], ".-", color="C0", label="Analysis")
    axes.axhline(sizing.target.value, color="C1", linestyle="--", label="Target")
    axes.axvline(sizing.value, color=ink, linestyle=":", label="Answer" if sizing.met else "Best")
    if not np.isnan(simulated).all():
        spread = np.array([half_width(trial.simulation, measure) for trial in trials], dtype=float)
        style: dict[str, Any] = {"fmt": "o", "markersize": 4, "capsize": 3, "color": ink}
        axes.errorbar(places, simulated, spread, label="Simulation (95%)", **style)
    if sizing.met and 0 < 5 * sizing.target.value < np.nanmax([analysed, simulated]):
        axes.set_ylim(0, 5 * sizing.target.value)
    # Where no method applies at all, that is no news about a single value.
    marked = [k for k, trial in enumerate(trials) if known.any() or trial.status != "unsolved"]
    _mark_failures(axes, [trials[k] for k in marked], places[marked])
    _whole_ticks(axes.xaxis, places)
    label = MEASURES[measure.measure].label_with_unit(sizing.network.time_unit)
    label_axes(axes, _parameter_label(sizing.network, sizing.parameter), label)
    add_legend(figure)
    return figure


def _lines(result: SweepResult, shown: Sequence[Plotted], rows: int | None) -> Figure:
    """A panel for each measure, with a series for each node and class."""
    (axis,) = result.sweep.axes
    order = np.argsort(axis.values)
    places, points = np.array(axis.values)[order], [result.points[index] for index in order]
    kinds = list(dict.fromkeys(plotted.measure for plotted in shown))
    subjects = list(dict.fromkeys(map(place_label, shown)))
    methods = ", ".join(dict.fromkeys(point.analysis.method for point in points if point.analysis))
    figure, panels = _grid(len(kinds), rows or math.ceil(len(kinds) / _ACROSS))
    for plotted in shown:
        axes, index = panels[kinds.index(plotted.measure)], subjects.index(place_label(plotted))
        # A legend leaves out a label that starts with an underscore.
        subject, colour = f"\u200b{short(subjects[index])}: ", f"C{index}"
        analysed = _values((point.analysis for point in points), plotted)
        simulated = _values((point.simulation for point in points), plotted)
        if (known := ~np.isnan(analysed)).any():
            alone = known & ~np.r_[False, known[:-1]] & ~np.r_[known[1:], False]
            style: dict[str, Any] = {"linestyle": dashes(index), "color": colour}
            axes.plot(places, analysed, label=subject + short(methods), **style)
            axes.plot(places[alone], analysed[alone], "_", color=colour, markersize=10, markeredgewidth=2)
        if not np.isnan(simulated).all():
            spread = np.array([half_width(point.simulation, plotted) for point in points], dtype=float)
            style = {
                "fmt": marker(index),
                "markersize": 4,
                "capsize": 3,
                "fillstyle": "none",
                "color": colour,
            }
            axes.errorbar(places, simulated, spread, label=f"{subject}simulation (95%)", **style)
    for axes, measure in zip(panels, kinds, strict=True):
        if not axes.lines:
            axes.text(0.5, 0.5, "No values", transform=axes.transAxes, ha="center")
        axes.update_datalim([(places[0], 0), (places[-1], 0)])
        axes.autoscale_view()
        axes.set_ylim(bottom=0)
        _mark_failures(axes, points, places)
        _whole_ticks(axes.xaxis, places)
        label_axes(axes, "", MEASURES[measure].label_with_unit(result.network.time_unit))
    figure.supxlabel(_parameter_label(result.network, axis.parameter), **_PLAIN)
    _add_plain_legend(figure)
    return figure


def _heat_maps(result: SweepResult, shown: Sequence[Plotted], rows: int | None) -> Figure:
    """For each measure the analysis, and the simulation beside it on the same scale."""
    across, up = result.sweep.axes
    orders = np.argsort(across.values), np.argsort(up.values)
    xs, ys = np.array(across.values)[orders[0]], np.array(up.values)[orders[1]]
    kinds = [k for k in ("analysis", "simulation") if any(getattr(point, k) for point in result.points)]
    figure, panels = _grid(len(shown) * len(kinds), rows or math.ceil(len(shown) / (_ACROSS // len(kinds))))
    figure.set_layout_engine("constrained", wspace=0.04)
    places = np.array(result.coordinates())
    for number, plotted in enumerate(shown):
        maps = [_values((getattr(point, kind) for point in result.points), plotted) for kind in kinds]
        known = np.concatenate(maps)[~np.isnan(np.concatenate(maps))]
        scale = {"vmin": known.min(), "vmax": known.max()} if known.size else {"vmin": 0, "vmax": 1}
        own = panels[number * len(kinds) : (number + 1) * len(kinds)]
        for axes, kind, values in zip(own, kinds, maps, strict=True):
            cells = values.reshape(len(xs), len(ys))[np.ix_(*orders)].T
            mesh = axes.pcolormesh(_edges(xs), _edges(ys), cells, **scale)
            axes.grid(False)
            _mark_failures(axes, result.points, *places.T)
            _whole_ticks(axes.xaxis, xs)
            _whole_ticks(axes.yaxis, ys)
            axes.label_outer()
            axes.set_title(f"{short(place_label(plotted))}\n{kind}", parse_math=False, fontsize="small")
        label = MEASURES[plotted.measure].label_with_unit(result.network.time_unit)
        figure.colorbar(mesh, ax=own, pad=0.02).set_label(label, parse_math=False)
    figure.supxlabel(_parameter_label(result.network, across.parameter), **_PLAIN)
    figure.supylabel(_parameter_label(result.network, up.parameter), **_PLAIN)
    if any(point.status in _MARKS for point in result.points):
        _add_plain_legend(figure)
    return figure


def _grid(count: int, rows: int) -> tuple[Figure, list[Axes]]:
    if count > _MOST_PANELS:
        raise NotApplicableError(f"That needs {count} panels, and {_MOST_PANELS} fit. Choose fewer measures.")
    figure, panels = new_figure(count, rows)
    figure.set_size_inches(max(7.5, 3.6 * math.ceil(count / rows)), max(3.8, 2.8 * rows))
    return figure, panels


def _values(results: Iterable[Any], plotted: Plotted) -> Array:
    return np.array([measured(result, plotted) for result in results], dtype=float)


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (min(1.0, abs(centres[0])) or 1.0)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.r_[2 * centres[0] - middles[0], middles, 2 * centres[-1] - middles[-1]]


def _mark_failures(axes: Axes, points: Sequence[Point], xs: Array, ys: Array | None = None) -> None:
    """In their cells, or without `ys` above the axes, where they are not taken for values."""
    for status, shape in _MARKS.items():
        if (chosen := np.array([point.status == status for point in points])).any():
            where = {"transform": axes.get_xaxis_transform(), "clip_on": False} if ys is None else {}
            heights = np.full(chosen.sum(), 1.04) if ys is None else ys[chosen]
            style: dict[str, Any] = {"color": "C3", "markersize": 5, "fillstyle": "none", **where}
            axes.plot(xs[chosen], heights, shape, label=status.capitalize(), **style)


def _whole_ticks(axis: Any, values: Array) -> None:
    from matplotlib.ticker import MaxNLocator

    if not (values % 1).any():
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _parameter_label(network: Network, names: str) -> str:
    shown = names if len(names) <= _LONGEST_LABEL else f"{names[:15]}…{names[-20:]}"
    return with_unit(printable(shown), parameter_unit(network, names))


def _add_plain_legend(figure: Figure) -> None:
    add_legend(figure, above=True)
    for text in figure.legends[0].get_texts():
        text.set(text=text.get_text().removeprefix("\u200b"), parse_math=False)
