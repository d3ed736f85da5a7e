"""The file that a document came from, watched for changes by other programs."""

import hashlib
import os
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QFileSystemWatcher, QObject, QTimer, Signal

from queuecraft.formats.files import read_bytes
from queuecraft.network import limits
from queuecraft.network.errors import FileError

_SETTLE_MILLISECONDS = 200


class Origin(NamedTuple):
    """A file, and a digest of what it held when it was last read or written here."""

    path: Path
    digest: str | None

    @classmethod
    def of(cls, path: Path) -> "Origin":
        """The file as it is now. Its digest is None if it cannot be read."""
        path = Path(os.path.abspath(path))
        try:
            data = read_bytes(path, limits.FILE_BYTES) if os.path.isfile(path) else None
        except FileError:
            data = None
        return cls(path, None if data is None else hashlib.sha256(data).hexdigest())


class ModelFile(QObject):
    changed_on_disk = Signal()
    removed_from_disk = Signal()
    restored_on_disk = Signal()
    """After a change or a removal, the file is again what it was."""

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.origin: Origin | None = None
        self._last_seen: Origin | None = None
        self._watcher = QFileSystemWatcher(self)
        self._settle = QTimer(self, singleShot=True, interval=_SETTLE_MILLISECONDS)
        self._settle.timeout.connect(self._look)
        self._watcher.fileChanged.connect(self.check)
        self._watcher.directoryChanged.connect(self.check)

    @property
    def path(self) -> Path | None:
        return self.origin.path if self.origin else None

    def set_origin(self, origin: Origin | None) -> None:
        self.origin = self._last_seen = origin
        if watched := self._watcher.files() + self._watcher.directories():
            self._watcher.removePaths(watched)
        self.check()

    def holds_other_work(self) -> bool:
        """Whether saving would overwrite what another program wrote."""
        return self.origin is not None and Origin.of(self.origin.path).digest not in (
            None,
            self.origin.digest,
        )

    def check(self) -> None:
        if not self._settle.isActive():
            self._settle.start()

    def _look(self) -> None:
        if self.origin is None:
            return
        # A file that is replaced, as careful editors do it, drops out of the watch.
        watched = self._watcher.files() + self._watcher.directories()
        for path in map(str, (self.origin.path, self.origin.path.parent)):
            if path not in watched and os.path.exists(path):
                self._watcher.addPath(path)
        now = Origin.of(self.origin.path)
        if now != self._last_seen:
            self._last_seen = now
            if now == self.origin:
                self.restored_on_disk.emit()
            else:
                (self.changed_on_disk if now.digest else self.removed_from_disk).emit()
