"""What a translation changes, and what it cannot carry over, gathered so that all is said at once."""

from collections.abc import Container
from pathlib import Path

from queuecraft.formats.jmt.elements import Element, is_off
from queuecraft.network.errors import FileError, list_messages, name_list


class Findings:
    def __init__(self, path: Path) -> None:
        self.path = path
        """That of JMT's file. Trace files lie beside it."""
        self.traces: dict[Path, str] = {}
        """The trace files that must be written with it."""
        self._notes: dict[str, dict[str, None]] = {}
        self._refusals: dict[str, dict[str, None]] = {}

    def note(self, place: str, change: str) -> None:
        """Places with the same change share one note."""
        self._notes.setdefault(change, {})[place] = None

    def refuse(self, place: str, feature: str) -> None:
        self._refusals.setdefault(feature, {})[place] = None

    def refuse_unknown(self, place: str, element: Element, tags: Container[str]) -> None:
        """Children other than `tags`, unless they are switched off."""
        for child in element.children:
            if child.tag not in tags and not child.is_idle:
                self.refuse(place, f"the unknown element <{child.tag}>")

    def refuse_unknown_attributes(self, place: str, element: Element, known: Container[str]) -> None:
        for name, value in element.attributes.items():
            if name not in known and not is_off(value):
                self.refuse(place, f'the unknown attribute "{name}"')

    @property
    def notes(self) -> list[str]:
        return [f"{name_list(places)}: {change}." for change, places in self._notes.items()]

    @property
    def has_refusals(self) -> bool:
        return bool(self._refusals)

    def check(self, headline: str) -> None:
        if self._refusals:
            lines = [f"- {feature} ({name_list(places)})" for feature, places in self._refusals.items()]
            raise FileError(f"{headline}:\n{list_messages(lines)}")
