"""The failures that a user can meet. Each message names the place and the cause."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from queuecraft.network.problems import Problem

_MOST_PROBLEMS_SHOWN, _MOST_NAMES_SHOWN = 25, 8


class QueuecraftError(Exception):
    """Base of every expected failure. `nodes` names the nodes at fault, where there are any."""

    exit_status = 2

    def __init__(self, message: str, nodes: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.nodes = tuple(nodes)


class FileError(QueuecraftError):
    """A file cannot be read or written, or is not what it should be."""


class ModelError(QueuecraftError):
    """The model is incomplete or contradicts itself. `problems` lists every fault."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(
            list_messages([problem.message for problem in self.problems]),
            dict.fromkeys(problem.node for problem in self.problems if problem.node is not None),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problems,)


class InputError(QueuecraftError, ValueError):
    """An argument has no answer, such as an unknown method or a matrix whose rows do not sum up."""


class CellError(InputError):
    """One of several texts cannot be read. Whoever knows where it stands turns `index` into a place."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


class NotApplicableError(QueuecraftError):
    """The model is valid, but this method or the simulator cannot handle it."""


class NoSteadyStateError(QueuecraftError):
    """The model is valid but never settles: an overload, a deadlock or an endless loss loop.

    `remedies` has, by overloaded station, a few words for each change that would make it stable.
    """

    exit_status = 3

    def __init__(
        self, message: str, nodes: Iterable[str] = (), remedies: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        super().__init__(message, nodes)
        self.remedies = dict(remedies or {})


class ConvergenceError(QueuecraftError):
    """A computation did not reach its tolerance, so it has no result."""

    exit_status = 3


def name_list(names: Iterable[str]) -> str:
    """With commas, cut short where there are too many to read."""
    names = list(names)
    hidden = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {hidden:,} more" if hidden > 0 else "")


def list_messages(messages: list[str]) -> str:
    """One message a line, cut short where there are too many to read."""
    hidden = len(messages) - _MOST_PROBLEMS_SHOWN
    return "\n".join(messages[:_MOST_PROBLEMS_SHOWN] + ([f"... and {hidden} more."] if hidden > 0 else []))
