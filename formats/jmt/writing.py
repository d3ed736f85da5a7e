"""What writing either of JMT's formats involves."""

from pathlib import Path

from queuecraft.formats.jmt.elements import NOT_XML
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jmva_writer import write_jmva
from queuecraft.formats.jmt.jsim_writer import write_jsim
from queuecraft.network.declarations import fields_of
from queuecraft.network.errors import FileError, QueuecraftError
from queuecraft.network.features import CLASSES, REGIONS, uses
from queuecraft.network.model import Network
from queuecraft.network.parts import parts_of, place_of
from queuecraft.network.routing import BY_STATE
from queuecraft.network.validation import prepare

_FOR_BOTH = CLASSES | {
    *(
        "servers",
        "capacity",
        "lost",
        "block",
        "repeat",
        "speed",
        "multiplication",
        "patience",
        "zero_service",
    ),
    *(
        "ps",
        "lcfs_pr",
        "lcfs",
        "random",
        "sept",
        "lept",
        "priorities",
        "fork",
        "shortest_queue",
        "round_robin",
    ),
}
FEATURES = {
    "JMVA": _FOR_BOTH,
    "JSIM": _FOR_BOTH
    | REGIONS
    | {*BY_STATE, "weighted_round_robin", "weight", "probabilities", "sampled", "compared_non_station"}
    | {"branch_tasks", "quorum", "passed_join", "group_sizes", "replay"}
    | {"preemptive", "setup", "server_speeds", "class_weights", "shares_by_class"},
}
"""Each writer carries these over, or refuses them in its own words. Any other is refused by its name."""


def dumps(network: Network, path: Path) -> tuple[dict[Path, str], list[str]]:
    """The text of `path` and of any trace file, and what changed. Raises FileError if it does not fit."""
    tool, write = ("JMVA", write_jmva) if path.suffix.lower() == ".jmva" else ("JSIM", write_jsim)
    findings = Findings(path)
    for name in [*network.places, *(job_class.name for job_class in network.classes)]:
        if NOT_XML.search(name) or "\r" in name:
            findings.refuse(ascii(name), "control characters in a name")
    try:
        topology = prepare(network)[0]
        for use in uses(topology, unreached_too=True):
            if use.feature not in FEATURES[tool]:
                findings.refuse(use.place, use.feature)
        text = write(topology, NOT_XML.sub("_", path.name), findings)
    except QueuecraftError as error:
        raise FileError(
            f"{path} was not written, because {tool} needs a model that runs:\n{error}"
        ) from error
    findings.check(f"{path} was not written, because these parts of the model do not fit {tool}")
    for part, given in (("Sweeps", network.sweeps), ("Notes on the canvas", network.notes)):
        if given:
            findings.note(part, "they are left out")
    for part in parts_of(network):
        for field in fields_of(part):
            if field.affects == "measures" and field.is_set(part):
                findings.note(place_of(part), f"{field.file_name} is left out")
    return findings.traces | {path: text}, findings.notes
