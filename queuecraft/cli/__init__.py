"""The command line. A command is a module with `add_arguments(parser)` and `run(options)`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from queuecraft import __version__
from queuecraft.cli.common import complain, emit, keep_inputs
from queuecraft.network.errors import QueuecraftError

COMMANDS = {
    "solve": "solve a model analytically",
    "simulate": "simulate a model",
    "compare": "solve and simulate a model, side by side",
    "sweep": "vary one parameter or two, and see the results",
    "size": "find the value of a parameter that meets a target",
    "staff": "find the servers for each step of a timeline that meet a goal",
    "scenario": "set a model beside a changed one",
    "parameters": "list the parameters that can be varied",
    "bounds": "bound a model's throughput and response time",
    "chain": "analyse a Markov chain from a CSV file",
    "fit": "fit a distribution to measured times in a CSV or xlsx file",
    "convert": "write a model, or an example, to another file",
    "check": "set the results that a JMT file stores beside ours",
    "examples": "list the example models, which every command takes by name",
}
_INTERRUPTED = 130


def main(argv: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Windows would write redirected output in a code page, which lacks most letters.
        encoding = "utf-8" if sys.platform == "win32" and "PYTHONIOENCODING" not in os.environ else None
        sys.stdout.reconfigure(encoding=encoding, errors="replace")  # No console may fail on a name.
    try:
        return _run(argv)
    except QueuecraftError as error:
        complain(str(error))
        return error.exit_status
    except MemoryError:
        complain("There is not enough memory for this model. Try another method, or a smaller model.")
        return QueuecraftError.exit_status
    except KeyboardInterrupt:
        return _INTERRUPTED


def _run(argv: Sequence[str]) -> int:
    try:
        # argparse would pass over a failure to print the help.
        with redirect_stdout(io.StringIO()) as help_text:
            options = _parser(argv[0] if argv else None).parse_args(argv)
    except SystemExit as stop:
        emit(help_text.getvalue())
        return int(stop.code or 0)
    keep_inputs(options)
    options.run(options)
    return 0


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="queuecraft",
        usage="queuecraft [MODEL]\n       queuecraft COMMAND ...",
        description="Solve and simulate queueing networks. Without a command, it opens the designer.",
    )
    parser.add_argument("--version", action="version", version=f"queuecraft {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True, prog="queuecraft")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # An abbreviation would break as soon as a similar flag is added.
        )
        # Only the chosen command pays for its imports.
        if name == chosen:
            module = import_module(f"queuecraft.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser
