"""The numbers of a model that can be varied, and their names, such as `Disk.service.mean`.

Names of nodes may hold dots, arrows and commas, so a name is looked up, never taken apart.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from queuecraft.network.declarations import Field, Form, fields_of, nested_fields, value_at
from queuecraft.network.distributions import Distribution, Empirical, MarkovArrivals, PhaseType
from queuecraft.network.errors import InputError
from queuecraft.network.model import JobClass, Network, Node, Region, Route, RouteKey, Source
from queuecraft.network.policies import uses_probability
from queuecraft.network.problems import suggestion
from queuecraft.network.routes import RULE_FIELDS

SHARE = "share"
_MOST_COMPARED = 2_000


@dataclass(frozen=True)
class Parameter:
    """A `field` of a route, of a node, of the distribution in a node's field `law`, of a class, or else
    of the network. A field of a nested record has a dotted name. `node` may name a region.

    Of a list it is the `entry`, counted from 0, and of a table by class that of `job_class`.
    """

    field: str
    node: str | None = None
    law: str | None = None
    job_class: str | None = None
    route: RouteKey | None = None
    whole: bool = False
    entry: int | None = None

    @property
    def name(self) -> str:
        entry = "" if self.entry is None else f"[{self.entry}]"
        if route := self.route:
            classes = (route.job_class or "") + (f"->{route.becomes}" if route.becomes else "")
            details = "".join(
                f"[{d}]" for d in ("" if route.stream == "served" else route.stream, classes) if d
            )
            return f"{route.origin}->{route.target}{details}.{self.field}{entry}"
        if self.law:
            of_class = "" if self.job_class is None else f"[{self.job_class}]"
            return f"{self.node}.{self.law}{of_class}.{self.field}"
        if self.node and self.job_class:
            return f"{self.node}.{self.field}[{self.job_class}]"
        owner = self.node or self.job_class
        return self.field if owner is None else f"{owner}.{self.field}{entry}"

    def renamed(
        self, nodes: Mapping[Any, str | None], classes: Mapping[Any, str | None]
    ) -> "Parameter | None":
        """None if a node or class that it mentions is mapped to None."""

        def new(part: Any, node_fields: tuple[str, ...], class_fields: tuple[str, ...]) -> dict[str, Any]:
            mentions = [*((f, nodes) for f in node_fields), *((f, classes) for f in class_fields)]
            return {f: names[getattr(part, f)] for f, names in mentions if getattr(part, f) in names}

        if self.route:
            changes = new(self.route, ("origin", "target"), ("job_class", "becomes"))
            changed = replace(self, route=self.route._replace(**changes))
        else:
            changes = new(self, ("node",), ("job_class",))
            changed = replace(self, **changes)
        return None if None in changes.values() else changed


def parameters_of(network: Network) -> dict[str, Parameter]:
    """By name: those of the nodes, regions, classes, routes and network, then the entries of lists."""
    found = [parameter for node in network.nodes for parameter in _of_node(network, node)]
    found += [parameter for region in network.regions for parameter in _of_place(network, region)]
    found += [parameter for job_class in network.classes for parameter in _of_class(network, job_class)]
    found += [parameter for route in network.routes for parameter in _of_route(network, route)]
    found += [Parameter(field.name, whole=_is_whole(field)) for field in _numbers(network)]
    found += [
        Parameter(field.name, node.name, whole=_is_whole(field), entry=entry)
        for node in network.nodes
        for field in _holding_numbers(node, "list")
        for entry in range(len(field.of(node)))
    ]
    return {parameter.name: parameter for parameter in found}


def find_parameters(known: Mapping[str, Parameter], names: str) -> tuple[Parameter, ...]:
    """The parameter with this name, or those whose names stand between its commas."""
    found: list[Parameter] = []
    pieces = names.replace("→", "->").split(",") if names not in known else [names]
    while pieces:
        spellings = ((end, ",".join(pieces[:end]).strip()) for end in range(len(pieces), 0, -1))
        end, name = next(((end, name) for end, name in spellings if name in known), (0, pieces[0].strip()))
        if not end:
            alike = sorted(known, key=lambda other: other[:3].casefold() != name[:3].casefold())
            hint = suggestion(name, alike[:_MOST_COMPARED])
            raise InputError(f'The model has no parameter "{name[:300]}".{hint}')
        found.append(known[name])
        del pieces[:end]
    return tuple(dict.fromkeys(found))


def law_of(node: Node, law: str, job_class: str | None) -> Distribution | None:
    """The distribution in the field `law`, unless the field `class_<law>` has one for the class."""
    own: dict[str | None, Distribution] = dict(getattr(node, f"class_{law}", ()))
    return own.get(job_class, value_at(node, law))


def _numbers(part: object) -> list[Field]:
    return [field for field in nested_fields(part) if field.is_number and field.affects != "nothing"]


def _is_whole(field: Field) -> bool:
    return field.shape.entry.form == "count"


def _holding_numbers(part: Any, form: Form) -> list[Field]:
    return _of_kind_holding_numbers(part.__class__, form)


@cache
def _of_kind_holding_numbers(kind: type, form: Form) -> list[Field]:
    fields = (field for field in fields_of(kind) if field.affects == "behaviour")
    return [f for f in fields if f.shape.form == form and f.shape.entry.form in ("count", "number")]


def _of_node(network: Network, node: Node) -> Iterator[Parameter]:
    for law in (field.name for field in nested_fields(node) if field.shape.form == "law"):
        by_class = hasattr(node, f"class_{law}") and len(network.classes) > 1
        for job_class in [None, *(c.name for c in network.classes if by_class)]:
            distribution = law_of(node, law, class_meant(network, job_class))
            if distribution is None:
                continue
            # The SCV of these follows from their matrices or values.
            moments = (
                ("mean", "rate")
                if isinstance(distribution, MarkovArrivals | PhaseType | Empirical)
                else ("mean", "rate", "scv")
            )
            own = {field.name: _is_whole(field) for field in _numbers(distribution)}
            for name, whole in (dict.fromkeys(moments, False) | own).items():
                yield Parameter(name, node.name, law, job_class, whole=whole)
    yield from _of_place(network, node)


def _of_place(network: Network, place: Node | Region) -> Iterator[Parameter]:
    for field in _numbers(place):
        if field.has_effect(place, network):
            yield Parameter(field.name, place.name, whole=_is_whole(field))
    for field in _holding_numbers(place, "by_class"):
        if field.is_set(place) or (len(network.classes) > 1 and field.has_effect(place, network)):
            for job_class in network.classes:
                yield Parameter(field.name, place.name, job_class=job_class.name, whole=_is_whole(field))


def _of_route(network: Network, route: Route) -> Iterator[Parameter]:
    if uses_probability(network, route):
        yield Parameter("probability", route=route.key)
    for field in RULE_FIELDS:
        if field.has_effect(route, network):
            for entry in [None] if field.is_number else range(len(field.of(route))):
                yield Parameter(field.name, route=route.key, whole=_is_whole(field), entry=entry)


def class_meant(network: Network, job_class: str | None) -> str | None:
    """The only class of a model may have a law under its own name, which the user need not know."""
    return network.classes[0].name if len(network.classes) == 1 else job_class


def _of_class(network: Network, job_class: JobClass) -> Iterator[Parameter]:
    closed = job_class.population is not None
    for field in _numbers(job_class):
        # An only class has nothing to set itself apart from.
        applies = len(network.classes) > 1 or (
            field.is_set(job_class) and field.has_effect(job_class, network)
        )
        if closed if field.name == "population" else applies:
            yield Parameter(field.name, job_class=job_class.name, whole=_is_whole(field))
    emitted = {node.job_class for node in network.nodes if isinstance(node, Source)}
    mixed = {c.name for c in network.classes if c.population is not None} if closed else emitted
    if job_class.name in mixed and len(mixed) > 1:
        yield Parameter(SHARE, job_class=job_class.name)
