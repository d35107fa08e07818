"""Text files as people save them, and files that are never left half written."""

import codecs
import contextlib
import functools
import io
import logging
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ringwatch.errors import InputError

_log = logging.getLogger(__name__)

# UTF-32's mark begins like UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF document",
    b"SQLite format": "a database",
}
MAX_LINE_CHARACTERS = 1_000_000
STRAY_MARKS = "\x1a\ufeff"
"""DOS ends a file with Ctrl-Z, and files joined end to end keep their byte-order marks."""

_HEAD_BYTES = 512
_WINDOWS_1252 = "ringwatch.windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_1252, _as_windows_1252)


def open_bytes(path: Path) -> io.BufferedReader:
    """Open a file that the user named; one that can't be opened is bad input."""
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _marked_encoding(path: Path, head: bytes) -> str | None:
    """The encoding that the first bytes prove, if any."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for signature, kind in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{path}: this is {kind}, not a text file")
    if b"\0" not in head:
        return None
    for zeros, letters, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[zeros::2].count(0) > len(head) // 4 > head[letters::2].count(0):
            return encoding
    raise InputError(f"{path}: this is not a text file: it holds zero bytes")


def _encoding(path: Path, head: bytes, stated: str | None) -> str | None:
    if stated is not None:
        try:
            "".encode(stated)
        except (LookupError, ValueError):
            raise InputError(
                f"{path}: {stated!r} is not an encoding: name one like utf-8 or cp1250"
            ) from None
    return _marked_encoding(path, head[:_HEAD_BYTES]) or stated


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with open_bytes(path) as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes:,} bytes for such a file")
    return data


def read_text(path: Path, *, max_bytes: int, encoding: str | None = None) -> str:
    """The whole file, as `decode` reads it."""
    return decode(path, read_bytes(path, max_bytes), encoding)


def decode(path: Path, data: bytes, encoding: str | None = None) -> str:
    """A file's bytes as text, with every kind of line end as `\\n`.

    A byte-order mark decides the encoding, then `encoding`, then UTF-8. What is none of these is
    read as Windows-1252, with a warning, since code pages can't be told apart.
    """
    known = _encoding(path, data, encoding)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            raise InputError(f"{path}, line {line}: not valid {known}: {error.reason}") from None
        _log.warning("%s, line %d: not UTF-8, so the file is read as Windows-1252", path, line)
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextlib.contextmanager
def decoded(path: Path, file: io.BufferedReader, encoding: str | None = None) -> Iterator[TextIO]:
    """`file` as a stream of text, for files too large for `read_text`; it is closed afterwards.

    Without a mark or an `encoding`, bytes that are not UTF-8 are read as Windows-1252.
    """
    known = _encoding(path, file.peek(_HEAD_BYTES), encoding)
    try:
        with io.TextIOWrapper(file, known or "utf-8", "strict" if known else _WINDOWS_1252) as text:
            yield text
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise InputError(f"{path}: not valid {known}: {reason}") from None


def bounded_lines(path: Path, stream: TextIO, first: int = 1) -> Iterator[str]:
    """The stream's lines. `first` is the number of the next one, for a message."""
    read = functools.partial(stream.readline, MAX_LINE_CHARACTERS + 1)
    for number, line in enumerate(iter(read, ""), first):
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number}: longer than {MAX_LINE_CHARACTERS:,} characters"
            )
        yield line.strip(STRAY_MARKS)


@contextlib.contextmanager
def write_atomically(path: Path) -> Iterator[TextIO]:
    """Write UTF-8 text that replaces `path` only once it is complete and on the disk."""
    special = path.exists() and not path.is_file()  # a pipe or a device must not be replaced
    target = path.resolve()
    draft = path if special else target.with_name(f".ringwatch-{secrets.token_hex(6)}.part")
    try:
        file = draft.open("w" if special else "x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    if special:
        with file:
            yield file
        return
    try:
        with file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
