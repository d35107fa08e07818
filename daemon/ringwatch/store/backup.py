"""Verified copies of the database, taken while it is in use."""

import contextlib
import math
import os
import re
import shutil
import sqlite3
import tempfile
from pathlib import Path

from ringwatch.errors import JobError
from ringwatch.store.database import reading, verify
from ringwatch.times import now_ms, to_datetime

_PARTIAL = ".partial-"
_ABANDONED_AFTER_S = 6 * 3600


def back_up(database: Path, folder: Path) -> Path:
    """The copy gets its name only once it is whole, checked and on the disk."""
    moment = to_datetime(now_ms())
    stamp = f"{moment:%Y%m%dT%H%M%S}.{moment.microsecond // 1000:03d}Z"
    target = folder / f"{database.stem}-{stamp}.db"
    with reading(database) as source:
        folder.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(folder)
        # Not the file's size: part of the database may still be in its log.
        size = source.execute("SELECT * FROM pragma_page_count, pragma_page_size").fetchone()
        needed, free = 1.1 * math.prod(size), shutil.disk_usage(folder).free
        if free < needed:
            raise JobError(
                f"{folder} has {free / 1e6:.1f} MB free and the copy needs {needed / 1e6:.1f} MB"
            )
        with tempfile.TemporaryDirectory(dir=folder, prefix=_PARTIAL) as scratch:
            partial = Path(scratch, target.name)
            with contextlib.closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                verify(copy, database, "integrity_check")
            shutil.copymode(database, partial)
            _sync(partial)
            partial.rename(target)
    _sync(folder)
    return target


def _remove_abandoned(folder: Path) -> None:
    """A backup that was killed leaves its half copy, which may be as large as the database."""
    for scratch in folder.glob(f"{_PARTIAL}*"):
        with contextlib.suppress(OSError):
            if now_ms() / 1000 - scratch.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(scratch)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def prune(database: Path, newest: Path, keep: int) -> list[Path]:
    """Delete this database's oldest copies. `newest` stays, whatever the clock made of its name."""
    ours = re.compile(re.escape(database.stem) + r"-\d{8}T\d{6}\.\d{3}Z\.db")
    others = sorted(p for p in newest.parent.iterdir() if ours.fullmatch(p.name) and p != newest)
    surplus = others[: max(len(others) - (keep - 1), 0)]
    for path in surplus:
        path.unlink()
    return surplus
