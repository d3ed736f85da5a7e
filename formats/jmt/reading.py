"""Any of JMT's model files, told apart by the root element."""

from pathlib import Path

from queuecraft.formats.jmt.elements import Damage, parse
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.jmva_reader import read_jmva
from queuecraft.formats.jmt.jsim_reader import read_jsim
from queuecraft.formats.jmt.results import stored_results
from queuecraft.formats.stored import StoredResults
from queuecraft.network.checks.fields import reference_problems
from queuecraft.network.errors import FileError, list_messages
from queuecraft.network.model import Network

_READERS = {"archive": read_jsim, "sim": read_jsim, "model": read_jmva}


def loads(text: str, origin: str) -> tuple[Network, list[str], StoredResults | None]:
    """The model, what changed, and JMT's results. Raises FileError. `origin` is the file's path."""
    findings = Findings(Path(origin))
    try:
        root = parse(text)
        if root.tag not in _READERS:
            raise root.damage(
                f"this XML is not a JMT model, which starts with <archive> or <model>, not <{root.tag}>"
            )
        network = _READERS[root.tag](root, findings)
    except Damage as damage:
        raise FileError(f"{origin}: {damage}") from None
    findings.check(f"{origin} uses what Queuecraft does not model")
    if problems := [f"{origin}: {problem.message}" for problem in reference_problems(network)]:
        raise FileError(list_messages(problems))
    return network, findings.notes, stored_results(root, network)
