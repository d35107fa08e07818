"""The daemon's hold on its database, and what it does when the files are taken from under it.

A file that is deleted or replaced lives on for as long as it is open. The daemon therefore still
has every reading, and writes the whole database back to its place.
"""

import contextlib
import os
import sqlite3
import time
from collections.abc import Callable
from pathlib import Path

from ringwatch.errors import JobError
from ringwatch.store.database import FileId, file_id, writing
from ringwatch.store.lock import exclusive, lock_file
from ringwatch.times import now_ms, to_datetime

_BUSY_TIMEOUT_S = 1.5  # longer than any of ringwatch's own transactions
_COMPANIONS = ("-wal", "-shm")
_PAGES_PER_STEP = 2000
_BYTES_PER_STEP = 8 << 20
_SETTLE_S = 1.0
_WAL_MODE_AT, _WAL_MODE = 18, b"\x02\x02"  # in SQLite's header; a backup is not in this mode


class Storage:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._locks, self._open = contextlib.ExitStack(), contextlib.ExitStack()
        self._lock_id: FileId | None = None
        self._ids: dict[Path, FileId | None] = {}

    def __enter__(self) -> "Storage":
        with contextlib.ExitStack() as on_failure:
            on_failure.push(self._locks)
            self.keep_lock()
            self._connect()
            on_failure.pop_all()
        return self

    def __exit__(self, *failure: object) -> None:
        with self._locks:
            self._open.__exit__(*failure)  # type: ignore[arg-type]

    def _connect(self) -> None:
        # Closing any descriptor of the file would free SQLite's locks, so ours is closed last.
        last = self._open.enter_context(contextlib.ExitStack())
        self.db = self._open.enter_context(writing(self._path, _BUSY_TIMEOUT_S))
        self._real = self._path.resolve()
        self._descriptor = os.open(self._real, os.O_RDONLY)
        last.callback(os.close, self._descriptor)
        self._ids = {file: file_id(file) for file in (self._path, *self._companions(self._real))}

    @staticmethod
    def _companions(database: Path) -> list[Path]:
        return [Path(f"{database}{suffix}") for suffix in _COMPANIONS]

    def keep_lock(self) -> None:
        """Take the lock, or take it again if its file has been deleted."""
        if self._lock_id is None or file_id(lock_file(self._path)) != self._lock_id:
            self._locks.enter_context(exclusive(self._path))
            self._lock_id = file_id(lock_file(self._path))

    @property
    def displaced(self) -> bool:
        """Whether other programs no longer see the files that the daemon writes."""
        return any(file_id(file) != known for file, known in self._ids.items())

    @property
    def overwritten(self) -> bool:
        """Whether a backup was copied into the very file, which destroys what it held."""
        return os.pread(self._descriptor, len(_WAL_MODE), _WAL_MODE_AT) != _WAL_MODE

    def save_copy(self, on_progress: Callable[[], None]) -> Path:
        """The database as the daemon has it, in a new file. A failure changes nothing."""
        self._real.parent.mkdir(parents=True, exist_ok=True)
        self.keep_lock()
        copy = self._new_file()
        try:
            with contextlib.closing(sqlite3.connect(copy)) as target:
                self.db.backup(target, pages=_PAGES_PER_STEP, progress=lambda *_: on_progress())
        except sqlite3.Error:
            copy.unlink()
            raise
        return copy

    def put_back(self, copy: Path) -> Path | None:
        """Go on with the copy. If another file had taken the place, say where that is now."""
        ours, aside = self._ids[self._path], None
        self._open.close()
        if file_id(self._real) not in (None, ours):
            aside = Path(f"{self._real}.found-{to_datetime(now_ms()):%Y%m%dT%H%M%S.%f}Z")
            self._real.rename(aside)
            for file, name in zip(*map(self._companions, (self._real, aside)), strict=True):
                if file_id(file) not in (None, self._ids[file]):
                    file.rename(name)
        self._install(copy)
        if not self._path.exists():
            self._path.unlink(missing_ok=True)
            self._path.symlink_to(self._real)  # it was a link, and only that was deleted
        self._connect()
        return aside

    def give_way(self, on_progress: Callable[[], None]) -> JobError:
        """Leave the file that was copied in as it came: closing would mix our log into it."""
        size = -1
        while size != (size := os.fstat(self._descriptor).st_size):
            on_progress()
            time.sleep(_SETTLE_S)
        copy = self._new_file()
        with copy.open("wb") as file:
            for offset in range(0, size, _BYTES_PER_STEP):
                file.write(os.pread(self._descriptor, _BYTES_PER_STEP, offset))
                on_progress()
            file.flush()
            os.fsync(file.fileno())
        self._install(copy)
        return JobError(
            f"{self._path} was overwritten while in use. The next start goes on from that copy, "
            "with a database alarm. Stop the service before restoring a backup"
        )

    def _new_file(self) -> Path:
        path = Path(f"{self._real}.saving")
        path.unlink(missing_ok=True)
        path.touch()
        path.chmod(os.fstat(self._descriptor).st_mode & 0o777)
        return path

    def _install(self, copy: Path) -> None:
        for file in self._companions(self._real):
            file.unlink(missing_ok=True)
        copy.replace(self._real)
