"""What goes into the stand-alone folder. It follows the source tree and pyproject.toml by itself."""

import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from environment import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from PyInstaller.depend.bindepend import get_imports

Entry = tuple[str, str, str]
"""PyInstaller's record of a file: its name in the bundle, its source, and its kind."""

_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
_UNUSED_MODULES = ("PIL.AvifImagePlugin", "PySide6.QtNetwork", "curses", "readline", "sqlite3", "tkinter")
_UNUSED_FILES = re.compile(
    r"Qt/(translations|plugins/(egldevice|generic|imageformats|wayland-graphics|xcbgl))"
    r"|libq(eglfs|gtk3|linuxfb|minimal|tvirtualkeyboard|vkkhr|vnc)"
    r"|mpl-data/(images|sample_data)"
)
_QT_LIBRARY = re.compile(r"libQt6\w+\.so")
# Graphics, fonts and the C++ runtime must be the user's own, to match the drivers and the configuration.
_CARRIED_SYSTEM_LIBRARY = re.compile(r"lib(bz2|crypto|expat|ffi|lzma|mpdec|python|ssl|uuid|xcb-|xkbcommon)")
_SYSTEM_FOLDERS = ("/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/")


def own_modules(source: Path) -> dict[str, Path]:
    """All of them, since methods and commands are imported by name. `source` holds the assembled package."""
    paths = sorted(path for path in (source / "queuecraft").rglob("*.py") if path.stem != "__main__")
    return {".".join(p.relative_to(source).with_suffix("").parts).removesuffix(".__init__"): p for p in paths}


def own_data(source: Path) -> list[tuple[str, str]]:
    """The wheel's data files, each with its folder in the bundle."""
    return [
        (str(path), str(path.parent.relative_to(source)))
        for package, patterns in _PROJECT["tool"]["setuptools"]["package-data"].items()
        for pattern in patterns
        for path in source.joinpath(*package.split(".")).glob(pattern)
    ]


def kernel_modules(source: Path) -> list[str]:
    """These stay source files, since their digest names the folder of the compiled kernels."""
    return [name for name, path in own_modules(source).items() if b"network.compiled" in path.read_bytes()]


def unwanted_modules() -> list[str]:
    """Libraries try to import many others, which must not come along just because they are installed."""
    needed = _required(_PROJECT["project"]["dependencies"]) | {"pyinstaller", "queuecraft"}
    owners = metadata.packages_distributions()
    strangers = (name for name in owners if needed.isdisjoint(map(canonicalize_name, owners[name])))
    return [*_UNUSED_MODULES, *filter(str.isidentifier, strangers)]


def pruned(binaries: list[Entry], data: list[Entry]) -> tuple[list[Entry], list[Entry]]:
    """Without the unused parts of Qt and matplotlib, and the libraries that every desktop has."""
    binaries, data = ([entry for entry in entries if _is_wanted(entry)] for entries in (binaries, data))
    if sys.platform != "linux":
        return binaries, data
    qt = {Path(name).name for name, _, _ in binaries if _QT_LIBRARY.search(name)}
    users = (source for name, source, _ in binaries if "PySide6" in name and Path(name).name not in qt)
    unused = qt - {Path(library).name for user in users for library, _ in get_imports(user)}
    binaries, data = ([e for e in entries if Path(e[0]).name not in unused] for entries in (binaries, data))
    return binaries, data


def _is_wanted(entry: Entry) -> bool:
    name, source, kind = entry
    if kind == "BINARY" and source.startswith(_SYSTEM_FOLDERS) and "-packages/" not in source:
        return bool(_CARRIED_SYSTEM_LIBRARY.match(name))
    return not _UNUSED_FILES.search(Path(name).as_posix())


def _required(lines: list[str], extras: frozenset[str] = frozenset()) -> set[str]:
    """The distributions that these requirements bring, directly or not."""
    names = set()
    for wanted in map(Requirement, lines):
        if wanted.marker is None or any(wanted.marker.evaluate({"extra": e}) for e in ("", *extras)):
            names.add(canonicalize_name(wanted.name))
            names |= _required(metadata.requires(wanted.name) or [], frozenset(wanted.extras))
    return names
