"""The licence notices of the stand-alone folder, found by tracing each bundled file to where it came from."""

import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

from bundle_contents import Entry
from environment import ROOT

_TEXTS = Path(__file__).parent / "notice_texts"
_NOTICE_NAME = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)
_QT = ("pyside6", "shiboken6")


class Component(NamedTuple):
    """`texts` are the files with its notices, by the name that their copies get."""

    name: str
    version: str
    licence: str
    texts: dict[str, Path]


def write(folder: Path, entries: Iterable[Entry]) -> None:
    """Ends the build if a bundled file has no known notice."""
    sources = {Path(os.path.realpath(s)) for _, s, kind in entries if kind != "SYMLINK" and os.path.isfile(s)}
    index = [
        "Queuecraft's stand-alone folder contains these libraries. Each has its notices in a folder here.\n"
    ]
    for part in sorted(_components(sources), key=lambda part: part.name.lower()):
        if not part.texts:
            sys.exit(f"{part.name} is bundled, but no file with its licence was found.")
        for name, text in part.texts.items():
            copy = folder / part.name / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(text, copy)
        if part.name.lower().startswith(_QT):
            notice = (_TEXTS / "Qt.txt").read_text(encoding="utf-8").format(version=part.version)
            (folder / part.name / "Qt.txt").write_text(notice, encoding="utf-8")
        index.append(f"{part.name:24} {part.version:24} {part.licence}".rstrip())
    (folder / "README.txt").write_text("\n".join(index) + "\n", encoding="utf-8")


def _components(sources: set[Path]) -> Iterable[Component]:
    for library in metadata.distributions(
        path=[sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    ):
        files = {Path(os.path.realpath(file.locate())): file for file in library.files or ()}
        if library.name != "queuecraft" and not sources.isdisjoint(files):
            sources = sources - files.keys()
            yield _library(library)
    python = Path(sysconfig.get_path("stdlib")).resolve()
    texts = {path.name: path for home in (python, Path(sys.base_prefix)) for path in home.glob("LICENSE.txt")}
    yield Component("Python", platform.python_version(), "PSF-2.0", texts)
    # Where Python lives in /usr, so do other libraries.
    prefix = python if sys.base_prefix == "/usr" else Path(sys.base_prefix).resolve()
    others = (s for s in sources if not s.is_relative_to(prefix) and not _is_ours(s))
    yield from {part.name: part for part in map(_system_package, others)}.values()


def _is_ours(source: Path) -> bool:
    """Part of the project, or put together from the standard library by the build."""
    if source.name == "base_library.zip":
        return True
    return source.is_relative_to(ROOT) and not source.is_relative_to(Path(sys.prefix).resolve())


def _library(library: metadata.Distribution) -> Component:
    if library.name.lower().startswith(_QT):  # Their wheels have no licence texts.
        texts = {path.name: path for path in _TEXTS.glob("*GPL*")}
        return Component(library.name, library.version, "LGPL-3.0-only", texts)
    texts = {
        "/".join(file.parts[1:]).removeprefix("licenses/") or file.name: Path(file.locate())
        for file in library.files or ()
        if _NOTICE_NAME.search(str(file)) and file.suffix not in (".py", ".pyc", ".pyi")
    }
    fields = library.metadata
    classes = [c.rpartition(" :: ")[2] for c in fields.get_all("Classifier", []) if c.startswith("License")]
    licence = fields.get("License-Expression") or ", ".join(classes) or fields.get("License", "")
    if library.name == "pyinstaller":
        licence += ", with an exception for the programs that it builds"
    return Component(library.name, library.version, licence.partition("\n")[0], texts)


def _system_package(file: Path) -> Component:
    if shutil.which("dpkg-query"):
        # dpkg may know /usr/lib by its older name, /lib.
        owner = _ask("dpkg-query", "--search", str(file), str(file).removeprefix("/usr")).partition(": ")[0]
        if owner:
            name, version = owner.partition(":")[0], _ask("dpkg-query", "-W", "-f=${Version}", owner)
            texts = {path.name: path for path in Path("/usr/share/doc", name).glob("copyright")}
            for text in list(texts.values()):
                cited = re.findall(rb"/usr/share/common-licenses/[\w.-]*\w", text.read_bytes())
                texts |= {path.name: path for path in map(Path, map(os.fsdecode, cited)) if path.is_file()}
            return Component(name, version, "", texts)
    elif shutil.which("rpm") and (owner := _ask("rpm", "-qf", "--qf", "%{NAME} %{VERSION}", str(file))):
        name, version = owner.split()[:2]
        texts = {path.name: path for path in Path("/usr/share/licenses", name).glob("*")}
        return Component(name, version, "", texts)
    return Component(str(file), "", "", {})


def _ask(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()
