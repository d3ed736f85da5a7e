"""Model files. A format is a pair of functions, chosen by the file's extension."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from network import limits
from network.errors import FileError
from network.formats import qnet_reader, qnet_writer
from network.formats.files import read_text, write_atomically
from network.model import Network

PathLike = str | os.PathLike[str]


class Reading(NamedTuple):
    """A model, with what the user should know about how it was read."""

    network: Network
    notes: list[str]


WRITERS: dict[str, Callable[[Network], str]] = {".qnet": qnet_writer.dumps, ".json": qnet_writer.dumps}


def read(path: PathLike) -> Reading:
    text, notes = read_text(Path(path), limits.FILE_BYTES)
    return Reading(qnet_reader.loads(text, str(path)), notes)


def write(network: Network, path: PathLike) -> None:
    path = Path(path)
    if path.suffix.lower() not in WRITERS:
        raise FileError(f'{path}: a model cannot be written as "{path.suffix}". Use {" or ".join(WRITERS)}.')
    text = WRITERS[path.suffix.lower()](network)
    # A file that could not be opened again must not take the place of one that can.
    qnet_reader.loads(text, f"{path} was not written")
    data = text.encode("utf-8")
    if len(data) > limits.FILE_BYTES:
        raise FileError(f"{path} was not written: it would pass the limit of {limits.FILE_BYTES / 1e6:g} MB.")
    write_atomically(path, data)
