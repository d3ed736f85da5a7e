"""JMT says everything once for each class. What the classes have in common is said once here."""

from collections.abc import Collection, Mapping
from typing import Any

from queuecraft.network.distributions import Distribution
from queuecraft.network.model import Route

Exits = dict[tuple[str, str], float]
"""The probability of each next node, with the class in which the job gets there."""
Details = Mapping[tuple[str, str], Mapping[str, Any]]
"""For some of the exits, further fields of their routes."""


def merged_routes(
    origin: str, by_class: Mapping[str, Exits], details: Mapping[str, Details] | None = None
) -> list[Route]:
    """`by_class` has the classes that come to `origin`. A route that all take alike names no class."""

    def fields(job_class: str, target: str, becomes: str) -> dict[str, Any]:
        probability = by_class[job_class].get((target, becomes), 0.0)
        own = details[job_class].get((target, becomes), {}) if details else {}
        return {"probability": float(f"{probability:.15g}"), **own}

    routes: dict[Route, None] = {}
    for job_class, exits in by_class.items():
        for target, becomes in exits:
            own = fields(job_class, target, becomes)
            shared = becomes == job_class and all(fields(other, target, other) == own for other in by_class)
            route = Route(
                origin,
                target,
                job_class=None if shared else job_class,
                becomes=None if becomes == job_class else becomes,
                **own,
            )
            routes[route] = None
    return list(routes)


def service_fields(laws: Mapping[str, Distribution]) -> dict[str, Any]:
    """The fields of a station at which the classes have these times."""
    different = set(laws.values())
    return {"service": different.pop()} if len(different) == 1 else {"class_service": laws}


def drop_fields(dropped: Collection[str], classes: Collection[str]) -> dict[str, Any]:
    """The fields of a region that drops some of the classes that come to it."""
    if dropped and len(dropped) == len(classes):
        return {"when_full": "drop"}
    return {"class_when_full": dict.fromkeys(dropped, "drop")}
