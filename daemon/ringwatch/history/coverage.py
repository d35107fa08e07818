"""What history there is: where it starts and ends, and how its epochs turned out."""

import json
import sqlite3
from collections import Counter

from ringwatch.store.epochs import Epoch, epoch_at, latest_epoch
from ringwatch.store.rings import StoredRing
from ringwatch.times import now_ms

_JUDGED = "_epochs e CROSS JOIN _solutions s ON s.epoch_id = e.id WHERE e.ring_id = ?"
_WITHIN = f"{_JUDGED} AND e.time_ms >= ? AND e.time_ms < ?"


def span_ms(db: sqlite3.Connection, ring: StoredRing) -> tuple[int, int] | None:
    """The first and last times. A clock that booted in 1970 does not count, if any other does.

    Nor does one that was once ahead: history ends with the epoch that was judged last.
    """
    latest = latest_epoch(db, ring)
    ends_ms = max(latest.time_ms, now_ms()) if latest else 2**62
    for condition in ("AND time_trusted", ""):
        sql = f"SELECT time_ms FROM {_JUDGED} AND time_ms <= ? {condition} ORDER BY time_ms"
        first, last = (
            db.execute(f"{sql} {way} LIMIT 1", (ring.id, ends_ms)).fetchone()
            for way in ("", "DESC")
        )
        if first and last:
            return first[0], max(last[0], min(latest.time_ms, now_ms()) if latest else 0)
    return None


def time_back_ms(db: sqlite3.Connection, ring: StoredRing, epochs: int, from_ms: int) -> int | None:
    """The time so many epochs before another."""
    sql = "SELECT time_ms FROM _epochs WHERE ring_id = ? AND time_ms <= ? ORDER BY time_ms DESC"
    row = db.execute(f"{sql} LIMIT 1 OFFSET ?", (ring.id, from_ms, epochs)).fetchone()
    return int(row[0]) if row else None


def neighbour(
    db: sqlite3.Connection, ring: StoredRing, time_ms: int, number: int, *, later: bool
) -> int | None:
    """The number of the epoch next in time to a given one."""
    beyond, way = (">", "") if later else ("<", "DESC")
    row = db.execute(
        f"SELECT number FROM {_JUDGED} AND (time_ms, number) {beyond} (?, ?) "
        f"ORDER BY time_ms {way}, number {way} LIMIT 1",
        (ring.id, time_ms, number),
    ).fetchone()
    return int(row[0]) if row else None


def last_solved_epoch(
    db: sqlite3.Connection, ring: StoredRing, until_ms: int | None = None
) -> Epoch | None:
    """Up to a time, or to the end of history."""
    if until_ms is None:
        until_ms = (span_ms(db, ring) or (0, 0))[1]
    sql = f"SELECT time_ms FROM {_JUDGED} AND time_ms <= ? AND precision_id NOT NULL"
    row = db.execute(f"{sql} ORDER BY time_ms DESC LIMIT 1", (ring.id, until_ms)).fetchone()
    return epoch_at(db, ring, row[0]) if row else None


def outcomes(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int
) -> list[tuple[int, str, bool, bool]]:
    """Each epoch's time and status, whether the time is trusted, and whether it was imported."""
    sql = f"SELECT time_ms, status, time_trusted, source != 'live' FROM {_WITHIN} ORDER BY time_ms"
    return db.execute(sql, (ring.id, since_ms, before_ms)).fetchall()


def count_doubts(
    db: sqlite3.Connection, ring: StoredRing, since_ms: int, before_ms: int
) -> tuple[int, Counter[tuple[str, str]]]:
    """The number of epochs, and in how many of them each (channel, cause) was in doubt."""
    epochs, doubts = 0, Counter[tuple[str, str]]()
    sql = f"SELECT doubts, count(*) FROM {_WITHIN} GROUP BY doubts"
    for text, count in db.execute(sql, (ring.id, since_ms, before_ms)).fetchall():
        epochs += count
        for channel, (cause, _) in json.loads(text or "{}").items():
            doubts[channel, cause] += count
    return epochs, doubts


_GROWING = {"_solutions": "epoch_id", "_alert_events": "id", "_actions": "id"}


def revision(db: sqlite3.Connection) -> str:
    """Changes whenever an epoch is judged, an alert changes or an operator acts."""
    newest = (f"(SELECT max({key}) FROM {table})" for table, key in _GROWING.items())
    return "-".join(str(n or 0) for n in db.execute(f"SELECT {', '.join(newest)}").fetchone())
