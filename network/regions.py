"""A limit on the jobs in several nodes together, such as a thread pool, kanban cards or a ward."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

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

    @property
    def may_drop(self) -> bool:
        return "drop" in (self.when_full, *dict(self.class_when_full).values())

    def capacity_for(self, job_class: str | None) -> int | None:
        """The class's own limit, which holds beside `capacity`."""
        return dict(self.class_capacity).get(job_class or "")

    def when_full_for(self, job_class: str | None) -> Admission:
        return dict(self.class_when_full).get(job_class or "", self.when_full)


class Limits(NamedTuple):
    """A region as a topology gives it: with nodes by index, and an entry for each class."""

    name: str
    nodes: frozenset[int]
    capacity: int | None
    class_capacity: tuple[int | None, ...]
    drops: tuple[bool, ...]
    """Whether a job that finds no room is lost. False for a class to which no limit applies."""

    @classmethod
    def of(cls, region: Region, index: Mapping[str, int], classes: Sequence[str | None]) -> Limits:
        own = tuple(map(region.capacity_for, classes))
        drops = tuple(
            region.when_full_for(name) == "drop" and (region.capacity, limit) != (None, None)
            for name, limit in zip(classes, own, strict=True)
        )
        return cls(region.name, frozenset(index[name] for name in region.nodes), region.capacity, own, drops)

    @property
    def extent(self) -> tuple[int, float]:
        """A region is greater in this than those nested in it."""
        return len(self.nodes), self.capacity or math.inf

    def room_for(self, job_class: int) -> float:
        """The most jobs of the class that it admits when it is empty."""
        limits = (self.capacity, self.class_capacity[job_class])
        return min((limit for limit in limits if limit is not None), default=math.inf)
