"""`queuecraft solve`."""

import argparse

from queuecraft.api import solve
from queuecraft.cli.common import add_model, add_output, describe_methods, read_model, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--method", metavar="NAME", default="auto", help="see below (default: auto)")
    describe_methods(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    show(solve(read_model(options.model, options), options.method), options)
