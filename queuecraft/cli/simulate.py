"""`queuecraft simulate`."""

import argparse
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from queuecraft.api import run_settings, simulate
from queuecraft.cli.common import (
    add_model,
    add_output,
    add_overview,
    add_percentiles,
    complain,
    read_model,
    show_results,
)
from queuecraft.cli.watching import watched
from queuecraft.network.model import Network
from queuecraft.network.results import Result
from queuecraft.progress import share_done


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    add_run_flags(parser)
    add_percentiles(parser)
    add_output(parser)
    add_overview(parser)


def run(options: argparse.Namespace) -> None:
    network = read_model(options.model, options)
    with run_arguments(network, options) as arguments:
        result = simulate(network, **arguments)
    show_results(result, options)


def add_run_flags(parser: argparse.ArgumentParser, cluster: bool = True) -> None:
    group = parser.add_argument_group(
        "simulation", "The model's settings are the defaults. Ctrl-C stops early."
    )
    group.add_argument("--seed", metavar="N", type=int, help="one seed always gives the same numbers")
    length = group.add_mutually_exclusive_group()
    length.add_argument(
        "--precision",
        metavar="SHARE",
        type=float,
        help="relative half-width of the 95%% interval wanted on each station's mean jobs, such as 0.01",
    )
    length.add_argument("--events", metavar="N", type=_count, help="a fixed budget, warm-up included")
    group.add_argument(
        "--max-events", metavar="N", type=_count, help="give up on the precision after so many"
    )
    group.add_argument(
        "--control-variates",
        action=argparse.BooleanOptionalAction,
        help="correct for the luck of the draws, which reaches a precision sooner, or give plain averages",
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", type=int, help="cores to use (default: all)")
    if cluster:
        where.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on the Dask cluster at, say, tcp://127.0.0.1:8786"
        )


def run_flags(options: argparse.Namespace) -> dict[str, Any]:
    names = ("seed", "precision", "events", "max_events", "control_variates", "workers", "scheduler")
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def warn_of_idle_flags(options: argparse.Namespace, when: str, but: Collection[str] = ()) -> None:
    """For a command that will not simulate. `but` names the flags that it has another use for."""
    given = ("no-" * (value is False) + name for name, value in run_flags(options).items() if name not in but)
    if flags := [f"--{name.replace('_', '-')}" for name in given]:
        complain(f"Warning: {', '.join(flags)} {'has' if len(flags) == 1 else 'have'} no effect {when}.")


@contextmanager
def run_arguments(network: Network, options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The arguments of `simulate`, with a progress bar, and Ctrl-C as a stop that keeps the result."""
    settings = run_settings(network, options.seed, options.precision, options.events, options.max_events)

    def describe(result: Result) -> tuple[str, float]:
        assert result.run is not None
        precision = "" if result.run.precision is None else f", ±{result.run.precision:.2%}"
        return f"{result.run.events:,} events{precision}", share_done(result.run, settings)

    with watched("Starting the simulator", describe) as watching:
        yield run_flags(options) | watching


def _count(text: str) -> int:
    """A whole number, also as 1e7."""
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f'"{text}" is not a whole number such as 1000000 or 1e6')
