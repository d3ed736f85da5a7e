"""Model files. What is read is told by its content, and what is written by its extension."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from queuecraft.formats import qnet_reader, qnet_writer
from queuecraft.formats.files import read_text, write_atomically
from queuecraft.formats.stored import StoredResults
from queuecraft.network import limits
from queuecraft.network.errors import FileError
from queuecraft.network.model import Network

PathLike = str | os.PathLike[str]

OWN_FORMATS = (".qnet", ".json")
EXPORT_FORMATS = {".jsimg": "JMT simulation model", ".jmva": "JMT mean value analysis model"}
WRITTEN_FORMATS = (*OWN_FORMATS, *EXPORT_FORMATS)

_LEGACY_XML = re.compile(r"""\s*<\?xml[^>]*\sencoding\s*=\s*["']((?!utf)[A-Z][\w.-]*)""", re.IGNORECASE)


class _ReadingParts(NamedTuple):
    network: Network
    notes: list[str]
    imported: bool = False


class Reading(_ReadingParts):
    """A model, with what the user should know about how it was read, and whether it is another tool's."""

    stored: StoredResults | None = None
    """The results that the tool has saved with it. Programs unpack a reading, so this is no fourth part."""


def read(path: PathLike) -> Reading:
    text, notes = _text_of(Path(path))
    if text.lstrip().startswith("<"):
        from queuecraft.formats.jmt.reading import loads

        network, changes, stored = loads(text, str(path))
    elif not text.lstrip().startswith("{") and "network_props" in text:
        from queuecraft.formats import fifiqueues_text

        network, changes, stored = *fifiqueues_text.loads(text, str(path)), None
    else:
        return Reading(qnet_reader.loads(text, str(path)), notes)
    name = Path(path).stem.encode("utf-8", "replace").decode()
    reading = Reading(replace(network, name=name), notes + changes, imported=True)
    reading.stored = stored
    return reading


def write(network: Network, path: PathLike) -> list[str]:
    """Returns what changed on the way, which is nothing in our own format."""
    path = Path(path)
    notes: list[str] = []
    if path.suffix.lower() in EXPORT_FORMATS:
        from queuecraft.formats.jmt.writing import dumps

        texts, notes = dumps(network, path)
    elif path.suffix.lower() in OWN_FORMATS:
        texts = {path: qnet_writer.dumps(network)}
        # A file that could not be opened again must not take the place of one that can.
        qnet_reader.loads(texts[path], f"{path} was not written")
    else:
        raise FileError(
            f'{path}: a model cannot be written as "{path.suffix}". Use {" or ".join(WRITTEN_FORMATS)}.'
        )
    files = {target: text.encode("utf-8") for target, text in texts.items()}
    if len(files[path]) > limits.FILE_BYTES:
        raise FileError(f"{path} was not written: it would pass the limit of {limits.FILE_BYTES / 1e6:g} MB.")
    for target, data in files.items():
        write_atomically(target, data)
    return notes


def keep_original(original: PathLike, target: PathLike) -> None:
    """Raise FileError if `target` is the file that was imported, which holds more than was read from it."""
    if os.path.exists(original) and os.path.exists(target) and os.path.samefile(original, target):
        raise FileError(
            f"{target} is the file that was imported, and is never overwritten. Choose another name."
        )


def _text_of(path: Path) -> tuple[str, list[str]]:
    text, notes = read_text(path, limits.FILE_BYTES)
    if declared := _LEGACY_XML.match(text):
        if notes:
            return read_text(path, limits.FILE_BYTES, declared[1])
        # Text in a legacy code page is next to never valid Unicode, so an editor has saved it anew.
        if not text.isascii():
            notes.append(f"{path}: it declares {declared[1]} but holds Unicode, and was read as that.")
    return text, notes
