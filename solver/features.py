"""The features that a method must declare, in its module's `FEATURES`, or else refuse.

`network.features` derives them from the model's fields.
"""

from collections.abc import Collection

from queuecraft.network.features import CLASSES, beyond
from queuecraft.network.topology import Topology

Feature = str

WEIGHED_BY_ALL = CLASSES | {
    "servers",
    "capacity",
    "lost",
    "block",
    "repeat",
    "ps",
    "lcfs_pr",
    "speed",
    "multiplication",
}
"""Every method models these, or refuses them in its own `why_not`. A new feature does not belong here."""

EQUIPMENT: tuple[Feature, ...] = (
    "preemptive",
    "failures",
    "failures.up",
    "failures.down",
    "failures.clock.always",
)
EQUIPMENT += ("batch", "batch.min", "batch.max", "setup", "server_speeds", "group_sizes")
"""What the chain of a station models."""


def undeclared(topology: Topology, declared: Collection[Feature] = ()) -> str | None:
    """A sentence that names each feature in use beyond `declared`, at its first node, or else None."""
    faults = described(topology, declared)
    return f"{faults}, which it does not model." if faults else None


def described(topology: Topology, ignored: Collection[Feature] = ()) -> str:
    """A clause that names each feature in use but those `ignored`, at its first node. It may be empty."""
    return " and ".join(map(str, beyond(topology, {*WEIGHED_BY_ALL, *ignored})))
