"""`queuecraft bounds`."""

import argparse

from queuecraft.bounds import Bounds, of_network
from queuecraft.cli.common import add_model, add_output, read_model, show
from queuecraft.cli.watching import interruptible
from queuecraft.exports.table import Column, Table

_COLUMNS = (
    Column("bound", "Bound"),
    Column("class", "Class"),
    Column("population", "Population"),
    Column("throughput_lower", "Throughput ≥"),
    Column("throughput_upper", "Throughput ≤"),
    Column("response_lower", "Response ≥"),
    Column("response_upper", "Response ≤"),
    Column("throughput", "Exact throughput"),
    Column("response", "Exact response"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--populations",
        metavar="LIST",
        type=_populations,
        help="such as 5,10,20 or the range 1:50 (default: the model's own)",
    )
    add_model(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    network = read_model(options.model, options)
    show(_table(interruptible(lambda: of_network(network, options.populations))), options)


def _table(bounds: Bounds) -> Table:
    """People are spared the columns that are empty throughout; programs get them all."""
    records = [dict(zip((column.key for column in _COLUMNS), row, strict=True)) for row in bounds.rows]
    columns = [column for column in _COLUMNS if any(record[column.key] is not None for record in records)]
    cells = [[record[column.key] for column in columns] for record in records]
    unit = bounds.network.time_unit
    notes = [*bounds.notes, *([f"The unit of time is {unit}."] if unit else [])]
    return Table(bounds.network.name or "Untitled network", columns, cells, notes, {"notes": notes}, records)


def _populations(text: str) -> range | list[int]:
    try:
        if ":" not in text:
            return [int(word) for word in text.split(",")]
        first, last = map(int, text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f'"{text}" is neither a list like 5,10,20 nor a range like 1:50'
        ) from None
    return range(first, last + 1)
