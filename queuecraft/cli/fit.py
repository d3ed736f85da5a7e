"""`queuecraft fit`."""

import argparse
from pathlib import Path

from queuecraft.cli.common import add_output, show
from queuecraft.cli.watching import interruptible
from queuecraft.data_readers.times import SECONDS
from queuecraft.measured import fit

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
    add_output(parser)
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
    show(interruptible(lambda: fit(options.file, **arguments)), options)
