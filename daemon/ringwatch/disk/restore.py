"""Putting a backup in the database's place. What was there is kept."""

import contextlib
import gzip
import os
import shutil
import sqlite3
from dataclasses import dataclass
from pathlib import Path

from ringwatch.config.site import Site
from ringwatch.disk.backups import copies, default_folder
from ringwatch.disk.files import BLOCK_BYTES, GZIP_ERRORS, publish, scratch_in, stamp, sync
from ringwatch.disk.last_backup import last_backup
from ringwatch.errors import InputError, JobError
from ringwatch.store.database import DamagedError, reading, verify
from ringwatch.store.epochs import Epoch, latest_epoch
from ringwatch.store.lock import exclusive, only_import
from ringwatch.store.rings import find_ring, require_match
from ringwatch.times import now_ms

_GZIP, _SQLITE = b"\x1f\x8b", b"SQLite format 3\0"


@dataclass(frozen=True)
class Restored:
    latest: dict[str, Epoch | None]
    """Each ring's last epoch in the backup."""
    set_aside: Path | None
    warnings: list[str]


def newest_backup(database: Path) -> Path:
    recorded = last_backup(database).path
    if recorded and Path(recorded).exists():
        return Path(recorded)
    folder = Path(recorded).parent if recorded else default_folder(database)
    if found := copies(database, folder):
        return found[-1]
    raise InputError(f"{folder} has no backup of {database.name}: name the file to restore")


def restore(site: Site, backup: Path, *, dry_run: bool) -> Restored:
    """Nothing is moved until the backup is unpacked, checked and on the disk."""
    database = site.database.resolve()
    if backup.resolve() == database:
        raise InputError(f"{backup} is the database itself: name a backup")
    with contextlib.ExitStack() as stack:
        if not dry_run:
            stack.enter_context(exclusive(database))
            stack.enter_context(only_import(database))
        copy = stack.enter_context(scratch_in(database.parent)) / database.name
        _unpack(backup, copy)
        latest, warnings = _examine(site, backup, copy)
        if dry_run:
            return Restored(latest, None, warnings)
        like = (database if database.exists() else database.parent).stat()
        copy.chmod(like.st_mode & 0o666 if database.exists() else 0o640)
        if os.geteuid() == 0:  # the service could not write a file of root's
            os.chown(copy, like.st_uid, like.st_gid)
        sync(copy)
        aside = _set_aside(database)
        publish(copy, database)
    return Restored(latest, aside, warnings)


def _unpack(backup: Path, copy: Path) -> None:
    if not backup.is_file():
        raise InputError(f"{backup}: there is no such file")
    if (log := Path(f"{backup}-wal")).exists() and log.stat().st_size:
        raise InputError(
            f"{backup} is not whole without {log.name}: first run "
            f"sqlite3 {backup.name} 'PRAGMA wal_checkpoint(TRUNCATE)'"
        )
    with backup.open("rb") as raw:
        source = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(_GZIP) else raw
        try:
            if source.read(len(_SQLITE)) != _SQLITE:
                raise InputError(f"{backup} is not a backup of a database")
            with copy.open("wb") as target:
                target.write(_SQLITE)
                shutil.copyfileobj(source, target, BLOCK_BYTES)
        except GZIP_ERRORS as error:
            raise _damaged(backup, error) from None
        except OSError as error:
            raise JobError(
                f"{backup} cannot be unpacked beside the database ({error.strerror}), "
                "and nothing was changed: it needs room for a second database on that disk"
            ) from None


def _damaged(backup: Path, cause: object) -> InputError:
    return InputError(f"{backup} is damaged ({cause}), and nothing was changed: name an older one")


def _examine(site: Site, backup: Path, copy: Path) -> tuple[dict[str, Epoch | None], list[str]]:
    try:
        with reading(copy) as db:
            verify(db, copy, "integrity_check")
            stored = {ring.name: find_ring(db, ring) for ring in site.rings}
            latest = {
                name: latest_epoch(db, ring) if ring else None for name, ring in stored.items()
            }
            warnings = _mismatches(db, site)
    except DamagedError as error:
        raise _damaged(backup, error.cause) from None
    except (InputError, JobError) as error:
        raise InputError(str(error).replace(str(copy), str(backup))) from None
    if not any(stored.values()):
        raise InputError(f"{backup} has none of this site's rings, and nothing was changed")
    return latest, warnings


def _mismatches(db: sqlite3.Connection, site: Site) -> list[str]:
    found = []
    for ring in site.rings:
        try:
            require_match(db, ring)
        except InputError as error:
            found.append(str(error))
    return found


def _set_aside(database: Path) -> Path | None:
    """With its log, which SQLite would otherwise replay into the restored file."""
    files = [Path(f"{database}{end}") for end in ("", "-wal", "-shm", "-journal")]
    if not (present := [file for file in files if file.exists()]):
        return None
    folder = database.with_name(f"replaced-{stamp(now_ms())}")
    folder.mkdir()
    for file in present:
        file.rename(folder / file.name)
    sync(folder)
    return folder
