"""A route, with the one declaration of each of its fields. `model` offers it too."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

from queuecraft.network import limits
from queuecraft.network.declarations import Need, Part, Point, Range, about, fields_of
from queuecraft.network.nodes import A_CLASS, A_NODE, DRAWING, Fork, Routing, RoutingNode

Stream = Literal["served", "lost", "abandoned"]


class RouteKey(NamedTuple):
    """What tells one route from another."""

    origin: str
    target: str
    stream: Stream = "served"
    job_class: str | None = None
    becomes: str | None = None

    def __str__(self) -> str:
        details = [
            *([f"{self.stream} jobs"] if self.stream != "served" else []),
            *([f"class {self.job_class}"] if self.job_class is not None else []),
        ]
        return f"{self.origin} → {self.target}" + (f" ({', '.join(details)})" if details else "")


def _routed_by(rule: Routing) -> Need:
    def is_met(route: Route, network: Any) -> bool:
        origin = network.nodes_by_name.get(route.origin)
        if route.stream != "served" or not isinstance(origin, RoutingNode):
            return False
        return origin.routing_for(route.job_class) == rule if route.job_class else origin.uses_rule(rule)

    return Need(is_met, f"its jobs are not routed by {rule}")


_IS_BRANCH = Need(
    lambda route, network: isinstance(network.nodes_by_name.get(route.origin), Fork),
    "it does not leave a fork",
)


@dataclass(frozen=True)
class Route(Part):
    """`automatic` marks a probability that the designer chose, and may share out again."""

    origin: str = field(metadata=A_NODE | about("From", file_name="from"))
    target: str = field(metadata=A_NODE | about("To", file_name="to"))
    probability: float = field(
        default=1.0, metadata=about(limits=Range(0, 1 + 1e-6, "lie between 0 and 1"), section=None)
    )
    _: KW_ONLY
    stream: Stream = field(default="served", metadata=about(section=None))
    job_class: str | None = field(default=None, metadata=A_CLASS | about("Class", file_name="class"))
    becomes: str | None = field(default=None, metadata=A_CLASS)
    weight: int = field(
        default=1,
        metadata=about(
            "Weight",
            "Under weighted round robin, how many jobs of each round take this route.",
            limits=Range(0, limits.WEIGHT),
            needs=_routed_by("weighted_round_robin"),
            section=None,
        ),
    )
    probabilities: Sequence[float] = field(
        default=(),
        metadata=about(
            "By jobs",
            "Under load-dependent routing, the probability with 0, 1, 2... jobs left at the sender. "
            "The last holds from there on.",
            limits=Range(0, 1),
            most_entries=limits.SPEEDS,
            noun="probability",
            blank="such as 1; 0.5; 0",
            needs=_routed_by("load_dependent"),
            section=None,
        ),
    )
    branch_tasks: int | None = field(
        default=None,
        metadata=about(
            "Tasks",
            "How many tasks a fork sends down this branch, in place of its own number.",
            limits=Range(1, limits.TASKS),
            blank="as the fork",
            needs=_IS_BRANCH,
            section=None,
        ),
    )
    bends: Sequence[Point] = field(default=(), metadata=DRAWING)
    automatic: bool = field(default=False, metadata=DRAWING)

    @property
    def key(self) -> RouteKey:
        return RouteKey(self.origin, self.target, self.stream, self.job_class, self.becomes)


RULE_FIELDS = tuple(declared for declared in fields_of(Route) if declared.needs)
"""The numbers of a route that only one routing rule, or a fork, reads."""
