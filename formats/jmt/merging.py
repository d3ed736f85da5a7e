"""JMT says everything once for each class. What the classes have in common is said once here."""

from collections.abc import Mapping
from typing import Any

from queuecraft.network.distributions import Distribution
from queuecraft.network.model import Route

Exits = dict[tuple[str, str], float]
"""The probability of each next node, with the class in which the job gets there."""


def merged_routes(origin: str, by_class: Mapping[str, Exits]) -> list[Route]:
    """`by_class` has the classes that come to `origin`. A route that all take alike names no class."""
    routes: dict[Route, None] = {}
    for job_class, exits in by_class.items():
        for (target, becomes), probability in exits.items():
            shared = becomes == job_class and all(
                others.get((target, other)) == probability for other, others in by_class.items()
            )
            route = Route(
                origin,
                target,
                float(f"{probability:.15g}"),
                job_class=None if shared else job_class,
                becomes=None if becomes == job_class else becomes,
            )
            routes[route] = None
    return list(routes)


def service_fields(laws: Mapping[str, Distribution]) -> dict[str, Any]:
    """The fields of a station at which the classes have these times."""
    different = set(laws.values())
    return {"service": different.pop()} if len(different) == 1 else {"class_service": laws}
