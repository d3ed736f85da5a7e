"""A progress bar on a terminal, and Ctrl-C as a stop that keeps what is finished."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from queuecraft.executors import unless_stopped
from queuecraft.exports.text_formats import printable

_News = TypeVar("_News")
_Answer = TypeVar("_Answer")


def interruptible(compute: Callable[[], _Answer]) -> _Answer:
    """For work that has nothing to keep: Ctrl-C ends it at once, even within compiled code."""
    return unless_stopped(compute, lambda: False)


@contextmanager
def watched(start: str, describe: Callable[[_News], tuple[str, float | None]]) -> Iterator[dict[str, Any]]:
    """The `stop` and `progress` arguments. `describe` gives a text and the share done, if that is known.

    A second Ctrl-C ends the command without a result.
    """
    interrupted = threading.Event()
    arguments: dict[str, Any] = {"stop": interrupted.is_set}

    def interrupt(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            text = TextColumn("{task.description}. Ctrl-C stops early.", markup=False)
            bar = Progress(
                BarColumn(20), TimeElapsedColumn(), text, console=Console(stderr=True), transient=True
            )
            task = stack.enter_context(bar).add_task(start, total=None)

            def update(news: _News) -> None:
                description, share = describe(news)
                total = None if share is None else 1
                bar.update(
                    task, description=printable(description), total=total, completed=min(share or 0, 0.999)
                )

            arguments["progress"] = update
        yield arguments
