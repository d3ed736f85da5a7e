"""What writing either of JMT's formats involves."""

from pathlib import Path

from queuecraft.formats.jmt.elements import NOT_XML
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jmva_writer import write_jmva
from queuecraft.formats.jmt.jsim_writer import write_jsim
from queuecraft.network.errors import FileError, QueuecraftError
from queuecraft.network.model import Network
from queuecraft.network.validation import prepare


def dumps(network: Network, path: Path) -> tuple[str, list[str]]:
    """The text for this extension, and what changed. Raises FileError if the model does not fit."""
    tool, write = ("JMVA", write_jmva) if path.suffix.lower() == ".jmva" else ("JSIM", write_jsim)
    findings = Findings()
    for name in [*network.nodes_by_name, *(job_class.name for job_class in network.classes)]:
        if NOT_XML.search(name) or "\r" in name:
            findings.refuse(ascii(name), "control characters in a name")
    try:
        text = write(prepare(network)[0], NOT_XML.sub("_", path.name), findings)
    except QueuecraftError as error:
        raise FileError(
            f"{path} was not written, because {tool} needs a model that runs:\n{error}"
        ) from error
    findings.check(f"{path} was not written, because these parts of the model do not fit {tool}")
    for part, given in (("Sweeps", network.sweeps), ("Notes on the canvas", network.notes)):
        if given:
            findings.note(part, "they are left out")
    return text, findings.notes
