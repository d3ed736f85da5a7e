"""The `queuecraft` executable: hands a command to the command line, or else opens the designer."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from queuecraft.designer import system_check


def main(argv: Sequence[str] | None = None) -> int:
    multiprocessing.freeze_support()
    from queuecraft import cli, processes
    from queuecraft.network.errors import QueuecraftError

    arguments = list(sys.argv[1:] if argv is None else argv)
    if arguments == [processes.SERVE_FLAG]:
        processes.serve()
    if arguments and arguments[0] in (*cli.COMMANDS, "-h", "--help", "--version"):
        status = cli.main(arguments)
        if argv is None and any(thread.daemon for thread in threading.enumerate()):
            _exit_at_once(status)
        return status
    if mistake := _mistake(arguments, list(cli.COMMANDS)) or system_check.obstacle():
        print(f"queuecraft: {mistake}", file=sys.stderr)
        return QueuecraftError.exit_status

    from queuecraft.designer.application import run

    return run(arguments[0] if arguments else None)


def _exit_at_once(status: int) -> None:
    """Ctrl-C leaves work running in a thread. An orderly exit would wait for the compiler's present step."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError):
            stream.flush()
    os._exit(status)


def _mistake(arguments: list[str], commands: list[str]) -> str | None:
    """Why the arguments are not one model, if they are not."""
    from queuecraft.catalogue import examples
    from queuecraft.network.problems import suggestion

    if not arguments:
        return None
    first, usage = arguments[0], 'See "queuecraft --help".'
    if _is_file(first) or first in examples():
        if len(arguments) == 1:
            return None
        return f'the designer opens one model, but "{arguments[1]}" follows it. A command goes first. {usage}'
    if first.startswith("-"):
        return f'there is no option "{first}" before a command. {usage}'
    if Path(first).suffix or Path(first).name != first:
        return f"{first}: there is no such file."
    return (
        f'"{first}" is not a command, a file or an example.{suggestion(first, commands + examples())} {usage}'
    )


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except OSError:
        return False


if __name__ == "__main__":
    sys.exit(main())
