"""Opening the database: what is refused, how it is made durable, and transactions."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from ringwatch.errors import InputError, JobError
from ringwatch.store.formats.shared import APPLICATION_ID
from ringwatch.store.lock import import_lock, is_locked_elsewhere
from ringwatch.store.schema import FORMAT, migrate, read_as_current

_BUSY_TIMEOUT_S = 30.0
_WAL_LIMIT_BYTES = 4 << 20
# An epoch changes a few bytes in each of about twenty pages, and every one is written whole.
_PAGE_BYTES = 1024
# Checking every page takes time in proportion to history, so opening does it only up to here.
_CHECKED_WHOLE_BYTES = 16 << 20

FileId = tuple[int, int]


class DamagedError(JobError):
    def __init__(self, path: object, cause: object) -> None:
        super().__init__(
            f"{path} is damaged ({cause}) and has been left as it is. ringwatch restore puts "
            "the newest of the backups in its place: see docs/operations.md"
        )
        self.cause = cause


class _Connection(sqlite3.Connection):
    """Empties the write-ahead log only while no connection can write.

    SQLite's automatic checkpoint takes no write lock. Up to version 3.51.2, if another connection
    restarts the log just as a checkpoint begins, committed pages can be lost
    (https://sqlite.org/wal.html#walresetbug). So this connection holds the write lock, and a
    second one makes the checkpoint.
    """

    checkpointer: sqlite3.Connection | None = None
    log: Path

    def checkpoint_if_due(self) -> None:
        """The log's file is cut back to its limit each time that the log restarts."""
        with contextlib.suppress(OSError):
            if self.checkpointer and self.log.stat().st_size > _WAL_LIMIT_BYTES:
                self.checkpoint()

    def checkpoint(self) -> None:
        assert self.checkpointer
        with contextlib.suppress(sqlite3.OperationalError):  # busy or full: another time will do
            self.execute("BEGIN IMMEDIATE")
            try:
                self.checkpointer.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
            finally:
                self.execute("ROLLBACK")


def _primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if _primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            raise DamagedError(path, error) from error
        denied = _primary_code(error) in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY)
        advice = ": check your permissions on it, its -wal and -shm files, and its folder"
        raise JobError(f"{path}: {error}{advice if denied else ''}") from error


def _connect(path: Path, options: str, busy_timeout_s: float) -> _Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    db = sqlite3.connect(
        uri, uri=True, timeout=busy_timeout_s, isolation_level=None, factory=_Connection
    )
    try:
        db.execute("PRAGMA wal_autocheckpoint = 0")
        db.execute("SELECT count(*) FROM sqlite_master").fetchall()
    except sqlite3.Error:
        db.close()
        raise
    return db


def _connect_read_only(path: Path) -> sqlite3.Connection:
    try:
        return _connect(path, "mode=ro", _BUSY_TIMEOUT_S)
    except sqlite3.OperationalError:
        # Without write access the -shm file cannot be made. If there is no log either, nobody
        # has the database open, and the main file is all of it.
        if Path(f"{os.path.realpath(path)}-wal").exists():
            raise
        return _connect(path, "immutable=1", _BUSY_TIMEOUT_S)


def _format(db: sqlite3.Connection, path: Path) -> int:
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise InputError(f"{path} is another program's database: name a new file as database")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, newer than the format {FORMAT} that this ringwatch "
            "knows, and has been left as it is: upgrade ringwatch"
        )
    return int(version)


def verify(db: sqlite3.Connection, path: Path, check: str = "quick_check") -> None:
    verdict = db.execute(f"PRAGMA {check}(1)").fetchone()[0]
    if verdict != "ok":
        raise DamagedError(path, " ".join(verdict.split()))


def file_id(path: Path) -> FileId | None:
    """Tells a file from another that has taken its name. None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def require_database(path: Path) -> None:
    if not path.exists():
        raise JobError(f"{path} does not exist yet: ringwatch run or ringwatch import makes it")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A read-only connection. It works for a user who may not write the file or its folder."""
    require_database(path)
    with _explained(path), contextlib.closing(_connect_read_only(path)) as db:
        if not (version := _format(db, path)):
            raise JobError(f"{path} is empty: ringwatch run or ringwatch import fills it")
        if version < FORMAT:
            read_as_current(db)
        yield db


@contextlib.contextmanager
def writing(path: Path, busy_timeout_s: float = _BUSY_TIMEOUT_S) -> Iterator[sqlite3.Connection]:
    """A connection to a database of the current format, which is made or migrated if need be."""
    with _explained(path), contextlib.ExitStack() as stack:
        version = 0
        if path.exists():
            with contextlib.closing(_connect_read_only(path)) as look:
                version = _format(look, path)
                if path.stat().st_size <= _CHECKED_WHOLE_BYTES:
                    verify(look, path)
        if 0 < version < FORMAT and is_locked_elsewhere(path):
            raise JobError(
                f"{path} has format {version} and is in use by an older ringwatch, which could "
                "not go on after an update. Restart the service, and then try again"
            )
        last = stack.enter_context(contextlib.ExitStack())
        db = stack.enter_context(contextlib.closing(_connect(path, "mode=rwc", busy_timeout_s)))
        db.execute(f"PRAGMA page_size = {_PAGE_BYTES}")  # only a new file takes it
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = FAST")  # some builds write zeros over every freed page
        db.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
        if version < FORMAT:
            with transaction(db):
                migrate(db)
        # The last writer to close would delete the -wal and -shm files, which users with read
        # permission only need and cannot make. A reader that closes after it keeps them.
        last.callback(_connect_read_only(path).close)
        db.checkpointer = stack.enter_context(contextlib.closing(_connect(path, "mode=rw", 0)))
        db.checkpointer.execute("PRAGMA synchronous = FULL")
        db.log = Path(f"{os.path.realpath(path)}-wal")
        yield db
        db.execute("PRAGMA busy_timeout = 100")
        if is_locked_elsewhere(path) or is_locked_elsewhere(import_lock(path)):
            db.checkpoint()
        else:  # this takes the write lock too, but would go on without it beside a busy writer
            with contextlib.suppress(sqlite3.OperationalError):
                db.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def second_connection(path: Path) -> contextlib.closing[sqlite3.Connection]:
    """For another thread of a process that is `writing`. It hardly waits for the write lock."""
    db = _connect(path, "mode=rw", 0.2)
    db.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT_BYTES}")
    return contextlib.closing(db)


def data_version(db: sqlite3.Connection) -> int:
    """Changes whenever another connection has written."""
    return int(db.execute("PRAGMA data_version").fetchone()[0])


@contextlib.contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Takes the write lock at once: a deferred one fails, without waiting, if another wrote."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")
    if isinstance(db, _Connection):
        db.checkpoint_if_due()
