"""Only one process at a time may extend a database's sequence of epochs."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from ringwatch.errors import InputError, JobError

_PATIENCE_S = 0.5  # `is_locked` holds the lock for an instant too
_held_here: set[Path] = set()


class LockedError(JobError):
    """Another process has the database's lock."""


def lock_file(database: Path) -> Path:
    return Path(f"{os.path.realpath(database)}.lock")


def import_lock(database: Path) -> Path:
    """Given to the functions here in place of the database, it names the lock of imports."""
    return Path(f"{os.path.realpath(database)}.import")


def _take(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextlib.contextmanager
def exclusive(database: Path) -> Iterator[None]:
    """Hold the lock. The kernel frees it however the process ends, so it is never stale."""
    if not database.parent.is_dir():
        raise InputError(f"database: the folder {database.parent} does not exist")
    descriptor = os.open(lock_file(database), os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        deadline = time.monotonic() + _PATIENCE_S
        while not _take(descriptor, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise LockedError(
                    f"{database} is in use: a ringwatch daemon, import or reprocess is already "
                    "running on it. Stop that one or let it finish, or name another database"
                )
            time.sleep(0.02)
        _held_here.add(lock_file(database))
        try:
            yield
        finally:
            _held_here.discard(lock_file(database))
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def only_import(database: Path) -> Iterator[None]:
    """Beside a daemon neither of two imports has the main lock, and both would add a time.

    Whatever removes epochs takes this lock too.
    """
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(exclusive(import_lock(database)))
        except LockedError:
            raise JobError(
                f"another import into {database} is running, or ringwatch archive: let it finish"
            ) from None
        yield


def is_locked(database: Path) -> bool:
    try:
        with lock_file(database).open("rb") as file:
            return not _take(file.fileno(), fcntl.LOCK_SH)
    except OSError:
        return False


def is_locked_elsewhere(database: Path) -> bool:
    return lock_file(database) not in _held_here and is_locked(database)
