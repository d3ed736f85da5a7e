"""New, open, save and recover, with the questions that keep work from being lost."""

from collections.abc import Callable, Mapping
from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtWidgets import QWidget

from queuecraft import formats
from queuecraft.catalogue import example
from queuecraft.designer import dialogs, settings
from queuecraft.designer.dialogs import Role
from queuecraft.designer.document import Document
from queuecraft.designer.files.model_file import ModelFile, Origin
from queuecraft.designer.files.recovery import Autosave, Slot
from queuecraft.designer.notices import Notices
from queuecraft.network.errors import QueuecraftError
from queuecraft.network.model import Network

_OPEN_FILTERS = [
    "Models (*.qnet *.json *.jsimg *.jsimw *.jmva)",
    "JMT models (*.jsimg *.jsimw *.jmva)",
    "FiFiQueues descriptions and other files (*)",
]
_LONGEST_NOTICE = 200
_DISK, _READING, _EXPORT, _AUTOSAVE = "disk", "reading", "export", "autosave"


class FileCommands(QObject):
    model_replaced = Signal()
    file_changed = Signal()
    results_found = Signal(object)
    """With the StoredResults of the file that has just been imported."""
    results_wanted = Signal()

    def __init__(
        self, document: Document, notices: Notices, window: QWidget, commit_pending: Callable[[], bool]
    ) -> None:
        """`commit_pending` brings what is being typed into the document, and is False if that is refused."""
        super().__init__(window)
        self._commit_pending = commit_pending
        self._document, self._notices, self._window = document, notices, window
        self._imported_from: Path | None = None
        self.file = ModelFile(self)
        self.autosave = Autosave(document, self.file, self)
        self.file.changed_on_disk.connect(self._offer_reload)
        self.file.removed_from_disk.connect(self._report_removal)
        self.file.restored_on_disk.connect(lambda: notices.dismiss(_DISK))
        self.autosave.failed.connect(self._report_autosave_failure)

    @property
    def title(self) -> str:
        return _title(self._document.network, self.file.origin)

    @property
    def suggested_name(self) -> str:
        """For files made from this model."""
        return self.file.path.stem if self.file.path else self.title

    def new(self) -> None:
        if self.may_discard():
            self._show(Network(), None)

    def open_example(self, name: str) -> None:
        if self.may_discard():
            self._show(example(name), None)

    def choose_and_open(self) -> None:
        if path := dialogs.choose_file_to_open(self._window, "Open a model", _OPEN_FILTERS):
            self.open(path)

    def open(self, path: Path) -> None:
        # The file is read after the question, whose answer may be to save to this very file.
        if self.may_discard() and (read := self._read(path)):
            origin, reading = read
            is_ours = not reading.imported and path.suffix.lower() in formats.OWN_FORMATS
            self._show(reading.network, origin if is_ours else None)
            settings.add_recent_file(origin.path)
            self._report_reading(origin.path, reading)

    def reload(self) -> None:
        """Take what is on disk, as an edit that can be undone."""
        self._commit_pending()
        if self.file.path and (read := self._read(self.file.path)):
            origin, reading = read
            self._document.edit("Reload", reading.network)
            self._mark_saved(None if reading.imported else origin)
            self._report_reading(origin.path, reading)

    def recover(self, slot: Slot, network: Network, origin: Origin | None) -> None:
        self._show(network, origin)
        self._document.undo_stack.resetClean()
        self.autosave.take_over(slot)

    def save(self) -> bool:
        if not self._commit_pending():
            return False
        if self.file.path is None:
            return self.save_as()
        if self.file.holds_other_work():
            answer = dialogs.ask(
                self._window,
                f"{self.file.path.name} was changed by another program.",
                "Overwriting it loses those changes.",
                {"Save &as…": Role.AcceptRole, "&Overwrite": Role.DestructiveRole, "Cancel": Role.RejectRole},
            )
            if answer != Role.DestructiveRole:
                return answer == Role.AcceptRole and self.save_as()
        return self._write(self.file.path)

    def save_as(self) -> bool:
        if not self._commit_pending():
            return False
        kinds = {".qnet": "Queuecraft model"}
        path = dialogs.choose_file_to_write(self._window, "Save the model", self.suggested_name, kinds)
        return path is not None and self._write(path)

    def export_to_jmt(self) -> None:
        if not self._commit_pending():
            return
        kinds = formats.EXPORT_FORMATS
        if path := dialogs.choose_file_to_write(self._window, "Export to JMT", self.suggested_name, kinds):
            try:
                notes = self._write_model(path)
            except QueuecraftError as error:
                dialogs.complain(self._window, "The model was not exported.", error)
            else:
                self._report_notes(_EXPORT, f"{path.name} was written.", notes)

    def may_discard(self) -> bool:
        """Whether the model may go, because it is saved or the user lets it."""
        self._commit_pending()
        if self._document.undo_stack.isClean():
            return True
        answer = dialogs.ask(
            self._window,
            f'Save the changes to "{self.title}"?',
            "They are lost otherwise.",
            {"&Save": Role.AcceptRole, "&Discard": Role.DestructiveRole, "Cancel": Role.RejectRole},
        )
        return answer == Role.DestructiveRole or (answer == Role.AcceptRole and self.save())

    def _read(self, path: Path) -> tuple[Origin, formats.Reading] | None:
        origin = Origin.of(path)
        try:
            return origin, formats.read(path)
        except QueuecraftError as error:
            if origin.digest is None:
                settings.forget_recent_file(origin.path)
            dialogs.complain(self._window, f"{path.name} was not opened.", error)
            return None

    def _report_reading(self, path: Path, reading: formats.Reading) -> None:
        if reading.imported:
            self._imported_from = path
            headline = f"{path.name} was imported, and will be saved as .qnet."
            offer = {"Compare with JMT": self.results_wanted.emit} if reading.stored else {}
            self._report_notes(_READING, headline, reading.notes, offer)
            if reading.stored:
                self.results_found.emit(reading.stored)
        elif reading.notes:
            self._notices.show_notice(_READING, "\n".join(reading.notes))

    def _report_notes(
        self,
        topic: str,
        headline: str,
        notes: list[str],
        offer: Mapping[str, Callable[[], object]] | None = None,
    ) -> None:
        """Notes that would crowd out the canvas are behind a button."""
        text, actions = " ".join([headline, *notes]), {}
        if len(text) > _LONGEST_NOTICE:
            text = f"{headline} {len(notes)} {'note says' if len(notes) == 1 else 'notes say'} what changed."
            actions = {"Show Notes": lambda: dialogs.complain(self._window, headline, "\n\n".join(notes))}
        self._notices.show_notice(topic, text, {**actions, **(offer or {})})

    def _write_model(self, path: Path) -> list[str]:
        if self._imported_from is not None:
            formats.keep_original(self._imported_from, path)
        return formats.write(self._document.network, path)

    def _write(self, path: Path) -> bool:
        try:
            self._write_model(path)
        except QueuecraftError as error:
            advice = "The model is still here. Save it somewhere else with Save As."
            dialogs.complain(self._window, "The model was not saved.", f"{error}\n\n{advice}")
            return False
        origin = Origin.of(path)
        self._mark_saved(origin)
        settings.add_recent_file(origin.path)
        return True

    def _show(self, network: Network, origin: Origin | None) -> None:
        self._document.reset(network)
        self._imported_from = None
        self._notices.dismiss(_READING)
        self._notices.dismiss(_EXPORT)
        self._mark_saved(origin)
        self.model_replaced.emit()

    def _mark_saved(self, origin: Origin | None) -> None:
        self.file.set_origin(origin)
        self._document.undo_stack.setClean()
        self._notices.dismiss(_DISK)
        self.file_changed.emit()

    def _offer_reload(self) -> None:
        self._report_on_file("was changed by another program.", {"Reload": self.reload})

    def _report_removal(self) -> None:
        self._report_on_file("was removed or can no longer be read.", {"Save again": self.save})

    def _report_on_file(self, what: str, actions: dict[str, Callable[[], object]]) -> None:
        assert self.file.path is not None
        # The model in the window is now the only copy of itself.
        self._document.undo_stack.resetClean()
        self._notices.show_notice(_DISK, f"{self.file.path.name} {what}", actions)

    def _report_autosave_failure(self, cause: str) -> None:
        self._notices.show_notice(_AUTOSAVE, f"Autosave failed, so save often. {cause}")


def offer_recovery(parent: QWidget, slot: Slot) -> tuple[Network, Origin | None] | None:
    """The slot's work if the user wants it back. Otherwise the slot is discarded, or left for later."""
    try:
        network, origin = slot.read()
    except QueuecraftError as error:
        kept = f"{error}\n\nThe file is kept as {slot.set_aside()}."
        dialogs.complain(parent, "Unsaved work was found, but cannot be read.", kept)
        return None
    answer = dialogs.ask(
        parent,
        f'Recover the unsaved changes to "{_title(network, origin)}"?',
        f"Queuecraft ended before they were saved. They date from {slot.written_at:%Y-%m-%d %H:%M}.",
        # The question comes unasked, so no stray key may discard the work.
        {"&Recover": Role.AcceptRole, "Discard": Role.DestructiveRole, "&Later": Role.RejectRole},
    )
    if answer == Role.AcceptRole:
        return network, origin
    if answer == Role.DestructiveRole:
        slot.discard()
    slot.release()
    return None


def _title(network: Network, origin: Origin | None) -> str:
    return network.name or (origin.path.stem if origin else "Untitled")
