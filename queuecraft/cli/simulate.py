"""`queuecraft simulate`."""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from network.results import Result
from queuecraft.api import simulate
from queuecraft.cli.common import add_model, add_output, read_model, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    add_run_flags(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    network = read_model(options.model)
    with run_arguments(options) as arguments:
        result = simulate(network, **arguments)
    show(result, options)


def add_run_flags(parser: argparse.ArgumentParser) -> None:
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
    group.add_argument("--workers", metavar="N", type=int, help="cores to use (default: all)")


@contextmanager
def run_arguments(options: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """The arguments of `simulate`, with progress on a terminal, and Ctrl-C as a stop that keeps the result."""
    arguments = {
        name: getattr(options, name) for name in ("seed", "precision", "events", "max_events", "workers")
    }
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        if sys.stderr.isatty():
            from rich.console import Console

            status = stack.enter_context(Console(stderr=True).status("Starting the simulator"))
            arguments["progress"] = lambda result: status.update(_progress_line(result))
        yield arguments | {"stop": interrupted.is_set}


def _progress_line(result: Result) -> str:
    assert result.run is not None
    precision = "" if result.run.precision is None else f", mean jobs to ±{result.run.precision:.2%}"
    return f"{result.run.events:,} events{precision}. Ctrl-C stops and shows the result."


def _count(text: str) -> int:
    """A whole number, also as 1e7."""
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f'"{text}" is not a whole number such as 1000000 or 1e6')
