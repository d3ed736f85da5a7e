"""A JSIM node: what kind it is, and which of its settings are known."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from queuecraft.formats.jmt.elements import Element
from queuecraft.formats.jmt.findings import Findings
from queuecraft.formats.jmt.traces import read_trace

_Setting = TypeVar("_Setting")

INSTANT = ("router", "logger", "class switch")
"""The kinds that jobs pass in no time."""
_KINDS = {
    ("RandomSource", "ServiceTunnel", "Router"): "source",
    ("JobSink",): "sink",
    ("Queue", "Server", "Router"): "queue",
    ("Queue", "PSServer", "Router"): "queue",
    ("Queue", "PreemptiveServer", "Router"): "queue",
    ("Queue", "Delay", "Router"): "delay",
    ("Queue", "ClassSwitch", "Router"): "class switch",
    ("Queue", "ServiceTunnel", "Router"): "router",
    ("Queue", "LogTunnel", "Router"): "logger",
    ("Queue", "ServiceTunnel", "Fork"): "fork",
    ("Join", "ServiceTunnel", "Router"): "join",
}
_UNMODELLED = {
    "Storage": "Petri net places",
    "Enabling": "Petri net transitions",
    "Semaphore": "semaphores",
    "Join": "scalers",
    "delayOffTime": "servers that switch off when idle (delayOffTime)",
    "setUpTime": "servers that switch off when idle (delayOffTime)",
    "vacationStrategy": "server vacations (vacationStrategy)",
}
# A parameter is known by its class or, where that is only a number or a text, by its name.
_SERVER = (
    "maxJobs", "numberOfVisits", "ServiceStrategy", "classParallelism", "serverNames", "serversPerServerType",
    "serverCompatibilities", "schedulingPolicy", "SwitchoverStrategy",
)  # fmt: skip
_KNOWN = {
    "RandomSource": ("ServiceStrategy",),
    "Queue": (
        "size",
        "maxRunning",
        "dropStrategies",
        "retrialDistributions",
        "FCFSstrategy",
        "QueuePutStrategy",
        "Impatience",
    ),
    "Server": _SERVER,
    "PreemptiveServer": (*_SERVER, "preemptiveStrategies"),
    "PSServer": (*_SERVER, "maxRunning", "PSStrategy", "serviceWeights", "PSPriorityUsed"),
    "Delay": ("ServiceStrategy",),
    "ClassSwitch": ("matrix",),
    "Router": ("RoutingStrategy",),
    "Fork": ("jobsPerLink", "block", "isSimplifiedFork", "ForkStrategy"),
    "Join": ("JoinStrategy",),
}


class JsimNode:
    """`kind` is "refused" for what is not modelled."""

    def __init__(self, element: Element, class_names: Sequence[str], findings: Findings) -> None:
        self.element, self.name, self.class_names, self.findings = (
            element,
            element["name"],
            class_names,
            findings,
        )
        sections = element.all("section")
        self.sections = tuple(section["className"].rpartition(".")[2] for section in sections)
        self.kind = _KINDS.get(self.sections, "refused")
        self.settings: dict[str, Element] = {}
        self._entries: dict[str, dict[str, Element]] = {}
        if not sections:
            raise element.damage(f"{self.name} has no <section>")
        if self.kind == "refused":
            self.refuse(self._unmodelled())
            for inner in element.descendants():
                if inner.kind == "ReplayerPar":
                    read_trace(inner.part("fileName"), self.name, findings)
            return
        # Soft deadlines only feed measures, and disciplines that are refused.
        findings.refuse_unknown(self.name, element, ("section", "classSoftDeadlines"))
        findings.refuse_unknown_attributes(self.name, element, ("name",))
        for name, section in zip(self.sections, sections, strict=True):
            if name != "LogTunnel":
                findings.refuse_unknown(self.name, section, ("parameter",))
                self._gather(section.parts, _KNOWN.get(name, ()))

    def refuse(self, feature: str) -> None:
        self.findings.refuse(self.name, feature)

    def note(self, change: str) -> None:
        self.findings.note(self.name, change)

    def setting(self, key: str) -> Element:
        if key not in self.settings:
            raise self.element.damage(f'{self.name} lacks the parameter "{key}"')
        return self.settings[key]

    def listed(self, key: str) -> dict[str, Element]:
        """The entries of an array, by class. It may leave out a class that never comes."""
        if key not in self._entries:
            self._entries[key] = self.setting(key).by_class()
        return self._entries[key]

    def lists(self, job_class: str) -> bool:
        arrays = [key for key, setting in self.settings.items() if setting.all("refClass")]
        return all(job_class in self.listed(key) for key in arrays if key != "retrialDistributions")

    def entry(self, key: str, job_class: str) -> Element:
        if job_class not in self.listed(key):
            raise self.setting(key).damage(f'{self.name} has no {key} for the class "{job_class}"')
        return self.listed(key)[job_class]

    def entries(self, key: str, classes: Iterable[str]) -> list[Element]:
        """Empty if the file is from a release without this parameter."""
        given = key in self.settings and self.settings[key].parts
        return [self.entry(key, job_class) for job_class in classes] if given else []

    def common(self, values: Iterable[_Setting], what: str, default: _Setting) -> _Setting:
        """The value that all classes share, where JMT allows one for each."""
        different = list(dict.fromkeys(values))
        if len(different) > 1:
            self.refuse(f"differing {what}")
        return different[0] if different else default

    def _gather(self, parts: list[Element], known: tuple[str, ...]) -> None:
        for part in parts:
            name = part.get("name")
            key = name if name in known else part.kind
            if key == "QueuePutStrategy" and "preemptiveStrategies" in known:
                key = "preemptiveStrategies"
            if name.lower() in ("switchoverstrategy", "switchovertimes"):
                key = "SwitchoverStrategy"
            if name == "advancedFeatures":
                self._gather(part.parts, known)
            elif key in known and key not in self.settings:
                self.settings[key] = part
            elif not part.is_idle and not _is_switched_off(part, parts):
                self.refuse(_UNMODELLED.get(name, f'the parameter "{name or part.kind}"'))

    def _unmodelled(self) -> str:
        if any("Polling" in section for section in self.sections):
            return "polling servers"
        if self.sections[0] == "Join" and self.sections[-1] != "Fork":
            return f"a join with the sections {', '.join(self.sections)}"
        return _UNMODELLED.get(self.sections[0], f"a node with the sections {', '.join(self.sections)}")


def _is_switched_off(setting: Element, beside: list[Element]) -> bool:
    """Some keep their values, under a switch of their own."""
    switch = f"{setting.get('name')}Enabled"
    return any(other.get("name") == switch and other.is_idle for other in (*setting.parts, *beside))
