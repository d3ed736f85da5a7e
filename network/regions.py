"""A limit on the jobs in several nodes together, such as a thread pool, kanban cards or a ward."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

from queuecraft.network import limits
from queuecraft.network.declarations import Part, Range, about

Admission = Literal["wait", "drop"]

_ROOM = Range(1, limits.CAPACITY)
_ADMISSIONS = {"wait": "Wait outside", "drop": "Drop the job"}


@dataclass(frozen=True)
class Region(Part):
    """A job that finds it full waits outside in order of arrival, having left its sender, or is lost.

    The tables by class may be given as dicts; they are kept as sorted pairs.
    """

    name: str = field(metadata=about(section=None))
    nodes: Sequence[str] = field(default=(), metadata=about(refers_to="node", noun="node", section=None))
    capacity: int | None = field(
        default=None,
        metadata=about(
            "Capacity", "The most jobs in its nodes together.", limits=_ROOM, blank="unlimited", section=""
        ),
    )
    _: KW_ONLY
    when_full: Admission = field(
        default="wait",
        metadata=about(
            "When full",
            "A job that finds no room leaves its sender and waits outside, or is lost.",
            choices=_ADMISSIONS,
            section="",
        ),
    )
    class_capacity: Mapping[str, int] | tuple[tuple[str, int], ...] = field(
        default=(),
        metadata=about(
            "Limit",
            "The most jobs of one class in its nodes together.",
            limits=_ROOM,
            noun="capacity",
            blank="unlimited",
            section="By class",
        ),
    )
    class_when_full: Mapping[str, Admission] | tuple[tuple[str, Admission], ...] = field(
        default=(),
        metadata=about(
            "When full",
            "What a job of one class does if it finds no room.",
            choices=_ADMISSIONS,
            noun="rule",
            section="By class",
        ),
    )

    def capacity_for(self, job_class: str | None) -> int | None:
        """The class's own limit, which holds beside `capacity`."""
        return dict(self.class_capacity).get(job_class or "")

    def when_full_for(self, job_class: str | None) -> Admission:
        return dict(self.class_when_full).get(job_class or "", self.when_full)
