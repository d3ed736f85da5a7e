"""The features that a model uses, so that whatever takes a model can decline those that it does not know.

A feature is a kind of node, a type of law, a field that affects behaviour and differs from its default, or
for a choice the value: `fork`, `pareto`, `patience`, `ps`. So a new field is a new feature, which every
method, the lean event loop and every exporter declines until it lists it.
"""

from collections.abc import Collection, Iterator
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from queuecraft.network.declarations import Field, fields_of
from queuecraft.network.model import Node
from queuecraft.network.parts import parts_of, place_of
from queuecraft.network.routing import COMPARING
from queuecraft.network.topology import Topology

BASIC = frozenset(
    {"source", "queue", "delay", "sink", "arrivals", "service", "probability"}
    | {"exponential", "deterministic", "erlang", "moments", "lognormal", "gamma", "weibull", "pareto"}
    | {"normal", "uniform", "ph", "map", "empirical", "mean", "scv", "phases"}
    | {"join", "tasks", "abandoned", "timeline.repeats", "profile", "shifts"}
)
"""What needs no listing: stations, laws, routes by chance, and what a fork, patience or timeline brings."""

CLASSES = frozenset({"job_class", "class_service", "becomes", "population", "reference"})
"""Open and closed classes, with their own times and routes."""

REGIONS = frozenset({"regions", "capacity", "class_capacity", "wait", "drop"})
"""Regions, with all that can be set in them."""

_RESOLVED = ("nodes", "routes", "classes", "routing", "class_routing", "priority", "by_priority")
"""Lists that are gone through part by part, and fields that count only where they make a difference."""

_PHRASES = {
    "fork": "forks jobs into tasks",
    "shortest_queue": "routes to the shortest queue",
    "round_robin": "routes in round robin",
    "lcfs": "serves the last to come first",
    "random": "serves in random order",
    "priorities": "serves by class priority",
    "zero_service": "has a service time of zero",
    "regions": "limits its jobs by regions",
    "replay": "replays measured times in their order",
    "compared_non_station": "compares queues with a sink, a fork or a join",
    "passed_join": "is passed by jobs that were not forked",
    "patience": "has jobs that abandon",
    "timeline": "changes over time by its timeline",
}
"""Better words than "uses patience". A feature needs no entry."""


class Use(NamedTuple):
    feature: str
    place: str

    def __str__(self) -> str:
        return f"{self.place} {_PHRASES.get(self.feature, f'uses {self.feature}')}"


_FIRST_USES: WeakKeyDictionary[Topology, list[Use]] = WeakKeyDictionary()


def beyond(topology: Topology, taken: Collection[str]) -> list[Use]:
    """The first use of each feature that is neither basic nor `taken`, where jobs can get to."""
    if topology not in _FIRST_USES:
        first: dict[str, Use] = {}
        for use in uses(topology):
            first.setdefault(use.feature, use)
        _FIRST_USES[topology] = list(first.values())
    return [use for use in _FIRST_USES[topology] if use.feature not in taken]


def uses(topology: Topology, unreached_too: bool = False) -> Iterator[Use]:
    """Every use of a feature that is not basic."""
    names = topology.names
    yield from (Use(rule, names[node]) for (node, _), rule in topology.routing_rules.items())
    yield from (Use("zero_service", names[node]) for node, _ in topology.instant_services)
    yield from (Use("passed_join", names[node]) for node, _ in sorted(topology.passed_joins))
    for place, rule in topology.routing_rules.items():
        if rule in COMPARING and any(hop.target not in topology.stations for hop in topology.hops(*place)):
            yield Use("compared_non_station", names[place[0]])
    yield from (Use("priorities", names[node]) for node in topology.stations if topology.has_priorities(node))
    for part in parts_of(topology.network):
        features = set(_set_in(part))
        if isinstance(part, Node):
            if not unreached_too and not topology.classes_at(topology.index[part.name]):
                continue
            features.add(part.kind)
        yield from (Use(feature, place_of(part)) for feature in sorted(features - BASIC))


def _set_in(record: Any, path: str = "") -> Iterator[str]:
    """A nested record's optional fields are features of their own, such as `failures.clock`."""
    for field in _behaviour(record.__class__):
        value, form = getattr(record, field.name), field.shape.entry.form
        if value == field.default:
            continue
        if not field.is_required and form != "choice":
            yield path + field.name
        for _, entry in field.entries(record) if form in ("choice", "law", "record") else ():
            if form == "choice":
                yield f"{path}{field.name}.{entry}" if path else entry
            elif form == "law" and entry is not None:
                yield entry.type
                yield from _set_in(entry)
            elif field.shape.form == "record":
                yield from _set_in(entry, f"{path}{field.name}.")


@cache
def _behaviour(kind: type) -> list[Field]:
    return [f for f in fields_of(kind) if f.affects == "behaviour" and f.name not in _RESOLVED]
