"""The trace files of JMT's Replayer: numbers with white space between them, read round and round."""

import re
from pathlib import PureWindowsPath

import numpy as np

from queuecraft.formats.files import read_text
from queuecraft.formats.jmt.elements import NUMBER, Element
from queuecraft.formats.jmt.findings import Findings
from queuecraft.network import limits
from queuecraft.network.checks.distributions import distribution_fault
from queuecraft.network.distributions import Empirical

_SHUFFLED_VALUES = 100_000


def read_trace(given: Element, place: str, findings: Findings) -> Empirical | None:
    """The file names a path on its author's disk. Only a trace of that name beside the model is read."""
    name = PureWindowsPath(given.value.strip()).name
    path = findings.path.parent / name
    if not re.fullmatch(r"[^\x00-\x1f]{1,200}", name) or not path.is_file():
        findings.refuse(
            place, f'the trace file "{name[:200]}" (Replayer), unless it is copied beside the model'
        )
        return None
    words = read_text(path, limits.FILE_BYTES, lossy=True)[0].split()
    # JMT passes over such a word too, and so would replay only some of the times.
    if odd := next((w for w in words if re.match(r"[\"'+-]*[.,]?\d", w) and not NUMBER.fullmatch(w)), None):
        raise given.damage(f'{place}, trace file {name}: "{odd[:40]}" is not a number such as 0.25')
    law = Empirical([float(word) for word in words if NUMBER.fullmatch(word)], "replay")
    if fault := distribution_fault(law):
        raise given.damage(f"{place}, trace file {name}: {fault}")
    skipped = len(words) - len(law.values)
    rest = f", without {skipped:,} words that are no numbers, as in JMT" if skipped else ""
    findings.note(place, f"the {len(law.values):,} times of {name} are now in the model{rest}")
    return law


def trace_file(law: Empirical, findings: Findings) -> str:
    """The path of a trace of these values, which is added to those that must be written."""
    values = law.array
    if law.order == "random":
        values = np.random.default_rng(0).permutation(np.tile(values, -(-_SHUFFLED_VALUES // len(values))))
    text = "".join(f"{value!r}\n" for value in values.tolist())
    path = next((known for known, other in findings.traces.items() if other == text), None)
    path = path or findings.path.absolute().with_name(
        f"{findings.path.name}.trace{len(findings.traces) + 1}.txt"
    )
    findings.traces[path] = text
    drawn = f", shuffled into {len(values):,} since JMT cannot draw them" if law.order == "random" else ""
    findings.note(
        path.name, f"JMT replays the measured values from this file{drawn}. It must stay where it is"
    )
    return str(path)
