"""Measured data beside the distribution fitted to them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from queuecraft.network.densities import density
from queuecraft.network.distributions import Array, Distribution, Empirical, MarkovArrivals, is_replayed
from queuecraft.plots.figures import SIMULATED, add_legend, label_axes, new_figure, with_unit
from queuecraft.solver.fitting.candidates import lag_correlations
from queuecraft.solver.fitting.cycles import Cycle
from queuecraft.solver.fitting.fit import Fit
from queuecraft.solver.fitting.sample import autocorrelation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 1200


def fitted(fit: Fit, distribution: Distribution | None = None) -> Figure:
    """The histogram and the autocorrelation, under those of `distribution` or else the recommended one.

    The profile of a cycle stands above them.
    """
    from matplotlib.ticker import MaxNLocator

    law = distribution or fit.distribution
    figure, panels = new_figure(4, rows=2) if fit.cycle else new_figure(2)
    shape, memory = panels[-2:]
    if fit.cycle:
        figure.set_figheight(5)
        panels[1].remove()
        panels[0].set_subplotspec(shape.get_gridspec()[0, :])  # type: ignore[index]
        _draw_profile(panels[0], fit, fit.cycle)
    edges, heights = fit.histogram
    shape.stairs(heights, edges, fill=True, label="Measured", **SIMULATED)
    curve = density(law, edges[-1], _POINTS) if law.scv > 0 else None
    if curve is None:
        shape.axvline(law.mean, color="C0", label=law.label)
    else:
        shape.plot((np.arange(_POINTS) + 0.5) * edges[-1] / _POINTS, curve, color="C0", label=law.label)
    # Under one towering bar, the rest of a bursty sample would be a flat line.
    if fit.scv > 2 and heights.any():
        shape.set(yscale="log", ylim=(heights[heights > 0].min() / 2, 3 * heights.max()))
    else:
        shape.set_ylim(0, 1.25 * heights.max())
    shape.set_xlim(edges[0], edges[-1])
    shape.xaxis.set_major_locator(MaxNLocator(5))
    what = "Time between timestamps" if fit.kind == "timestamps" else "Duration"
    what = "Gap without the cycle" if fit.cycle else what
    label_axes(shape, with_unit(what, fit.time_unit), "Density")

    lags = np.arange(1, len(fit.autocorrelation) + 1)
    memory.bar(lags, fit.autocorrelation, **SIMULATED)
    memory.plot(lags, _correlations(law, len(lags)), color="C0")
    chance = min(1.0, 1.96 / math.sqrt(fit.count))
    for level in (chance, -chance):
        memory.axhline(level, color="0.55", linestyle=":", linewidth=1, label="Chance (95%)")
    memory.set_ylim(min(-0.05, memory.get_ylim()[0]), max(0.1, memory.get_ylim()[1]))
    memory.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    label_axes(memory, "Lag", "Autocorrelation")
    add_legend(figure, above=True)
    return figure


def _correlations(law: Distribution, lags: int) -> Array:
    if isinstance(law, MarkovArrivals):
        return lag_correlations(law, lags)
    own = autocorrelation(law.array) if isinstance(law, Empirical) and is_replayed(law) else np.zeros(0)
    return np.append(own, np.zeros(lags))[:lags]


def _draw_profile(axes: Axes, fit: Fit, cycle: Cycle) -> None:
    steps = cycle.timeline.steps
    axes.stairs(np.array(cycle.profile) / fit.mean, fill=True, baseline=0, color="C0", alpha=0.6)
    ticks = np.linspace(0, steps, 7 if cycle.name == "day" else 8)[:-1]
    axes.set_xticks(ticks, [cycle.timeline.label(t, fit.time_unit).removesuffix(" 00:00") for t in ticks])
    axes.set_xlim(0, steps)
    label_axes(axes, "", with_unit("Rate", f"1/{fit.time_unit}"))
