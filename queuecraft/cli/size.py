"""`queuecraft size`."""

import argparse
from pathlib import Path

from queuecraft import formats
from queuecraft.cli.assignments import add_changes, numbers_in, split_assignment, with_changes
from queuecraft.cli.common import (
    add_model,
    add_output,
    add_percentiles,
    complain,
    describe_methods,
    file_to_write,
    read_model,
    show,
)
from queuecraft.cli.simulate import add_run_flags, run_flags, warn_of_idle_flags
from queuecraft.cli.watching import watched
from queuecraft.exports.sizing_table import sizing_overview
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import parameters_of
from queuecraft.studies.sizing import size

_EXAMPLE = "Disk.servers or Disk.servers=1:50"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    parser.add_argument("--vary", metavar="PARAMETER[=FROM:TO]", required=True, help=f"such as {_EXAMPLE}")
    parser.add_argument(
        "--target", required=True, help='in quotes, such as "Disk.p95_response<=2"; also <, >=, > and ='
    )
    parser.add_argument("--largest", action="store_true", help="find the largest value, not the smallest")
    parser.add_argument("--method", metavar="NAME", default="auto", help="see below (default: auto)")
    parser.add_argument("--no-simulate", action="store_true", help="go by the analysis alone")
    parser.add_argument(
        "--apply",
        metavar="FILE",
        type=file_to_write(formats.WRITTEN_FORMATS),
        help="write the model with the value that was found",
    )
    add_changes(parser)
    describe_methods(parser)
    add_run_flags(parser, cluster=False)
    add_percentiles(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    network = with_changes(read_model(options.model, options, saved_as=options.apply), options)
    name, between = options.vary, None
    if "=" in name and name not in parameters_of(network):
        name, text = split_assignment(name, _EXAMPLE)
        if len(ends := numbers_in(network, name, text, ":")) != 2:
            raise InputError(f"{name}: a range has two ends. Write it like {_EXAMPLE}")
        between = ends[0], ends[1]
    if options.no_simulate:
        warn_of_idle_flags(options, "with --no-simulate")
    if options.apply is not None:
        _try_writing(network, options.apply)
    with watched("Starting the search", lambda step: (str(step), None)) as watching:
        sizing = size(
            network,
            name,
            options.target,
            between=between,
            largest=options.largest,
            method=options.method,
            simulate=not options.no_simulate,
            **run_flags(options),
            **watching,
        )
    try:
        show(sizing, options, printed=sizing_overview(sizing))
    finally:
        if options.apply is not None and sizing.met:
            for note in formats.write(sizing.sized, options.apply):
                complain(note)
        elif options.apply is not None:
            complain(f"{options.apply} was not written, because the target is not met.")


def _try_writing(network: Network, path: Path) -> None:
    """A model that does not fit another tool's format is refused before the search."""
    if path.suffix.lower() in formats.EXPORT_FORMATS:
        from queuecraft.formats.jmt.writing import dumps

        dumps(network, path)
