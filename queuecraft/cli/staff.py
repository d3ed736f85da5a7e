"""`queuecraft staff`."""

import argparse

from queuecraft import formats
from queuecraft.cli.assignments import add_changes, with_changes
from queuecraft.cli.common import add_model, add_output, complain, file_to_write, read_model, show
from queuecraft.cli.simulate import add_run_flags, run_flags, warn_of_idle_flags
from queuecraft.cli.watching import watched
from queuecraft.studies.staffing import staff


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument(
        "--queue", metavar="NAME", help="the one to staff (default: that of the target or goal)"
    )
    parser.add_argument(
        "--target", help='in quotes, such as "Agents.mean_wait<=30 s" (default: the queue\'s wait goal)'
    )
    parser.add_argument("--least", metavar="N", type=int, default=0, help="the fewest servers in any step")
    parser.add_argument("--most", metavar="N", type=int, help="the most servers in any step")
    parser.add_argument("--no-simulate", action="store_true", help="go by the analysis alone")
    parser.add_argument(
        "--apply",
        metavar="FILE",
        type=file_to_write([each for each in formats.WRITTEN_FORMATS if each not in formats.EXPORT_FORMATS]),
        help="write the model with the shifts that were found",
    )
    add_changes(parser)
    add_run_flags(parser, cluster=False)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    network = with_changes(read_model(options.model, options, saved_as=options.apply), options)
    if options.no_simulate:
        warn_of_idle_flags(options, "with --no-simulate")
    with watched("Starting the search", lambda step: (str(step), None)) as watching:
        staffing = staff(
            network,
            options.queue,
            options.target,
            least=options.least,
            most=options.most,
            simulate=not options.no_simulate,
            **run_flags(options),
            **watching,
        )
    try:
        show(staffing, options)
    finally:
        if options.apply is not None and staffing.met:
            formats.write(staffing.staffed, options.apply)
        elif options.apply is not None:
            complain(f"{options.apply} was not written, because the target is not met.")
