"""The results of two models side by side, with what differs between the models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from textwrap import shorten
from typing import Any, NamedTuple

from queuecraft.comparison import Comparison
from queuecraft.network.distributions import Distribution
from queuecraft.network.model import Network
from queuecraft.network.parameter_names import Parameter
from queuecraft.network.results import Key, Result, in_table_order
from queuecraft.network.routes import RULE_FIELDS

_DRAWING = ("name", "position")


class Change(NamedTuple):
    """`kind` is "analysis" or "simulation". `relative_change` = (after - before) / before.

    A simulated change is `significant` if it exceeds the 95% interval of a difference of independent runs.
    """

    node: str | None
    job_class: str | None
    measure: str
    kind: str
    before: float | None
    after: float | None
    relative_change: float | None
    half_width_before: float | None
    half_width_after: float | None
    significant: bool | None


@dataclass(frozen=True, eq=False)
class BeforeAfter:
    before: Comparison
    after: Comparison

    @property
    def kinds(self) -> list[str]:
        """Those of "analysis" and "simulation" that either side has."""
        return [kind for kind in ("analysis", "simulation") if any(self._results(kind))]

    @property
    def keys(self) -> list[Key]:
        """Those of either side, in the order of a table."""
        old, new = self.before.network, self.after.network
        names = {job_class.name for job_class in new.classes}
        both = Network(
            [*new.nodes, *(node for node in old.nodes if node.name not in new.places)],
            classes=[*new.classes, *(c for c in old.classes if c.name not in names)],
            regions=[*new.regions, *(region for region in old.regions if region.name not in new.places)],
        )
        results = [result for kind in self.kinds for result in self._results(kind) if result]
        return in_table_order(both, {key for result in results for key in result.values})

    @property
    def rows(self) -> list[Change]:
        kinds = self.kinds
        return [self.row(key.node, key.measure, key.job_class, kind) for key in self.keys for kind in kinds]

    def row(self, node: str | None, measure: str, job_class: str | None = None, kind: str = "") -> Change:
        """Of the analysis, unless there is only a simulation or `kind` says so."""
        kind = kind or next(iter(self.kinds), "analysis")
        results = self._results(kind)
        old, new = (r.get(node, measure, job_class) if r else None for r in results)
        old_reach, new_reach = (r.half_width(node, measure, job_class) if r else None for r in results)
        change = significant = None
        if old is not None and new is not None:
            change = (new - old) / old if old else None
            if old_reach is not None and new_reach is not None:
                significant = abs(new - old) > math.hypot(old_reach, new_reach) + 1e-9 * abs(old)
        return Change(node, job_class, measure, kind, old, new, change, old_reach, new_reach, significant)

    @property
    def edits(self) -> list[str]:
        """What differs between the models, a line each."""
        old, new = self.before.network, self.after.network
        routes = [dict(_numbers_of_routes(network)) for network in (old, new)]
        classes = [{job_class.name: job_class for job_class in network.classes} for network in (old, new)]
        return [
            *_differences("", dict(old.places), dict(new.places)),
            *_differences("", *classes),
            *_differences("", *routes),
        ]

    def _results(self, kind: str) -> tuple[Result | None, Result | None]:
        return getattr(self.before, kind), getattr(self.after, kind)


def before_after(before: Result | Comparison, after: Result | Comparison) -> BeforeAfter:
    """Set the results of two models side by side. Nodes and classes are matched by name."""
    return BeforeAfter(Comparison.of(before), Comparison.of(after))


def _numbers_of_routes(network: Network) -> Iterator[tuple[str, Any]]:
    for route in network.routes:
        yield Parameter("probability", route=route.key).name, route.probability
        for field in (field for field in RULE_FIELDS if field.has_effect(route, network)):
            yield Parameter(field.name, route=route.key).name, field.of(route)


def _differences(prefix: str, old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for name in old | new:
        if name not in old or name not in new:
            yield f"{prefix}{name}: {'added' if name in new else 'removed'}"
        elif old[name] != new[name]:
            parts = [_parts(side[name]) for side in (old, new)]
            if parts[0] is not None and parts[1] is not None and type(old[name]) is type(new[name]):
                yield from _differences(f"{prefix}{name}.", parts[0], parts[1])
            else:
                yield f"{prefix}{name}: {_shown(name, old[name])} → {_shown(name, new[name])}"


def _parts(value: Any) -> dict[str, Any] | None:
    """None for a value that is shown whole."""
    if isinstance(value, Distribution) or not hasattr(value, "__dataclass_fields__"):
        return None
    parts = {f.name: getattr(value, f.name) for f in fields(value) if f.name not in _DRAWING}
    for job_class, law in parts.pop("class_service", ()):
        parts[f"service[{job_class}]"] = law
    return parts


def _shown(name: str, value: Any) -> str:
    if isinstance(value, Distribution):
        scale = f"rate {value.rate:.6g}" if name == "arrivals" else f"mean {value.mean:.6g}"
        return f"{value.type} ({scale}, SCV {value.scv:.6g})"
    if value is None or value == ():
        return "unlimited" if name == "capacity" else "none"
    if (parts := _parts(value)) is not None and not hasattr(value, "kind"):
        return ", ".join(f"{field} {_shown(field, part)}" for field, part in parts.items())
    if isinstance(value, tuple):
        texts = (" ".join(map(str, each)) if isinstance(each, tuple) else _shown("", each) for each in value)
        return shorten("; ".join(texts), 60, placeholder="…")
    return f"{value:.6g}" if isinstance(value, float) else str(getattr(value, "kind", value))[:60]
