"""`queuecraft fit`."""

import argparse
from pathlib import Path

from queuecraft import formats
from queuecraft.cli.common import add_output, complain, read_model, show
from queuecraft.cli.watching import interruptible
from queuecraft.data_readers.times import SECONDS
from queuecraft.measured import fit
from queuecraft.network.errors import InputError
from queuecraft.network.model import Network, Source, Station
from queuecraft.network.time_units import unit_named
from queuecraft.solver.fitting.cycles import CYCLE_CHOICES

_MARKS = {"point": ".", "comma": ","}
_PASSED_ON = (
    "column",
    "sheet",
    "kind",
    "service",
    "unit",
    "time_unit",
    "date_order",
    "time_zone",
    "encoding",
    "skip_nights",
    "cycle",
    "step_minutes",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="a CSV or xlsx file")
    parser.add_argument("--column", metavar="NAME", help="its heading, or its number from 1")
    parser.add_argument("--sheet", metavar="NAME", help="default: the first that holds times")
    parser.add_argument("--service", action="store_true", help="the law is for a station, so fit no MAP")
    parser.add_argument("--time-unit", metavar="UNIT", help=f"convert to the model's: {', '.join(SECONDS)}")
    parser.add_argument(
        "--skip-nights", action="store_true", help="leave out gaps that span the closed hours"
    )
    parser.add_argument(
        "--cycle",
        choices=CYCLE_CHOICES,
        default="auto",
        help="the profile to take out of timestamps (default: auto, which tests for one)",
    )
    parser.add_argument("--step-minutes", metavar="N", type=int, help="of the profile (default: by the data)")
    add_output(parser)
    group = parser.add_argument_group("putting the fit into a model")
    group.add_argument("--model", metavar="MODEL", help="a model file, or the name of an example")
    group.add_argument("--node", metavar="NAME", help="its source or station (default: its only source)")
    group.add_argument(
        "--law", metavar="TYPE", help="such as gamma, empirical or replay (default: the recommended one)"
    )
    group.add_argument("--apply", metavar="FILE", type=Path, help="where to save the changed model")
    group = parser.add_argument_group("reading", "Needed only where the file leaves a doubt.")
    group.add_argument("--kind", choices=("durations", "timestamps"), help="what the column holds")
    group.add_argument("--unit", metavar="UNIT", help="of the file's numbers; d for a spreadsheet's dates")
    group.add_argument("--decimal-mark", choices=_MARKS, help="settles 1.234 and 1,234")
    group.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="settles 01/02/2024")
    group.add_argument("--time-zone", metavar="NAME", help="of local times, such as Europe/Berlin")
    group.add_argument("--encoding", metavar="NAME", help="a legacy code page, such as cp1251")


def run(options: argparse.Namespace) -> None:
    arguments = {name: getattr(options, name) for name in _PASSED_ON}
    arguments["decimal_mark"] = _MARKS.get(options.decimal_mark)
    if not (options.model or options.apply or options.node or options.law):
        show(interruptible(lambda: fit(options.file, **arguments)), options)
        return
    if not (options.model and options.apply):
        raise InputError("To put the fit into a model, give both --model MODEL and --apply FILE.")
    if options.apply.resolve() == options.file.resolve():
        raise InputError("--apply would write over the data. Give another file.")
    network = read_model(options.model, options, saved_as=options.apply)
    node = options.node or _only_source(network)
    arguments["service"] |= isinstance(network.node(node), Station)
    if unit_named(network.time_unit):
        arguments["time_unit"] = options.time_unit or network.time_unit
    found = interruptible(lambda: fit(options.file, **arguments))
    law = found.law(options.law) if options.law else None
    for note in formats.write(found.applied_to(network, node, law), options.apply):
        complain(note)
    show(found, options)


def _only_source(network: Network) -> str:
    names = [node.name for node in network.nodes if isinstance(node, Source)]
    if len(names) != 1:
        raise InputError(f"The model has {len(names)} sources. Say which node takes the fit, with --node.")
    return names[0]
