"""Where an import keeps its files' readings until all are checked: on disk, sorted by time."""

import contextlib
import json
import sqlite3
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ringwatch.errors import JobError

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE records (
    id INTEGER PRIMARY KEY, file INTEGER, stamp TEXT, line INTEGER,
    lines BLOB, positions BLOB, readings BLOB, statuses TEXT
);
CREATE TABLE times (time_ms INTEGER, record INTEGER);
"""


@dataclass(slots=True)
class Record:
    """Readings that stand together in a file under one time: a wide row, or a run of long ones."""

    file: int
    stamp: str
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    positions: "array[int]" = field(default_factory=lambda: array("i"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    statuses: dict[int, str] = field(default_factory=dict)

    def line_of(self, position: int) -> int:
        return self.lines[self.positions.index(position) if len(self.lines) > 1 else 0]


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except sqlite3.OperationalError as error:
        raise JobError(
            f"the import's temporary file failed: {error}; "
            "set TMPDIR to a folder with room for about twice the files' size"
        ) from None


class Spool:
    """SQLite unlinks a nameless database as it opens it, so even a crash leaves nothing behind."""

    def __init__(self) -> None:
        self._db = sqlite3.connect("")
        self._db.executescript(_SCHEMA)

    def close(self) -> None:
        self._db.close()

    def add(self, records: Iterable[Record]) -> int:
        """Keep records whose times are still text; returns how many."""
        rows = (
            (r.file, r.stamp, r.lines[0], r.lines, r.positions, r.values,
             json.dumps(list(r.statuses.items())) if r.statuses else None)
            for r in records
        )  # fmt: skip
        with _explained():
            sql = "INSERT INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)"
            return self._db.executemany(sql, rows).rowcount

    def stamps(self, file: int) -> Iterator[tuple[int, int, str]]:
        """(key, line, time as written) of the file added last, in its own order."""
        return self._db.execute(
            "SELECT id, line, stamp FROM records WHERE id > "
            "coalesce((SELECT id FROM records WHERE file < ? ORDER BY id DESC LIMIT 1), 0)",
            (file,),
        )

    def set_times(self, times: Iterable[tuple[int, int]]) -> None:
        """Take (time_ms, key); a record that gets no time is dropped."""
        with _explained():
            self._db.executemany("INSERT INTO times VALUES (?, ?)", times)

    def sort(self) -> int:
        """Call once everything is added; returns the number of different times."""
        with _explained():
            self._db.execute("CREATE INDEX in_order ON times (time_ms, record)")
        return int(self._db.execute("SELECT count(DISTINCT time_ms) FROM times").fetchone()[0])

    def by_time(self) -> Iterator[tuple[int, Record]]:
        """Records in order of time, then in the order they were read."""
        for time_ms, file, stamp, lines, positions, values, statuses in self._db.execute(
            "SELECT time_ms, file, stamp, lines, positions, readings, statuses "
            "FROM times CROSS JOIN records ON id = record ORDER BY time_ms, record"
        ):
            known = dict(json.loads(statuses)) if statuses else {}
            arrays = array("q", lines), array("i", positions), array("d", values)
            yield time_ms, Record(file, stamp, *arrays, known)
