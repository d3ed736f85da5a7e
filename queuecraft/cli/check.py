"""`queuecraft check`."""

import argparse

from queuecraft import formats
from queuecraft.api import compare
from queuecraft.checking import Check, chosen_step, model_at
from queuecraft.cli.common import add_output, complain, show
from queuecraft.cli.simulate import add_run_flags, run_arguments
from queuecraft.exports.check_table import check_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="FILE", help="a .jsimg, .jsimw or .jmva file that holds results")
    parser.add_argument(
        "--step", metavar="N", type=int, help="of a what-if, from 1 (default: the model's own, or the first)"
    )
    add_run_flags(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    reading = formats.read(options.model)
    stored, step = chosen_step(reading, options.step, options.model)
    for note in reading.notes:
        complain(note)
    options.reading_notes = reading.notes
    network = model_at(reading.network, stored, step)
    with run_arguments(network, options) as arguments:
        comparison = compare(network, **arguments)
    if not comparison.results:
        raise KeyboardInterrupt
    check = Check(stored, step, comparison)
    show(check, options, check_table(check).without_empty_columns())
