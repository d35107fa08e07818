"""Files that get their name only once they are whole and on the disk."""

import contextlib
import gzip
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from ringwatch.times import now_ms, to_datetime

GZIP_ERRORS = (gzip.BadGzipFile, EOFError, zlib.error)
BLOCK_BYTES = 1 << 20
_PARTIAL = ".partial-"
_ABANDONED_AFTER_S = 6 * 3600


def stamp(time_ms: int) -> str:
    moment = to_datetime(time_ms)
    return f"{moment:%Y%m%dT%H%M%S}.{moment.microsecond // 1000:03d}Z"


def remove_abandoned(folder: Path) -> None:
    """A job that was killed leaves its half copy, which may be as large as the database."""
    for scratch in folder.glob(f"{_PARTIAL}*"):
        with contextlib.suppress(OSError):
            if now_ms() / 1000 - scratch.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(scratch)


@contextlib.contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    remove_abandoned(folder)
    with tempfile.TemporaryDirectory(dir=folder, prefix=_PARTIAL) as scratch:
        yield Path(scratch)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(partial: Path, target: Path) -> None:
    sync(partial)
    partial.rename(target)
    sync(target.parent)


def unpacked_bytes(path: Path) -> int:
    """Reads a gzip file to its end, which checks its CRC. Raises one of `GZIP_ERRORS`."""
    with gzip.open(path) as file:
        return sum(map(len, iter(lambda: file.read(BLOCK_BYTES), b"")))


def same_disk(first: Path, second: Path) -> bool:
    """A folder that does not exist yet will be on its parent's disk."""
    existing = (next(filter(Path.exists, (p, *p.absolute().parents))) for p in (first, second))
    return len({path.stat().st_dev for path in existing}) == 1
