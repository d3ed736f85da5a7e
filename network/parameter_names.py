"""The numbers of a model that can be varied, and their names, such as `Disk.service.mean`.

Names of nodes may hold dots, arrows and commas, so a name is looked up, never taken apart.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from queuecraft.network.declarations import Field, nested_fields, value_at
from queuecraft.network.distributions import Distribution, Empirical, MarkovArrivals, PhaseType
from queuecraft.network.errors import InputError
from queuecraft.network.model import JobClass, Network, Node, RouteKey, Source
from queuecraft.network.policies import uses_probability
from queuecraft.network.problems import suggestion

SHARE = "share"
_MOST_COMPARED = 2_000


@dataclass(frozen=True)
class Parameter:
    """A `field` of a route, of a node, of the distribution in a node's field `law`, of a class, or else
    of the network. A field of a nested record has a dotted name.
    """

    field: str
    node: str | None = None
    law: str | None = None
    job_class: str | None = None
    route: RouteKey | None = None
    whole: bool = False

    @property
    def name(self) -> str:
        if route := self.route:
            classes = (route.job_class or "") + (f"->{route.becomes}" if route.becomes else "")
            details = "".join(
                f"[{d}]" for d in ("" if route.stream == "served" else route.stream, classes) if d
            )
            return f"{route.origin}->{route.target}{details}.{self.field}"
        if self.law:
            of_class = "" if self.job_class is None else f"[{self.job_class}]"
            return f"{self.node}.{self.law}{of_class}.{self.field}"
        owner = self.node or self.job_class
        return self.field if owner is None else f"{owner}.{self.field}"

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
    """By name: those of the nodes, of the classes, of the routes, then of the network."""
    found = [parameter for node in network.nodes for parameter in _of_node(network, node)]
    found += [parameter for job_class in network.classes for parameter in _of_class(network, job_class)]
    found += [
        Parameter("probability", route=route.key)
        for route in network.routes
        if uses_probability(network, route)
    ]
    found += [Parameter(field.name, whole=_is_whole(field)) for field in _numbers(network)]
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
    return field.shape.form == "count"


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
    for field in _numbers(node):
        if field.name != "servers" or field.has_effect(node, network):
            yield Parameter(field.name, node.name, whole=_is_whole(field))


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
