"""Parts with fields that the product does not have, to see what follows from a declaration alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import queuecraft as qc
from queuecraft.network.declarations import Range, about

_TWO = qc.Exponential(2)


@dataclass(frozen=True)
class Naps:
    length: qc.Distribution = _TWO
    most: int = field(default=1, metadata=about("Most naps", limits=Range(1, 9)))
    clock: Literal["busy", "always"] = "busy"


@dataclass(frozen=True, kw_only=True)
class TrialQueue(qc.Queue):
    warm_up: float | None = field(
        default=None, metadata=about("Warm-up", "Before each job.", unit="time", limits=Range(0, 100))
    )
    crews: Sequence[int] = field(default=(), metadata=about(limits=Range(0, 5), noun="crew", most_entries=3))
    tidying: qc.Distribution | None = None
    naps: Naps | None = field(default=None, metadata=about("Naps", section="Rest"))
    colour: str = field(default="", metadata=about(affects="nothing"))


@dataclass(frozen=True, kw_only=True)
class TrialRoute(qc.Route):
    toll: float = 0.0


@dataclass(frozen=True, kw_only=True)
class TrialClass(qc.JobClass):
    rating: float = 1.0


@dataclass(frozen=True)
class Zone:
    name: str
    nodes: Sequence[str] = field(default=(), metadata=about(refers_to="node"))
    room: int = field(default=1, metadata=about(limits=Range(1, 9)))


@dataclass(frozen=True, kw_only=True)
class TrialNetwork(qc.Network):
    zones: Sequence[Zone] = field(default=(), metadata=about(noun="zone", section=None))


@dataclass(frozen=True, init=False)
class TrialLaw(qc.Exponential):
    type = "trial"
