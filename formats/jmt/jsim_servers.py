"""JSIM's server types and switchover times, as server speeds and setups."""

import math
from collections.abc import Mapping, Sequence

from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.jsim_nodes import JsimNode
from queuecraft.network import limits
from queuecraft.network.distributions import Distribution

FASTEST_FIRST = "FSF (Fastest Servers First)"
_POLICY_NOTE = (
    "a job takes the fastest free server here, and not the one that JMT's policy picks. That shortens "
    "the times at a low load, by up to the ratio of the speeds, and matters little at a high one"
)


def strategies_by_type(node: JsimNode, classes: Sequence[str]) -> list[dict[str, Element]]:
    """The service strategy of each of `classes`, for each type of server."""
    if any(entry.as_whole() != 1 for entry in node.entries("classParallelism", classes)):
        node.refuse("jobs that take several servers at once")
    rows = node.settings["serverCompatibilities"].parts if "serverCompatibilities" in node.settings else []
    for row in rows:
        served = dict(zip(node.class_names, row.parts, strict=False))
        if not all(served[name].as_flag() for name in classes if name in served):
            node.refuse("server types that serve only some classes")
    array, count = node.setting("ServiceStrategy"), len(node.class_names)
    if array.all("refClass") or not array.parts:
        return [{name: node.entry("ServiceStrategy", name) for name in classes}]
    # With server types the array names no classes: it holds them all for one type, then for the next.
    if len(array.parts) != count * max(1, len(rows)):
        raise array.damage(f"{node.name} needs a service time for each type of server and each class")
    starts = range(0, len(array.parts), count)
    return [{name: array.parts[start + node.class_names.index(name)] for name in classes} for start in starts]


def server_speeds(node: JsimNode, laws: Sequence[Mapping[str, Distribution]]) -> tuple[float, ...]:
    """How many times as fast as the first type each server is. Empty if all are alike."""
    if all(own == laws[0] for own in laws):
        return ()
    counts = [part.as_whole(0) for part in node.setting("serversPerServerType").parts]
    if len(counts) != len(laws) or not 0 < sum(counts) <= limits.SERVERS:
        raise node.element.damage(f"{node.name} needs a number of servers for each of its {len(laws)} types")
    speeds: list[float] = []
    for own, count in zip(laws, counts, strict=True):
        pairs = [(laws[0][name], law) for name, law in own.items() if law.mean or laws[0][name].mean]
        ratios = [first.mean / law.mean for first, law in pairs if first.mean and law.mean]
        is_scaled = 0 < len(ratios) == len(pairs) and all(
            math.isclose(ratio, ratios[0], rel_tol=1e-6) and _has_one_shape(*pair)
            for ratio, pair in zip(ratios, pairs, strict=True)
        )
        if not is_scaled:
            node.refuse("server types that differ in more than their speed")
            return ()
        speeds += [float(f"{ratios[0]:.12g}")] * count
    policy = node.settings["schedulingPolicy"].value if "schedulingPolicy" in node.settings else ""
    if policy != FASTEST_FIRST and not (policy.startswith("Order") and speeds == sorted(speeds)[::-1]):
        node.note(_POLICY_NOTE)
    return tuple(speeds)


def _has_one_shape(first: Distribution, second: Distribution) -> bool:
    return type(first) is type(second) and math.isclose(first.scv, second.scv, rel_tol=1e-6)


def switchovers(node: JsimNode, classes: Sequence[str]) -> list[Element]:
    """The strategy of each change from one of `classes` to another."""
    rows = zip(classes, node.entries("SwitchoverStrategy", classes), strict=False)
    return [
        cell for old, row in rows for new, cell in row.by_class().items() if new != old and new in classes
    ]
