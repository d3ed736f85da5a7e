"""What is remembered between starts, and where."""

import os
from pathlib import Path
from typing import Any

from platformdirs import user_config_path, user_state_path
from PySide6.QtCore import QSettings

_FOLDER_VARIABLE = "QUEUECRAFT_STATE_DIR"
_MOST_RECENT_FILES = 10


def recovery_folder() -> Path:
    return (
        Path(os.environ.get(_FOLDER_VARIABLE) or user_state_path("queuecraft", appauthor=False)) / "recovery"
    )


def recall(key: str, default: Any) -> Any:
    """The remembered value, if it has the type of `default`."""
    value = _store().value(key, default)
    if isinstance(default, bool):
        return value in (True, "true")
    if isinstance(default, list) and isinstance(value, str):  # An INI file has no list of one.
        return [value]
    return value if isinstance(value, type(default)) else default


def remember(key: str, value: object) -> None:
    _store().setValue(key, value)


def recent_files() -> list[Path]:
    return [Path(name) for name in recall("recent_files", []) if name]


def add_recent_file(path: Path) -> None:
    _remember_recent_files([path, *(known for known in recent_files() if known != path)])


def forget_recent_file(path: Path) -> None:
    _remember_recent_files([known for known in recent_files() if known != path])


def _remember_recent_files(paths: list[Path]) -> None:
    remember("recent_files", [str(path) for path in paths[:_MOST_RECENT_FILES]])


def _store() -> QSettings:
    folder = Path(os.environ.get(_FOLDER_VARIABLE) or user_config_path("queuecraft", appauthor=False))
    return QSettings(str(folder / "designer.ini"), QSettings.Format.IniFormat)
