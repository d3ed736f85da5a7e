"""Unsaved work, kept on disk while a window lives and found again if it dies.

A slot is three files with one stem: the model, a note of the file that it came from, and a lock that
tells a living window's slot from a dead one's.
"""

from __future__ import annotations

import json
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from PySide6.QtCore import QLockFile, QObject, QTimer, Signal

from queuecraft import formats
from queuecraft.designer import settings
from queuecraft.designer.document import Document
from queuecraft.designer.files.model_file import ModelFile, Origin
from queuecraft.formats.files import write_atomically
from queuecraft.network.errors import FileError
from queuecraft.network.model import Network

_DELAY_MILLISECONDS = 400


class Slot:
    def __init__(self, model: Path) -> None:
        self._model, self._note = model, model.with_suffix(".origin")
        self._lock = QLockFile(str(model.with_suffix(".lock")))
        self._lock.setStaleLockTime(0)  # Only the death of its process frees a lock, never its age.

    def claim(self) -> bool:
        return self._lock.isLocked() or self._lock.tryLock(0)

    def release(self) -> None:
        self._lock.unlock()

    @property
    def written_at(self) -> datetime:
        try:
            return datetime.fromtimestamp(self._model.stat().st_mtime)
        except OSError:
            return datetime.min

    def read(self) -> tuple[Network, Origin | None]:
        network = formats.read(self._model).network
        try:
            path, digest = json.loads(self._note.read_bytes())
            return network, Origin(Path(path), digest)
        except (OSError, ValueError, TypeError):
            return network, None

    def write(self, network: Network, origin: Origin | None) -> None:
        try:
            self._model.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise FileError(f"{self._model.parent}: cannot be made ({error.strerror}).") from error
        self.claim()
        write_atomically(self._note, json.dumps(origin, default=str).encode())
        formats.write(network, self._model)

    def discard(self) -> None:
        for path in (self._model, self._note):
            with suppress(OSError):
                path.unlink()
        self.release()

    def set_aside(self) -> Path:
        """Keep an unreadable model under another name, so that it is not offered again."""
        kept = self._model.with_suffix(".damaged")
        try:
            self._model.replace(kept)
        except OSError:
            self.release()
            return self._model
        self.discard()
        return kept


def abandoned_slots() -> list[Slot]:
    """Those of windows that died, newest first, each claimed for the caller."""
    slots = map(Slot, settings.recovery_folder().glob("*.qnet"))
    return sorted(filter(Slot.claim, slots), key=lambda slot: slot.written_at, reverse=True)


class Autosave(QObject):
    """Writes the model moments after each edit, and removes it once there is nothing unsaved."""

    failed = Signal(str)

    def __init__(self, document: Document, file: ModelFile, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._document, self._file = document, file
        self._slot = Slot(settings.recovery_folder() / f"{uuid.uuid4().hex}.qnet")
        self._failing = self._ended = False
        # One thread keeps the writes in order, and a slow disk from the window.
        self._disk = ThreadPoolExecutor(max_workers=1)
        self._delay = QTimer(self, singleShot=True, interval=_DELAY_MILLISECONDS)
        self._delay.timeout.connect(self._write)
        document.network_changed.connect(self._schedule)
        document.undo_stack.cleanChanged.connect(self._schedule)

    def take_over(self, slot: Slot) -> None:
        """Go on in a recovered slot, so that its work is on disk at every moment."""
        self._disk.submit(self._slot.discard)
        self._slot = slot

    def flush(self) -> None:
        """Return only when the disk is up to date."""
        if not self._ended:
            self._write()
            self._disk.submit(lambda: None).result()

    def end(self) -> None:
        if not self._ended:
            self._ended = True
            self._delay.stop()
            self._disk.submit(self._slot.discard)
            self._disk.shutdown()

    def _schedule(self) -> None:
        if not self._ended and not self._delay.isActive():
            self._delay.start()

    def _write(self) -> None:
        if self._document.undo_stack.isClean():
            self._disk.submit(self._slot.discard)
        else:
            self._disk.submit(self._write_slot, self._slot, self._document.network, self._file.origin)

    def _write_slot(self, slot: Slot, network: Network, origin: Origin | None) -> None:
        try:
            slot.write(network, origin)
        except Exception as error:  # The thread would swallow it, and the user would feel safe.
            if not self._failing:
                self.failed.emit(str(error))
            self._failing = True
        else:
            self._failing = False
