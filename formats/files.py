"""Reading text as people save it, and writing files so that a failure leaves the old one whole."""

import codecs
import os
import shutil
import uuid
from pathlib import Path

from queuecraft.formats.code_pages import guess_code_page, is_mostly_utf8, with_stray_bytes
from queuecraft.network.errors import FileError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise FileError(f"{path}: cannot be read ({error.strerror}).") from error
    if len(data) > most_bytes:
        raise FileError(f"{path}: the file is larger than the limit of {most_bytes / 1e6:g} MB.")
    return data


def read_text(
    path: Path, most_bytes: int, code_page: str | None = None, *, lossy: bool = False
) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its code page had to be assumed.

    `code_page` holds unless the file marks its own encoding. With `lossy`, bytes that mean nothing in an
    assumed code page are replaced, which suits a file that is read for its numbers.
    """
    data = read_bytes(path, most_bytes)
    encoding, notes = _marked_encoding(data) or code_page, []
    try:
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            if data.startswith(codecs.BOM_UTF8) or (encoding in (None, "utf-8") and is_mostly_utf8(data)):
                text = with_stray_bytes(data)
                notes.append(
                    f"{path}: the file is UTF-8, but line {line} has a stray byte that is not. "
                    "Check the names, since such bytes were read as single letters."
                )
            elif encoding is None:
                encoding = guess_code_page(data, error.start)
                text = data.decode(encoding, "replace" if lossy else "strict")
                notes.append(
                    f"{path}: line {line} is not UTF-8, so the file was read as {encoding}, "
                    "which is a guess. If names look wrong, save it as UTF-8."
                )
            else:
                raise
    except LookupError as error:
        raise FileError(f'{path}: "{encoding}" is not an encoding such as utf-8 or cp1251.') from error
    except UnicodeDecodeError as error:
        raise FileError(
            f"{path}: byte {error.start} is not {encoding} text. Save the file as UTF-8."
        ) from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n"), notes


def write_atomically(path: Path, data: bytes) -> None:
    """Write beside the target, then swap it in. A link keeps pointing at the file."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise FileError(f"{path}: cannot be written (it is not a regular file).")
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(f"{path}: cannot be written (it is read-only).")
        try:
            with temporary.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            os.replace(temporary, target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise FileError(
            f"{path}: cannot be written ({error.strerror}). Nothing on disk was changed."
        ) from error


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark gives itself away by the zero half of each ASCII character.
    head = data[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
