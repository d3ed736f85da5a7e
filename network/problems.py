"""What the validator reports."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Literal

from queuecraft.network.model import Network, RouteKey


@dataclass(frozen=True)
class Fix:
    """The obvious remedy. `apply` is a partial of a module's function, so that it can be pickled."""

    label: str
    apply: Callable[[Network], Network]


@dataclass(frozen=True)
class Problem:
    """An error stops a run; a warning travels with its result. The message starts with the place.

    `node` is the name of a node or of a region.
    """

    message: str
    node: str | None = None
    route: RouteKey | None = None
    severity: Literal["error", "warning"] = "error"
    fix: Fix | None = None


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, to append to a message; empty if there are none."""
    by_folded = {name.casefold(): name for name in known}
    if nearest := get_close_matches(word[:100].casefold(), by_folded, n=1, cutoff=0.5):
        return f' Did you mean "{by_folded[nearest[0]]}"?'
    return f" Known: {', '.join(by_folded.values())}." if 0 < len(by_folded) <= 20 else ""
