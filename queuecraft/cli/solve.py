"""`queuecraft solve`."""

import argparse

from queuecraft.api import solve
from queuecraft.cli.common import (
    add_model,
    add_output,
    add_overview,
    add_percentiles,
    describe_methods,
    read_model,
    show_results,
)
from queuecraft.cli.watching import interruptible


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--method", metavar="NAME", default="auto", help="see below (default: auto)")
    describe_methods(parser)
    add_percentiles(parser)
    add_output(parser)
    add_overview(parser)


def run(options: argparse.Namespace) -> None:
    network = read_model(options.model, options)
    show_results(interruptible(lambda: solve(network, options.method)), options)
