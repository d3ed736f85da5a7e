"""`queuecraft convert`."""

import argparse

from queuecraft import formats
from queuecraft.catalogue import read_file_or_example
from queuecraft.cli.common import add_model, complain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "target", metavar="OUT", help=f"the file to write: {', '.join(formats.WRITTEN_FORMATS)}"
    )
    parser.epilog = "MODEL may also be JMT's (.jsimg, .jsimw, .jmva) or a FiFiQueues description."


def run(options: argparse.Namespace) -> None:
    reading = read_file_or_example(options.model)
    if reading.imported:
        formats.keep_original(options.model, options.target)
    for note in [*reading.notes, *formats.write(reading.network, options.target)]:
        complain(note)
