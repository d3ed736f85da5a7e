"""`queuecraft sweep`."""

import argparse

from queuecraft import plots
from queuecraft.cli.assignments import add_changes, numbers_in, split_assignment, with_changes
from queuecraft.cli.common import (
    add_model,
    add_output,
    add_percentiles,
    describe_methods,
    file_to_write,
    read_model,
    show,
)
from queuecraft.cli.simulate import add_run_flags, run_flags, warn_of_idle_flags
from queuecraft.cli.watching import watched
from queuecraft.exports.study_tables import sweep_overview
from queuecraft.network.errors import InputError, NotApplicableError
from queuecraft.network.model import Network
from queuecraft.network.problems import suggestion
from queuecraft.network.sweeps import Axis, Sweep
from queuecraft.studies.points import error_for
from queuecraft.studies.sweeps import SweepResult, sweep

_EXAMPLE = "Disk.capacity=10:200:20 (from, to, number of points) or Disk.capacity=10,20,50"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "--vary",
        metavar="PARAMETER=VALUES",
        action="append",
        help=f"such as {_EXAMPLE}; give it twice for a grid, and tie parameters with commas",
    )
    what.add_argument("--saved", metavar="NAME", help="a sweep saved with the model (default: the first)")
    parser.add_argument("--simulate", action="store_true", default=None, help="also simulate each point")
    parser.add_argument("--method", metavar="NAME", help="see below (default: auto)")
    parser.add_argument(
        "--measure",
        metavar="NAME",
        action="append",
        help="what to print and plot, such as Disk.mean_jobs; may be repeated. JSON and files hold all",
    )
    parser.add_argument(
        "--plot",
        metavar="FILE",
        type=file_to_write(plots.FORMATS),
        help=f"also draw {', '.join(plots.FORMATS)}",
    )
    add_changes(parser)
    describe_methods(parser)
    add_run_flags(parser)
    add_percentiles(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    network = with_changes(read_model(options.model, options), options)
    plan = (
        Sweep([_axis(network, text) for text in options.vary])
        if options.vary
        else _saved(network, options.saved)
    )
    if not (options.simulate or plan.simulate):
        warn_of_idle_flags(options, "without --simulate", but=("workers", "scheduler"))
    with watched("Starting the sweep", _describe) as watching:
        result = sweep(
            network,
            plan,
            method=options.method,
            simulate=options.simulate,
            measures=options.measure,
            **run_flags(options),
            **watching,
        )
    has_results = any(point.results for point in result.points)
    try:
        show(result, options, printed=sweep_overview(result))
    finally:
        if options.plot is not None and has_results:
            plots.save(plots.by_parameter(result), options.plot)
    if result.finished == len(result.points) and not has_results:
        raise error_for(result.points[0].status, f"No point has a result. {result.points[0].reason}")
    if options.plot is not None and not has_results:
        raise NotApplicableError(f"{options.plot} was not written, because no point is finished.")


def _axis(network: Network, text: str) -> Axis:
    name, values = split_assignment(text, _EXAMPLE)
    if ":" not in values:
        return Axis(name, values=numbers_in(network, name, values, ","))
    numbers = numbers_in(network, name, values, ":")
    if len(numbers) != 3 or not numbers[2].is_integer():
        raise InputError(f"{name}: a range needs a whole number of points. Write it like {_EXAMPLE}")
    return Axis(name, numbers[0], numbers[1], int(numbers[2]))


def _saved(network: Network, name: str | None) -> Sweep:
    if not network.sweeps:
        raise InputError(f"The model has no saved sweep. Say what to vary, like --vary {_EXAMPLE}")
    titles = [saved.title for saved in network.sweeps]
    if name is not None and name not in titles:
        raise InputError(f'The model has no sweep "{name}".{suggestion(name, titles)}')
    return network.sweeps[0 if name is None else titles.index(name)]


def _describe(result: SweepResult) -> tuple[str, float]:
    return f"{result.finished:,} of {len(result.points):,} points", result.finished / len(result.points)
