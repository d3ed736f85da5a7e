"""What the workers do. Each task takes its channel to the window first."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from queuecraft import api, exports, plots
from queuecraft.comparison import Comparison
from queuecraft.compilation import COMPILED_METHODS, loading_methods
from queuecraft.designer.workers.process import Channel
from queuecraft.exporting import export
from queuecraft.network import limits
from queuecraft.network.errors import ConvergenceError, NotApplicableError
from queuecraft.network.model import Network
from queuecraft.network.results import Result
from queuecraft.plots.figures import rendered
from queuecraft.solver import run
from queuecraft.studies.sweeps import SweepResult

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from queuecraft.bounds import Bounds

_DOTS_PER_INCH = 96
_POLL_SECONDS = 0.05
_PREVIEW_EVENTS = 300_000
_POPULATIONS = 30
_SIMULATION_NICENESS = 3

Plot = Callable[[], "Figure"]
"""A partial of one of the functions in `queuecraft.plots`."""


class Screen(NamedTuple):
    """The size of a picture in logical pixels, the device pixels to each, and matplotlib's settings."""

    width: int
    height: int
    pixel_ratio: float
    style: dict[Any, Any]


def analyse(channel: Channel, network: Network, methods: Sequence[str]) -> Comparison:
    """Reports the methods that apply and, while the kernels are loading, a first answer without them."""
    channel.report(api.methods(network))
    if {"auto", *COMPILED_METHODS} & set(methods) and (loading := loading_methods()).is_alive():
        first = Comparison(network)
        with suppress(NotApplicableError, ConvergenceError):
            quick = run.solve(network, passing_over=COMPILED_METHODS)
            if quick.exact and list(methods) == ["auto"]:
                return Comparison(network, [quick])
            reason = "This is a first answer, while a more accurate method gets ready."
            channel.report(first := Comparison(network, [replace(quick, reason=reason)]))
        # Giving way to the next edit at once spares this process, and with it the compiler's work.
        while loading.is_alive():
            if channel.stop_asked.wait(_POLL_SECONDS):
                return first
    return api.analyse(network, methods)


def warm_up(_: Channel) -> None:
    from queuecraft.simulator.loading import warm_up

    warm_up()


def give_way() -> None:
    """For a task that takes every core, so that the window and the other workers come first."""
    if sys.platform != "win32":
        os.nice(max(0, _SIMULATION_NICENESS - os.nice(0)))


def simulate(channel: Channel, network: Network) -> Result:
    give_way()
    return api.simulate(network, progress=channel.report, stop=channel.stop_asked.is_set)


def preview(channel: Channel, network: Network) -> Result:
    give_way()
    result = api.simulate(network, events=_PREVIEW_EVENTS, stop=channel.stop_asked.is_set)
    remark = "No analysis applies, so these are the figures of a short simulation."
    return replace(result, warnings=(remark, *result.warnings))


def find_bounds(channel: Channel, network: Network) -> Bounds:
    """Reports those at the model's own population, then gives those from one job to twice as many."""
    from queuecraft.bounds import of_network

    channel.report(own := of_network(network))
    jobs = sum(job_class.population or 0 for job_class in network.classes)
    if not jobs:
        return own
    most = min(max(2 * jobs, 10), limits.POPULATION)
    # The curves bend at small populations, so the points lie closer there.
    populations = {1 + round((most - 1) * (step / _POPULATIONS) ** 2) for step in range(_POPULATIONS + 1)}
    return of_network(network, {*populations, min(jobs, most)})


def draw(_: Channel, plot: Plot, screen: Screen) -> bytes:
    """The plot as a PNG picture."""
    import matplotlib

    with matplotlib.rc_context(screen.style):
        figure = plot()
        figure.set_size_inches(screen.width / _DOTS_PER_INCH, screen.height / _DOTS_PER_INCH)
        return rendered(figure, "png", _DOTS_PER_INCH * screen.pixel_ratio)


def save_plot(_: Channel, plot: Plot, path: Path) -> None:
    plots.save(plot(), path)


def save_results(_: Channel, results: exports.Exportable, sweep: SweepResult | None, path: Path) -> list[str]:
    """Returns what a report could not show."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        export(results, path, sweep=sweep)
    return [str(warning.message) for warning in caught if warning.category is UserWarning]
