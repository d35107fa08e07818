"""Taking epochs out of the database, for retention and for imports that are withdrawn."""

import json
import sqlite3
from collections.abc import Iterator, Sequence

from ringwatch.store.rings import StoredRing
from ringwatch.times import DAY_MS

_LISTED = "(SELECT value FROM json_each(?))"


def remove_epochs(db: sqlite3.Connection, ids: Sequence[int]) -> None:
    """With their readings and solutions. Each hour's extremes stay."""
    listed = (json.dumps(ids),)
    for table in ("_readings", "_failures", "_displacements", "_solutions", "_completions"):
        db.execute(f"DELETE FROM {table} WHERE epoch_id IN {_LISTED}", listed)
    db.execute(f"DELETE FROM _epochs WHERE id IN {_LISTED}", listed)


def days_to_thin(db: sqlite3.Connection, ring: StoredRing, before_day: int) -> Iterator[int]:
    """Those with epochs that are not archived, counted from 1970. Back-fill may add some later."""
    days = db.execute(
        f"SELECT time_ms / {DAY_MS}, count(*) FROM _epochs WHERE ring_id = ? AND time_ms < ? "
        "GROUP BY 1 ORDER BY 1",
        (ring.id, before_day * DAY_MS),
    ).fetchall()
    kept = dict(db.execute("SELECT day, epochs FROM _thinned WHERE ring_id = ?", (ring.id,)))
    return (day for day, epochs in days if kept.get(day) != epochs)


def thinned_days(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, until_ms: int
) -> set[int]:
    """Those that a period touches, counted from 1970."""
    sql = "SELECT day FROM _thinned WHERE ring_id = ? AND day BETWEEN ? AND ?"
    return {day for (day,) in db.execute(sql, (ring.id, since_ms // DAY_MS, until_ms // DAY_MS))}


def mark_thinned(db: sqlite3.Connection, ring: StoredRing, day: int, kept: int) -> None:
    db.execute("INSERT OR REPLACE INTO _thinned VALUES (?, ?, ?)", (ring.id, day, kept))


def unused_precisions(db: sqlite3.Connection) -> tuple[list[int], int]:
    """Their ids, and the last epoch that was looked at. This is slow, so it takes no lock."""
    (last,) = db.execute("SELECT coalesce(max(epoch_id), 0) FROM _solutions").fetchone()
    sql = "SELECT id FROM _precisions EXCEPT SELECT precision_id FROM _solutions"
    return [id_ for (id_,) in db.execute(sql)], last


def remove_precisions(db: sqlite3.Connection, ids: Sequence[int], unused_until: int) -> None:
    """Apart from those that a later epoch has come to use."""
    sql = "SELECT precision_id FROM _solutions WHERE epoch_id > ?"
    listed = (json.dumps([*set(ids) - {id_ for (id_,) in db.execute(sql, (unused_until,))}]),)
    db.execute(f"DELETE FROM _point_errors WHERE precision_id IN {_LISTED}", listed)
    db.execute(f"DELETE FROM _precisions WHERE id IN {_LISTED}", listed)
