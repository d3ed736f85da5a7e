"""`queuecraft convert`."""

import argparse

from network.formats import WRITERS
from queuecraft.api import save
from queuecraft.cli.common import add_model, read_model


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("target", metavar="OUT", help=f"the file to write: {', '.join(WRITERS)}")


def run(options: argparse.Namespace) -> None:
    save(read_model(options.model), options.target)
