"""What the commands share: the model argument, the choice of method, and the output flags."""

import argparse
import errno
import os
import shutil
import sys
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TextIO

from queuecraft.api import methods
from queuecraft.catalogue import read_file_or_example
from queuecraft.comparison import Comparison
from queuecraft.exporting import export, write_report
from queuecraft.exports import LABELS, REPORTS, Exportable, extension_of, table_of
from queuecraft.exports.overview_tables import overview_as_terminal_text
from queuecraft.exports.table import Table
from queuecraft.exports.text_formats import as_json, as_terminal_text, printable
from queuecraft.formats import keep_original
from queuecraft.network import limits
from queuecraft.network.errors import FileError, InputError
from queuecraft.network.model import Network
from queuecraft.network.numbers import parse_number
from queuecraft.network.results import Result
from queuecraft.overview.overview import Overview


def complain(message: str) -> None:
    with suppress(OSError):
        _write(sys.stderr, "\n".join(map(printable, message.splitlines())) + "\n")


def emit(text: str) -> None:
    """Print to the standard output. It is no failure that the reader, such as `head`, has seen enough."""
    try:
        _write(sys.stdout, text)
    except BrokenPipeError:
        pass
    except OSError as error:
        raise FileError(f"The standard output cannot be written ({error.strerror}).") from error


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        raise OSError(errno.EBADF, "it is closed")
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python would try what is left in the buffer again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        raise


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file, or the name of an example")


def read_model(name: str, options: argparse.Namespace, saved_as: Path | None = None) -> Network:
    """The notes on the reading are printed at once, and kept in `options` for `show`.

    `saved_as` is where the command will write the model, which must not be a file that it imports.
    """
    reading = read_file_or_example(name)
    if reading.imported and saved_as is not None:
        keep_original(name, saved_as)
    for note in reading.notes:
        complain(note)
    if reading.stored:
        complain("The file also holds JMT's results. `queuecraft check` sets them beside ours.")
    options.reading_notes = [*options.reading_notes, *reading.notes]
    levels = getattr(options, "percentiles", None)
    return reading.network if levels is None else replace(reading.network, percentiles=levels)


def add_percentiles(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--percentiles",
        metavar="LIST",
        type=_percentiles,
        help="those of the wait and the response to give, such as 50,95,99.9 (default: the model's)",
    )


def _percentiles(text: str) -> list[float]:
    try:
        levels = sorted({parse_number(word.strip().removesuffix("%"), ".") for word in text.split(",")})
    except InputError as error:
        raise argparse.ArgumentTypeError(f"{error} Write it like 50,95,99.9") from None
    lowest, highest, most = limits.LOWEST_PERCENTILE, limits.HIGHEST_PERCENTILE, limits.PERCENTILES
    if len(levels) > most or not lowest <= levels[0] <= levels[-1] <= highest:
        raise argparse.ArgumentTypeError(f"give at most {most} levels, each from {lowest:g} to {highest:g}.")
    return levels


def describe_methods(parser: argparse.ArgumentParser) -> None:
    summaries = {"auto": "A quick exact method if one applies, otherwise the most accurate approximation"}
    summaries |= {method.name: method.summary for method in methods()}
    parser.epilog = "methods:\n" + "\n".join(f"  {name:16}{summary}" for name, summary in summaries.items())


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(reading_notes=[])
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--output", metavar="FILE", type=file_to_write(LABELS), help=f"also write {', '.join(LABELS)}"
    )


def keep_inputs(options: argparse.Namespace) -> None:
    """Results share .json, .csv and .xlsx with the models and data that they must not replace."""
    output = getattr(options, "output", None)
    for name in filter(None, (getattr(options, argument, None) for argument in ("model", "after", "file"))):
        if (
            output is not None
            and os.path.exists(output)
            and os.path.exists(name)
            and os.path.samefile(name, output)
        ):
            raise FileError(f"{output} is the file that is being read. Give --output another name.")
    applied = getattr(options, "apply", None)
    if output is not None and applied is not None and os.path.realpath(output) == os.path.realpath(applied):
        raise FileError(f"{output} cannot hold both the model and the results. Give --output another name.")


def add_overview(parser: argparse.ArgumentParser) -> None:
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--all", action="store_true", help="print every value, as is done into a pipe")
    shape.add_argument(
        "--overview", action="store_true", help="a row for each station, also in a pipe, in JSON and in files"
    )


def show_results(results: Result | Comparison, options: argparse.Namespace) -> None:
    """A terminal gets the overview, and a program everything, unless a flag says otherwise."""
    overview, printed = Overview(results), None
    if options.overview or (not options.all and sys.stdout is not None and sys.stdout.isatty()):
        printed = partial(overview_as_terminal_text, overview, shutil.get_terminal_size().columns)
    show(overview if options.overview else results, options, printed)


def show(
    results: Exportable, options: argparse.Namespace, printed: Table | Callable[[], str] | None = None
) -> None:
    """`printed` is a shorter table for the terminal, or gives its text."""
    notes, whole = options.reading_notes, cache(partial(table_of, results))

    def noted(extension: str) -> Table:
        table = table_of(results, extension) if isinstance(results, Overview) else whole()
        if not notes:
            return table
        summary = {**table.summary, "warnings": [*notes, *table.summary.get("warnings", ())]}
        return replace(table, summary=summary, notes=[*table.notes, *(f"Warning: {note}" for note in notes)])

    # Each of the two happens even if the other fails: a long run is not lost to a full disk or a closed pipe.
    try:
        if options.json:
            emit(as_json(noted(".json")))
        else:
            emit(printed() if callable(printed) else as_terminal_text(printed or whole()))
    finally:
        if options.output is not None:
            with warnings.catch_warnings(record=True) as caught:
                if extension_of(options.output) in REPORTS:
                    write_report(results, options.output, reading_notes=notes)
                else:
                    export(noted(extension_of(options.output)), options.output)
            for warning in caught:
                complain(f"{options.output}: {warning.message}")


def file_to_write(extensions: Collection[str]) -> Callable[[str], Path]:
    """An argument's type, checked before the run, so that a typing error does not cost the result."""

    def checked(name: str) -> Path:
        if obstacle := _obstacle(Path(name), extensions):
            raise argparse.ArgumentTypeError(f"{name}: {obstacle}.")
        return Path(name)

    return checked


def _obstacle(path: Path, extensions: Collection[str]) -> str | None:
    target = Path(os.path.realpath(path))
    if path.suffix.lower() not in extensions:
        return f"the extension must be one of {', '.join(extensions)}"
    if not os.path.isdir(target.parent):
        return f"the folder {path.parent} does not exist"
    if os.path.exists(target) and not os.path.isfile(target):
        return "it is not a regular file"
    if not all(os.access(each, os.W_OK) for each in (target.parent, target) if os.path.exists(each)):
        return "it, or its folder, is read-only"
    return None
