"""Verified copies of the database, taken while it is in use, and room for them."""

import contextlib
import gzip
import math
import re
import shutil
import sqlite3
from dataclasses import dataclass, field
from pathlib import Path

from ringwatch.disk.files import (
    BLOCK_BYTES,
    GZIP_ERRORS,
    publish,
    remove_abandoned,
    scratch_in,
    stamp,
    unpacked_bytes,
)
from ringwatch.errors import InputError, JobError
from ringwatch.store.database import reading, verify
from ringwatch.times import now_ms

PACKED_SHARE = 0.6
"""A compressed copy's size, at most, as a share of the database's."""
_GROWTH = 1.1  # the database goes on growing while it is copied


@dataclass
class Done:
    path: Path
    removed: list[Path] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def default_folder(database: Path) -> Path:
    return database.parent / "backups"


def copies(database: Path, folder: Path) -> list[Path]:
    """This database's backups, oldest first."""
    ours = re.compile(re.escape(database.stem) + r"-\d{8}T\d{6}\.\d{3}Z\.db(\.gz)?")
    return sorted(path for path in folder.glob("*") if ours.fullmatch(path.name))


def back_up(database: Path, folder: Path, *, keep: int, compress: bool, reserve: float) -> Done:
    """Earlier copies are always compressed. Old ones go until `reserve` bytes are left free."""
    done = Done(folder / f"{database.stem}-{stamp(now_ms())}.db")
    with reading(database) as source:
        folder.mkdir(parents=True, exist_ok=True)
        remove_abandoned(folder)
        # Not the file's size: part of the database may still be in its log.
        pages = source.execute("SELECT * FROM pragma_page_count, pragma_page_size").fetchone()
        needed = _GROWTH * math.prod(pages)
        fuller = _fuller_copy(database, folder, math.prod(pages))
        wanted = needed * (1 + PACKED_SHARE * compress) + reserve
        if _free(folder) < wanted:
            verify(source, database)  # the old copies of a damaged database are precious
            _make_room(database, needed, wanted, done, fuller)
        with scratch_in(folder) as scratch:
            partial = scratch / done.path.name
            with contextlib.closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                verify(copy, database, "integrity_check")
            shutil.copymode(database, partial)
            publish(partial, done.path)
    # The new copy stays, whatever the clock made of its name.
    older = [path for path in copies(database, folder) if path not in (done.path, fuller)]
    while len(older) >= keep:
        _remove(older.pop(0), done)
    while True:  # compress first: that may make room enough
        older = [_compressed(path) for path in older]
        done.path = _compressed(done.path) if compress else done.path
        if not older or _free(folder) >= reserve:
            break
        _remove(older.pop(0), done)
    if done.removed and len(older) + 1 < keep:
        done.warnings.append(f"{folder} has room for only {len(older) + 1} of the {keep} copies")
    if fuller:
        done.warnings.append(
            f"{fuller} is larger than the database, so it is kept: it may hold history that the "
            "database has lost. Restore it, move it away or delete it"
        )
    return done


def _database_bytes(copy: Path) -> int:
    """By SQLite's header, which has the page size at byte 16 and the page count at 28."""
    try:
        with gzip.open(copy) if copy.suffix == ".gz" else copy.open("rb") as file:
            header = file.read(32)
    except (OSError, *GZIP_ERRORS):
        return 0
    page_bytes, pages = (int.from_bytes(part) for part in (header[16:18], header[28:32]))
    return pages * (65536 if page_bytes == 1 else page_bytes)


def _fuller_copy(database: Path, folder: Path, database_bytes: int) -> Path | None:
    """The largest good copy, if it is larger than the database.

    A database's file never shrinks, so that one was then lost or replaced. Copies of its
    successor must not push out the last one that has the old history.
    """
    larger = [p for p in reversed(copies(database, folder)) if _database_bytes(p) > database_bytes]
    return next(filter(_is_good, sorted(larger, key=_database_bytes, reverse=True)), None)


def _free(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def _remove(path: Path, done: Done) -> None:
    path.unlink()
    done.removed.append(path)


def _is_good(path: Path) -> bool:
    try:
        if path.suffix == ".gz":
            return unpacked_bytes(path) > 0
        with reading(path) as db:
            verify(db, path)
    except (InputError, JobError, OSError, *GZIP_ERRORS):
        return False
    return True


def _make_room(
    database: Path, needed: float, wanted: float, done: Done, fuller: Path | None
) -> None:
    """Remove the oldest copies, but never the last good one, and none if it cannot help."""
    folder = done.path.parent
    older = [path for path in copies(database, folder) if path != fuller]
    last_good = next(filter(_is_good, reversed(older)), None)
    spare = [path for path in older if path != last_good]
    most = _free(folder) + sum(path.stat().st_size for path in spare)
    if last_good and last_good.suffix != ".gz":
        most += int((1 - PACKED_SHARE) * last_good.stat().st_size)
    if most >= needed:
        while spare and _free(folder) < wanted:
            _remove(spare.pop(0), done)
        if last_good and _free(folder) < wanted:
            last_good = _compressed(last_good)
    if (free := _free(folder)) < needed:
        last_good = last_good or fuller
        raise JobError(
            f"{folder} has {free / 1e6:.1f} MB free and the copy needs {needed / 1e6:.1f} MB"
            + f", and {last_good and last_good.name} is the last good one" * bool(last_good)
            + ". Name a folder on another disk with --to"
        )


def _compressed(path: Path) -> Path:
    """Replace a copy by its gzip file, if there is room to make that."""
    size, target = path.stat().st_size, Path(f"{path}.gz")
    if path.suffix == ".gz" or _free(path.parent) < PACKED_SHARE * size:
        return path
    with scratch_in(path.parent) as scratch:
        partial = scratch / target.name
        with path.open("rb") as plain, gzip.open(partial, "wb", compresslevel=3) as packed:
            shutil.copyfileobj(plain, packed, BLOCK_BYTES)
        if not _is_good(partial):
            raise JobError(f"{target} did not read back as it was written: check the disk")
        shutil.copystat(path, partial)
        publish(partial, target)
    path.unlink()
    return target
