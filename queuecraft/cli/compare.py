"""`queuecraft compare`."""

import argparse

from queuecraft.api import compare
from queuecraft.cli.common import (
    add_model,
    add_output,
    add_overview,
    add_percentiles,
    describe_methods,
    read_model,
    show_results,
)
from queuecraft.cli.simulate import add_run_flags, run_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "--method",
        metavar="NAME",
        action="append",
        help="see below (default: auto); repeat it, or separate names by commas, for several",
    )
    describe_methods(parser)
    add_run_flags(parser)
    add_percentiles(parser)
    add_output(parser)
    add_overview(parser)


def run(options: argparse.Namespace) -> None:
    network = read_model(options.model, options)
    names = [name.strip() for names in options.method or ["auto"] for name in names.split(",")]
    with run_arguments(network, options) as arguments:
        comparison = compare(network, names, **arguments)
    if not comparison.results:
        raise KeyboardInterrupt
    show_results(comparison, options)
