"""JSIM's finite capacity regions, in both directions."""

import math
from collections import defaultdict
from collections.abc import Sequence
from xml.etree import ElementTree

from queuecraft.formats.jmt.conventions import CLOSED_LOSS_NOTE, DROP_NOTE, REGION_PRIORITY_NOTE
from queuecraft.formats.jmt.elements import Element, add
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.merging import drop_fields
from queuecraft.network import limits
from queuecraft.network.model import JobClass, Region
from queuecraft.network.regions import Limits

_MEASURES = (
    ("Constraint", "maxJobs", "classWeight", "weight"),
    ("MemoryConstraint", "maxMemory", "classSize", "size"),
)
"""JMT limits both the weight and the memory of the jobs: the end of a limit's tag and its attribute, and the
tag and the attribute that say how much a job takes."""
_TAGS = (
    *(scope + suffix for scope in ("global", "class", "group") for suffix, *_ in _MEASURES),
    *("regionNode", "dropRules", "classWeight", "classSize", "classSoftDeadline", "classDueDate"),
    "groupClassList",
)


def read_region(
    element: Element, name: str, nodes: Sequence[str], classes: Sequence[JobClass], findings: Findings
) -> Region:
    """`classes` are those that come to its nodes."""
    findings.refuse_unknown(name, element, _TAGS)
    names = [job_class.name for job_class in classes]
    capacity, own = math.inf, dict.fromkeys(names, math.inf)
    for members, room in _limits(element, names):
        if room is None:
            findings.refuse(name, "a limit shared by classes that differ in weight or size")
        elif room < 1:
            findings.refuse(name, "a region that admits no job of a class")
        elif members == names:
            capacity = min(capacity, room)
        elif len(members) == 1:
            own[members[0]] = min(own[members[0]], room)
        else:
            findings.refuse(name, "a limit on a group of only some classes")
    limited = [c for c in classes if min(capacity, own[c.name]) < math.inf]
    # The first releases had the rule beside the class's limit.
    flags = {e["jobClass"]: e.get("drop") for e in element.all("classConstraint")}
    flags |= {e["jobClass"]: e["dropThisClass"] for e in element.all("dropRules")}
    dropped = [c for c in limited if flags.get(c.name, "").strip().lower() == "true"]
    if any((c.population or 0) > 0 and (len(classes) > 1 or capacity < (c.population or 0)) for c in dropped):
        findings.note(name, CLOSED_LOSS_NOTE)
    lost = [c.name for c in dropped if c.population is None]
    if lost:
        findings.note(name, DROP_NOTE)
    if capacity < math.inf and len({c.priority for c in limited if c.name not in lost}) > 1:
        findings.note(name, REGION_PRIORITY_NOTE)
    return Region(
        name,
        nodes,
        None if capacity == math.inf else int(capacity),
        class_capacity={c: int(room) for c, room in own.items() if room < capacity},
        **drop_fields(lost, names),
    )


def _limits(element: Element, classes: list[str]) -> list[tuple[list[str], int | None]]:
    """The classes of each limit, and how many of their jobs fit. None if that depends on their mix."""
    groups: dict[str, set[str]] = defaultdict(set)
    for member in element.all("groupClassList", "groupClass"):
        groups[member["jobGroup"]].add(member["jobClass"])
    found: list[tuple[list[str], int | None]] = []
    for suffix, most, size_tag, size_name in _MEASURES:
        sizes = {e["jobClass"]: e.number(size_name, e[size_name], 0) for e in element.all(size_tag)}
        scopes = [(e, e[most], set(classes)) for e in element.all(f"global{suffix}")]
        scopes += [(e, e[f"{most}PerClass"], {e["jobClass"]}) for e in element.all(f"class{suffix}")]
        scopes += [(e, e[f"{most}PerGroup"], groups[e["jobGroup"]]) for e in element.all(f"group{suffix}")]
        for limit, text, scope in scopes:
            members = [name for name in classes if name in scope and sizes.get(name, 1)]
            if (room := limit.number(most, text)) >= 0 and members:
                taken, *others = {sizes.get(name, 1) for name in members}
                found.append((members, None if others else min(int(room / taken + 1e-9), limits.CAPACITY)))
    return found


def write_region(
    sim: ElementTree.Element, region: Limits, nodes: Sequence[str], classes: Sequence[str]
) -> None:
    """JMT's schema fixes the order of these elements."""
    element = add(sim, "blockingRegion", name=region.name, type="default")
    for name in nodes:
        add(element, "regionNode", nodeName=name)
    add(element, "globalConstraint", maxJobs=region.capacity or -1)
    add(element, "globalMemoryConstraint", maxMemory=-1)
    columns: dict[tuple[str, str], Sequence[object]] = {
        ("classConstraint", "maxJobsPerClass"): [limit or -1 for limit in region.class_capacity],
        ("classMemoryConstraint", "maxMemoryPerClass"): [-1] * len(classes),
        ("dropRules", "dropThisClass"): [str(drops).lower() for drops in region.drops],
        ("classWeight", "weight"): [1] * len(classes),
        ("classSize", "size"): [1] * len(classes),
    }
    for (tag, attribute), values in columns.items():
        for number, name in enumerate(classes):
            add(element, tag, jobClass=name, **{attribute: values[number]})
